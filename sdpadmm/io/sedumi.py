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

from ..cones import PSD, Free, Hermitian, NonNegative, SecondOrder
from ..linalg import csr
from ..problem import Problem, Statement, problem_of
from ..program import Program, blocks
from ..program.layout import Layout
from ..program.program import from_rows
from ..support import arrays, memory
from ..support.arrays import Array, Sparse
from ..support.errors import InputError, PathLike, file_error
from . import matfile
from .source import read_bytes


def read_sedumi(path: PathLike, *, nonneg: bool = False) -> Problem:
    """Read a SeDuMi file. `nonneg` adds X >= 0 in the PSD blocks.

    A rotated cone 2 u v >= |w|² becomes the second-order block ((u + v) / √2, (u - v) / √2, w). The imaginary parts of
    complex equalities, and of the complex entries of a vector block, follow the real ones.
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
    if nonneg and program.layout.marks(Hermitian).any():
        raise file_error(path, "--nonneg goes with real matrix blocks, and this file has Hermitian ones")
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
    free, linear, plain, rotated, orders = (_sizes(K, name) for name in "flqrs")
    scalars = free.sum() + linear.sum() + plain.sum() + rotated.sum()
    memory.require_sparse_solve("the problem", orders, scalars, math.prod(contents["b"].shape))
    width = int(scalars + orders.dot(orders))
    if not width or rotated.min(initial=2) < 2 or math.prod(contents["c"].shape) != width:
        raise InputError(f"K describes {width} entries, which do not fit c of shape {contents['c'].shape}")
    rows, b = _rows(contents, width)
    if rotated.size:
        rows = rows @ _rotation((scalars - rotated[::-1].cumsum()[::-1]).astype(int), width)
    conic, heads = np.append(plain, rotated), np.repeat([1, 2], [len(plain), len(rotated)])
    if (entries := _marked(K, "xcomplex", int(scalars))).size:
        rows, free, conic = _with_imaginary_parts(rows, entries, free, int(linear.sum()), conic, heads)
    listed = arrays.vector(K["s"].flat[0], "K.s") if orders.size else orders  # with its zeros, which have numbers too
    hermitian = np.isin(np.flatnonzero(listed), _marked(K, "scomplex", len(listed)))
    # A negative size stands for a Hermitian block.
    matrices = (lambda n: Hermitian(-n) if n < 0 else PSD(n)), np.where(hermitian, -orders, orders)
    layout = Layout.of_sizes([(Free, free), (NonNegative, linear), (SecondOrder, conic), matrices])
    return from_rows(layout, blocks.pack_flat(rows, layout, "A", None), b)


def _marked(K: Any, name: str, count: int) -> Array:
    """The places, from 0, that a field of K lists as complex."""
    numbers = np.unique(_sizes(K, name))
    if numbers.max(initial=0) > count:
        raise InputError(f"K.{name} lists {numbers.max():g}, but there are only {count}")
    return numbers.astype(int) - 1


def _rows(contents: dict[str, Any], width: int) -> tuple[Sparse, Array]:
    """The cost and the equalities, as rows r that stand for Re(r x), and the right sides.

    As x has its matrices column by column, these are also our rows over matrices that are flattened row by row.
    """
    A, b, c = contents["A"], contents["b"], contents["c"]
    for name, vector in (("b", b), ("c", c)):
        if len(vector.shape) != 2 or min(vector.shape) > 1:
            raise InputError(f"{name} must be a vector, but its shape is {vector.shape}")
    b = arrays.dense(b, "b", complex_ok=True).ravel()
    by_columns = A.shape != (len(b), width) or ("At" in contents and A.shape == (width, len(b)))
    if A.shape != ((width, len(b)) if by_columns else (len(b), width)):
        raise InputError(f"A has shape {A.shape}, but b and K ask for {(len(b), width)} or its transpose")
    A = arrays.sparse(A.T, "A", complex_ok=True).conj() if by_columns else arrays.sparse(A, "A", complex_ok=True)
    c = arrays.sparse(c.T, "c", complex_ok=True).conj() if c.shape[1] == 1 else arrays.sparse(c, "c", complex_ok=True)
    whole = np.union1d(_marked(contents["K"], "ycomplex", len(b)), np.flatnonzero(b.imag))
    imaginary = [-1j * A[whole]] if whole.size else []
    return csr.stacked(c, A, *imaginary), np.append(b.real, b.imag[whole])


def _with_imaginary_parts(
    rows: Sparse, entries: Array, free: Array, linear: int, conic: Array, heads: Array
) -> tuple[Sparse, Array, Array]:
    """The rows and the sizes, with a variable for each imaginary part. It joins the norm that holds its real part.

    Any other is free.
    """
    ends = free.sum() + linear + np.append(0, conic.cumsum())
    cone = ends.searchsorted(entries, side="right") - 1
    in_norm = entries >= np.append(ends[:-1] + heads, np.inf)[cone]
    after = np.where(in_norm, ends[cone + 1], free.sum()) - 0.5
    order = np.append(np.arange(rows.shape[1]), after).argsort(kind="stable")
    rows = sp.hstack([rows, 1j * rows[:, entries]], format="csr")[:, order]
    free = np.array([free.sum() + np.count_nonzero(~in_norm)])
    return rows, free[free > 0], conic + np.bincount(cone[in_norm], minlength=len(conic))


def _rotation(first: Any, width: int) -> Sparse:
    diagonal = np.ones(width)
    diagonal[first], diagonal[first + 1] = math.sqrt(0.5), -math.sqrt(0.5)
    beside = csr.from_entries([first, first + 1], [first + 1, first], math.sqrt(0.5), (width, width))
    return sp.diags_array(diagonal) + beside
