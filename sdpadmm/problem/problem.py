"""The problem as users state it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import quadratic
from ..checks.safe_bound import Extent
from ..cones import Cone
from ..exact.given import as_given
from ..linalg import csr
from ..program import ABSENT, Layout, Program, blocks, bounds_or_none, no_rows
from ..program.labelled import matched_data, matched_rows
from ..support import arrays, memory
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from ..support.given import BlocksLike, RowsLike, VectorLike
from ..support.labels import Matcher
from .given import Given, GivenRows, with_sides
from .presentation import Presentation

_Bounds = tuple[Array | None, Array | None]
_Rows = tuple[Sparse, Array, tuple[GivenRows, ...]]  # packed constraints, their right-hand side, and both as given


@dataclass(frozen=True, eq=False)
class Statement:
    """What a `Problem` holds: a program in minimisation form, and what is needed to report on it in the user's terms.

    `extent` bounds the traces at an optimum, for the safe bound. A problem that is `opposite` was recovered as the dual
    of the user's. Its own safe bounds then lie on the side of the optimum that is of no use to the user. `objective`,
    if given, evaluates the program's objective with less cancellation than the expanded form has. `given` is what a
    proof is about: a `Given`, a `Subject` of the package `certify`, or None if the caller's numbers were not kept.
    """

    program: Program
    maximize: bool = False
    extent: Extent = field(default_factory=Extent)
    presentation: Presentation = field(default_factory=Presentation)
    opposite: bool = False
    objective: Callable[[Array], float] | None = None
    given: Any = None

    @property
    def sign(self) -> float:
        """The factor, 1 or -1, that turns the minimised objective into the user's."""
        return -1.0 if self.maximize else 1.0

    @property
    def users_sign(self) -> float:
        """It is -1 if the user maximises, and 1 if they minimise. An `opposite` problem does the reverse."""
        return -self.sign if self.opposite else self.sign


class _WholeCost(np.ndarray):
    """A block of `Problem.C` that includes the linear part of a `LeastSquares` term, or one computed from it.

    `replace` takes C as the constructor does, and adds that part. This mark keeps it from being added twice.
    """


