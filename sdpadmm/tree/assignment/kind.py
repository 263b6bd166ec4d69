"""The `Kind` for quadratic assignment, which turns a node's decisions into the smaller problem that is left."""

import copy
import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ...linalg.cancellation import ROUNDING
from ...models.assignment import Permutation
from ...support.arrays import Array
from ..kind import Found, Node, Relaxation, Task, Values, near_zero, spacing_of
from ..settled import Settled
from .proof import evidence_of
from .relaxation import AssignmentRelaxation, Rest

_ENUMERATED = 7  # with at most this many facilities left, trying all their permutations is quicker than a bound


def of_assignment(model: Permutation) -> Task:
    """Return the branch-and-bound task for a quadratic assignment problem."""
    floor = near_zero(np.abs(model.A).max(initial=0.0) * model.B)
    kind = Assignment(model)
    task = Task([kind], lambda points: Found(model.value(points[0]), points[0]), False, model.integral, floor)
    # The checker does not know the bound by rearrangement, so a search for a proof has to do without it.
    (plain := copy.copy(kind)).values = kind.values._replace(least=-np.inf)
    return replace(task, provable=replace(task, parts=[plain], evidence=partial(evidence_of, model)))


class Assignment:
    """The `Kind` that minimises Σ A[i, k] B[p(i), p(k)] over the permutations p."""

    def __init__(self, model: Permutation) -> None:
        """Store a quadratic assignment problem, and find an interval that holds the costs of all permutations.

        If the costs can be computed exactly, it also finds a number of which all are multiples, and otherwise a bound
        on their rounding error.
        """
        self._model = model
        A, B = np.sort(model.A, axis=None), np.sort(model.B, axis=None)
        terms = float(np.abs(A).sum() * np.abs(B).max(initial=0.0))
        exact = (
            spacing_of(A)
            and spacing_of(B)
            and spacing_of(np.array([np.ceil(terms * 2.0**16 if not model.integral else terms)]))
        )
        rounding = 0.0 if exact else ROUNDING * len(A) * terms
        # By the rearrangement inequality, the cost lies between those of the entries sorted oppositely and alike.
        ends = float(A.dot(B[::-1])) - rounding / 4, float(A.dot(B)) + rounding / 4
        self.values = Values(*ends, _spacing(model.A, model.B) if exact else 0.0, 0.0, rounding)

    def __str__(self) -> str:
        """Return the number of facilities, as a phrase for the heading of the progress display."""
        return f"{len(self._model.A):,} facilities"

    def data(self) -> list[Array]:
        """Return the flow and distance matrices A and B, whose hash matches a saved search to this problem."""
        return [self._model.A, self._model.B]

    def guess(self) -> Iterator[Found]:
        """Yield the identity permutation, with its cost."""
        yield Found(self._model.value(p := np.arange(len(self._model.A))), p)

    def relaxation(self, node: Node, rng: np.random.Generator) -> Relaxation:
        """Return the semidefinite relaxation of the assignment problem on the facilities that a node leaves free.

        If at most `_ENUMERATED` are left, all their permutations are tried, and the result only holds the best one.
        """
        rest = Rest.of(self._model.A, self._model.B, node.decisions)
        if (n := len(rest.A)) > _ENUMERATED:
            return AssignmentRelaxation(self._model, node, rest, self.values.rounding / 4, rng)
        orders = _orders(n)
        values = (rest.B[orders[:, :, None], orders[:, None]] * rest.A).sum(axis=(1, 2))
        p = rest.completed(orders[(values + rest.linear[np.arange(n), orders].sum(axis=1)).argmin()])
        return Settled([Found(self._model.value(p), p)], self.values.rounding / 2)


def _spacing(A: Array, B: Array) -> float:
    """Return a number of which Σ A[i, k] B[p(i), p(k)] is a multiple for every permutation p, or 0 if none is known.

    It comes from the greatest common divisors of A's and B's entries, on the diagonal and off it. If one matrix is
    symmetric, the other's two entries for a pair count only by their sum.
    """
    upper, off = np.triu_indices(len(A), 1), ~np.eye(len(A), dtype=bool)
    pairs = A[off], B[off]
    if np.array_equal(B, B.T):
        pairs = (A + A.T)[upper], B[upper]
    elif np.array_equal(A, A.T):
        pairs = A[upper], (B + B.T)[upper]
    parts = [spacing_of(a) * spacing_of(b) for a, b in (pairs, (A.diagonal(), B.diagonal())) if a.any() and b.any()]
    return spacing_of(np.array(parts))


@lru_cache(_ENUMERATED + 1)
def _orders(n: int) -> Array:
    """Return all permutations of 0, ..., n - 1, as the rows of an array."""
    return np.array(list(itertools.permutations(range(n))), int)
