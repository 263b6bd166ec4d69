"""A matrix block of which only some entries are stored, the diagonal among them.

Its cone holds the partial matrices that have a PSD completion, and its dual cone the PSD matrices that are zero
elsewhere. Points are only checked in these cones. No phase projects on them.
"""

import math

import numpy as np
import scipy.sparse as sp

from ...linalg import cholesky, csr
from ...linalg.definite import Definiteness
from ...linalg.fill import Fill
from ...linalg.packing import ROOT2
from ...support import costs, memory
from ...support.arrays import Array, Sparse, norm, reciprocal
from ...support.cached import cached_property
from ..base import Cone
from .cone import Semidefinite

_EPS = float(np.finfo(float).eps)
# A Cholesky factor that proves a matrix PSD may have so many entries and take so many modelled seconds, and a little
# more for each row.
_PROOF_ENTRIES, _PROOF_SECONDS = 5e6, 5.0


class Pattern(Cone):
    """The cone of a matrix block `whole` of order n, of which only the entries `keys` are stored.

    The key of entry (i, j), with i <= j, is (imaginary n + i) n + j. The keys are sorted, so the entries are packed in
    the same order as in the whole block.
    """

    def __init__(self, whole: Semidefinite, keys: Array) -> None:
        """Set up the cone of partial matrices that have a PSD completion in `whole`, the cone of the full matrix.

        `keys` lists the stored entries in ascending order. For the order n, the real part of entry (i, j) with i <= j
        has the key n i + j, and its imaginary part has the key n² + n i + j.
        """
        self.whole, self.keys = whole, keys
        rows, self.j = np.divmod(keys, whole.order)
        self.i, self.imaginary = rows % whole.order, rows >= whole.order
        self._diagonal = np.flatnonzero(self.i == self.j)
        self._shown: Array | None = None  # the last matrix that was shown to be PSD
        self.by_chance = False  # whether that has ever rested on the randomised Lanczos test

    def __eq__(self, other: object) -> bool:
        """Return whether both are of one class, and store the same entries of the same kind and order of matrix."""
        alike = isinstance(other, Pattern) and type(other) is type(self) and self.whole == other.whole
        return alike and np.array_equal(self.keys, other.keys)  # type: ignore[attr-defined]  # `alike` has checked it

    def __hash__(self) -> int:
        return hash((self.whole, len(self.keys)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (n, n) of the full matrix, although only some of its entries are stored."""
        return self.whole.shape

    @property
    def matrix_rows(self) -> int:
        """Return the order of the full matrix, of which only some entries are stored."""
        return self.whole.order

    @property
    def dim(self) -> int:
        """Return how many real numbers hold the stored entries of the matrix's upper triangle."""
        return len(self.keys)

    @property
    def is_complex(self) -> bool:
        """Return whether the matrix is complex Hermitian, and not real symmetric."""
        return self.whole.is_complex

    @property
    def scale_count(self) -> int:
        """Return the order: the number of factors d in a scaling Diag(d) X Diag(d), which preserves the cone."""
        return self.whole.order

    def scale_groups(self) -> tuple[Array, Array]:
        """Return the row i and column j of each stored entry, which Diag(d) X Diag(d) multiplies by d[i] d[j]."""
        return self.i, self.j

    def unsigned(self) -> Array:
        """Return the positions of the diagonal among the stored entries. Those are never negative in the cone."""
        return self._diagonal

    def position(self, i: Array, j: Array, imaginary: Array) -> Array:
        """Return the positions of the matrix entries (i, j) in the vector of stored entries.

        The mask `imaginary` asks for an entry's imaginary part in place of its real part. An entry that is not stored
        gets the position of another, with no error.
        """
        return np.minimum(self.keys.searchsorted(key_of(self.whole.order, i, j, imaginary)), self.dim - 1)

    def pack(self, blocks: Array) -> Array:
        """Return the entries of each full matrix that lie on the sparsity pattern, as a real vector.

        They are taken from the upper triangle, times √2 off the diagonal, with any imaginary parts last.
        """
        entries = blocks[..., self.i, self.j]
        return np.where(self.imaginary, entries.imag, entries.real) * np.where(self.i == self.j, 1.0, ROOT2)

    def unpack(self, v: Array) -> Array:
        """Return packed vectors as full matrices, with zeros for the entries that are not stored."""
        require_whole(self.whole)
        blocks = [self._matrix(row).toarray() for row in v.reshape(-1, self.dim)]
        return (blocks[0] if len(blocks) == 1 else np.array(blocks)).reshape(*v.shape[:-1], *self.shape)

    def _matrix(self, v: Array) -> Sparse:
        """Return the sparse symmetric or Hermitian matrix that one packed vector stands for."""
        halves = v / np.where(self.i == self.j, 2.0, ROOT2)
        halves = halves * np.where(self.imaginary, 1j, 1) if self.is_complex else halves
        return csr.from_entries([self.i, self.j], [self.j, self.i], [halves, halves.conj()], (self.whole.order,) * 2)

    def _real_matrix(self, s: Array) -> Sparse:
        """Return the sparse real matrix of a packed vector. A Hermitian S becomes [Re S, -Im S; Im S, Re S]."""
        S = self._matrix(s)
        return sp.block_array([[S.real, -S.imag], [S.imag, S.real]], format="csr") if self.is_complex else S

    def sizes(self, v: Array) -> Array:
        """Return a scale for each stored entry of the matrices X in v: √|X_ii X_jj|, or its own size if larger."""
        roots = np.sqrt(np.abs(v[:, self._diagonal]))
        return np.maximum(roots[:, self.i] * roots[:, self.j], np.abs(v))

    @cached_property
    def fill(self) -> Fill | None:
        """Return the predicted size of the Cholesky factor of a sparse matrix with this cone's stored entries.

        Returns None if that factor would take too much time or memory.
        """
        rows = self.whole.parts * self.whole.order
        fill = cholesky.affordable(self._real_matrix(np.ones(self.dim)), _PROOF_ENTRIES + 50 * rows)
        if fill is None:
            return None
        affordable = cholesky.method_for(fill).factor <= _PROOF_SECONDS + 1e-4 * rows
        return fill if affordable and memory.fits(40 * fill.entries) else None

    def distance(self, v: Array, dual: bool) -> float:
        """Return an upper bound on the distance of the partial matrices in v's rows from those with a PSD completion.

        That bound is infinite unless v = 0: the stored entries alone show nothing, and such a point is checked through
        its low-rank factor. If `dual`, the bound is for the dual cone, the PSD matrices that are zero where no entry is
        stored. It is then √n ‖δ‖, for the order n and a vector δ of shifts such that the kth matrix plus δ_k I is PSD.
        """
        if dual:
            return norm(np.array([self._deficit(s) for s in v])) * self.whole.order**0.5
        return math.inf if v.any() else 0.0

    def _deficit(self, s: Array) -> float:
        """Return a δ for which S + δI is shown to be PSD, where S is the sparse matrix with the stored entries s.

        δ is near the least that can be shown, or 0 if that is under 1e-14 |S|. It is not finite if s is not. S + δI is
        remembered, so that `_known_deficit` need not repeat the test.
        """
        if not math.isfinite(size := norm(s)) or not size:
            return size
        test = Definiteness(self._real_matrix(s), self.fill)
        deficit, self._shown = test.deficit(1e-14 * size), s.copy()
        self._shown[self._diagonal] += deficit
        self.by_chance |= test.by_chance
        return deficit

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """With `dual`, return whether the sparse matrix in each row of v is shown to be PSD, and so in the dual cone.

        `allowance` has a tolerance for each stored entry. Without `dual`, the question is whether each has a PSD
        completion. The answer is then always False, as the stored entries alone do not show that.
        """
        return dual and all(self._dual_contains(s, room) for s, room in zip(v, allowance, strict=True))

    def _dual_contains(self, s: Array, allowance: Array) -> bool:
        """Return whether a Cholesky factor proves the sparse matrix with the stored entries s PSD, up to tolerances.

        Entries within their tolerance in `allowance` count as zero. Each diagonal entry is raised by its tolerance
        times about the number of stored entries in its row. The test is made after scaling to a unit diagonal, and a
        zero on the diagonal needs a zero row. The answer is no if a factor is too costly: no randomised test stands in.
        """
        s = np.where(np.abs(s) <= allowance, 0.0, s)
        s[self._diagonal] += np.bincount(np.append(self.i, self.j)) * allowance[self._diagonal]
        hollow = s[self._diagonal] <= 0
        if s[hollow[self.i] | hollow[self.j]].any() or self.fill is None:
            return False
        scale = reciprocal(np.sqrt(s[self._diagonal]))
        s *= scale[self.i] * scale[self.j]
        s[self._diagonal] = 1.0
        return cholesky.definiteness_test(self._real_matrix(s), self.fill)(0.0)

    def lowest(self, slack: Array, rounding: Array, traces: Array, top: float) -> Array:
        """Return a lower bound on <S, X> for each sparse S in `slack`, over the PSD X with trace X <= `traces`.

        It is -traces (δ + margin), for a shift δ that makes S + δI PSD. The margin covers the error in showing that,
        and `rounding`, which bounds the norm of the error in S. `top`, a bound on X's eigenvalues, is ignored.
        """
        sizes = np.linalg.norm(slack, axis=1)
        margin = rounding + (4 * _EPS * self.whole.order + 2e-14) * sizes  # the last term: Cholesky's rounding
        return -traces * (margin + [self._known_deficit(s) for s in slack])

    def _known_deficit(self, s: Array) -> float:
        """Return a δ for which S + δI is PSD, where S is the sparse matrix with the stored entries s.

        No new test is needed if only S's diagonal differs from the last matrix that was shown to be PSD. That is the
        usual case, as a rigorous bound on the objective mostly follows a check of the same matrix. The remembered
        matrix is then forgotten.
        """
        shown, self._shown = self._shown, None
        if shown is not None:
            excess = shown - s
            rise, excess[self._diagonal] = max(float(excess[self._diagonal].max()), 0.0), 0.0
            if norm(excess) <= 1e-14 * norm(s):
                return rise + norm(excess)
        deficit, self._shown = self._deficit(s), None
        return deficit

    def projection_cost(self, count: int) -> float:
        """Return the modelled seconds to bound roughly how far `count` such sparse matrices are from being PSD.

        That stands in for the cost of a projection, which this cone does not have.
        """
        return count * costs.sparse_products(1000 * self.dim)


def key_of(order: int, i: Array, j: Array, imaginary: Array) -> Array:
    """Return the sort key (imaginary n + min(i, j)) n + max(i, j) of each entry (i, j) of a matrix of order n.

    `imaginary` is true for an entry's imaginary part. So the keys run through the upper triangle row by row, first for
    the real parts and then for the imaginary ones.
    """
    return (imaginary * order + np.minimum(i, j)) * np.int64(order) + np.maximum(i, j)


def require_whole(cone: Semidefinite) -> None:
    """Raise `TooLargeError` if there is not enough memory to build one full matrix of this cone."""
    memory.require(24.0 * cone.parts * cone.order**2, f"a whole matrix of order {cone.order:,}")
