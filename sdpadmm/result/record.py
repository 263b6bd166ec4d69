"""The contents of a result."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..cones.psd.chordal import Chordal
from ..program import Layout
from ..program.blocks import pack_blocks, single_or_list
from ..program.factors import by_kind, whole_products, with_products
from ..program.patterns import restored, whole_blocks, whole_cones
from ..support import arrays, memory
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import InputError
from ..support.status import Status

ALL_IS_WELL = "eta and the gap are within tol on the problem's own data."
HISTORY = ("iteration", "seconds", "primal", "dual", "gap", "objective", "dual_objective", "sigma")


@dataclass(frozen=True, eq=False)
class Packed:
    """Blocks that are not built yet, as whole matrices can be far larger than all that the solve has stored."""

    vector: Array
    layout: Layout
    primal: bool
    floor: float = 0.0
    R: Array | None = None  # the matrix blocks' factor, with their rows one below another

    def blocks(self) -> Any:
        if self.R is None:
            return single_or_list(whole_blocks(self.vector, self.layout, primal=self.primal, floor=self.floor))
        layout = self.layout
        matrices = [(kind.blocks, whole_products(kind, stack)) for kind, stack in by_kind(layout, self.R)]
        others = [kind for kind in layout.kinds if not layout.matrix_rows[kind.blocks[0]]]
        vectors = [(kind.blocks, self.vector[kind.where].reshape(len(kind.blocks), kind.cone.dim)) for kind in others]
        return single_or_list(layout.listed([*matrices, *((blocks, stack.copy()) for blocks, stack in vectors)]))

    def root(self, rng: np.random.Generator) -> Array | None:
        """An R with X = RR', if X is held as one, or is a single block that is held by its cliques."""
        cone = self.layout.cones[0]
        if self.R is None and self.layout.count == 1 and isinstance(cone, Chordal) and not self.floor:
            return cone.root(self.vector, rng)
        return self.R

    def factors(self) -> Any:
        """The factor of each block, with None for a block that is no matrix."""
        if self.R is None:
            return None
        return single_or_list(self.layout.listed((kind.blocks, R.copy()) for kind, R in by_kind(self.layout, self.R)))


@dataclass(frozen=True, eq=False)
class Scattered:
    """A vector that is 0 but at a few places, and is not built yet."""

    size: int
    places: Array
    values: Array

    @classmethod
    def of(cls, y: Array) -> "Scattered":
        return cls(len(y), np.flatnonzero(y), y[y != 0])

    def blocks(self) -> Array:
        memory.require(8.0 * self.size, f"a vector of {self.size:,} multipliers")
        out = np.zeros(self.size)
        out[self.places] = self.values
        return out


@dataclass(frozen=True, eq=False)
class Deferred:
    """A bound that is not computed yet. A copy or a pickle gets its value."""

    blocks: Callable[[], float | None]

    def __reduce__(self) -> tuple[Any, ...]:
        return copy.copy, (self.blocks(),)


def inequality_multipliers(answer: "Record | Certificate", label: str) -> Scattered:
    """`y_ineq`, without building it."""
    if isinstance(value := vars(answer)["y_ineq"], Scattered):
        return value
    return Scattered.of(arrays.vector(value, label))


class _Blocks:
    """A field that takes plain arrays, or what is `Packed`, `Scattered` or `Deferred`, and gives plain values."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, record: Any, owner: type) -> Any:
        if record is None:
            raise AttributeError(self._name)  # which tells a dataclass that the field has no default
        if isinstance(value := vars(record)[self._name], Packed | Scattered | Deferred):
            value = vars(record)[self._name] = value.blocks()
        return value

    def __set__(self, record: Any, value: Any) -> None:
        vars(record)[self._name] = value


def stored_blocks(answer: "Record | Certificate") -> dict[str, Any]:
    """X, S and Z, each still `Packed` if it can be."""
    factored = answer._factored if isinstance(answer, Record) else None
    return {name: (factored or vars(answer))[name] for name in "XSZ"}


def repacked(value: Any, layout: Layout, label: str, factored: bool = False) -> Array:
    """One of `stored_blocks` in a layout. If it is packed in that layout, or is `factored`, no block is built."""
    if not isinstance(value, Packed):
        return pack_blocks(value, layout, label)
    if value.layout is layout or value.layout.cones == layout.cones:
        return value.vector.copy()
    if not factored:
        return pack_blocks(value.blocks(), layout, label)
    if whole_cones(value.layout) != whole_cones(layout):
        theirs, ours = (", ".join(side.describe()) for side in (value.layout, layout))
        raise InputError(f"{label} has the blocks {theirs}, but the problem has {ours}".replace("Pattern", "matrix"))
    vector = restored(value.vector, value.layout, layout)
    return vector if value.R is None else with_products(vector, layout, value.R)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Proof that a problem has no solution, checked on the user's data. The parts that it does not use are zero.

    A Farkas ray has S + Z + A_eq* y_eq + A_ineq* y_ineq = 0, with S in the dual cone, y_ineq >= 0, and a dual objective
    of 1. An improving ray is an X in the cone along which the constraints keep holding and the objective gains 1.

    Attributes:
        kind: "farkas" or "ray".
        X: The improving ray.
        S: The Farkas ray in the dual cone.
        Z: Its part on the bounds.
        y_eq: Its part on the equalities.
        y_ineq: Its part on the inequalities.
    """

    kind: str
    X: Any = _Blocks()
    S: Any = _Blocks()
    Z: Any = _Blocks()
    y_eq: Array  # type: ignore[misc]  # mypy takes the descriptors for defaults
    y_ineq: Any = _Blocks()

    def __repr__(self) -> str:
        return f"Certificate(kind={self.kind!r})"


