"""The monomials of a relaxation: those of each Gram matrix, and those that multiply each equality."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support import memory
from ..support.arrays import Array
from ..support.errors import InputError, TooLargeError
from .cliques import count_of, multiplier_degrees
from .letters import Kind
from .makers import PARTIES
from .terms import Terms
from .words import Alphabet

_BYTES_PER_ENTRY = 280  # of a Gram matrix, to build and solve the relaxation
_BYTES_PER_TERM = 60  # of the identity, besides 16 for each letter of its word
_ADVICE = {
    True: "Try a lower order or degree, or fewer variables in each term and constraint, as those share a matrix",
    False: 'Try a lower order, a level between two orders such as "1+AB", or order 1 with further `monomials`',
}


@dataclass(frozen=True, eq=False)
class Bases:
    """The ansatz Σ g b'Qb + Σ λ m h, for polynomials g and h of some `Terms`, whose last is the constant 1.

    Block k has the polynomial `rows[k]` as its g, and the next `sizes[k]` of the `words` as its b. Those with g = 1
    come first. Each multiplier λ has one of `equalities` as its h, and one of `multiples` as its m.
    """

    rows: Array
    sizes: Array
    words: Array
    equalities: Array
    multiples: Array

    @property
    def owners(self) -> Array:
        """The block of each word."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def only(self, kept: Array) -> "Bases":
        """Return the ansatz with only the words that a mask chooses, and without the blocks that are then empty."""
        sizes = np.bincount(self.owners[kept], minlength=len(self.sizes))
        return replace(self, rows=self.rows[sizes > 0], sizes=sizes[sizes > 0], words=self.words[kept])


