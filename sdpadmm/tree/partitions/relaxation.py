"""One node: rounds of sweeps and separation on its groups, and the choice of a pair to branch on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ..kind import Found, Node
from ..rounds import Rounds
from .cuts import Cuts
from .groups import APART, TOGETHER, Groups, summed
from .model import PartitionModel

_FIRST_SIGMA = 1.0  # the penalty σ of a cold start, relative to the size of the cost
_RESCALED = 16.0  # a node starts cold if its costs are smaller than its parent's by more than this factor
_FOR_MERGING = 0.02  # where no pair is in more doubt than this, one that is together is taken, so that the node shrinks


@dataclass(frozen=True)
class _Start:
    """A parent's iterate (Y, S) and cuts, on its `groups`, as a start for its children.

    `unit` is that of the parent's cost, and `sigma` is relative to that cost's size. A child should take the `expected`
    number of rounds.
    """

    Y: Array
    S: Array
    cuts: Cuts
    groups: Groups
    unit: float = 0.0
    sigma: float = _FIRST_SIGMA
    expected: float | None = None

    def on(self, groups: Groups) -> tuple[Array, Array, Cuts]:
        """Return Y, S and the cuts for a child's groups. Where those have merged, Y is averaged and S is added up."""
        if len(groups.apart) == len(self.Y):
            return self.Y, self.S, self.cuts
        owner, old, new = np.zeros(len(self.Y), int), self.groups.sizes, groups.sizes
        owner[self.groups.owner] = groups.owner
        Y = summed(self.Y * np.outer(old, old), owner) / np.outer(new, new)
        return Y, summed(self.S, owner), self.cuts.merged(owner)


@dataclass(frozen=True)
class Multipliers:
    """What a proof needs of a node's bound: its cuts, and the matrix M whose eigenvalues give the rest."""

    cuts: Cuts
    M: Array

    @property
    def nbytes(self) -> int:
        """About how many bytes these take."""
        return self.cuts.nbytes + self.M.nbytes


class PartitionRelaxation(Rounds):
    """The `Relaxation` of one node of a partition, whose decisions have left these `groups`."""

    _cuts: Cuts

    def __init__(self, model: PartitionModel, node: Node, groups: Groups, rng: np.random.Generator) -> None:
        """Set up the sweeps, from the parent's iterate and cuts if the node has them."""
        self._model, self._node, self._groups, self._rng, n = model, node, groups, rng, len(groups.apart)
        self._sweeps, constant = model.sweeps(groups, node.ceiling)
        if (start := node.start) is None or start.unit > _RESCALED * self._sweeps.unit:
            start = _Start(model.centre(n), np.zeros((n, n)), Cuts.none(n), groups)
        Y, S, self._cuts = start.on(groups)
        self._sweeps.start_from(Y, S, start.sigma)
        constant -= model.values.rounding / 4
        super().__init__(self._sweeps, constant, model.patience(start.expected), rounding_ratio=4)

    def multipliers(self) -> Multipliers:
        """Return the multipliers of the bound that was just yielded."""
        return Multipliers(self._cuts, self._sweeps.matrix())

    def _sweep(self, count: int) -> None:
        """Run `count` sweeps with the present cuts, and then drop those with a zero multiplier."""
        A, b = self._cuts.rows(self._model.k, self._model.largest)
        self._cuts = self._cuts.active(self._sweeps.run_with(A, b, self._cuts.y, count))

    def _separate(self) -> None:
        """Add cuts that the iterate violates, for the next round."""
        self._cuts = self._cuts.with_violated(self._sweeps.Y, self._model.k, self._model.largest, self._rng)

    def _points(self) -> Iterator[Found]:
        """Yield the labels that a local search finds from the iterate. They need not keep to the node's decisions."""
        owner = self._groups.owner
        yield self._model.rounded(self._sweeps.Y[np.ix_(owner, owner)], self._patience.is_root, self._rng)

    def children(self) -> list[Node]:
        """Return the children that put one pair of groups together and apart, with the likelier one first.

        P_ij = Y_ij / √(Y_ii Y_jj) is 0 or 1 in a partition. The pair has its P_ij furthest from both, weighted by the
        number of items that follow each of its groups. A node whose pairs are all apart never gets a relaxation.
        """
        sweeps, groups = self._sweeps, self._groups
        roots = np.sqrt((Y := sweeps.Y).diagonal())
        P = np.nan_to_num(Y / np.outer(roots, roots)).clip(0.0, 1.0)
        following = np.square(P) @ groups.sizes
        scores = (np.minimum(P, 1 - P) + _FOR_MERGING * P) * np.outer(following, following)
        i, j = divmod(int(np.where(np.triu(~groups.apart, 1), scores, -1.0).argmax()), len(Y))
        learnt = sweeps.unit, sweeps.sigma / sweeps.size, self._patience.expected
        start = _Start(Y, sweeps.S, self._cuts, groups, *learnt)
        branches = [(i, j, TOGETHER), (i, j, APART)]
        size = 2 * Y.nbytes + self._cuts.nbytes
        return self._node.children(branches if P[i, j] > 0.5 else branches[::-1], start, size)
