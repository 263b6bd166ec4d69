"""The quadratic objective in the recovered variables: as weights, a sparse matrix, or an operator."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..linalg.csr import rescaled
from ..linalg.operator import Operator
from ..program.layout import Layout
from ..quadratic import gram_operator
from ..support.arrays import Array, Sparse
from .kronecker import kronecker_operator


def pulled_back(P: Sparse, T: Sparse, layout: Layout) -> Operator | None:
    """Return T'P T, the quadratic term after the substitution x = T ξ, as an operator, or None if it is zero.

    `layout` lists the cone blocks of ξ. The product is multiplied out only where it stays sparse. If P is diagonal, the
    product is first searched for a Kronecker structure, which is cheaper to apply.
    """
    weights = P.diagonal()
    used = np.flatnonzero(weights)
    if P.nnz == len(used):
        B = rescaled(T[used], np.sqrt(weights[used]))
        Q = kronecker_operator(B, layout) or gram_operator(B)
    elif np.diff(T[used].indptr).max(initial=0) <= 2:
        Q = Operator.from_matrix(T.T @ P @ T)
    else:
        Q = Operator(layout.size, partial(_sandwich, P, sp.csr_array(T)))
    return Q if Q.norm > 0 else None


def _sandwich(P: Sparse, T: Sparse, x: Array) -> Array:
    """Return T'P T x."""
    return T.T @ (P @ (T @ x))
