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
from ..proofs.proof import Proof, summary_line
from ..support import arrays, memory
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import InputError
from ..support.status import Status
from .precise import Precise

ALL_IS_WELL = "eta and the gap are within tol on the problem's own data."
HISTORY = ("iteration", "seconds", "primal", "dual", "gap", "objective", "dual_objective", "sigma")


@dataclass(frozen=True, eq=False)
class Packed:
    """One of X, S and Z as the solver stored it. Whole matrices can be far larger, so they are built only on demand.

    A `primal` block that is stored on a sparsity pattern is completed to a matrix whose eigenvalues are at least
    `floor`. A dual one is zero off its pattern.
    """

    vector: Array
    layout: Layout
    primal: bool
    floor: float = 0.0
    R: Array | None = None  # the low-rank factors of the matrix blocks, stacked one below another

    def blocks(self) -> Any:
        """Build the dense arrays that users see, from the solver's compact storage: one array, or a list by block.

        A matrix with a low-rank factor becomes R R'. One that is stored only on a sparsity pattern is completed to a
        PSD matrix if it is primal, and filled with zeros if it is dual.
        """
        if self.R is None:
            return single_or_list(whole_blocks(self.vector, self.layout, primal=self.primal, floor=self.floor))
        layout = self.layout
        matrices = [(kind.blocks, whole_products(kind, stack)) for kind, stack in by_kind(layout, self.R)]
        others = [kind for kind in layout.kinds if not layout.matrix_rows[kind.blocks[0]]]
        vectors = [(kind.blocks, self.vector[kind.where].reshape(len(kind.blocks), kind.cone.dim)) for kind in others]
        return single_or_list(layout.listed([*matrices, *((blocks, stack.copy()) for blocks, stack in vectors)]))

    def root(self, rng: np.random.Generator) -> Array | None:
        """Return a factor R with X = R R' for randomised rounding, if one is at hand without forming X, or else None.

        It is the stored low-rank factor or, for a single block in chordal decomposition with no eigenvalue floor, that
        of a PSD completion. If there is no time to complete it, R is only a random stand-in, drawn with `rng`.
        """
        cone = self.layout.cones[0]
        if self.R is None and self.layout.count == 1 and isinstance(cone, Chordal) and not self.floor:
            return cone.root(self.vector, rng)
        return self.R

    def factors(self) -> Any:
        """Return a copy of each block's factor R, where the block is R R', or None if no factors are stored.

        A single block gives an array. Several give a list, with None for a block that is no matrix.
        """
        if self.R is None:
            return None
        return single_or_list(self.layout.listed((kind.blocks, R.copy()) for kind, R in by_kind(self.layout, self.R)))


@dataclass(frozen=True, eq=False)
class Scattered:
    """A long vector that is zero except at a few `places`. It is built only on demand."""

    size: int
    places: Array
    values: Array

    @classmethod
    def of(cls, y: Array) -> "Scattered":
        """Return the sparse form of a dense vector."""
        return cls(len(y), np.flatnonzero(y), y[y != 0])

    def blocks(self) -> Array:
        """Build the dense vector, or raise `TooLargeError` if it does not fit in memory."""
        memory.require(8.0 * self.size, f"a vector of {self.size:,} multipliers")
        out = np.zeros(self.size)
        out[self.places] = self.values
        return out


@dataclass(frozen=True, eq=False)
class Deferred:
    """A safe bound that `blocks()` computes when it is first needed. A copy or a pickle holds its value instead."""

    blocks: Callable[[], float | None]

    def __reduce__(self) -> tuple[Any, ...]:
        """Compute the postponed bound on the optimum now, so that a pickle or a copy is its plain value."""
        return copy.copy, (self.blocks(),)


def inequality_multipliers(answer: "Record | Certificate", label: str) -> Scattered:
    """Return the multipliers of the inequalities, `y_ineq`, as a sparse vector, without building a dense one.

    `label` names them in errors.
    """
    if isinstance(value := vars(answer)["y_ineq"], Scattered):
        return value
    return Scattered.of(arrays.vector(value, label))


