"""Points that the moments of a relaxation suggest.

If a moment matrix is flat, its moments are those of a few points, and multiplying by a variable acts on its range as a
symmetric matrix. These matrices commute, and their common eigenvectors give the points (Henrion and Lasserre,
"Detecting global optimality and extracting solutions in GloptiPoly"). The same formulas give rough points if it is not
flat. So flatness is never tested: each point is polished and checked instead.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg import csr, packing
from ..support import deadline
from ..support.arrays import Array
from .identity import Identity

_RANK = 1e-5  # an eigenvalue under this fraction of the largest counts as zero
_SPREAD = 1e-6  # a variable whose variance is under this has a single value
_MOST_POINTS = 32  # of those from one degree
_TIE = 1e-3  # points of two cliques agree on their shared variables if their squared distance is about this


class _Clique(NamedTuple):
    """The moment matrix M of some `words`, and the `variables` that are among those."""

    variables: Array
    words: Array
    M: Array


class Extraction:
    """The points behind the moments y of an identity in variables. `mean` has the first moments."""

    def __init__(self, identity: Identity, y: Array, rng: np.random.Generator) -> None:
        """Form the moment matrices of those cliques in which some variable has several values."""
        self._alphabet, self._rng, bases = (alphabet := identity.polynomials.alphabet), rng, identity.bases
        letters = np.arange(alphabet.pad, dtype=np.int32)[:, None]
        first, second = (alphabet.positions(identity.words, letters.repeat(k, axis=1)) for k in (1, 2))
        self.mean = np.where(first >= 0, y[first], 0.0)
        squares = np.where(alphabet.is_real[:-1], np.where(second >= 0, y[second], 0.0), 1.0)
        varies = np.append(squares - self.mean**2 > _SPREAD, [False])
        entries, ends = csr.transposed_times(identity.matrix, y), bases.sizes.cumsum()
        blocks = np.unique(bases.owners[varies[bases.words].any(axis=1)])
        self._cliques = []
        for block in blocks[blocks < identity.plain].tolist():
            words = bases.words[ends[block] - bases.sizes[block] : ends[block]]
            M = packing.unpack(entries[identity.layout.span(block)], len(words))
            self._cliques.append(_Clique(words[alphabet.lengths(words) == 1, 0], words, M))

    def atoms(self) -> Iterator[Array]:
        """Yield the points that come from the moments of each degree in turn, as rows, and last the mean."""
        top = max((self._alphabet.lengths(clique.words).max() for clique in self._cliques), default=0)
        for degree in range(top - 1, 0, -1):
            if not deadline.passed():
                yield self._glued([self._atoms_of(clique, degree) for clique in self._cliques])
        yield self.mean[None]

    def samples(self, count: int) -> Array:
        """Return random points that have about the first and second moments, as rows."""
        points = np.tile(self.mean, (count, 1))
        is_set = np.zeros(len(self.mean), bool)
        for variables, words, M in self._cliques:
            at, mean = np.flatnonzero(self._alphabet.lengths(words) == 1), self.mean[variables]
            values, vectors = np.linalg.eigh(M[np.ix_(at, at)] - np.outer(mean, mean))
            root, noise = vectors * np.sqrt(values.clip(0.0)), self._rng.standard_normal((len(at), count))
            if (shared := is_set[variables]).any():  # the noise is conditioned on the values that earlier cliques gave
                misfit = (points[:, variables] - mean).T[shared] - root[shared] @ noise
                noise += np.linalg.lstsq(root[shared], misfit, rcond=_RANK**0.5)[0]
            points[:, variables[~shared]] = (mean + (root @ noise).T)[:, ~shared]
            is_set[variables] = True
        return points

    def _atoms_of(self, clique: _Clique, degree: int) -> Array:
        """Return points of one clique, the heaviest first, from the action of its variables on words up to a degree."""
        (variables, words, M), alphabet = clique, self._alphabet
        low = np.flatnonzero(alphabet.lengths(words) <= degree)
        products = np.column_stack([np.tile(words[low], (len(variables), 1)), variables.repeat(len(low))])
        times = alphabet.positions(words, alphabet.normal(products)[0]).reshape(len(variables), len(low))
        low, times = low[is_kept := (times >= 0).all(axis=0)], times[:, is_kept]
        values, vectors = np.linalg.eigh(M[np.ix_(low, low)])
        if not (is_large := values > _RANK * values.max(initial=0.0)).any():
            return self.mean[None, variables]
        W = vectors[:, is_large] / np.sqrt(values[is_large])
        left = W.T @ M[low]
        mixture = sum(weight * left[:, own] for weight, own in zip(self._rng.random(len(times)), times, strict=True))
        Q = np.linalg.eigh(mixture @ W if len(times) else np.eye(len(left)))[1]
        Q = Q[:, np.argsort(-np.abs(left[:, 0] @ Q))[:_MOST_POINTS]]
        return np.einsum("pvw,wp->pv", (Q.T @ left)[:, times], W @ Q)

    def _glued(self, atoms: list[Array]) -> Array:
        """Return whole points. Each takes from each clique the point that agrees best with what it has so far."""
        count = min(max(map(len, atoms)) * (1 if len(atoms) == 1 else 4), _MOST_POINTS)
        points, is_set = np.tile(self.mean, (count, 1)), np.zeros(len(self.mean), bool)
        for (variables, _, _), own in zip(self._cliques, atoms, strict=True):
            shared = is_set[variables]
            distances = ((points[:, None, variables[shared]] - own[:, shared]) ** 2).sum(axis=2)
            nearest = (distances + _TIE * self._rng.random(distances.shape)).argmin(axis=1)
            points[:, variables[~shared]] = own[nearest if is_set.any() else np.arange(count) % len(own)][:, ~shared]
            is_set[variables] = True
        return points
