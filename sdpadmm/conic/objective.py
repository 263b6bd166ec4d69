"""The quadratic objective in the recovered variables: as weights, a sparse matrix, or an operator."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..cones import PSD
from ..linalg.csr import rescaled
from ..linalg.operator import Operator
from ..program.layout import Layout
from ..quadratic import Kronecker, bind, gram_operator
from ..support.arrays import Array, Sparse, norm


def pulled_back(P: Sparse, T: Sparse, layout: Layout) -> Operator | None:
    """T'P T, multiplied out only where that stays sparse."""
    weights = P.diagonal()
    used = np.flatnonzero(weights)
    if P.nnz == len(used):
        B = rescaled(T[used], np.sqrt(weights[used]))
        Q = _kronecker(B, layout) or gram_operator(B)
    elif np.diff(T[used].indptr).max(initial=0) <= 2:
        Q = Operator.from_matrix(T.T @ P @ T)
    else:
        Q = Operator(layout.size, partial(_sandwich, P, sp.csr_array(T)))
    return Q if Q.norm > 0 else None


def _sandwich(P: Sparse, T: Sparse, x: Array) -> Array:
    return T.T @ (P @ (T @ x))


def _kronecker(B: Sparse, layout: Layout) -> Operator | None:
    """Recognise B x as the entries of U'X V, column by column. Its product is then far cheaper than B's own."""
    cone = layout.cones[0]
    if layout.count > 1 or not isinstance(cone, PSD) or B.shape[0] < 4 or B.nnz < 10 * layout.size:
        return None
    values, vectors = np.linalg.eigh(cone.unpack(B[[0]].toarray().ravel()))
    if not values[0] < 0 < values[-1]:
        return None
    # The first row is (u v' + v u') / 2, which gives u and v but not which is which.
    plus, minus = vectors[:, -1] * values[-1] ** 0.5, vectors[:, 0] * (-values[0]) ** 0.5
    probe = np.random.default_rng(0).standard_normal(layout.size)
    for u, v in ((plus + minus, plus - minus), (plus - minus, plus + minus)):
        first_column: list[Array] = []
        while len(first_column) < B.shape[0] and (partner := _partner(B, len(first_column), v, cone)) is not None:
            first_column.append(partner)
        if not first_column:
            continue
        first_row = [_partner(B, row, u, cone) for row in range(0, B.shape[0], len(first_column))]
        if all(partner is not None for partner in first_row):
            Q = bind(Kronecker.from_factors(np.array(first_column).T, np.array(first_row).T), layout).Q
            expected = B.T @ (B @ probe)
            if norm(Q(probe) - expected) <= 1e-12 * norm(expected):
                return Q
    return None


def _partner(B: Sparse, row: int, v: Array, cone: PSD) -> Array | None:
    """The u that makes a row of B equal to (u v' + v u') / 2, if there is one."""
    M = cone.unpack(B[[row]].toarray().ravel())
    Mv = M @ v / v.dot(v)
    u = 2 * Mv - v * Mv.dot(v) / v.dot(v)
    return u if np.linalg.norm(np.outer(u, v) + np.outer(v, u) - 2 * M) <= 1e-11 * np.linalg.norm(M) else None
