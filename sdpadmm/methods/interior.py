"""A primal-dual interior-point finish for linear problems with few rows.

It takes Mehrotra's predictor-corrector steps in the direction of Helmberg, Rendl, Vanderbei and Wolkowicz. It starts
afresh, since an ADMM iterate lies on the boundary, far from the central path.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..arrays import Array, Sparse, norm, rescaled
from ..cones import PSD, Free, NonNegative
from ..linalg import schur
from ..linalg.cg import largest_eigenvalue
from ..prepare.pipeline import Pipeline
from ..prepare.standard_form import StandardForm, bound_rows
from ..program import Point, Program
from .monitor import Monitor, Sample

_MOST_ROWS = 8000
_MOST_STEPS = 150


def cost(program: Program) -> float:
    """The modelled seconds of a run, or inf where the method does not apply."""
    if program.Q is not None or not all(isinstance(cone, PSD | NonNegative | Free) for cone in program.layout.cones):
        return math.inf
    m = len(program.b) + len(program.h) + len(bound_rows(program)[1])
    if not 0 < m <= _MOST_ROWS:
        return math.inf
    standard = StandardForm(program).program
    step, columns = 2e-3 + 1e-11 * m**3 + 1e-8 * m**2, standard.A.tocsc()
    for cone, span in standard.layout:
        if isinstance(cone, PSD) and cone.order > 1:
            counts = np.sort(np.unique(columns[:, span].indices, return_counts=True)[1])
            step += schur.plan(cone.order, counts)[1] + 5e-10 * cone.order**3 + 3e-7 * cone.order**2
    return 25 * step


class _Orthant:
    """The algebra of the non-negative entries at one iterate."""

    def __init__(self, A: Sparse) -> None:
        self.A, self.identity = A, np.ones(A.shape[1])

    def move_to(self, x: Array, s: Array) -> None:
        if min(x.min(), s.min()) <= 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self.x, self.s, self.inverse = x, s, 1 / s

    def add_schur(self, M: Array) -> None:
        M += (rescaled(self.A, columns=self.x / self.s) @ self.A.T).toarray()

    def product(self, left: Array | None, ds: Array) -> Array:
        """left ∘ ds / s, where None stands for x."""
        return (self.x if left is None else left) * ds / self.s

    def reach(self, d: Array, primal: bool) -> float:
        """The reciprocal of the longest step along d, or 0 if there is no limit."""
        return float((-d / (self.x if primal else self.s)).max(initial=0.0))


class _Matrices:
    """The same for a stack of PSD blocks."""

    def __init__(self, cone: PSD, A: Sparse) -> None:
        self.cone, count, columns = cone, A.shape[1] // cone._dim, A.tocsc()
        parts = (columns[:, k * cone._dim : (k + 1) * cone._dim].tocsr() for k in range(count))
        self.blocks = [schur.SchurBlock(cone.order, part) for part in parts]
        self.identity = np.tile(cone._pack(np.eye(cone.order)), count)

    def _stack(self, v: Array) -> Array:
        return self.cone._unpack(v.reshape(len(self.blocks), -1))

    def move_to(self, x: Array, s: Array) -> None:
        X = self._stack(x)
        self.roots = _inverse_factor(X), _inverse_factor(self._stack(s))
        self.X, self.Y = X, self.roots[1].swapaxes(1, 2) @ self.roots[1]
        self.inverse = self.cone._pack(self.Y).ravel()

    def add_schur(self, M: Array) -> None:
        for block, X, Y in zip(self.blocks, self.X, self.Y, strict=True):
            block.add_to(M, X, Y)

    def product(self, left: Array | None, ds: Array) -> Array:
        T = (self.X if left is None else self._stack(left)) @ self._stack(ds) @ self.Y
        return self.cone._pack(T + T.swapaxes(1, 2)).ravel() / 2

    def reach(self, d: Array, primal: bool) -> float:
        L, D = self.roots[not primal], self._stack(d)
        if len(L) == 1 and self.cone.order > 150:
            return max(1.01 * largest_eigenvalue(lambda u: -L[0] @ (D[0] @ (u @ L[0])), self.cone.order), 0.0)
        return max(-float(np.linalg.eigvalsh(L @ D @ L.swapaxes(1, 2)).min()), 0.0)


def _inverse_factor(stack: Array) -> Array:
    return np.stack([lapack.dtrtri(L, lower=True)[0] for L in np.linalg.cholesky(stack)])


def _factor(M: Array) -> Callable[[Array], Array]:
    """A solver for M. Dependent rows and the last steps make it singular, so it gets the least ridge that works."""
    diagonal = M.diagonal().copy()
    for ridge in (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-9, 1e-6):
        M.flat[:: len(M) + 1] = diagonal * (1 + ridge) + (diagonal == 0)
        factor, failed = lapack.dpotrf(M.T, lower=True, clean=False)
        if not failed:
            return lambda r: scipy.linalg.cho_solve((factor, True), r, check_finite=False)
    raise np.linalg.LinAlgError("the system is not positive definite")


class _Path:
    """The iterate (x, y, s) of a program in standard form."""

    def __init__(self, program: Program) -> None:
        self.program, self.At = program, program.A.T.tocsr()
        self.parts: list[tuple[slice | Array, _Orthant | _Matrices]] = []
        for group in program.layout.groups():
            A = self.At[group.where].T.tocsr()
            self.parts.append((group.where, _Matrices(group.cone, A) if isinstance(group.cone, PSD) else _Orthant(A)))
        identity = self._gather(lambda part, _: part.identity)
        self.degree = identity.sum()
        self._move_to(100 * identity, np.zeros(len(program.b)), 100 * identity)

    def _gather(self, value: Callable[[_Orthant | _Matrices, slice | Array], Array]) -> Array:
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
                return self._move_to(x + shrink * a * dx, self.y + shrink * b * dy, s + shrink * b * ds)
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
