"""Reading an SDPA file, which minimises c'x with the linear matrix inequality (LMI) Σ F_i x_i - F_0 PSD.

The `Problem` is its dual: maximise <F_0, Y> with <F_i, Y> = c_i and Y PSD.
"""

import contextlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...certify.conic import Conic, Held
from ...certify.conic_program import ExactProgram
from ...cones import PSD, Cone, Hermitian, NonNegative
from ...conic.cone_program import ConeProgram, RankOne
from ...linalg import packing
from ...linalg.csr import from_entries, transposed
from ...problem import Problem, Statement, problem_of
from ...program import Layout, Program
from ...program.program import from_rows
from ...support.errors import InputError, PathLike
from ..notes import MarkedFile, Notes
from ..source import read_source
from ..text import Text, decode
from .entries import FIELDS, Entries, dense_entries, numbers_in_a_matrix, sparse_entries, without_remarks
from .exact import exact_lmi
from .header import Header, below_header, plain_sdpa, with_braces
from .marks import parse_marks

SPARSE_SUFFIXES = (".dat-s", ".dat-c")

_WIDTH = len(FIELDS.split())  # the numbers on a line of a sparse file
_TAKEN_AS_SPARSE = "The file was read as sparse SDPA. If it is dense, put braces around its matrices."


def read_sdpa(path: PathLike, *, nonneg: bool = False) -> Problem:
    r"""Read a problem from an SDPA file, which may be sparse, dense or complex.

    The file minimises c'x with Σ F_i x_i - F_0 PSD. The problem that is returned is its dual: maximise <F_0, X> with
    <F_i, X> = c_i and X PSD. So the file's x is `-result.y_eq`. Objective values have SDPA's sign, and the statuses
    `infeasible` and `unbounded` refer to the file's problem in x.

    `solve_global` honours SCIP-SDP's integer and rank-one marks. `solve` drops them, and says so in its message.

    Args:
        path: The file, which may be compressed. "-" is standard input.
        nonneg: If True, add the entrywise bound X >= 0. All blocks must then be real. The default is False.

    Returns:
        The problem.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        This file minimises x with [[x, -2], [-2, x]] PSD.

        >>> from pathlib import Path
        >>> from sdpadmm import io, solve
        >>> _ = Path("tiny.dat-s").write_text("1\n1\n2\n1\n0 1 1 2 2\n1 1 1 1 1\n1 1 2 2 1\n")
        >>> result = solve(io.read_sdpa("tiny.dat-s"))
        >>> round(result.objective, 4), (-result.y_eq).round(3).tolist()
        (2.0, [2.0])
    """
    data, suffix = read_source(path)
    return parse_sdpa(Text(path, decode(data, path)), suffix, nonneg=nonneg)


def parse_sdpa(text: Text, suffix: str, *, nonneg: bool) -> Problem:
    """Return the dual of the problem in the text of an SDPA file, with the bound X >= 0 if `nonneg` is set.

    The file's suffix helps to tell the sparse format from the dense one.
    """
    punctuated = with_braces(text)
    header, entries, _, notices = _read(text, punctuated, suffix)
    program = _program(header, entries)
    if nonneg:
        if program.layout.marks(Hermitian).any():
            raise text.error("--nonneg goes with real matrix blocks, and this file has Hermitian ones")
        program = replace(program.expanded(), lower=np.zeros(program.layout.size))
    notes = Notes(tuple(notices), parse_marks(punctuated, header))
    given = Conic(partial(_exact, text, suffix, nonneg), held=Held.dual)
    return problem_of(Statement(program, maximize=True, presentation=_Lmi(notes), given=given))


def _read(text: Text, punctuated: Text, suffix: str) -> tuple[Header, Entries, Text, list[str]]:
    """Return an SDPA file's header, its entries, the text that they were read from, and notices on that reading.

    `punctuated` is `with_braces(text)`.
    """
    header, body = below_header(plain_sdpa(text))
    braced = _opens_with_a_brace(replace(body, body=punctuated.body[len(punctuated.body) - len(body.body) :]))
    read, body = _braced_entries if braced else _bare_entries, without_remarks(body)
    entries, notices = read(body, header, suffix in SPARSE_SUFFIXES)
    return header, entries, body, notices


def _exact(text: Text, suffix: str, nonneg: bool) -> ExactProgram:
    """Read the text of an SDPA file again, and return its problem with the decimals as they are written."""
    header, entries, body, _ = _read(text, with_braces(text), suffix)
    return exact_lmi(
        header, dense_entries(body, header, zeros=True) if entries.is_dense else entries, body, nonneg=nonneg
    )