@dataclass(frozen=True, eq=False)
class Tuning:
    """What a run has learnt beyond its point, so that a warm start goes on where it left off."""

    sigma: float  # in the user's units
    congruence: Array | None
    age: int  # the iterations behind it, over all resumed runs
    reduced: bool = False  # it ran on the classes of a symmetry


@dataclass(frozen=True)
class Rounded:
    solution: Array | None = None
    value: float | None = None
    integral: bool = False
    sought: bool = False


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """All that a `Result` holds."""

    status: Status
    message: str
    objective: float
    dual_objective: float
    bound: Any = _Blocks()  # a float, or None
    eta: float
    gap: float
    iterations: int
    seconds: float
    method: str
    maximize: bool
    X: Any = _Blocks()
    S: Any = _Blocks()
    Z: Any = _Blocks()
    y_eq: Array
    y_ineq: Any = _Blocks()
    face: Any
    certificate: Certificate | None
    residuals: Mapping[str, float]
    timings: Mapping[str, float]
    history: Mapping[str, Array]
    _tuning: Tuning
    _round: Callable[[], Rounded] = Rounded
    phase: str | None = None
    restarts: tuple[str, ...] = ()
    _relaxed: bool = False  # whether the sweeps, if any, were the relaxed form of `method`
    _factored: Mapping[str, Packed] | None = None  # X, S and Z, if X is held as a factor

    @cached_property
    def factor(self) -> Any:
        """R with X = RR', or a list with one for each block. None unless the answer is held in that form."""
        return None if self._factored is None else self._factored["X"].factors()

    @cached_property
    def _rounded(self) -> Rounded:
        return self._round()

    @property
    def solution(self) -> Array | None:
        """For a combinatorial model, a solution rounded from X. The search runs when this is first asked for."""
        return self._rounded.solution

    @property
    def solution_value(self) -> float | None:
        """The solution's value, recomputed from the original data."""
        return self._rounded.value

    @property
    def proved_optimal(self) -> bool:
        """Whether all values are whole numbers, and the bound leaves no room for a better one."""
        value, bound = self.solution_value, self.bound
        if value is None or bound is None or not self._rounded.integral:
            return False
        return value >= math.floor(bound) if self.maximize else value <= math.ceil(bound)

    def __str__(self) -> str:
        sweeps = self.method + ", relaxed" * self._relaxed
        source = sweeps if self.phase in (None, "admm") else self.phase
        lines = [
            ("status", f"{self.status} after {self.iterations:,} iterations, {self.seconds:.2f} s ({source})"),
            ("objective", f"{self.objective:.9g}  (dual {self.dual_objective:.9g})"),
            ("accuracy", f"eta {self.eta:.1e}, gap {self.gap:.1e}"),
        ]
        if self.bound is not None:
            lines.append(("bound", f"the optimum is {'at most' if self.maximize else 'at least'} {self.bound:.12g}"))
        if self.solution_value is not None:
            text = f"value {self.solution_value:.12g}"
            if self.bound is not None:
                distance = abs(self.solution_value - self.bound)
                share = f" ({distance / abs(self.solution_value):.2%})" if self.solution_value else ""
                text += f", {distance:.4g}{share} from the bound" + ": proved optimal" * self.proved_optimal
            lines.append(("solution", text))
        elif self._rounded.sought:
            lines.append(("solution", "none was found"))
        if self.restarts:
            counts = Counter(self.restarts).items()
            lines.append(("restarts", ", ".join(name + f" ({count} times)" * (count > 1) for name, count in counts)))
        if note := self.message.removeprefix(ALL_IS_WELL).strip():
            lines.append(("note", note))
        return "\n".join(f"{label:<10} {text}" for label, text in lines)

    def __repr__(self) -> str:
        accuracy = f"eta={self.eta:.1e}, gap={self.gap:.1e}, iterations={self.iterations}"
        return f"Result(status='{self.status}', objective={self.objective:.9g}, bound={self.bound}, {accuracy})"


_AnyRecord = TypeVar("_AnyRecord", bound=Record)


def without_solution(record: _AnyRecord, reason: str) -> _AnyRecord:
    """A copy that will not search for a solution, and whose message says why."""
    other = copy.copy(record)  # `replace` would build its blocks
    vars(other).update(_round=Rounded, _rounded=Rounded(), message=f"{record.message} {reason}")
    return other


def tuning_of(record: Record) -> Tuning:
    return record._tuning


def is_factored(record: Record) -> bool:
    return record._factored is not None


def private_fields(tuning: Tuning, rounding: Callable[[], Rounded], point: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that give a record its point, its tuning, and the function that rounds it when first asked."""
    factored = isinstance(point["X"], Packed) and point["X"].R is not None
    blocks = {name: point[name] for name in "XSZ"} if factored else None
    return {**point, "_tuning": tuning, "_round": rounding, "_factored": blocks}
