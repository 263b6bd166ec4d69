"""Factors of Hermitian matrices that have a low rank, from a few of their products.

A matrix of rank r is fixed by Y = A Ω for a few more than r random vectors Ω: it is Y (Ω'Y)⁺ Y', by Nyström's formula.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array, reciprocal

MOST_RANK = 4  # the largest rank that counts as low
PROBES = MOST_RANK + 3  # the number of random vectors: two to spare, and one that checks the result
_ZERO = 1e-13  # an eigenvalue under this fraction of the largest is rounding error
_EXACT = 1e-13  # a decomposition is accepted only if its relative error is at most this


class Terms(NamedTuple):
    """Matrices as sums of rank-one terms: term k adds value[k] vector[k] vector[k]' to the matrix number matrix[k]."""

    matrix: Array
    value: Array
    vector: Array


def low_rank_terms(probes: Array, images: Array) -> Terms:
    """Write Hermitian matrices A_k as sums of rank-one terms, from their products with random vectors (Nyström).

    `probes` has at least `PROBES` random columns, and images[k] = A_k probes. The last column checks the result. A
    matrix gets no terms if it fails that check, or if its rank exceeds `MOST_RANK`.
    """
    Y, check = images[..., :-1], images[..., -1:]
    values, vectors = np.linalg.eigh(probes[:, :-1].conj().T @ Y)
    significant = np.abs(values) > _ZERO * np.abs(values).max(axis=1, keepdims=True)
    weights, factors = reciprocal(np.abs(values) * significant) * np.sign(values), Y @ vectors
    missed = check - factors @ (weights[..., None] * (factors.conj().mT @ probes[:, -1:]))
    holds = np.linalg.norm(missed, axis=(1, 2)) <= _EXACT * np.linalg.norm(images, axis=(1, 2))
    matrix, term = np.nonzero(significant & (holds & (significant.sum(axis=1) <= MOST_RANK))[:, None])
    return Terms(matrix, weights[matrix, term], factors[matrix, :, term])
