"""Relaxations of a user's own quadratic program, which may be non-convex or have binary variables."""

from .interface import quadratic_program

__all__ = ["quadratic_program"]
