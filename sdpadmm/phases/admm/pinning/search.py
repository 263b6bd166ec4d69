"""The search for the certificate of a pinned point v: a PSD Y in Y₀ + L^⊥ with Y v = 0.

The usual sweeps run on the program in Y, confined to the face Y v = 0. They ask for Y ⪰ εI on that face, so they come
inside the cone after finitely many steps. If v is not optimal there is no such Y. The dual slack then drifts along a
direction of descent, and with v its leading eigenvectors span a better point.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ....linalg import packing
from ....linalg.cache import FactorCache
from ....program import Face
from ....support import costs
from ....support.arrays import Array, norm
from ....support.cached import cached_property
from ..anderson import Anderson
from ..forecast import cost_around_projection
from ..kernels.relaxed import Relaxed
from .flips import descended, generators
from .moments import Moments
from .rounding import EXACT, SAME, Newton, leading_vectors, nearly_feasible, voted

_SPAN, _TRIED = 6, 2  # so many vectors span the subspace in which points are sought, and so many new ones are tried
_NEAR = 0.02  # a vector is polished only if its square is this near to the feasible points, relative to its size
_BETTER = 1e-7  # a point replaces the pinned one if its value is less by this fraction
_MARGIN = 0.01  # ε begins as this fraction of a typical eigenvalue of Y
_DECAY, _STAGE = 0.8, 4  # ε shrinks by this factor after every so many reviews
_LAST_REVIEW = 120  # after so many reviews of one point, ε is too small to help
_EARLY = 5  # so many reviews of a new point all look for a better one. Later only the last of each stage does
# The sweeps drift if their steps have not fallen to the first fraction within a stage, and are longer than the second
# multiple of the first ε.
_STEADY, _LONG = 0.85, 2.0
_MOST_POLISHES = 5  # in the local search from one vector
_WITHOUT_A_POINT = 2  # the most reviews of the sweeps on the whole cone
_LEAST_ROW = 0.5  # the scaling treats a row of Y₀ as at least this fraction of the mean one


class Search:
    """The state of pinning on one moment problem. `value` is <Y₀, vv'> for the best v so far, or inf.

    Until there is a v, the sweeps run on the whole cone, from a start that suits a solution of rank one. `drifts`
    says that the last review found v not to be optimal, and found no better one. `work` adds up the modelled seconds.

    All matrices that go in or come out are packed, and in the scaling of the given problem.
    """

    def __init__(self, moments: Moments) -> None:
        """Scale the problem so that the rows of Y₀ are alike."""
        n, self._rng, self._cache = moments.order, np.random.default_rng(0), FactorCache()
        self._d = np.ones(n)
        for _ in range(2):
            rows = np.linalg.norm(packing.unpack(moments.Y0, n), axis=1)
            factors = np.maximum(rows / rows.mean(), _LEAST_ROW) ** -0.5
            moments, self._d = moments.scaled(factors), self._d * factors
        self._moments, self._newton, self._size = moments, Newton(moments), norm(moments.Y0)
        self._v: Array | None = None
        self._Y0 = self._Y = packing.unpack(moments.Y0, n)  # `_Y` is the last iterate, projected on Y₀ + L^⊥
        self._seen: list[Array] = []  # unit vectors that have been tried
        self._margin = np.zeros(len(moments.Y0))  # εI on the face
        self.value, self.work, self._around = math.inf, 0.0, cost_around_projection(moments.for_the_certificate)
        # A matrix of rank one has its trace as its norm, and σ is the ratio of the norms of the two sides.
        trace = max(moments.M0[packing.diagonal_positions(n)].sum(), norm(moments.M0))
        self._begin(Relaxed(moments.for_the_certificate, None, self._cache), moments.Y0, 2 * self._size / trace)

    @property
    def exhausted(self) -> bool:
        """Return whether further sweeps for the present point are of no use."""
        return self._reviews >= (_WITHOUT_A_POINT if self._v is None else _LAST_REVIEW)

    def _begin(self, kernel: Relaxed, Y: Array, sigma: float) -> None:
        """Start the sweeps of `kernel` from the certificate Y, with the penalty σ."""
        program, moments = kernel.program, self._moments
        x = np.append(Y, moments.multipliers(program.b - moments.B.T @ Y))
        kernel.start(replace(program.origin(), x=x), sigma)
        self._kernel, self._anderson = kernel, Anderson(kernel.state.size, None if program.faces else 0)
        self._step_norm, self._reviews = self._size / 10, 0
        self._step_norms, self._long_step, self.drifts = [math.inf] * _STAGE, math.inf, False

    def cycle(self, count: Callable[[], None]) -> None:
        """Take a few sweeps and one Anderson step. `count` is called before each sweep."""
        kernel, spent = self._kernel, self._kernel.projection.work
        self._anderson.begin(kernel.state)
        for _ in range(kernel.cycle):
            count()
            kernel.sweep(self._step_norm)
        self._anderson.step(kernel.state)
        self._step_norm = self._anderson.residual / kernel.cycle
        self.work += kernel.projection.work - spent + kernel.cycle * self._around

    def review(self) -> tuple[Array, Array] | None:
        """Return the solution (M, Y) if the iterate gives a certificate. Otherwise seek a better point, or lower ε."""
        moments, kernel, n, v = self._moments, self._kernel, self._moments.order, self._v
        point, self._reviews = kernel.point(), self._reviews + 1
        Y = point.x[: len(self._margin)] + self._margin
        self._Y = packing.unpack(Y - moments.along(Y) + moments.Y0, n)
        if v is not None and (pair := self._certified(v)) is not None:
            v, Y = pair[0] * self._d, pair[1] / np.outer(self._d, self._d)
            return packing.pack(np.outer(v, v)), packing.pack(Y)
        self._step_norms = [*self._step_norms[1:], self._step_norm]
        self.drifts = min(self._step_norms[1:]) > max(_STEADY * self._step_norms[0], self._long_step)
        if self._reviews % _STAGE == 0:
            self._set_margin(_DECAY * self._margin)
        if self.drifts or self._reviews <= _EARLY or self._reviews % _STAGE == 0:
            self._round(packing.unpack(kernel.program.on_faces(point.s)[: len(Y)], n), beside=v)
        return None

    def _certified(self, v: Array) -> tuple[Array, Array] | None:
        """Return v and a Y in Y₀ + L^⊥ with Y v = 0 that is definite beside v, or None if the iterate leads to none.

        Nothing less will do. A Y that is only nearly PSD could pass the tests in norm at a v that is not optimal.
        """
        if not _is_definite_beside(self._Y, v) or not _is_definite_beside(self._newton.step(v, self._Y)[1], v):
            return None
        return pair if (pair := self._polished(v)) and _is_definite_beside(pair[1], pair[0]) else None

    def _polished(self, v: Array) -> tuple[Array, Array] | None:
        """Return a locally optimal point near v, with a Y near the iterate that has Y v = 0, or None."""
        n, steps = len(v), self._newton.steps
        pair = self._newton(v, self._Y)
        self.work += (self._newton.steps - steps) * (costs.cholesky(n) + costs.gathers(20 * n * n))
        return pair

    def take_from(self, M: Array) -> None:
        """Pin a point that comes from the leading eigenvectors of a moment matrix M, if it is better than the last."""
        self._round(self._scaled(M), beside=None)

    def is_far_above(self, M: Array, error: float) -> bool:
        """Return whether the pinned point's value exceeds that of a moment matrix M by more than `error`."""
        return bool(self.value > np.vdot(self._Y0, self._scaled(M)) + error)

    def _scaled(self, M: Array) -> Array:
        """Return a packed moment matrix of the given problem as a square one, in the scaling of the search."""
        return packing.unpack(M, len(self._d)) / np.outer(self._d, self._d)

    def _round(self, M: Array, beside: Array | None) -> None:
        """Try new points in the span of M's leading eigenvectors and the vector `beside`, and pin the best."""
        moments, n = self._moments, len(M)
        U = leading_vectors(M, _SPAN - (beside is not None), self._rng)
        U = U if beside is None else np.linalg.qr(np.column_stack([beside, U]))[0]
        self.work += costs.gathers(60 * n * n)
        best, may_polish = None, True
        for start in [v for v in nearly_feasible(moments, U, self._rng) if self._is_new(v)][:_TRIED]:
            v, error = voted(moments, start)
            new = self._is_new(v)
            self._seen += [one / norm(one) for one in (start, v) if one.any()]
            if new and (error <= EXACT or (error < _NEAR and may_polish)):
                may_polish &= error <= EXACT
                pair = self._local_optimum(v, feasible=error <= EXACT)
                if pair and (value := pair[0] @ self._Y0 @ pair[0]) < self.value - _BETTER * abs(value):
                    self.value, best = value, pair
        if best is not None:
            self._pin(*best)

    @cached_property
    def _flips(self) -> Array:
        """Return the changes of sign that keep a point feasible."""
        return generators(self._moments, self._rng)

    def _local_optimum(self, v: Array, *, feasible: bool) -> tuple[Array, Array] | None:
        """Flip signs and polish in turn, and return the last point with a Y that has Y v = 0, or None if that fails.

        A `feasible` v is given up at once if the flips leave it worse than the pinned point.
        """
        v = descended(v, self._Y0, self._flips)
        if feasible and (value := v @ self._Y0 @ v) >= self.value - _BETTER * abs(value):
            return None
        for _ in range(_MOST_POLISHES):
            if (pair := self._polished(v)) is None or (v := descended(pair[0], self._Y0, self._flips)) is pair[0]:
                break
        return pair

    def _is_new(self, v: Array) -> bool:
        """Return whether v points in another direction than each vector that has been tried."""
        return all(abs(v.dot(seen)) < SAME * norm(v) for seen in self._seen)

    def _pin(self, v: Array, Y: Array) -> None:
        """Begin to search for the certificate of v, from the matrix Y."""
        program, u, self._v = self._moments.for_the_certificate, v / norm(v), v
        on_face = replace(program, c=0 * program.c, faces=(Face(np.zeros(1, int), u[None, :, None]),))
        self._begin(Relaxed(on_face, None, self._cache), packing.pack(Y), 1.0)
        epsilon = _MARGIN * norm(Y.ravel()) / len(v) ** 0.5
        self._set_margin(epsilon * packing.pack(np.eye(len(v)) - np.outer(u, u)))
        self._long_step = _LONG * epsilon

    def _set_margin(self, margin: Array) -> None:
        """Make the sweeps' variable Y - `margin`."""
        self._margin = margin
        self._anderson.reset()
        self._kernel.set_sides(self._kernel.program.b - self._moments.B.T @ margin)


def _is_definite_beside(Y: Array, v: Array) -> bool:
    """Return whether Y is positive definite on the vectors that are orthogonal to v."""
    u = v / norm(v)
    half = np.outer(Y @ u - u * (u @ Y @ u + norm(Y.ravel())) / 2, u)
    return lapack.dpotrf(Y - half - half.T, lower=True, clean=False)[1] == 0