@dataclass(frozen=True)
class _Lmi(MarkedFile):
    """The presentation of an SDPA file, whose marks refer to its linear matrix inequality and not to the dual."""

    notes: Notes

    def ranks(self, statement: Statement) -> list[RankOne]:
        """Return a rank-one constraint on each block of Σ F_i x_i - F_0 that the SDPA file marks with `*RANK1`.

        The F_i are taken from `statement`, which holds the dual of the file's problem.
        """
        program = statement.program.expanded()
        spans = [(program.layout.cones[k], program.layout.span(k)) for k in self.notes.marks.rank_one_constraints]
        return [RankOne(cone, transposed(program.A)[span], program.c[span]) for cone, span in spans]

    def flat(self, statement: Statement) -> ConeProgram:
        """Return the SDPA file's own problem, min c'x with Σ F_i x_i - F_0 PSD, with the rows of diagonal blocks first.

        It is rebuilt from `statement`, which holds its dual. Raises `InputError` if the bound X >= 0 was added to that.
        """
        program = statement.program.expanded()
        if program.bounded:
            raise InputError(
                "--nonneg cannot be used in a global solve: it adds X >= 0 to the dual of the file's problem, "
                "so the file's integer marks would no longer apply"
            )
        layout = program.layout
        in_matrix, cones = (layout.orders > 0).repeat(layout.dims), [cone for cone in layout.cones if cone.matrix_rows]
        order, matrices = in_matrix.argsort(kind="stable"), Layout(cones) if cones else Layout.of_sizes([])
        A = -transposed(program.A)[order]
        return ConeProgram(None, program.b, 0.0, A, program.c[order], 0, int((~in_matrix).sum()), matrices)


def _opens_with_a_brace(body: Text) -> bool:
    """Return whether the text below the header begins with an opening brace or bracket.

    Closing ones are skipped, as the brace that closes the cost vector may be on a line of its own.
    """
    lines = (line.lstrip("}) \t") for _, line, _ in body.lines())
    return next(filter(None, lines), "").startswith(("{", "("))


def _braced_entries(body: Text, header: Header, named_sparse: bool) -> tuple[Entries, list[str]]:
    """Return the matrix entries of an SDPA file that has braces below its header, and an empty list of notices.

    Such a file is in the dense format. If that reading fails, the sparse format is tried, but only where a damaged
    dense file is unlikely to pass for it, or if `named_sparse` says that the file has the suffix of a sparse one.
    """
    try:
        return dense_entries(body, header), []
    except InputError:
        # A damaged dense file could pass for sparse only if each matrix has a multiple of five numbers.
        if named_sparse or numbers_in_a_matrix(header) % _WIDTH:
            with contextlib.suppress(InputError):
                return sparse_entries(body, header), []
        raise


def _bare_entries(body: Text, header: Header, named_sparse: bool) -> tuple[Entries, list[str]]:
    """Return the matrix entries of an SDPA file that has no braces, and a notice if its format is in doubt.

    It is read in the sparse format, unless only the dense one fits. The notice is given if both might. If
    `named_sparse` says that the file has the suffix of a sparse one, it is always read as sparse.
    """
    first_width = len(next(body.lines(), (0, "", 0))[1].split())
    # Lines of five numbers count as dense rows only if a block has order 5. Otherwise a damaged sparse file could pass
    # for a dense one.
    has_rows = not named_sparse and (first_width != _WIDTH or _WIDTH in np.abs(header.sizes))
    if not has_rows or len(body.body.split()) != (len(header.cost) + 1) * numbers_in_a_matrix(header):
        return sparse_entries(body, header), []
    try:
        return sparse_entries(body, header), [_TAKEN_AS_SPARSE]
    except InputError:
        return dense_entries(body, header), []


def _program(header: Header, entries: Entries) -> Program:
    """Return the dual of an SDPA file's problem: minimise -<F_0, Y> with <F_i, Y> = c_i and Y PSD.

    `header` has c and the block sizes, and `entries` has the F_i. Each matrix becomes a vector of its blocks'
    triangles, with the entries off the diagonal multiplied by √2.
    """
    layout = _layout(header, entries)
    matrix, block, i, j = entries.matrix, entries.block, entries.i, entries.j
    column = np.where(header.sizes[block] < 0, layout.starts[block] + i, layout.positions(block, i, j))
    values = np.where(i == j, 1.0, packing.ROOT2) * entries.values.real
    if (k := np.flatnonzero(entries.values.imag)).size:
        matrix = np.append(matrix, matrix[k])
        column = np.append(column, layout.positions(block[k], i[k], j[k], imaginary=True))
        values = np.append(values, packing.ROOT2 * entries.values.imag[k])
    F = from_entries(matrix, column, values, (len(header.cost) + 1, layout.size))
    program = from_rows(layout, F, header.cost, dualised=True)
    return replace(program, c=-program.c)


def _layout(header: Header, entries: Entries) -> Layout:
    """Return the cones of an SDPA file's blocks, from their sizes in `header` and the data matrices' `entries`.

    A block is Hermitian only if its data have an imaginary part. With real data, a real matrix variable reaches the
    same optimum as a complex one.
    """
    hermitian = np.bincount(entries.block[entries.values.imag != 0], minlength=len(header.sizes)) > 0
    kinds, kind_of = np.unique(2 * header.sizes + hermitian, return_inverse=True)
    return Layout([_cone(*divmod(kind, 2)) for kind in kinds.tolist()], kind_of)


def _cone(size: int, hermitian: int) -> Cone:
    """Return the cone for an SDPA block size. A negative size is a diagonal block, which is a non-negative vector."""
    if size < 0:
        return NonNegative(-size)
    return Hermitian(size) if hermitian else PSD(size)
