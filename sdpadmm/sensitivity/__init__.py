"""Derivatives of an answer, from its optimality conditions. docs/derivatives.md has the way in words."""

from .interface import Derivative, derivative

__all__ = ["Derivative", "derivative"]
