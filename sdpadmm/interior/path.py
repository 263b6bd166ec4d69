"""Mehrotra's predictor and corrector on the homogeneous self-dual embedding.

The embedding asks for x and s in their cones and τ, κ >= 0 with

    Ax = bτ,    A'y + s - Qx = cτ,    κ = b'y - c'x - x'Qx / τ.

Its central path leads to a solution (x, y, s) / τ if there is one, and to a ray, with τ = 0, if there is not.
"""

import numpy as np

from ..cones.base import Barrier
from ..support.arrays import Array, norm
from .form import Form
from .system import Direction, System


class Path:
    """An iterate, which must start strictly inside the cones."""

    def __init__(self, form: Form, system: System, x: Array, y: Array, s: Array) -> None:
        self._form, self._system = form, system
        self.x, self.y, self.s, self.tau = x, y, s, 1.0
        self._barriers = [stack.cone.barrier(stack.take(x), stack.take(s)) for stack in form.stacks]
        self._degree = round(float(np.square(centre(form)).sum())) + 1
        self.kappa = x.dot(s) / (self._degree - 1) if form.conic else 1.0
        self._careful = False  # the last step needed refinement

    def _flat(self, parts: list[Array]) -> Array:
        """One vector from an array for each stack, with zeros on the free entries."""
        out = np.zeros(self._form.size)
        for stack, part in zip(self._form.stacks, parts, strict=True):
            out[stack.span] = part.ravel()
        return out

    def step(self) -> float:
        """Move on, and return the step's length. Raises `LinAlgError` when rounding allows no more."""
        self._linearise()
        point, product = self._point, self.tau * self.kappa
        dx, ds, _, rho, dkappa = self._direction(-point, -product, 1.0, final=False)
        length = 1 / max(self._reach(dx, ds, rho, dkappa), 1.0)
        centring = (1 - length) ** 3
        mu = centring * self._gap / self._degree
        pairs = zip(self._form.stacks, self._barriers, strict=True)
        target = self._flat([barrier.target(mu, stack.take(dx), stack.take(ds)) for stack, barrier in pairs])
        scalar_target = mu - rho * self.tau * dkappa
        dx, ds, dy, rho, dkappa = self._direction(target - point, scalar_target - product, 1 - centring, final=True)
        reach = self._reach(dx, ds, rho, dkappa)
        share = 0.9 + 0.09 * min(length, 1 / max(reach, 1.0))  # of the way to the boundary
        return self._move(share / max(reach, share), dx, ds, dy, rho, dkappa, 1 - centring)

    def _linearise(self) -> None:
        """Factor the system, and solve for the column of τ."""
        form, system, conic = self._form, self._system, self._form.conic
        system.factor(self._barriers)
        self._point = self._flat([barrier.scaled_point for barrier in self._barriers])  # λ
        self._gap = self._point.dot(self._point) + self.tau * self.kappa
        self._primal = self.tau * form.b - system.A @ self.x
        self._dual = self.tau * form.c - system.At @ self.y - self.s
        if form.Q is not None:
            self._dual[conic:] += form.Q @ self.x[conic:]
        self._scaled_dual = system.scale(self._dual)
        self._residuals = np.concatenate([self._primal, self._dual[conic:]])
        rounding = 1e-16 * (norm(self.x) + (norm(self.y) if conic < form.size else 0.0))
        self._allowed = max(1e-3 * norm(self._residuals), rounding)
        self._column = self._solve(-2 * self._point, 1.0)
        self._pivot = self._gap - self._coupling(self._column)

    def _solve(self, t: Array, share: float) -> Direction:
        """The step that removes this share of the residuals, with dx + ds = t and τ held."""
        conic, system = self._form.conic, self._system
        known = t - share * self._scaled_dual
        known[conic:] = 0.0
        dx, dy = system.solve(share * self._primal - system.times(known), share * self._dual[conic:])
        step = Direction(dx + known, dy)
        return system.refined(step, share * self._residuals, self._allowed)[0] if self._careful else step

    def _coupling(self, step: Direction) -> float:
        return self._scaled_dual.dot(step.dx) - self._primal.dot(step.dy)

    def _direction(
        self, t: Array, t_kappa: float, share: float, *, final: bool
    ) -> tuple[Array, Array, Array, float, float]:
        """The scaled dx and ds, and dy, ρ = dτ / τ and dκ.

        dτ comes with as much of the iterate itself, ρ (x, y, s), which leaves only small terms to solve for. The
        returned dy, and dx on the free entries, are without that part.
        """
        step = self._solve(t, share)
        rho = (share * self._gap + self._point.dot(t) + t_kappa + self._coupling(step)) / self._pivot
        step = Direction(step.dx + rho * self._column.dx, step.dy + rho * self._column.dy)
        if final:
            step, needed = self._system.refined(step, (share + rho) * self._residuals, self._allowed)
            self._careful |= needed
        dx = step.dx + rho * self._point
        return dx, t - dx, step.dy, rho, t_kappa / self.tau - rho * self.kappa

    def _reach(self, dx: Array, ds: Array, rho: float, dkappa: float) -> float:
        """The reciprocal of the longest step."""
        if not np.isfinite(rho + dx.dot(dx)):
            raise np.linalg.LinAlgError("the step overflowed")
        pairs = zip(self._form.stacks, self._barriers, strict=True)
        return max(-rho, -dkappa / self.kappa, 0.0, *(b.reach(stack.take(dx), stack.take(ds)) for stack, b in pairs))

    def _move(self, length: float, dx: Array, ds: Array, dy: Array, rho: float, dkappa: float, share: float) -> float:
        form, system = self._form, self._system
        # ds follows from the dual equation as it stands, so that its residual falls exactly.
        change_x, change_s = system.unscale(dx), (share + rho) * self._dual - system.At @ dy + rho * self.s
        change_x[form.conic :] += rho * self.x[form.conic :]
        change_s[form.conic :] = 0.0
        for step in (length, 0.8 * length, 0.5 * length, 0.1 * length):
            x, s = self.x + step * change_x, self.s + step * change_s
            try:
                self._barriers = self._moved_barriers(step * dx, step * ds, x, s)
            except np.linalg.LinAlgError:
                continue
            self.x, self.y, self.s = x, self.y + step * (dy + rho * self.y), s
            self.tau, self.kappa = self.tau * (1 + step * rho), self.kappa + step * dkappa
            return step
        raise np.linalg.LinAlgError("no step stays in the cone")

    def _moved_barriers(self, *vectors: Array) -> list[Barrier]:
        pairs = zip(self._form.stacks, self._barriers, strict=True)
        return [barrier.moved(*map(stack.take, vectors)) for stack, barrier in pairs]


def centre(form: Form) -> Array:
    """The point e of all the cones, with zeros on the free entries."""
    e = np.zeros(form.size)
    for stack in form.stacks:
        stack.take(e)[:] = stack.cone.centre()
    return e
