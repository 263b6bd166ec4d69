"""Factors of Hermitian matrices that have a low rank, from a few of their products.

A matrix of rank r is fixed by Y = A Ω for a few more than r random vectors Ω: it is Y (Ω'Y)⁺ Y', by Nyström's formula.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array, reciprocal

MOST_RANK = 4
PROBES = MOST_RANK + 3  # two to spare, and one that checks the result
_ZERO = 1e-13  # beside the largest, an eigenvalue that is rounding
_EXACT = 1e-13  # the relative error of a factorisation that counts


class Terms(NamedTuple):
    """Matrices as sums of `value * vector vector'`, with the number of its matrix for each term."""

    matrix: Array
    value: Array
    vector: Array


def low_rank_terms(probes: Array, images: Array) -> Terms:
    """For those matrices of a stack that have a low rank, given each one's images of at least `PROBES` columns."""
    Y, check = images[..., :-1], images[..., -1:]
    values, vectors = np.linalg.eigh(probes[:, :-1].conj().T @ Y)
    significant = np.abs(values) > _ZERO * np.abs(values).max(axis=1, keepdims=True)
    weights, factors = reciprocal(np.abs(values) * significant) * np.sign(values), Y @ vectors
    missed = check - factors @ (weights[..., None] * (factors.conj().mT @ probes[:, -1:]))
    holds = np.linalg.norm(missed, axis=(1, 2)) <= _EXACT * np.linalg.norm(images, axis=(1, 2))
    matrix, term = np.nonzero(significant & (holds & (significant.sum(axis=1) <= MOST_RANK))[:, None])
    return Terms(matrix, weights[matrix, term], factors[matrix, :, term])
