"""The identity f = Σ g b'Qb + Σ λ m h, as linear equations on the Gram matrices Q and the multipliers λ.

There is an equation for each moment. Read the other way, the same coefficients give each entry of a moment matrix or
a localising matrix as a combination of moments.
"""

import numpy as np

from ..cones import PSD, Free
from ..exact.rationals import Rationals, Table
from ..linalg import csr, packing
from ..program import Layout
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property
from .bases import Bases
from .terms import Terms


class Identity:
    """The equations of an ansatz. Its unknowns are the upper triangles of the Q, row by row, and then the λ.

    `words` names each moment, and the first is the empty word. Term k says that the polynomial of the unknown
    `unknown[k]`, which is b_i* g b_j or m h, has `sign[k]` times the coefficient `term[k]` of `polynomials` at the
    moment `moment[k]`. The `target` words, those of f, are `target_sign` times the moments `target`.
    """

    def __init__(self, polynomials: Terms, bases: Bases, target: Array) -> None:
        """Multiply out all the words, and number the distinct ones."""
        self.polynomials, self.bases, alphabet = polynomials, bases, polynomials.alphabet
        owners, ends = bases.owners, bases.sizes.cumsum()
        partners = ends[owners] - np.arange(len(owners))
        self.left, self.right = np.arange(len(owners)).repeat(partners), csr.ranges(np.arange(len(owners)), partners)
        self.plain = int(np.count_nonzero(bases.rows == polynomials.count - 1))  # the blocks whose g is 1
        self.plain_entries = first = int(packing.packed_size(bases.sizes[: self.plain]).sum())
        self.count = len(self.left) + len(bases.equalities)

        rows = np.append(bases.rows[owners[self.left[first:]]], bases.equalities).astype(int)
        lengths = np.diff(polynomials.starts)[rows]
        own, term = np.arange(first, self.count).repeat(lengths), csr.ranges(polynomials.starts[rows], lengths)
        cut, (adjoints, turns) = own.searchsorted(len(self.left)), alphabet.reversed(bases.words)
        factors = alphabet.trimmed(polynomials.words[term])
        groups = [
            [np.full((1, 1), alphabet.pad, np.int32)],
            [target],
            [adjoints[self.left[:first]], bases.words[self.right[:first]]],
            [adjoints[self.left[own[:cut]]], factors[:cut], bases.words[self.right[own[:cut]]]],
            [bases.multiples[own[cut:] - len(self.left)], factors[cut:]],
        ]
        parts = [alphabet.moments(np.hstack(group)) for group in groups if len(group[0])]
        words, signs = alphabet.stacked(*(part[0] for part in parts)), np.concatenate([part[1] for part in parts])
        words[signs == 0] = alphabet.pad
        labels, examples = alphabet.labels(words)
        self.words, start = words[examples], 1 + len(target)
        self.target, self.target_sign = labels[1:start], signs[1:start]

        unknown, term = np.append(np.arange(first), own), np.append(np.full(first, len(polynomials.rows) - 1), term)
        signs = signs[start:]
        signs[: first + cut] *= turns[self.left[unknown[: first + cut]]]
        kept = slice(None) if signs.all() else signs != 0
        self.unknown, self.term, self.sign, self.moment = unknown[kept], term[kept], signs[kept], labels[start:][kept]

    @cached_property
    def layout(self) -> Layout:
        """The blocks of the unknowns."""
        free = len(self.bases.equalities)
        return Layout.of_sizes([(PSD, self.bases.sizes)], [Free(free)] * (free > 0 or not self.count))

    @cached_property
    def is_diagonal(self) -> Array:
        """A mask of the unknowns that are on the diagonal of a Gram matrix."""
        return np.pad(self.left == self.right, (0, len(self.bases.equalities)))

    @cached_property
    def is_doubled(self) -> Array:
        """A mask of the unknowns that are off the diagonal of a Gram matrix, and so occur in it twice."""
        return np.pad(self.left != self.right, (0, len(self.bases.equalities)))

    @cached_property
    def scales(self) -> Array:
        """The factor, 1 or √2, by which each unknown is multiplied in the solver's packed vector."""
        return np.where(self.is_doubled, packing.ROOT2, 1.0)

    @cached_property
    def coefficients(self) -> Array:
        """The coefficient of each term, on the packed unknowns."""
        return self.polynomials.floats[self.term] * self.sign * self.scales[self.unknown]

    @cached_property
    def matrix(self) -> Sparse:
        """The matrix that maps the packed unknowns to the coefficient of each moment."""
        return csr.from_entries(self.moment, self.unknown, self.coefficients, (len(self.words), self.count))

    @cached_property
    def exact(self) -> Table:
        """The exact coefficient of each unknown's polynomial at each moment, with the indices (unknown, moment)."""
        values = self.polynomials.values
        signed = np.concatenate([values.numerators, -values.numerators])[self.term + len(values) * (self.sign < 0)]
        return Table.of((self.unknown, self.moment, Rationals(signed, values.over)))

    def possible(self, is_free: Array) -> Array:
        """Return a mask of the bases' words that can occur in a solution, if f is 0 outside the moments `is_free`.

        Let all terms at such a moment be diagonal entries of Gram matrices, with coefficients of one sign. These
        entries are then zero, and so are their rows. Repeating that leaves none outside half the Newton polytope.
        """
        is_alive, is_positive = np.ones(len(self.bases.words), bool), self.coefficients > 0
        live, is_diagonal = np.arange(len(self.moment)), self.is_diagonal[self.unknown]
        while True:
            marks = np.zeros((3, len(self.words)), bool)
            marks[np.where(is_diagonal[live], is_positive[live], 2), self.moment[live]] = True
            is_forcing = ~(is_free | marks[2] | (marks[0] & marks[1]))
            if not (forced := live[is_forcing[self.moment[live]]]).size:
                return is_alive
            is_alive[self.left[self.unknown[forced]]] = False
            has_words = np.pad(
                is_alive[self.left] & is_alive[self.right], (0, self.count - len(self.left)), constant_values=True
            )
            live = live[has_words[self.unknown[live]]]

    def pruned(self, target: Array, *, free_constant: bool) -> "Identity":
        """Return the identity without the words that cannot occur. With `free_constant`, f may have any constant."""
        is_free = np.zeros(len(self.words), bool)
        is_free[self.target] = True
        is_free[0] |= free_constant
        kept = self.possible(is_free)
        return self if kept.all() else Identity(self.polynomials, self.bases.only(kept), target)
