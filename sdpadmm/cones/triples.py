"""What the three-dimensional cones share: a barrier, a root finder, and the derivative at a curved boundary."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Hashable

import numpy as np

from ..support import costs
from ..support.arrays import Array, reciprocal
from .base import Barrier, Cone, Derivative, SparseDerivative, block_diagonal


class Triples(Cone):
    """A block of three-dimensional cones, one in each row.

    Each has a barrier f(x) = -log ψ(x) - Σ w_i log x_i of degree 3. The methods take x with its three entries last,
    and complex x too.
    """

    symmetric = False

    @property
    def width(self) -> int:
        """Return 3, the number of entries in each of the cones of which the block is the Cartesian product."""
        return 3

    @property
    def family(self) -> Hashable:
        """Return the class, as the key by which blocks are batched into one array for projections and the like.

        So blocks of one kind of three-dimensional cone are processed together, however many cones each has.
        """
        return type(self)

    @abstractmethod
    def inside(self, v: Array, dual: bool) -> Array:
        """Return whether each triple lies strictly inside the cone, or inside the dual cone if `dual`."""

    @abstractmethod
    def onto_dual(self) -> Array:
        """Return, for each triple, a 3 by 3 matrix that maps the cone onto its dual."""

    @abstractmethod
    def log_weights(self) -> Array:
        """Return the weights w in the cone's barrier -log ψ(x) - Σ w_i log x_i, for all triples or for each."""

    @abstractmethod
    def psi(self, x: Array) -> tuple[Array, Array]:
        """Return ψ at each triple, as a column, and its gradient, where -log ψ(x) - Σ w_i log x_i is the barrier.

        ψ is positive inside the cone, and zero on its curved boundary.
        """

    @abstractmethod
    def bend(self, x: Array, v: Array) -> Array:
        """Return ∇²ψ(x) v for each triple x and its row of v, where -log ψ(x) - Σ w_i log x_i is the cone's barrier."""

    @abstractmethod
    def conjugate_point(self, s: Array) -> Array:
        """Return, for each triple s inside the dual cone, the x with -∇f(x) = s for the barrier f."""

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return whether every triple of v is zero or lies in the cone, or in its dual if `dual`, up to tolerances.

        `allowance` has a tolerance for each entry, and entries within it count as zero. The corners of the box of
        tolerances around the triple are tested, also with the last entry unmoved. One of those points has to be inside.
        A negative tolerance asks for a margin, and then all of them have to be.
        """
        # The entries of one triple can differ by many orders of magnitude, so each moves by its own allowance. The
        # test is strict, so a tiny further move is added to let points on the boundary pass.
        v = np.where(np.abs(v) <= allowance, 0.0, v)
        corners = v + (allowance + _NUDGE * np.abs(v).max(axis=1, keepdims=True)) * _CORNERS
        inside = self.inside(corners, dual)
        with_margin = (allowance < 0).any(axis=1)
        return bool((np.where(with_margin, inside.all(axis=0), inside.any(axis=0)) | ~v.any(axis=1)).all())

    def sizes(self, v: Array) -> Array:
        """Return |v|, as the scales against which changes in v's entries are judged. Each entry is its own scale."""
        return np.abs(v)

    def barrier(self, x: Array, s: Array) -> Barrier:
        """Return Dahl and Andersen's interior-point scaling at the primal triples x and the dual triples s.

        Raises `LinAlgError` unless they are strictly inside the cone and its dual.
        """
        return _TripleBarrier(self, x, s)

    def projection_cost(self, count: int) -> float:
        """Return the modelled seconds to project `count` triples on their three-dimensional cones."""
        return costs.calls(150) + costs.passes(900 * count)

    def barrier_cost(self, count: int) -> float:
        """Return the modelled seconds that one interior-point step spends on the barrier of `count` triples."""
        return costs.calls(250) + costs.passes(6000 * count)


# `contains` lets each entry move by at least this fraction of its triple. A ray that needs it to pass still excludes
# all solutions but those as large as its reciprocal.
_NUDGE = 1e-290
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), (-1.0, 1.0), (-1.0, 0.0, 1.0))))[:, None]
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_LENGTHS = np.append(0.8 ** np.arange(-1, 15), 0.03 * 0.5 ** np.arange(8))  # the step lengths that `reach` tries


