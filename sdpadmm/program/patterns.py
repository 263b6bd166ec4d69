"""Matrix blocks of which only some entries are stored, and moving vectors between such layouts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..cones import Cone
from ..cones.psd.chordal import Chordal
from ..cones.psd.pattern import Pattern
from ..support.arrays import Array
from .factors import with_products
from .layout import Layout
from .program import Factor, Point


@dataclass(frozen=True)
class Storage:
    """The blocks of which only a pattern is stored. That is a tree of cliques, unless X is to be `factorised`."""

    patterns: Mapping[int, Pattern] = field(default_factory=dict)
    factorised: bool = False
    working_set: bool = False  # whether, of very many inequalities, the phases may see only some
    symmetry: float = 0.0  # the modelled seconds that a search for one may take


def whole_cones(layout: Layout) -> list[Cone]:
    """The blocks as users stated them."""
    cones = [cone.whole if isinstance(cone, Pattern) else cone for cone in layout.distinct]
    return layout.per_block(cones, object).tolist()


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
