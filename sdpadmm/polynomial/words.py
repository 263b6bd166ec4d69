"""Many words at once, as the rows of an array of letters' indices. A short word is padded on the right."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..linalg import csr
from ..support.arrays import Array, ranked
from .letters import IMAGINARY, VARIABLES, Kind, Letter, Word

_LARGEST_KEY = 2**62


class Alphabet:
    """The letters of a problem, which get the indices from 0. The next index, `pad`, stands for no letter.

    They are either all variables, which commute, or operators in the order of their numbers. A binary variable follows
    the rules of a spin here, as it is replaced by one before any words are multiplied.
    """

    def __init__(self, letters: Sequence[Letter]) -> None:
        """Tabulate the rules of these letters."""
        self.letters, self.pad = list(letters), len(letters)
        self.index: dict[int, int] = {one: k for k, one in enumerate(letters)}
        self.commutes = all(one.kind in VARIABLES for one in letters)
        self.is_real, self.imaginary = self.marks(Kind.real), self.index.get(IMAGINARY)
        self._site, self._setting = (
            np.array([*(self.index[getattr(one, name)] for one in letters), self.pad], np.int32)
            for name in ("site", "setting")
        )

    def marks(self, *kinds: Kind) -> Array:
        """Return a mask of the letters of these kinds. It has a last entry, which is False, for `pad`."""
        return np.array([*(one.kind in kinds for one in self.letters), False])

    def rows_of(self, words: Iterable[Word]) -> Array:
        """Return some words in normal form as an array."""
        words = list(words)
        lengths = np.fromiter(map(len, words), int, len(words))
        rows = np.full((len(words), lengths.max(initial=1)), self.pad, np.int32)
        rows[np.arange(rows.shape[1]) < lengths[:, None]] = [self.index[one] for word in words for one in word]
        return np.sort(rows, axis=1) if self.commutes else rows

    def lengths(self, words: Array) -> Array:
        """Return the number of letters in each word."""
        return (words != self.pad).sum(axis=1)

    def stacked(self, *parts: Array) -> Array:
        """Return several arrays of words as one."""
        words = np.full((sum(map(len, parts)), max(part.shape[1] for part in parts)), self.pad, np.int32)
        for end, part in zip(np.cumsum([len(part) for part in parts]).tolist(), parts, strict=True):
            words[end - len(part) : end, : part.shape[1]] = part
        return words

    def trimmed(self, words: Array) -> Array:
        """Return words without the last columns if these have only padding. One column always stays."""
        width = words.shape[1]
        while width > 1 and (words[:, width - 1] == self.pad).all():
            width -= 1
        return words[:, :width]

    def normal(self, words: Array) -> tuple[Array, Array]:
        """Return the normal form of each word, which may have padding anywhere, and its factor 1, -1 or 0."""
        words, signs = (np.sort(words, axis=1), np.ones(len(words), np.int8)) if self.commutes else self._by_site(words)
        if not self.is_real[:-1].all():
            words = self.trimmed(words)
            has_rule, settings = np.append(~self.is_real[:-1], [False]), self._setting[words]
            rows = np.flatnonzero(((settings[:, 1:] == settings[:, :-1]) & has_rule[words[:, 1:]]).any(axis=1))
            words[rows], factors = self._cancelled(words[rows], has_rule)
            signs[rows] *= factors
        return self.trimmed(words), signs

    def _by_site(self, words: Array) -> tuple[Array, Array]:
        """Return words with their letters sorted by site, and the signs from each Z that has passed its X.

        Neighbouring columns are exchanged, as in insertion sort, which keeps the order within a site.
        """
        is_z = self.marks(Kind.pauli_z)
        ranks = (2 * self._site - is_z).astype(np.min_scalar_type(-2 * self.pad - 1))  # X and Z differ in the last bit
        letters, is_negated = np.ascontiguousarray(words.T).astype(ranks.dtype), np.zeros(len(words), bool)
        keys = ranks[letters]
        for k in (k for last in range(1, len(keys)) for k in range(last, 0, -1)):
            is_swapped = keys[k - 1] > keys[k]
            is_negated ^= is_swapped & (keys[k - 1] ^ keys[k] == 1)
            for rows in (keys, letters):
                change = (rows[k - 1] ^ rows[k]) * is_swapped
                rows[k - 1 : k + 1] ^= change
        return letters.T.astype(np.int32), 1 - 2 * is_negated.astype(np.int8)

    def _cancelled(self, words: Array, has_rule: Array) -> tuple[Array, Array]:
        """Return sorted words after the rules for neighbouring letters, and their factors.

        The letters go on a stack one by one, where each may cancel the top one, or merge with it.
        """
        stack, signs = np.full((len(words), words.shape[1] + 1), self.pad, np.int32), np.ones(len(words), np.int8)
        at, height, is_projector = np.arange(len(words)), np.zeros(len(words), int), self.marks(Kind.projector)
        for one in words.T:
            top = stack[at, height]
            meets = (self._setting[top] == self._setting[one]) & has_rule[one]
            cancels, is_pushed = meets & ~is_projector[one], ~meets & (one != self.pad)
            signs[meets & (top != one)] = 0
            signs[cancels & self._has_i(one[:, None])] *= -1
            stack[at[cancels], height[cancels]] = self.pad
            height += is_pushed.astype(int) - cancels
            stack[at[is_pushed], height[is_pushed]] = one[is_pushed]
        return stack[:, 1:], signs

    def reversed(self, words: Array) -> tuple[Array, Array]:
        """Return the adjoints of some words in normal form, which need not be so, and their factors 1 or -1."""
        return words[:, ::-1], 1 - 2 * self._has_i(words).astype(np.int8)

    def _has_i(self, words: Array) -> Array:
        """Return a mask of the words in normal form that have the imaginary unit, which is then their first letter."""
        return words[:, 0] == (-1 if self.imaginary is None else self.imaginary)

    def moments(self, words: Array) -> tuple[Array, Array]:
        """Return for each word the one that names its moment, and the factor 1, -1 or 0 by which the two differ.

        A moment is the real part of an expected value. So a word shares it with its adjoint, and it is 0 if that is the
        word's negative.
        """
        words, signs = self.normal(words)
        if self.commutes:
            return words, signs
        mirrored, turns = self.reversed(words)
        mirrored, factors = self.normal(mirrored)
        own, other = self.labels(self.stacked(words, mirrored))[0].reshape(2, -1)
        signs = signs * np.where(own > other, turns * factors, (own < other) | (turns * factors > 0))
        return np.where((own > other)[:, None], mirrored, words), signs.astype(np.int8)

    def labels(self, words: Array, groups: Array | None = None) -> tuple[Array, Array]:
        """Number the distinct words from 0, and return each word's number, and the row of one word for each number.

        The empty word comes first. With `groups`, words are equal only within a group, and ordered by group first. The
        letters are the digits of a key. Before that can overflow it is replaced by its rank, so no two words collide.
        """
        keys, base = np.zeros(len(words), np.int64) if groups is None else groups.astype(np.int64), self.pad + 1
        span = int(keys.max(initial=0)) + 1
        for column in words.T:
            if span * base >= _LARGEST_KEY:
                distinct, keys = ranked(keys)
                span = len(distinct)
            keys, span = keys * base + np.where(column == self.pad, 0, column + 1), span * base
        distinct, labels = ranked(keys)
        examples = np.zeros(len(distinct), int)
        examples[labels] = np.arange(len(labels))
        return labels, examples

    def positions(self, known: Array, words: Array) -> Array:
        """Return the row of `known` that has each of some words, or -1 where none has."""
        labels, examples = self.labels(self.stacked(known, words))
        rows = np.full(len(examples), -1)
        rows[labels[: len(known)]] = np.arange(len(known))
        return rows[labels[len(known) :]]

    def monomials(self, groups: Sequence[Sequence[int]], degrees: Array) -> tuple[Array, Array]:
        """Return all monomials in each of some sorted groups of variables, up to its degree, and how many each has.

        They are listed group after group, and within a group by degree. Each is made from a shorter one by adding a
        letter that is no earlier than its last, or for a spin later than that.
        """
        sizes = np.fromiter(map(len, groups), int, len(groups))
        flat, ends = np.array([one for group in groups for one in group], np.int32), sizes.cumsum()
        group, first, words = np.arange(len(groups)), ends - sizes, np.zeros((len(groups), 0), np.int32)
        levels, owners = [np.full((len(groups), 1), self.pad, np.int32)], [group]
        for degree in range(1, int(degrees.max(initial=0)) + 1):
            counts = (ends[group] - first) * (degrees[group] >= degree)
            if not counts.any():
                break
            parents, added = np.arange(len(group)).repeat(counts), csr.ranges(first, counts)
            group, words = group[parents], np.column_stack([words[parents], flat[added]])
            first = added + ~self.is_real[flat[added]]
            levels.append(words)
            owners.append(group)
        owner = np.concatenate(owners)
        return self.stacked(*levels)[owner.argsort(kind="stable")], np.bincount(owner, minlength=len(groups))
