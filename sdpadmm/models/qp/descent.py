"""Local descent in a model's continuous variables."""

import numpy as np

from ...support import costs, deadline
from ...support.arrays import Array, reciprocal
from .forms import Forms
from .model import Model

_FAR = 1e8  # a variable with no bound is kept within this times the size of the start
_CLOSED = 1e-15  # the Gauss-Newton steps end at this violation, which no step can make smaller


def _box(model: Model, starts: Array) -> tuple[Array, Array]:
    """Return the model's lower and upper bounds, with each infinite one replaced by ±`_FAR` max(1, max |starts|).

    That keeps a descent from the points `starts` finite.
    """
    reach = _FAR * max(float(np.abs(starts).max()), 1.0)
    return np.where(np.isinf(model.lower), -reach, model.lower), np.where(np.isinf(model.upper), reach, model.upper)


def by_coordinates(model: Model, starts: Array, rng: np.random.Generator) -> Array:
    """Run coordinate descent from each row of `starts`, and return the three best end points, the best first.

    The model's only constraints must be bounds. Each step minimises the objective exactly in one variable.
    """
    H, slope = model.objective.curvature(), model.objective.gradient(np.zeros(model.n), np.ones(1))
    points, (low, high) = starts.copy(), _box(model, starts)
    for _ in deadline.steps(0, 30):
        before = points.copy()
        for k in rng.permutation(model.n).tolist():
            pull = points @ H[k] + slope[k] - H[k, k] * points[:, k]  # x_k = t costs ½ H_kk t² + pull t
            if H[k, k] > 0 and not model.two_valued[k]:
                points[:, k] = np.clip(-pull / H[k, k], model.lower[k], model.upper[k])
            elif H[k, k] or pull.any():
                points[:, k] = np.where(H[k, k] * (low[k] + high[k]) / 2 + pull < 0, high[k], low[k])
        if np.abs(points - before).max() <= 1e-9:
            break
    return points[np.vecdot(points @ H / 2 + slope, points).argsort(kind="stable")[:3]]


class Descent:
    """A search for a local minimum in a model's continuous variables, with the two-valued ones held fixed.

    It is an augmented Lagrangian method, followed by Gauss-Newton steps onto the constraints. The objective and each
    row are scaled so that their coefficients have norm 1. `work` adds up the modelled seconds that it has spent.
    """

    def __init__(self, model: Model) -> None:
        """Prepare a local search on a quadratic program, by scaling its objective and each constraint.

        The coefficients of each, without its constant, get norm 1.
        """
        self._model, rows = model, Forms.stacked(model.objective, model.equal, model.above)
        self._forms = rows.times(reciprocal(np.sqrt(rows.sums(rows.value**2 * (rows.i < rows.n)))))
        self._is_inequality = np.arange(rows.count) > model.equal.count
        self.work = 0.0  # the modelled seconds that the searches have taken

    def _errors(self, x: Array) -> Array:
        """Return the signed violation of each scaled constraint at x. Entry 0 belongs to the objective, and is 0."""
        values = self._forms(x)
        values[0] = 0.0
        return np.where(self._is_inequality, np.minimum(values, 0.0), values)

    def from_point(self, x: Array) -> tuple[Array, float]:
        """Return a local minimum of the quadratic program that is reached from x, and its largest constraint violation.

        That is 0 if the point is feasible. The method is an augmented Lagrangian one, and holds the binary variables
        fixed. If the end is infeasible and some constraint is quadratic, a second try begins with a much larger
        penalty.
        """
        end, error = self._descended(x, 10.0)
        if error and not self._forms.linear[1:].all():  # a small penalty can end where a row's gradient is zero
            return min((end, error), self._descended(x, 1e4), key=lambda outcome: outcome[1])
        return end, error

    def _descended(self, x: Array, penalty: float) -> tuple[Array, float]:
        """Run an augmented Lagrangian method from x and a first `penalty`, and return its end and largest violation.

        L-BFGS-B minimises each augmented Lagrangian within the bounds, with the binary variables fixed. The penalty
        grows tenfold whenever the violation has not fallen tenfold. Gauss-Newton steps onto the constraints follow. The
        violation that is returned is 0 exactly if the point is feasible.
        """
        from scipy.optimize import Bounds, minimize  # slow to import, and needed only here

        model, forms = self._model, self._forms
        low, high = (np.where(model.two_valued, x, side) for side in _box(model, x))
        y, error = np.zeros(forms.count), np.inf

        def multipliers(values: Array) -> Array:
            """Return the augmented Lagrangian's new multipliers y - penalty * values, for the constraints' `values`.

            Those of the inequalities are clipped at 0. Entry 0 belongs to the objective, and is -1.
            """
            w = y - penalty * values
            w[0] = -1.0
            return np.where(self._is_inequality, np.maximum(w, 0.0), w)

        def lagrangian(x: Array) -> tuple[float, Array]:
            """Return the augmented Lagrangian at x, up to a constant, and its gradient."""
            self.work += costs.calls(20) + costs.gathers(6 * len(forms.value))
            w = multipliers(values := forms(x))
            return values[0] + w[1:].dot(w[1:]) / (2 * penalty), -forms.gradient(x, w)

        for _ in deadline.steps(0, 15):
            options = {"maxiter": 200, "ftol": 1e-13, "gtol": 1e-8}
            x = minimize(lagrangian, x, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options).x
            w, before = multipliers(forms(x)), error
            y, error = w, float(np.abs(w - y)[1:].max(initial=0.0)) / penalty
            if error <= 1e-7 or (penalty >= 1e4 and error > 0.7 * before):
                break
            penalty *= 10 if error > before / 10 else 1
        x = self._restored(x, low, high)
        return x, 0.0 if model.holds_at(x) else max(float(np.abs(self._errors(x)).max()), 1e-300)

    def _restored(self, x: Array, low: Array, high: Array) -> Array:
        """Move a nearly feasible x onto the constraints by least-norm Gauss-Newton steps within [low, high].

        The steps solve the equalities, and every inequality that has been violated at any step. A variable at a bound
        stays there, except in every fourth step, in which it may move inwards. The steps stop if a violation exceeds
        1e-2.
        """
        x = np.where(x - low < 1e-9, low, np.where(high - x < 1e-9, high, x))
        rows = ~self._is_inequality
        rows[0] = False
        for attempt in range(12):
            if (worst := np.abs(errors := self._errors(x)).max()) <= _CLOSED or worst > 1e-2:
                break
            rows |= errors < 0
            slopes = self._forms.jacobian(x)[rows].toarray()
            inwards = -(errors[rows] @ slopes)
            released = (attempt % 4 == 3) & np.where(x <= low, inwards > 0, inwards < 0) & (low < high)
            free = ((x > low) & (x < high)) | released
            self.work += costs.calls(60) + 10 * costs.product(len(slopes), len(x), min(slopes.shape))
            x[free] -= np.linalg.lstsq(slopes[:, free], errors[rows], rcond=1e-10)[0]
            x = np.clip(x, low, high)
        return x
