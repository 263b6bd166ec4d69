"""Moving the entries of a program's variable to other positions, in another layout."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cones import Cone, Free, NonNegative
from ..linalg.csr import from_entries, row_of_entry
from ..linalg.operator import Operator
from ..support.arrays import Array, Sparse
from .layout import Layout
from .program import Program, bounds_or_none, no_rows


def moved(program: Program, layout: Layout, old: Array, new: Array) -> Program:
    """Return the program with its variable rearranged, so that the entry at position `old[k]` moves to `new[k]`.

    `layout` lists the cone blocks of the new variable. The data must not involve any entry outside `old`. New entries
    get no cost, no coefficients and no bounds. No array as long as the old variable is allocated, unless the program
    holds such an array already.
    """
    arranged = old.argsort(kind="stable")

    def place(positions: Array) -> Array:
        """Return where the entries at these positions of the old variable lie in the rearranged one."""
        return new[arranged[old.searchsorted(positions, sorter=arranged)]]

    def rows(A: Sparse) -> Sparse:
        """Return a constraint matrix with its columns moved to match the rearranged variable."""
        if not A.shape[0]:
            return no_rows(layout.size)[0]
        return from_entries(row_of_entry(A), place(A.indices), A.data, (A.shape[0], layout.size))

    def vector(v: Array, absent: float) -> Array:
        """Return v with its entries moved to match the rearranged variable, and with `absent` in any new entries."""
        out = np.full(layout.size, absent)
        out[new] = v[old]
        return out

    def operator(Q: Operator) -> Operator:
        """Return the objective's Hessian Q for the rearranged variable, still as a diagonal, a matrix or a function."""
        if Q.diagonal is not None:
            return Operator.from_diagonal(vector(Q.diagonal, 0.0))
        if (M := Q.matrix) is not None:
            i, j = place(row_of_entry(M)), place(M.indices)
            return Operator.from_matrix(from_entries(i, j, M.data, (layout.size,) * 2))

        def apply(x: Array) -> Array:
            """Return the Hessian's product Q x for a rearranged x, by way of the variable's old order."""
            whole = np.zeros(program.size)
            whole[old] = x[new]
            return vector(Q(whole), 0.0)

        return Operator(layout.size, apply)

    return replace(
        program,
        layout=layout,
        c=rows(program.c).toarray().ravel() if program.compact else vector(program.c, 0.0),
        A=rows(program.A),
        G=rows(program.G),
        lower=None if program.lower is None else bounds_or_none(vector(program.lower, -np.inf)),
        upper=None if program.upper is None else bounds_or_none(vector(program.upper, np.inf)),
        Q=None if program.Q is None else operator(program.Q),
    )


def with_blocks_renumbered(program: Program, new_number: Array) -> Program:
    """Return the program with its records of facial reduction updated, after each block k became `new_number[k]`."""
    return replace(program, faces=tuple(replace(face, blocks=new_number[face.blocks]) for face in program.faces))


def without_scalars(layout: Layout, columns: Array, last: Sequence[Cone] = ()) -> tuple[Layout, Array]:
    """Return the list of cone blocks `layout` without some scalar variables, and the new number of each old block.

    `columns` has the positions of those variables, which are free or non-negative. Blocks that become empty are
    dropped, and the cones `last` are appended.
    """
    removed = np.bincount(layout.block_of(columns), minlength=layout.count)
    keys, shrunk = np.unique((2 * (layout.dims - removed) + layout.marks(Free))[removed > 0], return_inverse=True)
    cones = [*layout.distinct, *((Free if key % 2 else NonNegative)(key // 2) for key in keys.tolist())]
    kind_of, remains = layout.kind_of.copy(), layout.dims > removed
    kind_of[removed > 0] = len(layout.distinct) + shrunk
    return Layout([*cones, *last], np.append(kind_of[remains], len(cones) + np.arange(len(last)))), remains.cumsum() - 1


def places_of(kept: Array, size: int) -> Array:
    """Return, for each position in range(size), its index in `kept`, or -1 if it is not there."""
    places = np.full(size, -1)
    places[kept] = np.arange(len(kept))
    return places
