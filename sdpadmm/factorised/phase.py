"""A factorised start, X = V V', for problems whose rows only fix the diagonal, as max-cut's do.

There X has low rank, and a trust-region method on the rows of V needs no eigendecomposition. The monitor judges its
point like any other, and the sweeps take over if it fails.
"""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from ..checks.monitor import Monitor, Sample
from ..cones import PSD
from ..linalg.csr import from_entries, rescaled
from ..linalg.packing import ROOT2
from ..linalg.rows import single_entries
from ..program import Group, Point, Program
from ..program.projection import projection_cost
from ..support import costs, deadline
from ..support.arrays import Array, Sparse, norm
from .spheres import Spheres

_SMALLEST_ORDER = 60
_MOST_PRODUCTS = 30_000


def diagonal_rows(program: Program, exposing: int) -> Array | None:
    """The row that fixes each diagonal entry, if that is all the rows do but for some that expose a face."""
    layout, A = program.layout, program.A
    if layout.orders.max() < _SMALLEST_ORDER or program.Q is not None or program.bounded or len(program.h):
        return None
    if not layout.marks(PSD).all() or any(face.blocks.any() for face in program.faces):
        return None
    rows, columns, values = single_entries(A)
    if A.shape[0] - len(rows) > min(exposing, 4) or not np.array_equal(np.sort(columns), layout.unsigned):
        return None
    return rows[np.argsort(columns)] if (program.b[rows] * values > 0).all() else None


def _cost_matrix(program: Program) -> Sparse:
    """The blocks of the cost on the diagonal of one sparse matrix."""
    where, starts = np.flatnonzero(program.c), program.layout.scale_starts
    block, i, j, _ = program.layout.entries(where)
    halves, i, j = program.c[where] / np.where(i == j, 2, ROOT2), starts[block] + i, starts[block] + j
    return from_entries([i, j], [j, i], halves, (starts[-1], starts[-1]))


class FactorisedPhase:
    name = "factorised"

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._program = monitor, monitor.pipeline.program
        self._spheres: Spheres | None = None

    @cached_property
    def _rows(self) -> Array | None:
        faces = self._program.faces
        return diagonal_rows(self._program, faces[0].null.shape[2] if faces else 0)

    def obstacle(self) -> str | None:
        settings = self._monitor.settings
        if settings.method != "auto" or not settings.accelerate:
            return "it is part of the acceleration of the default method"
        return "the rows do more than fix a large diagonal" if self._rows is None else None

    def cost(self) -> float:
        """Where it applies, the whole run costs less than a few steps of any other phase."""
        return 0.0 if self._spheres is None else math.inf

    def advance(self) -> None:
        monitor = self._monitor
        with monitor.timing("low-rank start"):
            spheres = self._spheres = self._start()
            checking = projection_cost(self._program.groups)  # what judging an unfinished point takes
            for goal in (0.1, 1e-3):
                while spheres.error > goal * monitor.settings.tol and spheres.products < _MOST_PRODUCTS:
                    monitor.count("low-rank start", checking)
                    spheres.step()
                monitor.offer(self._sample(spheres, cones=True))

    def halt(self) -> None:
        if self._spheres is not None:
            self._monitor.last = self._sample(self._spheres, cones=False)

    def _start(self) -> Spheres:
        program, rows = self._program, self._rows
        assert rows is not None
        self._signs = program.A.data[program.A.indptr[rows]]
        self._length = length = np.sqrt(program.b[rows] / self._signs)
        null = program.faces[0].null[0] if program.faces else np.zeros((0, 0))
        N = np.linalg.qr(np.pad(null, ((0, len(rows) - len(null)), (0, 0))) * length[:, None])[0]
        rank = math.ceil(math.sqrt(program.layout.orders.max()) * 0.6) + 4
        V = np.random.default_rng(0).standard_normal((len(rows), rank))
        warm = self._monitor.warm
        if warm is not None and deadline.fits(costs.eigh(program.layout.orders).sum() / 2):
            V *= 1e-9 * length[:, None]
            for kind in program.layout.kinds:
                factors = _leading_factors(kind.cone.unpack(kind.take(warm.point.x)), rank)
                V[self._rows_of(kind), : factors.shape[2]] += factors
        return Spheres(rescaled(_cost_matrix(program), length, length), N, V)

    def _rows_of(self, kind: Group) -> Array:
        """Of V, for each block of a kind."""
        return self._program.layout.scale_starts[kind.blocks, None] + np.arange(kind.cone.shape[0])

    def _sample(self, spheres: Spheres, *, cones: bool) -> Sample:
        program, monitor, length = self._program, self._monitor, self._length
        n, rank = spheres.V.shape
        # Lowering y a little makes S definite at a small share of the allowed gap.
        gap = monitor.target * abs(monitor.pipeline.value(spheres.y.sum())) / monitor.pipeline.value_unit
        diagonal = (spheres.y - 0.2 * gap / n) / length**2
        x, y, s = np.empty(program.size), np.zeros(len(program.b)), program.c.copy()
        y[self._rows] = diagonal / self._signs
        s[program.layout.unsigned] -= diagonal
        for kind in program.layout.kinds:
            W = (spheres.V * length[:, None])[self._rows_of(kind)]
            x[kind.where] = kind.cone.pack(W @ W.mT).ravel()
        sigma = norm(length**2) * math.sqrt(n / rank)
        return monitor.sample(Point(x, s, np.zeros(program.size), y, np.zeros(0)), sigma, cones=cones)


def _leading_factors(X: Array, rank: int) -> Array:
    """For a stack of matrices, the factors of their best approximations of at most this rank."""
    n = X.shape[1]
    if len(X) == 1 and n > rank:
        values, vectors = (part[None] for part in scipy.linalg.eigh(X[0], subset_by_index=(n - rank, n - 1)))
    else:
        values, vectors = (part[..., -rank:] for part in np.linalg.eigh(X))
    return vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
