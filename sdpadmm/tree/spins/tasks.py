"""The conversion of cuts, binary programs and suitable quadratic programs to tasks in spins."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...linalg import csr
from ...models.common import is_integral
from ...models.qp.descent import Descent
from ...models.qp.flips import Walk
from ...models.qp.model import NEGLIGIBLE_TOLERANCE, Model
from ...models.qp.ranges import linear_rows
from ...models.qp.rounding import Rounding
from ...support import deadline
from ...support.arrays import Array, Sparse
from ..kind import Found, Task, near_zero
from .kind import Spins
from .model import SpinModel
from .proof import of_constrained, of_reduced
from .reduction import reduced

_STARTS = 2  # the starts of a root's search for feasible points; any other node has one
_STEPS = 40  # the steps of a tabu search from each start; a root takes twice as many


def of_cut(W: Sparse) -> Task:
    """Return the branch-and-bound task for max-cut with the weight matrix W: minimise (s'Ws - Σ W) / 4 over s = ±1.

    That is minus the weight of the cut.
    """

    def solution(s: Array) -> Found:
        """Return minus the weight of the cut that the ±1 vector s defines, and each vertex's side, 0 or 1."""
        side = s < 0
        return Found(-float(W.data[side[csr.row_of_entry(W)] & ~side[W.indices]].sum()), side.astype(int))

    if not W.shape[0]:
        return Task([], lambda _: Found(0.0, np.zeros(0, int)), whole=True)
    return _without_rows(W / 4, -float(W.data.sum()) / 4, np.zeros(W.shape[0], bool), W.data, solution)


def of_binary(Q: Array) -> Task:
    """Return the branch-and-bound task that minimises x'Qx over binary x, in ±1 variables s with x = (1 + s) / 2."""

    def solution(s: Array) -> Found:
        """Return x'Qx and the binary x = (1 + s[1:]) / 2, for a ±1 vector s whose first entry is the constant 1."""
        x = (s[1:] > 0).astype(int)
        return Found(float(x @ Q @ x), x)

    T, coefficients = _to_bits(len(Q))[:-1], np.append(2 * Q[np.triu_indices(len(Q), 1)], Q.diagonal())
    return _without_rows(T.T @ sp.csr_array(Q) @ T, 0.0, np.zeros(len(Q) + 1, bool), coefficients, solution)


def fits(rounding: Rounding) -> bool:
    """Return whether the quadratic program in `rounding` suits the fast search in variables that are ±1 or in [-1, 1].

    Its constraints must be linear, and it must have no general integers. With an inequality, all variables have to be
    binary. An equality is taken as exact, so with continuous variables its rounding error has to be negligible even
    once each variable's range has been stretched to [0, 1].
    """
    model, (low, high) = rounding.lifted, rounding.ranges
    if not (model.equal.linear.all() and model.above.linear.all()):
        return False
    if model.two_valued.all():
        return True
    if model.above.count or model.integer.any():
        return False
    return model.substituted(low, np.maximum(high - low, 0.0)).relative_tolerance <= NEGLIGIBLE_TOLERANCE


def of_program(rounding: Rounding) -> Task:
    """Return the branch-and-bound task for the quadratic program in `rounding`, restated as min s'Cs over [-1, 1]ⁿ.

    Each variable's range is first mapped to z in [0, 1], and then z = (1 + s) / 2, so that a binary one is ±1. The
    program must be one that `fits` accepts, with only linear constraints and no general integers.
    """
    low, high = rounding.ranges
    model = _Boxed(rounding, low, np.maximum(high - low, 0.0))
    objective, T = model.unit.objective, _to_bits(model.unit.n)
    halves = csr.from_entries([objective.i, objective.j], [objective.j, objective.i], objective.value / 2, T.shape)
    C, continuous = T.T @ halves @ T, np.append([False], ~model.unit.two_valued)
    stated, terms = rounding.stated, float(np.abs(objective.value).sum())
    is_followed = stated.equal.linear.all() and stated.above.linear.all() and rounding.is_binary.all()
    reduced_task = (
        None if model.unit.constrained else _without_rows(C, 0.0, continuous, objective.value, model.solution)
    )
    if reduced_task is not None and not (is_followed and stated.constrained):
        return reduced_task if is_followed else replace(reduced_task, evidence=None)
    spins = SpinModel(C.toarray(), 0.0, continuous, terms, model if reduced_task is None else None)
    evidence = partial(of_constrained, spins, np.where(rounding.scale == 0, rounding.origin, np.nan))
    whole, floor = rounding.integral, near_zero(objective.value)
    task = Task([Spins(spins)], lambda points: model.solution(points[0]), whole=whole, near_zero=floor)
    task = replace(task, evidence=evidence) if is_followed else task
    # The checker follows the presolve only in a model that was stated with no rows at all.
    return task if reduced_task is None else replace(reduced_task, evidence=None, provable=task)


def _without_rows(
    C: Sparse, constant: float, continuous: Array, coefficients: Array, solution: Callable[[Array], Found]
) -> Task:
    """Return the branch-and-bound task for min s'Cs + constant, presolved and split into independent parts.

    An entry of s is ±1, or in [-1, 1] where `continuous` is true, and there are no other constraints. `coefficients`
    are those of the user's objective, which tell its size and whether its values are whole. `solution` turns a vector s
    into the user's solution.
    """
    reduction = reduced(sp.csr_array(C), constant, continuous, float(np.abs(coefficients).sum()))
    whole = not any(model.continuous.any() for model in reduction.models) and is_integral(coefficients)
    parts, floor = list(map(Spins, reduction.models)), near_zero(coefficients)
    task = Task(parts, lambda points: solution(reduction.spins(points)), whole=whole, near_zero=floor)
    return replace(task, evidence=partial(of_reduced, reduction))


def _to_bits(n: int) -> Sparse:
    """Return the matrix T of order n + 1 that maps ±1 variables s to binary ones z, in homogeneous form.

    That is (z, 1) = T s, for s_0 = 1 and z_k = (1 + s_{k+1}) / 2.
    """
    rows = np.arange(n + 1)
    return csr.from_entries(rows, [0 * rows, (rows + 1) % (n + 1)], 0.5, (n + 1, n + 1))


class _Boxed:
    """A quadratic model with its variables' ranges mapped to [0, 1], as `unit`, and its `Constraints` in spins."""

    def __init__(self, rounding: Rounding, low: Array, width: Array) -> None:
        """Restate the quadratic program in `rounding` in variables z in [0, 1], where the old ones are low + width z.

        Variables of width 0 are fixed and left out. It also writes the linear constraints in the variables s = (1, 2z -
        1), and chooses a local search for points that meet them.
        """
        self._rounding, self._low, self._width = rounding, low, width
        unit = rounding.lifted.substituted(low, width)
        self.unit = unit.within(np.zeros(unit.n), np.ones(unit.n))
        rows = unit.equal.matrix(), unit.above.loosened(), linear_rows(unit)
        self.equalities, self.inequalities, self.limits = (csr.product(A, _to_bits(unit.n)) for A in rows)
        self._search = None if not unit.constrained else _searcher(self.unit)

    def _lifted(self, s: Array) -> Array:
        """Map a point s of the search back to the variables of the scaled quadratic program, `rounding.lifted`.

        s[0] is the constant 1. Each later entry lies in [-1, 1], which is stretched over its variable's range.
        """
        z = self._low.copy()
        z[self._width != 0] += self._width[self._width != 0] * (1 + s[1:]) / 2
        return np.clip(z, self._rounding.lifted.lower, self._rounding.lifted.upper)

    def solution(self, s: Array) -> Found:
        """Return the minimised objective's value and the user's solution, for a point s of the branch-and-bound search.

        s[0] is the constant 1, and each later entry is a variable whose range is rescaled to [-1, 1].
        """
        x = self._rounding.stated_point(self._lifted(s))
        return Found(self._rounding.value_at(x), self._rounding.as_solution(x))

    def holds_at(self, s: Array) -> bool:
        """Return whether s, in variables that are rescaled to [-1, 1], maps to a feasible point of the user's model."""
        return self._rounding.holds_at(self._lifted(s))

    def repaired(self, starts: Array, thorough: bool, rng: np.random.Generator) -> Array:
        """Return the end points of local searches from the first row of `starts`, or from the first two if `thorough`.

        The searches aim at feasibility and a low objective, but may miss the former. All points are rows (1, s), with s
        in [-1, 1].
        """
        starts, search = (1 + starts[: _STARTS if thorough else 1, 1:]) / 2, self._search
        if isinstance(search, Walk):
            points = [search.run(z, 2 * _STEPS if thorough else _STEPS, rng) for z in starts]
        else:
            points = [search.from_point(z)[0] for z in starts if search and not deadline.passed()]
        return np.array([np.append([1.0], 2 * z - 1) for z in points]).reshape(-1, self.unit.n + 1)


def _searcher(model: Model) -> Walk | Descent | None:
    """Return the local search for a model: a tabu search if it is binary, else a descent, or None with no variables."""
    return None if not model.n else Walk(model) if model.two_valued.all() else Descent(model)
