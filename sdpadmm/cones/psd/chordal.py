"""A matrix block of which only the entries within a tree of cliques are stored.

Such entries can be completed to a PSD matrix just when each clique's are PSD (Grone, Johnson, Sá and Wolkowicz). The
dual cone holds the PSD matrices that are zero elsewhere, which are the sums of PSD matrices on the cliques (Agler,
Helton, McCullough and Rodman). The phases see only the cliques.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...linalg import csr
from ...linalg.fill import Fill
from ...support import costs, deadline
from ...support.arrays import Array, norm, reciprocal
from .cliques import CliqueTree
from .cone import Semidefinite
from .matrices import adjoint, eigenvalues
from .pattern import Pattern, key_of, require_whole

_SVD = 10.0  # an SVD costs about so many times as much as a matrix product of the same shape
_RANDOM_COLUMNS = 32  # of the stand-in that `root` returns when there is no time for a factor


@dataclass(frozen=True)
class Cliques:
    """All cliques of one order, a row for each: their numbers in the tree, their vertices, and their entries.

    `positions` says where each packed entry of a clique is stored in the block.
    """

    cone: Semidefinite
    numbers: Array
    vertices: Array
    positions: Array
    owned: Array  # whether the entry is in no clique nearer to the root


class Chordal(Pattern):
    """The cone of partial matrices on a chordal pattern that can be completed to a PSD matrix.

    The pattern is the union of a tree's cliques. `cliques` groups them into stacks of equal order.
    """

    def __init__(self, whole: Semidefinite, tree: CliqueTree) -> None:
        """Set up the cone of partial matrices, with entries only within the cliques of `tree`, that complete to PSD.

        `whole` is the cone of the full matrix. Cliques of equal order are gathered, with the positions of their entries
        in the stored vector, so that they can be processed together.
        """
        self.tree, stacks = tree, []
        for order in np.unique(tree.sizes).tolist():
            cone, numbers = type(whole)(order), np.flatnonzero(tree.sizes == order)
            places = tree.starts[numbers, None] + np.arange(order)
            vertices, own = tree.vertices[places], tree.own[places]
            i, j, imaginary = cone.entries(np.arange(cone.dim))
            keys = key_of(whole.order, vertices[:, i], vertices[:, j], imaginary)
            stacks.append((cone, numbers, vertices, keys, own[:, i] | own[:, j]))
        super().__init__(whole, np.sort(np.concatenate([keys[owned] for *_, keys, owned in stacks])))
        self.cliques = [
            Cliques(cone, numbers, vertices, self.keys.searchsorted(keys), owned)
            for cone, numbers, vertices, keys, owned in stacks
        ]
        self.fill = Fill(whole.parts * self.dim, float(((whole.parts * tree.sizes) ** 3.0).sum()) / 3)

    def _spectra(self, x: Array) -> Iterator[tuple[Cliques, Array]]:
        """Yield, for each clique order, the cliques of that order and the eigenvalues of a matrix's blocks on them.

        x holds the matrix's stored entries. The eigenvalues are ascending, with a row for each clique.
        """
        return ((stack, eigenvalues(stack.cone.unpack(x[stack.positions]))) for stack in self.cliques)

    def completable(self, x: Array) -> Array:
        """Return the stored entries x of a partial matrix, with the diagonal raised so that each clique's block is PSD.

        Each diagonal entry rises by the size of the most negative eigenvalue among the cliques that contain it.
        """
        rise = np.zeros(self.whole.order)
        for stack, values in self._spectra(x):
            np.maximum.at(rise, stack.vertices, -values[:, :1])
        x = x.copy()
        x[self._diagonal] += rise
        return x

    def distance(self, v: Array, dual: bool) -> float:
        """Return how far the partial matrices in v's rows are from having a PSD completion.

        That is measured as the norm of the negative eigenvalues of all their clique submatrices. If `dual`, it returns
        instead an upper bound on the distance from the dual cone, the PSD matrices that are zero outside the cliques.
        """
        if dual:
            return super().distance(v, dual)
        return norm(np.concatenate([np.minimum(values, 0.0).ravel() for x in v for _, values in self._spectra(x)]))

    def contains(self, v: Array, allowance: Array, dual: bool) -> bool:
        """Return whether every clique submatrix of the partial matrices in v's rows is PSD, up to tolerances.

        `allowance` has a tolerance for each entry. If `dual`, it returns instead whether a sparse Cholesky
        factorisation shows each whole matrix to be PSD, with zeros for the entries that are not stored.
        """
        if dual:
            return super().contains(v, allowance, dual)
        stacks = ((stack.cone, v[:, stack.positions], allowance[:, stack.positions]) for stack in self.cliques)
        return all(
            cone.contains(x.reshape(-1, cone.dim), room.reshape(-1, cone.dim), False) for cone, x, room in stacks
        )

    def projection_cost(self, count: int) -> float:
        """Return the modelled seconds to project every clique submatrix of `count` such blocks on its PSD cone."""
        return count * sum(stack.cone.projection_cost(len(stack.numbers)) for stack in self.cliques)

    def factor(self, x: Array) -> Array:
        """Return an R for which RR' is a PSD completion of the partial matrix with the stored entries x.

        R has as many columns as the largest clique has vertices. From the roots of the clique tree down, each clique's
        own factor is rotated to agree with the rows that its parent has fixed. A rotation magnifies no error, as
        solving with a nearly singular clique would.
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

    def root(self, x: Array, rng: np.random.Generator) -> Array:
        """Return an R for randomised rounding, for which RR' is a PSD completion of the partial matrix x.

        If there is no time for that, it returns a stand-in: the matrix with the stored entries x and zeros elsewhere,
        times Gaussian random columns from `rng`.
        """
        sizes = self.tree.sizes
        turns = costs.calls(20) + costs.eigh(sizes) + _SVD * costs.product(sizes, sizes, sizes.max())
        if deadline.fits(float(turns.sum())):
            return self.factor(x)
        return self._matrix(x) @ rng.standard_normal((self.whole.order, _RANDOM_COLUMNS))

    def completed(self, x: Array, floor: float = 0.0) -> Array:
        """Return a full matrix X that has the stored entries x, and for which X - floor I is PSD.

        No clique submatrix of x should have an eigenvalue under `floor`. Raises `TooLargeError` if X would not fit in
        memory.
        """
        require_whole(self.whole)
        R, known = self.factor(x - floor * (self.i == self.j)), self._matrix(x)
        X = R @ adjoint(R)
        X = (X + adjoint(X)) / 2
        X[self.i, self.j] = X[self.j, self.i] = 0.0
        X[csr.row_of_entry(known), known.indices] = known.data
        return X

    def summands(self, s: Array) -> list[Array]:
        """Split the sparse matrix with stored entries s into a sum of matrices on the cliques, all PSD if the whole is.

        Returns an array for each clique order, with a packed matrix in each row. It is block elimination from the
        leaves of the clique tree up. A clique takes what is left in the rows and columns of the vertices that its
        parent lacks. On the shared vertices it takes the block that makes its own Schur complement zero.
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
