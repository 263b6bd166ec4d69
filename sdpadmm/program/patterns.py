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
    """How a program is to be stored, and which reductions may be tried on it.

    `patterns` maps the number of each block of which only some entries are stored to its pattern. The pattern is a tree
    of cliques, unless X is to be `factorised` as RR'.
    """

    patterns: Mapping[int, Pattern] = field(default_factory=dict)
    factorised: bool = False
    working_set: bool = False  # whether the phases may iterate on a subset of the inequalities, if there are very many
    symmetry: float = 0.0  # the modelled seconds that a search for symmetry may take; 0 means no search


def whole_cones(layout: Layout) -> list[Cone]:
    """Return the cone of each block as the user stated it: the PSD or Hermitian cone, even where only some entries are
    stored.
    """
    cones = [cone.whole if isinstance(cone, Pattern) else cone for cone in layout.distinct]
    return layout.per_block(cones, object).tolist()


def restored(v: Array, old: Layout, new: Layout) -> Array:
    """Convert a packed vector from the layout `old` to `new`, which has the same blocks but may store other entries.

    Entries that `new` does not store are dropped, and those that `old` does not store become 0.
    """
    given = np.flatnonzero(v)
    block, i, j, imaginary = old.entries(given)
    in_matrix = old.matrix_rows[block] > 0
    places = np.where(in_matrix, new.positions(block, i, j, imaginary), new.starts[block] + given - old.starts[block])
    _, found_i, found_j, found_imaginary = new.entries(places)
    found, out = (found_i == i) & (found_j == j) & (found_imaginary == imaginary), np.zeros(new.size)
    out[places[found]] = v[given[found]]
    return out


def restored_point(point: Point, factor: Factor, old: Layout, new: Layout) -> Point:
    """Convert a point with a low-rank `factor` R from the layout `old` to an ordinary point in the layout `new`.

    Both layouts have the same blocks, but may store different entries of them. The matrix blocks of x are filled from
    RR'. `factor.lift`, a diagonal shift that is meant to make the dual slack PSD, is added to that slack.
    """
    x, s, z = (restored(v, old, new) for v in (point.x, point.s, point.z))
    s[new.diagonals] += factor.lift
    return Point(with_products(x, new, factor.R), s, z, point.y, point.y_ineq)


def whole_blocks(v: Array, layout: Layout, *, primal: bool, floor: float = 0.0) -> list[Array]:
    """Return a packed vector as the user's dense blocks, with zeros for the entries that `layout` does not store.

    But if the vector is `primal`, a block X that is stored on a chordal pattern is completed so that X - `floor` I is
    PSD. For that, no clique's submatrix may have an eigenvalue under `floor`.
    """
    stacks = []
    for kind in layout.kinds:
        rows = v[kind.where].reshape(len(kind.blocks), kind.cone.dim)
        cone = kind.cone
        whole = [cone.completed(x, floor) for x in rows] if primal and isinstance(cone, Chordal) else cone.unpack(rows)
        stacks.append((kind.blocks, whole))
    return layout.listed(stacks)