class _Blocks:
    """A dataclass field that is built on first use.

    It may be set to a plain value, or to one that is `Packed`, `Scattered` or `Deferred`. Reading it gives a plain
    value.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        """Remember the attribute's name, under which this descriptor keeps its value in each instance."""
        self._name = name

    def __get__(self, record: Any, owner: type) -> Any:
        """Return the field's value in `record`. One that is stored in compact or postponed form is first built.

        The built value then replaces the stored one. Access on the class raises `AttributeError`.
        """
        if record is None:
            raise AttributeError(self._name)  # which tells a dataclass that the field has no default
        if isinstance(value := vars(record)[self._name], Packed | Scattered | Deferred):
            value = vars(record)[self._name] = value.blocks()
        return value

    def __set__(self, record: Any, value: Any) -> None:
        """Store the field's value in `record` as it is given. A compact or postponed form is built only when read."""
        vars(record)[self._name] = value


def stored_blocks(answer: "Record | Certificate") -> dict[str, Any]:
    """Return the primal X, the dual slack S and the bounds' multiplier Z by name, without building dense matrices.

    Each is still in the solver's compact form, `Packed`, unless it has already been built as arrays. If X is held as a
    low-rank factor, all three are always in compact form.
    """
    factored = answer._factored if isinstance(answer, Record) else None
    return {name: (factored or vars(answer))[name] for name in "XSZ"}


def repacked(value: Any, layout: Layout, label: str, factored: bool = False) -> Array:
    """Return a result's X, S or Z as the solver's vector of entries for the cones in `layout`.

    `value` is the user's arrays, or the compact form `Packed`, and `label` names it in errors. From the compact form,
    no whole matrix is built if its cones are already those of `layout`, or if `factored` says that the result holds X
    as R R'.
    """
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
    """The proof that a problem has no solution. It has been checked on the user's data.

    A Farkas ray proves infeasibility. It has S + Z + A_eq* y_eq + A_ineq* y_ineq = 0, with S in the dual cone, y_ineq
    >= 0, and a dual objective of 1. An improving ray proves unboundedness. It is an X in the cone along which the
    constraints keep holding and the objective gains 1. The parts that a proof does not use are zero.

    Attributes:
        kind: "farkas" or "ray".
        X: The improving ray, shaped like the problem's `C`.
        S: The Farkas ray's part in the dual cone, shaped like `C`.
        Z: Its multipliers of the bounds, shaped like `C`.
        y_eq: Its multipliers of the equalities, of shape (m_eq,).
        y_ineq: Its multipliers of the inequalities, of shape (m_ineq,).

    Example:
        No positive semidefinite matrix has trace -1. The ray has y = -1 and S = I.

        >>> import numpy as np
        >>> from sdpadmm import Problem, solve
        >>> proof = solve(Problem(np.eye(2), [np.eye(2)], [-1])).certificate
        >>> proof.kind, proof.y_eq.round(4).tolist(), np.allclose(proof.S, np.eye(2))
        ('farkas', [-1.0], True)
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
    """What a run has learnt besides its point, so that a warm start can go on where it left off."""

    sigma: float  # the penalty, converted to the units of the user's data
    congruence: Array | None  # the diagonal of D in the scaling X = D X̃ D
    age: int  # the iterations that led to the point, summed over all resumed runs
    reduced: bool = False  # whether the problem was reduced by a symmetry


@dataclass(frozen=True)
class Rounded:
    """A solution of the model that was rounded from X, and its value.

    `integral` says that every solution has a whole value. `sought` says that a search has run and found none.
    """

    solution: Array | None = None
    value: float | None = None
    integral: bool = False
    sought: bool = False


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The fields of a `Result`, which documents them. They stand apart so that saving and plotting can import them."""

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
    proof: Proof | None = None
    precise: Precise | None = None
    _relaxed: bool = False  # whether the sweeps, if any, were the relaxed form of `method`
    _opposite: bool = False  # whether `maximize` speaks of the dual of the user's problem, whose `bound` this has
    _factored: Mapping[str, Packed] | None = None  # X, S and Z, if X is held as a factor

    @cached_property
    def factor(self) -> Any:
        """R of shape (n, rank) with X = R R', or a list with one for each block. It is None unless X is held in that
        form.
        """
        return None if self._factored is None else self._factored["X"].factors()

    @cached_property
    def _rounded(self) -> Rounded:
        """The rounded solution with its objective value, if there is one. The search runs once, at the first use."""
        return self._round()

    @property
    def solution(self) -> Array | None:
        """A solution of a combinatorial model, rounded from X, or None. The search runs when this is first read.

        For a problem that was restated for the solver, such as a CBF file's, it holds the original variables instead.
        """
        return self._rounded.solution

    @property
    def solution_value(self) -> float | None:
        """The objective value of `solution`, recomputed from the original data, or None."""
        return self._rounded.value

    @property
    def proved_optimal(self) -> bool:
        """True if the rounded `solution` is proved optimal for the discrete problem.

        That needs every solution to have a whole objective value, and the rigorous `bound` to leave no room for a
        better one.
        """
        value, bound = self.solution_value, self.bound
        if value is None or bound is None or not self._rounded.integral:
            return False
        return value >= math.floor(bound) if self.maximize else value <= math.ceil(bound)

    def __str__(self) -> str:
        """Return the summary that `verbose=True` prints at the end."""
        sweeps = self.method + ", relaxed" * self._relaxed
        source = sweeps if self.phase in (None, "admm") else self.phase
        lines = [
            ("status", f"{self.status} after {self.iterations:,} iterations, {self.seconds:.2f} s ({source})"),
            ("objective", f"{self.objective:.9g}  (dual {self.dual_objective:.9g})"),
            ("accuracy", f"eta {self.eta:.1e}, gap {self.gap:.1e}"),
        ]
        if self.precise is not None and self.precise.objective_digits is not None:
            lines.insert(2, ("digits", self.precise.objective_digits))
        if self.bound is not None:
            side = "at most" if self.maximize != self._opposite else "at least"
            lines.append(("bound", f"the optimum is {side} {self.bound:.12g}"))
        if self.solution_value is not None:
            text = f"value {self.solution_value:.12g}"
            if self.bound is not None:
                distance = abs(self.solution_value - self.bound)
                share = f" ({distance / abs(self.solution_value):.2%})" if self.solution_value else ""
                text += f", {distance:.4g}{share} from the bound" + ": proved optimal" * self.proved_optimal
            lines.append(("solution", text))
        elif self._rounded.sought:
            lines.append(("solution", "none was found"))
        lines += summary_line(self.proof)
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
    """Return a copy of a result whose `solution` is None, so that no rounding search will run for it.

    The `reason` is added to its message.
    """
    other = copy.copy(record)  # `dataclasses.replace` would build the dense X, S and Z
    vars(other).update(_round=Rounded, _rounded=Rounded(), message=f"{record.message} {reason}")
    return other


