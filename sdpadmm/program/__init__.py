"""The internal form of a `Problem`: a conic program whose blocks are packed into one vector. Internal."""

from .layout import Face, Group, Layout
from .program import ABSENT, HUGE, Factor, Original, Point, Program, no_rows, side_or_none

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
    "no_rows",
    "side_or_none",
]
