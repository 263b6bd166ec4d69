"""The augmented Lagrangian, as a function of the low-rank factor R on its manifold.

The manifold keeps the simple rows (see `simple_rows.py`) exactly. The other rows, B x = d or B x >= d, are penalised:
they have the multipliers w = y - σ (B x - d), clipped at 0 for inequalities, and add |w|² / 2σ. A face asks for N'R =
0, which is penalised likewise. Gradients and Hessians are halved.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg import csr
from ...linalg.cg import Map
from ...program import Factor, Point, Program
from ...program.factors import with_products
from ...support import costs
from ...support.arrays import Array, Sparse, norm, ranked
from .lifting import Entries, Lifting
from .manifold import Manifold
from .simple_rows import simple_rows


@dataclass(frozen=True)
class Iterate:
    """A low-rank factor R, with the multipliers and the gradient of the augmented Lagrangian there."""

    R: Array
    pull: Array  # C R
    w: Array  # the multipliers y - σ (B x - d) of the penalised rows
    w_face: Array  # those of N'R = 0
    y_simple: Array  # those of the rows that the manifold keeps
    s: Array  # the dual slack, at the positions where it can be other than 0
    gradient: Array  # half of the Riemannian gradient


def _inner(U: Array, V: Array) -> float:
    """Return the Frobenius inner product <U, V>."""
    return float(np.vdot(U, V))


class Lagrangian:
    """The function <C, RR'> + |w|² / 2σ of the low-rank factor R, where w = y - σ (B x - d).

    B x = d or B x >= d are the penalised rows: those that the manifold does not keep. `sides` is d, and `y` and `sigma`
    are their current multipliers and penalty. `y_face` is the multiplier of N'R = 0, which keeps X on its faces.
    """

    def __init__(self, program: Program) -> None:
        """Set up the augmented Lagrangian of a program as a function of the low-rank factor R of X = RR'.

        Weighted traces and fixed diagonal submatrices define a manifold on which R stays. The other constraints are
        penalised, with multipliers that start at zero. Equalities that facial reduction has made redundant are dropped.
        """
        self.program, simple = program, simple_rows(program)
        self.lifting = lifting = Lifting(program.layout)
        self.manifold = Manifold(program, simple, lifting)
        self._simple = np.append(simple.traces, simple.zeros)
        self._others = np.setdiff1d(np.flatnonzero(~_implied_by_faces(program)), self._simple)
        self._bounds, floors = program.bound_rows()
        A, B = csr.take_rows(program.A, self._simple), csr.take_rows(program.A, self._others)
        B = csr.stacked(B, program.G, self._bounds)
        self.sides = np.concatenate([program.b[self._others], program.h, floors])
        self._equalities = len(self._others)
        used = ranked(np.concatenate([np.flatnonzero(program.c), A.indices, B.indices]))[0]
        self._all, self._penalised = Entries(lifting, used), Entries(lifting, ranked(B.indices)[0].astype(np.int64))
        self._A, self._B = _on(A, used), _on(B, self._penalised.positions)
        self._among = used.searchsorted(self._penalised.positions)
        self._c = program.c[used]
        cost = self._all.matrix(self._c)
        self._C = cost.toarray() if self._all.dense else csr.take_entries(cost, cost.data != 0)
        self._N = _face_columns(program, lifting)
        # The typical size of an eigenvalue of C.
        self.unit = norm(cost.data) / lifting.height**0.5 or float(np.mean(lifting.scale**2)) / lifting.height**0.5
        self.y, self.sigma = np.zeros(len(self.sides)), 10.0
        self.y_face, self._stiffness = np.zeros((self._N.shape[1], 0)), 20 * self.unit

    @property
    def constrained(self) -> bool:
        """Return whether any constraint is penalised, rather than held exactly by the low-rank factor's manifold."""
        return bool(len(self.sides) or self._N.shape[1])

    def product_cost(self, rank: int) -> float:
        """Return the modelled seconds of one step of conjugate gradients, for a factor with `rank` columns."""
        parts = [self._all, self._penalised] if len(self.sides) else [self._all]
        n = self.lifting.height
        products = sum(
            costs.product(n, n, rank) if part.dense else costs.sparse_products(part.count * (1 + rank / 4))
            for part in parts
        )
        rows = 0.0
        if len(self.sides):
            rows = self._penalised.cost(rank) + costs.gathers(self._B.nnz + self._penalised.count) + costs.calls(15)
        return costs.calls(12) + products + rows + costs.passes(6 * n * rank)

    def at(self, R: Array) -> Iterate:
        """Return the factor R of X = RR' with its multipliers, its dual slack and half its Riemannian gradient."""
        pull, s, w = self._C @ R, self._c.copy(), self.y
        gradient = pull.copy()
        if len(w):
            w = w - self.sigma * (self._B @ self._penalised.of(R) - self.sides)
            np.maximum(w[self._equalities :], 0.0, out=w[self._equalities :])
            s[self._among] -= (pushes := self._B.T @ w)
            gradient -= self._penalised.fastest(self._penalised.matrix(pushes)) @ R
        w_face = np.zeros((0, R.shape[1]))
        if self._N.shape[1]:
            w_face = self.y_face + self._stiffness * (self._N.T @ R)
            gradient += self._N @ w_face
        y_simple = self.manifold.multipliers(gradient, R)
        s -= csr.transposed_times(self._A, y_simple)
        return Iterate(R, pull, w, w_face, y_simple, s, self.manifold.make_tangent(gradient, R))

    def decrease(self, old: Iterate, new: Iterate) -> float:
        """Return by how much the augmented Lagrangian is lower at `new` than at `old`.

        Differences of squares are taken as products (a - b)(a + b), which lose no digits.
        """
        rows = _inner(old.w - new.w, old.w + new.w) / (2 * self.sigma)
        face = _inner(old.w_face - new.w_face, old.w_face + new.w_face) / self._stiffness
        return _inner(old.R - new.R, old.pull + new.pull) + rows + face

    def length(self, here: Iterate) -> float:
        """Return the Frobenius norm of the iterate's factor R, but at least a small positive number, as X may be 0."""
        return max(norm(here.R.ravel()), 1e-3 / float(self.lifting.scale.max()))

    def infeasibility(self, here: Iterate) -> float:
        """Return how far the iterate violates the constraints that the augmented Lagrangian penalises.

        It is the norm of the pending change in their multipliers, divided by the penalty, and so includes the
        inequalities' complementarity. The constraint N'R = 0, which keeps X = RR' on a face of the cone with the null
        vectors N, counts relative to ‖R‖.
        """
        face = (here.w_face - self.y_face) / self._stiffness
        return float(np.hypot(norm(here.w - self.y) / self.sigma, norm(face.ravel()) / self.length(here)))

    def update_multipliers(self, here: Iterate) -> None:
        """Take the outer step of the augmented Lagrangian method: adopt the iterate's multipliers y - σ (B x - d).

        B x = d or B x >= d are the penalised rows. The multiplier that keeps X on a face of the cone is updated too.
        """
        self.y, self.y_face = here.w, here.w_face

    def hessian(self, here: Iterate, dtype: Any) -> Map:
        """Return the map that multiplies by half the Riemannian Hessian at an iterate, in the precision `dtype`.

        For the factor R and the dual slack S it is U -> S U + σ B*(B (UR' + RU')) R, where B has the active penalised
        constraints. The penalty that keeps X on a face of the cone is added, and the sum is projected on the tangent
        space.
        """
        R, rows = here.R.astype(dtype, copy=False), self._penalised
        S = self._all.fastest(self._all.matrix(here.s, dtype))
        N, B = self._N.astype(dtype), self._active(here)

        def product(U: Array) -> Array:
            """Return half the Riemannian Hessian times a tangent vector U."""
            image = S @ U
            if B.shape[0]:
                image += rows.fastest(rows.matrix(B.T @ (self.sigma * (B @ rows.of(U, R))), dtype)) @ R
            if N.shape[1]:
                image += N @ (dtype(self._stiffness) * (N.T @ U))
            return self.manifold.make_tangent(image, R)

        return product

    def _active(self, here: Iterate) -> Sparse:
        """Return the active penalised constraints' rows: equalities, and inequalities with a positive multiplier."""
        inequalities = self._equalities + np.flatnonzero(here.w[self._equalities :] > 0)
        return csr.take_rows(self._B, np.append(np.arange(self._equalities), inequalities))

    def diagonal(self, here: Iterate) -> Array:
        """Return a positive estimate of the Hessian's diagonal at an iterate, as an array that broadcasts against R.

        R is the low-rank factor. The estimate preconditions conjugate gradients.
        """
        S = self._all.matrix(here.s)
        sizes = np.maximum(np.abs(S.diagonal()), csr.row_norms(S))
        diagonal = (sizes + 0.1 * (sizes.mean() + 0.01 * self.unit))[:, None]
        if (B := self._active(here)).shape[0]:
            return diagonal + 2 * self.sigma * (self._penalised.squares(csr.column_sums(B, B.data**2)) @ here.R**2)
        return diagonal

    def slack(self, here: Iterate) -> Array | Sparse:
        """Return the iterate's dual slack as a matrix S, in the row-scaled coordinates in which the factor R is stored.

        If X = RR' is confined to a face of the cone with orthonormal null vectors N, the result is instead the dense P
        S P + u NN', where P = I - NN' and u > 0 is the typical size of the cost's eigenvalues. So the directions N,
        which the face rules out, give no negative eigenvalue.
        """
        S = self._all.fastest(self._all.matrix(here.s))
        if not self._N.shape[1]:
            return S
        N, SN = self._N, S @ self._N
        half = SN - N @ (N.T @ SN + self.unit * np.eye(N.shape[1])) / 2
        return S - N @ half.T - half @ N.T

    def begin_at(self, point: Point) -> None:
        """Warm-start the augmented Lagrangian's multipliers of the penalised constraints from a primal-dual point."""
        self.y = np.concatenate([point.y[self._others], point.y_ineq, np.maximum(self._bounds @ point.z, 0.0)])

    def point(self, here: Iterate, shift: float) -> Point:
        """Return the program's primal and dual point for an iterate, with the low-rank factor R of X = RR' attached.

        The iteration stores R with its rows divided by scales D = Diag(`lifting.scale`). `shift` is an estimate that
        makes D S D + shift I PSD, for the dual slack S. It is recorded as the equivalent diagonal shift of S, and is
        not checked here.
        """
        program, layout, lifting = self.program, self.program.layout, self.lifting
        x, s, y, R = np.zeros(program.size), np.zeros(program.size), np.zeros(len(program.b)), lifting.factor(here.R)
        y_ineq, y_bounds = np.split(here.w[self._equalities :], [len(program.h)])
        y[self._simple], y[self._others], s[self._all.positions] = here.y_simple, here.w[: self._equalities], here.s
        for group in layout.groups:
            if not layout.matrix_rows[group.blocks[0]]:
                x[group.where] = Entries(lifting, group.positions).of(here.R)
                s[group.where] += group.project(-s)
        z = csr.transposed_times(self._bounds, y_bounds)
        return Point(with_products(x, layout, R), s, z, y, y_ineq, factor=Factor(R, lifting.lift(shift)))


