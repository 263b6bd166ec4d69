"""The problem as users state it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import quadratic
from ..checks.safe_bound import Extent
from ..cones import Cone
from ..linalg import csr
from ..program import ABSENT, Layout, Program, blocks, no_rows, side_or_none
from ..program.labelled import matched_data, matched_rows
from ..support import arrays, memory
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from ..support.labels import Matcher
from .presentation import Presentation

_Bounds = tuple[Array | None, Array | None]


@dataclass(frozen=True, eq=False)
class Statement:
    """What a `Problem` holds. The program is a minimisation, also where the user maximises.

    A problem that is `opposite` was recovered as the dual of the user's. They optimise in the other sense, so its safe
    bounds are on the side that is of no use to them. `objective` is the program's, in a form that keeps more digits.
    """

    program: Program
    maximize: bool = False
    extent: Extent = field(default_factory=Extent)
    presentation: Presentation = field(default_factory=Presentation)
    opposite: bool = False
    objective: Callable[[Array], float] | None = None

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0


class _WholeCost(np.ndarray):
    """A block of `Problem.C` that includes the linear part of a `LeastSquares` term, or one computed from it.

    `replace` takes C as the constructor does, and adds that part. This mark keeps it from being added twice.
    """


class Problem:
    """Minimise ½<X, Q X> + <C, X> + offset with A_eq X = b_eq, A_ineq X >= b_ineq, lower <= X <= upper and X in K.

    The data are copied, and come back as attributes of the same names. pandas objects are matched by their labels.

    Args:
        C: The cost: a symmetric matrix, dense or sparse, or a list with an array for each block.
        A_eq: A list with an entry for each row, shaped like `C`. Or a sparse matrix with a row for each, over the
            blocks flattened row by row.
        b_eq: A vector.
        A_ineq: As `A_eq`.
        b_ineq: A vector, which may hold -inf.
        lower: A number for all entries, or arrays shaped like `C`, with infinities where there is no bound.
        upper: As `lower`.
        Q: An operator from `quadratic`, a function of the blocks, or a list with one for each block.
        offset: A constant in the objective.
        maximize: Maximise <C, X> - ½<X, Q X> + offset instead.
        cones: The blocks, from `cones`. By default a matrix is a PSD block, and a vector in a list is non-negative.
        trace_bound: A bound on each block's trace at some optimum. It gives `result.bound` where the constraints imply
            none.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.
    """

    _statement: Statement
    _term: quadratic.Term | None = None

    def __init__(
        self,
        C: Any,
        A_eq: Any = None,
        b_eq: Any = None,
        A_ineq: Any = None,
        b_ineq: Any = None,
        *,
        lower: Any = None,
        upper: Any = None,
        Q: Any = None,
        offset: float = 0.0,
        maximize: bool = False,
        cones: Cone | Sequence[Cone] | None = None,
        trace_bound: float | Sequence[float | None] | None = None,
    ) -> None:
        if not isinstance(maximize, bool | np.bool_):
            raise InputError(f"maximize must be True or False, not {maximize!r}")
        layout = blocks.infer_layout(C, A_eq, A_ineq) if cones is None else _layout(cones)
        match = Matcher()
        C, A_eq, b_eq, A_ineq, b_ineq, lower, upper = matched_data(
            layout, match, C=C, A_eq=A_eq, b_eq=b_eq, A_ineq=A_ineq, b_ineq=b_ineq, lower=lower, upper=upper
        )
        compact = lower is None and upper is None and Q is None and blocks.has_large_sparse_block(C, layout, "C")
        require = memory.require_sparse_solve if compact else memory.require_solve
        require("the problem", layout.orders, layout.dims[layout.orders == 0].sum())
        sign, term = -1.0 if maximize else 1.0, None if Q is None else quadratic.bind(Q, layout, match)
        program = Program(
            layout,
            sign * (blocks.pack_as_row if compact else blocks.pack_blocks)(C, layout, "C"),
            *_constraints(A_eq, b_eq, layout, "eq"),
            *_constraints(A_ineq, b_ineq, layout, "ineq"),
            *_bounds(lower, upper, layout),
            offset=sign * arrays.number(offset, "offset"),
        )
        objective = None
        if term is not None:
            self._term, objective = term, term.with_linear(program.c, program.offset)
            program = term.added_to(program)
        self._statement = Statement(program, bool(maximize), _stated_extent(trace_bound, layout), objective=objective)

    @property
    def _linear(self) -> Array | float:
        """The part of the packed cost that comes from Q's term."""
        return 0.0 if self._term is None else self._term.linear

    @property
    def _program(self) -> Program:
        return self._statement.program

    def replace(
        self, *, C: Any = None, b_eq: Any = None, b_ineq: Any = None, lower: Any = None, upper: Any = None
    ) -> "Problem":
        """The same problem with another cost, other right sides or other bounds. What held only before is dropped.

        Args:
            C: The new cost. What is None stays as it is.
            b_eq: The sides of the equalities.
            b_ineq: Those of the inequalities.
            lower: The lower bounds.
            upper: The upper bounds.

        Returns:
            A new problem.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        program, objective = self._program, self._statement.objective
        C, lower, upper = matched_data(program.layout, Matcher(), C=C, lower=lower, upper=upper)
        if lower is not None or upper is not None:
            program = program.expanded()
            layout, presentation = program.layout, self._statement.presentation
            shown = _mapped(presentation.shown, (program.lower, program.upper), layout)
            low, high = _mapped(presentation.internal, _bounds(lower, upper, layout, shown), layout)
            program = replace(program, lower=low, upper=high)
        if C is not None:
            c, own = self._cost(C, compact=program.compact)
            program = replace(program, c=c)
            objective = replace(objective, c=own) if isinstance(objective, quadratic.SquareAndLinear) else None
        if b_eq is not None:
            program = replace(program, b=arrays.vector(b_eq, "b_eq", len(program.b)))
        if b_ineq is not None:
            program = program.written_out()
            program = replace(program, h=_right_side(b_ineq, "b_ineq", len(program.h)))
        no_looser = all(given is None for given in (b_eq, b_ineq, lower, upper))
        return self._with(replace(_derived(self._statement, program, no_looser=no_looser), objective=objective))

    def with_inequalities(self, A_ineq: Any, b_ineq: Any) -> "Problem":
        """The same problem with more rows A_ineq X >= b_ineq after its own, as a round of cutting planes adds them.

        Args:
            A_ineq: The rows, as the constructor takes them.
            b_ineq: Their sides.

        Returns:
            A new problem, which a result of this one can warm start.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        return self._with(with_rows(self._statement, *inequalities_for(self._statement, A_ineq, b_ineq)))

    def _with(self, statement: Statement) -> "Problem":
        other = copy.copy(self)
        other._statement = statement
        return other

    def _cost(self, C: Any, *, compact: bool) -> tuple[Array, Array]:
        """The packed cost, with and without the linear part of Q's term."""
        layout = self._program.layout
        compact = compact and blocks.has_large_sparse_block(C, layout, "C")
        c = self._statement.sign * (blocks.pack_as_row if compact else blocks.pack_blocks)(C, layout, "C")
        if not np.any(self._linear):
            return c, c
        whole = np.array([isinstance(block, _WholeCost) for block in blocks.per_block(C, layout, "C")])
        whole = whole.repeat(layout.dims) | np.allclose(c, self._program.c, rtol=1e-14, atol=0)
        return c + self._linear * ~whole, c - self._linear * whole

    @property
    def cones(self) -> tuple[Cone, ...]:
        """The blocks of X."""
        return self._program.layout.cones

    @property
    def maximize(self) -> bool:
        """Whether the objective is maximised."""
        return self._statement.maximize

    @property
    def C(self) -> Any:
        """The cost, as a block or a list of blocks. It includes the linear part of a `LeastSquares` term."""
        memory.require(40.0 * self._program.size, "the cost as whole matrices")
        parts = self._program.layout.unpack(self._statement.sign * arrays.as_dense(self._program.c).ravel())
        return blocks.single_or_list([part.view(_WholeCost) for part in parts] if np.any(self._linear) else parts)

    @property
    def offset(self) -> float:
        """The objective's constant."""
        return self._statement.sign * self._program.offset + 0.0

    @property
    def A_eq(self) -> Sparse:
        """A sparse matrix with a row per equality, over the blocks flattened row by row."""
        return blocks.unpack_rows(self._program.A, self._program.layout)

    @property
    def b_eq(self) -> Array:
        """The sides of the equalities."""
        return self._program.b.copy()

    @property
    def A_ineq(self) -> Sparse:
        """As `A_eq`."""
        return blocks.unpack_rows(self._program.written_out().G, self._program.layout)

    @property
    def b_ineq(self) -> Array:
        """The sides of the inequalities."""
        return self._program.written_out().h.copy()

    @property
    def lower(self) -> Any:
        """Shaped like `C`, or None."""
        return self._bound(self._program.lower)

    @property
    def upper(self) -> Any:
        """Shaped like `C`, or None."""
        return self._bound(self._program.upper)

    def _bound(self, side: Array | None) -> Any:
        return None if side is None else blocks.unpack_bound(side, self._program.layout)

    @property
    def Q(self) -> Callable[[Any], Any] | None:
        """The quadratic operator as a function of blocks, or None."""
        Q, layout = self._program.Q, self._program.layout
        return None if Q is None else lambda X: blocks.unpack_blocks(Q(blocks.pack_blocks(X, layout, "X")), layout)

    def __repr__(self) -> str:
        return f"Problem({'maximize' if self.maximize else 'minimize'}: {self._program.describe()})"


