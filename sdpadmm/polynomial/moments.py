"""The expected values of the user's polynomials in a relaxation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exact.rationals import Rationals
from ..support.arrays import Array
from ..support.errors import InputError
from . import expansion
from .algebra import Polynomial, expansion_of
from .expansion import Expansion
from .letters import IMAGINARY, Kind, Letter
from .terms import Terms
from .words import Alphabet


@dataclass(frozen=True, eq=False)
class Moments:
    """The `values` of the moments that some `words` name. The user's variables are `centre` + `radius` · letter."""

    alphabet: Alphabet
    words: Array
    values: Array
    centre: Rationals
    radius: Rationals

    def of(self, given: list[Any]) -> list[float | complex]:
        """Return the expected value of each polynomial p. Its imaginary part is the real part of that of -i p."""
        polynomials, turn = [expansion_of(p, "a moment") for p in given], expansion.of_number(-1j)
        real = self._real_parts(polynomials)
        imaginary = self._real_parts([expansion.real_part(expansion.product(turn, p)) for p in polynomials])
        return [complex(a, b) if b else a for a, b in zip(real, imaginary, strict=True)]

    def _real_parts(self, polynomials: list[Expansion]) -> list[float]:
        """Return the real parts of some expected values.

        If the problem has real data, the relaxation averages a state with its conjugate. So a word with i counts as 0.
        """
        alphabet = self.alphabet
        if alphabet.imaginary is None:
            polynomials = [
                p._replace(terms={w: v for w, v in p.terms.items() if IMAGINARY not in w}) for p in polynomials
            ]
        for letter in {one for p in polynomials for word in p.terms for one in word} - alphabet.index.keys():
            raise InputError(f"there is no moment of {_named(letter)}, as it is no part of the problem")
        terms = Terms.of(alphabet, polynomials)
        terms = terms.substituted(self.centre, self.radius) if alphabet.commutes else terms
        words, signs = alphabet.moments(terms.words)
        places = alphabet.positions(self.words, words)
        for row in terms.rows[(places < 0) & (signs != 0)].tolist():
            raise InputError(
                f"the relaxation has no moment for a term of {Polynomial(polynomials[row])!r}. "
                "A higher order has more, and so has cliques=False"
            )
        return terms.sums(np.where(signs != 0, terms.floats * signs * self.values[places], 0.0)).tolist()


def _named(letter: Letter) -> str:
    """Return a letter's name, or that of its qubit, as the user may have written Y."""
    return f"qubit {letter.name[2:-1]}" if letter.kind in (Kind.pauli_x, Kind.pauli_z) else letter.name
