"""The projection onto the product cone, as the methods call it."""

import time

import numpy as np

from ..arrays import Array
from .base import Derivative
from .layout import Faces, Group, Layout
from .psd import PSD, Semidefinite, SpectralDerivative
from .tracking import TrackedProjection, decompose, eigh_work
from .triples import Triples


class Projection:
    """Stacks of small blocks are projected exactly. Each large PSD block has a tracker, used while `tracking`."""

    def __init__(self, layout: Layout, faces: Faces) -> None:
        self._faces, self._groups = faces, layout.groups(faces)
        self._stacks = [group for group in self._groups if group.block is None]
        self._trackers = [
            (group.where, TrackedProjection(group.cone.shape[0], faces.get(group.block)))
            for group in self._groups
            if group.block is not None
        ]
        self._stack_work = sum(_work(group, layout) for group in self._stacks)
        self.tracking = True
        self.timings = {"projection": 0.0}  # the loop puts its own ledger here
        self._calls = 0

    @property
    def work(self) -> float:
        """The modelled seconds of all calls so far."""
        return self._calls * self._stack_work + sum(tracker.work for _, tracker in self._trackers)

    def __call__(self, v: Array, out: Array, pace: float = 0.0) -> None:
        """Write the projection of v to `out`, with an error below about `pace`."""
        started = time.perf_counter()
        for group in self._stacks:
            out[group.where] = group.cone._project(group.take(v)).ravel()
        share = pace / max(len(self._trackers), 1) ** 0.5 if self.tracking else 0.0
        for where, tracker in self._trackers:
            tracker(v[where], out[where], share)
        self._calls += 1
        self.timings["projection"] += time.perf_counter() - started

    def derivatives(self, v: Array) -> list[tuple[slice | Array, Derivative]]:
        """The derivative at v, as the diagonal blocks of a matrix."""
        parts = [(group.where, group.cone._derivative(group.take(v))) for group in self._stacks]
        for group in self._groups:
            if group.block is not None:
                assert isinstance(group.cone, PSD)
                values, vectors = decompose(v[group.where], group.cone.order, self._faces.get(group.block))
                parts.append((group.where, SpectralDerivative(group.cone, values[None], vectors[None])))
        return parts


def _work(group: Group, layout: Layout) -> float:
    entries = group.take(np.empty(layout.size))
    if isinstance(group.cone, Semidefinite):
        return 3e-5 + len(entries) * (2e-6 + eigh_work(group.cone.order) * (1.5 if isinstance(group.cone, PSD) else 4))
    return 6e-4 + 3e-7 * entries.size if isinstance(group.cone, Triples) else 1e-5 + 3e-9 * entries.size
