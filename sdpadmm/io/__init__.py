"""Readers for the field's file formats, and a writer for SDPA's."""

from .dimacs import read_dimacs
from .loading import load
from .qaplib import read_qaplib
from .sdpa import read_sdpa, write_sdpa
from .sedumi import read_sedumi
from .table import read_csv
from .weighted import read_biqmac, read_fap, read_rudy

__all__ = [
    "load",
    "read_biqmac",
    "read_csv",
    "read_dimacs",
    "read_fap",
    "read_qaplib",
    "read_rudy",
    "read_sdpa",
    "read_sedumi",
    "write_sdpa",
]
