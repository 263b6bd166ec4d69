"""A factorised start, X = V V', for problems whose rows only fix the diagonal, as max-cut's do.

There X has low rank, and a trust-region method on the rows of V needs no eigendecomposition. It is only a start:
the monitor judges its point like any other, and the sweeps take over if it fails.
"""

import math
from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..arrays import Array, norm, rescaled
from ..cones import PSD
from ..linalg import packing
from ..linalg.cg import largest_eigenvalue
from ..linalg.rows import single_entries
from ..prepare.pipeline import Pipeline
from ..program import Point, Program
from .monitor import Monitor, Stop

_SMALLEST_ORDER = 60
_MOST_PRODUCTS = 30_000


def _diagonal_rows(program: Program) -> Array | None:
    """The row that fixes each diagonal entry, if that is all the rows do beyond exposing one block's face."""
    layout, A = program.layout, program.A
    plain = program.Q is None and not program.bounded and not len(program.h) and set(program.faces) <= {0}
    if not plain or not all(isinstance(cone, PSD) for cone in layout.cones) or max(layout.orders) < _SMALLEST_ORDER:
        return None
    rows, columns, values = single_entries(A)
    exposing = program.faces[0].shape[1] if program.faces else 0
    if A.shape[0] - len(rows) > min(exposing, 4) or not np.array_equal(np.sort(columns), layout.unsigned):
        return None
    return rows[np.argsort(columns)] if (program.b[rows] * values > 0).all() else None


def _rowwise(U: Array, V: Array) -> Array:
    return np.einsum("ij,ij->i", U, V)


class _Spheres:
    """Minimise <C, V V'> over V with unit rows. A face N'V = 0 enters through an augmented Lagrangian term."""

    def __init__(self, C: sp.csr_array, N: Array, V: Array) -> None:
        self.C = C.toarray() if C.nnz > 0.15 * C.shape[0] ** 2 else C
        self.N, self.multiplier = N, np.zeros((N.shape[1], V.shape[1]))
        self.size = math.sqrt(largest_eigenvalue(lambda u: C @ (C @ u), len(V), 10)) or 1.0
        self.radius, self.products = math.sqrt(len(V)) / 8, 0
        self._move_to(V)

    def _apply(self, U: Array) -> Array:
        self.products += 1
        return self.C @ U + self.N @ (10 * self.size * (self.N.T @ U)) if self.N.size else self.C @ U

    def _move_to(self, V: Array) -> None:
        self.V = V / np.sqrt(_rowwise(V, V))[:, None]
        self.pull = self._apply(self.V) + self.N @ self.multiplier
        self.y = _rowwise(self.pull, self.V)
        self.gradient = self.pull - self.y[:, None] * self.V

    def _model_step(self) -> tuple[Array, float, bool]:
        """Steihaug's conjugate gradients: the step, the decrease it predicts, and whether it met the radius."""
        V, r = self.V, -self.gradient
        step, direction = np.zeros_like(V), r.copy()
        rr = first = np.vdot(r, r)
        gain, floor = 0.0, first * min(0.01, max(math.sqrt(first / len(V)) / self.size, 1e-4))
        ss, sd, dd = 0.0, 0.0, rr  # |step|², <step, direction> and |direction|², by recurrence
        for _ in range(500):
            image = self._apply(direction)
            image -= self.y[:, None] * direction
            image -= _rowwise(image, V)[:, None] * V
            curvature = np.vdot(direction, image)
            edge = (math.sqrt(sd * sd + dd * max(self.radius**2 - ss, 0.0)) - sd) / dd
            alpha = min(rr / curvature, edge) if curvature > 0 else edge
            step += alpha * direction
            gain += 2 * alpha * rr - alpha**2 * curvature
            if alpha == edge:
                return step, gain, True
            r -= alpha * image
            rr, before = np.vdot(r, r), rr
            if rr <= floor:
                break
            beta = rr / before
            ss, sd, dd = ss + alpha * (2 * sd + alpha * dd), beta * (sd + alpha * dd), rr + beta**2 * dd
            direction *= beta
            direction += r
        return step, gain, False

    def step(self) -> None:
        V, pull = self.V, self.pull
        step, predicted, at_edge = self._model_step()
        self._move_to(V + step)
        noise = 1e-14 * self.size * len(V)
        quality = (np.vdot(V - self.V, pull + self.pull) + noise) / (predicted + noise)
        self.radius *= 0.25 if quality < 0.25 else 2 if quality > 0.7 and at_edge else 1
        if quality < 0.05:
            self._move_to(V)
        excess = 10 * self.size * (self.N.T @ self.V)
        if norm(self.gradient.ravel()) <= 0.3 * norm(excess.ravel()):
            self.multiplier += excess
            self._move_to(self.V)

    @property
    def error(self) -> float:
        return (
            math.hypot(norm(self.gradient.ravel()) / self.size, 10 * norm((self.N.T @ self.V).ravel()))
            / len(self.V) ** 0.5
        )


