"""A matrix block of which only the entries within a tree of cliques are stored.

Such entries can be completed to a PSD matrix just when each clique's are PSD (Grone, Johnson, Sá and Wolkowicz). The
dual cone holds the PSD matrices that are zero elsewhere, which are the sums of PSD matrices on the cliques (Agler,
Helton, McCullough and Rodman). Points are judged in this cone; the phases see only the cliques.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...linalg import cholesky, csr
from ...linalg.packing import ROOT2
from ...support import memory
from ...support.arrays import Array, Sparse, norm, reciprocal
from ..base import Cone
from .cliques import CliqueTree
from .cone import Semidefinite
from .matrices import adjoint, eigenvalues

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Cliques:
    """The cliques of one order: their numbers, their vertices, and where each packed entry of each is stored."""

    cone: Semidefinite
    numbers: Array
    vertices: Array
    positions: Array
    owned: Array  # whether the entry is in no clique nearer to the root


class Chordal(Cone):
    """The entries are packed in the order of the whole block's."""

    def __init__(self, whole: Semidefinite, tree: CliqueTree) -> None:
        self.whole, self.tree, n = whole, tree, whole.order
        stacks = []
        for order in np.unique(tree.sizes).tolist():
            cone, numbers = type(whole)(order), np.flatnonzero(tree.sizes == order)
            places = tree.starts[numbers, None] + np.arange(order)
            vertices, own = tree.vertices[places], tree.own[places]
            i, j, imaginary = cone.entries(np.arange(cone.dim))
            keys = (imaginary * n + vertices[:, i]) * n + vertices[:, j]  # of each entry, in the whole matrix
            stacks.append((cone, numbers, vertices, keys, own[:, i] | own[:, j]))
        self._keys = np.sort(np.concatenate([keys[owned] for *_, keys, owned in stacks]))
        self.cliques = [
            Cliques(cone, numbers, vertices, self._keys.searchsorted(keys), owned)
            for cone, numbers, vertices, keys, owned in stacks
        ]
        rows, self.j = np.divmod(self._keys, n)
        self.i, self.imaginary = rows % n, rows >= n
        self._diagonal = np.flatnonzero(self.i == self.j)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chordal) and self.whole == other.whole and np.array_equal(self._keys, other._keys)

    def __hash__(self) -> int:
        return hash((self.whole, len(self._keys)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole.shape

    @property
    def dim(self) -> int:
        return len(self._keys)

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
        """Of entries that lie in some clique."""
        n = self.whole.order
        return self._keys.searchsorted((imaginary * n + np.minimum(i, j)) * np.int64(n) + np.maximum(i, j))

    def pack(self, blocks: Array) -> Array:
        entries = blocks[..., self.i, self.j]
        return np.where(self.imaginary, entries.imag, entries.real) * np.where(self.i == self.j, 1.0, ROOT2)

    def unpack(self, v: Array) -> Array:
        """With zeros outside the cliques."""
        self._require_whole()
        return np.array([self._matrix(row).toarray() for row in v.reshape(-1, self.dim)]).reshape(
            *v.shape[:-1], *self.shape
        )

    def _require_whole(self) -> None:
        n = self.whole.order
        memory.require(24.0 * self.whole.parts * n * n, f"a whole matrix of order {n:,}")

    def _matrix(self, v: Array) -> Sparse:
        halves = (
            v / np.where(self.i == self.j, 2.0, ROOT2) * (np.where(self.imaginary, 1j, 1) if self.is_complex else 1)
        )
        return csr.from_entries([self.i, self.j], [self.j, self.i], [halves, halves.conj()], (self.whole.order,) * 2)

    def sizes(self, v: Array) -> Array:
        roots = np.sqrt(np.abs(v[:, self._diagonal]))
        return np.maximum(roots[:, self.i] * roots[:, self.j], np.abs(v))

    def _spectra(self, x: Array) -> Iterator[tuple[Cliques, Array]]:
        return ((stack, eigenvalues(stack.cone.unpack(x[stack.positions]))) for stack in self.cliques)

    def completable(self, x: Array) -> Array:
        """x with its diagonal raised just enough for each clique to be PSD."""
        rise = np.zeros(self.whole.order)
        for stack, values in self._spectra(x):
            np.maximum.at(rise, stack.vertices, -values[:, :1])
        x = x.copy()
        x[self._diagonal] += rise
        return x

    def distance(self, v: Array, dual: bool) -> float:
        """The cliques' distances taken together, or for the dual an upper bound."""
        if dual:
            return norm(np.array([self._deficit(s) for s in v])) * self.whole.order**0.5
        return norm(np.concatenate([np.minimum(values, 0.0).ravel() for x in v for _, values in self._spectra(x)]))

    def _real_matrix(self, s: Array) -> Sparse:
        S = self._matrix(s)
        return sp.block_array([[S.real, -S.imag], [S.imag, S.real]], format="csr") if self.is_complex else S

    def _deficit(self, s: Array) -> float:
        """A δ with S + δI PSD, within a factor of 2 of the least. It is 0 where that is under 1e-14 |S|."""
        if not (size := norm(s)):
            return 0.0
        is_definite = cholesky.definiteness_test(self._real_matrix(s))
        low, high = 1e-14 * size, 2 * size
        if is_definite(low):
            return 0.0
        while high > 2 * low:
            middle = (low * high) ** 0.5
            low, high = (low, middle) if is_definite(middle) else (middle, high)
        return high

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        if not dual:
            stacks = ((stack.cone, v[:, stack.positions], allowance[:, stack.positions]) for stack in self.cliques)
            return all(
                cone.contains(x.reshape(-1, cone.dim), room.reshape(-1, cone.dim), False) for cone, x, room in stacks
            )
        return all(self._dual_contains(s, room) for s, room in zip(v, allowance, strict=True))

    def _dual_contains(self, s: Array, allowance: Array) -> bool:
        """As for a whole block: at a unit diagonal, where a zero needs zeros beside it."""
        s = np.where(np.abs(s) <= allowance, 0.0, s)
        s[self._diagonal] += np.bincount(np.append(self.i, self.j)) * allowance[self._diagonal]
        hollow = s[self._diagonal] <= 0
        if s[hollow[self.i] | hollow[self.j]].any():
            return False
        scale = reciprocal(np.sqrt(s[self._diagonal]))
        s *= scale[self.i] * scale[self.j]
        s[self._diagonal] = 1.0
        return cholesky.definiteness_test(self._real_matrix(s))(0.0)

    def lowest(self, slack: Array, rounding: Array, traces: Array, top: float) -> Array:
        sizes = np.linalg.norm(slack, axis=1)
        margin = rounding + (4 * _EPS * self.whole.order + 1e-14) * sizes  # the second term is the factor's error
        return -traces * (margin + [self._deficit(s) for s in slack])

    def projection_cost(self, count: int) -> float:
        return count * sum(stack.cone.projection_cost(len(stack.numbers)) for stack in self.cliques)

    def factor(self, x: Array) -> Array:
        """An R with as many columns as the largest clique has vertices, for which RR' completes x.

        Each clique's own factor is turned to agree with the rows that its parent has fixed. Turning magnifies no
        error, as solving with a nearly singular clique would.
        """
        tree, scale = self.tree, np.sqrt(np.maximum(x[self._diagonal], 0.0))
        unit = x * reciprocal(scale[self.i] * scale[self.j])
        factors = np.empty(len(tree.sizes), object)
        for stack in self.cliques:
            values, vectors = np.linalg.eigh(stack.cone.unpack(unit[stack.positions]))
            roots = vectors * np.sqrt(np.maximum(values, 0.0) + 1e-13)[:, None, :]
            factors[stack.numbers] = np.fromiter(roots, object, len(roots))
        R = np.zeros((self.whole.order, tree.sizes.max()), self.whole.dtype)
        for start, F in zip(tree.starts[::-1].tolist(), factors[::-1], strict=True):
            vertices, own = tree.vertices[start : start + len(F)], tree.own[start : start + len(F)]
            U, _, V = np.linalg.svd(adjoint(F[~own]) @ R[vertices[~own]], full_matrices=False)
            R[vertices[own]] = F[own] @ (U @ V)
        return R * scale[:, None]

    def completed(self, x: Array, floor: float = 0.0) -> Array:
        """A whole matrix X with these entries, and with X - floor I PSD."""
        self._require_whole()
        R, known = self.factor(x - floor * (self.i == self.j)), self._matrix(x)
        X = R @ adjoint(R)
        X = (X + adjoint(X)) / 2
        X[self.i, self.j] = X[self.j, self.i] = 0.0
        X[csr.row_of_entry(known), known.indices] = known.data
        return X

    def summands(self, s: Array) -> list[Array]:
        """For each stack of cliques, packed matrices that add up to s, and are PSD if it is.

        From the leaves up, a clique takes its own vertices' rows, and as much of the rest as makes it PSD.
        """
        tree, rest, parts = self.tree, s.copy(), [np.zeros(stack.positions.shape) for stack in self.cliques]
        stack_of = np.searchsorted([stack.cone.order for stack in self.cliques], tree.sizes)
        for number, (start, k) in enumerate(zip(tree.starts.tolist(), stack_of.tolist(), strict=True)):
            stack = self.cliques[k]
            row, own = stack.numbers.searchsorted(number), tree.own[start : start + stack.cone.order]
            S = stack.cone.unpack(rest[stack.positions[row]])
            values, vectors = np.linalg.eigh(S[np.ix_(own, own)])
            half = S[np.ix_(~own, own)] @ vectors / np.sqrt(np.abs(values) + 1e-12 * np.abs(S).max() + 1e-300)
            S[np.ix_(~own, ~own)] = half @ adjoint(half)
            parts[k][row] = stack.cone.pack(S)
            rest[stack.positions[row]] -= parts[k][row]
        return parts
