"""A primal-dual interior-point finish for linear problems with few rows.

It takes Mehrotra's predictor-corrector steps in the direction of Helmberg, Rendl, Vanderbei and Wolkowicz. It starts
afresh, since an ADMM iterate lies on the boundary, far from the central path.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .. import memory
from ..arrays import Array, norm
from ..cones import PSD, Free, NonNegative, SecondOrder
from ..cones.barriers import Barrier, barrier
from ..linalg import schur
from ..linalg.fill import product_work
from ..prepare.pipeline import Pipeline
from ..prepare.standard_form import StandardForm, bound_rows
from ..program import Point, Program
from .monitor import Monitor, Sample

_CONES = PSD, SecondOrder, NonNegative, Free
_MOST_ROWS = 8000
_MOST_STEPS = 150


def cost(program: Program) -> float:
    """The modelled seconds of a run, or inf where the method does not apply."""
    if program.Q is not None or not all(isinstance(cone, _CONES) for cone in program.layout.cones):
        return math.inf
    m = len(program.b) + len(program.h) + len(bound_rows(program)[1])
    if not 0 < m <= _MOST_ROWS or (m > 2000 and 40 * m * m > memory.available()):
        return math.inf
    standard = StandardForm(program).program
    step, columns = 2e-3 + 1e-11 * m**3 + 1e-8 * m**2, standard.A.tocsc()
    for cone, span in standard.layout:
        if isinstance(cone, PSD) and cone.order > 1:
            counts = np.sort(np.unique(columns[:, span].indices, return_counts=True)[1])
            step += schur.plan(cone.order, counts)[1] + 5e-10 * cone.order**3 + 3e-7 * cone.order**2
    return 25 * (step + min(5e-9 * product_work(np.diff(columns.indptr)), 1e-10 * m * m * standard.size))


def _factor(M: Array) -> Callable[[Array], Array]:
    """A solver for M. Dependent rows and the last steps make it singular, so it gets the least ridge that works."""
    diagonal = M.diagonal().copy()
    for ridge in (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-9, 1e-6):
        M.flat[:: len(M) + 1] = diagonal * (1 + ridge) + (diagonal == 0)
        factor, failed = lapack.dpotrf(M.T, lower=True, clean=False)
        if not failed:
            return lambda r: scipy.linalg.cho_solve((factor, True), r, check_finite=False)
    raise np.linalg.LinAlgError("the system is not positive definite")


def _opposite_columns(program: Program) -> Array:
    """Pairs of non-negative entries that only ever appear as a difference, in an array of two rows."""
    scalars = [np.arange(span.start, span.stop) for cone, span in program.layout if isinstance(cone, NonNegative)]
    entries = np.concatenate(scalars)
    key = (program.A.T @ np.random.default_rng(0).standard_normal(len(program.b)) + program.c)[entries]
    order = np.argsort(np.abs(key))
    first, second = key[order[:-1]], key[order[1:]]
    opposite = np.abs(first + second) < 1e-14 * np.abs(first)
    opposite[1:] &= ~opposite[:-1]
    return entries[np.stack([order[:-1][opposite], order[1:][opposite]])]


class _Path:
    """The iterate (x, y, s) of a program in standard form."""

    def __init__(self, program: Program) -> None:
        self.program, self.At = program, program.A.T.tocsr()
        self.parts: list[tuple[slice | Array, Barrier]] = []
        for group in program.layout.groups():
            self.parts.append((group.where, barrier(group.cone, self.At[group.where].T.tocsr())))
        self._pairs = _opposite_columns(program)
        identity = self._gather(lambda part, _: part.identity)
        self.degree = identity.sum()
        self._move_to(100 * identity, np.zeros(len(program.b)), 100 * identity)

    def _gather(self, value: Callable[[Barrier, slice | Array], Array]) -> Array:
        out = np.empty(self.program.size)
        for where, part in self.parts:
            out[where] = value(part, where)
        return out

    def _move_to(self, x: Array, y: Array, s: Array) -> None:
        for where, part in self.parts:
            part.move_to(x[where], s[where])
        self.x, self.y, self.s = x, y, s

    def _product(self, left: Array | None, ds: Array) -> Array:
        return self._gather(lambda part, where: part.product(None if left is None else left[where], ds[where]))

    def _lengths(self, dx: Array, ds: Array, share: float) -> tuple[float, float]:
        primal, dual = (max(part.reach(d[where], d is dx) for where, part in self.parts) for d in (dx, ds))
        return share / max(primal, share), share / max(dual, share)

    def _reined(self, x: Array, s: Array) -> tuple[Array, Array]:
        """The two halves of a free entry grow together without limit, and ruin M. Take their common part out."""
        halves = x[self._pairs]
        excess = halves.min(axis=0) - np.abs(halves[0] - halves[1]) - x.dot(s) / self.degree - 1
        pairs = self._pairs[:, excess > 0]
        before = x[pairs]
        x[pairs] -= excess[excess > 0]
        s[pairs] *= before / x[pairs]
        return x, s

    def step(self) -> None:
        A, x, s = self.program.A, self.x, self.s
        M = np.zeros((len(self.y),) * 2)
        for _, part in self.parts:
            part.add_schur(M)
        solve = _factor(M)
        primal, dual = self.program.b - A @ x, self.program.c - s - self.At @ self.y
        common = -x - self._product(None, dual)

        def direction(dx: Array, refinements: int) -> tuple[Array, Array, Array]:
            """Complete dx so that A dx meets the primal residual. Refining on the operator undoes M's rounding."""
            dy, error = np.zeros(len(primal)), primal - A @ dx
            for attempt in range(1 + refinements):
                change = solve(error)
                better = dx + self._product(None, self.At @ change)
                left = primal - A @ better
                if attempt and norm(left) >= norm(error):
                    break
                dx, dy, error = better, dy + change, left
                if norm(error) <= max(1e-3 * norm(primal), 1e-13):
                    break
            return dx, dy, dual - self.At @ dy

        dx, _, ds = direction(common, 0)
        a, b = self._lengths(dx, ds, 1.0)
        mu = x.dot(s) / self.degree
        centring = min(1.0, max((x + a * dx).dot(s + b * ds) / x.dot(s), 0.0) ** max(1.0, 3 * min(a, b) ** 2))
        target = centring * mu * self._gather(lambda part, _: part.inverse) - self._product(dx, ds)
        dx, dy, ds = direction(common + target, 4)
        a, b = self._lengths(dx, ds, 0.9 + 0.08 * min(a, b))
        for shrink in (1.0, 0.8, 0.5, 0.1):
            try:
                new_x, new_s = self._reined(x + shrink * a * dx, s + shrink * b * ds)
                return self._move_to(new_x, self.y + shrink * b * dy, new_s)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("no step stays in the cone")


def run(pipeline: Pipeline, monitor: Monitor) -> Sample | None:
    """Follow the central path until the monitor stops the run or progress ends. Returns the best sample."""
    form = StandardForm(pipeline.program)
    path, best, idle, record = _Path(form.program), None, 0, math.inf
    sigma = monitor.last.sigma if monitor.last else 1.0
    for _ in range(_MOST_STEPS):
        monitor.count("interior point")
        try:
            path.step()
        except np.linalg.LinAlgError:
            break
        point = form.undo(Point(path.x, path.s, np.zeros(0), path.y, np.zeros(0)))
        sample = monitor.offer(monitor.sample(pipeline, point, sigma))
        if best is None or sample.residuals.worst < best.residuals.worst:
            best = sample
        error = min(sample.residuals.worst, monitor.ray_error)
        record, idle = (error, 0) if error < 0.9 * record else (record, idle + 1)
        if idle > 20 or not math.isfinite(sample.residuals.worst):
            break
    return best
