"""The inner problem of the augmented Lagrangian method on the dual, for semismooth Newton steps.

The method is that of SDPNAL+ and QSDPNAL. Equalities, inequalities and bounds are all rows low <= R x <= high, with
multipliers y. With x and the rows' values t held fixed, the inner problem minimises over u = (y, w)

    ½<w, Qw> + |Π(x + σ (R*y - Qw - c))|² / 2σ + (the like term for the interval [low, high], at t - σy),

where Π projects on the cone. The two projections give the next x and t.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...cones.base import Derivative
from ...linalg import cholesky
from ...linalg.cg import conjugate_gradients, diagonal_map
from ...linalg.csr import from_entries, stacked
from ...linalg.fill import product_work
from ...program import Point, Program
from ...program.projection import Projection, projection_cost
from ...support import costs, deadline
from ...support.arrays import Array, Sparse, as_dense, norm

_CG_STEPS = 400  # the most steps of conjugate gradients for one Newton direction


def _bounded_entries(program: Program) -> tuple[Array, Array, Array]:
    """Return the indices of the variables that have a finite bound, and their lower and upper bounds."""
    lower, upper = program.box()
    entries = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    return entries, lower[entries], upper[entries]


def step_costs(program: Program) -> tuple[float, float, float]:
    """Return the modelled seconds of the three parts of a semismooth Newton step on this program.

    They are a projection on the cones, one product with the Hessian, and a direct solve with the Hessian. The last is
    infinite if the Hessian cannot be formed, or is too large.
    """
    orders, groups = program.layout.orders[program.layout.orders > 0] * 1.0, len(program.groups)
    rows = stacked(program.A, program.G)
    m = rows.shape[0] + len(_bounded_entries(program)[0])
    vectors = costs.passes(10 * (program.size + m))
    projection = costs.calls(50 * groups) + projection_cost(program.groups) + 2 * vectors
    rotations = 2 * costs.product(orders, orders, orders).sum()
    product = costs.calls(12 * (1 + groups)) + rotations + vectors + costs.sparse_products(2 * rows.nnz)
    direct = math.inf
    if program.Q is None or (Q := program.Q.as_matrix()) is not None:
        m += 0 if program.Q is None else np.count_nonzero(Q.diagonal())
        if m <= 5000 and m * orders.max(initial=0) ** 2 <= 4e7:
            # about how many rows involve each matrix block
            touching = min(m, 3 * rows.nnz / max(len(orders), 1) + m - rows.shape[0])
            shares = costs.passes(20 * touching * orders**2) + costs.product(touching, orders**2, touching) / 2
            direct = costs.calls(250) + costs.cholesky(m) + float((costs.calls(75) + shares).sum())
        work = product_work(np.bincount(rows.indices))
        if orders.max(initial=0) <= 1 and work < 2e7 and cholesky.affordable(rows @ rows.T, 5e6):
            direct = min(direct, costs.calls(750) + costs.sparse_pairs(50 * (rows.nnz + m) + 2 * work))
    return projection, product, direct


@dataclass(frozen=True)
class Trial:
    """The inner problem evaluated at one u = (y, w): its projections, its value and its gradient."""

    u: Array
    v: Array  # x + σ (R*y - Qw - c) for the outer x; the `x` below is its projection on the cone
    x: Array
    q: Array  # t - σy for the outer t; the `t` below is its projection on [low, high]
    t: Array
    value: float
    gradient: Array

    def distance(self, x: Array, t: Array) -> float:
        """Return the length of the augmented Lagrangian step from the outer iterate (x, t) to this trial's new (x, t).

        x is the primal variable, and t holds the values of the constraint rows.
        """
        return math.hypot(norm(self.x - x), norm(self.t - t))


class Inner:
    """The inner problem of a program: its values, gradients and Newton directions in u = (y, w).

    R stacks the equalities, inequalities and bounds, and has m rows. w belongs to the quadratic term, which enters
    through the matrices F and K. They are Q on its support, or √Q and I for a diagonal Q, or None if Q is only an
    operator. `work` adds up the modelled seconds spent.
    """

    def __init__(self, program: Program) -> None:
        """Set up the augmented Lagrangian subproblem on a program's dual, in the unknowns u = (y, w).

        Equalities, inequalities and bounds are stacked as low <= R x <= high, with multipliers y. w belongs to the
        quadratic term Q.
        """
        self.program, self.projection = program, Projection(program.groups)
        self.entries, lower, upper = _bounded_entries(program)
        count = len(self.entries)
        self.R = stacked(program.A, program.G, from_entries(np.arange(count), self.entries, 1.0, (count, program.size)))
        self.low = np.concatenate([program.b, program.h, lower])
        self.high = np.concatenate([program.b, np.full(len(program.h), np.inf), upper])
        self.m = len(self.low)
        # w adds -F'w to the dual constraint, and ½<w, Kw> to the objective. F and K are Q without its zero rows, except
        # that a diagonal Q takes F = √Q and K = I, which is better conditioned.
        Q = program.Q
        self.F = self.K = sp.csr_array((0, program.size)) if Q is None else Q.as_matrix()
        self.support = np.arange(program.size) if self.F is None else np.flatnonzero(self.F.diagonal())
        if self.F is not None:
            self.F = self.F[self.support]
            self.K = self.F[:, self.support]
            if Q is not None and Q.diagonal is not None:
                self.F, self.K = self.F.sqrt(), sp.eye_array(len(self.support), format="csr")
        self.rows = self.R if self.F is None else stacked(self.R, -self.F)
        self.columns = self.rows.T.tocsr()
        self.projection_cost, self.product_cost, self.direct_cost = step_costs(program)
        self.work = 0.0

    def pull(self, u: Array) -> tuple[Array, Array]:
        """Return R'y - F'w, the terms of u = (y, w) in the dual constraint, and K w, the gradient of ½<w, Kw>.

        y has the multipliers of the constraint rows R, and w is the dual variable of the quadratic term Q. F holds Q's
        nonzero rows, and K their nonzero columns. If Q is diagonal, F comes from √Q instead, and K = I. If Q is only an
        operator, F = K = Q.
        """
        if self.F is not None:
            return self.columns @ u, self.K @ u[self.m :]
        Qw = self.program.gradient(u[self.m :])
        return self.columns @ u[: self.m] - Qw, Qw

    def push(self, x: Array) -> Array:
        """Return (R x, -F x) as one vector, which is the adjoint of the map (y, w) -> R*y - F*w on the dual variables.

        R stacks the equalities, inequalities and bounds. F is the quadratic term Q, or √Q if that is diagonal.
        """
        return self.rows @ x if self.F is not None else np.append(self.R @ x, -self.program.gradient(x))

    def first(self, point: Point) -> Array:
        """Return the dual unknowns u = (y, w) from which Newton's method starts at a primal and dual point.

        y joins the multipliers of the equalities, inequalities and bounds. w belongs to the quadratic term Q, and is x
        on Q's support, or √Q x if Q is diagonal.
        """
        diagonal = self.program.Q is not None and self.program.Q.diagonal is not None
        w = self.F @ point.x if diagonal else point.x[self.support]
        return np.concatenate([point.y, point.y_ineq, point.z[self.entries], w])

    def trial(self, u: Array, x: Array, t: Array, sigma: float) -> Trial:
        """Evaluate the dual's augmented Lagrangian and its gradient at the dual variables u, for the penalty σ.

        The outer iterate is the primal variable x with the constraint rows' values t. The result also holds the next x
        and t, which are projections on the cone and on the rows' limits.
        """
        pulled, Kw = self.pull(u)
        v, q = x + sigma * (pulled - self.program.c), t - sigma * u[: self.m]
        x_new, t_new = np.empty_like(x), np.clip(q, self.low, self.high)
        self.projection(v, x_new)
        self.work += self.projection_cost
        value = u[self.m :].dot(Kw) / 2 + (x_new.dot(x_new) / 2 + t_new.dot(q - t_new / 2)) / sigma
        return Trial(u, v, x_new, q, t_new, float(value), self.push(x_new) + np.append(-t_new, Kw))

    def point(self, trial: Trial, sigma: float) -> Point:
        """Return the primal and dual point for `trial`, an evaluation of the augmented Lagrangian at penalty σ.

        The dual slack and the multipliers of inequalities and bounds come from the projections, so they lie in their
        cones exactly.
        """
        equalities, rows = len(self.program.b), len(self.program.b) + len(self.program.h)
        signed, z = (trial.t - trial.q) / sigma, np.zeros(self.program.size)
        z[self.entries] = signed[rows:]
        return Point(trial.x, (trial.x - trial.v) / sigma, z, trial.u[:equalities], signed[equalities:rows])

    def direction(self, trial: Trial, sigma: float, ridge: float) -> Array:
        """Return the semismooth Newton direction d at `trial`, from (σ B J B* + σ D + K + ridge I) d = -gradient.

        `trial` is an evaluation of the dual's augmented Lagrangian, with the penalty σ. B stacks the constraint rows
        and the rows of the quadratic term, and K is the Hessian of the dual's own quadratic term. J is the derivative
        of the projection on the cone. The diagonal D is 1 for each constraint row whose value is not clipped to its
        limits. The system is factorised if that is cheap and works. Otherwise preconditioned conjugate gradients reduce
        its residual to 2%, or stop after `_CG_STEPS` steps.
        """
        parts = self.projection.derivatives(trial.v)
        self.work += self.projection_cost
        shift = np.full(len(trial.u), ridge)
        shift[: self.m] += sigma * ((trial.q > self.low) & (trial.q < self.high))
        if self.direct_cost < _CG_STEPS * self.product_cost and deadline.fits(self.direct_cost):
            self.work += self.direct_cost
            try:
                return self._solve_directly(parts, sigma, shift, -trial.gradient)
            except np.linalg.LinAlgError:
                pass

        def hessian(d: Array) -> Array:
            """Return the product of the Newton system's matrix with d."""
            pulled, Kw = self.pull(d)
            for where, J in parts:
                pulled[where] = J.apply(pulled[where])
            out = sigma * self.push(pulled) + shift * d
            out[self.m :] += Kw
            return out

        size = norm(trial.gradient)
        jacobi = self._jacobi(parts, sigma, shift)
        d, _, count = conjugate_gradients(hessian, -trial.gradient, size * 0.02, _CG_STEPS, diagonal_map(jacobi))
        self.work += count * self.product_cost
        return d

    def _jacobi(self, parts: list[tuple[slice | Array, Derivative]], sigma: float, shift: Array) -> Array:
        """Return the Jacobi preconditioner: the reciprocal of an estimate of the Newton system's diagonal.

        `parts` are the derivatives of the cones' projections, each with the indices on which it acts. σ is the
        augmented Lagrangian's penalty, and `shift` is added to the diagonal.
        """
        J = np.zeros(self.program.size)
        for where, part in parts:
            J[where] = part.diagonal()
        diagonal = sigma * (self.rows.power(2) @ (J + 1e-4))
        if self.F is None:
            assert self.program.Q is not None
            size = self.program.Q.norm
            return 1 / (np.append(diagonal, np.full(self.program.size, size + sigma * size**2 * J.mean()) / 4) + shift)
        diagonal[self.m :] += self.K.diagonal()
        return 1 / (diagonal + shift)

    def _solve_directly(
        self, parts: list[tuple[slice | Array, Derivative]], sigma: float, shift: Array, rhs: Array
    ) -> Array:
        """Form the Newton system's matrix, and solve for `rhs` by a sparse or a dense Cholesky factorisation.

        `parts` are the derivatives of the cones' projections, each with the indices on which it acts. σ is the
        augmented Lagrangian's penalty, and `shift` is added to the diagonal. Raises `LinAlgError` if the factorisation
        fails, or does not fit in the time left.
        """
        H: Sparse = sp.block_diag([sp.csr_array((self.m, self.m)), self.K], format="csr")
        for where, J in parts:
            H = H + sigma * J.gram(self.columns[where].T.tocsr())
        shift = shift + 1e-14 * H.diagonal()
        if sp.issparse(H) and H.nnz < 0.1 * len(rhs) ** 2:
            if (fill := cholesky.affordable(H)) is None:
                raise np.linalg.LinAlgError("no time is left for a factor")
            return cholesky.solver(H + sp.diags_array(shift), fill, solves=1)(rhs)
        H = as_dense(H)
        H.flat[:: len(H) + 1] += shift
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(H, overwrite_a=True, check_finite=False), rhs)


def line_search(inner: Inner, now: Trial, d: Array, x: Array, t: Array, sigma: float) -> tuple[Trial, float]:
    """Backtrack along d from the evaluated point `now`, and return the accepted point and its step length, or (now, 0).

    `inner` evaluates the augmented Lagrangian for the outer iterate (x, t), the primal variable and the rows' values,
    and the penalty σ. A step is accepted if the slope there is not positive, or if it passes Armijo's test. Where the
    change in value is lost in rounding, a test on the slope stands in for Armijo's.
    """
    slope, step = now.gradient.dot(d), 1.0
    for _ in range(25):
        deadline.require(inner.projection_cost)
        trial = inner.trial(now.u + step * d, x, t, sigma)
        new_slope, change = trial.gradient.dot(d), trial.value - now.value
        drowned = abs(change) <= 1e-12 * (abs(now.value) + norm(now.v) * norm(now.x) / sigma)
        if new_slope <= 0 or (new_slope <= -0.8 * slope if drowned else change <= 1e-4 * step * slope):
            return trial, step
        step *= min(max(slope / (slope - new_slope), 0.1), 0.6)
    return now, 0.0
