"""Chordal decomposition: each clique becomes a block, and its copy of a shared entry is tied to its parent's.

A sparse LMI and a matrix variable of which few entries are used are the same pair of programs, so this serves both.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ..cones import Cone
from ..cones.psd.chordal import Chordal
from ..linalg.csr import from_entries, ranges, stacked
from ..program import Layout, Point, Program
from ..program.moving import moved, with_blocks_renumbered
from ..support.arrays import Array
from .step import Step


class Decomposition(Step):
    """The step that replaces each block that is stored by its cliques with one PSD block per clique.

    An entry that several cliques share has a copy in each. One clique owns it and gets its data, and a new equality, a
    tie, sets each other copy equal to that in the parent clique.
    """

    def _analyse(self) -> bool:
        """Lay out each clique of a chordal block as a PSD block, and build the equalities that make their overlaps
        agree.

        Returns False if no block is stored by cliques.
        """
        source, old = self.source, self.source.layout
        blocks = np.flatnonzero(old.marks(Chordal)).tolist()
        self._chordal = [(old.span(k), cast(Chordal, old.cones[k])) for k in blocks]
        if not blocks:
            return False
        # The other blocks come first, and then the cliques, in groups of equal order.
        others = np.flatnonzero(~old.marks(Chordal))
        cones: list[Cone] = list(old.distinct)
        kind_of, originals = [old.kind_of[others]], [ranges(old.starts[others], old.dims[others])]
        owned, clique, parent = [np.ones(len(originals[0]), bool)], [0 * originals[0]], [0 * originals[0]]
        numbered = 1
        for span, cone in self._chordal:
            for stack in cone.cliques:
                kind_of.append(np.full(len(stack.numbers), len(cones)))
                cones.append(stack.cone)
                originals.append(span.start + stack.positions.ravel())
                owned.append(stack.owned.ravel())
                clique.append((numbered + stack.numbers).repeat(stack.cone.dim))
                parent.append((numbered + cone.tree.parents[stack.numbers]).repeat(stack.cone.dim))
            numbered += len(cone.tree.sizes)
        self._plain = len(originals[0])
        self._original, is_owned = np.concatenate(originals), np.concatenate(owned)
        self._owner = np.empty(source.size, np.int64)
        self._owner[self._original[is_owned]] = np.flatnonzero(is_owned)
        self._tie(np.flatnonzero(~is_owned), np.concatenate(clique), np.concatenate(parent))
        self._layout = Layout(cones, np.concatenate(kind_of))
        self._places, self._new_number = self._owner, others.searchsorted(np.arange(old.count))
        ends, shape = [self._copies, self._parents], (len(self._copies), self._layout.size)
        self._ties = from_entries(np.arange(len(self._copies)), ends, [[1.0], [-1.0]], shape)
        return True

    def _holds_for(self, source: Program) -> bool:
        """Return True, because the cliques and their overlaps depend only on the sparsity pattern, and not on the
        values.
        """
        return True

    def _load(self) -> Program:
        """Return the program with a PSD block for each clique, and with further equalities that make their overlaps
        agree.
        """
        program = moved(self.source, self._layout, np.arange(self.source.size), self._owner)
        program = replace(program, A=stacked(program.A, self._ties), b=np.pad(program.b, (0, len(self._copies))))
        return with_blocks_renumbered(program, self._new_number)

    def _tie(self, copies: Array, clique: Array, parent: Array) -> None:
        """Record, for each copy of an entry that cliques share, the position of the copy in the parent clique that it
        must equal.

        `copies` has the positions of those copies. `clique` and `parent` have, for each new position, the number of its
        clique and of that clique's parent in the clique tree.
        """
        keys = clique * self.source.size + self._original
        arranged = keys.argsort()
        wanted = parent[copies] * self.source.size + self._original[copies]
        self._copies, self._parents = copies, arranged[keys.searchsorted(wanted, sorter=arranged)]

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a primal-dual point from the cliques' PSD blocks back to the sparse blocks that were decomposed.

        The dual slack S is the sum over the cliques. An entry of X that cliques share comes from the one copy that the
        cost and constraints use. The copies agree only nearly, so X is then adjusted to have a PSD completion. `ray`
        makes no difference.
        """
        x, s = point.x[self._owner], np.bincount(self._original, point.s, self.source.size)
        for span, cone in self._chordal:  # the copies agree only as well as their equalities hold
            x[span] = cone.completable(x[span]) if np.isfinite(x[span]).all() else x[span]
        return Point(x, s, point.z[self._owner], point.y[: len(self.source.b)], point.y_ineq)

    def apply(self, point: Point) -> Point:
        """Map a primal-dual point to the program that has a PSD block for each clique of a chordal sparsity pattern.

        X is copied to the cliques, and the dual slack S is split into a sum with a term for each clique.
        """
        parts = [part.ravel() for span, cone in self._chordal for part in cone.summands(point.s[span])]
        s, z = np.concatenate([point.s[self._original[: self._plain]], *parts]), np.zeros(self.program.size)
        z[self._owner] = point.z
        # An equality ties each copy of a shared entry to that in the parent clique. Its multiplier is minus the sum
        # of S over this copy and those below it in the clique tree.
        tie_of = np.full(self.program.size, -1)
        tie_of[self._copies] = np.arange(len(self._copies))
        above, y = tie_of[self._parents], np.zeros(len(self._copies))
        ties, weights = np.arange(len(y)), s[self._copies]
        while ties.size:
            np.subtract.at(y, ties, weights)
            ties, weights = above[ties][above[ties] >= 0], weights[above[ties] >= 0]
        return Point(point.x[self._original], s, z, np.append(point.y, y), point.y_ineq)

    def units(self, units: Array) -> Array:
        """Return a typical magnitude for each entry before chordal decomposition, given `units` for those after it.

        An entry that several cliques share takes that of the one copy that the cost and constraints use.
        """
        return units[self._owner]
