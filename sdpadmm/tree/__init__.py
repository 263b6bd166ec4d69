"""Branch and bound. `search.py` has the loop, and `kind.py` says what a kind of node provides."""

from .interface import solve_global
from .result import GlobalProgress, GlobalResult

__all__ = ["GlobalProgress", "GlobalResult", "solve_global"]