def with_proof(record: _AnyRecord, proof: Proof | None, *sentences: str) -> _AnyRecord:
    """Return a copy of a result that has this proof, and whose message has these sentences too."""
    other = copy.copy(record)
    vars(other).update(proof=proof, message=" ".join(filter(None, [record.message, *sentences])))
    return other


def tuning_of(record: Record) -> Tuning:
    """Return what a warm start takes over from a result besides its point.

    That is the penalty σ, the diagonal scaling of X, the number of iterations over all resumed runs, and whether the
    problem was reduced by a symmetry.
    """
    return record._tuning


def is_factored(record: Record) -> bool:
    """Return whether a result holds X as a low-rank factor."""
    return record._factored is not None


def private_fields(tuning: Tuning, rounding: Callable[[], Rounded], point: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments that give a new result its primal-dual `point` and its private fields.

    `point` has X, S, Z and the multipliers by name. `tuning` has the penalty and the scaling for a warm start, and
    `rounding` is the function that finds a discrete solution when one is first asked for. If X has a low-rank factor,
    the compact forms of X, S and Z are kept in a field of their own too.
    """
    factored = isinstance(point["X"], Packed) and point["X"].R is not None
    blocks = {name: point[name] for name in "XSZ"} if factored else None
    return {**point, "_tuning": tuning, "_round": rounding, "_factored": blocks}
