"""Writing sparse SDPA files."""

import numpy as np
import scipy.sparse as sp

from ...cones import PSD, Free, NonNegative
from ...linalg import packing
from ...linalg.csr import stacked
from ...problem import Problem, statement_of
from ...program.layout import Layout
from ...support.atomic import replacing
from ...support.errors import InputError, PathLike
from ..standard_form import StandardForm


def write_sdpa(problem: Problem, path: PathLike) -> None:
    """Write a problem as a sparse SDPA file, for another solver.

    Bounds and inequalities become equalities with slack variables, and each free entry becomes a difference of two
    non-negative ones. An offset becomes the cost of an extra entry that is fixed at 1. The format maximises over X, so
    the optimal value of a minimisation changes sign.

    Args:
        problem: The problem. It must have a linear objective, and only real PSD, non-negative and free blocks.
        path: The file to write. It is compressed if its name ends in ".gz", ".bz2" or ".xz".

    Raises:
        InputError: If the format cannot hold the problem, or the file cannot be written.

    Example:
        This problem has the minimum 1, so the file has the maximum -1.

        >>> import numpy as np
        >>> from sdpadmm import Problem, io, solve
        >>> io.write_sdpa(Problem([[2, 1], [1, 2]], A_eq=[np.eye(2)], b_eq=[1]), "tiny.dat-s")
        >>> round(solve(io.read_sdpa("tiny.dat-s")).objective, 4)
        -1.0
    """
    program = statement_of(problem).program.written_out().expanded()
    if program.Q is not None or not program.layout.marks(PSD | NonNegative | Free).all():
        raise InputError("the SDPA format holds only linear problems with real PSD, non-negative and free blocks")
    program = StandardForm(program).program
    F, b = stacked(sp.csr_array(-program.c[None, :]), program.A), program.b
    layout = program.layout
    kinds = layout.kind_of[layout.dims > 0]
    if program.offset or not len(b):
        corner = sp.csr_array(([-program.offset], ([0], [0])), shape=(F.shape[0], 1))
        F, b = sp.block_array([[F, corner], [None, sp.eye_array(1)]], format="csr"), np.append(b, [1.0])
        kinds = np.append(kinds, [len(layout.distinct)])
    layout = Layout([*layout.distinct, NonNegative(1)], kinds)
    sizes = np.where(layout.orders > 0, layout.orders, -layout.dims).tolist()
    entries = F.tocoo()
    block, i, j, _ = layout.entries(entries.col)
    table = np.column_stack([entries.row, block + 1, i + 1, j + 1, entries.data / np.where(i == j, 1, packing.ROOT2)])
    if F.indptr[-1] == F.indptr[-2]:  # mark an empty last row, so that the file does not look cut off
        table = np.vstack([table, [len(b), 1, 1, 1, 0]])
    with replacing(path, compress=True) as file:
        header = [[len(b)], [len(sizes)], sizes, b.tolist()]
        file.write("".join(" ".join(map(repr, line)) + "\n" for line in header).encode())
        np.savetxt(file, table, fmt="%d %d %d %d %.17g")
