"""The packed form that everything behind `Problem` works on. Internal."""

from .layout import Face, Group, Layout
from .program import HUGE, Point, Program, no_rows, side_or_none

__all__ = ["HUGE", "Face", "Group", "Layout", "Point", "Program", "no_rows", "side_or_none"]