class Problem:
    """Minimise ½<X, Q X> + <C, X> + offset with A_eq X = b_eq, A_ineq X >= b_ineq, lower <= X <= upper and X in K.

    X consists of one or more blocks, and K is a product of cones, one for each. The data are copied, and can be read
    back as attributes of the same names. pandas objects are matched by their labels.

    Args:
        C: The cost. It is a symmetric matrix of shape (n, n), dense or sparse, or a list with an array for each block.
        A_eq: The m_eq equalities: a list of m_eq entries, each shaped like `C`. Or else a sparse matrix of shape (m_eq,
            N), whose columns are the N entries of the blocks, flattened row by row. By default there are none.
        b_eq: Their right-hand sides, of shape (m_eq,).
        A_ineq: The m_ineq inequalities, in either form of `A_eq`. By default there are none.
        b_ineq: Their right-hand sides, of shape (m_ineq,). An entry of -inf switches its row off.
        lower: A lower bound for all entries, or arrays shaped like `C` with -inf where there is none. `lower=0` makes a
            doubly non-negative program. By default there is no bound.
        upper: The upper bounds, given like `lower`.
        Q: A positive semidefinite operator: one from `sdpadmm.quadratic`, a function of the blocks, or a list with one
            for each block. By default the objective is linear.
        offset: A constant in the objective. The default is 0.
        maximize: If True, maximise <C, X> - ½<X, Q X> + offset instead. The default is False.
        cones: The cone of each block, from `sdpadmm.cones`. By default a matrix is a positive semidefinite block, and a
            vector in a list is non-negative.
        trace_bound: A bound on the trace of each block at some optimum: one number, or a list. It makes `result.bound`
            available where the constraints imply no such bound. By default there is none.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        With trace X = 1, the cost below has the minimum 1. With X >= 0 as well, it has the minimum 2.

        >>> import numpy as np
        >>> from sdpadmm import Problem, solve
        >>> problem = Problem([[2, 1], [1, 2]], A_eq=[np.eye(2)], b_eq=[1])
        >>> round(solve(problem).objective, 4), round(solve(problem.replace(lower=0)).objective, 4)
        (1.0, 2.0)
    """

    _statement: Statement
    _term: quadratic.Term | None = None

    def __init__(
        self,
        C: BlocksLike,
        A_eq: RowsLike | None = None,
        b_eq: VectorLike | None = None,
        A_ineq: RowsLike | None = None,
        b_ineq: VectorLike | None = None,
        *,
        lower: BlocksLike | None = None,
        upper: BlocksLike | None = None,
        Q: quadratic.Given | None = None,
        offset: float = 0.0,
        maximize: bool = False,
        cones: Cone | Sequence[Cone] | None = None,
        trace_bound: float | Sequence[float | None] | None = None,
    ) -> None:
        """Check the data, match any pandas labels, and store a packed copy as a minimisation.

        It is min ½<X, Q X> + <C, X> + offset with A_eq X = b_eq, A_ineq X >= b_ineq, lower <= X <= upper, and each
        block of X in its cone from `cones`. With `maximize`, <C, X> - ½<X, Q X> + offset is maximised. `trace_bound`
        bounds each block's trace at some optimum. The class docstring gives the forms that the arguments take.
        """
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
        c = sign * (blocks.pack_as_row if compact else blocks.pack_blocks)(C, layout, "C")
        A, b, equalities = _constraints(A_eq, b_eq, layout, "eq")
        G, h, inequalities = _constraints(A_ineq, b_ineq, layout, "ineq")
        bounds, constant = _bounds(lower, upper, layout), sign * arrays.number(offset, "offset")
        program, objective, given = Program(layout, c, A, b, G, h, *bounds, offset=constant), None, None
        if term is None or term.given is not None:
            kept, terms = _given_blocks(layout, C=C, lower=lower, upper=upper), (term and term.given) or ()
            given = Given(equalities=equalities, inequalities=inequalities, Q=terms, offset=np.array(offset), **kept)
        if term is not None:
            self._term, objective = term, term.with_linear(program.c, program.offset)
            program = term.added_to(program)
        extent = _stated_extent(trace_bound, layout)
        self._statement = Statement(program, bool(maximize), extent, objective=objective, given=given)

    @property
    def _linear(self) -> Array | float:
        """The linear part that expanding a `LeastSquares` objective term adds to the packed cost, or else 0."""
        return 0.0 if self._term is None else self._term.linear

    @property
    def _program(self) -> Program:
        """The problem's data as the solver takes them: a minimisation over one packed vector of all blocks."""
        return self._statement.program

    def replace(
        self,
        *,
        C: BlocksLike | None = None,
        b_eq: VectorLike | None = None,
        b_ineq: VectorLike | None = None,
        lower: BlocksLike | None = None,
        upper: BlocksLike | None = None,
    ) -> "Problem":
        """Return a copy of the problem with another cost, other right-hand sides or other bounds.

        An argument that is None, the default, stays as it is. The copy loses what held only for the old data: a model's
        rounding to a discrete solution, and any `trace_bound` that was given.

        Args:
            C: The new cost, shaped like the old one.
            b_eq: The right-hand sides of the equalities, of shape (m_eq,).
            b_ineq: The right-hand sides of the inequalities, of shape (m_ineq,).
            lower: The lower bounds: a number, or arrays shaped like `C`.
            upper: The upper bounds, given likewise.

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
        derived = replace(_derived(self._statement, program, no_looser=no_looser), objective=objective)
        if isinstance(old := self._statement.given, Given):
            changes = _given_blocks(program.layout, C=C, lower=lower, upper=upper)
            for name, sides in (("equalities", b_eq), ("inequalities", b_ineq)):
                if sides is not None:
                    changes[name] = with_sides(getattr(old, name), as_given(sides).flatten())
            derived = replace(derived, given=replace(old, **changes))
        return self._with(derived)

    def with_inequalities(self, A_ineq: RowsLike, b_ineq: VectorLike) -> "Problem":
        """Return a copy of the problem with the rows A_ineq X >= b_ineq after its own, as for a round of cutting
        planes.

        Args:
            A_ineq: The k new rows, as the constructor takes them.
            b_ineq: Their right-hand sides, of shape (k,).

        Returns:
            A new problem, which a result of this one can warm start.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        return self._with(with_rows(self._statement, *inequalities_for(self._statement, A_ineq, b_ineq)))

    def _with(self, statement: Statement) -> "Problem":
        """Return a shallow copy of the problem whose internal data are replaced by `statement`."""
        other = copy.copy(self)
        other._statement = statement
        return other

    def _cost(self, C: Any, *, compact: bool) -> tuple[Array, Array]:
        """Return a user's new cost C packed twice: with and without the linear part of a `LeastSquares` objective.

        Both have the sign for minimising. A block that was read from `Problem.C`, or computed from it, already includes
        that part. With `compact`, a C that has a large sparse block is packed as a sparse row.
        """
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
        """The cone of each block of X."""
        return self._program.layout.cones

    @property
    def maximize(self) -> bool:
        """True if the objective is maximised."""
        return self._statement.maximize

    @property
    def C(self) -> Any:
        """The cost, as a block or a list of blocks. It includes the linear part of a `LeastSquares` term."""
        memory.require(40.0 * self._program.size, "the cost as whole matrices")
        parts = self._program.layout.unpack(self._statement.sign * arrays.as_dense(self._program.c).ravel())
        return blocks.single_or_list([part.view(_WholeCost) for part in parts] if np.any(self._linear) else parts)

    @property
    def offset(self) -> float:
        """The objective's constant. It includes that of a `LeastSquares` term."""
        return self._statement.sign * self._program.offset + 0.0

    @property
    def A_eq(self) -> Sparse:
        """The equalities as a sparse matrix of shape (m_eq, N), over the N entries of the blocks flattened
        row by row.
        """
        return blocks.unpack_rows(self._program.A, self._program.layout)

    @property
    def b_eq(self) -> Array:
        """The right-hand sides of the equalities, of shape (m_eq,)."""
        return self._program.b.copy()

    @property
    def A_ineq(self) -> Sparse:
        """The inequalities as a sparse matrix of shape (m_ineq, N), with the columns of `A_eq`."""
        return blocks.unpack_rows(self._program.written_out().G, self._program.layout)

    @property
    def b_ineq(self) -> Array:
        """The right-hand sides of the inequalities, of shape (m_ineq,)."""
        return self._program.written_out().h.copy()

    @property
    def lower(self) -> Any:
        """The lower bounds, shaped like `C`, or None if there are none."""
        return self._bound(self._program.lower)

    @property
    def upper(self) -> Any:
        """The upper bounds, shaped like `C`, or None if there are none."""
        return self._bound(self._program.upper)

    def _bound(self, side: Array | None) -> Any:
        """Return a packed vector of lower or upper bounds as blocks shaped like the cost, or None if `side` is None."""
        return None if side is None else blocks.unpack_bound(side, self._program.layout)

    @property
    def Q(self) -> Callable[[Any], Any] | None:
        """The operator Q of the objective's term ½<X, Q X>, as a function of X's blocks, or None without that term."""
        Q, layout = self._program.Q, self._program.layout
        return None if Q is None else lambda X: blocks.unpack_blocks(Q(blocks.pack_blocks(X, layout, "X")), layout)

    def __repr__(self) -> str:
        return f"Problem({'maximize' if self.maximize else 'minimize'}: {self._program.describe()})"


