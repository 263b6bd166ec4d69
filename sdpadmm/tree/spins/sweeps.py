"""A node's relaxation: a unit diagonal (at most that, for a continuous variable), equalities as a face, and cuts."""

import numpy as np

from ...checks.safe_bound import Extent, safe_bound
from ...extensions import kernels
from ...linalg import csr, packing
from ...program import Point, Program
from ...support.arrays import Array, Sparse, norm, reciprocal
from ..splitting import Splitting, layout_of

_PASSES = 2  # over the rows, in a sweep
_STEPS = 8  # the same, for the twin in NumPy
_FAINT = 1e-8  # a singular value of the equalities, which began with norm 1


def onto_rows(x: Array, A: Sparse, b: Array, y: Array, steps: int) -> None:
    """x += A'y, with y >= 0 moved towards the multipliers of the projection on A x >= b, for rows of norm 1.

    NumPy cannot take the rows in turn, as the kernel does. So these are Nesterov's steps on all at once.
    """
    columns, shortfall, ahead = A.T, b - A @ x, y.copy()
    step = 1.5 * reciprocal(np.maximum(csr.row_sums(A, A.data**2 * np.bincount(A.indices)[A.indices]), 1.5))
    for k in range(steps):
        new = np.maximum(ahead + step * (shortfall - A @ (columns @ ahead)), 0.0)
        ahead, y[:] = new + k / (k + 3) * (new - y), new
    x += columns @ y


class Sweeps(Splitting):
    """They run on D X D, for a diagonal D = Diag(d). The matrices and multipliers that go in and out are without it."""

    def __init__(self, C: Array, continuous: Array, equalities: Array, d: Array) -> None:
        self._n, self._dd, self._tops = len(C), np.outer(d, d), d * d
        self._diagonal, self._continuous = packing.diagonal_positions(len(C)), continuous
        self._floors = np.where(continuous, -np.inf, self._tops)
        self._columns = 1 / packing.pack(self._dd)
        _, values, basis = np.linalg.svd(equalities / d, full_matrices=False)
        self._least_singular = float(values.min(initial=1.0, where=values > _FAINT))
        super().__init__(packing.pack(C / self._dd), basis[values > _FAINT].T.copy())

    def start_from(self, X: Array, S: Array, sigma: float) -> None:
        self.start(packing.pack(X * self._dd), packing.pack(S / self._dd), sigma)

    def set_rows(self, A: Sparse, b: Array, y: Array) -> None:
        """A has the coefficients of the X_ij with i < j, at their packed places."""
        A = csr.rescaled(A, columns=self._columns)
        self._weights = reciprocal(csr.row_norms(A))
        self._A, self._b, self._y = csr.rescaled(A, self._weights), b * self._weights, y / self._weights / self.sigma

    def _onto_polyhedron(self, p: Array) -> None:
        A = self._A
        if kernels.ON:
            kernels.cuts.onto_rows(p, A.indptr, A.indices, A.data, self._b, self._y, _PASSES)
        elif A.nnz:
            onto_rows(p, A, self._b, self._y, _STEPS)
        p[self._diagonal] = np.maximum(np.minimum(p[self._diagonal], self._tops), self._floors)

    @property
    def X(self) -> Array:
        return packing.unpack(self.x, self._n) / self._dd

    @property
    def S(self) -> Array:
        return packing.unpack(self.s, self._n) * self._dd

    @property
    def y(self) -> Array:
        return self.sigma * self._y * self._weights

    def _multipliers(self) -> tuple[Array, Array]:
        """Of the diagonal, and of the rows."""
        u = (self.c - self.s)[self._diagonal]
        return np.where(self._continuous, np.minimum(u, 0.0), u), self.sigma * self._y

    def estimate(self) -> float:
        """About `bound`, in a fifth of its time."""
        (u, y), A = self._multipliers(), self._A
        slack = self.c - csr.column_sums(A, A.data * y.repeat(csr.row_lengths(A)))
        slack[self._diagonal] -= u
        return float(u.dot(self._tops) + y.dot(self._b) + self._tops.sum() * min(self.least_eigenvalue(slack), 0.0))

    def bound(self) -> float:
        """A safe one. A multiplier that is not positive serves an upper limit as it does an equality."""
        n, layout, trace = self._n, layout_of(self._n), float(self._tops.sum()) * (1 + 1e-12)
        diagonal = csr.from_lengths(np.ones(n), self._diagonal, np.ones(n, int), layout.size)
        program = Program(layout, self.c, diagonal, self._tops, self._A, self._b, faces=self.faces)
        zero = np.zeros(layout.size)
        bound = safe_bound(program, Point(zero, zero, zero, *self._multipliers()), Extent(trace))
        # The face is only as exact as its equalities are independent.
        tilt = 4 * np.finfo(float).eps * n / self._least_singular * bool(self.faces)
        return -np.inf if bound is None else bound - tilt * trace * norm(self.s)
