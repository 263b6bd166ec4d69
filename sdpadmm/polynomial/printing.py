"""A polynomial as text, in Python's syntax."""

import itertools
from fractions import Fraction

from ..result.precise import decimal_of
from .expansion import Expansion
from .letters import IMAGINARY, Kind, Letter, Word, letters_of


def text_of(p: Expansion, most: int | None = None) -> str:
    """Return a polynomial with its terms of highest degree first. Only the `most` first are written out."""
    place = {one: k for k, one in enumerate(letters_of(p.families, tuple(Kind)))}
    is_ordered = {one: one.kind not in (Kind.unknown, Kind.imaginary) for one in place}
    words = sorted(p.terms, key=lambda w: (-sum(map(is_ordered.__getitem__, w)), [place[one] for one in w]))
    terms = [_term(p, word, place) for word in words[:most]]
    text = " ".join(terms) + f" + ... ({len(words):,} terms)" * (len(terms) < len(words))
    return text.removeprefix("+ ") if text.startswith("+") else "-" + text[2:] if text else "0"


def _term(p: Expansion, word: Word, place: dict[Letter, int]) -> str:
    """Return one term with its sign in front, such as "- 2*x**2". A qubit's X Z is shown as -i Y."""
    names = list[tuple[str, int]]()
    turns = int(IMAGINARY in word)  # the coefficient has the factor i to this power
    letters = sorted(
        (one for one in word if one != IMAGINARY), key=lambda one: (one.kind != Kind.unknown, _at(one, place))
    )
    for one in letters:
        if one.kind is Kind.pauli_z and one - 1 in word:
            names[-1], turns = ("Y" + one.name[1:], one), turns - 1
        else:
            names.append((one.name, one))
    factors = [name + f"**{n}" * (n > 1) for (name, _), run in itertools.groupby(names) if (n := len(list(run)))]
    value = Fraction(p.terms[word] * (-1 if turns % 4 > 1 else 1), p.over)
    number = _number(abs(value), p.inexact)
    number = (f"{number}*1j" if "/" in number else f"{number}j") if turns % 2 else number
    return ("- " if value < 0 else "+ ") + "*".join(factors if factors and number == "1" else [number, *factors])


def _at(letter: Letter, place: dict[Letter, int]) -> int:
    """Return the position of a letter's site among all letters, so that operators of one party keep their order."""
    return place[Letter(letter.site)]


def _number(value: Fraction, inexact: bool) -> str:
    """Return a positive number as a fraction, or if it is `inexact` as a decimal of at most 15 digits."""
    if not inexact:
        return str(value)
    return f"{float(value):.15g}" if 1e-300 < value < 1e300 else decimal_of(value, 15)
