"""SeDuMi problems in MATLAB files: min c'x with Ax = b and x in K."""

import io
import math
import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..cones import PSD, Free, NonNegative, SecondOrder
from ..linalg import csr
from ..problem import Problem, Statement, problem_of
from ..program import Program, blocks
from ..program.layout import Layout
from ..program.program import from_rows
from ..support import arrays, memory
from ..support.arrays import Array, Sparse
from ..support.errors import InputError, PathLike, file_error
from . import matfile
from .text import read_bytes


def read_sedumi(path: PathLike, *, nonneg: bool = False) -> Problem:
    """Read a SeDuMi file. `nonneg` adds X >= 0 in the PSD blocks.

    A rotated cone 2 u v >= |w|² becomes the second-order block ((u + v) / √2, (u - v) / √2, w).
    """
    return parse_sedumi(read_bytes(path), path, nonneg=nonneg)


def parse_sedumi(data: bytes, path: PathLike, *, nonneg: bool) -> Problem:
    try:
        with warnings.catch_warnings(action="error"):
            contents = scipy.io.loadmat(io.BytesIO(matfile.checked(data)), variable_names=("A", "At", "b", "c", "K"))
            for value in contents.values():
                if sp.issparse(value) and hasattr(value, "check_format"):  # a list of entries is checked as it is made
                    value.check_format(full_check=True)
    except Exception as error:  # the MATLAB reader fails on damaged files in many ways
        raise file_error(path, f"is not a readable MATLAB file of version 5 to 7: {error}") from None
    try:
        program = _program(contents)
    except InputError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None
    if nonneg:
        layout = program.layout
        program = replace(program.expanded(), lower=np.where(layout.marks(PSD), 0.0, -np.inf).repeat(layout.dims))
    return problem_of(Statement(program))


def _sizes(K: Any, name: str) -> Array:
    """The sizes in a field of K that are not zero."""
    sizes = arrays.vector(K[name].flat[0], f"K.{name}") if name in K.dtype.names else np.zeros(0)
    for wrong in sizes[(sizes < 0) | (sizes != sizes.round())][:1].tolist():
        arrays.whole(wrong, f"K.{name}")
    return sizes[sizes > 0]


def _program(contents: dict[str, Any]) -> Program:
    contents.setdefault("A", contents.get("At"))
    for name in ("A", "b", "c", "K"):
        if contents.get(name) is None:
            raise InputError(f"there is no variable {name}; a SeDuMi problem has A or At, b, c and K")
    K = contents["K"]
    if getattr(K.dtype, "names", None) is None or K.size != 1:
        raise InputError("K must be a structure with some of the fields f, l, q, r and s")
    if any(_sizes(K, name).size for name in ("xcomplex", "ycomplex", "scomplex")):
        raise InputError("complex SeDuMi problems are not supported")
    free, linear, plain, rotated, orders = (_sizes(K, name) for name in "flqrs")
    before_rotated = free.sum() + linear.sum() + plain.sum()
    memory.require_sparse_solve("the problem", orders, before_rotated + rotated.sum(), math.prod(contents["b"].shape))
    layout = Layout.of_sizes(
        [(Free, free), (NonNegative, linear), (SecondOrder, np.append(plain, rotated)), (PSD, orders)]
    )
    width = int(before_rotated + rotated.sum() + orders.dot(orders))
    if not width or rotated.min(initial=2) < 2 or math.prod(contents["c"].shape) != width:
        raise InputError(f"K describes {width} entries, which do not fit c of shape {contents['c'].shape}")
    b, c = arrays.vector(contents["b"], "b"), contents["c"]
    if min(c.shape) > 1:
        raise InputError(f"c must be a vector, but its shape is {c.shape}")
    A = contents["A"]
    if "At" in contents and A.shape == (width, len(b)) or A.shape != (len(b), width):  # noqa: RUF021
        A = A.T
    if A.shape != (len(b), width):
        raise InputError(f"A has shape {A.shape}, but b and K ask for {(len(b), width)} or its transpose")
    rows = csr.stacked(arrays.sparse(c if c.shape[0] == 1 else c.T, "c"), arrays.sparse(A, "A"))
    if rotated.size:
        rows = rows @ _rotation((before_rotated + rotated.cumsum() - rotated).astype(int), width)
    return from_rows(layout, blocks.pack_flat(rows, layout, "A", None), b)


def _rotation(first: Any, width: int) -> Sparse:
    diagonal = np.ones(width)
    diagonal[first], diagonal[first + 1] = math.sqrt(0.5), -math.sqrt(0.5)
    beside = csr.from_entries([first, first + 1], [first + 1, first], math.sqrt(0.5), (width, width))
    return sp.diags_array(diagonal) + beside
