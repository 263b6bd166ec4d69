"""Estimates of a symmetric map's extreme eigenvalues, by Lanczos steps that keep only three vectors.

The estimates are Ritz values, so they lie inside the spectrum.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ..support import deadline
from ..support.arrays import Array, add_multiple, norm
from .cg import Map


class Lanczos:
    """A Lanczos iteration without reorthogonalisation, for the symmetric map `apply` on vectors of this size.

    The start is uniformly random on the sphere, from a fixed seed.
    """

    def __init__(self, apply: Map, size: int, seed: int = 0) -> None:
        """Set up a Lanczos iteration for the symmetric map `apply` on vectors of this size, with no step taken yet.

        `seed` fixes its random start.
        """
        self._apply, self._size, self._seed = apply, size, seed
        self._diagonal: list[float] = []
        self._off_diagonal: list[float] = []
        self._run = self._recurrence()
        self.exhausted = False  # whether the Lanczos vectors span an invariant subspace

    @property
    def steps(self) -> int:
        """Return the number of Lanczos steps taken so far."""
        return len(self._diagonal)

    def _recurrence(self) -> Iterator[tuple[Array, float, float]]:
        """Yield each Lanczos vector with its diagonal entry α and off-diagonal entry β of the tridiagonal matrix.

        It starts afresh from the seeded vector, and ends when β is negligible.
        """
        v = np.random.default_rng(self._seed).standard_normal(self._size)
        v /= norm(v)
        before, beta, largest = v, 0.0, 0.0
        while True:
            w = np.array(self._apply(v), float)
            add_multiple(w, -beta, before)
            alpha = float(v.dot(w))
            add_multiple(w, -alpha, v)
            beta, largest = norm(w), max(largest, abs(alpha))
            yield v, alpha, beta
            if not beta > 1e-13 * largest:
                return
            w /= beta
            before, v = v, w

    def advance(self, steps: int) -> None:
        """Go on until this many steps have been taken in all, or the subspace is invariant.

        Past the deadline it stops early, within 32 steps.
        """
        while self.steps < steps and not self.exhausted and not (self.steps % 32 == 31 and deadline.passed()):
            if (step := next(self._run, None)) is None:
                self.exhausted = True
            else:
                self._diagonal.append(step[1])
                self._off_diagonal.append(step[2])

    def least(self) -> float:
        """Return the least Ritz value, which is an upper bound on the least eigenvalue."""
        return self._value(0)

    def largest(self) -> float:
        """Return the largest Ritz value, which is a lower bound on the largest eigenvalue."""
        return self._value(self.steps - 1)

    def _value(self, k: int) -> float:
        """Return the Ritz value with index k in ascending order."""
        if self.steps == 1:
            return self._diagonal[0]
        values = scipy.linalg.eigvalsh_tridiagonal(
            self._diagonal, self._off_diagonal[:-1], select="i", select_range=(k, k)
        )
        return float(values[0])

    def all_values(self) -> Array:
        """Return all Ritz values, in ascending order."""
        return np.linalg.eigvalsh(np.diag(self._diagonal) + np.diag(self._off_diagonal[:-1], -1))

    def vectors_under(self, limit: float, most: int) -> Array:
        """Return, as unit columns, the Ritz vectors of up to `most` of the lowest distinct Ritz values under `limit`.

        The Lanczos vectors are not stored, so building these takes all the steps again.
        """
        last = min(4 * most, self.steps) - 1
        values, mixtures = scipy.linalg.eigh_tridiagonal(
            self._diagonal, self._off_diagonal[:-1], select="i", select_range=(0, last)
        )
        # A value that has converged comes again, as the vectors are not kept orthogonal.
        distinct = np.diff(values, prepend=-np.inf) > 1e-6 * np.abs(values)
        mixtures = mixtures[:, distinct & (values < limit)][:, :most]
        out, steps = np.zeros((self._size, mixtures.shape[1])), self._recurrence()
        for first in deadline.steps(0, -(-self.steps // 16) * bool(out.size)):
            weights = mixtures[16 * first : 16 * first + 16]
            out += np.array([v for v, _, _ in itertools.islice(steps, len(weights))]).T @ weights
        return out / (np.linalg.norm(out, axis=0) + 1e-300)


def largest_eigenvalue(apply: Map, size: int, steps: int = 30) -> float:
    """Return an estimate from below of a symmetric map's largest eigenvalue, after so many Lanczos steps."""
    return extreme_eigenvalues(apply, size, steps)[1]


def extreme_eigenvalues(apply: Map, size: int, steps: int) -> tuple[float, float]:
    """Return estimates of a symmetric map's least and largest eigenvalue, from inside, after so many Lanczos steps."""
    if not size:
        return 0.0, 0.0
    run = Lanczos(apply, size)
    run.advance(min(steps, size))
    values = run.all_values()
    return float(values[0]), float(values[-1])
