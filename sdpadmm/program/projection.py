"""The projection onto the product cone, as the methods call it."""

import time
from collections.abc import Sequence

from ..cones.base import Derivative
from ..cones.psd.derivative import SpectralDerivative
from ..cones.psd.tracking import TrackedProjection, decompose, decomposition_cost
from ..support.arrays import Array
from .layout import Group


def projection_cost(groups: Sequence[Group]) -> float:
    """The modelled seconds of one exact projection."""
    return sum(decomposition_cost(g.matrices) if g.large else g.cone.projection_cost(g.count) for g in groups)


def _null(group: Group) -> Array | None:
    return None if group.null is None else group.null[0]


class Projection:
    """Stacks of small blocks are projected exactly. Each large PSD block has a tracker, used while `tracking`."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self._stacks = [group for group in groups if not group.large]
        self._trackers = [(g, TrackedProjection(g.matrices, _null(g))) for g in groups if g.large]
        self._stack_work = projection_cost(self._stacks)
        self.tracking = True
        self.timings = {"projection": 0.0}  # a phase puts its own ledger here
        self._calls = 0

    @property
    def work(self) -> float:
        """The modelled seconds of all calls so far."""
        return self._calls * self._stack_work + sum(tracker.work for _, tracker in self._trackers)

    def __call__(self, v: Array, out: Array, step_norm: float = 0.0) -> None:
        """Write the projection of v to `out`, with an error below about `step_norm`."""
        started = time.perf_counter()
        for group in self._stacks:
            out[group.where] = group.project(v)
        share = step_norm / max(len(self._trackers), 1) ** 0.5 if self.tracking else 0.0
        for group, tracker in self._trackers:
            tracker(v[group.where], out[group.where], share)
        self._calls += 1
        self.timings["projection"] += time.perf_counter() - started

    def derivatives(self, v: Array) -> list[tuple[slice | Array, Derivative]]:
        """The derivative at v, as the diagonal blocks of a matrix."""
        parts = [(group.where, group.derivative(v)) for group in self._stacks]
        for group, _ in self._trackers:
            values, vectors = decompose(v[group.where], group.matrices, _null(group))
            parts.append((group.where, SpectralDerivative(group.cone, values[None], vectors[None])))
        return parts
