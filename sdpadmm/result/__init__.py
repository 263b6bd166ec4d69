"""Results: what they hold, and how they are saved, drawn and shown."""

from .options import Options
from .record import Certificate
from .result import Progress, Result

__all__ = ["Certificate", "Options", "Progress", "Result"]
