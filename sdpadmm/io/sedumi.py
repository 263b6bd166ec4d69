"""SeDuMi problems in MATLAB files: minimise c'x with Ax = b and x in K. With SparseCoLO's cone J, Ax - b is in J."""

import math
import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..certify.conic import Conic, Held
from ..certify.conic_program import ExactProgram
from ..certify.native import of_given
from ..cones import PSD, Free, Hermitian, NonNegative, SecondOrder
from ..exact.given import GivenMatrix
from ..linalg import csr
from ..problem import Problem, Statement, problem_of
from ..problem.given import Given, GivenRows
from ..program import Program, blocks
from ..program.layout import Layout
from ..program.program import from_rows
from ..support import arrays, memory
from ..support.arrays import Array, Sparse
from ..support.errors import InputError, PathLike, file_error
from ..support.printable import listed
from . import matfile
from .notes import Notes
from .sedumi_cones import check_fields, count_equalities, field, is_structure, marked, sizes_in
from .source import read_bytes

_VARIABLES = ("A", "At", "b", "c", "K", "J")
_ALL_REAL = "The imaginary parts of A and c were ignored, as K declares nothing complex."


def read_sedumi(path: PathLike, *, nonneg: bool = False) -> Problem:
    """Read a SeDuMi problem, min c'x with Ax = b and x in K, from a MATLAB file of version 5 to 7.

    The file has the variables A or At, b, c and K, and may have SparseCoLO's J. A rotated cone 2 u v >= ‖w‖² becomes
    the second-order block ((u + v) / √2, (u - v) / √2, w). The imaginary parts of complex equalities, and of the
    complex entries of a vector block, follow the real ones.

    Args:
        path: The file, which may be compressed. "-" is standard input.
        nonneg: If True, add the entrywise bound X >= 0 in the PSD blocks, which must be real. The default is False.

    Returns:
        The problem.

    Raises:
        InputError: If the file cannot be read, or breaks its format.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        This file minimises <[[2, 1], [1, 2]], X> over the PSD matrices of order 2 with trace 1.

        >>> from scipy.io import savemat
        >>> from sdpadmm import io, solve
        >>> savemat("tiny.mat", {"A": [[1, 0, 0, 1]], "b": [1], "c": [2, 1, 1, 2], "K": {"s": 2}})
        >>> round(solve(io.read_sedumi("tiny.mat")).objective, 4)
        1.0
    """
    return parse_sedumi(read_bytes(path), path, nonneg=nonneg)


def parse_sedumi(data: bytes, path: PathLike, *, nonneg: bool) -> Problem:
    """Return the problem in the bytes of a SeDuMi file, with notices of any data that were not used.

    With `nonneg`, the PSD blocks get the entrywise bound X >= 0. `path` is for error messages.
    """
    contents, others = matfile.variables(data, path, _VARIABLES)
    if "J" in contents and not is_structure(contents["J"]):  # then it is not SparseCoLO's cone
        others.append("J")
        del contents["J"]
    notices = [f"These variables of the file are not SeDuMi's, and were not used: {listed(others)}."] * bool(others)
    try:
        program, rows = _program(contents)
    except InputError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None
    if _has_idle_imaginary_parts(contents):
        notices.append(_ALL_REAL)
    if nonneg and program.layout.marks(Hermitian).any():
        raise file_error(path, "--nonneg goes with real matrix blocks, and this file has Hermitian ones")
    if nonneg:
        layout = program.layout
        program = replace(program.expanded(), lower=np.where(layout.marks(PSD), 0.0, -np.inf).repeat(layout.dims))
    given = rows and Conic(partial(_exact, rows, program, nonneg), held=Held.itself)
    return problem_of(Statement(program, presentation=Notes(tuple(notices)), given=given))


def _exact(stated: tuple[Sparse, Array], program: Program, nonneg: bool) -> ExactProgram:
    """Return a file's problem with its doubles as they are, from its cost and rows, and their right-hand sides."""
    (rows, b), layout, count = stated, program.layout, len(program.b)
    parts = (GivenRows(GivenMatrix.of(rows[1:][some]), b[some]) for some in (slice(count), slice(count, None)))
    C = np.split(rows[:1].toarray().ravel(), blocks.flat_starts(layout)[1:-1])
    lower = [np.zeros(1) if nonneg and is_matrix else None for is_matrix in layout.marks(PSD)]
    return of_given(Given((next(parts),), (next(parts),), (), np.zeros(()), C, lower), layout, False)


