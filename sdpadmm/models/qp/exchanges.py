"""Tabu search over exchanges that keep a binary model's equalities: one variable for one, or two for two.

Those are the swaps under a cardinality constraint, and in an assignment. Single flips would have to pass through many
infeasible points.
"""

import numpy as np

from ...support import costs, deadline
from ...support.arrays import Array
from .model import Model

_MOST_TRIALS = 50_000  # two-for-two exchanges that one step examines; if there are more, it takes a random sample
_STEPS = 3  # the length of a search, in steps for each variable


class Exchanges:
    """A tabu search among the feasible points of a binary model, whose constraints must all be linear.

    A move is four indices: two variables that become 1, and two that become 0. The index n stands for no variable.
    """

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        """Prepare a tabu search that swaps 0s and 1s of a binary quadratic program, and keeps its linear constraints.

        It stores the objective's Hessian and linear part, and a hash of each variable's column of the equalities.
        """
        n, self._rng = model.n, rng
        self._H = np.pad(model.objective.curvature(), (0, 1))
        self._slopes = np.append(model.objective.gradient(np.zeros(n), np.ones(1)), [0.0])
        self._above = model.above.matrix().tocsc()
        # A variable's key is a random combination of its column of the equalities. So sets of columns with equal sums
        # have equal sums of keys. Rounding in the keys can only hide some moves.
        self._keys = (rng.integers(2**40, size=model.equal.count) @ model.equal.matrix())[:n]

    def run(self, x: Array, effort: float) -> Array:
        """Return the best point that a tabu search meets from the feasible binary x, in about `effort` seconds.

        The time is estimated from operation counts. Each step makes the best exchange of one or two 1s for as many 0s
        that keeps the constraints. Setting only variables to 1 that have recently become 0 is tabu, unless it gives a
        new best value.
        """
        n, x, best, value, least = len(x), np.append(x, [0.0]), x, 0.0, 0.0
        barred, signs = np.zeros(n + 1, int), np.array([1.0, 1.0, -1.0, -1.0])
        for step in deadline.steps(1, _STEPS * n):
            moves, trials = self._moves(x[:n])
            effort -= costs.calls(40) + costs.gathers(10 * trials + 20 * len(moves))
            curvature = signs @ self._H[moves[:, :, None], moves[:, None]] @ signs / 2
            changes = (self._H @ x + self._slopes)[moves] @ signs + curvature
            allowed = (barred[moves[:, :2]].min(axis=1) < step) | (value + changes < least)
            if (k := self._first_feasible(x, moves, np.flatnonzero(allowed)[changes[allowed].argsort()])) is None:
                break
            x[moves[k]], value = (1.0, 1.0, 0.0, 0.0), value + changes[k]
            barred[moves[k, 2:]] = step + self._rng.integers(1 + int(x.sum()) // 2, 2 + int(x.sum()))
            x[n], barred[n] = 0.0, np.iinfo(int).max
            if value < least:
                best, least = x[:n].copy(), value
            if effort < 0:
                break
        return best

    def _moves(self, x: Array) -> tuple[Array, int]:
        """Return the exchanges of 1s and 0s in the binary x that keep the linear equalities, and a measure of the work.

        An exchange is a row of four indices: two variables that become 1, and two that become 0, with len(x) for no
        variable. They are the one-for-one exchanges if there are any, and otherwise two-for-two exchanges, which are
        sampled if there are many. The work is in proportion to the candidates examined.
        """
        on, off, keys, n = np.flatnonzero(x), np.flatnonzero(x == 0), self._keys, len(x)
        off = off[keys[off].argsort(kind="stable")]
        i, j = np.nonzero(keys[on, None] == keys[off])
        if i.size or not off.size:
            return np.column_stack([off[j], 0 * j + n, on[i], 0 * i + n]), on.size * off.size // 10
        pairs = on[np.column_stack(np.triu_indices(len(on), 1))]
        pairs = self._rng.permutation(pairs)[: _MOST_TRIALS // len(off) + 1]
        wanted = keys[pairs].sum(axis=1)[:, None] - keys[off]
        partner = np.minimum(keys[off].searchsorted(wanted), len(off) - 1)
        pair, first = np.nonzero((keys[off][partner] == wanted) & (partner > np.arange(len(off))))
        return np.column_stack([off[first], off[partner[pair, first]], pairs[pair]]), wanted.size

    def _first_feasible(self, x: Array, moves: Array, order: Array) -> int | None:
        """Return the index of the first of the `moves`, in `order`, after which x meets the inequalities, or None.

        A move lists two entries of the binary x that become 1, and two that become 0. x has a spare last entry, for an
        unused slot. At most as many moves are tried as x has entries.
        """
        for k in order[: len(x)].tolist():
            trial = x.copy()
            trial[moves[k]] = 1.0, 1.0, 0.0, 0.0
            trial[-1] = 1.0
            if (self._above @ trial >= -1e-13).all():
                return k
        return None
