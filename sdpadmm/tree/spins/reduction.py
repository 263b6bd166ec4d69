"""Presolve for a model in spins with no constraints: eliminate dominated variables, and find independent parts."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...linalg import csr
from ...program.layout import split_by
from ...support import costs, memory
from ...support.arrays import Array, Sparse
from .model import SpinModel

_BUNDLED = 8  # small independent parts are searched together, up to this many variables in all
# The budget for eliminating variables, in modelled seconds. The clock is not used, as a search that is resumed must
# have the same parts.
_EFFORT = 0.5


@dataclass(frozen=True)
class Reduction:
    """A model that is reduced to variables t, with s = sign t[owner], and split into independent `models`.

    members[k] lists the entries of t that models[k] has. The first of each is the constant t_0. `merges` has the
    steps [i, j, e] of the reduction in their order, each of which has set s_j = e s_i.
    """

    owner: Array
    sign: Array
    members: list[Array]
    models: list[SpinModel]
    merges: list[list[int]]

    def spins(self, points: list[Array]) -> Array:
        """Undo the presolve: return the original variables s, given a point of each independent subproblem.

        An eliminated variable is ± the one that it was merged with, and one that no subproblem has is taken as 1.
        """
        t = np.ones(len(self.owner))
        for members, point in zip(self.members, points, strict=True):
            t[members] = point
        return self.sign * t[self.owner]


def reduced(C: Sparse, constant: float, continuous: Array, terms: float) -> Reduction:
    """Presolve min s'Cs + constant with s_0 = 1, and return it as independent smaller problems of that form.

    An entry of s is ±1, or in [-1, 1] where `continuous` is true. A continuous one in which the objective is concave is
    best at an end, and so counts as ±1. A variable whose best value is decided by a single ±1 variable is then merged
    with that one. `terms` is the sum of the absolute values of the coefficients that went into C, which measures its
    rounding.
    """
    n, continuous = C.shape[0], continuous & (C.diagonal() > 0)
    owner, sign, merges = np.arange(n), np.ones(n), []
    for _ in range(1 + int(_EFFORT / (costs.calls(100) + costs.sparse_pairs(4 * C.nnz)))):
        if (contraction := _dominated(C, continuous)) is None:
            break
        partner, side = contraction
        merges += np.column_stack([partner, np.arange(n), side.astype(int)])[partner != np.arange(n)].tolist()
        T = csr.from_entries(np.arange(n), partner, side, (n, n))
        C, owner, sign = sp.csr_array(T.T @ C @ T), partner[owner], sign * side[owner]
    members = _parts(C, np.unique(owner)[1:], continuous)
    memory.require_tree(list(map(len, members)))
    spins_squares = C.diagonal() * ~continuous
    C = sp.csr_array(C - sp.diags_array(spins_squares))
    constants = [constant + float(spins_squares.sum())] + [0.0] * (len(members) - 1)
    models = [
        SpinModel(C[own][:, own].toarray(), offset, continuous[own], terms / len(members))
        for own, offset in zip(members, constants, strict=True)
    ]
    return Reduction(owner, sign, members, models, merges)


def _dominated(C: Sparse, continuous: Array) -> tuple[Array, Array] | None:
    """Return (partner, sign) such that s = sign s[partner] at some minimum of s'Cs, or None if that merges nothing.

    An entry of s is ±1, or in [-1, 1] where `continuous` is true. If |C_ij| is at least the sum of the other absolute
    values in row i, and s_j is ±1, then s_i is best at the sign of -C_ij s_j, whatever the others are. That stays so as
    others are merged. So many variables can follow a partner at once, as long as no partner follows another. Any other
    variable is its own partner.
    """
    n, row, sizes = C.shape[0], csr.row_of_entry(C), np.abs(C.data)
    totals = csr.row_sums(C, sizes * ((row != C.indices) | continuous[row]))
    found = np.flatnonzero(
        (2 * sizes >= totals[row]) & (sizes > 0) & (row != C.indices) & (row > 0) & ~continuous[C.indices]
    )
    if not found.size:
        return None
    partner, side, leads = np.arange(n), np.ones(n), np.zeros(n, bool)
    for i, j, value in zip(row[found].tolist(), C.indices[found].tolist(), C.data[found].tolist(), strict=True):
        if not leads[i] and partner[i] == i and partner[j] == j:
            partner[i], side[i], leads[j] = j, -1.0 if value > 0 else 1.0, True
    return partner, side


def _parts(C: Sparse, left: Array, continuous: Array) -> list[Array]:
    """Split the variables with the indices `left` into sets that no entry of C links, so that s'Cs separates.

    Return each set's indices, after a 0 for the constant variable s_0 = 1. Variables on which the objective does not
    depend are dropped: a diagonal entry counts only if the mask `continuous` marks its variable, as the others are ±1.
    Small sets are joined, and there is always at least one set.
    """
    matters = (csr.row_of_entry(C) != C.indices) | continuous[C.indices]  # a spin's square is a constant
    left = left[csr.row_sums(C, np.abs(C.data) * matters)[left] > 0]
    labels = connected_components(C[left][:, left], directed=False)[1] if left.size else left
    parts: list[list[int]] = []
    for _, some in sorted(split_by(labels), key=lambda item: len(item[1])):
        if not parts or len(parts[-1]) + len(some) > _BUNDLED:
            parts.append([])
        parts[-1] += left[some].tolist()
    return [np.array([0, *part]) for part in parts or [[]]]
