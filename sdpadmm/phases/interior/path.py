"""Mehrotra's predictor and corrector on the homogeneous self-dual embedding.

The embedding asks for x and s in their cones and τ, κ >= 0 with

    Ax = bτ,    A'y + s - Qx = cτ,    κ = b'y - c'x - x'Qx / τ.

Its central path leads to a solution (x, y, s) / τ if there is one, and to a ray, with τ = 0, if there is not.
"""

import math
from typing import NamedTuple

import numpy as np

from ...cones.base import Barrier
from ...support.arrays import Array, norm
from .form import Form
from .system import Direction, System

_INEXACT = 1e-3  # of the residuals, that a step may miss
_JAMMED = 0.3  # a step's length


class _Move(NamedTuple):
    """dx and ds are scaled. dy, and dx on the free entries, leave out the multiple ρ = dτ / τ of the iterate."""

    dx: Array
    ds: Array
    dy: Array
    rho: float
    dkappa: float
    share: float  # of the residuals, that a full step removes
    length: float = 1.0


class Iterate(NamedTuple):
    """x, y and s are divided by τ. It has `figures` for the history if it lies on the plain way to a better one."""

    x: Array
    y: Array
    s: Array
    outwards: bool  # κ > τ
    residual: float  # of the embedding
    error: float = math.inf  # the largest in the figures
    figures: tuple[float, ...] | None = None


