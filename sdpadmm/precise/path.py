"""The interior-point method with many digits. It takes its steps in doubles, in rounds of about ten digits each.

Between two rounds the problem is rescaled around the point, with as many digits as cancel in doing that. So the
precision follows the conditioning, and only sums and products need it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support import deadline
from ..support.arrays import Array
from .digits import Arithmetic, Digits, count_for
from .equations import SPARE_BITS, Equations, orthonormalised
from .form import Form, Point
from .scaled import Scaled

_START = 10  # the first X and S are 2 to this power times the sizes that the data suggest


class Iterate(NamedTuple):
    """A point between two rounds: X = R R', and S = F0 + F y - `slack_error`. R'S R is about 2^`level` times I.

    X should satisfy F*X + E'f = c - `cost_error`, and does so to about 1e-5 in its own norm. The columns of `basis`
    span the null space of E, and F maps them to matrices M whose R'M R are nearly orthonormal. `kappa` is the
    embedding's κ / τ, over 2^`level`.
    """

    R: list[Digits]
    y: Digits
    basis: Digits
    slack_error: Digits
    cost_error: Digits
    level: int
    kappa: float


class Path:
    """The moves between the points of a standard form, with all their digits, and the scaled problems in doubles."""

    def __init__(self, form: Form) -> None:
        """Prepare the projections on the equations."""
        self.form, self._space, self._equations = form, form.space, Equations(form)
        self._size_of_F = math.log2(form.norms.max(initial=1.0))

    def start(self) -> Iterate:
        """Return a point whose X and S are multiples of the identity, well above the sizes that the data suggest."""
        form, space, at = self.form, self._space, Arithmetic(8)
        y = self._equations.projected(at, Digits.of_floats(np.zeros(form.count)))
        slack = form.slack(at, y)
        root = round((_START + form.size_of_X) / 2)
        level = 2 * root + round(_START + max(slack.log2, form.size_of_S))
        R = [Digits.of_floats(M, root) for M in space.matrices(space.identity)]
        slack_error = at.sum(slack, -Digits.of_floats(space.identity, level - 2 * root))
        cost_error = at.sum(form.c, -at.applied(form.Ft, Digits.of_floats(space.identity, 2 * root)))
        return Iterate(R, y, self._equations.null_basis(), slack_error, cost_error, level, 1.0)

    def _cancelling(self, at: Iterate) -> tuple[float, float]:
        """Return the bits that cancel in the scaled columns at a point, and those in the rest of the problem."""
        form, scaling = self.form, 2 * max(R.log2 for R in at.R)
        slack = max(form.F0.log2, self._size_of_F + at.y.log2, at.slack_error.log2) + scaling - at.level
        costs = max(form.c.log2, at.cost_error.log2) + at.basis.log2
        return max(self._size_of_F + scaling + at.basis.log2, 0.0), max(slack, costs)

    def arithmetic(self, at: Iterate) -> Arithmetic:
        """Return the arithmetic in which the scaled problem at a point comes out right to double precision."""
        return Arithmetic(count_for(max(self._cancelling(at)) + math.log2(self._space.degree) + SPARE_BITS) + 1)

    def _pulled(self, at: Arithmetic, R: list[Digits], columns: Digits, shift: int = 0) -> Array:
        """Return 2^shift R'M R in doubles, for the matrices M in each column of an array."""
        return np.vstack([part.floats(shift) for part in self._space.long_congruent(at, R, columns)])

    def _pushed(self, at: Arithmetic, R: list[Digits], v: Digits) -> Digits:
        """Return R M R' for the matrices M in a vector."""
        parts = self._space.long_congruent(at, [own.T for own in R], v.reshaped(-1, 1))
        return at.joined([part.reshaped(-1) for part in parts])

    def primal(self, at: Arithmetic, R: list[Digits]) -> Digits:
        """Return X = R R'."""
        pairs = zip(self._space.stacks, R, strict=True)
        return at.joined([at.product(own, own.T).reshaped(-1).part(stack.upper) for stack, own in pairs])

    def slack(self, at: Arithmetic, point: Iterate) -> Digits:
        """Return S."""
        return at.sum(self.form.F0, at.applied(self.form.F, point.y), -point.slack_error)

    def opened(self, point: Iterate) -> tuple[Iterate, Scaled]:
        """Return the scaled problem that starts a round at a point, and that point with its equations refined."""
        form, space = self.form, self._space

        def image(basis: Digits) -> tuple[Array, Array]:
            """Return the scaled columns for a basis, with their Gram matrix."""
            nonlocal point
            at = self.arithmetic(point._replace(basis=basis))
            point = point._replace(basis=(basis := self._equations.projected(at, basis, homogeneous=True)))
            at = Arithmetic(count_for(self._cancelling(point)[0] + SPARE_BITS) + 1)
            F, step = np.empty((space.size, basis.shape[1])), space.columns_at_once(at)
            for first in range(0, F.shape[1], step):
                deadline.require()
                some = slice(first, first + step)
                F[:, some] = self._pulled(at, point.R, at.applied(form.F, basis.part(slice(None), some)))
            return F, F.T @ (space.weights[:, None] * F)

        _, F, gram = orthonormalised(point.basis, image)
        at = self.arithmetic(point)
        point = point._replace(y=self._equations.projected(at, point.y))
        both = at.joined([self.slack(at, point), point.slack_error]).reshaped(2, -1).T
        S, slack_error = self._pulled(at, point.R, both, -point.level).T
        drift = at.product(point.basis.T, self._rest(at, point, self.primal(at, point.R))).floats()
        X = space.identity + F @ np.linalg.solve(gram, drift)
        errors = slack_error, at.product(point.basis.T, point.cost_error).floats()
        return point, Scaled.at(space, F, X, S, errors, point.kappa)

    def _rest(self, at: Arithmetic, point: Iterate, X: Digits) -> Digits:
        """Return what E'f has to be for X to satisfy its equations."""
        return at.sum(self.form.c, -point.cost_error, -at.applied(self.form.Ft, X))

    def closed(self, start: Iterate, scaled: Scaled) -> Iterate:
        """Return the point that a round has reached from its `start`. Its basis is that of the scaled problem's F."""
        at, mu = Arithmetic(self.arithmetic(start).count + 2), scaled.gap / self._space.degree
        short = Arithmetic(at.count // 2 + 3)  # R's condition number is at most the root of what cancels in R'S R
        factors = (G * own[:, None] ** 0.5 for G, own in zip(scaled.G, scaled.values, strict=True))
        R = [short.rounded(at.product(old, Digits.of_floats(G))) for old, G in zip(start.R, factors, strict=True)]
        y = at.sum(start.y, at.product(start.basis, Digits.of_floats(scaled.y, start.level)))
        basis = at.product(start.basis, Digits.of_floats(scaled.basis / math.sqrt(mu)))
        errors = at.scaled(start.slack_error, scaled.left), at.scaled(start.cost_error, scaled.left)
        shift = round(math.log2(mu))
        return Iterate(R, y, basis, *errors, start.level + shift, math.ldexp(scaled.kappa, -shift))

    def point(self, point: Iterate, scaled: Scaled, bits: float) -> Point:
        """Return an iterate as a point whose X satisfies its equations to so many `bits` beyond its own margin.

        `scaled` is the state in which the iterate's round ended.
        """
        form, space = self.form, self._space
        at = Arithmetic(self.arithmetic(point).count + count_for(bits))
        X, last = self.primal(at, point.R), math.inf
        # The columns of `scaled` belong to the scaling in which X is Λ. R is the one in which it is the identity.
        root = math.sqrt(scaled.gap / space.degree)
        factors = root / space.vector([(own[:, None] * own[..., None]) ** 0.5 for own in scaled.values])
        f = Digits.of_floats(np.zeros(form.equations))
        while True:
            deadline.require()
            f, residual = self._equations.fitted(at, f, self._rest(at, point, X))
            if not -bits < (drift := at.product(point.basis.T, residual)).log2 < last - 1:
                break
            (values, shift), last = drift.normalised(), drift.log2
            X = at.sum(X, self._pushed(at, point.R, Digits.of_floats(factors * (scaled.F @ values), shift)))
        y = self._equations.projected(at, point.y)
        return Point(y, self.slack(at, point._replace(y=y)), X, f)
