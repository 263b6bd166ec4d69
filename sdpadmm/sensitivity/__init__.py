"""Derivatives of an answer, from its linearised optimality conditions. docs/derivatives.md describes the method."""

from .interface import Derivative, derivative

__all__ = ["Derivative", "derivative"]
