"""Several polynomials as arrays of terms, with exact coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..exact.rationals import Rationals
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import InputError
from .expansion import Expansion
from .words import Alphabet


@dataclass(frozen=True, eq=False)
class Terms:
    """`count` polynomials. Term k adds `values[k]` times `words[k]` to the polynomial `rows[k]`, and `rows` ascends."""

    alphabet: Alphabet
    count: int
    rows: Array
    words: Array
    values: Rationals

    @classmethod
    def of(cls, alphabet: Alphabet, polynomials: Sequence[Expansion]) -> "Terms":
        """Return the terms of some polynomials in the letters of an alphabet."""
        over = math.lcm(*{p.over for p in polynomials})
        numerators = [v * factor for p in polynomials for factor in [over // p.over] for v in p.terms.values()]
        rows = np.arange(len(polynomials)).repeat([len(p.terms) for p in polynomials])
        words = alphabet.rows_of(word for p in polynomials for word in p.terms)
        return cls(alphabet, len(polynomials), rows, words, Rationals(np.array(numerators, object), over))

    @cached_property
    def starts(self) -> Array:
        """The index of each polynomial's first term, and then the number of all terms."""
        return self.rows.searchsorted(np.arange(self.count + 1))

    @cached_property
    def floats(self) -> Array:
        """The coefficients in double precision."""
        try:
            return self.values.floats()
        except OverflowError:
            raise InputError("a coefficient is beyond the range of floats, once the variables are scaled") from None

    @cached_property
    def degrees(self) -> Array:
        """The length of each polynomial's longest word."""
        degrees = np.zeros(self.count, int)
        np.maximum.at(degrees, self.rows, self.alphabet.lengths(self.words))
        return degrees

    @cached_property
    def supports(self) -> list[list[int]]:
        """The letters that occur in each polynomial, in ascending order."""
        base = self.alphabet.pad + 1
        keys = np.unique((self.rows[:, None] * base + self.words)[self.words != self.alphabet.pad])
        letters, ends = (keys % base).tolist(), keys.searchsorted(np.arange(self.count + 1) * base).tolist()
        return [letters[start:end] for start, end in pairwise(ends)]

    @cached_property
    def has_reals(self) -> Array:
        """A mask of the polynomials in which a real variable occurs."""
        return self.sums(self.alphabet.is_real[self.words].sum(axis=1)) > 0

    def sums(self, values: Array) -> Array:
        """Return for each polynomial the sum of some floats, of which each term has one."""
        return np.bincount(self.rows, values, self.count).astype(float, copy=False)

    def taken(self, kept: Array) -> "Terms":
        """Return the polynomials that a mask chooses."""
        own, numbers = kept[self.rows], kept.cumsum() - 1
        words = self.alphabet.trimmed(self.words[own])
        return Terms(self.alphabet, int(kept.sum()), numbers[self.rows[own]], words, self.values[own])

    def followed_by(self, other: "Terms") -> "Terms":
        """Return these polynomials and then some others."""
        rows, words = np.append(self.rows, other.rows + self.count), self.alphabet.stacked(self.words, other.words)
        over = math.lcm(self.values.over, other.values.over)
        values = Rationals(np.append(self.values.times_over(over), other.values.times_over(over)), over)
        return Terms(self.alphabet, self.count + other.count, rows, words, values)

    def with_values(self, values: Rationals) -> "Terms":
        """Return the same words with other coefficients."""
        return Terms(self.alphabet, self.count, self.rows, self.words, values)

    def merged(self) -> "Terms":
        """Return the polynomials with equal words added up, and with no zero term. `rows` may be in any order."""
        labels, examples = self.alphabet.labels(self.words, self.rows)
        sums = np.zeros(len(examples), object)
        np.add.at(sums, labels, self.values.numerators)
        kept = examples[is_kept := sums.astype(bool)]
        return Terms(
            self.alphabet, self.count, self.rows[kept], self.words[kept], Rationals(sums[is_kept], self.values.over)
        )

    def substituted(self, centre: Rationals, radius: Rationals) -> "Terms":
        """Return the polynomials in t, where each variable is its `centre` plus its `radius` times t.

        The columns of the words are replaced in turn. Terms are merged after each, so x²⁰ never has 2²⁰ of them.
        """
        over, pad, terms = math.lcm(centre.over, radius.over), self.alphabet.pad, self
        shift, scale = np.append(centre.times_over(over), [0]), np.append(radius.times_over(over), [over])
        is_shifted = shift.astype(bool)
        if not is_shifted.any() and (scale == over).all():
            return self
        has_merges = not scale.all()
        for column in range(self.words.shape[1]):
            letters, v = terms.words[:, column], terms.values.numerators
            shorter = terms.words[split := np.flatnonzero(is_shifted[letters])]
            shorter[:, column] = pad
            words, rows = np.vstack([terms.words, shorter]), np.append(terms.rows, terms.rows[split])
            words[:, : column + 1].sort(axis=1)
            values = Rationals(
                np.append(v * scale[letters], v[split] * shift[letters[split]]), terms.values.over * over
            )
            terms = Terms(self.alphabet, self.count, rows, words, values)
            has_merges |= bool(len(split))  # also at later columns, as the padding moves to its place
            terms = terms.merged() if has_merges else terms
        return Terms(self.alphabet, self.count, terms.rows, self.alphabet.trimmed(terms.words), terms.values.reduced())

    def exactly_at(self, point: Rationals) -> Rationals:
        """Return the exact value of each polynomial at a point."""
        coordinates, products = np.append(point.numerators, np.array([point.over], object)), self.values.numerators
        for column in self.words.T:
            products = products * coordinates[column]
        sums = np.zeros(self.count, object)
        np.add.at(sums, self.rows, products)
        return Rationals(sums, self.values.over * point.over ** self.words.shape[1])

    def listed(self) -> list[Any]:
        """Return each polynomial as a proof file has it: a list of words, and a vector of their coefficients."""
        words, ends = words_listed(self.alphabet, self.words), self.starts.tolist()
        return [[words[a:b], self.values[a:b].listed()] for a, b in pairwise(ends)]


def words_listed(alphabet: Alphabet, words: Array) -> list[list[int]]:
    """Return an array of words as lists of letters, without their padding."""
    return [word[:length] for word, length in zip(words.tolist(), alphabet.lengths(words).tolist(), strict=True)]
