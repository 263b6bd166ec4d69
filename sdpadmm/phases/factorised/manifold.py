"""The manifold of low-rank factors that satisfy the simple constraints exactly.

It is a product of spheres and Stiefel manifolds. A sphere is a group of R's rows with a fixed sum of squares, and a
frame is a set of orthonormal rows.
"""

import numpy as np

from ...linalg import csr
from ...program import Program
from ...support.arrays import Array
from .lifting import Lifting
from .simple_rows import SimpleRows


class Manifold:
    """The factors R that satisfy a program's simple constraints: spheres of rows, and frames of orthonormal rows.

    The constructor sets the lifting's scale, so that the constrained rows of R have a mean squared norm of 1 in each
    group. `rows_apart` says that each constraint involves only one row of R, and `least_rank` is the size of the
    largest frame.
    """

    def __init__(self, program: Program, simple: SimpleRows, lifting: Lifting) -> None:
        """Build the manifold of the factors R of X = RR' that meet the equalities listed in `simple`.

        It is a product of spheres and Stiefel manifolds. Each weighted trace puts some rows of R on a sphere, and each
        fixed diagonal submatrix makes some rows orthonormal. This also sets the row scales in `lifting`, so that the
        rows of each trace have a mean squared norm of 1.
        """
        A, self._b = csr.take_rows(program.A, simple.traces), program.b[simple.traces]
        entry, rows, _, _ = lifting.terms(A.indices.astype(np.int64))
        group, count = csr.row_of_entry(A)[entry], len(simple.traces)
        self._sizes = np.bincount(group, minlength=count)
        scale = np.sqrt(self._b[group] / (A.data[entry] * self._sizes[group]))
        lifting.scale[:] = np.exp(np.log(scale).mean()) if scale.size else 1.0
        lifting.scale[rows] = scale
        self._trace_of = np.full(lifting.height, count)  # the rows of no trace make up one more group
        self._trace_of[rows] = group
        self.frames = [lifting.terms(frame.ravel())[1].reshape(frame.shape) for frame in simple.frames]
        self._group = self._trace_of.copy()
        for frame in self.frames:
            self._group[frame] = count
        self._on_spheres = bool((self._group < count).any())
        self._shares = np.append(1 / self._sizes, [0.0])
        self.rows_apart = not self.frames and self._sizes.max(initial=1) == 1
        self.least_rank = max([frame.shape[1] for frame in simple.frames], default=1)
        zeros = program.A.indptr[simple.zeros]
        _, self._zero_i, self._zero_j, weights = lifting.terms(program.A.indices[zeros].astype(np.int64))
        self._zero_sizes = program.A.data[zeros] * weights / 2

    def _means(self, U: Array, R: Array) -> Array:
        """Return, for each row of the factor R, the mean of <U_i, R_i> over the rows i of its sphere.

        A sphere is a set of rows whose sum of squares a trace constraint fixes. Other rows get 0, and so do those of an
        orthonormal (Stiefel) block, which are projected separately.
        """
        return (np.bincount(self._group, np.einsum("ij,ij->i", U, R), len(self._shares)) * self._shares)[self._group]

    def make_tangent(self, U: Array, R: Array) -> Array:
        """Project U in place on the manifold's tangent space at the low-rank factor R, and return it.

        The manifold is a product of spheres and Stiefel manifolds, each on some rows of R.
        """
        if self._on_spheres:
            U -= self._means(U, R).astype(U.dtype)[:, None] * R
        for frame in self.frames:
            own, along = R[frame], U[frame]
            inner = along @ own.mT
            U[frame] = along - (inner + inner.mT) / 2 @ own
        return U

    def retracted(self, R: Array) -> Array:
        """Return the manifold's point nearest to the factor R.

        Each set of rows with a fixed sum of squares is rescaled, and each set that must be orthonormal is replaced by
        its polar factor.
        """
        if self._on_spheres:
            squares = self._means(R, R)
            R = R / np.sqrt(np.where(squares > 0, squares, 1.0))[:, None]
        else:
            R = R.copy()
        for frame in self.frames:
            own = R[frame]
            values, vectors = np.linalg.eigh(own @ own.mT)
            R[frame] = (vectors / np.sqrt(np.maximum(values, 1e-300))[:, None]) @ (vectors.mT @ own)
        return R

    def multipliers(self, pull: Array, R: Array) -> Array:
        """Return the multipliers y of the equalities that the low-rank factor R keeps: weighted traces, then X_ij = 0.

        R is stored with scaled rows, so that X = D RR' D for a diagonal D. `pull` is half the Euclidean gradient in R.
        y makes pull - D (A*y) D R tangent to the manifold, where A has those equalities.
        """
        sums = np.bincount(self._trace_of, np.einsum("ij,ij->i", pull, R), len(self._shares))[:-1]
        i, j = self._zero_i, self._zero_j
        across = (np.vecdot(pull[i], R[j]) + np.vecdot(pull[j], R[i])) / 2
        return np.append(sums / self._b, across / self._zero_sizes)
