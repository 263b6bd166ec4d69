"""The classes of entries that are equal, opposite or zero at some solution, and likewise of the multipliers.

The vectors x that are constant on the classes form a subspace, and so do the multipliers y. The first holds c and the
identity, and the second b. A takes one into the other, and A* back. Squaring, Q and the bounds keep the first. So no
sweep ever leaves them. To find the smallest such pair, take a random x and y in it, and split the classes by what
those maps make of them, until nothing splits.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...cones.linear import Linear
from ...cones.psd import Semidefinite
from ...linalg import csr
from ...linalg.packing import ROOT2
from ...program import Layout, Program
from ...support import costs, deadline
from ...support.arrays import Array, Sparse, reciprocal
from . import colours

_EXACT_BITS = 48  # of a sum of products, so that it is a whole number even after a trip through √2
_MOST = 0.8  # classes for each entry; more leave nothing to gain
_PASSES = 40  # over the entries, in one round


@dataclass(frozen=True)
class Classes:
    """`signed` has k + 1 for a member of class k, minus that if it is opposite to the `first`, and 0 for a zero."""

    signed: Array
    first: Array
    sizes: Array

    @classmethod
    def of(cls, colour: Array) -> "Classes":
        """They are numbered in the order of their first members."""
        known = np.append(0, colours.distinct(colour))
        place, first = known.searchsorted(np.abs(colour)), np.full(len(known), len(colour))
        np.minimum.at(first, place, np.arange(len(colour)))
        order, numbers = 1 + first[1:].argsort(), np.zeros(len(known), np.int32)
        numbers[order] = np.arange(1, len(known)) * np.sign(colour[first[order]])
        signed = numbers[place]
        np.negative(signed, out=signed, where=colour < 0)
        return cls(signed, first[order], np.bincount(place, minlength=len(known))[order])

    @property
    def count(self) -> int:
        return len(self.first)

    def basis(self, leaders: Array) -> Sparse:
        """An orthonormal column for the class of each of these members, in which that member is positive."""
        own = np.abs(self.signed[leaders])
        column, weight = np.zeros(self.count + 1, np.int64), np.zeros(self.count + 1)
        column[own], weight[own] = np.arange(len(own)), np.sign(self.signed[leaders]) / np.sqrt(self.sizes[own - 1])
        members = self.signed[is_member := self.signed != 0]
        entries = weight[np.abs(members)] * np.sign(members), column[np.abs(members)]
        return csr.from_lengths(*entries, is_member.astype(np.int32), len(leaders))


def round_cost(program: Program) -> float:
    """The modelled seconds of one round of splitting."""
    layout = program.layout
    orders = layout.orders * 1.0
    squares = costs.product(orders, orders, orders).dot(np.where(layout.dims > orders * (orders + 1) / 2, 4.0, 0.5))
    products = costs.sparse_products(2 * (program.A.nnz + program.G.nnz))
    return float(costs.calls(30 + 10 * len(layout.distinct)) + squares + costs.passes(_PASSES * layout.size) + products)


def unit_rows(program: Program) -> tuple[Sparse, Array, Array]:
    """The equalities and then the inequalities, each of norm 1: the matrix, its right sides, and the factors."""
    rows = csr.stacked(program.A, program.G)
    weights = reciprocal(csr.row_norms(rows))
    return csr.rescaled(rows, weights), np.append(program.b, program.h) * weights, weights


def whole_matrices(cone: Semidefinite, numbers: Array) -> Array:
    """The stack of matrices whose entries are these whole numbers, in the packed order."""
    packed = numbers * ROOT2
    packed[:, cone.unsigned()] = numbers[:, cone.unsigned()]
    M = cone.unpack(packed)
    return np.rint(M, out=M)


def find_classes(program: Program, budget: float) -> tuple[Classes, Classes] | None:
    """Of the entries, and of the `unit_rows`. None if they are too many, or take more modelled seconds than this."""
    rng, layout, seconds = np.random.default_rng(0), program.layout, round_cost(program)
    rows, sides, _ = unit_rows(program)
    A = csr.with_data(rows, colours.of_values(rows.data, rng))
    even, odd, x = _own_colours(program, rng)
    x += colours.of_values(program.c, rng)
    y = colours.of_values(sides, rng)
    sign_of_y = np.repeat([0, *colours.drawn(rng, 1)], [len(program.b), len(program.h)])
    Q = None if program.Q is None else program.Q.as_matrix()
    Q = None if Q is None else csr.with_data(Q, colours.of_values(Q.data, rng))
    counts = 0, 0
    for _ in range(int(budget / seconds)):
        if not deadline.fits(seconds):
            return None
        x = colours.mixed(x)
        y = colours.mixed(y + np.abs(y) * sign_of_y + A @ x)
        x = _squares(layout, x) + x * even + np.abs(x) * odd + A.T @ y + (0 if Q is None else Q @ x)
        before, counts = counts, (len(colours.distinct(x)), len(colours.distinct(y)))
        if counts[0] > _MOST * layout.size:
            return None
        if counts == before:
            return Classes.of(x), Classes.of(y)
    return None


def _own_colours(program: Program, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Of each entry's cone and bounds: what a change of its sign keeps, what it reverses, and what keeps it from zero.

    So equal entries have equal bounds, and opposite ones have mirrored bounds.
    """
    layout = program.layout
    even, odd, nonzero = np.zeros((3, layout.size), np.int64)
    by_type: dict[type, Array] = {}
    for kind in layout.kinds:
        even[kind.where] = by_type.setdefault(type(kind.cone), colours.drawn(rng, 1))
        if not isinstance(kind.cone, Semidefinite | Linear):  # its entries stay as they are
            nonzero[kind.where] = colours.drawn(rng, kind.size)
    nonzero[layout.diagonals] = colours.drawn(rng, 1)
    odd[layout.unsigned] = colours.drawn(rng, 1)
    if program.bounded:
        lower, upper = _side_colours(program, rng)
        even += 2 * (lower + upper)  # it stays odd, and so loses no bits in a product
        odd += lower - upper
        nonzero += (lower - upper) * (program.clip(np.zeros(layout.size)) != 0)
    return even, odd, nonzero


def _side_colours(program: Program, rng: np.random.Generator) -> tuple[Array, Array]:
    """Of the lower bounds of x and of -x. Only a side that is not there has 0."""
    lower, upper = program.box()
    sides = np.append(lower, -upper)
    finite, colour = np.isfinite(sides), np.zeros(len(sides), np.int64)
    colour[finite] = colours.mixed(colours.of_values(sides[finite], rng) + colours.drawn(rng, 1))
    return colour[: program.size], colour[program.size :]


def _squares(layout: Layout, colour: Array) -> Array:
    """The colours of X², for an X with the leading bits of these. Floats hold all of it exactly."""
    out = np.zeros(layout.size, np.int64)
    bits = (_EXACT_BITS - math.ceil(math.log2(2 * layout.orders.max() + 1))) // 2
    for kind in layout.kinds:
        if isinstance(cone := kind.cone, Semidefinite) and cone.order > 1:
            X = whole_matrices(cone, np.trunc(kind.take(colour) * 2.0 ** (bits - 63)))
            packed = cone.pack(X @ X if cone.is_complex else X @ X.mT)
            packed[:, cone.unsigned()] *= ROOT2
            out[kind.where] = np.rint(packed / ROOT2).ravel()
    return colours.mixed(out)