def _cross(u: Array, v: Array) -> Array:
    """Return the cross product of each row of u with that of v."""
    return u[:, _NEXT] * v[:, _LAST] - u[:, _LAST] * v[:, _NEXT]


def _dot(u: Array, v: Array) -> Array:
    """Return the inner product of each row of u with that of v, as a column."""
    return (u * v).sum(axis=1, keepdims=True)


class _TripleBarrier:
    """The primal-dual scaling of Dahl and Andersen, for three-dimensional nonsymmetric cones.

    See "A primal-dual interior-point algorithm for nonsymmetric exponential-cone optimization". The shadow iterates are
    s̃ = -∇f(x), and the x̃ with -∇f(x̃) = s. RR' takes s to x and s̃ to x̃. In the direction orthogonal to both it is
    the inverse of μ∇²f(x).
    """

    def __init__(self, cone: Triples, x: Array, s: Array) -> None:
        """Compute Dahl and Andersen's interior-point scaling R for each primal triple x and dual triple s.

        With the cone's barrier f, R meets two conditions: RR' takes s to x, and -∇f(x) to the x̃ with -∇f(x̃) = s.
        Raises `LinAlgError` unless x and s are strictly inside the cone and its dual, and R is finite.
        """
        if not (cone.inside(x, False).all() and cone.inside(s, True).all()):
            raise np.linalg.LinAlgError("the step left the cone")
        self._cone, self._x, self._s = cone, x, s
        self._mu = mu = _dot(x, s) / 3
        psi, slope = cone.psi(x)
        self._shadow = slope / psi + cone.log_weights() * reciprocal(x)
        off_x, off_s = x - mu * cone.conjugate_point(s), s - mu * self._shadow
        off_centre = _dot(off_x, off_s)
        # On the central path the two conditions coincide, and any direction orthogonal to s can complete R.
        central = ~(off_centre > 1e-8 * mu)
        across = _cross(s, np.where(central, np.eye(3)[np.abs(s * x).argmin(axis=1)], off_s))
        pull = self._hessian(x, across)
        second = off_x / np.sqrt(np.abs(off_centre))
        if central.any():
            other = _cross(s, pull)
            second = np.where(central, other / np.sqrt(mu * _dot(other, self._hessian(x, other))), second)
        self._R = np.stack([x / np.sqrt(3 * mu), second, across / np.sqrt(mu * _dot(across, pull))], axis=2)
        if not np.isfinite(self._R).all():
            raise np.linalg.LinAlgError("the step came too near the boundary")
        self._inverse = np.linalg.inv(self._R)
        self.scaled_point = np.sqrt(3 * mu) * np.eye(1, 3)

    def _hessian(self, x: Array, v: Array) -> Array:
        """Return ∇²f(x) v for each triple, where f is the barrier. x may be complex."""
        psi, slope = self._cone.psi(x)
        from_logs = self._cone.log_weights() * v * reciprocal(x * x)
        return (slope * _dot(slope, v) / psi - self._cone.bend(x, v)) / psi + from_logs

    def scale(self, v: Array, members: slice | Array = slice(None)) -> Array:
        """Return R'v, where R is each three-dimensional cone's interior-point scaling, with R's = R⁻¹x.

        `members` selects the cones, by default all. v has the shape (selected cones, vectors, 3).
        """
        return v @ self._R[members]

    def unscale(self, v: Array) -> Array:
        """Return R v for each cone's interior-point scaling R and row of v. This unscales a primal step."""
        return np.vecdot(self._R, v[:, None])

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """Return the scaled target R'(-μ∇f(x) + ½∇³f(x)[Δx, (∇²f)⁻¹ Δs]) of an interior-point corrector step.

        f is the cone's barrier, (x, s) the primal and dual iterate, and R the scaling. The predictor step (Δx, Δs) is
        given scaled, as dx = R⁻¹Δx and ds = R'Δs. The matrix RR' <x, s> / 3 stands in for (∇²f)⁻¹.
        """
        # The third derivative comes from the Hessian by complex-step differentiation, which is exact to rounding.
        tiny = 1e-30
        third = self._hessian(self._x + 1j * tiny * self.unscale(dx), self._mu * self.unscale(ds)).imag / tiny
        return self.scale((mu * self._shadow + third / 2)[:, None])[:, 0]

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        """Return 1 / t for the longest step t that keeps the primal and dual iterates inside their cones, by trial.

        (dx, ds) is the direction, in the interior-point scaling. A coarse grid of lengths is tried, and then a finer
        one. Steps beyond about 1.5 are not tried, so the result is never 0. `predictor` is ignored.
        """
        dx, ds = self.unscale(dx), (ds[:, None] @ self._inverse)[:, 0]

        def allowed(lengths: Array) -> Array:
            """Return those lengths t at which all triples of x + t dx and s + t ds are strictly inside their cones."""
            steps = lengths[:, None, None]
            inside = self._cone.inside(self._x + steps * dx, False) & self._cone.inside(self._s + steps * ds, True)
            return lengths[inside.all(axis=1)]

        coarse = allowed(_LENGTHS).max(initial=1e-6)
        return 1 / float(allowed(coarse * np.linspace(1.01, 1.25, 12)).max(initial=coarse))

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> Barrier:
        """Return the interior-point scaling at the next iterates (x, s). The step (dx, ds) to them is not needed."""
        return _TripleBarrier(self._cone, x, s)


