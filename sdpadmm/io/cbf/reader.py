"""Reading a CBF file into a `Problem`.

The file is first turned into a cone program in one vector x, which has the scalar variables and then each matrix
variable, packed. The constraint rows M x + d are ordered in the same way. Matrix structure is then recovered from that.
"""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...certify.conic import Conic
from ...certify.conic_program import ExactProgram, within_limits
from ...cones import PSD
from ...conic.assembly import Assembly
from ...conic.cleaning import cleaned
from ...conic.cone_program import ConeProgram, RankOne
from ...conic.recovery import Structure
from ...conic.way_back import WayBack
from ...linalg import csr, packing
from ...problem import Problem, Statement, problem_of
from ...problem.presentation import Restated
from ...support import memory
from ...support.arrays import Array, Sparse
from ...support.errors import PathLike
from ..notes import MarkedFile, Marks, Notes
from ..text import Text
from .exact import exact_program
from .sections import Sections

_NEWEST = 4  # the latest version of the format that can be read
_POWER = re.compile(r"@(\d{1,9}):(POW\*?)")  # a power cone, or its dual, with the number of its vector of weights
_LARGEST = 1e150  # a coefficient of larger absolute value is refused, so that squares stay finite
# Each section of coefficients is a matrix. The two letters say what its rows and its columns stand for: scalars (s),
# or entries of matrices (m). A dash means that there is only one row, or only one column.
_COORDINATES = {"OBJACOORD": "-s", "OBJFCOORD": "-m", "ACOORD": "ss", "FCOORD": "sm", "HCOORD": "ms"}
_COORDINATES |= {"BCOORD": "s-", "DCOORD": "m-"}


def read_cbf(path: PathLike) -> Problem:
    r"""Read a problem from a file in the Conic Benchmark Format (CBF), of version 1 to 4.

    Objective values have the sign that they have in the file. The problem is restated for the solver, so `result.X` is
    not the file's variable. That is in `result.solution`: the scalars, and then the lower triangle of each matrix
    variable, column by column.

    If the file holds a sequence of problems, only the first is read. `solve_global` honours the file's integer and
    rank-one marks. `solve` drops them, and says so in its message.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The problem.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        This file minimises a free variable x with x - 2 >= 0.

        >>> from pathlib import Path
        >>> from sdpadmm import io, solve
        >>> head = "VER\n3\nOBJSENSE\nMIN\nVAR\n1 1\nF 1\nCON\n1 1\nL+ 1\n"
        >>> _ = Path("tiny.cbf").write_text(head + "OBJACOORD\n1\n0 1\nACOORD\n1\n0 0 1\nBCOORD\n1\n0 -2\n")
        >>> solve(io.read_cbf("tiny.cbf")).solution.round(3).tolist()
        [2.0]
    """
    return parse_cbf(Text.read(path))


@dataclass(frozen=True)
class _Side:
    """The sizes of a file's variables, or of its constraints: the number of scalars, and the order of each matrix."""

    scalars: int
    orders: Array

    @property
    def starts(self) -> Array:
        """The position at which each matrix begins in the vector of all variables or constraints, and then its length.

        That vector has the scalars first, and then one triangle of each symmetric matrix.
        """
        return self.scalars + np.append([0], packing.packed_size(self.orders).cumsum())

    @property
    def size(self) -> int:
        """The number of entries in all: the scalars, and n (n + 1) / 2 for each symmetric matrix of order n."""
        return int(self.starts[-1])


def parse_cbf(text: Text) -> Problem:
    """Return the problem that the text of a CBF file states, set up to report solutions in the file's own variables.

    The file asks for the affine rows M x + d, and for x itself, to lie in given cones. Both are stacked as the rows of
    one cone program in the vector x, which is then restated as a problem in the solver's matrix variables.
    """
    sections = Sections(text)
    version, line = sections.word("VER")
    if text.count(version, "the version", line, 1) > _NEWEST:
        raise text.error(f"version {version} of the format is not supported; the newest is {_NEWEST}", line)
    sense, line = sections.word("OBJSENSE")
    if sense.upper() not in ("MIN", "MAX"):
        raise text.error(f"OBJSENSE must be MIN or MAX, not {sense[:40]!r}", line)
    sign = 1.0 if sense.upper() == "MIN" else -1.0
    variables, rows = _sides(sections)
    assembly = Assembly(rows.size + variables.size)
    weights = {name: sections.weights(f"{name}CONES") for name in ("POW", "POW*")}
    for name, side, first in (("CON", rows, 0), ("VAR", variables, rows.size)):
        _add_cones(assembly, sections, name, first, weights)
        for start, order in zip(side.starts.tolist(), side.orders.tolist(), strict=False):
            assembly.packed_psd(first + start + np.arange(packing.packed_size(order)))
    parts = {name: _entries(sections, name, rows, variables) for name in _COORDINATES}
    M = csr.stacked(parts["ACOORD"] + parts["FCOORD"] + parts["HCOORD"], sp.eye_array(variables.size, format="csr"))
    d = np.pad((parts["BCOORD"] + parts["DCOORD"]).toarray().ravel(), (0, variables.size))
    c = (parts["OBJACOORD"] + parts["OBJFCOORD"]).toarray().ravel()
    offset = text.number(*sections.word("OBJBCOORD")) if "OBJBCOORD" in sections else 0.0
    marks = Marks(
        sections.marked("INT", "variable", variables.scalars),
        sections.marked("PSDVARRANK1", "variable", len(variables.orders)),
        sections.marked("PSDCONRANK1", "constraint", len(rows.orders)),
    )
    with np.errstate(all="ignore"):
        clean = cleaned(assembly.program(M, d, sign * c, sign * offset)[0])
        statement = (form := Structure(clean.program).form(clean)).statement
    notes = Notes((*sections.notices, *statement.presentation.notices()), marks)
    blocks = (rows, 0, marks.rank_one_constraints), (variables, rows.size, marks.rank_one_variables)
    spans = [(side.orders[k], first + side.starts[k : k + 2]) for side, first, marked in blocks for k in marked]
    ranks = [RankOne(PSD(order), M[start:end], d[start:end]) for order, (start, end) in spans]
    presentation = _FileVariables(notes, form.way_back, variables, ranks)
    maximize, given = statement.maximize != (sign < 0), Conic(partial(_exact, text))
    return problem_of(replace(statement, maximize=maximize, presentation=presentation, given=given))


