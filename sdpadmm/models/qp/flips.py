"""Tabu search on a model whose variables are all 0 or 1."""

import numpy as np

from ...support import costs, deadline
from ...support.arrays import Array, reciprocal
from ..spins import lowest_bits
from .exchanges import Exchanges
from .forms import Forms
from .model import Model


def flipped(model: Model, starts: Array, rng: np.random.Generator, effort: float) -> Array:
    """Return good points of a binary quadratic program, one in each row, by tabu searches from the rows of `starts`.

    Each start gives the best feasible point of its search, or else the last point. A model with no constraints gives
    only the best point of all. `effort` is the budget in seconds, as estimated from operation counts.
    """
    if not model.constrained:
        Q = model.objective.curvature() / 2 + np.diag(model.objective.gradient(np.zeros(model.n), np.ones(1)))
        return lowest_bits(Q, np.column_stack([starts - 0.5, np.ones(len(starts))]), rng)[None] * 1.0
    walk = Walk(model)
    steps = int(np.clip(effort / walk.step_cost / len(starts), 50, 20 * model.n + 30))
    points = [walk.run(starts[k].copy(), steps, rng) for k in deadline.steps(0, len(starts))]
    if model.equal.count and model.equal.linear.all() and model.above.linear.all():
        exchanges = Exchanges(model, rng)
        points = [exchanges.run(x, effort / len(points)) if model.holds_at(x) else x for x in points]
    return np.array(points)


class Walk:
    """A tabu search that flips one binary variable at a time, and may pass through infeasible points.

    It minimises the objective plus a penalty times the violation of each row. A row's penalty rises while the row is
    violated. Otherwise it falls, and fastest while all rows hold. `step_cost` is the modelled seconds of one step.
    """

    def __init__(self, model: Model) -> None:
        """Prepare a tabu search that flips one variable of a binary quadratic program at a time.

        It scales the objective and the constraints, which are the rows below, and indexes their terms so that the
        effect of every flip can be updated cheaply.
        """
        self._equalities, rows = model.equal.count, Forms.stacked(model.objective, model.equal, model.above)
        varying = rows.i < rows.n
        mean_squares = rows.sums(rows.value**2 * varying) * reciprocal(rows.sums(1.0 * varying))
        self._forms = forms = rows.times(reciprocal(np.sqrt(mean_squares)))
        self._rounding = 1e-13 * forms.sums(np.abs(forms.value)) + forms.tolerance
        # With x² = x, each row is affine in any one variable. The slope of a pair (row, variable) is a sum of terms,
        # each of which is a coefficient times a partner: another variable, or the constant 1.
        partner = np.where(forms.i == forms.j, forms.n, forms.j)[varying]
        row, variable, value = forms.row[varying], forms.i[varying], forms.value[varying]
        both = partner < forms.n
        row, self._value = np.append(row, row[both]), np.append(value, value[both])
        variable, self._partner = np.append(variable, partner[both]), np.append(partner, variable[both])
        pairs, self._pair = np.unique(row.astype(np.int64) * forms.n + variable, return_inverse=True)
        self._row, self._variable = np.divmod(pairs, forms.n)
        self._by_partner = self._partner.argsort(kind="stable")
        self._ends = self._partner[self._by_partner].searchsorted(np.arange(forms.n + 1))
        self.step_cost = costs.calls(15) + costs.gathers(6 * len(pairs))

    def _losses(self, values: Array, rows: Array) -> Array:
        """Return the violation of the constraints with the indices `rows`, given the `values` of their functions.

        An equality asks for 0, and an inequality for at least 0. A violation within the constraint's rounding error
        counts as 0. Index 0 stands for the objective, and gives its value.
        """
        broken = np.where(rows <= self._equalities, np.abs(values), -values)
        return np.where(rows == 0, values, broken * (broken > self._rounding[rows]))

    def run(self, x: Array, steps: int, rng: np.random.Generator) -> Array:
        """Run a tabu search on the binary x in place, and return the best feasible point met, or else the last.

        Each of the `steps` flips the variable that is best for the objective plus penalties on the violated
        constraints, among those not flipped recently.
        """
        n, row, variable, rows = len(x), self._row, self._variable, np.arange(self._forms.count)
        slopes = np.bincount(self._pair, self._value * np.append(x, [1.0])[self._partner], len(row)).astype(float)
        values, barred = self._forms(x), np.zeros(n, int)
        prices = np.full(len(rows), 2.0 + np.abs(slopes[row == 0]).max(initial=0.0) / 2)
        best, least = x, np.inf
        for step in deadline.steps(1, steps + 1):
            losses = self._losses(values, rows)
            if feasible := not losses[1:].any():
                best, least = (x.copy(), values[0]) if values[0] < least else (best, least)
            prices = np.clip(prices * np.where(losses > 0, 1.1, 0.8 if feasible else 0.995), 1e-3, 1e9)
            prices[0] = 1.0
            moves = (1 - 2 * x)[variable] * slopes
            changes = np.bincount(variable, prices[row] * (self._losses(values[row] + moves, row) - losses[row]), n)
            k = int(np.where(barred < step, changes + 1e-9 * rng.random(n), np.inf).argmin())
            values[row[variable == k]] += moves[variable == k]
            terms = self._by_partner[self._ends[k] : self._ends[k + 1]]
            slopes[self._pair[terms]] += (1 - 2 * x[k]) * self._value[terms]
            x[k], barred[k] = 1 - x[k], step + min(n // 3, 2 + n // 30) + rng.integers(min(n // 3, 5) + 1)
        return best
