"""Local optimisation over the real variables of a frame. The spins stay as they are."""

import warnings

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from ..exact.rationals import Rationals, logs
from ..support import deadline
from ..support.arrays import Array
from .frame import Frame
from .functions import Functions

_NEWTON_STEPS, _CONVERGED = 40, 1e-13  # Newton's method ends after so many steps, or with a step this short
_NEAR = 1e-3  # at its start, an inequality counts as active if it is under this
_TOUCHES = 1e-9  # or under this, when it refines a point that it has polished
_RIDGE = 1e-13  # keeps its matrix regular where minimisers are not isolated, or active constraints are dependent
_LARGEST_DENSE = 200  # a larger matrix is factorised as a sparse one
_ROUNDS, _ITERATIONS = 12, 300  # of the augmented Lagrangian method, and of L-BFGS in each round
_PENALTY, _GROWTH, _FEASIBLE = 20.0, 8.0, 1e-3  # the first penalty, its factor, and the violation at which it ends
_SETTLED = 1e-6  # a round ends once the scaled value gains less than this in a step, as Newton's method does the rest
FAR = 1e6  # a variable with no limit stays within this, so that an unbounded descent ends


class Descent:
    """Finds points that satisfy the optimality conditions of a frame's problem.

    The Lagrangian is the sum of the polynomials times some weights. That of the objective brings its largest
    coefficient near 1, and that of a constraint is minus its multiplier.
    """

    def __init__(self, frame: Frame) -> None:
        """Prepare the derivatives."""
        terms = frame.polynomials
        self._frame, self.functions = frame, Functions(terms)
        self._moves = frame.alphabet.is_real[:-1] & np.isin(np.arange(frame.alphabet.pad), terms.words)
        # The objective and the constant 1 are no constraints, and nor is one whose variables cannot move.
        self._binds = terms.has_reals.copy()
        self._binds[0] = False
        largest = np.abs(terms.floats[(terms.rows == 0) & (terms.words[:, 0] != frame.alphabet.pad)]).max(initial=0.0)
        self.weight = float(np.ldexp(1.0, -np.frexp(largest)[1]))

    def _step(
        self, t: Array, weights: Array, active: Array, errors: Array, *, flat: bool = False
    ) -> tuple[Array, Array]:
        """Return Newton's changes of t and of the weights, which remove the `errors` of the optimality conditions.

        Those are the Lagrangian's gradient, and then the polynomials, of which only the `active` ones count. If `flat`,
        the identity stands for the Hessian.
        """
        n, place = len(t), len(t) + active.cumsum() - 1
        rows, variables, slopes = self.functions.jacobian(t)
        rows, variables, slopes = place[rows[own := active[rows]]], variables[own], slopes[own]
        diagonal = np.append(np.where(self._moves & (not flat), _RIDGE, 1.0), np.full(active.sum(), -_RIDGE))
        at, curvature = np.arange(size := len(diagonal)), [] if flat else [self.functions.hessian(t, weights)]
        entries = (rows, variables, slopes), (variables, rows, slopes), (at, at, diagonal), *curvature
        i, j, values = map(np.concatenate, zip(*entries, strict=True))
        side = -np.append(errors[:n], errors[n:][active])
        if size <= _LARGEST_DENSE:
            change = lapack.dgesv(np.bincount(i * size + j, values, size * size).reshape(size, size), side)[2]
        else:
            with warnings.catch_warnings(action="ignore", category=MatrixRankWarning):
                change = spsolve(sp.csc_matrix((values, (i, j)), (size, size)), side)
        return change[:n], np.where(active, change[place], 0.0)

    def _errors(self, t: Array, weights: Array, values: Array) -> Array:
        """Return the Lagrangian's gradient at t, followed by the `values` of the polynomials there."""
        return np.append(self.functions.gradient(t, weights), values)

    def _multipliers(self, t: Array, values: Array, near: float) -> tuple[Array, Array]:
        """Return the weights that fit best at t, and a mask of the equalities and the inequalities under `near`."""
        active, weights = self._binds & (self._frame.is_equality | (values < near)), np.zeros(len(values))
        weights[0] = self.weight
        if active.any():
            weights += self._step(t, weights, active, self._errors(t, weights, 0 * values), flat=True)[1]
        return weights, active

    def polished(self, t: Array) -> Array:
        """Return a nearby stationary point by Newton's method. An inequality is active while under its multiplier."""
        if not self._moves.any():
            return t
        weights = self._multipliers(t, self.functions.values(t), _NEAR)[0]
        for _ in deadline.steps(0, _NEWTON_STEPS):
            values = self.functions.values(t)
            active = self._binds & (self._frame.is_equality | (values + weights < 0))
            weights[1:] *= active[1:]
            change, gain = self._step(t, weights, active, self._errors(t, weights, values))
            if not (length := np.abs(change).max() / (1 + np.abs(t).max())) < 1:
                break
            t, weights = t + change, weights + gain
            if length < _CONVERGED and (weights[1:] <= _CONVERGED)[~self._frame.is_equality[1:]].all():
                break
        return t.clip(self._frame.low, self._frame.high)

    def descended(self, t: Array) -> Array:
        """Return a rough local minimiser from any start, by the augmented Lagrangian method with L-BFGS-B."""
        from scipy.optimize import Bounds, minimize  # which is slow to import

        if not self._moves.any():
            return t
        frame, penalty, multipliers, last = self._frame, _PENALTY, np.zeros(len(self._binds)), np.inf
        bounds = Bounds(*(np.where(self._moves, side.clip(-FAR, FAR), t) for side in (frame.low, frame.high)))
        least = np.where(frame.is_equality, -np.inf, 0.0)

        def estimates(values: Array) -> Array:
            """Return the multipliers that follow from these values of the polynomials."""
            return np.where(self._binds, np.maximum(multipliers - penalty * values, least), 0.0)

        def lagrangian(point: Array) -> tuple[float, Array]:
            """Return the augmented Lagrangian, up to a constant, and its gradient."""
            weights = -estimates(values := self.functions.values(point))
            value, weights[0] = self.weight * values[0] + weights.dot(weights) / (2 * penalty), self.weight
            return value, self.functions.gradient(point, weights)

        options = {"maxiter": _ITERATIONS, "ftol": _SETTLED, "gtol": _SETTLED}
        for _ in deadline.steps(0, _ROUNDS):
            t = minimize(lagrangian, t, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
            updated = estimates(self.functions.values(t))
            error, multipliers = np.abs(updated - multipliers).max() / penalty, updated
            if not error > _FEASIBLE:
                break
            penalty, last = penalty * (_GROWTH if error > last / 10 else 1.0), error
        return t

    def refined(self, t: Array, bits: int, margin: float) -> tuple[Rationals, bool]:
        """Return the point that Newton's method reaches from t, and whether it is feasible and stationary to some bits.

        Each active inequality gets the value `margin` 2^-bits, so that it holds exactly. If some have multipliers of
        the wrong sign, the point is also sought without those.
        """
        if not self._moves.any():
            return Rationals.of(t), True
        rough, active = self._multipliers(t, self.functions.values(t), _TOUCHES * (1 + np.abs(t).max()))
        point, is_reached = self._refined_on(active, t, rough, bits, margin)
        if (is_wrong := active & ~self._frame.is_equality & (rough > 0)).any():
            other, is_valid = self._refined_on(active & ~is_wrong, t, rough * ~is_wrong, bits, margin)
            gain = self.functions.terms.exactly_at(point) + -self.functions.terms.exactly_at(other)
            if is_valid and (gain.numerators[0] > 0 or not is_reached):
                return other, True
        return point, is_reached

    def _refined_on(self, active: Array, t: Array, rough: Array, bits: int, margin: float) -> tuple[Rationals, bool]:
        """Return what `refined` does, for these `active` constraints and from some `rough` weights.

        The errors are computed exactly, and the steps in floats, so each step gains about as many bits as a float has.
        """
        targets = Rationals.of(margin * (active & ~self._frame.is_equality)).shifted(np.full(len(active), -bits))
        point, weights, best, least, holds = Rationals.of(t), Rationals.of(rough), Rationals.of(t), np.inf, False
        while least >= -bits:
            values = self.functions.terms.exactly_at(point) + -targets
            errors = Rationals.joined(self.functions.exact_gradient(point, weights), values * active.astype(int))
            if not (size := logs(errors).max()) < least - 1:
                break
            best, least = point, size
            holds = bool(((values.numerators >= 0) | (logs(values) < -bits))[self._binds & ~active].all())
            if size >= -bits:
                scaled = errors.shifted(np.full(len(errors), -int(size))).floats()
                if not np.isfinite(np.concatenate(steps := self._step(t, rough, active, scaled))).all():
                    break
                change, gain = (Rationals.of(_short(step)).shifted(np.full(len(step), int(size))) for step in steps)
                point, weights = point + change, weights + gain
        return best, bool(holds and least < -bits)


def _short(v: Array) -> Array:
    """Return v rounded to multiples of 2^-60, so that its exact form has no long denominator."""
    return np.ldexp(np.rint(np.ldexp(v, 60)), -60)