def require_room(alphabet: Alphabet, order: Any, sizes: list[int], terms: float = 0.0, length: int = 0) -> None:
    """Raise `TooLargeError` unless a relaxation fits whose matrices have these `sizes`.

    Its identity has so many `terms`, whose words have up to `length` letters.
    """
    needed = _BYTES_PER_ENTRY * sum(size**2 for size in sizes) + int(terms * (_BYTES_PER_TERM + 16 * length))
    if not memory.fits(needed):
        largest, gigabytes = (f"{v:,}" if v < 10**15 else "over 1e15" for v in (max(sizes), -(-needed // 10**9)))
        raise TooLargeError(
            f"the relaxation of order {order} has a moment matrix of order {largest}, and needs about {gigabytes} GB "
            f"of memory, but {memory.available() / 1e9:,.1f} GB is available. {_ADVICE[alphabet.commutes]}"
        )


def sizes_of(alphabet: Alphabet, groups: list[list[int]], degrees: list[int]) -> list[int]:
    """Return the number of monomials in each of some groups of variables, up to its degree."""
    is_real = alphabet.is_real.tolist()
    reals = [sum(map(is_real.__getitem__, group)) for group in groups]
    return [count_of(r, len(group) - r, degree) for r, group, degree in zip(reals, groups, degrees, strict=True)]


def in_variables(polynomials: Terms, is_equality: Array, cliques: list[list[int]], order: int) -> Bases:
    """Return the ansatz of Lasserre's relaxation. The first polynomial is the objective, and the last is 1.

    A constraint gets a multiplier in each clique that has all its variables, or else one that is constant.
    """
    alphabet, unit, homes = polynomials.alphabet, polynomials.count - 1, defaultdict[int, set[int]](set)
    for k, clique in enumerate(cliques):
        for variable in clique:
            homes[variable].add(k)
    blocks, free = [(unit, clique, order) for clique in cliques], list[tuple[int, list[int], int]]()
    degrees = multiplier_degrees(polynomials, is_equality, order).tolist()
    for row in range(1, unit):
        own = sorted((homes[variable] for variable in polynomials.supports[row]), key=len) if degrees[row] > 0 else []
        groups = [cliques[k] for k in sorted(own[0].intersection(*own[1:]))] if own else []
        if degrees[row] >= 0:
            (free if is_equality[row] else blocks).extend((row, group, degrees[row]) for group in groups or [[]])
    rows, groups, degrees = map(list, zip(*blocks, *free, strict=True))
    sizes, lengths = sizes_of(alphabet, groups, degrees), np.diff(polynomials.starts)[rows].tolist()
    require_room(alphabet, order, sizes[: len(blocks)])
    entries = [size * (size + 1) // 2 for size in sizes[: len(blocks)]] + sizes[len(blocks) :]
    require_room(alphabet, order, sizes[: len(blocks)], float(np.dot(np.array(entries, float), lengths)), 4 * order)
    words, counts = alphabet.monomials(groups, np.array(degrees))
    end, equalities = sum(sizes[: len(blocks)]), np.repeat(rows, counts)
    distinct = end + alphabet.labels(words[end:], equalities[end:])[1]  # two cliques share some multiples
    multipliers = equalities[distinct], alphabet.trimmed(words[distinct])
    return Bases(np.array(rows[: len(blocks)]), counts[: len(blocks)], alphabet.trimmed(words[:end]), *multipliers)


def parsed_level(text: str, alphabet: Alphabet) -> tuple[int, list[str]]:
    """Return the whole order in a level such as "1+AB", and its further products of parties, or raise `InputError`."""
    parts, names = [part.strip() for part in text.split("+")], _parties(alphabet)
    orders, products = (
        [int(part) for part in parts if re.fullmatch("[0-9]+", part)],
        [p for p in parts if not p.isdigit()],
    )
    if len(orders) != 1 or len(orders) + len(products) < len(parts) or not all(products):
        raise InputError(f'order must be a whole number, or a level such as "1+AB", not {text!r}')
    if unknown := sorted(set("".join(products)) - set(names)):
        known = f"The parties are {', '.join(names)}" if names else "Only observables and projectors have parties"
        raise InputError(f"the level {text!r} names {unknown[0]!r}, which is no party of the problem. {known}")
    return orders[0], products


def _parties(alphabet: Alphabet) -> dict[str, Array]:
    """Return the operators of each party, by its name, as words."""
    names = np.array([one.name[0] for one in alphabet.letters] + [""])
    is_of_a_party = alphabet.marks(Kind.observable, Kind.projector)
    own = {name: np.flatnonzero(is_of_a_party & (names == name)).astype(np.int32)[:, None] for name in PARTIES}
    return {name: words for name, words in own.items() if len(words)}


def in_operators(polynomials: Terms, is_equality: Array, level: int | str, extra: Array) -> Bases:
    """Return the ansatz of the hierarchy of Navascués, Pironio and Acín at a level, with some `extra` words.

    Each constraint is on an expected value, so its multiplier is a number. In a problem with complex coefficients each
    word also comes times i, which makes the moment matrix the real form of a Hermitian one.
    """
    alphabet, unit = polynomials.alphabet, polynomials.count - 1
    order, products = parsed_level(level, alphabet) if isinstance(level, str) else (level, [])
    one, copies = np.full((1, 1), alphabet.pad, np.int32), 1 + (alphabet.imaginary is not None)

    def distinct(words: Array) -> Array:
        """Return the distinct words among some that are in normal form, the shortest first, if that many fit."""
        words = words[alphabet.labels(words, alphabet.lengths(words))[1]]
        require_room(alphabet, level, [size := copies * len(words)], size**2, 2 * words.shape[1])
        return words

    def times(left: Array, right: Array) -> Array:
        """Return the distinct products of two sets of words."""
        words, signs = alphabet.normal(np.hstack([left.repeat(len(right), axis=0), np.tile(right, (len(left), 1))]))
        return distinct(words[signs != 0])

    z = np.flatnonzero(alphabet.marks(Kind.pauli_z))
    letters = np.flatnonzero(~alphabet.marks(Kind.imaginary))[:, None]  # with the padding, which is the word 1
    words, single = one, distinct(alphabet.stacked(letters, np.column_stack([z - 1, z])))
    for _ in range(order):
        if len(words) == len(words := times(words, single)):
            break
    for product in products:
        own = one
        for name in product:
            own = times(own, _parties(alphabet)[name])
        words = alphabet.stacked(words, own)
    words = distinct(alphabet.stacked(words, extra))
    if alphabet.imaginary is not None:
        words = alphabet.stacked(words, np.insert(words, 0, alphabet.imaginary, axis=1))
    inequalities, equalities = (np.flatnonzero(is_equality[1:unit] == wanted) + 1 for wanted in (False, True))
    sizes = np.append([len(words)], np.ones(len(inequalities), int))
    words = alphabet.stacked(words, one.repeat(len(inequalities), axis=0))
    return Bases(np.append([unit], inequalities), sizes, words, equalities, one.repeat(len(equalities), axis=0))
