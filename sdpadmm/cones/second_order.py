"""The second-order cone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..linalg.csr import from_entries
from ..support import costs
from ..support.arrays import Array, reciprocal, whole
from .base import Barrier, Cone, Derivative, SparseDerivative

_SHORT = 40  # for a cone with at most so many entries, the scaling R may be formed as a matrix

_CLEAR = 10.0  # a margin has to be so many times its allowance to be told apart from rounding


@dataclass(frozen=True)
class SecondOrder(Cone):
    """The second-order cone of vectors (t, x) with ‖x‖ <= t, in the Euclidean norm.

    Args:
        size: The length of the vector, t included. The block has the shape (size,).

    Raises:
        InputError: If the size is not a whole number of at least 1.

    Example:
        With x = (3, 4), the least t is 5.

        >>> import numpy as np
        >>> from sdpadmm import Problem, cones, solve
        >>> t, x1, x2 = np.eye(3)
        >>> solve(Problem(t, A_eq=[x1, x2], b_eq=[3, 4], cones=cones.SecondOrder(3))).X.round(3).tolist()
        [5.0, 3.0, 4.0]
    """

    size: int

    def __post_init__(self) -> None:
        """Store `size` as an int. Raises `InputError` unless it is a whole number of at least 1."""
        object.__setattr__(self, "size", whole(self.size, "the size of SecondOrder", 1))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (size,) of the block, which is the vector (t, x)."""
        return (self.size,)

    def project(self, v: Array) -> Array:
        """Return the projection of each row (t, x): itself if |x| <= t, else max(t + |x|, 0) / 2 times (1, x / |x|)."""
        t, length = v[:, 0], _tail_length(v)
        high, low = np.maximum(t + length, 0.0), np.maximum(t - length, 0.0)
        out = v * np.where(length <= t, 1.0, high / 2 * reciprocal(length))[:, None]
        out[:, 0] = (high + low) / 2
        return out

    def derivative(self, v: Array) -> Derivative:
        """Return the Jacobian J of the projection on the cone at each row (t, x): a multiple of I plus rank two."""
        # Outside the cone and its polar, J has the eigenvalue 1 along (1, x/|x|), 0 along (1, -x/|x|), and `ratio` on
        # the vectors orthogonal to both.
        t, length = v[:, 0], _tail_length(v)
        outside = length > np.abs(t)
        ratio = np.where(outside, (1 + t * reciprocal(length)) / 2, t > 0)
        up = v * (outside * reciprocal(length))[:, None]
        down = -up
        up[:, 0] = down[:, 0] = outside
        entry, cone = np.arange(v.size).reshape(v.shape), np.arange(len(v))[:, None]
        U = from_entries(entry, np.stack([cone, cone + len(v)]), np.stack([up, down]), (v.size, 2 * len(v)))
        D = sp.diags_array(np.repeat(ratio, self.size), format="csr")
        return SparseDerivative(D, U, np.concatenate([1 - ratio, -ratio]) / 2)

    def unsigned(self) -> Array:
        """Return [0], the position of t in (t, x), which is the one entry that is never negative in the cone."""
        return np.zeros(1, int)

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return whether every row (t, x) of v has |x| <= t plus the sum of its entrywise tolerances `allowance`.

        The cone is self-dual, so `dual` is ignored.
        """
        return bool((v[:, 0] + allowance.sum(axis=1) >= _tail_length(v)).all())

    def hides(self, v: Array, allowance: Array) -> bool:
        """Return whether a row (t, x) near the cone's boundary has entries too small for the test |x| <= t to see.

        Those are entries of x, other than its largest, that exceed their own tolerances in `allowance`, but together
        add less to |x| than ten times the row's total tolerance. For example, w² <= u is stated as (u + 1, u - 1, 2w),
        and (1, ±1, w) is within w² / 2 of the cone.
        """
        room = _CLEAR * allowance.sum(axis=1)
        tail = np.abs(v[:, 1:]) * (np.abs(v[:, 1:]) > allowance[:, 1:])
        others = np.square(np.sort(tail, axis=1)[:, :-1]).sum(axis=1)
        return bool(((v[:, 0] - _tail_length(v) < room) & (others > 0) & (others < 2 * v[:, 0] * room)).any())

    def lowest(self, slack: Array, rounding: Array, traces: Array, top: float) -> Array:
        """Return a lower bound on <s, x> for each row s = (s₀, s₁) of `slack`, over x in the cone with x₀ <= `traces`.

        It is traces * min(s₀ - |s₁| - 2 margin, 0). The margin covers the arithmetic here, and `rounding`, which bounds
        the norm of the error in s. `top`, a bound on eigenvalues, is ignored.
        """
        margin = rounding + 4 * np.finfo(float).eps * self.size * np.linalg.norm(slack, axis=1)
        return traces * np.minimum(slack[:, 0] - _tail_length(slack) - 2 * margin, 0.0)

    def centre(self) -> Array:
        """Return e = (1, 0, ..., 0), for which the primal-dual pair (e, e) is on the central path at μ = 1."""
        return np.eye(1, self.size)[0]

    def barrier(self, x: Array, s: Array) -> Barrier:
        """Return the Nesterov-Todd scaling at the primal x and the dual s, which have a row for each cone.

        Raises `LinAlgError` unless all rows are strictly inside the cone.
        """
        return LorentzBarrier(x, s)

    def projection_cost(self, count: int) -> float:
        """Return the modelled seconds to project `count` vectors on a second-order cone of this size."""
        return costs.calls(10) + costs.passes(count * (40 + 4 * self.size))


def _tail_length(v: Array) -> Array:
    """Return |x| for each row (t, x)."""
    return np.sqrt(np.vecdot(v[:, 1:], v[:, 1:]))


def _root_determinant(v: Array) -> Array:
    """Return √(t² - |x|²) for each row (t, x), as a column. Raises `LinAlgError` unless all are strictly inside."""
    length = _tail_length(v)
    if not (v[:, 0] > length).all():
        raise np.linalg.LinAlgError("the step left the cone")
    return np.sqrt((v[:, 0] - length) * (v[:, 0] + length))[:, None]


def _reflected(v: Array) -> Array:
    """Return J v with J = Diag(1, -1, ..., -1), which negates all but the first entry along the last axis."""
    out = -v
    out[..., 0] = v[..., 0]
    return out


class LorentzBarrier:
    """The Nesterov-Todd scaling of second-order cones: R² = η² (2ww' - J), and R = η (2uu' - J).

    J = Diag(1, -1, ..., -1), w is the normalised scaling point, and u is its square root in the cone's Jordan algebra.
    """

    def __init__(self, x: Array, s: Array) -> None:
        """Compute the Nesterov-Todd scaling R of second-order cones, and the scaled point λ = R s = R⁻¹x.

        x and s are the primal and dual iterates, with a row for each cone. Raises `LinAlgError` unless all rows are
        strictly inside.
        """
        size_x, size_s = _root_determinant(x), _root_determinant(s)
        unit_x, unit_s = x / size_x, s / size_s
        self._w = (unit_x + _reflected(unit_s)) / np.sqrt(2 + 2 * np.vecdot(unit_x, unit_s))[:, None]
        self._eta = np.sqrt(size_x / size_s)
        self._u = self._w.copy()
        self._u[:, 0] += 1
        self._u /= np.sqrt(2 * self._u[:, :1])
        self.scaled_point = self.unscale(s)
        self._mirror = _reflected(self.scaled_point)
        self._determinant = (size_x * size_s)[:, 0]  # λ₀² - |λ₁|², for λ = (λ₀, λ₁)

    def scale(self, v: Array, members: slice | Array = slice(None)) -> Array:
        """Return R v, for the symmetric Nesterov-Todd scaling R = η (2uu' - J) of each second-order cone.

        J = Diag(1, -1, ..., -1), and the scalar η and the vector u are stored for each cone. `members` selects the
        cones, by default all. v has the shape (selected cones, vectors, entries of a cone).
        """
        u = self._u[members, None]
        if v.shape[-1] <= min(v.shape[-2], _SHORT):  # many rows of a short cone go faster through R itself
            return v @ (self._eta[members, None] * (2 * u.mT * u - _reflected(np.eye(v.shape[-1]))))
        return self._eta[members, None] * (2 * np.vecdot(u, v)[..., None] * u - _reflected(v))

    def unscale(self, v: Array) -> Array:
        """Return R v for each cone's Nesterov-Todd scaling R and row of v. This undoes the scaling of a primal step."""
        return self.scale(v[:, None])[:, 0]

    def low_rank_form(self, members: Array) -> tuple[Array, Array, Array]:
        """Return η², p and q with R² = η² I + pp' - qq', where R is a second-order cone's Nesterov-Todd scaling.

        Each has a row for each of the cones `members`. The part η² I - qq' is positive definite.
        """
        w, eta = self._w[members], self._eta[members]
        length = _tail_length(w)[:, None]
        axis = w * reciprocal(length)
        axis[:, 0] = 1.0
        # R² / η² has this eigenvalue along `axis` = (1, a), its reciprocal along (1, -a), and otherwise 1.
        stretch = (w[:, :1] + length) ** 2
        up, down = np.sqrt(np.maximum(stretch - 1, 0.0) / 2), np.sqrt(np.maximum(1 - 1 / stretch, 0.0) / 2)
        return eta**2, eta * up * axis, eta * down * _reflected(axis)

    def target(self, mu: float, dx: Array, ds: Array) -> Array:
        """Return the target t of an interior-point corrector step, which solves λ ∘ t = μ (1, 0, ..., 0) - dx ∘ ds.

        Here a ∘ b = (a'b, a₀b₁ + b₀a₁). λ is the point to which the Nesterov-Todd scaling takes both iterates, and (dx,
        ds) is the scaled predictor step. The corrector's scaled primal and dual parts add up to t - λ.
        """
        point = self.scaled_point
        right = -(dx[:, :1] * ds + ds[:, :1] * dx)
        right[:, 0] = mu - np.vecdot(dx, ds)
        head = np.vecdot(self._mirror, right) / self._determinant
        t = (right - head[:, None] * point) / point[:, :1]
        t[:, 0] = head
        return t

    def reach(self, dx: Array, ds: Array, *, predictor: bool) -> float:
        """Return 1 / t for the longest step t that keeps λ + t dx and λ + t ds in the cones, or 0 if there is no limit.

        λ is the point to which the Nesterov-Todd scaling takes both iterates, and (dx, ds) is a scaled step.
        `predictor` is ignored.
        """
        # For each step d, 1 / t is the larger root r of det(rλ + d) = a r² + 2 b r + c, where det(v) = v₀² - |v₁|².
        d = np.stack([dx, ds])
        a, b, c = self._determinant, np.vecdot(self._mirror, d), np.vecdot(_reflected(d), d)
        return float(((np.sqrt(np.maximum(b * b - a * c, 0.0)) - b) / a).max(initial=0.0))

    def moved(self, dx: Array, ds: Array, x: Array, s: Array) -> Barrier:
        """Return the Nesterov-Todd scaling at the next iterates (x, s). The step (dx, ds) to them is not needed."""
        return LorentzBarrier(x, s)
