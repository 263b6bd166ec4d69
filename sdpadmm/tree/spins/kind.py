"""The `Kind` for models in spins, which turns a node's decisions into its relaxation."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...linalg import csr
from ...support.arrays import Array
from ..kind import Found, Node, Relaxation
from ..settled import Settled
from .frame import Decision, Frame, decisions_in
from .model import SpinModel
from .relaxation import SpinRelaxation

_ENUMERATED = 13  # the order up to which trying all points is quicker than a round of sweeps


class Spins:
    """The `Kind` that minimises s'Cs + constant for a `SpinModel`."""

    def __init__(self, model: SpinModel) -> None:
        """Store a problem min s'Cs + constant, over entries that are ±1 or in [-1, 1], for branch and bound."""
        self._model, self.values = model, model.values

    def __str__(self) -> str:
        """Return the counts of ±1 variables, continuous variables and constraints, for the progress display."""
        model = self._model
        rows = len(model.equalities) + model.inequalities.shape[0]
        counts = {"spins": (~model.continuous).sum(), "intervals": model.continuous.sum(), "rows": rows}
        return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)

    def data(self) -> list[Array]:
        """Return the objective, the mask of continuous variables and the constraints, for hashing the model."""
        model, rows = self._model, self._model.limits
        return [model.C, np.array(model.constant), model.continuous, rows.indptr, rows.indices, rows.data]

    def guess(self) -> Iterator[Found]:
        """Yield first incumbents: feasible points that a local search finds from (1, 1, ..., 1) and (1, -1, ..., -1).

        With constraints, the search starts only from the better of the two that is feasible, and nothing is yielded if
        neither is.
        """
        model = self._model
        points = np.ones((2, len(model.C)))
        points[1, 1:] = -1.0
        for found in model.best_of(points if model.constraints else model.descended(points)):
            yield found
            if model.constraints:  # with many rows, a short search from an infeasible start may never succeed
                yield from model.best_of(model.constraints.repaired(found.point[None], False, np.random.default_rng(0)))

    def relaxation(self, node: Node, rng: np.random.Generator) -> Relaxation:
        """Return a node's semidefinite relaxation, after fixing the ±1 variables that the linear constraints force.

        Those fixings are appended to `node.decisions`. If a constraint cannot hold, or if only a few ±1 variables are
        left and all points can be tried, the result needs no solve and only holds the best feasible point, if any.
        """
        model, frame = self._model, Frame.of(self._model.continuous)
        for decision in decisions_in(node.decisions):
            frame = frame.after(decision)
        while (implied := self._implied(frame)) != []:
            if implied is None:
                return Settled()
            node.decisions = np.vstack([node.decisions, implied])
            for decision in implied:
                frame = frame.after(decision)
        if frame.order <= _ENUMERATED and not frame.continuous.any():
            return Settled(model.best_of(frame.spins(_corners(frame.order))), self.values.rounding / 4)
        return SpinRelaxation(model, node, frame, csr.product(model.inequalities, frame.matrix()), rng)

    def _implied(self, frame: Frame) -> list[Decision] | None:
        """Return a fixing (0, j, sign) for each ±1 variable t_j to which some linear constraint allows only one sign.

        `frame` maps the node's variables t to the model's. The result is None if a constraint cannot hold at all. The
        fixings come in descending order of j, so that removing one variable does not renumber the rest.
        """
        if not self._model.limits.nnz:
            return []
        rows = csr.product(self._model.limits, frame.matrix())
        room = csr.row_sums(rows, np.where(rows.indices == 0, rows.data, np.abs(rows.data)))
        if (room < 0).any():
            return None
        forced = (2 * np.abs(rows.data) > room[csr.row_of_entry(rows)]) & (rows.indices > 0)
        forced &= ~frame.continuous[rows.indices]
        signs = dict(zip(rows.indices[forced].tolist(), np.sign(rows.data[forced]).tolist(), strict=True))
        return [(0, j, int(signs[j])) for j in sorted(signs, reverse=True)]


@lru_cache(_ENUMERATED)
def _corners(n: int) -> Array:
    """Return all 2ⁿ⁻¹ vectors of n entries ±1 that begin with 1, as the rows of an array."""
    return 1.0 - 2 * (2 * np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1)
