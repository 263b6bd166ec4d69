"""The user's problem, checked: an objective and constraints in the letters of one alphabet."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exact.rationals import Rationals
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import InputError
from . import expansion, symbolic
from .algebra import STRICT, Constraint, Polynomial, degree_of, expansion_of
from .expansion import EXACT_INTEGERS, Expansion
from .letters import IMAGINARY, OPERATORS, VARIABLES, Family, Kind, Letter, letters_of
from .terms import Terms
from .words import Alphabet

_AS_A_BOOL = (
    "a constraint is the bool False. A comparison of two numbers gives one, and so does == on SymPy expressions, for "
    "which you need sympy.Eq"
)


def constraints_in(given: Any) -> Iterator[tuple[Expansion, bool]]:
    """Yield each constraint in any nest of lists and arrays, as a polynomial and whether that has to be zero."""
    if isinstance(given, Constraint):
        if given.relation == "!=":
            raise InputError(f"{STRICT}. For binary a and b, write a + b == 1, and for spins a + b == 0")
        if given.was_tested:
            raise InputError(
                f"the constraint {given!r} was used as a truth value; write a == b == c as two constraints"
            )
        yield expansion_of(given.polynomial), given.relation == "=="
    elif symbolic.is_symbolic(given):
        yield symbolic.of_relation(given)
    elif isinstance(given, bool | np.bool_):
        if not given:
            raise InputError(_AS_A_BOOL)
        yield Expansion({}), False  # so that the later constraints keep their indices
    elif isinstance(given, Iterable) and not isinstance(given, str | bytes):
        for part in given.flat if isinstance(given, np.ndarray) else given:
            yield from constraints_in(part)
    elif given is not None:
        what = f"the polynomial {given!r}" if isinstance(given, Polynomial) else f"of type {type(given).__name__}"
        raise InputError(f"a constraint must compare polynomials by <=, >= or ==, but one is {what}")


def assumed_signs(families: frozenset[Family]) -> list[tuple[Expansion, bool]]:
    """Return the constraints that SymPy's symbols carry, if they were declared to be positive or negative."""
    signed = [one for one in letters_of(families, (Kind.real,)) if one.source]
    return [(Expansion({(one,): one.source}), False) for one in signed]


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise or `maximize` the first of some `polynomials`. Each other is zero if it `is_equality`, or else >= 0.

    With operators, each polynomial stands for its expected value. A constraint `is_rounded` if a float has entered it,
    unless its coefficients are small whole numbers. `added` has the largest such float that was added to each.
    `degree` is the highest of any polynomial.
    """

    polynomials: Terms
    is_equality: Array
    maximize: bool
    families: frozenset[Family]
    is_rounded: Array
    added: Array
    degree: int

    @classmethod
    def of(cls, objective: Any, constraints: Any, maximize: bool, extra: Iterable[Expansion] = ()) -> "Model":
        """Check the user's problem. The alphabet also covers the letters of some `extra` polynomials."""
        rows = [(expansion_of(objective, "the objective"), False), *constraints_in(constraints)]
        families = frozenset[Family]().union(*{p.families for p, _ in rows})
        polynomials, is_equality = zip(*rows, *assumed_signs(families), strict=True)
        alphabet = _alphabet(families, polynomials, list(extra))
        terms, is_rounded = Terms.of(alphabet, polynomials), np.array([False, *map(_is_rounded, polynomials[1:])])
        degrees = terms.degrees if alphabet.commutes else [degree_of(word) for p in polynomials for word in p.terms]
        added = np.array([p.added for p in polynomials])
        return cls(terms, np.array(is_equality), maximize, families, is_rounded, added, int(max(degrees, default=0)))

    @property
    def alphabet(self) -> Alphabet:
        """The letters. For variables, their order is that of a point."""
        return self.polynomials.alphabet

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that turns the user's objective into one that is minimised."""
        return -1 if self.maximize else 1

    @property
    def least_order(self) -> int:
        """The lowest order of a relaxation, which is half the degree."""
        return max((self.degree + 1) // 2, 1)

    @cached_property
    def in_spins(self) -> Terms:
        """The polynomials after each binary variable x has been replaced by (1 + s) / 2, for a spin s."""
        is_binary = self.alphabet.marks(Kind.binary)[:-1].astype(int).astype(object)
        return self.polynomials.substituted(Rationals(is_binary, 2), Rationals(2 - is_binary, 2))

    @cached_property
    def objective(self) -> Terms:
        """The objective alone, in the user's sign."""
        return self.polynomials.taken(np.arange(self.polynomials.count) == 0)

    @cached_property
    def unit(self) -> float:
        """The size under which a value counts as small: 1, clipped to the range of the objective's coefficients."""
        sizes = np.abs(self.objective.floats[self.alphabet.lengths(self.objective.words) > 0])
        return float(np.clip(1.0, sizes.min(), sizes.max())) if sizes.any() else 1.0


def _is_rounded(p: Expansion) -> bool:
    """Return whether the coefficients of a polynomial may be the nearest floats to those that were meant."""
    return p.inexact and (p.over > 1 or p.added > 0 or any(abs(v) >= EXACT_INTEGERS for v in p.terms.values()))


def _alphabet(families: frozenset[Family], polynomials: tuple[Expansion, ...], extra: list[Expansion]) -> Alphabet:
    """Return the alphabet of a problem, or raise `InputError` if its polynomials do not make one.

    It has all variables of the `families`. Of operators, it has all those of each party or qubit that occurs.
    """
    kinds = {family.kind for family in families.union(*(p.families for p in extra))}
    if Kind.unknown in kinds:
        raise InputError(
            "the coefficients must be numbers, not CVXPY expressions; use `sos`, or the polynomial's value"
        )
    if kinds & set(VARIABLES) and kinds & set(OPERATORS):
        raise InputError("a problem cannot have both variables and operators")
    if not kinds & set(OPERATORS):
        if Kind.imaginary in kinds and any(IMAGINARY in word for p in polynomials for word in p.terms):
            raise InputError("a polynomial in variables must have real coefficients")
        return Alphabet(letters_of(families, VARIABLES))
    for k, p in enumerate(polynomials):
        if expansion.adjoint(p).terms != p.terms:
            name = f"constraint {k - 1}" if k else "the objective"
            raise InputError(
                f"{name} is not self-adjoint, so its expected value need not be real. "
                "For the real part of p, use p.real"
            )
    used = {_place(one) for p in (*polynomials, *extra) for word in p.terms for one in word}
    letters = letters_of(families.union(*(p.families for p in extra)), OPERATORS)
    is_complex = any(IMAGINARY in word for p in polynomials for word in p.terms)
    return Alphabet([IMAGINARY] * is_complex + sorted(one for one in letters if _place(one) in used))


def _place(operator: Letter) -> int:
    """Return a number that the operators of one party, or of one qubit, have in common."""
    return operator.site - (operator.kind is Kind.pauli_z)
