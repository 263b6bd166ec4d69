"""The linearised optimality conditions, for the active rows R with multipliers w:

    B'(Q dx + dc - R'dw) + Diag((1 - ω) / ω) B'dx = 0,    R dx = db,    dx in the range of B.

With dx = B √K p, where K = ω / (1 - ω + q ω), they are a symmetric system in (p, dw) that has no large numbers. If it
is singular, the dense and the iterative solve both give the least-squares solution, which is symmetric too.
"""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, lsmr

from ..linalg.operator import Operator
from ..linalg.panel import Multiplier, product_cost
from ..support import costs, memory
from ..support.arrays import Array, Sparse, norm, reciprocal
from .tangents import Tangents

NOT_UNIQUE = "the solution is not unique"
DEPENDENT = "the active constraints are dependent, so that the multipliers are not unique"
SLOW = "the optimality conditions are so ill-conditioned that their iterative solve did not converge"

_DENSE_UP_TO, _DENSE_ENTRIES = 500, 2e6  # the system is decomposed up to this order, and so many entries of B
_CONFIRMED_UP_TO, _CONFIRMED_ENTRIES = 2000, 2e7  # the same limits once an iterative solve has had trouble
# An eigenvalue counts as zero below this multiple of the point's error, clipped to the range that follows.
_TIMES_THE_ERROR, _SINGULAR, _MOST_SINGULAR = 10.0, 1e-11, 1e-7
_SMALL_SHIFT = 1e-4  # the q with which R K R' is nearly the whole Schur complement
_RIDGE = 1e-10  # is added to the diagonal of that complement, relative to its largest entry
_DAMPING = 1e-6  # LSMR's damping on the preconditioned system, whose eigenvalues lie around ±1
_ACCURACY, _ROUGHLY = 1e-11, 1e-6  # the relative residuals that a solve, and a search for a null space, aim at
_SOLVED, _UNSOLVED = 1e-7, 1e-4  # a relative residual above the first is suspect, and above the second shows a cause
_MOST_STEPS = 10_000
_STEPS, _STEPS_IF_CONVEX = 1000, 40  # the steps that a diagonal preconditioner needs, without and with Q = q I
_PROBES = 8  # the random vectors from which that diagonal is estimated
_MOST_ROWS = 4000  # the largest order of a Cholesky factor that has more entries than x


