"""Nodes for any quadratic model with finite ranges. The decision (k, low, high) keeps variable k in [low, high].

A node's model loses the variables that are fixed, is relaxed as the user's own is, and goes to the general solver.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..engine.workspace import Workspace
from ..linalg import csr
from ..linalg.cancellation import ROUNDING
from ..models.qp.forms import Forms
from ..models.qp.model import Model
from ..models.qp.ranges import interval_bound, linear_rows, narrowed_box
from ..models.qp.relaxation import relaxation
from ..models.qp.rounding import Rounding
from ..models.qp.search import good_points
from ..problem import statement_of
from ..problem.presentation import Presentation
from ..report.running import run
from ..result import Progress
from ..support.arrays import Array, reciprocal
from ..support.settings import Settings
from ..support.status import Status
from .boxes import box_of, halves, node_settings, raise_if_stopped
from .kind import Found, Node, Relaxation, Task, Values, near_zero, spacing_of
from .settled import Settled

_TOL = 1e-8  # of a node's solve, which mostly ends long before: at its cutoff, or once that is out of reach
_ROUGHLY = 1e-3  # once the residual η and the gap are under this, the objective is a fair estimate of the optimum
_OUT_OF_REACH = 4.0  # the cutoff is out of reach if it exceeds the objective by this many times the duality gap
_ROOTS_EFFORT, _EFFORT = 0.2, 0.005  # modelled seconds for the search for feasible points: at the root, and elsewhere
_DECIDED = 1e-5  # a discrete variable with at most this variance in the relaxation counts as having one value
_EXACT = 1e-9  # branching cannot reduce an error in the products that is under this, relative to the coefficients
_BROKEN = 1e-3  # but an error of more than this, relative to its row's constant, is worth a branch all the same


def of_quadratic(rounding: Rounding) -> Task:
    """Return the task of spatial branch and bound for any quadratic program whose variables have finite ranges.

    `rounding` holds the program, its form in scaled variables, and the map from those back to the user's.
    """

    def solution(points: list[Array]) -> Found:
        """Return the minimised objective's value and the user's point, for the scaled variables in points[0]."""
        x = rounding.stated_point(points[0])
        return Found(rounding.value_at(x), rounding.as_solution(x))

    return Task([Quadratic(rounding)], solution, False, rounding.integral, near_zero(rounding.lifted.objective.value))


class Quadratic:
    """The `Kind` for a general quadratic model. Its nodes are boxes in the variables z of `rounding.lifted`."""

    def __init__(self, rounding: Rounding) -> None:
        """Prepare branch and bound on the scaled quadratic program that `rounding` holds, within its variables' ranges.

        It finds an interval that holds the objective's values. If any two of those differ by a multiple of one number,
        it records that number, and otherwise a bound on their rounding error.
        """
        self._rounding, self._workspace = rounding, Workspace()
        self._model = model = rounding.lifted.within(*rounding.ranges)
        self._rows, self.discrete, objective = linear_rows(model), model.discrete, model.objective
        terms = np.abs(objective.terms(np.abs(rounding.ranges).max(axis=0)))
        constant, varying = float(objective(np.zeros(model.n))[0]), objective.i < model.n
        spacing = spacing_of(objective.value[varying]) * (spacing_of(np.append(terms, [constant])) > 0)
        spacing *= bool(np.append(model.discrete, [True])[np.append(objective.i, objective.j)].all())
        error, reach = ROUNDING * (model.n + 1) * float(terms.sum()), float(terms[varying].sum())
        self._margin = error / 4
        least, most = constant - reach - error, constant + reach + error
        self.values = Values(least, most, spacing, constant, error * (not spacing))

    def __str__(self) -> str:
        """Return the counts of variables, discrete variables and constraints, for the progress display's heading."""
        model = self._model
        rows = model.equal.count + model.above.count
        return f"{model.n:,} variables, {model.discrete.sum():,} discrete, {rows:,} rows"

    def data(self) -> list[Array]:
        """Return the program's terms, discrete variables and ranges as arrays, whose hash identifies a saved search."""
        model = self._model
        forms = Forms.stacked(model.objective, model.equal, model.above)
        terms = forms.row, forms.i, forms.j, forms.value
        return [*terms, np.array(model.equal.count), model.discrete, *self._rounding.ranges]

    def guess(self) -> Iterator[Found]:
        """Yield a first incumbent: the point nearest to zero within the variables' ranges, if it is feasible.

        It must meet the constraints up to rounding. The ranges have been widened by margins, so their corners can pass
        the usual tolerance with a value that no feasible point comes near.
        """
        if self._model.holds_at(z := np.clip(0.0, self._model.lower, self._model.upper), ROUNDING):
            yield from self.found(z)

    def found(self, z: Array) -> Iterator[Found]:
        """Yield the point z with its value if it is feasible, and otherwise nothing."""
        if self._rounding.holds_at(z):
            yield Found(float(self._model.objective.exactly(z)[0]), z)

    def relaxation(self, node: Node, rng: np.random.Generator) -> Relaxation:
        """Return the semidefinite relaxation of the quadratic program within a node's bounds, not yet solved."""
        return _Lifted(self, node, rng)

    def narrowed(self, node: Node, cutoff: float) -> Rounding | Settled:
        """Return the quadratic program within a node's bounds after bound propagation, rescaled for its relaxation.

        If at most one point is left, the result is instead a `Settled`, which holds that point if it is feasible. With
        a linear objective, points that are worse than `cutoff`, the value that prunes a node, are cut off too. That
        also repairs the poor scaling that a loose bound causes.
        """
        model, objective = self._model, self._model.objective
        box, rows = box_of(node, model.lower, model.upper), self._rows
        if objective.linear[0] and cutoff < self.values.most:
            ceiling = csr.from_entries(0, model.n, cutoff + self._margin, (1, model.n + 1))
            rows = csr.stacked(rows, ceiling - objective.matrix())
        if (narrow := narrowed_box(rows, model.within(*box), model.discrete)) is None:
            return Settled()
        if np.array_equal(*narrow):
            return Settled(self.found(narrow[0]))
        return Rounding.of(model.within(*narrow), maximize=False, centre=np.zeros(model.n))

    def solved(self, own: Rounding, cutoff: float) -> tuple[float, Array]:
        """Solve the semidefinite relaxation of a node's quadratic program `own`, and return a proved bound and X.

        X is the relaxation's matrix, which stands for (z, 1)(z, 1)' in the node's variables z. The solve ends early
        once its bound reaches `cutoff`, which prunes the node. It also does so once the bound plainly will not get
        there, provided that there is a variable to branch on.
        """

        def out_of_reach(p: Progress) -> bool:
            """Return whether the iterate `p` is fairly accurate, and its objective too far under the cutoff to prune
            the node.
            """
            error = abs(p.objective - p.dual_objective)
            return p.eta < _ROUGHLY and p.gap < _ROUGHLY and cutoff - p.objective > _OUT_OF_REACH * error

        problem = relaxation(own, "auto")
        statement = replace(statement_of(problem), presentation=Presentation())
        settings = Settings(tol=_TOL, cutoff=cutoff + self._margin, callback=out_of_reach)
        result = run(statement, node_settings(settings), self._workspace)[0]
        raise_if_stopped(result)
        if result.status == Status.interrupted and _branching_variable(own.lifted, np.nan_to_num(result.X)) is None:
            # There is nothing to branch on, so this bound is final. Solve again, without giving up early.
            result = run(statement, node_settings(replace(settings, callback=None)), self._workspace)[0]
            raise_if_stopped(result)
        bound = math.inf if result.status == Status.infeasible else -math.inf if result.bound is None else result.bound
        bound = max(bound, interval_bound(own.lifted.within(*own.ranges)))
        return bound - self._margin, np.nan_to_num(result.X)


