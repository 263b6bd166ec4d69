"""Which entries of the stated program are stored: each matrix block whole, or only a pattern of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from ..cones import Cone
from ..cones.psd import Semidefinite
from ..cones.psd.chordal import Chordal
from ..cones.psd.cliques import clique_tree
from ..cones.psd.pattern import Pattern, key_of
from ..linalg.csr import ranges, stacked
from ..program import Factor, Layout, Point, Program
from ..program.factors import with_products
from ..support import memory
from ..support.arrays import Array, Sparse, ranked
from .moving import moved

_SMALLEST_ORDER = 40
_DENSEST = 0.3  # of a block's entries


@dataclass(frozen=True)
class Storage:
    """The blocks of which only a pattern is stored. That is a tree of cliques, unless X is to be `factorised`."""

    patterns: Mapping[int, Pattern] = field(default_factory=dict)
    factorised: bool = False
    working_set: bool = False  # whether, of very many inequalities, the phases may see only some


def sparse_patterns(program: Program) -> Iterator[tuple[int, Pattern]]:
    """The blocks of which the data touch few entries, each with those entries and its diagonal."""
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
    """The pattern within a tree of cliques, unless those would be about as large as the whole."""
    cone = pattern.whole
    if (tree := clique_tree(cone.order, pattern.i, pattern.j, cone.parts)) is None or len(tree.sizes) < 2:
        return None
    return Chordal(cone, tree) if memory.solve_fits(tree.sizes) else None


def touched_positions(program: Program) -> Array | None:
    """The positions that some datum touches, in order. None if Q or a family of rows may touch any."""
    if program.family is not None:
        return None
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


def stored(program: Program, storage: Storage) -> Program:
    """The program with only the stored entries. The memory for that is checked."""
    if program.family is not None:
        G, h = program.family.rule.rows(program.family.chosen)
        program = replace(program, G=stacked(program.G, G), h=np.append(program.h, h))
    if not (patterns := storage.patterns):
        return program.expanded()
    old, blocks = program.layout, list(patterns)
    kind_of = old.kind_of.copy()
    kind_of[blocks] = len(old.distinct) + np.arange(len(blocks))
    layout = Layout([*old.distinct, *patterns.values()], kind_of)
    cliques = [cone.tree.sizes for cone in patterns.values() if isinstance(cone, Chordal)]
    scalars = layout.dims[(layout.orders == 0) & ~layout.marks(Chordal)].sum()
    memory.require_solve(
        "the problem", np.concatenate([layout.orders, *cliques]), scalars, len(program.b) + len(program.h)
    )
    kept = ranges(old.starts[:-1], layout.dims)
    for block, cone in patterns.items():
        kept[layout.span(block)] = old.positions(np.full(cone.dim, block), cone.i, cone.j, cone.imaginary)
    return moved(program, layout, kept, np.arange(layout.size))


def whole_cones(layout: Layout) -> list[Cone]:
    """The blocks as users stated them."""
    return layout.per_block(
        [cone.whole if isinstance(cone, Pattern) else cone for cone in layout.distinct], object
    ).tolist()


def restored(v: Array, old: Layout, new: Layout) -> Array:
    """A vector in another storage of the same blocks. Entries that this lacks are dropped, and its others are 0."""
    given = np.flatnonzero(v)
    block, i, j, imaginary = old.entries(given)
    in_matrix = old.matrix_rows[block] > 0
    places = np.where(in_matrix, new.positions(block, i, j, imaginary), new.starts[block] + given - old.starts[block])
    _, found_i, found_j, found_imaginary = new.entries(places)
    found, out = (found_i == i) & (found_j == j) & (found_imaginary == imaginary), np.zeros(new.size)
    out[places[found]] = v[given[found]]
    return out


def restored_point(point: Point, factor: Factor, old: Layout, new: Layout) -> Point:
    """A point with a factor, as a plain one in another storage."""
    x, s, z = (restored(v, old, new) for v in (point.x, point.s, point.z))
    s[new.diagonals] += factor.lift
    return Point(with_products(x, new, factor.R), s, z, point.y, point.y_ineq)


def whole_blocks(v: Array, layout: Layout, *, primal: bool, floor: float = 0.0) -> list[Array]:
    """The user's blocks. Outside the cliques a dual one is zero, and a `primal` one is completed above `floor` I."""
    stacks = []
    for kind in layout.kinds:
        rows = v[kind.where].reshape(len(kind.blocks), kind.cone.dim)
        cone = kind.cone
        whole = [cone.completed(x, floor) for x in rows] if primal and isinstance(cone, Chordal) else cone.unpack(rows)
        stacks.append((kind.blocks, whole))
    return layout.listed(stacks)
