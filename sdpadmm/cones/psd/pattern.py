"""A matrix block of which only some entries are stored, the diagonal among them.

Its cone holds the entries of PSD matrices, and its dual cone the PSD matrices that are zero elsewhere. Points are only
judged in these cones. No phase projects on them.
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
_PROOF_ENTRIES, _PROOF_SECONDS = 5e6, 5.0  # a factor is worth this much, and a little more for each row


class Pattern(Cone):
    """The entries are packed in the order of the whole block's. `keys` are (imaginary n + i) n + j, with i <= j."""

    def __init__(self, whole: Semidefinite, keys: Array) -> None:
        self.whole, self.keys = whole, keys
        rows, self.j = np.divmod(keys, whole.order)
        self.i, self.imaginary = rows % whole.order, rows >= whole.order
        self._diagonal = np.flatnonzero(self.i == self.j)
        self._shown: Array | None = None  # the last matrix that was shown to be PSD
        self.by_chance = False  # whether that has ever rested on a random start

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
        """Of entries that are stored. Any other gets that of a stored one."""
        return np.minimum(self.keys.searchsorted(key_of(self.whole.order, i, j, imaginary)), self.dim - 1)

    def pack(self, blocks: Array) -> Array:
        entries = blocks[..., self.i, self.j]
        return np.where(self.imaginary, entries.imag, entries.real) * np.where(self.i == self.j, 1.0, ROOT2)

    def unpack(self, v: Array) -> Array:
        """With zeros for the entries that are not stored."""
        require_whole(self.whole)
        blocks = [self._matrix(row).toarray() for row in v.reshape(-1, self.dim)]
        return (blocks[0] if len(blocks) == 1 else np.array(blocks)).reshape(*v.shape[:-1], *self.shape)

    def _matrix(self, v: Array) -> Sparse:
        halves = v / np.where(self.i == self.j, 2.0, ROOT2)
        halves = halves * np.where(self.imaginary, 1j, 1) if self.is_complex else halves
        return csr.from_entries([self.i, self.j], [self.j, self.i], [halves, halves.conj()], (self.whole.order,) * 2)

    def _real_matrix(self, s: Array) -> Sparse:
        S = self._matrix(s)
        return sp.block_array([[S.real, -S.imag], [S.imag, S.real]], format="csr") if self.is_complex else S

    def sizes(self, v: Array) -> Array:
        roots = np.sqrt(np.abs(v[:, self._diagonal]))
        return np.maximum(roots[:, self.i] * roots[:, self.j], np.abs(v))

    @cached_property
    def fill(self) -> Fill | None:
        """The size of a dual matrix's Cholesky factor, or None if that is not worth making."""
        rows = self.whole.parts * self.whole.order
        fill = cholesky.affordable(self._real_matrix(np.ones(self.dim)), _PROOF_ENTRIES + 50 * rows)
        if fill is None:
            return None
        affordable = cholesky.method_for(fill).factor <= _PROOF_SECONDS + 1e-4 * rows
        return fill if affordable and memory.fits(40 * fill.entries) else None

    def distance(self, v: Array, dual: bool) -> float:
        """An upper bound. Of a primal point's entries alone nothing is known: it is judged by its factor."""
        if dual:
            return norm(np.array([self._deficit(s) for s in v])) * self.whole.order**0.5
        return math.inf if v.any() else 0.0

    def _deficit(self, s: Array) -> float:
        """A δ with S + δI PSD, and near the least that can be shown. It is 0 where that is under 1e-14 |S|."""
        if not math.isfinite(size := norm(s)) or not size:
            return size
        test = Definiteness(self._real_matrix(s), self.fill)
        deficit, self._shown = test.deficit(1e-14 * size), s.copy()
        self._shown[self._diagonal] += deficit
        self.by_chance |= test.by_chance
        return deficit

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        return dual and all(self._dual_contains(s, room) for s, room in zip(v, allowance, strict=True))

    def _dual_contains(self, s: Array, allowance: Array) -> bool:
        """As for a whole block: at a unit diagonal, where a zero needs zeros beside it. Only a factor counts."""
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
        sizes = np.linalg.norm(slack, axis=1)
        margin = rounding + (4 * _EPS * self.whole.order + 2e-14) * sizes  # the second term is the factor's error
        return -traces * (margin + [self._known_deficit(s) for s in slack])

    def _known_deficit(self, s: Array) -> float:
        """A safe bound mostly follows a verdict on the same matrix, but for its diagonal. Then no test is needed."""
        shown, self._shown = self._shown, None
        if shown is not None:
            excess = shown - s
            rise, excess[self._diagonal] = max(float(excess[self._diagonal].max()), 0.0), 0.0
            if norm(excess) <= 1e-14 * norm(s):
                return rise + norm(excess)
        deficit, self._shown = self._deficit(s), None
        return deficit

    def projection_cost(self, count: int) -> float:
        """Of a rough `distance`."""
        return count * costs.sparse_products(1000 * self.dim)


def key_of(order: int, i: Array, j: Array, imaginary: Array) -> Array:
    return (imaginary * order + np.minimum(i, j)) * np.int64(order) + np.maximum(i, j)


def require_whole(cone: Semidefinite) -> None:
    """Refuse to build one whole matrix, if there is no memory for that."""
    memory.require(24.0 * cone.parts * cone.order**2, f"a whole matrix of order {cone.order:,}")
