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
from .sparse_block import HkmBarrier
from .system import Direction, System

_INEXACT = 1e-3  # a step may miss its linear equations by this fraction of the residuals
_JAMMED = 0.3  # with nonsymmetric cones, a shorter step is tried again without its second-order term


class _Move(NamedTuple):
    """A search direction with its step length. dx and ds are in the barriers' scaled variables.

    dy, and dx on the free variables, leave out the multiple ρ = dτ / τ of the iterate.
    """

    dx: Array
    ds: Array
    dy: Array
    rho: float
    dkappa: float
    fraction: float  # of the residuals, that a full step removes
    length: float = 1.0


class Iterate(NamedTuple):
    """The result of one step, with x, y and s divided by τ.

    If a compiled run has since improved on it, it carries its `figures` for the history, and need not be measured.
    """

    x: Array
    y: Array
    s: Array
    outwards: bool  # whether κ > τ, which suggests a ray
    residual: float  # of the embedding's equations
    error: float = math.inf  # the largest error among the figures
    figures: tuple[float, ...] | None = None


class Path:
    """An iterate (x, y, s, τ, κ) of the homogeneous embedding, and the steps that move it along the central path.

    The start must be strictly inside the cones. R is the cones' scaling, and λ = R⁻¹x = R's the scaled point. Large
    sparse blocks begin with the HKM direction (see `sparse_block.py`). There λ is x, and a dual vector enters inner
    products as it is, and not scaled.
    """

    def __init__(self, form: Form, system: System, x: Array, y: Array, s: Array) -> None:
        """Start the homogeneous self-dual embedding of a standard form at (x, y, s), strictly inside the cones.

        τ is 1, and κ is the mean complementarity. `system` solves each step's linear equations.
        """
        self._form, self._system = form, system
        self.x, self.y, self.s, self.tau = x, y, s, 1.0
        blocks = system.sparse_blocks.items()
        self._sparse = {k: block for k, block in blocks if block.holds(s[form.stacks[k].span])}
        self._barriers = [self._barrier(k) for k in range(len(form.stacks))]
        self._degree = form.degree
        self.kappa = x.dot(s) / (self._degree - 1) if form.conic else 1.0
        self._careful = False  # some step has needed refinement
        self._accurate = True  # refinement has made the last step accurate enough

    def _barrier(self, k: int) -> Barrier:
        """Return the scaling of the run of identical cones with the index k, computed afresh from the iterate."""
        stack = self._form.stacks[k]
        x, s = stack.take(self.x), stack.take(self.s)
        return HkmBarrier(self._sparse[k], x, s) if k in self._sparse else stack.cone.barrier(x, s)

    def _where_sparse(self, scaled: Array, unscaled: Array) -> Array:
        """Return a dual vector `scaled`, but with its `unscaled` entries on the blocks that take HKM steps."""
        out = scaled.copy() if self._sparse else scaled
        for k in self._sparse:
            out[self._form.stacks[k].span] = unscaled[self._form.stacks[k].span]
        return out

    def _flat(self, parts: list[Array]) -> Array:
        """Join `parts`, an array for each run of identical cones, into one vector, with zeros on the free variables."""
        if len(parts) == 1 and self._form.conic == self._form.size:
            return parts[0].ravel()
        out = np.zeros(self._form.size)
        for stack, part in zip(self._form.stacks, parts, strict=True):
            out[stack.span] = part.ravel()
        return out

    @property
    def residual(self) -> float:
        """Return the larger norm of the primal and the dual residual before the last step, over τ + |x| + |s| after it.

        The residuals are those of the self-dual embedding, whose homogenising variable is τ.
        """
        return max(norm(self._primal), norm(self._dual)) / (self.tau + norm(self.x) + norm(self.s))

    def steps(self, most: int, error: float) -> list[Iterate]:
        """Take one predictor-corrector step, and return a list of the new iterate, divided by the embedding's τ.

        The arguments are ignored. They are for `CompiledPath`, which takes up to `most` steps, until its largest error
        is at most `error`.
        """
        self.step()
        return [Iterate(self.x / self.tau, self.y / self.tau, self.s / self.tau, self.kappa > self.tau, self.residual)]

    def step(self) -> None:
        """Take one predictor-corrector step.

        If the linear solves fail or are inaccurate, the step is computed again by a more accurate factorisation, while
        one is affordable. Raises `LinAlgError` when rounding allows no further step.
        """
        while True:
            try:
                move = self._predict_and_correct()
                if self._accurate or not self._sharpen():
                    self._move(move)
                    return
            except np.linalg.LinAlgError:
                if not self._sharpen():
                    raise

    def _sharpen(self) -> bool:
        """Switch to a more accurate way to compute steps, and return whether there was one.

        The first is Nesterov and Todd's scaling in place of the HKM direction. The others are factorisations.
        """
        if not self._sparse:
            return self._system.sharpen()
        changed, self._sparse = self._sparse, {}
        self._barriers = [self._barrier(k) if k in changed else old for k, old in enumerate(self._barriers)]
        return True

    def _predict_and_correct(self) -> _Move:
        """Return Mehrotra's predictor-corrector direction, with its step length set."""
        # 1. Factorise the system at this iterate.
        self._linearise()
        # 2. The predictor aims at a complementarity μ of 0: its scaled dx + ds is minus the scaled iterate. α <= 1 is
        # its longest step inside the cones.
        point, product = self._point, self.tau * self.kappa
        predicted = self._direction(-point, -product, 1.0, final=False)
        length = 1 / max(self._reach(predicted, predictor=True), 1.0)
        # 3. The corrector aims at (1 - α)² μ, and allows for the predictor's second-order term.
        centring = (1 - length) ** 2
        move = self._corrected(predicted, centring, length)
        if move.length < _JAMMED and not all(stack.cone.symmetric for stack in self._form.stacks):
            # In nonsymmetric cones the second-order term is a poor guess far from the path, and can jam the steps.
            unguessed = predicted._replace(dx=0 * point, ds=0 * point, rho=0.0)
            move = max(move, self._corrected(unguessed, centring, length), key=lambda one: one.length)
        return move

    def _corrected(self, predicted: _Move, centring: float, predicted_length: float) -> _Move:
        """Return Mehrotra's corrector, aimed at `centring` times the mean complementarity, less a second-order term.

        That term comes from the predictor direction `predicted`, whose longest step was `predicted_length`. The
        corrector's step length is at most 1, and otherwise goes 0.9 to 0.999 of the way to the cones' boundary. That
        fraction grows with the shorter of the two directions' longest steps.
        """
        mu, pairs = centring * self._gap / self._degree, zip(self._form.stacks, self._barriers, strict=True)
        target = self._flat([b.target(mu, stack.take(predicted.dx), stack.take(predicted.ds)) for stack, b in pairs])
        scalar_target = mu - predicted.rho * self.tau * predicted.dkappa
        move = self._direction(target - self._point, scalar_target - self.tau * self.kappa, 1 - centring, final=True)
        reach = self._reach(move, predictor=False)
        of_the_way = 0.9 + 0.099 * min(predicted_length, 1 / max(reach, 1.0))  # to the boundary
        return move._replace(length=of_the_way / max(reach, of_the_way))

    def _linearise(self) -> None:
        """Factorise the Newton system at the iterate, compute the residuals and the gap, and solve for the column of τ.

        τ is the homogenising variable of the self-dual embedding, and its column is the part of a step that is
        proportional to dτ. All directions from this iterate share it.
        """
        form, system, conic = self._form, self._system, self._form.conic
        system.factor(self._barriers)
        self._point = self._flat([barrier.scaled_point for barrier in self._barriers])  # R⁻¹x = R's, for the scaling R
        self._dual_point = self._where_sparse(self._point, self.s)
        self._gap = self._point.dot(self._dual_point) + self.tau * self.kappa
        self._primal = self.tau * form.b - system.A.times(self.x)
        self._dual = self.tau * form.c - system.A.transposed_times(self.y) - self.s
        if form.Q is not None:
            self._dual[conic:] += form.Q @ self.x[conic:]
        self._scaled_dual = system.scale(self._dual)
        self._paired_dual = self._where_sparse(self._scaled_dual, self._dual)
        self._residuals = np.concatenate([self._primal, self._dual[conic:]]) if conic < form.size else self._primal
        self._weights = self._error_weights()
        self._column = self._solve(-2 * self._point, 1.0)
        self._pivot = self._gap - self._coupling(self._column)

    def _error_weights(self) -> Array:
        """Return weights for the Newton equations, under which an error of norm at most 1 is negligible.

        The error has to be small relative to the iterate's residuals in two ways: as they stand, and with the equations
        equilibrated.
        """
        balanced, size = self._system.weights, self._gap**0.5
        in_scale = max(_INEXACT * min(norm(balanced * self._residuals), size), 1e-12 * size)
        rounding = 1e-16 * (norm(self.x) + (norm(self.y) if self._form.conic < self._form.size else 0.0))
        as_they_stand = max(_INEXACT * norm(self._residuals), rounding, 1e-300)
        return balanced / in_scale + (balanced > 0) / as_they_stand

    def _solve(self, t: Array, fraction: float) -> Direction:
        """Return the Newton step that removes this fraction of the primal and dual residuals, with dx + ds = t.

        dx and ds are in the cones' scaled variables, and the embedding's τ is held fixed. The solve gets iterative
        refinement if an earlier step has needed that.
        """
        conic, system = self._form.conic, self._system
        known = t - fraction * self._scaled_dual
        known[conic:] = 0.0
        step = system.solve(fraction * self._primal, fraction * self._dual[conic:], known)
        return system.refined(step, fraction * self._residuals, self._weights)[0] if self._careful else step

    def _coupling(self, step: Direction) -> float:
        """Return a step's term (R'r_d)'dx - r_p'dy in the equation for dτ, the change in the embedding's variable τ.

        r_p and r_d are the primal and dual residuals, and R is the cones' scaling.
        """
        return self._paired_dual.dot(step.dx) - self._primal.dot(step.dy)

    def _direction(self, t: Array, t_kappa: float, fraction: float, *, final: bool) -> _Move:
        """Return the self-dual embedding's Newton direction that removes this fraction of the residuals.

        Its complementarity equations are dx + ds = t, in scaled variables, and κ dτ + τ dκ = t_kappa, for the
        embedding's scalars τ and κ. The direction is split into the multiple ρ = dτ / τ of the iterate (x, y, s), and a
        remainder, which leaves only small terms to solve for. `final` marks a corrector, which may be taken as the
        step, and so gets iterative refinement.
        """
        step = self._solve(t, fraction)
        rho = (fraction * self._gap + self._dual_point.dot(t) + t_kappa + self._coupling(step)) / self._pivot
        step = Direction(step.dx + rho * self._column.dx, step.dy + rho * self._column.dy)
        if final:
            step, before, after = self._system.refined(step, (fraction + rho) * self._residuals, self._weights)
            self._careful, self._accurate = self._careful or before > 1, after <= 30
        dx = step.dx + rho * self._point
        move = _Move(dx, t - dx, step.dy, rho, t_kappa / self.tau - rho * self.kappa, fraction)
        return move._replace(ds=self._where_sparse(move.ds, self._dual_change(move))) if self._sparse else move

    def _dual_change(self, move: _Move) -> Array:
        """Return the unscaled change in s along `move`, from the dual equation, whose residual then falls exactly."""
        change = (move.fraction + move.rho) * self._dual - self._system.A.transposed_times(move.dy) + move.rho * self.s
        change[self._form.conic :] = 0.0
        return change

    def _reach(self, move: _Move, *, predictor: bool) -> float:
        """Return the reciprocal of the longest step along `move` that keeps the iterate in its cones.

        That includes τ, κ >= 0 for the self-dual embedding's two scalars. The result is 0 if there is no limit.
        `predictor` tells the cones that this is the affine-scaling direction. Raises `LinAlgError` if the direction is
        not finite.
        """
        if not math.isfinite(move.rho + move.dx.dot(move.dx)):
            raise np.linalg.LinAlgError("the step overflowed")
        pairs = zip(self._form.stacks, self._barriers, strict=True)
        cones = (
            barrier.reach(stack.take(move.dx), stack.take(move.ds), predictor=predictor) for stack, barrier in pairs
        )
        return max(-move.rho, -move.dkappa / self.kappa, 0.0, *cones)

    def _move(self, move: _Move) -> None:
        """Move the iterate along a direction, and update the cones' scalings.

        A step that turns out to leave a cone is shortened, down to a tenth. After that `LinAlgError` is raised.
        """
        rho = move.rho
        change_x, change_s = self._unscaled(move) + rho * self.x, self._dual_change(move)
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
        """Return the change in x along `move`, in unscaled variables, without the part that is a multiple of x itself.

        That part is (dτ / τ) x, for the self-dual embedding's homogenising variable τ. Undoing the cones' scaling loses
        digits if it is badly conditioned. So once a step has needed refinement, the result is checked against the
        primal equations. If it misses them, one more solve gives a correction, which is kept if it is small and halves
        the error.
        """
        system, m = self._system, len(self.y)
        change = system.unscale(move.dx - move.rho * self._point)
        if not self._careful or self._sparse:
            return change
        wanted = (move.fraction + move.rho) * self._primal
        missed = wanted - system.A.times(change)
        if norm(missed) <= _INEXACT * norm(self._primal):
            return change
        correction = system.solve(missed, 0 * self._residuals[m:]).dx
        better = change + system.unscale(correction)
        harmless = norm(correction[: self._form.conic]) < 0.01 * (self._gap / self._degree) ** 0.5
        return better if harmless and norm(wanted - system.A.times(better)) < norm(missed) / 2 else change

    def _moved_barriers(self, *vectors: Array) -> list[Barrier]:
        """Return the barrier, with its primal-dual scaling, of each run of identical cones after a step.

        `vectors` are the scaled dx and ds, and the new x and s. Raises `LinAlgError` if the step leaves a cone.
        """
        pairs = zip(self._form.stacks, self._barriers, strict=True)
        return [barrier.moved(*map(stack.take, vectors)) for stack, barrier in pairs]