def _has_idle_imaginary_parts(contents: dict[str, Any]) -> bool:
    """Return whether A or c has imaginary parts that are ignored, because b is real and K declares nothing complex.

    Most likely K.scomplex was forgotten.
    """
    imaginary = {
        name for name, value in contents.items() if value.dtype.kind == "c" and sp.coo_array(value).data.imag.any()
    }
    declared = any(field(contents["K"], name).any() for name in ("z", "xcomplex", "ycomplex", "scomplex"))
    return bool(imaginary) and "b" not in imaginary and not declared


def _program(contents: dict[str, Any]) -> tuple[Program, tuple[Sparse, Array] | None]:
    """Check a SeDuMi file's variables against each other, and return its problem, min c'x with Ax = b and x in K.

    `contents` has A or At, b, c and K by name, and perhaps SparseCoLO's J, which makes the last rows inequalities. The
    result's blocks are the free, non-negative, second-order and matrix ones, in that order, with one triangle of each
    matrix stored. Rotated cones become ordinary second-order cones.

    The second value has the cost and the constraints before packing, as stacked rows, and their right-hand sides. It is
    None if a rotation has rounded them.
    """
    for name in ("A", "b", "c", "K"):
        if name not in contents and f"{name}t" not in contents:
            raise InputError(f"there is no variable {name}; a SeDuMi problem has A or At, b, c and K")
    K = contents["K"]
    check_fields(K)
    free, linear, plain, rotated, real, hermitian = (sizes_in(K, name) for name in "flqrsz")
    orders = np.append(real, hermitian)
    scalars = free.sum() + linear.sum() + plain.sum() + rotated.sum()
    memory.require_sparse_solve("the problem", orders, scalars, math.prod(contents["b"].shape))
    width = int(scalars + orders.dot(orders))
    if _is_plain_zero(contents["c"], "c"):
        contents = contents | {"c": sp.coo_array((1, width))}
    if not width or rotated.min(initial=2) < 2 or math.prod(contents["c"].shape) != width:
        raise InputError(f"K describes {width} entries, which do not fit c of shape {contents['c'].shape}")
    rows, b, equalities = _rows(contents, width)
    if rotated.size:
        rows = rows @ _rotation((scalars - rotated[::-1].cumsum()[::-1]).astype(int), width)
    conic, heads = np.append(plain, rotated), np.repeat([1, 2], [len(plain), len(rotated)])
    if (entries := marked(K, "xcomplex", int(scalars))).size:
        rows, free, conic = _with_imaginary_parts(rows, entries, free, int(linear.sum()), conic, heads)
    numbered = field(K, "s")  # K.scomplex counts the blocks of order 0 too
    real[np.isin(np.flatnonzero(numbered), marked(K, "scomplex", len(numbered)))] *= -1
    # A negative size stands for a Hermitian block.
    matrices = (lambda n: Hermitian(-n) if n < 0 else PSD(n)), np.append(real, -hermitian)
    layout = Layout.of_sizes([(Free, free), (NonNegative, linear), (SecondOrder, conic), matrices])
    packed = blocks.pack_flat(rows, layout, "A", None)
    stated = None if rotated.size else (rows, b)
    if equalities == len(b):
        return from_rows(layout, packed, b), stated
    program = from_rows(layout, packed[: 1 + equalities], b[:equalities])
    return replace(program, G=packed[1 + equalities :], h=b[equalities:]), stated


