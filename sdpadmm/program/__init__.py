"""The packed form that everything behind `Problem` works on. Internal."""

from .layout import Face, Group, Layout
from .program import ABSENT, HUGE, Factor, Point, Program, no_rows, side_or_none

__all__ = ["ABSENT", "HUGE", "Face", "Factor", "Group", "Layout", "Point", "Program", "no_rows", "side_or_none"]