def _exact(text: Text) -> ExactProgram:
    """Read the text of a CBF file again, and return its problem with the decimals as they are written."""
    variables, rows = _sides(sections := Sections(text))
    within_limits(np.append(variables.orders, rows.orders))
    return exact_program(sections, lambda name: _places(sections, name, rows, variables)[:4], variables.scalars)


def _sides(sections: Sections) -> tuple[_Side, _Side]:
    """Return the sizes that a CBF file declares for its variables, and those for its constraints.

    Each is a number of scalars with the orders of the matrices. Raises `TooLargeError` if they cannot fit in memory,
    and `InputError` if there are no variables.
    """
    variables, rows = (
        _Side(sections.counted(name, "entries cones")[0][0], sections.orders(f"PSD{name}")) for name in ("VAR", "CON")
    )
    entries = (
        variables.scalars + rows.scalars + np.square(np.append(variables.orders, rows.orders), dtype=float).sum() / 2
    )
    memory.require(400.0 * entries, f"{os.fspath(sections.text.path)}: the problem that it declares")
    if not variables.size:
        raise sections.text.error("there are no variables: neither VAR nor PSDVAR declares any")
    return variables, rows


def _add_cones(assembly: Assembly, sections: Sections, name: str, first: int, weights: dict[str, list[Array]]) -> None:
    """Constrain consecutive rows, from row `first` on, to the cones that the CBF section `name`, VAR or CON, lists.

    `assembly` collects the cone constraints on the rows of an affine expression M x + d. `weights` has the power cones'
    vectors of unnormalised exponents, under "POW" and, for their duals, "POW*". The section's counts are checked.
    """
    (total, count), body = sections.counted(name, "entries cones")
    lines = [(number, line.upper().split()) for number, line, _ in body.lines()]
    sections.require(name, count, len(lines), "cones")
    for number, words in lines:
        if len(words) != 2:
            raise body.error(f"expected 'cone size', but found {' '.join(words)[:60]!r}", number)
    sizes = [body.count(size, "a cone's size", number) for number, (_, size) in lines]
    sections.require(name, total, sum(sizes), "entries")
    for (number, (cone, _)), size in zip(lines, sizes, strict=True):
        if fault := _add_cone(assembly, cone, np.arange(first, first + size), weights):
            raise body.error(f"the cone {cone[:40]} {fault}", number)
        first += size


def _add_cone(assembly: Assembly, cone: str, entries: Array, weights: dict[str, list[Array]]) -> str | None:
    """Constrain the rows `entries` of an affine expression to the cone with this CBF name, and return None.

    If that cannot be done, return the reason instead, as the end of a sentence that begins with the cone's name.
    `assembly` collects the constraints. `weights` has the power cones' vectors of unnormalised exponents, under "POW"
    and "POW*". A name such as "@2:POW" chooses one of them.
    """
    size = len(entries)
    if power := _POWER.fullmatch(cone):
        if int(power[1]) >= len(weights[power[2]]):
            return f"has no weights in {power[2]}CONES"
        if size < len(own := weights[power[2]][int(power[1])]):
            return f"has {size} entries, which is fewer than its {len(own)} weights"
        assembly.power(entries, own, dual=power[2] == "POW*")
    elif cone == "L=":
        assembly.zero(entries)
    elif cone in ("L+", "L-"):
        assembly.nonnegative(entries, 1.0 if cone == "L+" else -1.0)
    elif cone == "Q":
        assembly.second_order(entries)
    elif cone == "QR" and size >= 2:
        assembly.rotated(entries, 2.0)
    elif cone in ("EXP", "EXP*") and size == 3:
        assembly.exponential(entries[::-1], dual=cone == "EXP*")
    elif cone == "SVECPSD" and packing.packed_size(math.isqrt(2 * size)) == size:
        assembly.packed_psd(entries)
    elif cone != "F":
        return f"cannot have {size} entries" if cone in ("QR", "EXP", "EXP*", "SVECPSD") else "is not supported"
    return None


