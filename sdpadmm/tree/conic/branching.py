"""Pseudo-costs: what branches on each integer have gained so far, as a guide to the next."""

import numpy as np

from ...conic.cone_program import ConeProgram
from ...linalg import csr
from ...support.arrays import Array, reciprocal

_FLOOR = 0.1  # a score adds about this fraction of the mean gain to each of the two gains that it multiplies


class Pseudocosts:
    """For each integer, the mean rise of the bound for each unit that a branch has moved it down, and up.

    Where no branch gains anything, the integers with the largest coefficients, relative to their rows, come first.
    """

    def __init__(self, program: ConeProgram, whole: Array) -> None:
        """Begin with no record for the integers of the mask `whole`."""
        A, sizes = program.A, np.abs(program.A.data)
        fractions = sizes * (reciprocal(csr.row_sums(A, sizes)) * (csr.row_lengths(A) > 1))[csr.row_of_entry(A)]
        weights = (csr.column_sums(A, fractions) + np.abs(program.c) / (np.abs(program.c).sum() or 1.0))[whole]
        self._weights = weights / (weights.sum() / max(len(weights), 1) or 1.0) + 1e-6
        self._sums, self._counts = np.zeros((2, len(weights))), np.zeros((2, len(weights)), int)

    def record(self, k: int, is_up: bool, distance: float, gain: float) -> None:
        """Take in a branch that has moved the k-th integer by this distance, and raised the bound by `gain`.

        An infinite gain says that no point was left. It counts as twice the mean one.
        """
        self._sums[int(is_up), k] += max(gain, 0.0) / distance if gain < np.inf else 2 * self._means().mean()
        self._counts[int(is_up), k] += 1

    def is_known(self, k: int) -> bool:
        """Return whether the k-th integer has a record in both directions."""
        return bool(self._counts[:, k].all())

    def _means(self) -> Array:
        """Return the pseudo-costs down and up as two rows. One with no record gets the mean of those that have one."""
        means, known = self._sums / np.maximum(self._counts, 1), self._counts > 0
        return np.where(known, means, (means.sum(axis=1) / np.maximum(known.sum(axis=1), 1))[:, None])

    def scores(self, x: Array) -> Array:
        """Return how much a branch on each integer promises at its value in x: the product of its two gains."""
        distances = np.array([x % 1, 1 - x % 1])
        gains = self._means() * distances
        return np.prod(gains + _FLOOR * (gains.mean() or 1.0) * self._weights * distances, axis=0)
