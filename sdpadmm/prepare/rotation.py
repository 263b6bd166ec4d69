"""Changing to the basis in which a Kronecker product Q X = (A X B + B X A) / 2 is a product with entrywise weights.

If T'AT = Diag(a) and T'BT = Diag(b), then X = T X̃ T' gives X̃ the weights (a_i b_j + b_i a_j) / 2. A diagonal scaling
can even those out, which it cannot do for an ill-conditioned A or B in another basis. The price is that every row
becomes dense.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..linalg import csr, packing
from ..linalg.operator import Operator, kronecker_diagonal
from ..program import Face, Point, Program
from ..support import deadline, memory
from ..support.arrays import Array, Sparse, norm
from .step import Step

_ILL_CONDITIONED = 100.0  # if the weights differ by a smaller factor, conjugate gradients solve with Q quickly enough
_MOST_ENTRIES = 2e7  # in the dense rows
_BYTES = 80  # that a solve needs for each of those entries, as it holds the rows in several scalings
_DIAGONAL = 1e-13  # a matrix is diagonal if its other entries are under this fraction of it, in norm
_SINGULAR = 1e7  # the condition number from which a factor U of A = U U' counts as singular
_CHUNK = 10**6  # entries of the rows that are transformed at a time


class Rotation(Step):
    """The step that substitutes X = T X̃ T', for a T that makes both matrices of a Kronecker product diagonal."""

    def _analyse(self) -> bool:
        """Find T and the weights, and return whether the substitution should pay.

        Q has to be a Kronecker product of two definite matrices, and ill-conditioned. There may be no bounds, which
        would become dense inequalities, and only so many rows that they fit in memory when dense.

        If A and B do not commute, T is not orthogonal, and distorts the cost and the rows. That pays only if the small
        weights decide X, as in a least-squares fit. The sign of it is |Q⁻¹c| <= |c| / w, for the geometric mean w of
        the least and the largest weight. A cost that pushes harder on the light entries leaves them to the cone.
        """
        source = self.source
        if source.Q is None or source.Q.kronecker is None or source.bounded:
            return False
        (U, V), entries = source.Q.kronecker, (len(source.b) + len(source.h)) * source.size
        if min(U.shape[1], V.shape[1]) < len(U) or entries > _MOST_ENTRIES or not memory.fits(_BYTES * entries):
            return False
        if max(np.linalg.cond(U), np.linalg.cond(V)) > _SINGULAR:
            return False
        self._T, orthogonal = _common_basis(U @ U.T, V @ V.T)
        self._weights = kronecker_diagonal(self._T.T @ U, self._T.T @ V)
        least, largest, c = self._weights.min(), self._weights.max(), _congruent(source.c, self._T.T)
        is_a_fit = norm(c / self._weights) * np.sqrt(least) * np.sqrt(largest) <= norm(c)
        if pays := bool(largest > _ILL_CONDITIONED * least and (orthogonal or is_a_fit)):
            self._inverse = np.linalg.inv(self._T)
        return pays

    def _holds_for(self, source: Program) -> bool:
        """Return whether T suits the program `source`, which has new values: it does if Q is the same."""
        return self.idle or source.Q is self.source.Q

    def _load(self) -> Program:
        """Return the program in X̃, whose data are T'MT for each matrix M of the cost and of the rows."""
        source, T = self.source, self._T
        faces = (Face(face.blocks, np.linalg.qr(T.T @ face.null)[0]) for face in source.faces)
        # The dual slack of a row grows as the root of its weight, so these factors put X̃ and S̃ roughly in proportion.
        factors = self._weights[packing.diagonal_positions(len(T))] ** -0.125
        return replace(
            source,
            c=_congruent(source.c, T.T),
            A=self._dense_rows(source.A),
            G=self._dense_rows(source.G),
            Q=Operator.from_diagonal(self._weights),
            faces=tuple(faces),
            first_factors=(factors / np.median(factors)).copy,
        )

    def _dense_rows(self, A: Sparse) -> Sparse:
        """Return the rows A with each of their matrices M replaced by T'MT."""
        (count, width), at_once = A.shape, max(_CHUNK // A.shape[1], 1)
        dense = np.empty(A.shape)
        for first in range(0, count, at_once):
            deadline.require()
            dense[first : first + at_once] = _congruent(A[first : first + at_once].toarray(), self._T.T)
        columns = np.tile(np.arange(width, dtype=np.int32), count)
        return csr.from_lengths(dense.ravel(), columns, np.full(count, width), width)

    def rows(self, G: Sparse, h: Array) -> tuple[Sparse, Array]:
        """Restate extra inequalities G x >= h in X̃."""
        return self._dense_rows(G), h

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a point back: X = T X̃ T', and S = T⁻' S̃ T⁻¹. A `ray` is treated alike."""
        return replace(point, x=_congruent(point.x, self._T), s=_congruent(point.s, self._inverse.T))

    def apply(self, point: Point) -> Point:
        """Map a point forward: X̃ = T⁻¹ X T⁻', and S̃ = T'ST."""
        return replace(point, x=_congruent(point.x, self._inverse), s=_congruent(point.s, self._T.T))

    def units(self, units: Array) -> Array:
        """Return a typical magnitude of each entry of X, which is √(X_ii X_jj) for the diagonal X̃ that `units` has."""
        roots = np.sqrt(self._T**2 @ units[packing.diagonal_positions(len(self._T))])
        i, j = np.triu_indices(len(roots))
        return roots[i] * roots[j]


def _common_basis(A: Array, B: Array) -> tuple[Array, bool]:
    """Return a T with unit columns that makes T'AT and T'BT diagonal, and whether it is orthogonal.

    A and B are positive definite. If they commute, T is orthogonal: it holds the eigenvectors of a generic combination.
    """
    A, B = A / norm(A.ravel()), B / norm(B.ravel())
    T = np.linalg.eigh(A + np.pi * B)[1]
    if norm(np.triu(T.T @ A @ T, 1).ravel()) <= _DIAGONAL * len(A):
        return T, True
    T = scipy.linalg.eigh(A, A + B)[1]
    return T / np.linalg.norm(T, axis=0), False


def _congruent(v: Array, T: Array) -> Array:
    """Return T M T', packed, for each packed matrix M in v."""
    return packing.pack(T @ packing.unpack(v, len(T)) @ T.T)