def _entries(sections: Sections, name: str, rows: _Side, variables: _Side) -> Sparse:
    """Return the coefficients in the CBF section `name` as a sparse matrix of constraints by variables.

    `rows` and `variables` give the sizes of these two. Each is numbered with its scalars first, and then one triangle
    of each matrix. Values off the diagonal of a matrix are multiplied by √2, which preserves inner products.
    """
    row, column, _, is_off_diagonal, values = _places(sections, name, rows, variables)
    height, width = (
        1 if kind == "-" else side.size for kind, side in zip(_COORDINATES[name], (rows, variables), strict=True)
    )
    return csr.from_entries(row, column, values * np.where(is_off_diagonal, packing.ROOT2, 1.0), (height, width))


def _places(sections: Sections, name: str, rows: _Side, variables: _Side) -> tuple[Array, ...]:
    """Return five arrays for the distinct entries of the CBF section `name`, whose sizes `rows` and `variables` give.

    They are each entry's row, its column, its number among the lines, whether it is off a matrix's diagonal, and its
    value. A line gives the constraint, the variable, the position (i, j) within a matrix, and the value, as far as
    these apply.
    """
    kinds = _COORDINATES[name]
    labels = [label for label, kind in zip(("constraint", "variable"), kinds, strict=True) if kind != "-"]
    table, body = sections.table(name, " ".join([*labels, *["i", "j"] * ("m" in kinds), "value"]))
    values, places, columns = table[:, -1], [], iter(zip(table.T, labels, strict=False))
    for large in np.flatnonzero(np.abs(values) > _LARGEST)[:1].tolist():
        raise body.error(
            f"the value {values[large]:g} is too large to compute with; the limit is {_LARGEST:g}", body.line_of(large)
        )
    is_off_diagonal = np.zeros(len(table), bool)
    for kind, side in zip(kinds, (rows, variables), strict=True):
        if kind == "-":
            places.append(np.zeros(len(table), int))
            continue
        column, label = next(columns)
        place = body.indices(column, f"the {label}", 0, (side.scalars if kind == "s" else len(side.orders)) - 1)
        if kind == "m":
            i, j = (body.indices(table[:, k], "the index", 0, side.orders[place] - 1) for k in (-3, -2))
            place = side.starts[place] + packing.position(side.orders[place], i, j)
            is_off_diagonal = i != j
        places.append(place)
    kept = body.distinct(tuple(places), values)
    return places[0][kept], places[1][kept], kept, is_off_diagonal[kept], values[kept]


@dataclass(frozen=True)
class _FileVariables(MarkedFile, Restated):
    """The presentation of a CBF problem, which reports the file's own variables as `result.solution`.

    They are the scalars, and then the lower triangle of each matrix variable, column by column. `side` has their sizes,
    and `demands` the constraints that the file's rank-one marks stand for.
    """

    notes: Notes
    way_back: WayBack
    side: _Side
    demands: list[RankOne]

    def ranks(self, statement: Statement) -> list[RankOne]:
        """Return a constraint rank(M x + d) <= 1 for each matrix that the CBF file marks as of rank one.

        They were built when the file was read, so `statement`, the problem as the solver holds it, is not needed.
        """
        return self.demands

    def flat(self, statement: Statement) -> ConeProgram:
        """Return the CBF file's problem as a cone program in one vector x, which begins with the file's variables.

        The program minimises. `statement`, the problem as the solver holds it, only tells whether to flag that the file
        maximises the negative of that objective.
        """
        return replace(self.way_back.source, maximize=statement.users_sign < 0)

    def variables(self, X: Callable[[], Array], y: Array) -> Array:
        """Return the CBF file's variables at the solver's answer: the scalars, and then each matrix's lower triangle.

        `X()` gives the solver's variable as one vector, and y has the multipliers of its equalities. If the file was
        restated as its dual, only y is used, and otherwise only X.
        """
        return self.from_flat(self.way_back.variables(X, y))

    def from_flat(self, x: Array) -> Array:
        """Return the CBF file's variables, given the vector x of the cone program that was built from the file.

        Auxiliary variables at the end of x are dropped. Entries off the diagonal of a matrix lose the factor √2 that
        they have in x.
        """
        x = x[: self.side.size].copy()
        packed = np.arange(self.side.scalars, len(x))
        block = self.side.starts.searchsorted(packed, side="right") - 1
        i, j = packing.entry_at(self.side.orders[block], packed - self.side.starts[block])
        x[packed[i != j]] /= packing.ROOT2
        return x