def normalised(v: Array) -> tuple[Array, Array]:
    """Return the triples of `v` scaled to a largest absolute entry of 1, and their scales as a column."""
    triples = v.reshape(-1, 3)
    scale = np.maximum(np.abs(triples).max(axis=1, keepdims=True), 1e-300)
    return triples / scale, scale


def find_roots(function: Callable[[Array], tuple[Array, Array]], low: Array, high: Array) -> Array:
    """Return the roots of many scalar equations at once, by Newton's method safeguarded by bisection.

    `function` maps an array of arguments to their values and slopes. Each value turns from negative to positive between
    its `low` and its `high`.
    """
    x = np.clip(0.0, low + (high - low) / 100, high - (high - low) / 100)
    last = before = high - low
    done = np.zeros(x.shape, bool)
    for _ in range(120):
        value, slope = function(x)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        guess = x - value / slope
        trusted = (guess >= low) & (guess <= high) & (2 * np.abs(guess - x) <= before)
        step = np.where(done, 0.0, np.where(trusted, guess, (low + high) / 2) - x)
        x, last, before = x + step, np.abs(step), last
        done |= last <= np.where(trusted, 1e-9, 1e-14 * (1 + np.abs(x)))  # a Newton step of 1e-9 leaves about 1e-18
        if done.all():
            break
    return x


def boundary_derivative(v: Array, x: Array, bend: Array, flat: Array) -> Derivative:
    """Return the Jacobian of the projection on a three-dimensional cone, at the triples `v` whose projections are `x`.

    Where x is on the cone's curved boundary g = 0, the Hessian of g times the projection's Lagrange multiplier has rank
    one, and is bb' for that triple's row b of `bend`. With the projector P on the tangent plane and w = Pb, the
    Jacobian is P - ww' / (1 + w'w). A row of `bend` that is not finite marks a triple that lies inside the cone or in
    its polar, or that projects on a flat face. Its Jacobian is diagonal, and is given by its row of `flat`.
    """
    normal = v - x
    curved = np.asarray(np.isfinite(bend).all(axis=1) & normal.any(axis=1))
    normal = normal * reciprocal(np.linalg.norm(normal, axis=1))[:, None]
    J = np.eye(3) - normal[:, :, None] * normal[:, None, :]
    w = np.einsum("kij,kj->ki", J, np.clip(np.where(curved[:, None], bend, 0.0), -1e100, 1e100))
    J -= w[:, :, None] * (w / (1 + _dot(w, w)))[:, None, :]
    J[~curved] = flat[~curved, :, None] * np.eye(3)
    return SparseDerivative(block_diagonal(J))
