"""Riemannian trust-region steps, with Steihaug's conjugate gradients in the norm of a diagonal preconditioner."""

import math

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from ...support import deadline
from ...support.arrays import Array, norm
from .lagrangian import Iterate, Lagrangian

_MOST_PRODUCTS = 500  # with the Hessian, in one step
_FRACTIONS = (1.0, 0.6, 0.3, 0.1)  # of the model's step, which are tried in turn
# Thresholds on the actual decrease over the predicted one. From the first on a step is taken, from the second on it
# needs no shortening, and beyond the third the radius may grow.
_ACCEPTED, _GOOD, _VERY_GOOD = 0.05, 0.25, 0.7
_SINGLE_FROM = 20_000  # an R with so many entries outgrows the cache, and single precision halves a product's time


class TrustRegion:
    """The trust-region method on the augmented Lagrangian. It keeps the radius, and adds up its modelled `work`."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        """Prepare to minimise `lagrangian` over the low-rank factor R, with a first radius of 1/8 of the norm of R."""
        self._lagrangian, self._reach = lagrangian, 1 / 8  # the radius, as a fraction of the norm of R
        self.work = 0.0  # modelled seconds
        self._rough = True  # whether products with the Hessian may still be in single precision

    def widen(self) -> None:
        """Raise the trust radius to at least 1% of the norm of the low-rank factor.

        Call this when the function has changed, as what the last steps have shown of it no longer holds.
        """
        self._reach = max(self._reach, 1e-2)

    def step(self, here: Iterate, goal: float) -> Iterate:
        """Take one trust-region step and adapt the radius. Return the next iterate, or this one if the step fails.

        A step that gains too little is first tried shorter. `goal` is the norm of a gradient that would be small
        enough, so that the subproblem is not solved more accurately than that needs.
        """
        lagrangian = self._lagrangian
        if norm(here.gradient.ravel()) <= 1e-15 * lagrangian.unit * lagrangian.length(here):
            return here
        step, predicted, length, at_edge = self._model_step(here, goal)
        noise = 1e-14 * (norm(here.pull.ravel()) * norm(here.R.ravel()) + norm(here.w))
        slope = -2 * float(np.vdot(here.gradient, step))
        for fraction in _FRACTIONS:  # shortening this step is far cheaper than solving for a new one
            there = lagrangian.at(lagrangian.manifold.retracted(here.R + fraction * step))
            expected = fraction * slope - fraction**2 * (slope - predicted)
            if (quality := (lagrangian.decrease(here, there) + noise) / (expected + noise)) >= _GOOD:
                break
        if fraction < 1:
            self._reach = length * max(fraction, 0.3) if quality >= _GOOD else length * fraction
            self._rough &= quality >= _GOOD or length > 1e-3
        elif quality > _VERY_GOOD and at_edge:
            self._reach = min(2 * self._reach, 4.0)
        return there if quality >= _ACCEPTED else here

    def _model_step(self, here: Iterate, goal: float) -> tuple[Array, float, float, bool]:
        """Minimise the quadratic model at `here` within the trust region, by Steihaug's truncated conjugate gradients.

        Returns the step in the low-rank factor R of X = RR', the decrease that the model predicts, the step's length
        relative to that of R, and whether the step ended on the boundary. Lengths are in the preconditioner's norm.
        `goal` is the gradient norm at which the caller would stop, so the model need not be solved much beyond it.
        """
        lagrangian, manifold = self._lagrangian, self._lagrangian.manifold
        dtype = np.float32 if self._rough and here.R.size >= _SINGLE_FROM else np.float64
        hessian, diagonal = lagrangian.hessian(here, dtype), lagrangian.diagonal(here)
        size = norm(here.gradient.ravel())
        own_length = math.sqrt(np.vdot(here.R * diagonal, here.R)) / size
        R, inverse = here.R.astype(dtype, copy=False), (1 / diagonal).astype(dtype)
        stays_tangent = manifold.rows_apart and diagonal.shape[1] == 1
        add = get_blas_funcs("axpy", dtype=dtype)

        def preconditioned(r: Array) -> Array:
            """Return the residual r over the Hessian's estimated diagonal, projected on the tangent space."""
            return r * inverse if stays_tangent else manifold.make_tangent(r * inverse, R)

        r = (here.gradient / -size).astype(dtype)  # of unit length, as single precision has a narrow range
        step, direction = np.zeros_like(r), preconditioned(r)
        rz = first = float(np.vdot(r, direction))
        relative = size / (lagrangian.unit * lagrangian.length(here))
        floor = first * max(min(0.01, max(relative, 1e-4)), min(0.25, (goal / size) ** 2 / 4))
        radius, gain, at_edge = self._reach * own_length, 0.0, False
        ss, sd, dd = 0.0, 0.0, max(rz, 1e-300)  # |step|², <step, direction> and |direction|², by recurrence
        for _ in deadline.steps(0, _MOST_PRODUCTS):
            image = hessian(direction)
            self.work += lagrangian.product_cost(R.shape[1])
            curvature = float(np.vdot(direction, image))
            edge = (math.sqrt(sd * sd + dd * max(radius**2 - ss, 0.0)) - sd) / dd
            alpha = min(rz / curvature, edge) if curvature > 0 else edge
            add(direction.ravel(), step.ravel(), a=alpha)
            gain, ss = gain + 2 * alpha * rz - alpha**2 * curvature, ss + alpha * (2 * sd + alpha * dd)
            if at_edge := alpha == edge:
                break
            add(image.ravel(), r.ravel(), a=-alpha)
            z = preconditioned(r)
            rz, before = float(np.vdot(r, z)), rz
            if not rz > floor:
                break
            beta = rz / before
            sd, dd = beta * (sd + alpha * dd), rz + beta**2 * dd
            add(direction.ravel(), z.ravel(), a=beta)
            direction = z
        self.work += 8 * lagrangian.product_cost(R.shape[1])
        return step.astype(float) * size, gain * size**2, math.sqrt(ss) / own_length, at_edge
