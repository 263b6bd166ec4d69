"""The directions in which x can move: the eigenvectors of the derivative J of the projection onto the cone at v = x -
s.

An eigenvalue ω of 1 marks a free direction, and one of 0 a direction in which x cannot move. In between, the cone has
the curvature (1 - ω) / ω. Only the eigenvectors with ω > 0 are kept, so a matrix of low rank has few. They are the
columns of the orthonormal matrix B.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..cones import Cone, Free, SecondOrder
from ..cones.base import block_diagonal
from ..cones.psd import Semidefinite
from ..cones.psd.matrices import adjoint, deflate, eigenpairs
from ..linalg import csr
from ..linalg.packing import ROOT2
from ..program import Program
from ..support import costs
from ..support.arrays import Array, Sparse, as_dense, norm

_FORMED_UP_TO = 40  # for a cone with at most so many entries, J is formed as a matrix and decomposed
_ROUNDED = 1e-13  # an ω that is this close to 0 or 1 is rounded to it


class Part(Protocol):
    """The directions B and eigenvalues `omega` of some cones, and the projection of v onto them.

    The vectors that its methods take may have further axes in front.
    """

    omega: Array
    projected: Array

    def expand(self, p: Array) -> Array:
        """Return B p, the change of the variable that has the coordinates p in the basis B.

        B's orthonormal columns are the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on
        these cones. They are the directions in which the solution can move.
        """

    def contract(self, x: Array) -> Array:
        """Return B'x, the coordinates of x along the directions B in which the solution can move.

        Those are the orthonormal eigenvectors, with positive eigenvalues, of the Jacobian of the cones' projection.
        """

    def gram(self, R: Sparse, weights: Array) -> Array:
        """Return the dense matrix R B Diag(weights) B'R', for constraint rows R and a weight for each column of B.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on these cones.
        """

    def costs(self, rows: int) -> tuple[float, float]:
        """Return the modelled seconds of a product with B, and of forming R B Diag(w) B'R' for an R of so many `rows`.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on these cones.
        """

    def has_a_kink_within(self, distance: float) -> bool:
        """Return whether strict complementarity nearly fails in these cones.

        It does if the solution x and its dual slack s are both within this distance of zero in some direction.
        """


class _Formed:
    """The `Part` for a stack of small cones of any kind. It forms J explicitly, and decomposes it."""

    def __init__(self, cone: Cone, v: Array) -> None:
        """Project each row of v on `cone`, and form and decompose the projection's Jacobian there.

        Its positive eigenvalues are kept as `omega`, and their eigenvectors as the columns of a sparse matrix B.
        """
        self._cone, self._v, self.projected = cone, v, cone.project(v).ravel()
        values, vectors = self._spectrum(v)
        self.omega = values[values > 0]
        self._back = csr.take_rows(block_diagonal(vectors.mT.copy()), np.flatnonzero(values > 0))
        self._B = csr.transposed(self._back)

    def _spectrum(self, v: Array) -> tuple[Array, Array]:
        """Return the eigenvalues and eigenvectors of the Jacobian of the projection on the cone, at each row of v.

        Eigenvalues very near 0 or 1 are rounded to those.
        """
        J, width = self._cone.derivative(v), v.shape[1]
        blocks = np.array([J.apply(np.tile(unit, len(v))) for unit in np.eye(width)]).reshape(width, len(v), width)
        values, vectors = np.linalg.eigh(blocks.swapaxes(0, 1))
        return np.where(values < _ROUNDED, 0.0, np.where(values > 1 - _ROUNDED, 1.0, values)), vectors

    def expand(self, p: Array) -> Array:
        """Return B p, the change of the variable with the coordinates p, which may have a leading axis.

        The sparse B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the cones' projection.
        """
        return (self._B @ p.T).T

    def contract(self, x: Array) -> Array:
        """Return B'x, the coordinates of x along the columns of B. x may have a leading axis.

        The sparse B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the cones' projection.
        """
        return (self._back @ x.T).T

    def gram(self, R: Sparse, weights: Array) -> Array:
        """Return the dense matrix R B Diag(weights) B'R', for constraint rows R and non-negative weights.

        The sparse B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the cones' projection.
        """
        half = csr.densified(csr.rescaled(sp.csr_array(R @ self._B), columns=np.sqrt(weights)))
        return as_dense(half @ half.T)

    def costs(self, rows: int) -> tuple[float, float]:
        """Return the modelled seconds of a product with B, and of forming R B Diag(w) B'R' for an R of so many `rows`.

        The sparse B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the cones' projection.
        """
        return costs.calls(3) + costs.sparse_products(self._B.nnz), costs.calls(100) + costs.passes(rows**2)

    def has_a_kink_within(self, distance: float) -> bool:
        """Return whether the projection on some cone is non-smooth within about this distance of the point v = x - s.

        Strict complementarity of the solution x and its dual slack s then nearly fails. The test is whether the
        Jacobian's rank differs between v ± distance e, for the cone's central point e. Free variables give False.
        """
        if isinstance(self._cone, Free):
            return False
        near = (self._spectrum(self._v + sign * distance * self._cone.centre())[0] for sign in (1, -1))
        return not np.array_equal(*(np.count_nonzero(values, axis=1) for values in near))


class _Matrix:
    """The `Part` for one matrix block, with v = Q Diag(λ) Q'.

    A direction is an entry (i, j) of Q'X Q with i >= j and λ_j > 0. It has ω = λ_j / (λ_j - min(λ_i, 0)). On a face, Q
    has only the eigenvectors that are orthogonal to `null`.
    """

    def __init__(self, cone: Semidefinite, v: Array, null: Array | None) -> None:
        """Project the packed matrix v = Q Diag(λ) Q' on the PSD cone, and find the eigenvalues of the Jacobian there.

        With λ descending, the Jacobian's positive eigenvalues are λ_j / (λ_j - min(λ_i, 0)), for i >= j and λ_j > 0.
        Each belongs to the entry (i, j) of Q'X Q, where X is a change of the matrix. The columns of Q with λ_j > 0 are
        kept as `side`. If `null` gives orthonormal columns N, the projection is on the face of the matrices that map N
        to 0, and Q has only the eigenvectors that are orthogonal to N.
        """
        M, order = cone.unpack(v[None]), cone.order
        if null is not None:
            M, order = deflate(M, null[None], -2 * norm(v) - 1), order - null.shape[1]
        values, vectors = (part[0][..., ::-1][..., :order].copy() for part in eigenpairs(M))
        self._cone, self._values, self._Q = cone, values, vectors
        self._side = side = vectors[:, values > 0]
        self.projected = cone.pack((side * values[values > 0]) @ adjoint(side))
        i, j = np.indices((order, side.shape[1]))
        omega = values[j] / (values[j] - np.minimum(values[i], 0.0))
        # These index the product Q'X `side` as real numbers, two for each complex entry. The mask keeps its lower
        # triangle, and the weights are √2 off the diagonal.
        self._kept = np.stack([i >= j, i > j][: cone.parts], axis=2).ravel()
        self._weights = np.where(i == j, 1.0, ROOT2).repeat(cone.parts)[self._kept]
        self.omega = omega.repeat(cone.parts)[self._kept]

    def _spread(self, p: Array) -> Array:
        """Return a matrix with the vector p in its lower triangle, row by row, and zeros above.

        It has a row for each eigenvector of the matrix at which the PSD projection is linearised, and a column for each
        of those with a positive eigenvalue. A complex entry is a pair of reals, with no imaginary part on the diagonal.
        Leading axes of p are kept.
        """
        P = np.zeros((*p.shape[:-1], len(self._kept)))
        P[..., self._kept] = p
        return P.reshape(*p.shape[:-1], len(self._values), self._side.shape[1] * self._cone.parts)

    def expand(self, p: Array) -> Array:
        """Return the packed matrix Q P Q', the change of a PSD block that has the coordinates p.

        Q holds the eigenvectors of the matrix at which the PSD projection is linearised. P is symmetric or Hermitian. p
        lists its lower triangle, times √2 off the diagonal, in the columns of positive eigenvalues, and P is zero where
        neither eigenvalue is positive. Leading axes of p are kept.
        """
        half = self._Q @ self._spread(p * self._weights / 2).view(self._cone.dtype)
        sides = np.broadcast_to(self._side, half.shape)
        if 4 * half.shape[-1] < len(self._Q):  # a second thin product costs less than a transpose
            return self._cone.pack(np.concatenate([half, sides], -1) @ adjoint(np.concatenate([sides, half], -1)))
        X = half @ adjoint(self._side)
        return self._cone.pack(X + adjoint(X))

    def contract(self, x: Array) -> Array:
        """Return the coordinates of the packed matrix X = `x` along the directions in which a PSD block can move.

        They are the lower triangle of Q'X Q, times √2 off the diagonal, in the columns of positive eigenvalues. Q holds
        the eigenvectors of the matrix at which the PSD projection is linearised. Leading axes of x are kept.
        """
        P = adjoint(self._Q) @ (self._cone.unpack(x) @ self._side)
        return P.view(float).reshape(*x.shape[:-1], len(self._kept))[..., self._kept] * self._weights

    def gram(self, R: Sparse, weights: Array) -> Array:
        """Return the dense R B Diag(weights) B'R', where each row of R packs a constraint matrix A_k of a PSD block.

        B holds the eigenvectors, with positive eigenvalues, of the PSD projection's Jacobian at a matrix V. The sum is
        taken over V's own eigenvectors q with positive eigenvalues. For each q, the matrix of all the products A_k q is
        sparse. So for m rows and the order n, nothing of size m n² is held.
        """
        n, m, parts = len(self._Q), R.shape[0], self._cone.parts
        (i, j, imaginary), row = self._cone.entries(R.indices), np.tile(csr.row_of_entry(R), 2)
        values = R.data / np.where(i == j, 2.0, ROOT2) * (np.where(imaginary, 1j, 1) if parts == 2 else 1)
        values, i, j = np.append(values, values.conj()), np.append(i, j), np.append(j, i)
        order = row.argsort(kind="stable")
        images = sp.csr_array((values[order], i[order], 2 * R.indptr), shape=(m, n))
        values, j, roots = values[order], j[order], self._spread(np.sqrt(weights) * self._weights)
        out = np.zeros((m, m))
        for k, q in enumerate(self._side.T):
            T = np.ascontiguousarray(csr.with_data(images, values * q[j]) @ self._Q[:, k:].conj()).view(float)
            T *= roots[k:, parts * k : parts * (k + 1)].ravel()
            out += T @ T.T
        return out

    def costs(self, rows: int) -> tuple[float, float]:
        """Return the modelled seconds of a product with B, and of forming R B Diag(w) B'R' for an R of so many `rows`.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of this block's PSD projection.
        """
        (n, rank), parts = self._side.shape, self._cone.parts
        product = costs.calls(10) + parts**2 * 2 * costs.product(n, n, rank) + costs.gathers(parts * n * n)
        return product, rank * (costs.calls(15) + parts * costs.product(rows, n, rows) + costs.passes(6 * rows * n))

    def has_a_kink_within(self, distance: float) -> bool:
        """Return whether X - S, the PSD block less its dual slack, has an eigenvalue within this distance of zero.

        Strict complementarity then nearly fails, and the projection on the cone is close to a non-smooth point.
        """
        return bool((np.abs(self._values) < distance).any())


class _Long:
    """The `Part` for one long second-order cone, with v = (t, w).

    A Householder reflection turns w onto the first axis. J then has the eigenvectors (1, ±1, 0, ...) / √2, and all
    other axes share one ω.
    """

    def __init__(self, cone: SecondOrder, v: Array) -> None:
        """Project v = (t, w) on a second-order cone, and find the positive eigenvalues `omega` of the Jacobian there.

        The eigenvectors are not formed. After a Householder reflection that turns w onto an axis, they are (1, ±1, 0,
        ...) / √2 and the other axes, which share one eigenvalue.
        """
        self.projected, self._ends = cone.project(v[None])[0], v[0] + np.array([1.0, -1.0]) * (length := norm(v[1:]))
        mirror = v[1:].copy()
        self._sign = -1.0 if mirror[0] > 0 else 1.0
        mirror[0] -= self._sign * (length or 1.0)
        self._mirror = mirror * (ROOT2 / norm(mirror))
        across = float(np.clip(self._ends[0] / (2 * length), 0.0, 1.0)) if length else float(v[0] > 0)
        omega = np.append(1.0 * (self._ends > 0), np.full(len(v) - 2, across))
        self._kept = omega > 0
        self.omega = omega[self._kept]

    def _reflected(self, x: Array) -> Array:
        """Return x with a Householder reflection applied to all entries but its first.

        The reflection turns w onto its first axis, where (t, w) is the point at which the projection on the
        second-order cone is linearised.
        """
        return np.concatenate([x[..., :1], x[..., 1:] - np.multiply.outer(x[..., 1:] @ self._mirror, self._mirror)], -1)

    def expand(self, p: Array) -> Array:
        """Return B p, the change of a second-order cone's vector with the coordinates p. Leading axes are kept.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on the cone. It is
        applied by a Householder reflection, and never formed.
        """
        x = np.zeros((*p.shape[:-1], len(self._kept)))
        x[..., self._kept] = p
        x[..., :2] = x[..., :2] @ np.array([[1.0, self._sign], [1.0, -self._sign]]) / ROOT2
        return self._reflected(x)

    def contract(self, x: Array) -> Array:
        """Return B'x, the coordinates of a second-order cone's vector x along B's columns. Leading axes are kept.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on the cone. It is
        applied by a Householder reflection, and never formed.
        """
        p = self._reflected(x)
        p[..., :2] = p[..., :2] @ np.array([[1.0, 1.0], [self._sign, -self._sign]]) / ROOT2
        return p[..., self._kept]

    def gram(self, R: Sparse, weights: Array) -> Array:
        """Return the dense matrix R B Diag(weights) B'R', as a multiple of R R' with a correction of rank two.

        R holds constraint rows, and B the eigenvectors, with positive eigenvalues, of the Jacobian of the projection of
        (t, w) on a second-order cone. All eigenvectors but those along (1, ±w / |w|) must have the same weight.
        """
        if not self.omega.size:
            return np.zeros((R.shape[0],) * 2)
        first = self.expand(np.eye(1, len(weights))[0])  # along (1, w / |w|), and `second` is along (1, -w / |w|)
        second = np.append(first[0], -first[1:])
        images, own = (R @ np.array([first, second]).T), np.array([weights[0], weights[1] * self._kept[1]])
        return weights[-1] * as_dense(R @ R.T) + (images * (own - weights[-1])) @ images.T

    def costs(self, rows: int) -> tuple[float, float]:
        """Return the modelled seconds of a product with B, and of forming R B Diag(w) B'R' for an R of so many `rows`.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of a second-order cone's projection.
        """
        return costs.calls(10) + costs.passes(8 * len(self._kept)), costs.calls(100) + costs.passes(3 * rows**2)

    def has_a_kink_within(self, distance: float) -> bool:
        """Return whether strict complementarity nearly fails: t + |w| or t - |w| is within this distance of zero.

        (t, w) is the solution less its dual slack, in a second-order cone.
        """
        return bool((np.abs(self._ends) < distance).any())


class Tangents:
    """The directions B and eigenvalues `omega` for a whole program, on its faces. Its methods are those of a `Part`."""

    def __init__(self, program: Program, v: Array) -> None:
        """Project v on the product of all the program's cones, and find the eigenpairs of the Jacobian there.

        v is the solution less its dual slack. The projection is kept as `projected`, and the positive eigenvalues as
        `omega`. Their eigenvectors are the directions in which the solution can move.
        """
        self._parts, self._size = list(_parts(program, v)), program.size
        self.omega = np.concatenate([np.zeros(0), *(part.omega for _, part in self._parts)])
        self._ends = np.cumsum([len(part.omega) for _, part in self._parts])[:-1]
        self.projected = np.empty(program.size)
        for where, part in self._parts:
            self.projected[where] = part.projected

    def has_a_kink_towards(self, other: "Tangents") -> bool:
        """Return whether the projection on the cones seems non-smooth between two nearby points, this one and `other`.

        At such a kink, an eigenvalue of the projection's Jacobian jumps between 0 and 1. So the test is whether the
        Jacobian's traces at the two points differ by more than ½, in some cone or batch of small cones.
        """
        pairs = zip(self._parts, other._parts, strict=True)
        return any(abs(one.omega.sum() - another.omega.sum()) > 0.5 for (_, one), (_, another) in pairs)

    def _with(self, p: Array) -> Iterator[tuple[slice | Array, Part, Array]]:
        """Yield, for each cone or batch of small cones, its indices in the variable, its `Part`, and its slice of p.

        A `Part` holds the directions in which the solution can move in those cones, and p has a number for each
        direction.
        """
        pieces = np.split(p, self._ends, axis=-1)
        return ((where, part, own) for (where, part), own in zip(self._parts, pieces, strict=False))

    def expand(self, p: Array) -> Array:
        """Return B p, the change of the whole variable that has the coordinates p. Leading axes are kept.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on all the cones.
        """
        x = np.empty((*p.shape[:-1], self._size))
        for where, part, own in self._with(p):
            x[..., where] = part.expand(own)
        return x

    def contract(self, x: Array) -> Array:
        """Return B'x, the coordinates of x along the directions in which the solution can move. Leading axes are kept.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on all the cones.
        """
        return np.concatenate([x[..., :0], *(part.contract(x[..., where]) for where, part in self._parts)], axis=-1)

    def gram(self, R: Sparse, weights: Array) -> Array:
        """Return the dense matrix R B Diag(weights) B'R' for constraint rows R, summed cone by cone.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on all the cones.
        """
        out = np.zeros((R.shape[0],) * 2)
        for where, part, own in self._with(weights):
            rows = np.flatnonzero(csr.row_lengths(columns := R if len(self._parts) == 1 else R[:, where]))
            out[np.ix_(rows, rows)] += part.gram(csr.take_rows(columns, rows), own)
        return out

    def costs(self, rows: int) -> Array:
        """Return the modelled seconds of a product with B, and of forming R B Diag(w) B'R' for an R of so many `rows`.

        B holds the eigenvectors, with positive eigenvalues, of the Jacobian of the projection on all the cones.
        """
        return np.sum([(0.0, 0.0), *(part.costs(rows) for _, part in self._parts)], axis=0)

    def has_a_kink_within(self, distance: float) -> bool:
        """Return whether strict complementarity nearly fails in any cone.

        It does if the solution x and its dual slack s are both within this distance of zero in some direction.
        """
        return any(part.has_a_kink_within(distance) for _, part in self._parts)


def _parts(program: Program, v: Array) -> Iterator[tuple[slice | Array, Part]]:
    """Yield each piece of the variable as its indices and a `Part`: the eigenpairs of the projection's Jacobian at v.

    The projection is on the program's cones. Small cones of one kind form one piece. Each large cone, and each PSD
    block that is restricted to a face, is a piece of its own.
    """
    for group in program.groups:
        if (cone := group.cone).width <= _FORMED_UP_TO and group.null is None:
            yield group.where, _Formed(cone, group.take(v))
            continue
        assert isinstance(cone, Semidefinite | SecondOrder)
        for k, span in enumerate(map(program.layout.span, group.blocks.tolist())):
            null = None if group.null is None else group.null[k]
            yield span, _Matrix(cone, v[span], null) if isinstance(cone, Semidefinite) else _Long(cone, v[span])