def start(pipeline: Pipeline, monitor: Monitor, warm: Point | None) -> tuple[Point, float] | None:
    """Offer the monitor a point, and return it with a σ for the sweeps. None if the problem is of another kind."""
    program = pipeline.program
    if (rows := _diagonal_rows(program)) is None:
        return None
    signs = program.A.data[program.A.indptr[rows]]
    length = np.sqrt(program.b[rows] / signs)
    n, blocks = len(rows), []
    for cone, span in program.layout:
        where = np.flatnonzero(program.c[span])
        i, j = packing.entry_at(cone.shape[0], where)
        blocks.append(sp.coo_array((program.c[span][where] / np.where(i == j, 2, packing.ROOT2), (i, j)), cone.shape))
    C = sp.block_diag(blocks, format="csr")
    C = rescaled(sp.csr_array(C + C.T), length, length)
    null = program.faces.get(0, np.zeros((0, 0)))
    N = np.linalg.qr(np.pad(null, ((0, n - len(null)), (0, 0))) * length[:, None])[0]
    rank = math.ceil(math.sqrt(max(program.layout.orders)) * 0.6) + 4
    V = np.random.default_rng(0).standard_normal((n, rank))
    parts = np.cumsum([0, *program.layout.orders])
    if warm is not None:
        for (first, last), X in zip(pairwise(parts), program.layout.unpack(warm.x), strict=True):
            values, vectors = scipy.linalg.eigh(X, subset_by_index=(max(len(X) - rank, 0), len(X) - 1))
            V[first:last] *= 1e-9 * length[first:last, None]
            V[first:last, : len(values)] += vectors * np.sqrt(np.maximum(values, 0.0))
    spheres = _Spheres(C, N, V)

    def point() -> Point:
        # Lowering y a little makes S definite at a small share of the allowed gap.
        y = spheres.y - 0.2 * monitor.target * abs(pipeline.value(spheres.y.sum())) / pipeline.value_unit / n
        W, y_rows, s = spheres.V * length[:, None], np.zeros(len(program.b)), program.c.copy()
        y_rows[rows] = y / length**2 / signs
        s[program.layout.unsigned] -= y / length**2
        x = program.layout.pack([W[first:last] @ W[first:last].T for first, last in pairwise(parts)])
        return Point(x, s, np.zeros(program.size), y_rows, np.zeros(0))

    sigma = norm(length**2) * math.sqrt(n / rank)
    try:
        for goal in (0.1, 1e-3):
            while spheres.error > goal * monitor.settings.tol and spheres.products < _MOST_PRODUCTS:
                monitor.count("low-rank start")
                spheres.step()
            monitor.offer(monitor.sample(pipeline, point(), sigma, cones=True))
    except (Stop, KeyboardInterrupt) as stop:
        if not isinstance(stop, Stop) or not stop.status.conclusive:
            monitor.last = monitor.sample(pipeline, point(), sigma)
        raise
    return point(), sigma
