"""The Conic Benchmark Format of CBLIB."""

from .reader import parse_cbf, read_cbf
from .sections import is_cbf
from .writer import write_cbf

__all__ = ["is_cbf", "parse_cbf", "read_cbf", "write_cbf"]
