"""The problem as users state it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from . import arrays, blocks, memory, quadratic
from .arrays import Array, Sparse
from .cones import PSD, Cone
from .cones.layout import Layout
from .cones.psd import Semidefinite
from .errors import InputError
from .program import Program, no_rows, side_or_none


class Rounding(Protocol):
    """A model's way from the relaxation back to its combinatorial problem."""

    @property
    def integral(self) -> bool:
        """Whether every solution has a whole value, so that a bound within 1 of it proves it optimal."""

    @property
    def indices(self) -> bool:
        """Whether a solution lists vertices or places, counted from 0, rather than sides or labels."""

    def __call__(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A solution, and its value recomputed from the original data."""


@dataclass(frozen=True)
class Notes:
    """What a model or a reader knows about a problem beyond its data."""

    trace_bounds: tuple[float, ...] | None = None  # one for each block
    eigenvalue_bound: float = np.inf
    rounding: Rounding | None = None
    shift: float = 0.0  # the matrix that users see is X + shift * I
    lmi: bool = False  # `infeasible` and `unbounded` speak of the dual, as they do for SDPA files


class Problem:
    """Minimise ½<X, Q X> + <C, X> + offset with A_eq X = b_eq, A_ineq X >= b_ineq, lower <= X <= upper and X in K.

    K is one PSD block of the order of `C` unless `C` is a list of blocks or `cones` says otherwise. With `maximize`,
    the objective is <C, X> - ½<X, Q X> + offset. `trace_bound`, a bound on the trace of each block at some optimum,
    makes `result.bound` available where the constraints imply none. The data are copied. See docs/interface.md.
    """

    _program: Program
    _notes: Notes
    _sign: float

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
        layout = _layout(blocks.infer_cones(C, A_eq, A_ineq) if cones is None else cones)
        self._sign = -1.0 if maximize else 1.0
        self._term = None if Q is None else quadratic.bind(Q, layout)
        program = Program(
            layout,
            self._cost(C, layout),
            *_constraints(A_eq, b_eq, layout, "eq"),
            *_constraints(A_ineq, b_ineq, layout, "ineq"),
            *_bounds(lower, upper, layout),
            offset=self._sign * arrays.number(offset, "offset"),
        )
        if self._term is not None:
            Q = self._term.Q if self._term.Q.norm > 0 else None
            program = replace(program, Q=Q, offset=program.offset + self._term.constant)
        self._program, self._notes = program, Notes(_trace_bounds(trace_bound, layout))

    @classmethod
    def _of(cls, program: Program, notes: Notes | None = None, *, maximize: bool = False) -> "Problem":
        """Wrap a packed program, which is a minimisation already."""
        self = cls.__new__(cls)
        self._program, self._notes, self._sign, self._term = program, notes or Notes(), -1.0 if maximize else 1.0, None
        return self

    def _cost(self, C: Any, layout: Layout) -> Array:
        return self._sign * blocks.pack_blocks(C, layout, "C") + (0.0 if self._term is None else self._term.linear)

    def replace(self, *, C: Any = None, b_eq: Any = None, b_ineq: Any = None) -> "Problem":
        """The same problem with another cost or other right sides. What held only for the old data is dropped."""
        program, notes = self._program, self._notes
        if C is not None:
            program = replace(program, c=self._cost(C, program.layout))
        if b_eq is not None:
            program = replace(program, b=arrays.vector(b_eq, "b_eq", len(program.b)))
        if b_ineq is not None:
            program = replace(program, h=_right_side(b_ineq, "b_ineq", len(program.h)))
        return self._with(program, Notes(shift=notes.shift, lmi=notes.lmi))

    def _with(self, program: Program, notes: Notes) -> "Problem":
        other = copy.copy(self)
        other._program, other._notes = program, notes
        return other

    def with_inequalities(self, A_ineq: Any, b_ineq: Any) -> "Problem":
        """The same problem with more rows A_ineq X >= b_ineq after its own, as a round of cutting planes adds them."""
        old = self._program
        G, h = _constraints(A_ineq, b_ineq, old.layout, "ineq")
        program = replace(old, G=arrays.stacked(old.G, G), h=np.concatenate([old.h, h]))
        return self._with(program, replace(self._notes, rounding=None))

    @property
    def cones(self) -> tuple[Cone, ...]:
        return self._program.layout.cones

    @property
    def maximize(self) -> bool:
        return self._sign < 0

    @property
    def C(self) -> Any:
        """The cost, as a block or a list of blocks. It includes the linear part of a `LeastSquares` term."""
        return blocks.unpack_blocks(self._sign * self._program.c, self._program.layout)

    @property
    def offset(self) -> float:
        return self._sign * self._program.offset + 0.0

    @property
    def A_eq(self) -> Sparse:
        """A sparse matrix with a row per equality, over the blocks flattened row by row."""
        return blocks.unpack_rows(self._program.A, self._program.layout)

    @property
    def b_eq(self) -> Array:
        return self._program.b.copy()

    @property
    def A_ineq(self) -> Sparse:
        return blocks.unpack_rows(self._program.G, self._program.layout)

    @property
    def b_ineq(self) -> Array:
        return self._program.h.copy()

    @property
    def lower(self) -> Any:
        return self._bound(self._program.lower)

    @property
    def upper(self) -> Any:
        return self._bound(self._program.upper)

    def _bound(self, side: Array | None) -> Any:
        if side is None:
            return None
        parts = [
            PSD(cone.order)._unpack(side[span][: PSD(cone.order)._dim])
            if isinstance(cone, Semidefinite)
            else cone._unpack(side[span])
            for cone, span in self._program.layout
        ]
        return parts[0] if len(parts) == 1 else parts

    @property
    def Q(self) -> Callable[[Any], Any] | None:
        """The quadratic operator as a function of blocks, or None."""
        Q, layout = self._program.Q, self._program.layout
        return None if Q is None else lambda X: blocks.unpack_blocks(Q(blocks.pack_blocks(X, layout, "X")), layout)

    def __repr__(self) -> str:
        return f"Problem({'maximize' if self.maximize else 'minimize'}: {self._program.describe()})"


def _layout(cones: Any) -> Layout:
    cones = [cones] if isinstance(cones, Cone) else cones
    if not isinstance(cones, list | tuple) or not cones or not all(isinstance(cone, Cone) for cone in cones):
        raise InputError(f"cones must be a list such as [PSD(3), NonNegative(2)], not {cones!r}")
    orders = [cone.order for cone in cones if isinstance(cone, Semidefinite)]
    memory.require_solve("the problem", orders, sum(c._dim for c in cones if not isinstance(c, Semidefinite)))
    return Layout(cones)


def _right_side(value: Any, name: str, count: int) -> Array:
    side = arrays.vector(value, name, count, infinite=name == "b_ineq")
    if (side == np.inf).any():
        raise InputError(f"{name} contains inf, which no value satisfies")
    return np.maximum(side, -1e100) if name == "b_ineq" else side


def _constraints(A: Any, b: Any, layout: Layout, kind: str) -> tuple[Sparse, Array]:
    if A is None and b is None:
        return no_rows(layout.size)
    if A is None or b is None:
        raise InputError(f"A_{kind} and b_{kind} go together, but {'A' if A is None else 'b'}_{kind} is missing")
    rows = blocks.pack_rows(A, layout, f"A_{kind}")
    return rows, _right_side(b, f"b_{kind}", rows.shape[0])


def _bounds(lower: Any, upper: Any, layout: Layout) -> tuple[Array | None, Array | None]:
    low = None if lower is None else side_or_none(blocks.pack_bound(lower, layout, "lower", -np.inf))
    high = None if upper is None else side_or_none(blocks.pack_bound(upper, layout, "upper", np.inf))
    if low is not None and high is not None and (low > high).any():
        for block, crossed in enumerate(layout.unpack((low > high) * 1.0)):
            if crossed.any():
                entry = tuple(np.argwhere(crossed)[0].tolist())
                raise InputError(f"lower is greater than upper at entry {entry} of block {block}")
    return low, high


def _trace_bounds(value: Any, layout: Layout) -> tuple[float, ...] | None:
    if value is None:
        return None
    parts = value if isinstance(value, list | tuple) else [value] * len(layout.cones)
    if len(parts) != len(layout.cones):
        raise InputError(f"trace_bound must be a number, or a list with one for each of the {len(layout.cones)} blocks")
    return tuple(np.inf if part is None else arrays.number(part, "trace_bound", least=0) for part in parts)
