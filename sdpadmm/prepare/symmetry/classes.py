"""The classes of entries that are equal, opposite or zero at some solution, and likewise of the multipliers.

The vectors x that are constant on the classes form a subspace, and so do the multipliers y. The first contains c and
the identity, and the second b. A maps the first into the second, and A* maps back. Squaring, Q and the projection on
the bounds map the first into itself. So no sweep ever leaves them. To find the smallest such pair, take a random x and
y in it, and split the classes by the images under those maps, until nothing splits. The random values are the integers
of `colours.py`.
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

_EXACT_BITS = 48  # a sum of products may have so many bits, to stay exact when multiplied and divided by √2
_MOST = 0.8  # the search gives up once the classes exceed this fraction of the entries, as too little is gained
_PASSES = 40  # the modelled number of passes over the entries in one round of splitting


@dataclass(frozen=True)
class Classes:
    """A partition of a vector's entries into classes whose members are equal or opposite, and entries that are zero.

    `first` has each class's first member, and `sizes` its number of members. `signed` has k + 1 for a member of class k
    that equals the first, -(k + 1) for one that is opposite to it, and 0 for a zero.
    """

    signed: Array
    first: Array
    sizes: Array

    @classmethod
    def of(cls, colour: Array) -> "Classes":
        """Partition a vector's entries into classes whose integer hashes `colour` are equal or opposite.

        The classes are numbered in the order of their first members. An entry with the hash 0 is in no class.
        """
        known = np.append([0], colours.distinct(colour))
        place, first = known.searchsorted(np.abs(colour)), np.full(len(known), len(colour))
        np.minimum.at(first, place, np.arange(len(colour)))
        order, numbers = 1 + first[1:].argsort(), np.zeros(len(known), np.int32)
        numbers[order] = np.arange(1, len(known)) * np.sign(colour[first[order]])
        signed = numbers[place]
        np.negative(signed, out=signed, where=colour < 0)
        return cls(signed, first[order], np.bincount(place, minlength=len(known))[order])

    @property
    def count(self) -> int:
        """Return the number of classes of entries that a symmetry makes equal or opposite. Zero entries are in none."""
        return len(self.first)

    def basis(self, leaders: Array) -> Sparse:
        """Return a sparse orthonormal basis of the vectors whose entries are equal or opposite within each class.

        `leaders` has one member of each class. Column k is ±1 / √size on the class of `leaders[k]`, and is positive at
        that member.
        """
        own = np.abs(self.signed[leaders])
        column, weight = np.zeros(self.count + 1, np.int64), np.zeros(self.count + 1)
        column[own], weight[own] = np.arange(len(own)), np.sign(self.signed[leaders]) / np.sqrt(self.sizes[own - 1])
        members = self.signed[is_member := self.signed != 0]
        entries = weight[np.abs(members)] * np.sign(members), column[np.abs(members)]
        return csr.from_lengths(*entries, is_member.astype(np.int32), len(leaders))


def round_cost(program: Program) -> float:
    """Return the modelled seconds of one round of the partition refinement that searches for a symmetry."""
    layout = program.layout
    orders = layout.orders * 1.0
    squares = costs.product(orders, orders, orders).dot(np.where(layout.dims > orders * (orders + 1) / 2, 4.0, 0.5))
    products = costs.sparse_products(2 * (program.A.nnz + program.G.nnz))
    return float(costs.calls(30 + 10 * len(layout.distinct)) + squares + costs.passes(_PASSES * layout.size) + products)


def unit_rows(program: Program) -> tuple[Sparse, Array, Array]:
    """Return [A; G] with its rows scaled to unit norm, the right-hand side scaled likewise, and the row factors."""
    rows = csr.stacked(program.A, program.G)
    weights = reciprocal(csr.row_norms(rows))
    return csr.rescaled(rows, weights), np.append(program.b, program.h) * weights, weights


def whole_matrices(cone: Semidefinite, numbers: Array) -> Array:
    """Return a stack of dense symmetric or Hermitian matrices of the `cone`'s order, one for each row of `numbers`.

    A row lists the integer entries of one triangle, in the cone's packed order, but without the usual factor √2 off the
    diagonal.
    """
    packed = numbers * ROOT2
    packed[:, cone.unsigned()] = numbers[:, cone.unsigned()]
    M = cone.unpack(packed)
    return np.rint(M, out=M)


def find_classes(program: Program, budget: float) -> tuple[Classes, Classes] | None:
    """Find a symmetry: return the classes of entries of x, and those of the constraints' multipliers.

    At some solution the members of a class are equal or opposite, and entries in no class are zero. The constraints
    count as scaled to unit norm. The partitions are refined until nothing changes. Returns None if the classes are too
    many, or if the search would take more than `budget` modelled seconds or overrun the time limit.
    """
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
    """Return three integer hashes for each entry of x, `even`, `odd` and `nonzero`, that encode its cone and bounds.

    They keep the search for a symmetry from equating entries with different cones or bounds. `even` is unchanged if the
    entry and its bounds are negated, and `odd` is then negated. `nonzero` is not 0 where the entry cannot be taken as
    zero.
    """
    layout = program.layout
    even, odd, nonzero = np.zeros((3, layout.size), np.int64)
    by_type: dict[type, Array] = {}
    for kind in layout.kinds:
        even[kind.where] = by_type.setdefault(type(kind.cone), colours.drawn(rng, 1))
        if not isinstance(kind.cone, Semidefinite | Linear):  # no entries of other cones are equated
            nonzero[kind.where] = colours.drawn(rng, kind.size)
    nonzero[layout.diagonals] = colours.drawn(rng, 1)
    odd[layout.unsigned] = colours.drawn(rng, 1)
    if program.bounded:
        lower, upper = _side_colours(program, rng)
        even += 2 * (lower + upper)  # the hash stays an odd number, and so loses no bits in a product mod 2^64
        odd += lower - upper
        nonzero += (lower - upper) * (program.clip(np.zeros(layout.size)) != 0)
    return even, odd, nonzero


def _side_colours(program: Program, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return an integer hash of each lower bound of x, and of each of -x. Only an infinite bound gets 0."""
    lower, upper = program.box()
    sides = np.append(lower, -upper)
    finite, colour = np.isfinite(sides), np.zeros(len(sides), np.int64)
    colour[finite] = colours.mixed(colours.of_values(sides[finite], rng) + colours.drawn(rng, 1))
    return colour[: program.size], colour[program.size :]


def _squares(layout: Layout, colour: Array) -> Array:
    """Return an integer hash of each entry of X² in each matrix block, where X has the leading bits of the hashes
    `colour`.

    So few bits are taken that the product is exact in floating point. Other blocks get 0.
    """
    out = np.zeros(layout.size, np.int64)
    bits = (_EXACT_BITS - math.ceil(math.log2(2 * layout.orders.max() + 1))) // 2
    for kind in layout.kinds:
        if isinstance(cone := kind.cone, Semidefinite) and cone.order > 1:
            X = whole_matrices(cone, np.trunc(kind.take(colour) * 2.0 ** (bits - 63)))
            packed = cone.pack(X @ X if cone.is_complex else X @ X.mT)
            packed[:, cone.unsigned()] *= ROOT2
            out[kind.where] = np.rint(packed / ROOT2).ravel()
    return colours.mixed(out)
