"""Finding the constraint matrices that have a low rank, and their factors.

A matrix of rank r is fixed by its products Y = A Ω with a few more than r random vectors: A = Y (Ω'Y)⁺ Y', which is
Nyström's formula. One further product checks that.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..cones.psd.matrices import adjoint
from ..support.arrays import Array, Sparse, reciprocal

MOST_RANK = 4
_SPARE_PROBES = 2
_ZERO = 1e-13  # beside the largest, an eigenvalue that is rounding
_EXACT = 1e-13  # the relative error of a factorisation that counts


class Terms(NamedTuple):
    """Matrices as sums of `value * vector vector'`, with the number of its matrix for each term."""

    matrix: Array
    value: Array
    vector: Array


def low_rank_terms(halves: Sparse, order: int) -> Terms:
    """For those of the matrices H + H' that have a low rank. The H stand one below another."""
    count, width = halves.shape[0] // order, MOST_RANK + _SPARE_PROBES
    probes = np.random.default_rng(0).standard_normal((order, width + 1))
    entries = halves.tocoo()
    matrix, row = np.divmod(entries.row, order)
    mirrored = sp.coo_array((entries.data.conj(), (matrix * order + entries.col, row)), shape=halves.shape)
    images = (halves @ probes + mirrored @ probes).reshape(count, order, width + 1)
    Y, check = images[..., :width], images[..., width:]
    values, vectors = np.linalg.eigh(probes[:, :width].T @ Y)
    significant = np.abs(values) > _ZERO * np.abs(values).max(axis=1, keepdims=True)
    weights, factors = reciprocal(np.abs(values) * significant) * np.sign(values), Y @ vectors
    missed = check - factors @ (weights[..., None] * (adjoint(factors) @ probes[:, width:]))
    holds = np.linalg.norm(missed, axis=(1, 2)) <= _EXACT * np.linalg.norm(images, axis=(1, 2))
    matrix, term = np.nonzero(significant & (holds & (significant.sum(axis=1) <= MOST_RANK))[:, None])
    return Terms(matrix, weights[matrix, term], factors[matrix, :, term])
