"""The answer of an exact program as the fields X, S, Z, y_eq and y_ineq of a result."""

import numpy as np

from ..certify.conic import Conic, Held
from ..certify.conic_program import ExactProgram, starts_of
from ..cones import PSD, Cone, Free, Hermitian, SecondOrder
from ..exact.rationals import Rationals, Table
from ..linalg import packing
from ..program import ABSENT, Layout, Program
from ..result.precise import HERMITIAN, SYMMETRIC, VECTOR, Vectors
from ..support.arrays import Array
from .sides import Answer

_NOTHING = Rationals(np.zeros(0, object))


class _Blocks:
    """The blocks of a `layout`, whose entries begin at `starts` in the vectors of an answer.

    There a Hermitian block is its real embedding, and the multiplier of an entry off a diagonal is that of the pair.
    """

    def __init__(self, layout: Layout, starts: Array) -> None:
        """Find each entry of the layout in the answer."""
        block, i, j, imaginary = layout.entries(np.arange(layout.size))
        is_hermitian, orders = layout.marks(Hermitian), layout.orders
        embedded = packing.position(2 * orders[block], i + orders[block] * imaginary, j)
        own = np.where(is_hermitian[block], embedded, np.arange(layout.size) - layout.starts[block])
        self._places, self._factors = starts[block] + own, (1 + is_hermitian[block]) / (1 + (i != j))
        kinds = np.where(is_hermitian, HERMITIAN, np.where(orders > 0, SYMMETRIC, VECTOR))
        self.shapes = np.column_stack([kinds, np.where(orders > 0, orders, layout.dims)])

    def values(self, v: Rationals) -> Rationals:
        """Return the blocks' entries among the values of an answer."""
        return v[self._places]

    def multipliers(self, w: Rationals) -> Rationals:
        """Return the entries of the blocks' multipliers, which pair with them by the trace."""
        return w[self._places] * self._factors


def fields(subject: Conic, held: Program | None, answer: Answer) -> Vectors:
    """Return an answer to a subject's program in the terms of the `Problem` that holds it, if there is one."""
    program = subject.program
    if subject.held == Held.restated:
        return _as_restated(program, subject.layout, answer)
    assert held is not None
    return (_as_itself if subject.held == Held.itself else _as_dual)(program, held, answer)


def _rows(program: ExactProgram, chosen: Array) -> Table:
    """Return the rows of a program that a mask of their entries chooses, without their constants."""
    return program.rows.taken(chosen & (program.rows.indices[1] > 0))


def _as_itself(program: ExactProgram, held: Program, answer: Answer) -> Vectors:
    """Return the fields of a problem whose variable is X.

    Its rows are the equalities, the inequalities that are switched on, the bounds, and the Hermitian blocks.
    """
    (values, multipliers), layout, n = answer, held.layout, program.n
    is_hermitian, starts = layout.marks(Hermitian), layout.starts[:-1].copy()
    last = n + starts_of(program.constraints)[len(program.constraints) - np.count_nonzero(is_hermitian) :]
    starts[is_hermitian], present = last[:-1], np.flatnonzero(held.h > -ABSENT)
    blocks, y, rows = _Blocks(layout, starts), multipliers[n:], program.rows.indices[0]
    bounds = _rows(program, (rows >= len(held.b) + len(present)) & (rows < last[0] - n))
    _, i, j, _ = layout.entries(np.arange(n))
    named = {
        "X": blocks.values(values),
        "S": blocks.multipliers(multipliers),
        "Z": bounds.transposed().times(y, n + 1)[1:] * (1 / (1 + (i != j))),
        "y_eq": y[: len(held.b)],
        "y_ineq": y[len(held.b) : len(held.b) + len(present)].scattered(present, len(held.h)),
    }
    return Vectors(named, blocks.shapes)


def _as_dual(program: ExactProgram, held: Program, answer: Answer) -> Vectors:
    """Return the fields of the dual of an SDPA file's LMI. Variables after its own are the multipliers of X >= 0."""
    (values, multipliers), n, count = answer, program.n, len(held.b)
    blocks = _Blocks(held.layout, starts_of(program.constraints))
    subtracted = _rows(program, program.rows.indices[1] > count).times(Rationals.joined([0], values[:n]), program.m)
    named = {"X": blocks.multipliers(multipliers[n:]), "S": blocks.values(values[n:]), "Z": -blocks.values(subtracted)}
    return Vectors(named | {"y_eq": -values[:count], "y_ineq": _NOTHING}, blocks.shapes)


def _as_restated(program: ExactProgram, layout: Layout | None, answer: Answer) -> Vectors:
    """Return the fields of the dual standard form: y_eq is x, S has the cones' values, and X their multipliers.

    `layout` has the cones of the constraints. By default they are all the program's cones, except free variables.
    """
    (values, multipliers), stated = answer, program.variables + program.constraints
    own = [k for k, (name, _) in enumerate(stated) if name != "free"]
    if layout is None:
        cones: list[Cone] = [{"psd": PSD, "soc": SecondOrder}.get(stated[k][0], Free)(stated[k][1]) for k in own]
        layout = Layout(cones or [Free(0)])
    blocks, x = _Blocks(layout, starts_of(stated)[own or [0]]), values[: program.n]
    named = {"X": blocks.multipliers(multipliers), "S": (S := blocks.values(values)), "Z": S * 0}
    return Vectors(named | {"y_eq": x, "y_ineq": _NOTHING, "solution": x}, blocks.shapes)