def problem_of(statement: Statement) -> Problem:
    """The problem of a model or a reader, which packs its own data."""
    problem = Problem.__new__(Problem)
    problem._statement = statement
    return problem


def statement_of(problem: Any) -> Statement:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a sdpadmm.Problem, not {type(problem).__name__}")
    return problem._statement


def inequalities_for(statement: Statement, A: Any, b: Any) -> tuple[Sparse, Array]:
    """A user's rows on the variable that they see, as packed ones of the program."""
    layout = statement.program.layout
    G, h = _constraints(*matched_rows(A, b, ("A_ineq", "b_ineq"), layout, Matcher()), layout, "ineq")
    return G, statement.presentation.internal_sides(G, h, layout)


def with_rows(statement: Statement, G: Sparse, h: Array) -> Statement:
    old = statement.program
    return _derived(statement, replace(old, G=csr.stacked(old.G, G), h=np.append(old.h, h)), no_looser=True)


def _derived(old: Statement, program: Program, *, no_looser: bool) -> Statement:
    """A bound on the traces at the old optimum is void. One that the old constraints enforce may live on."""
    extent = old.extent if old.extent.implied and no_looser else Extent()
    program, presentation = replace(program, noiseless=False, original=None), old.presentation.after_a_change()
    return replace(old, program=program, extent=extent, presentation=presentation)


