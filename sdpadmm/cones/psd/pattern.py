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
        self.whole, self.keys = whole, keys
        rows, self.j = np.divmod(keys, whole.order)
        self.i, self.imaginary = rows % whole.order, rows >= whole.order
        self._diagonal = np.flatnonzero(self.i == self.j)
        self._shown: Array | None = None  # the last matrix that was shown to be PSD
        self.by_chance = False  # whether that has ever rested on the randomised Lanczos test

    def __eq__(self, other: object) -> bool:
        alike = isinstance(other, Pattern) and type(other) is type(self) and self.whole == other.whole
        return alike and np.array_equal(self.keys, other.keys)  # type: ignore[attr-defined]  # `alike` has checked it

    def __hash__(self) -> int:
        return hash((self.whole, len(self.keys)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole.shape

    @property
    def matrix_rows(self) -> int:
        return self.whole.order

    @property
    def dim(self) -> int:
        return len(self.keys)

    @property
    def is_complex(self) -> bool:
        return self.whole.is_complex

    @property
    def scale_count(self) -> int:
        return self.whole.order

    def scale_groups(self) -> tuple[Array, Array]:
        return self.i, self.j

    def unsigned(self) -> Array:
        return self._diagonal

    def position(self, i: Array, j: Array, imaginary: Array) -> Array:
        """Return the packed positions of the entries (i, j). One that is not stored gets that of another."""
        return np.minimum(self.keys.searchsorted(key_of(self.whole.order, i, j, imaginary)), self.dim - 1)

    def pack(self, blocks: Array) -> Array:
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
        """Return the scale of each stored entry: √|X_ii X_jj|, or its own absolute value if that is larger."""
        roots = np.sqrt(np.abs(v[:, self._diagonal]))
        return np.maximum(roots[:, self.i] * roots[:, self.j], np.abs(v))

    @cached_property
    def fill(self) -> Fill | None:
        """Return the size of the Cholesky factor of a matrix on this pattern, or None if it is too costly."""
        rows = self.whole.parts * self.whole.order
        fill = cholesky.affordable(self._real_matrix(np.ones(self.dim)), _PROOF_ENTRIES + 50 * rows)
        if fill is None:
            return None
        affordable = cholesky.method_for(fill).factor <= _PROOF_SECONDS + 1e-4 * rows
        return fill if affordable and memory.fits(40 * fill.entries) else None

    def distance(self, v: Array, dual: bool) -> float:
        """Return an upper bound on the distance of the stack from the cone, or from the dual cone.

        For the dual it is √n times the shift that makes each matrix PSD. For the cone itself it is infinite unless v =
        0: the stored entries alone show nothing, and such a point is checked through its low-rank factor.
        """
        if dual:
            return norm(np.array([self._deficit(s) for s in v])) * self.whole.order**0.5
        return math.inf if v.any() else 0.0

    def _deficit(self, s: Array) -> float:
        """Return a δ with S + δI PSD for a packed S, near the least that can be shown, or 0 if that is under 1e-14 |S|.

        The shifted matrix is remembered for `_known_deficit`.
        """
        if not math.isfinite(size := norm(s)) or not size:
            return size
        test = Definiteness(self._real_matrix(s), self.fill)
        deficit, self._shown = test.deficit(1e-14 * size), s.copy()
        self._shown[self._diagonal] += deficit
        self.by_chance |= test.by_chance
        return deficit

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return whether every matrix is shown to lie in the dual cone, within its allowances. False unless `dual`."""
        return dual and all(self._dual_contains(s, room) for s, room in zip(v, allowance, strict=True))

    def _dual_contains(self, s: Array, allowance: Array) -> bool:
        """Return whether a Cholesky factor proves a packed S PSD, if each entry may move by its allowance.

        As for a whole block, the test is made at a unit diagonal, and a zero on the diagonal needs a zero row. The
        randomised test does not count here, so the answer is no if a factor is too costly.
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
        """Return -trace (δ + a margin for rounding) for each packed S with S + δI PSD, as a lower bound on <S, X>."""
        sizes = np.linalg.norm(slack, axis=1)
        margin = rounding + (4 * _EPS * self.whole.order + 2e-14) * sizes  # the second term is the factor's error
        return -traces * (margin + [self._known_deficit(s) for s in slack])

    def _known_deficit(self, s: Array) -> float:
        """Return a δ with S + δI PSD, with no new test if only S's diagonal differs from the last one tested.

        That is the usual case, as a safe bound mostly follows a verdict on the same matrix.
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
        """Return the modelled seconds of a rough `distance` for `count` blocks, as this cone has no projection."""
        return count * costs.sparse_products(1000 * self.dim)


def key_of(order: int, i: Array, j: Array, imaginary: Array) -> Array:
    """Return the key (imaginary n + min(i, j)) n + max(i, j) by which `Pattern` sorts the entries, for the order n."""
    return (imaginary * order + np.minimum(i, j)) * np.int64(order) + np.maximum(i, j)


def require_whole(cone: Semidefinite) -> None:
    """Raise `TooLargeError` if there is not enough memory to build one full matrix of this cone."""
    memory.require(24.0 * cone.parts * cone.order**2, f"a whole matrix of order {cone.order:,}")
