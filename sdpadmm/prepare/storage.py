"""Which entries of the stated program are stored: each matrix block whole, or only a tree of its cliques."""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np

from ..cones.psd import Semidefinite
from ..cones.psd.chordal import Chordal
from ..cones.psd.cliques import clique_tree
from ..linalg.csr import ranges
from ..program import Layout, Program
from ..support import memory
from ..support.arrays import Array, Sparse, ranked
from .moving import moved

_SMALLEST_ORDER = 40
_DENSEST = 0.3  # of a block's entries


def sparse_blocks(program: Program) -> Iterator[tuple[int, Chordal]]:
    """The blocks of which the data touch few entries, each with cliques that cover those."""
    layout = program.layout
    large = np.flatnonzero(layout.orders >= _SMALLEST_ORDER)
    if not large.size or (touched := _touched(program)) is None:
        return
    ends = touched.searchsorted(layout.starts)
    for block in large[(ends[large + 1] - ends[large]) <= _DENSEST * layout.dims[large]].tolist():
        cone, (_, i, j, _) = layout.cones[block], layout.entries(touched[ends[block] : ends[block + 1]])
        assert isinstance(cone, Semidefinite)
        if (tree := clique_tree(cone.order, i, j, cone.parts)) is not None and len(tree.sizes) > 1:
            memory.require_solve("the problem's cliques", tree.sizes)
            yield block, Chordal(cone, tree)


def _touched(program: Program) -> Array | None:
    """The positions that some datum touches, in order. None if Q may touch any."""
    if program.compact:
        cost = cast(Sparse, program.c)
        return ranked(np.concatenate([cost.indices, program.A.indices, program.G.indices]))[0]
    touched = program.c != 0
    touched[program.A.indices] = touched[program.G.indices] = True
    for side in (program.lower, program.upper):  # a completion could break any bound
        if side is not None:
            touched |= np.isfinite(side)
    if program.Q is not None:
        if (Q := program.Q.as_matrix()) is None:
            return None
        touched[Q.indices] = True
    return np.flatnonzero(touched)


def stored(program: Program, chordal: Mapping[int, Chordal]) -> Program:
    """The program with these blocks held by their cliques, and the others whole. The memory for that is checked."""
    if not chordal:
        return program.expanded()
    old, blocks = program.layout, list(chordal)
    kind_of = old.kind_of.copy()
    kind_of[blocks] = len(old.distinct) + np.arange(len(blocks))
    layout = Layout([*old.distinct, *chordal.values()], kind_of)
    orders = np.concatenate([layout.orders, *(cone.tree.sizes for cone in chordal.values())])
    memory.require_solve("the problem", orders, old.dims[old.orders == 0].sum(), len(program.b) + len(program.h))
    kept = ranges(old.starts[:-1], layout.dims)
    for block, cone in chordal.items():
        kept[layout.span(block)] = old.positions(np.full(cone.dim, block), cone.i, cone.j, cone.imaginary)
    return moved(program, layout, kept, np.arange(layout.size))


def whole_blocks(v: Array, layout: Layout, *, primal: bool, floor: float = 0.0) -> list[Array]:
    """The user's blocks. Outside the cliques a dual one is zero, and a `primal` one is completed above `floor` I."""
    stacks = []
    for kind in layout.kinds:
        rows = v[kind.where].reshape(len(kind.blocks), kind.cone.dim)
        cone = kind.cone
        whole = [cone.completed(x, floor) for x in rows] if primal and isinstance(cone, Chordal) else cone.unpack(rows)
        stacks.append((kind.blocks, whole))
    return layout.listed(stacks)