def problem_of(statement: Statement) -> Problem:
    """Wrap a `Statement`, a problem's internal packed data, as a `Problem` with no checks.

    Models and file readers use this, as they pack their own data.
    """
    problem = Problem.__new__(Problem)
    problem._statement = statement
    return problem


def statement_of(problem: Any) -> Statement:
    """Return the internal packed data of a `Problem`. Raise `InputError` if the argument is anything else."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a sdpadmm.Problem, not {type(problem).__name__}")
    return problem._statement


def inequalities_for(statement: Statement, A: RowsLike, b: VectorLike) -> _Rows:
    """Check a user's inequalities A X >= b for the problem `statement`, and return them as G x >= h on its packed x.

    The third value has them as they were given.
    """
    layout = statement.program.layout
    G, h, given = _constraints(*matched_rows(A, b, ("A_ineq", "b_ineq"), layout, Matcher()), layout, "ineq")
    return G, statement.presentation.internal_sides(G, h, layout), given


def with_rows(statement: Statement, G: Sparse, h: Array, given: tuple[GivenRows, ...]) -> Statement:
    """Return a copy of a problem's internal data, with the packed inequalities G x >= h after its own.

    `given` has those rows as the user gave them. The copy loses what held only for the old problem, such as the
    rounding to a discrete solution.
    """
    old = statement.program
    derived = _derived(statement, replace(old, G=csr.stacked(old.G, G), h=np.append(old.h, h)), no_looser=True)
    return replace(derived, given=statement.given.with_rows(given)) if isinstance(statement.given, Given) else derived


def _derived(old: Statement, program: Program, *, no_looser: bool) -> Statement:
    """Return a problem's internal data `old` with a changed `program`, and without what held only for the old one.

    The rounding to a discrete solution is dropped, and so is a bound on the traces at the old optimum. A bound that the
    old constraints enforce is kept if the new constraints are `no_looser`.
    """
    extent = old.extent if old.extent.implied and no_looser else Extent()
    program, presentation = replace(program, noiseless=False, original=None), old.presentation.after_a_change()
    return replace(old, program=program, extent=extent, presentation=presentation, given=None)


def _layout(cones: Any) -> Layout:
    """Check the user's `cones`, one cone or a list, and return where their blocks lie in the packed variable."""
    cones = [cones] if isinstance(cones, Cone) else cones
    if not isinstance(cones, list | tuple) or not cones or not all(isinstance(cone, Cone) for cone in cones):
        raise InputError(f"cones must be a list such as [PSD(3), NonNegative(2)], not {cones!r}")
    return Layout(cones)