def _on(A: Sparse, positions: Array) -> Sparse:
    """Return A restricted to the columns at these sorted positions, which must include all that it uses."""
    columns = positions.searchsorted(A.indices)
    return csr.from_entries(csr.row_of_entry(A), columns, A.data, (A.shape[0], len(positions)))


def _implied_by_faces(program: Program) -> Array:
    """Return a mask of the equalities that hold for every X on the faces of the cone that facial reduction has found.

    An equality counts if its right-hand side is 0 and it holds at one random point in the span of those faces. The
    equalities that expose the faces are among those that count.
    """
    if not program.faces:
        return np.zeros(len(program.b), bool)
    anywhere = program.on_faces(np.random.default_rng(0).standard_normal(program.size))
    return (program.b == 0) & (np.abs(program.A @ anywhere) < 1e-10)


def _face_columns(program: Program, lifting: Lifting) -> Array:
    """Return orthonormal columns N such that X = RR' lies on the faces from facial reduction just when N'R = 0.

    `lifting` says which rows of R belong to each block, and how they are scaled.
    """
    columns = [np.zeros((lifting.height, 0))]
    for face in program.faces:
        null = face.null
        if program.layout.cones[face.blocks[0]].is_complex:
            null = np.block([[null.real, -null.imag], [null.imag, null.real]])
        count, order, width = null.shape
        rows, N = lifting.first[face.blocks, None] + np.arange(order), np.zeros((lifting.height, count, width))
        N[rows, np.arange(count)[:, None]] = np.linalg.qr(null * lifting.scale[rows, None])[0]
        columns.append(N.reshape(lifting.height, -1))
    return np.hstack(columns)
