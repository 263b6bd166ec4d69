"""The projection on the product cone, as the iterative methods call it, and its modelled cost."""

import time
from collections.abc import Sequence

import numpy as np

from ..cones.psd import Semidefinite
from ..cones.psd.tracking import TrackedProjection, decomposition_cost, tracking_cost
from ..support.arrays import Array
from .algebra import Algebra
from .layout import Group


def projection_cost(groups: Sequence[Group]) -> float:
    """Return the modelled seconds of one exact projection on the cones of these stacks of blocks."""
    return sum(decomposition_cost(g.matrices) if g.large else g.cone.projection_cost(g.count) for g in groups)


def typical_tracking_cost(cone: Semidefinite) -> float:
    """Return the modelled seconds of an average projection of one large PSD block, if ADMM reuses eigenvectors.

    It assumes a full eigendecomposition in one iteration out of ten, and in every iteration a first-order update that
    uses a quarter of the eigenvectors.
    """
    return decomposition_cost(cone) / 10 + tracking_cost(cone, cone.order / 4)


def typical_projection_cost(groups: Sequence[Group]) -> float:
    """Return the modelled seconds of the average projection in a run of ADMM sweeps, where large blocks reuse
    eigenvectors.
    """
    seconds = 0.0
    for group in groups:
        if isinstance(cone := group.cone, Algebra):
            seconds += cone.rotation_cost + typical_projection_cost(cone.groups())
        else:
            seconds += typical_tracking_cost(group.matrices) if group.large else cone.projection_cost(group.count)
    return seconds


def _null(group: Group) -> Array | None:
    """Return the matrix N of a single block that is confined to the face X N = 0, or None if it has no face."""
    return None if group.null is None else group.null[0]


class Projection:
    """The projection of a packed vector on the cones of some groups.

    Stacks of small blocks are projected exactly. Each large PSD block has a `TrackedProjection`, which reuses
    eigenvectors from call to call, and may be inexact while `tracking` is true.
    """

    def __init__(self, groups: Sequence[Group]) -> None:
        """Prepare the projection on the cones of `groups`, each of which is a stack of blocks of one kind.

        Small blocks are projected a stack at a time. A large PSD block reuses eigenvectors from call to call, and a
        symmetry-reduced block is projected in its block-diagonal form.
        """
        self._stacks = [group for group in groups if not group.large and not isinstance(group.cone, Algebra)]
        self._trackers = [(g, TrackedProjection(g.matrices, _null(g))) for g in groups if g.large]
        self._algebras = [
            (g.where, g.cone, Projection(g.cone.groups(g.null))) for g in groups if isinstance(g.cone, Algebra)
        ]
        self._fixed_work = projection_cost(self._stacks) + sum(cone.rotation_cost for _, cone, _ in self._algebras)
        self.tracking = True
        self.timings = {"projection": 0.0}  # wall-clock seconds; a caller may put its own dictionary here
        self._calls = 0

    @property
    def work(self) -> float:
        """Return the modelled seconds of all the projections on the cones that this object has made."""
        varying = sum(tracker.work for _, tracker in self._trackers) + sum(inner.work for *_, inner in self._algebras)
        return self._calls * self._fixed_work + varying

    def __call__(self, v: Array, out: Array, step_norm: float = 0.0) -> None:
        """Write the projection of the packed vector v on the product of the cones to `out`.

        Large PSD blocks may be projected inexactly, with an estimated error under `step_norm`, the length of the
        calling iteration's step. With 0 the projection is exact.
        """
        started = time.perf_counter()
        for group in self._stacks:
            out[group.where] = group.project(v)
        inexact_parts = len(self._trackers) + len(self._algebras)
        share = step_norm / max(inexact_parts, 1) ** 0.5 if self.tracking else 0.0
        for group, tracker in self._trackers:
            tracker(v[group.where], out[group.where], share)
        for where, cone, inner in self._algebras:  # block-diagonalise a symmetry-reduced block, project, and go back
            inner(cone.to_blocks(v[where]), in_blocks := np.empty(cone.blocks.size), share)
            out[where] = cone.to_classes(in_blocks)
        self._calls += 1
        self.timings["projection"] += time.perf_counter() - started
