"""Taking rounding noise out of the constraints."""

from dataclasses import replace

import numpy as np

from ..linalg.csr import maxima, stacked
from ..linalg.noise import Dropped, may_hold_noise, side_size, without_noise
from ..program import HUGE, Layout, Program
from ..support.arrays import Array


def column_sizes(layout: Layout, largest: Array) -> Array:
    """The size of each column, from its largest entry. In a matrix block, the diagonal speaks for (i, j) too."""
    sizes = layout.sizes(largest)
    return np.where(layout.orders.repeat(layout.dims) > 0, sizes, largest)


def denoised(program: Program) -> tuple[Program, Dropped]:
    """The program with zeros for its noise. No row moves, so both programs have the same points."""
    A, b, G, h = program.A, program.b, program.G, program.h
    if not may_hold_noise(A.data, G.data, b, h[h > -HUGE]):
        return program, Dropped()
    rows = stacked(A, G)
    columns = column_sizes(program.layout, maxima(rows.indices, np.abs(rows.data), program.size))
    sides = side_size(rows, np.append(b, h), np.append(np.zeros(len(b), bool), h < 0))
    A, b, equalities = without_noise(A, b, columns, sides)
    G, h, inequalities = without_noise(G, h, columns, sides)
    return replace(program, A=A, b=b, G=G, h=h), equalities + inequalities