class _Lifted:
    """The `Relaxation` of a node of a general quadratic model.

    `_own` holds the node's model twice: as stated in the kind's variables, and in the smaller form that is relaxed.
    """

    _own: Rounding
    _X: Array

    def __init__(self, kind: Quadratic, node: Node, rng: np.random.Generator) -> None:
        """Store a node of the quadratic program `kind`, whose relaxation is built only when `bounds` runs."""
        self._kind, self._node, self._rng = kind, node, rng
        self._rounds, self._is_open, self._settled = 0, False, Settled()

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        """Tighten the node's variable bounds, solve its semidefinite relaxation, and yield a bound on its minimum.

        The bound is capped at `cutoff()`, the value that prunes the node. All this is repeated if a new feasible point
        has brought the cutoff much nearer to the bound.
        """
        while True:
            aimed_at = cutoff()
            if isinstance(own := self._kind.narrowed(self._node, aimed_at), Settled):
                self._settled, self._is_open = own, False
                yield min(aimed_at, *own.bounds(cutoff))
                return
            bound, self._X = self._kind.solved(own, aimed_at)
            self._own = own
            self._rounds, self._is_open = self._rounds + 1, bound < aimed_at
            yield min(bound, aimed_at)
            if cutoff() - bound >= (aimed_at - bound) / _OUT_OF_REACH:
                return

    def rounded(self) -> Iterator[Found]:
        """Yield the feasible points that local searches find from the relaxation's X, unless the node has been pruned.

        If bound propagation has left a single feasible point, that is yielded instead.
        """
        yield from self._settled.rounded()
        if self._is_open:
            effort = _EFFORT if len(self._node.decisions) or self._rounds > 1 else _ROOTS_EFFORT
            for z in good_points(self._own.lifted, self._X, self._rng, effort):
                yield from self._kind.found(self._own.stated_point(z))

    def children(self) -> list[Node] | None:
        """Return two children that split a variable's range near its relaxed value, or None if that would not help."""
        if not self._is_open:
            return None
        own = self._own
        if (k := _branching_variable(own.lifted, self._X)) is None:
            return None
        variable = int(np.flatnonzero(own.scale)[k])
        value = own.origin[variable] + own.scale[variable] * self._X[-1, k]
        ends = own.simple.lower[variable], own.simple.upper[variable]
        # A continuous variable may have only two values left within this node, which need not be whole numbers. So the
        # split is between neighbouring integers only if the variable is discrete in the root's model.
        return halves(self._node, variable, value, *ends, whole=bool(self._kind.discrete[variable]))


