"""Recognising a lifted block [Y x; x' 1] with diag(Y) = x from the constraints."""

import numpy as np

from ..cones import PSD
from ..linalg import packing
from ..program import Program


def lifted_blocks(program: Program) -> dict[int, tuple[int, float, np.ndarray]]:
    """For each such block: the corner's index k, its value, and for each i the r[i] in X_ii = r[i] X_ik (else NaN)."""
    A, b, layout = program.A, program.b, program.layout
    counts, first = np.diff(A.indptr), A.indptr[:-1]
    pairs, singles = first[(counts == 2) & (b == 0)], np.flatnonzero(counts == 1)
    found = {}
    for block, (cone, span) in enumerate(layout):
        if not isinstance(cone, PSD) or not 1 < cone.order <= 2 * len(pairs) + 1:
            continue
        entries = np.stack([pairs, pairs + 1])
        entries = entries[:, ((A.indices[entries] >= span.start) & (A.indices[entries] < span.stop)).all(axis=0)]
        i, j = packing.entry_at(cone.order, A.indices[entries] - span.start)
        flip = i[1] == j[1]  # put the diagonal entry first
        i, j, values = (np.where(flip, part[::-1], part) for part in (i, j, A.data[entries]))
        tied = (i[0] == j[0]) & (i[1] != j[1]) & ((i[1] == i[0]) | (j[1] == i[0]))
        if not tied.any():
            continue
        other = i[1] + j[1] - i[0]
        corner = int(np.bincount(other[tied]).argmax())
        tied &= other == corner
        rows = singles[A.indices[first[singles]] == span.start + packing.position(cone.order, corner, corner)]
        if rows.size and 2 * tied.sum() >= cone.order - 1:
            ratio = np.full(cone.order, np.nan)
            ratio[i[0, tied]] = -packing.ROOT2 * values[1, tied] / values[0, tied]
            found[block] = corner, float(b[rows[0]] / A.data[first[rows[0]]]), ratio
    return found
