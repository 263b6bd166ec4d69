"""Results: what they hold, and how they are saved, drawn and shown."""

from .record import Certificate
from .result import Progress, Result

__all__ = ["Certificate", "Progress", "Result"]
