"""Reading and writing the Conic Benchmark Format (CBF) of CBLIB."""

from .reader import parse_cbf, read_cbf
from .sections import is_cbf
from .writer import write_cbf

__all__ = ["is_cbf", "parse_cbf", "read_cbf", "write_cbf"]