class System:
    """Solves the linearised optimality conditions for the active rows R: by an eigendecomposition if small, or else by
    LSMR.

    `error` is that of the point. `causes` gathers the reasons that were found for the system to be singular.
    """

    def __init__(self, tangents: Tangents, R: Sparse, Q: Operator | None, error: float) -> None:
        """Set up the linearised optimality conditions of a conic program, choose how to solve them, and model the time.

        `tangents` has the directions in which x can move within the cone, R the active constraints' rows, and Q the
        objective's Hessian, if any. `error` is the point's residual, which sets the level below which an eigenvalue
        counts as zero. A small system gets an eigendecomposition and a large one preconditioned LSMR, at first use.
        """
        self._tangents, self._R, self._rows, self._error = tangents, R, Multiplier(R), error
        self.causes: set[str] = set()
        (m, size), omega, uniform = R.shape, tangents.omega, _uniform_weight(Q)
        self._k, self._Q = len(omega), Q if uniform is None else None
        curvature = uniform if uniform is not None else _mean_eigenvalue(Q)
        product, gram = tangents.costs(m)
        self._step_cost = 2 * (costs.calls(20) + 2 * product * (1 + (uniform is None)) + 2 * product_cost(R))
        self._is_dense = self._k + m <= _DENSE_UP_TO and self._k * size <= _DENSE_ENTRIES
        self._may_be_dense = self._k + m <= _CONFIRMED_UP_TO and self._k * size <= _CONFIRMED_ENTRIES
        factor_cost, steps = gram + costs.cholesky(m), _STEPS_IF_CONVEX if uniform else _STEPS
        fits = m <= _MOST_ROWS or m * m <= size
        self._has_factor = m > 0 and fits and factor_cost < steps * self._step_cost and memory.fits(24.0 * m * m)
        q = curvature + (_SMALL_SHIFT if self._has_factor and not self._is_dense else 0.0 if uniform else 1.0)
        self._roots = np.sqrt(omega / (1 - omega + q * omega))
        self._diagonal = (1 - omega + (uniform or 0.0) * omega) / (1 - omega + q * omega)
        self._is_prepared = False
        if self._is_dense:
            self.seconds = costs.calls(200) + costs.eigh(self._k + m)
        else:
            self.seconds = (factor_cost + 15 * self._step_cost) if self._has_factor else steps * self._step_cost

    def _prepare(self) -> None:
        """Decompose the linearised optimality conditions, or build their preconditioner, unless that is done already.

        It is put off until first use, as at many points only the residual is wanted.
        """
        if not self._is_prepared:
            (self._decompose if self._is_dense else self._precondition)()
            self._is_prepared = True

    def solve(self, dc: Array, db: Array, accuracy: float = _ACCURACY) -> tuple[Array, Array]:
        """Return the first-order changes (dx, dw) of the solution and of the active constraints' multipliers.

        dc changes the cost, and db those constraints' right-hand sides. LSMR, if it is used, aims at this relative
        `accuracy`. A singular system gets its least-squares solution, and any reason found is added to `causes`.
        """
        self._prepare()
        top = -self._roots * self._tangents.contract(dc)
        if not self._is_dense and (u := self._iterated(np.append(top, -self._left(db)), accuracy)) is not None:
            p, dw = u[: self._k], self._right(u[self._k :])
        else:
            parts = np.append(top, -db) @ self._vectors
            p, dw = np.split(self._vectors @ (self._inverses * parts), [self._k])
            if norm(unmet := parts * (self._inverses == 0)) > _UNSOLVED * norm(parts):
                self._blame(self._vectors @ unmet)
        return self._tangents.expand(self._roots * p), dw

    def look_for_causes(self) -> None:
        """Record in `causes` why the linearised optimality conditions are singular, if they are.

        The reasons are a solution that is not unique, and dependent active constraints. An eigendecomposition shows the
        null space, and so does a solve with a random right-hand side where there is a Cholesky preconditioner.
        Otherwise it can only compare the numbers of active rows and of directions in which x can move.
        """
        self._prepare()
        m, free = self._R.shape[0], np.count_nonzero(self._diagonal == 0) * (self._Q is None)
        self.causes = {cause for cause, holds in ((DEPENDENT, m > self._k), (NOT_UNIQUE, free > m)) if holds}
        if self._has_factor and not self._is_dense:
            self._iterated(np.random.default_rng(0).standard_normal(self._k + m), _ROUGHLY)
        if self._is_dense:
            self._blame_null_space()

    def _blame_null_space(self) -> None:
        """Add to `causes` why the linearised optimality conditions are singular, judged by their null eigenvectors.

        A component in x shows that the solution is not unique, and one in the multipliers that the active constraints
        are dependent.
        """
        self._blame(np.linalg.norm(self._vectors[:, self._inverses == 0], axis=1))

    def _blame(self, null: Array) -> None:
        """Add to `causes` what `null`, a null vector of the linearised optimality conditions, shows.

        A primal part shows that the solution is not unique, and a part in the multipliers that active rows are
        dependent. Each counts if it has over 1% of the norm.
        """
        for cause, own in zip((NOT_UNIQUE, DEPENDENT), np.split(null, [self._k]), strict=True):
            if norm(own) > norm(null) / 100:
                self.causes.add(cause)

    def _decompose(self) -> None:
        """Form the linearised optimality conditions as a dense symmetric matrix, and keep its eigendecomposition.

        The eigenvalues are kept as reciprocals, with 0 for those that are too small to tell from zero.
        """
        k, basis = self._k, self._tangents.expand(np.diag(self._roots))
        M = np.zeros((k + self._R.shape[0],) * 2)
        M[k:, :k] = -(self._R @ basis.T)
        if self._Q is not None and k:
            M[:k, :k] = basis @ np.array([self._Q(direction) for direction in basis]).T
        M[np.arange(k), np.arange(k)] += self._diagonal
        self._is_dense, (values, self._vectors) = True, np.linalg.eigh(M)
        least = min(max(_TIMES_THE_ERROR * self._error, _SINGULAR), _MOST_SINGULAR)
        self._inverses = reciprocal(values) * (np.abs(values) > least)

    def _precondition(self) -> None:
        """Set `_left` and `_right` to solves with L and L', where LL' approximates the active rows' Schur complement.

        That is R B K B'R', for the rows R, the directions B in which x can move, and their diagonal scaling K. L is its
        Cholesky factor if that is affordable and succeeds, and otherwise comes from an estimate of its diagonal.
        """
        if self._has_factor:
            S = self._tangents.gram(self._R, self._roots**2)
            S.flat[:: len(S) + 1] += _RIDGE * (S.diagonal().max() or 1.0)
            L, failed = lapack.dpotrf(S.T, lower=True, overwrite_a=True)
            self._has_factor = not failed  # residuals are measured through L, so a broken L would hide errors
        if self._has_factor:
            self._left = lambda v: blas.dtrsv(L, v, lower=True)
            self._right = lambda v: blas.dtrsv(L, v, lower=True, trans=1)
            return
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self._k))
        squares = sum(self._rows.times(self._tangents.expand(self._roots * one)) ** 2 for one in signs) / _PROBES
        weights = reciprocal(np.sqrt(squares + np.sum(squares) / max(self._R.shape[0], 1)))
        self._left = self._right = lambda v: weights * v

    def _times(self, u: Array) -> Array:
        """Return the product of u with the symmetric, preconditioned matrix of the linearised optimality conditions.

        u holds the scaled coordinates of a change of x, followed by the preconditioned change of the multipliers.
        """
        p, dw = np.split(u, [self._k])
        dx, pull = self._tangents.expand(self._roots * p), -self._rows.transposed_times(self._right(dw))
        if self._Q is not None:
            pull += self._Q(dx)
        top = self._diagonal * p + self._roots * self._tangents.contract(pull)
        return np.append(top, -self._left(self._rows.times(dx)))

    def _iterated(self, sides: Array, accuracy: float) -> Array | None:
        """Solve the preconditioned optimality conditions for the right-hand side `sides` by LSMR, to this `accuracy`.

        If it does not converge, or its residual shows the system to be singular, the reason is added to `causes`. But
        LSMR cannot tell a small eigenvalue from zero. So if it has trouble and the system is not too large, an
        eigendecomposition is computed instead, and None is returned.
        """
        if not (size := norm(sides)):
            return sides
        M = LinearOperator((len(sides),) * 2, self._times, self._times, dtype=float)
        damping, most = _DAMPING * self._has_factor, _MOST_STEPS
        if self._may_be_dense:
            most = min(most, _STEPS_IF_CONVEX + int(costs.eigh(len(sides)) / self._step_cost))
        # The first tolerance ends a least-squares problem. If it is loose, a small singular value passes for zero.
        u, _, steps, *_ = lsmr(M, sides, damping, min(accuracy, _ROUGHLY), accuracy, conlim=1 / _RIDGE, maxiter=most)
        unmet = sides - self._times(u)
        if self._may_be_dense and (steps >= most or norm(unmet) > max(_SOLVED, 100 * accuracy) * size):
            self._decompose()
            self._blame_null_space()
            return None
        if steps >= most:
            self.causes.add(SLOW)
        elif norm(unmet) > max(_UNSOLVED, 100 * accuracy) * size:
            self._blame(unmet)
        return u


def _uniform_weight(Q: Operator | None) -> float | None:
    """Return the q for which Q = q I, or None if there is none. A missing Q gives 0."""
    if Q is None:
        return 0.0
    weights = Q.diagonal
    return float(weights[0]) if weights is not None and np.ptp(weights) <= 1e-14 * weights[0] else None


def _mean_eigenvalue(Q: Operator | None) -> float:
    """Return an estimate of trace Q / n, from one vector of random signs."""
    assert Q is not None
    signs = np.random.default_rng(0).choice([-1.0, 1.0], Q.size)
    return float(signs.dot(Q(signs))) / Q.size