def _right_side(value: Any, name: str, count: int) -> Array:
    """Check the right-hand side called `name`, which must have `count` entries, and return a copy.

    In "b_ineq", -inf switches a row off. It becomes the huge but finite `-ABSENT`, so that arithmetic on it stays
    finite.
    """
    side = arrays.vector(value, name, count, infinite=name == "b_ineq")
    if (side == np.inf).any():
        raise InputError(f"{name} contains inf, which no value satisfies")
    return np.maximum(side, -ABSENT) if name == "b_ineq" else side


def _constraints(A: Any, b: Any, layout: Layout, kind: str) -> _Rows:
    """Check A_eq and b_eq, or A_ineq and b_ineq, as `kind` says, and return them packed, and as they were given."""
    if not arrays.has_rows(A, b, kind):
        return *no_rows(layout.size), ()
    rows, given = blocks.packed_and_given_rows(A, layout, f"A_{kind}")
    return rows, _right_side(b, f"b_{kind}", rows.shape[0]), (GivenRows(given, as_given(b).flatten()),)


def _given_blocks(layout: Layout, **values: Any) -> dict[str, Any]:
    """Return copies of those of the checked arguments C, lower and upper that are not None, block by block."""
    return {name: blocks.given_blocks(value, layout, name) for name, value in values.items() if value is not None}


def _bounds(lower: Any, upper: Any, layout: Layout, old: _Bounds = (None, None)) -> _Bounds:
    """Check and pack the lower and upper bounds. One that is None keeps its `old` value. Crossed bounds are refused."""
    low = old[0] if lower is None else bounds_or_none(blocks.pack_bound(lower, layout, "lower", -np.inf))
    high = old[1] if upper is None else bounds_or_none(blocks.pack_bound(upper, layout, "upper", np.inf))
    if low is not None and high is not None and (low > high).any():
        for block, crossed in enumerate(layout.unpack((low > high) * 1.0)):
            if crossed.any():
                entry = tuple(np.argwhere(crossed)[0].tolist())
                raise InputError(f"lower is greater than upper at entry {entry} of block {block}")
    return low, high


def _mapped(change: Callable[[Array, Layout], Array], bounds: _Bounds, layout: Layout) -> _Bounds:
    """Apply `change(bound, layout)` to the variables' lower and upper `bounds`, and return both. None stays None."""
    low, high = (None if side is None else change(side, layout) for side in bounds)
    return low, high


def _stated_extent(value: Any, layout: Layout) -> Extent:
    """Check the user's `trace_bound`, and return it as an `Extent`: bounds on the blocks' traces at some optimum.

    It is None, a number, or a list with a number or None for each block. The result is marked as the user's claim,
    which the constraints need not imply.
    """
    if value is None:
        return Extent()
    if not isinstance(value, list | tuple):
        return Extent(arrays.number(value, "trace_bound", least=0), implied=False)
    if len(value) != layout.count:
        raise InputError(f"trace_bound must be a number, or a list with one for each of the {layout.count} blocks")
    traces = [np.inf if part is None else arrays.number(part, "trace_bound", least=0) for part in value]
    return Extent(np.array(traces), implied=False)
