"""Which entries of the stated program are stored: each matrix block whole, or only a pattern of it."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from ..cones.psd import Semidefinite
from ..cones.psd.chordal import Chordal
from ..cones.psd.cliques import clique_tree
from ..cones.psd.pattern import Pattern, key_of
from ..linalg.csr import ranges
from ..program import Layout, Program
from ..program.moving import moved
from ..support import memory
from ..support.arrays import Array, Sparse, ranked
from .step import Step

_SMALLEST_ORDER = 40  # a matrix block of lower order is always stored whole
_DENSEST = 0.3  # and so is one of which the data involve more than this fraction of the entries


def sparse_patterns(program: Program) -> Iterator[tuple[int, Pattern]]:
    """Yield the number of each large matrix block with sparse data, and the pattern of those data and its diagonal."""
    layout = program.layout
    large = np.flatnonzero(layout.orders >= _SMALLEST_ORDER)
    if not large.size or (touched := touched_positions(program)) is None:
        return
    ends = touched.searchsorted(layout.starts)
    for block in large[(ends[large + 1] - ends[large]) <= _DENSEST * layout.dims[large]].tolist():
        cone, (_, i, j, imaginary) = layout.cones[block], layout.entries(touched[ends[block] : ends[block + 1]])
        assert isinstance(cone, Semidefinite)
        diagonal = np.arange(cone.order, dtype=np.int64) * (cone.order + 1)
        yield block, Pattern(cone, ranked(np.append(key_of(cone.order, i, j, imaginary), diagonal))[0])


def covered(pattern: Pattern) -> Chordal | None:
    """Return a chordal extension of a sparsity pattern, with its tree of cliques.

    Returns None if the cliques would be about as large as the whole matrix, would take too long to find, or would not
    fit in memory.
    """
    cone = pattern.whole
    if (tree := clique_tree(cone.order, pattern.i, pattern.j, cone.parts)) is None or len(tree.sizes) < 2:
        return None
    return Chordal(cone, tree) if memory.solve_fits(tree.sizes) else None


def touched_positions(program: Program) -> Array | None:
    """Return the sorted indices of the entries of x that have a cost, a coefficient, a finite bound or a quadratic
    term.

    Returns None if they are not known, because some inequalities are only generated on demand, or the quadratic term is
    only given as an operator.
    """
    if program.family is not None:
        return None
    if program.compact:
        cost = cast(Sparse, program.c)
        return ranked(np.concatenate([cost.indices, program.A.indices, program.G.indices]))[0]
    touched = program.c != 0
    touched[program.A.indices] = touched[program.G.indices] = True
    for side in (program.lower, program.upper):  # filling in unstored entries later could violate their bounds
        if side is not None:
            touched |= np.isfinite(side)
    if program.Q is not None:
        if (Q := program.Q.as_matrix()) is None:
            return None
        touched[Q.indices] = True
    return np.flatnonzero(touched)


class Storing(Step):
    """The step that keeps only the stored entries of each block, and makes the cost of a compact program dense.

    It first checks that there is memory to solve the result.
    """

    def _analyse(self) -> bool:
        """Check that the solve fits in memory, and lay out the entries that are to be stored of each block.

        Returns whether the program changes: if some block is stored only in part, or a sparse cost has to become dense.
        """
        source, patterns = self.source, self.context.storage.patterns
        if not patterns:
            source.expanded()
            return source.compact
        old, blocks = source.layout, list(patterns)
        kind_of = old.kind_of.copy()
        kind_of[blocks] = len(old.distinct) + np.arange(len(blocks))
        self._layout = layout = Layout([*old.distinct, *patterns.values()], kind_of)
        orders = [layout.orders, *(cone.tree.sizes for cone in patterns.values() if isinstance(cone, Chordal))]
        scalars = layout.dims[(layout.orders == 0) & ~layout.marks(Chordal)].sum()
        memory.require_solve("the problem", np.concatenate(orders), scalars, len(source.b) + len(source.h))
        self._kept = ranges(old.starts[:-1], layout.dims)
        for block, cone in patterns.items():
            self._kept[layout.span(block)] = old.positions(np.full(cone.dim, block), cone.i, cone.j, cone.imaginary)
        return True

    def _holds_for(self, source: Program) -> bool:
        """Return whether the choice of which matrix entries to store can be reused for `source`, of the same sparsity.

        It can if some block is stored only in part. If all are stored whole, the cost must be a sparse row in both the
        old program and `source`, or in neither.
        """
        return self.idle != source.compact or bool(self.context.storage.patterns)

    def covers(self, source: Program) -> bool:
        """Return whether the stored entries include all those that the data of another program involve."""
        if not self.context.storage.patterns:
            return True
        return (touched := touched_positions(source)) is not None and bool(np.isin(touched, self._kept).all())

    def _load(self) -> Program:
        """Return the program with a dense cost vector, on only those entries of each block that are stored."""
        if not self.context.storage.patterns:
            return self.source.expanded()
        return moved(self.source, self._layout, self._kept, np.arange(self._layout.size))
