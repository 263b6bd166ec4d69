"""What can be settled before any search, where there are no rows: dominated variables, and independent parts."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...linalg import csr
from ...program.layout import split_by
from ...support import costs, memory
from ...support.arrays import Array, Sparse
from .model import SpinModel

_BUNDLED = 8  # variables; smaller parts are searched together, up to so many
_EFFORT = 0.5  # modelled seconds. The clock has no say, as a tree that is resumed must have the same parts


@dataclass(frozen=True)
class Reduction:
    """s = sign t[owner], and each model has some `members` of t. The first of each is t_0."""

    owner: Array
    sign: Array
    members: list[Array]
    models: list[SpinModel]

    def spins(self, points: list[Array]) -> Array:
        t = np.ones(len(self.owner))
        for members, point in zip(self.members, points, strict=True):
            t[members] = point
        return self.sign * t[self.owner]


def reduced(C: Sparse, constant: float, continuous: Array, terms: float) -> Reduction:
    """Of the least s'Cs + constant. A variable in which that is concave is best at an end, and so counts as a spin."""
    n, continuous = C.shape[0], continuous & (C.diagonal() > 0)
    owner, sign = np.arange(n), np.ones(n)
    for _ in range(1 + int(_EFFORT / (costs.calls(100) + costs.sparse_pairs(4 * C.nnz)))):
        if (contraction := _dominated(C, continuous)) is None:
            break
        partner, side = contraction
        T = csr.from_entries(np.arange(n), partner, side, (n, n))
        C, owner, sign = sp.csr_array(T.T @ C @ T), partner[owner], sign * side[owner]
    members = _parts(C, np.unique(owner)[1:], continuous)
    memory.require_tree(list(map(len, members)))
    spins_squares = C.diagonal() * ~continuous
    C = sp.csr_array(C - sp.diags_array(spins_squares))
    constants = [constant + float(spins_squares.sum())] + [0.0] * (len(members) - 1)
    models = [
        SpinModel(C[own][:, own].toarray(), share, continuous[own], terms / len(members))
        for own, share in zip(members, constants, strict=True)
    ]
    return Reduction(owner, sign, members, models)


def _dominated(C: Sparse, continuous: Array) -> tuple[Array, Array] | None:
    """For each variable the spin that it follows, which is mostly itself, and with what sign. None if none follows.

    If |C_ij| outweighs the rest of row i, s_i is best opposed to C_ij s_j, whatever the others are. That stays so as
    others are merged. So many can follow at once, as long as no leader follows too.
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
    """Given t_0, they are independent. There is always at least one."""
    matters = (csr.row_of_entry(C) != C.indices) | continuous[C.indices]  # a spin's square is a constant
    left = left[csr.row_sums(C, np.abs(C.data) * matters)[left] > 0]
    labels = connected_components(C[left][:, left], directed=False)[1] if left.size else left
    parts: list[list[int]] = []
    for _, some in sorted(split_by(labels), key=lambda item: len(item[1])):
        if not parts or len(parts[-1]) + len(some) > _BUNDLED:
            parts.append([])
        parts[-1] += left[some].tolist()
    return [np.array([0, *part]) for part in parts or [[]]]
