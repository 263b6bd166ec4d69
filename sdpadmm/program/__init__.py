"""The internal form of a `Problem`: a conic program whose blocks are packed into one vector. Internal."""

from .layout import Face, Group, Layout
from .program import ABSENT, HUGE, Factor, Original, Point, Program, bounds_or_none, no_rows

__all__ = [
    "ABSENT",
    "HUGE",
    "Face",
    "Factor",
    "Group",
    "Layout",
    "Original",
    "Point",
    "Program",
    "bounds_or_none",
    "no_rows",
]
