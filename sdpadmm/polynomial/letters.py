"""Letters, which are variables or operators, and the rules by which a product of them is simplified.

A word is a product of letters, as a tuple. All coefficients are real: the imaginary unit is a letter of its own, which
commutes with all others. The Pauli operator Y is no letter, as it is the word i X Z.
"""

import itertools
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from operator import attrgetter
from typing import Any

_SERIALS = itertools.count(1)
_RANDOM_BITS, _INDEX_BITS = 48, 40  # of a letter's number, after those of its family's serial number


class Kind(StrEnum):
    """What a letter stands for. The values are those of a proof file."""

    real = "real"
    binary = "binary"  # x² = x
    spin = "spin"  # x² = 1
    observable = "observable"  # A² = 1
    projector = "projector"  # P² = P, and P Q = 0 for another outcome Q of the same setting
    pauli_x = "X"
    pauli_z = "Z"  # its number follows that of its qubit's X, and Z X = -X Z
    imaginary = "i"
    unknown = "unknown"  # an entry of a CVXPY expression


VARIABLES = Kind.real, Kind.binary, Kind.spin
OPERATORS = Kind.observable, Kind.projector, Kind.pauli_x, Kind.pauli_z
_FREE, _IDEMPOTENT = (Kind.real, Kind.unknown), (Kind.binary, Kind.projector)


class Letter(int):
    """A variable or an operator. Its number identifies it, also in another process, and gives its place in a word.

    Letters at different values of `site` commute. Projectors with the same `setting` belong to one measurement. An
    unknown has a CVXPY expression and the index of an entry as its `source`.
    """

    name: str
    kind: Kind
    site: int
    setting: int
    source: Any = None


Word = tuple[Letter, ...]


def letter(number: int, name: str, kind: Kind, site: int | None = None, setting: int | None = None) -> Letter:
    """Return a new letter. By default it has a site and a setting to itself."""
    new = Letter(number)
    new.name, new.kind = name, kind
    new.site, new.setting = number if site is None else site, number if setting is None else setting
    return new


def fresh_number() -> int:
    """Return the first of a range of unused numbers for letters. The ranges of one process ascend.

    The random part keeps them apart from those of other processes, whose polynomials may be unpickled here.
    """
    return (next(_SERIALS) << _RANDOM_BITS | uuid.uuid4().int % (1 << _RANDOM_BITS)) << _INDEX_BITS


@dataclass(frozen=True)
class Family:
    """The letters that one call has made, all of one `kind`. A point has a value for each variable of a family.

    `number` identifies the family, and `rank` gives its place among the others in a point.
    """

    number: int
    kind: Kind = field(compare=False)
    letters: Word = field(compare=False)
    rank: tuple[Any, ...] = field(compare=False)

    @classmethod
    def of(cls, letters: Iterable[Letter]) -> "Family":
        """Return the family of some new letters, which comes after those that were made earlier."""
        letters = tuple(letters)
        return cls(int(letters[0]), letters[0].kind, letters, (0, int(letters[0])))


IMAGINARY = letter(0, "1j", Kind.imaginary)
COMPLEX = Family.of([IMAGINARY])


def letters_of(families: Iterable[Family], kinds: tuple[Kind, ...]) -> list[Letter]:
    """Return the letters of those families that have one of these kinds, in the order that a point has."""
    return [
        one for family in sorted(families, key=attrgetter("rank")) if family.kind in kinds for one in family.letters
    ]


def only_sort(families: Iterable[Family]) -> bool:
    """Return whether a word in these families' letters is simplified just by sorting it."""
    return all(family.kind in _FREE for family in families)


def simplified(word: Word) -> tuple[int, Word]:
    """Return a sign, which is 1, -1 or 0, and the word in normal form whose product with that sign is this word."""
    swaps = sum(a.kind is Kind.pauli_z and a == b + 1 for a, b in itertools.combinations(word, 2))
    sign, kept = -1 if swaps % 2 else 1, list[Letter]()
    for one in sorted(word, key=attrgetter("site")):
        if not kept or kept[-1].setting != one.setting or one.kind in _FREE:
            kept.append(one)
        elif kept[-1] != one:
            return 0, ()
        elif one.kind not in _IDEMPOTENT:
            sign *= -1 if kept.pop().kind is Kind.imaginary else 1
    return sign, tuple(kept)