def _layout(cones: Any) -> Layout:
    cones = [cones] if isinstance(cones, Cone) else cones
    if not isinstance(cones, list | tuple) or not cones or not all(isinstance(cone, Cone) for cone in cones):
        raise InputError(f"cones must be a list such as [PSD(3), NonNegative(2)], not {cones!r}")
    return Layout(cones)


def _right_side(value: Any, name: str, count: int) -> Array:
    side = arrays.vector(value, name, count, infinite=name == "b_ineq")
    if (side == np.inf).any():
        raise InputError(f"{name} contains inf, which no value satisfies")
    return np.maximum(side, -ABSENT) if name == "b_ineq" else side


def _constraints(A: Any, b: Any, layout: Layout, kind: str) -> tuple[Sparse, Array]:
    if not arrays.has_rows(A, b, kind):
        return no_rows(layout.size)
    rows = blocks.pack_rows(A, layout, f"A_{kind}")
    return rows, _right_side(b, f"b_{kind}", rows.shape[0])


def _bounds(lower: Any, upper: Any, layout: Layout, old: _Bounds = (None, None)) -> _Bounds:
    low = old[0] if lower is None else side_or_none(blocks.pack_bound(lower, layout, "lower", -np.inf))
    high = old[1] if upper is None else side_or_none(blocks.pack_bound(upper, layout, "upper", np.inf))
    if low is not None and high is not None and (low > high).any():
        for block, crossed in enumerate(layout.unpack((low > high) * 1.0)):
            if crossed.any():
                entry = tuple(np.argwhere(crossed)[0].tolist())
                raise InputError(f"lower is greater than upper at entry {entry} of block {block}")
    return low, high


def _mapped(change: Callable[[Array, Layout], Array], bounds: _Bounds, layout: Layout) -> _Bounds:
    low, high = (None if side is None else change(side, layout) for side in bounds)
    return low, high


def _stated_extent(value: Any, layout: Layout) -> Extent:
    if value is None:
        return Extent()
    if not isinstance(value, list | tuple):
        return Extent(arrays.number(value, "trace_bound", least=0), implied=False)
    if len(value) != layout.count:
        raise InputError(f"trace_bound must be a number, or a list with one for each of the {layout.count} blocks")
    traces = [np.inf if part is None else arrays.number(part, "trace_bound", least=0) for part in value]
    return Extent(np.array(traces), implied=False)