class Path:
    """An iterate, which must start strictly inside the cones."""

    def __init__(self, form: Form, system: System, x: Array, y: Array, s: Array) -> None:
        self._form, self._system = form, system
        self.x, self.y, self.s, self.tau = x, y, s, 1.0
        self._barriers = [stack.cone.barrier(stack.take(x), stack.take(s)) for stack in form.stacks]
        self._degree = form.degree
        self.kappa = x.dot(s) / (self._degree - 1) if form.conic else 1.0
        self._careful = False  # some step has needed refinement
        self._accurate = True  # and it has helped

    def _flat(self, parts: list[Array]) -> Array:
        """One vector from an array for each stack, with zeros on the free entries."""
        if len(parts) == 1 and self._form.conic == self._form.size:
            return parts[0].ravel()
        out = np.zeros(self._form.size)
        for stack, part in zip(self._form.stacks, parts, strict=True):
            out[stack.span] = part.ravel()
        return out

    @property
    def residual(self) -> float:
        """Of the embedding's equations before the last step, beside the iterate's size."""
        return max(norm(self._primal), norm(self._dual)) / (self.tau + norm(self.x) + norm(self.s))

    def steps(self, most: int, error: float) -> list[Iterate]:
        """Take at least one. A quicker path goes on while all is well, until its largest error is this one."""
        self.step()
        return [Iterate(self.x / self.tau, self.y / self.tau, self.s / self.tau, self.kappa > self.tau, self.residual)]

    def step(self) -> None:
        """Move on. Raises `LinAlgError` when rounding allows no more."""
        while True:
            try:
                move = self._predict_and_correct()
                if self._accurate or not self._system.sharpen():
                    self._move(move)
                    return
            except np.linalg.LinAlgError:
                if not self._system.sharpen():
                    raise

    def _predict_and_correct(self) -> _Move:
        """The whole step, with its length set."""
        self._linearise()
        point, product = self._point, self.tau * self.kappa
        predicted = self._direction(-point, -product, 1.0, final=False)
        length = 1 / max(self._reach(predicted, predictor=True), 1.0)
        centring = (1 - length) ** 2
        move = self._corrected(predicted, centring, length)
        if move.length < _JAMMED and not all(stack.cone.symmetric for stack in self._form.stacks):
            # In the other cones the second-order term is a poor guess far from the path, and can jam the steps.
            unguessed = predicted._replace(dx=0 * point, ds=0 * point, rho=0.0)
            move = max(move, self._corrected(unguessed, centring, length), key=lambda one: one.length)
        return move

    def _corrected(self, predicted: _Move, centring: float, predicted_length: float) -> _Move:
        mu, pairs = centring * self._gap / self._degree, zip(self._form.stacks, self._barriers, strict=True)
        target = self._flat([b.target(mu, stack.take(predicted.dx), stack.take(predicted.ds)) for stack, b in pairs])
        scalar_target = mu - predicted.rho * self.tau * predicted.dkappa
        move = self._direction(target - self._point, scalar_target - self.tau * self.kappa, 1 - centring, final=True)
        reach = self._reach(move, predictor=False)
        of_the_way = 0.9 + 0.099 * min(predicted_length, 1 / max(reach, 1.0))  # to the boundary
        return move._replace(length=of_the_way / max(reach, of_the_way))

    def _linearise(self) -> None:
        """Factor the system, and solve for the column of τ."""
        form, system, conic = self._form, self._system, self._form.conic
        system.factor(self._barriers)
        self._point = self._flat([barrier.scaled_point for barrier in self._barriers])  # λ
        self._gap = self._point.dot(self._point) + self.tau * self.kappa
        self._primal = self.tau * form.b - system.A.times(self.x)
        self._dual = self.tau * form.c - system.A.transposed_times(self.y) - self.s
        if form.Q is not None:
            self._dual[conic:] += form.Q @ self.x[conic:]
        self._scaled_dual = system.scale(self._dual)
        self._residuals = np.concatenate([self._primal, self._dual[conic:]]) if conic < form.size else self._primal
        self._weights = self._error_weights()
        self._column = self._solve(-2 * self._point, 1.0)
        self._pivot = self._gap - self._coupling(self._column)

    def _error_weights(self) -> Array:
        """Weights under which a step's error is negligible up to a norm of 1.

        It has to be small beside the residuals in two ways: as they stand, and with each equation in its own scale.
        """
        balanced, size = self._system.weights, self._gap**0.5
        in_scale = max(_INEXACT * min(norm(balanced * self._residuals), size), 1e-12 * size)
        rounding = 1e-16 * (norm(self.x) + (norm(self.y) if self._form.conic < self._form.size else 0.0))
        as_they_stand = max(_INEXACT * norm(self._residuals), rounding, 1e-300)
        return balanced / in_scale + (balanced > 0) / as_they_stand

    def _solve(self, t: Array, share: float) -> Direction:
        """The step that removes this share of the residuals, with dx + ds = t and τ held."""
        conic, system = self._form.conic, self._system
        known = t - share * self._scaled_dual
        known[conic:] = 0.0
        step = system.solve(share * self._primal, share * self._dual[conic:], known)
        return system.refined(step, share * self._residuals, self._weights)[0] if self._careful else step

    def _coupling(self, step: Direction) -> float:
        return self._scaled_dual.dot(step.dx) - self._primal.dot(step.dy)

    def _direction(self, t: Array, t_kappa: float, share: float, *, final: bool) -> _Move:
        """The step with dx + ds = t and κ dτ + τ dκ = t_kappa.

        dτ comes with as much of the iterate itself, ρ (x, y, s), which leaves only small terms to solve for.
        """
        step = self._solve(t, share)
        rho = (share * self._gap + self._point.dot(t) + t_kappa + self._coupling(step)) / self._pivot
        step = Direction(step.dx + rho * self._column.dx, step.dy + rho * self._column.dy)
        if final:
            step, before, after = self._system.refined(step, (share + rho) * self._residuals, self._weights)
            self._careful, self._accurate = self._careful or before > 1, after <= 30
        dx = step.dx + rho * self._point
        return _Move(dx, t - dx, step.dy, rho, t_kappa / self.tau - rho * self.kappa, share)

    def _reach(self, move: _Move, *, predictor: bool) -> float:
        """The reciprocal of the longest step."""
        if not math.isfinite(move.rho + move.dx.dot(move.dx)):
            raise np.linalg.LinAlgError("the step overflowed")
        pairs = zip(self._form.stacks, self._barriers, strict=True)
        cones = (
            barrier.reach(stack.take(move.dx), stack.take(move.ds), predictor=predictor) for stack, barrier in pairs
        )
        return max(-move.rho, -move.dkappa / self.kappa, 0.0, *cones)

    def _move(self, move: _Move) -> None:
        conic, system, rho = self._form.conic, self._system, move.rho
        change_x = self._unscaled(move) + rho * self.x
        # ds follows from the dual equation as it stands, so that its residual falls exactly.
        change_s = (move.share + rho) * self._dual - system.A.transposed_times(move.dy) + rho * self.s
        change_s[conic:] = 0.0
        for shrink in (1.0, 0.8, 0.5, 0.1):
            length = shrink * move.length
            x, s = self.x + length * change_x, self.s + length * change_s
            try:
                self._barriers = self._moved_barriers(length * move.dx, length * move.ds, x, s)
            except np.linalg.LinAlgError:
                continue
            self.x, self.y, self.s = x, self.y + length * (move.dy + rho * self.y), s
            self.tau, self.kappa = self.tau * (1 + length * rho), self.kappa + length * move.dkappa
            return
        raise np.linalg.LinAlgError("no step stays in the cone")

    def _unscaled(self, move: _Move) -> Array:
        """The change in x, less ρx. A badly conditioned R loses digits of it, which one more solve puts back."""
        system, m = self._system, len(self.y)
        change = system.unscale(move.dx - move.rho * self._point)
        if not self._careful:
            return change
        wanted = (move.share + move.rho) * self._primal
        missed = wanted - system.A.times(change)
        if norm(missed) <= _INEXACT * norm(self._primal):
            return change
        correction = system.solve(missed, 0 * self._residuals[m:]).dx
        better = change + system.unscale(correction)
        harmless = norm(correction[: self._form.conic]) < 0.01 * (self._gap / self._degree) ** 0.5
        return better if harmless and norm(wanted - system.A.times(better)) < norm(missed) / 2 else change

    def _moved_barriers(self, *vectors: Array) -> list[Barrier]:
        pairs = zip(self._form.stacks, self._barriers, strict=True)
        return [barrier.moved(*map(stack.take, vectors)) for stack, barrier in pairs]
