"""The SDPA formats: sparse, dense, and sparse with complex entries."""

from .header import plain_sdpa
from .reader import SPARSE_SUFFIXES, parse_sdpa, read_sdpa
from .writer import write_sdpa

__all__ = ["SPARSE_SUFFIXES", "parse_sdpa", "plain_sdpa", "read_sdpa", "write_sdpa"]
