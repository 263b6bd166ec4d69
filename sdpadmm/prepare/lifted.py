"""Recognising lifted blocks [Y x; x' 1] with diag(Y) = x from the constraints."""

from dataclasses import dataclass

import numpy as np

from ..linalg.csr import row_lengths
from ..linalg.packing import ROOT2
from ..linalg.rows import first_of_each, single_entries
from ..program import Program
from ..support.arrays import Array


@dataclass(frozen=True)
class Lifted:
    """The lifted `blocks` of a program, and the index k of the fixed corner X_kk of each, in `corners`.

    `diagonal` has the positions of the entries with a constraint X_ii = r X_ik, and `tops` their upper bounds r² X_kk.
    """

    blocks: Array
    corners: Array
    diagonal: Array
    tops: Array


def lifted_blocks(program: Program) -> Lifted | None:
    """Find the matrix blocks of the form [Y x; x' 1] with diag(Y) = x, up to scaling. Return None if there are none.

    A block counts if an equality fixes some X_kk, and at least half of its other indices i have an equality X_ii = r
    X_ik, which is called a tie here.
    """
    A, layout = program.A, program.layout
    pairs = A.indptr[:-1][(row_lengths(A) == 2) & (program.b == 0)]
    if not pairs.size or not (fixing := single_entries(A))[0].size:
        return None
    # The arrays get a column for each equality of two terms. A diagonal entry, if it has one, comes first.
    entries = np.stack([pairs, pairs + 1])
    block, i, j, imaginary = (part.reshape(2, -1) for part in layout.entries(A.indices[entries.ravel()]))
    flip = i[1] == j[1]
    i, j, values = (np.where(flip, part[::-1], part) for part in (i, j, A.data[entries]))
    tied = (block[0] == block[1]) & ~imaginary.any(axis=0) & (i[0] == j[0]) & (i[1] != j[1])
    tied &= (i[1] == i[0]) | (j[1] == i[0])
    block, own, other = block[0, tied], i[0, tied], (i[1] + j[1] - i[0])[tied]
    ratio = -ROOT2 * values[1, tied] / values[0, tied]
    # In each block, the index k of the fixed entry is taken as the one that occurs in the most ties.
    partner = layout.scale_starts[block] + other
    votes = np.bincount(partner)[partner]
    by_votes = np.argsort(-votes, kind="stable")
    winners = by_votes[first_of_each(block[by_votes])]
    rows, columns, coefficients = fixing
    fixed = np.full(program.size, np.nan)
    fixed[columns] = program.b[rows] / coefficients
    corner_value = fixed[layout.positions(block, other, other)]
    winners = winners[np.isfinite(corner_value[winners]) & (2 * votes[winners] >= layout.orders[block[winners]] - 1)]
    if not winners.size:
        return None
    # X_ii = r X_ik and X_ik² <= X_ii X_kk give X_ii <= r² X_kk.
    kept = np.isin(partner, partner[winners])
    diagonal = layout.positions(block[kept], own[kept], own[kept])
    return Lifted(block[winners], other[winners], diagonal, (ratio**2 * corner_value)[kept])
