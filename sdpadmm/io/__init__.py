"""Readers for the common file formats of SDPs, graphs and discrete problems, and writers for SDPA and CBF."""

from .cbf import read_cbf, write_cbf
from .dimacs import read_dimacs
from .graphs import read_graph
from .loading import load
from .qaplib import read_qaplib
from .qubo import read_qubo
from .sdpa import read_sdpa, write_sdpa
from .sedumi import read_sedumi
from .table import read_csv
from .weighted import read_biqmac, read_fap, read_rudy

__all__ = [
    "load",
    "read_biqmac",
    "read_cbf",
    "read_csv",
    "read_dimacs",
    "read_fap",
    "read_graph",
    "read_qaplib",
    "read_qubo",
    "read_rudy",
    "read_sdpa",
    "read_sedumi",
    "write_cbf",
    "write_sdpa",
]