def _rows(contents: dict[str, Any], width: int) -> tuple[Sparse, Array, int]:
    """Return a SeDuMi file's cost and constraints as stacked rows, the right-hand sides, and the number of equalities.

    `contents` has the file's variables by name. The cost comes first, then the equalities, and then the inequalities.
    Each row r has `width` entries, as x does, and stands for Re(r x), so a complex equality gives two rows. As x has
    its matrices column by column, these are also the solver's rows over matrices that are flattened row by row.
    """
    b, c = contents["b"], contents["c"]
    for name, vector in (("b", b), ("c", c)):
        if len(vector.shape) != 2 or min(vector.shape) > 1:
            raise InputError(f"{name} must be a vector, but its shape is {vector.shape}")
    A = _constraint_matrix(contents, width)
    b = np.zeros(A.shape[0]) if _is_plain_zero(b, "b") else arrays.dense(b, "b", complex_ok=True).ravel()
    c = arrays.sparse(c.T, "c", complex_ok=True).conj() if c.shape[1] == 1 else arrays.sparse(c, "c", complex_ok=True)
    equalities = count_equalities(contents.get("J"), len(b))
    whole = np.union1d(marked(contents["K"], "ycomplex", len(b)), np.flatnonzero(b.imag))
    if not whole.size:
        return csr.stacked(c, A), b.real, equalities
    if whole[-1] >= equalities:
        raise InputError(f"row {whole[-1] + 1} is complex, so J.l cannot make it an inequality")
    rows = csr.stacked(c, A[:equalities], -1j * A[whole], A[equalities:])
    return rows, np.concatenate([b.real[:equalities], b.imag[whole], b.real[equalities:]]), equalities + len(whole)


def _constraint_matrix(contents: dict[str, Any], width: int) -> Sparse:
    """Return the file's A or At as a sparse matrix with a row for each constraint, and `width` columns.

    Either name may hold the matrix or its conjugate transpose. Only for a square one does the name decide. If the file
    has both, they must agree.
    """
    count = math.prod(contents["b"].shape)
    readings = []
    for name in (name for name in ("A", "At") if name in contents):
        A = contents[name]
        by_columns = A.shape[-1] != width or (name == "At" and A.shape[0] == width)
        A = A.T if by_columns else A
        if A.shape[1:] != (width,) or not (count == A.shape[0] or _is_plain_zero(contents["b"], "b")):
            shape = contents[name].shape
            raise InputError(f"A has shape {shape}, but b and K require {(count, width)} or its transpose")
        memory.require_sparse_solve("the problem", [], 0, A.shape[0])
        A = arrays.sparse(A, name, complex_ok=True)
        readings.append(A.conj() if by_columns else A)
    if len(readings) > 1 and (readings[0].shape != readings[1].shape or (readings[0] != readings[1]).nnz):
        raise InputError("A and At are different matrices; save only the one that is meant")
    return readings[0]


def _is_plain_zero(vector: Any, name: str) -> bool:
    """Return whether a vector is empty or a single 0, which SeDuMi takes for zeros of any length."""
    return math.prod(vector.shape) <= 1 and not arrays.dense(vector, name, complex_ok=True).any()


def _with_imaginary_parts(
    rows: Sparse, entries: Array, free: Array, linear: int, conic: Array, heads: Array
) -> tuple[Sparse, Array, Array]:
    """Add a real variable for the imaginary part of each of the complex `entries` of SeDuMi's x.

    If the entry is inside the norm of a second-order cone, its imaginary part joins that norm. Any other is free.
    `rows` has the coefficients of the cost and the constraints. `free`, `linear` and `conic` are the sizes of the free,
    non-negative and second-order blocks, and `heads` counts each cone's entries outside its norm.

    Returns `rows` with the new columns, and the new `free` and `conic`.
    """
    ends = free.sum() + linear + np.append([0], conic.cumsum())
    cone = ends.searchsorted(entries, side="right") - 1
    in_norm = entries >= np.append(ends[:-1] + heads, [np.inf])[cone]
    after = np.where(in_norm, ends[cone + 1], free.sum()) - 0.5
    order = np.append(np.arange(rows.shape[1]), after).argsort(kind="stable")
    rows = sp.hstack([rows, 1j * rows[:, entries]], format="csr")[:, order]
    free = np.array([free.sum() + np.count_nonzero(~in_norm)])
    return rows, free[free > 0], conic + np.bincount(cone[in_norm], minlength=len(conic))


def _rotation(first: Any, width: int) -> Sparse:
    """Return the orthogonal matrix of order `width` that turns rotated cones into second-order cones.

    It maps the pair (u, v) that begins at each position in `first` to ((u + v) / √2, (u - v) / √2).
    """
    diagonal = np.ones(width)
    diagonal[first], diagonal[first + 1] = math.sqrt(0.5), -math.sqrt(0.5)
    off_diagonal = csr.from_entries([first, first + 1], [first + 1, first], math.sqrt(0.5), (width, width))
    return sp.diags_array(diagonal) + off_diagonal
