"""The ends of a symmetric map's spectrum, from inside, by Lanczos steps that keep only three vectors."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ..support import deadline
from ..support.arrays import Array, add_multiple, norm
from .cg import Map


class Lanczos:
    """The start is uniform on the sphere, and seeded."""

    def __init__(self, apply: Map, size: int, seed: int = 0) -> None:
        self._apply, self._size, self._seed = apply, size, seed
        self._diagonal: list[float] = []
        self._beside: list[float] = []
        self._run = self._recurrence()
        self.exhausted = False  # the steps span a space that the map keeps

    @property
    def steps(self) -> int:
        return len(self._diagonal)

    def _recurrence(self) -> Iterator[tuple[Array, float, float]]:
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
        """Go on to this many steps in all. Past the deadline it stops early, after a few."""
        while self.steps < steps and not self.exhausted and not (self.steps % 32 == 31 and deadline.passed()):
            if (step := next(self._run, None)) is None:
                self.exhausted = True
            else:
                self._diagonal.append(step[1])
                self._beside.append(step[2])

    def least(self) -> float:
        """The least Ritz value. It lies above the least eigenvalue."""
        return self._value(0)

    def largest(self) -> float:
        return self._value(self.steps - 1)

    def _value(self, k: int) -> float:
        if self.steps == 1:
            return self._diagonal[0]
        values = scipy.linalg.eigvalsh_tridiagonal(self._diagonal, self._beside[:-1], select="i", select_range=(k, k))
        return float(values[0])

    def all_values(self) -> Array:
        return np.linalg.eigvalsh(np.diag(self._diagonal) + np.diag(self._beside[:-1], -1))

    def vectors_under(self, limit: float, most: int) -> Array:
        """Unit columns for the lowest distinct Ritz values under a limit. Building them takes the steps again."""
        last = min(4 * most, self.steps) - 1
        values, mixtures = scipy.linalg.eigh_tridiagonal(
            self._diagonal, self._beside[:-1], select="i", select_range=(0, last)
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
    """From below."""
    return extreme_eigenvalues(apply, size, steps)[1]


def extreme_eigenvalues(apply: Map, size: int, steps: int) -> tuple[float, float]:
    """The least and the largest eigenvalue, from inside."""
    if not size:
        return 0.0, 0.0
    run = Lanczos(apply, size)
    run.advance(min(steps, size))
    values = run.all_values()
    return float(values[0]), float(values[-1])