def _branching_variable(model: Model, X: Array) -> int | None:
    """Return the index of the variable to branch on, given the relaxation's X = [Z z; z' 1], or None if none helps.

    It is the one whose products have the largest errors |Z_ij - z_i z_j|, weighted by their coefficients. Discrete
    variables that the relaxation has not decided come first. If all errors are negligible, only a discrete variable is
    chosen.
    """
    z, forms = X[-1], Forms.stacked(model.objective, model.equal, model.above)
    spread, n = X - np.outer(z, z), model.n
    fractions = np.abs(forms.value) / forms.sums(np.abs(forms.value) * (forms.i < n))[forms.row]
    term_errors = np.nan_to_num(fractions) * np.abs(spread[forms.i, forms.j]) * (forms.j < n)
    errors = (np.bincount(forms.i, term_errors, n + 1) + np.bincount(forms.j, term_errors, n + 1))[:n]
    variances = np.maximum(spread.diagonal(), np.abs(z - np.rint(z)) / 2)[:n] * model.discrete
    if variances.max(initial=0.0) > _DECIDED:
        return int(((variances > _DECIDED) * (errors + variances * (errors.mean() + _EXACT))).argmax())
    # Scaling by loose bounds makes coefficients huge. So a constraint's error is also compared with its constant term.
    constants = np.abs(forms(np.zeros(n)))
    relative_errors = forms.sums(np.abs(forms.value * spread[forms.i, forms.j])) * reciprocal(constants)
    if errors.max(initial=0.0) > _EXACT or relative_errors[1:].max(initial=0.0) > _BROKEN:
        return int(errors.argmax())
    return int((variances + model.discrete).argmax()) if model.discrete.any() else None
