"""Sum-of-squares programs in CVXPY: unknown polynomials, and the constraint that a polynomial is a sum of squares."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg import csr
from ..support import arrays, memory
from ..support.arrays import Array
from ..support.errors import InputError
from . import coefficients, expansion
from .algebra import Constraint, Polynomial, PolynomialLike, expansion_of, letter_of
from .bases import Bases, in_variables, require_room, sizes_of
from .expansion import ONE, Expansion
from .identity import Identity
from .letters import VARIABLES, Family, Kind, Word, letters_of
from .model import assumed_signs, constraints_in
from .terms import Terms, words_listed
from .words import Alphabet

_BYTES_PER_UNKNOWN = 2000
_NEGLIGIBLE = 1e-12  # a square is left out if its eigenvalue is under this fraction of the largest


def _words(alphabet: Alphabet, words: Array) -> list[Word]:
    """Return an array of words as tuples of letters, in normal form."""
    return [tuple(sorted(alphabet.letters[k] for k in word)) for word in words_listed(alphabet, words)]


def unknown(x: Polynomial | ArrayLike, degree: int, *, least: int = 0, name: str | None = None) -> Polynomial:
    """Return a polynomial whose coefficients are the entries of a new CVXPY variable.

    It can be multiplied by known polynomials, differentiated, and given to `sos`. Its value at a point is a CVXPY
    expression. After a solve, its `value` is the polynomial that was found.

    Args:
        x: Its variables.
        degree: The highest degree of its terms.
        least: The lowest degree of its terms. The default is 0.
        name: The name of the CVXPY variable. By default CVXPY chooses one.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> from sdpadmm.polynomial import unknown, variables
        >>> x, y = variables("x y")
        >>> unknown([x, y], degree=2, least=2, name="c").diff(x)
        2*c[0]*x + c[1]*y
    """
    import cvxpy as cp

    given, top = np.array(x, object).ravel(), arrays.whole(degree, "degree")
    alphabet = Alphabet(list(dict.fromkeys(map(letter_of, given))))
    (count,) = sizes_of(alphabet, group := [list(range(alphabet.pad))], [top])
    memory.require(_BYTES_PER_UNKNOWN * min(count, 10**30), f"a polynomial of degree {top} in {alphabet.pad} variables")
    words, least = _words(alphabet, alphabet.monomials(group, np.array([top]))[0]), arrays.whole(least, "least")
    words = [word for word in words if len(word) >= least]
    if not words:
        raise InputError(f"these variables have no monomial whose degree is from {least} to {degree}")
    entries = coefficients.entries_of(cp.Variable(len(words), name=name))
    families = entries[0].families.union(*(expansion_of(one).families for one in given))
    terms = {tuple(sorted(word + own)): 1 for word, entry in zip(words, entries, strict=True) for own in entry.terms}
    return Polynomial(Expansion(terms, 1, families))


class SumOfSquares(list[Any]):
    """The CVXPY constraints that `sos` returns, as a list. After a solve it also gives the squares.

    The identity is p = Σ q² + Σ_k m_k g_k, where g_k >= 0 or g_k = 0 is constraint k of `on`. For a <= b, g_k is b - a.

    Example:
        >>> import cvxpy as cp
        >>> import sdpadmm.cvxpy
        >>> from sdpadmm.polynomial import sos, variables
        >>> x = variables()
        >>> rules = sos(x**2 + 2 * x + 5)
        >>> _ = cp.Problem(cp.Minimize(0), rules).solve(solver="SDPADMM")
        >>> round(sum(q**2 for q in rules.squares())(1), 4)
        8.0
    """

    def __init__(self, _rules: list[Any], _parts: dict[int | None, Any], _families: frozenset[Family]) -> None:
        """Keep the constraints, and for p and each constraint the monomials and the variable of its multiplier."""
        super().__init__(_rules)
        self._parts, self._families = _parts, _families

    def _part(self, k: int | None) -> tuple[list[Word], Array]:
        """Return the monomials of a multiplier, and its Gram matrix or its coefficients."""
        if k not in self._parts:
            raise InputError(f"there is no constraint {k!r}, as `on` has {len(self._parts) - 1}")
        words, variable = self._parts[k]
        if words and variable.value is None:
            raise InputError("the squares have no value, as the problem has not been solved or has no solution")
        return words, np.asarray(variable.value) if words else np.zeros((0, 0))

    def _polynomial(self, words: list[Word], values: Array) -> Polynomial:
        """Return the polynomial that has these coefficients."""
        parts = [
            expansion.product(Expansion({w: 1}), expansion.of_number(v))
            for w, v in zip(words, values.tolist(), strict=True)
        ]
        return Polynomial(expansion.total([Expansion({}, 1, self._families), *parts]))

    def squares(self, k: int | None = None) -> list[Polynomial]:
        """Return the polynomials q of the identity, the largest first. Their coefficients are floats.

        Args:
            k: The index of an inequality in `on`, for those whose squares add up to its multiplier m_k instead.

        Raises:
            InputError: If the problem has no solution yet, or if there is no such inequality.
        """
        words, Q = self._part(k)
        if Q.ndim == 1:
            raise InputError(f"constraint {k} is an equality, whose multiplier is no sum of squares")
        values, vectors = np.linalg.eigh(Q)
        kept = np.flatnonzero(values > _NEGLIGIBLE * values.max(initial=0.0))[::-1]
        return [self._polynomial(words, vectors[:, j] * np.sqrt(values[j])) for j in kept]

    def multiplier(self, k: int) -> Polynomial:
        """Return the polynomial m_k of the identity, for the constraint with the index k in `on`.

        Raises:
            InputError: If the problem has no solution yet, or if there is no such constraint.
        """
        words, values = self._part(k)
        if values.ndim == 1:
            return self._polynomial(words, values)
        return sum((q * q for q in self.squares(k)), self._polynomial([], np.zeros(0)))


def sos(
    p: PolynomialLike, on: "Constraint | Iterable[Any] | None" = None, *, degree: int | None = None
) -> SumOfSquares:
    """Return CVXPY constraints which say that a polynomial is a sum of squares, and so is never negative.

    A solver meets them only to its tolerance, relative to the coefficients. So the polynomial can still be slightly
    negative, and much so where the variables are large. Scale them to be near 1.

    With `on`, they say that p = s + Σ m_k g_k, which is not negative where all g_k >= 0 or g_k = 0. Here s is a sum of
    squares, and so is the m_k of an inequality. Monomials that cannot occur in the squares are left out.

    Args:
        p: A polynomial in real variables. Its coefficients may be affine in CVXPY variables, as those of `unknown` are.
        on: Constraints on polynomials with known coefficients, in any nest of lists. By default there are none.
        degree: The highest degree of any term of the identity, which is rounded up to an even number. The default is
            the highest in p and `on`. With `on`, a higher one may admit more polynomials.

    Returns:
        A `SumOfSquares`, which is a list of CVXPY constraints.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the Gram matrices cannot fit in memory.

    Example:
        The largest t for which x³ - x - t is not negative from 0 to 1 is its minimum there, -2 / √27.

        >>> import cvxpy as cp
        >>> import sdpadmm.cvxpy
        >>> from sdpadmm.polynomial import sos, variables
        >>> x, t = variables(), cp.Variable()
        >>> prob = cp.Problem(cp.Maximize(t), sos(x**3 - x - t, on=[x * (1 - x) >= 0]))
        >>> round(float(prob.solve(solver="SDPADMM")), 4)
        -0.3849
    """
    own, rules = expansion_of(p, "p"), list(constraints_in(on))
    families = frozenset[Family]().union(own.families, *(g.families for g, _ in rules))
    rules += assumed_signs(families)
    _require_real([own, *(g for g, _ in rules)])
    support = Expansion(dict.fromkeys((_only(word, Kind.real) for word in own.terms), 1))
    alphabet = Alphabet(letters_of(families, (Kind.real,)))
    polynomials = Terms.of(alphabet, [support, *(g for g, _ in rules), ONE])
    is_equality, least = np.array([False, *(flag for _, flag in rules), False]), int(polynomials.degrees.max())
    order = (1 + (least if degree is None else arrays.whole(degree, "degree", least=least))) // 2
    target = alphabet.trimmed(polynomials.words[: polynomials.starts[1]])
    identity = Identity(polynomials, _bases(polynomials, is_equality, order), target)
    identity = identity.pruned(target, free_constant=False)

    place = dict(zip(support.terms, identity.target.tolist(), strict=True))
    terms = ((place[_only(w, Kind.real)], _only(w, Kind.unknown), _as_float(v, own.over)) for w, v in own.terms.items())
    used = np.union1d(identity.target, identity.moment)
    (right, parts), equations = _right_side(identity, used), []
    if len(used):
        if not (left := coefficients.vector_of(terms, len(identity.words))[used]).is_affine():
            raise InputError("the coefficients of p must be affine, so two unknown polynomials cannot be multiplied")
        equations.append(left - right == 0)
    return SumOfSquares(equations, parts, frozenset(family for family in families if family.kind in VARIABLES))


def _only(word: Word, kind: Kind) -> Word:
    """Return the letters of a word that have this kind."""
    return tuple(one for one in word if one.kind is kind)


def _right_side(identity: Identity, moments: Array) -> tuple[Any, dict[int | None, Any]]:
    """Return the coefficients of s + Σ m_k g_k at some moments, in new CVXPY variables.

    Also return the monomials and the variable of each m_k by its k, and those of s under the key None.
    """
    import cvxpy as cp

    bases, alphabet, count = identity.bases, identity.polynomials.alphabet, identity.polynomials.count - 2
    # A Gram matrix enters by its upper triangle, so an entry off the diagonal counts twice.
    M = csr.rescaled(csr.take_rows(identity.matrix, moments), columns=identity.scales).tocsc()
    total: Any = 0
    parts: dict[int | None, Any] = dict.fromkeys([None, *range(count)], ([], None))
    words, multiples, ends = _words(alphabet, bases.words), _words(alphabet, bases.multiples), bases.sizes.cumsum()
    for k, (row, size) in enumerate(zip(bases.rows.tolist(), bases.sizes.tolist(), strict=True)):
        Q, entries = cp.Variable((size, size), PSD=True), M[:, identity.layout.span(k)].tocoo()
        columns = np.ravel_multi_index(np.triu_indices(size), Q.shape)[entries.col]
        total += csr.from_entries(entries.row, columns, entries.data, (len(moments), Q.size)) @ cp.vec(Q, order="C")
        parts[row - 1 if row <= count else None] = words[ends[k] - size : ends[k]], Q
    for row in np.unique(bases.equalities).tolist():
        at = np.flatnonzero(bases.equalities == row)
        parts[row - 1] = [multiples[k] for k in at], (m := cp.Variable(len(at)))
        total += M[:, len(identity.left) + at] @ m
    return total, parts


def _as_float(numerator: int, over: int) -> float:
    """Return a coefficient as a float, or raise `InputError` if it is too large for one."""
    try:
        return numerator / over
    except OverflowError:
        raise InputError("a coefficient of p is beyond the range of floats") from None


def _require_real(polynomials: list[Expansion]) -> None:
    """Raise `InputError` unless some polynomials have only real variables, besides unknowns in the first."""
    for k, p in enumerate(polynomials):
        for letter in {one for word in p.terms for one in word if one.kind is not Kind.real}:
            if letter.kind is not Kind.unknown:
                raise InputError(
                    f"sos takes only real variables and coefficients, not {letter.name}. "
                    "For a spin, take a real variable x and put x**2 == 1 in `on`"
                )
            if k:
                raise InputError("the constraints in `on` must have known coefficients")


def _bases(polynomials: Terms, is_equality: Array, order: int) -> Bases:
    """Return the monomials of an identity of this order, before they are pruned.

    With no constraints, they are made only from the variables' halved exponents in p, which keeps a sparse p cheap.
    """
    alphabet, used = polynomials.alphabet, np.setdiff1d(polynomials.words, [polynomials.alphabet.pad]).tolist()
    if polynomials.count > 2:
        return in_variables(polynomials, is_equality, [used], order)
    (count,), target = sizes_of(alphabet, [used], [order]), polynomials.words[: polynomials.starts[1]]
    memory.require(
        100.0 * order * min(count, 10**30), f"the list of all monomials of degree {order} in {len(used)} variables"
    )
    words = alphabet.monomials([used], np.array([order]))[0]
    lengths = alphabet.lengths(target)
    squares = 2 * alphabet.lengths(words)
    is_kept = (squares >= lengths.min(initial=2 * order)) & (squares <= lengths.max(initial=-1))
    for k in used:
        is_kept &= 2 * (words == k).sum(axis=1) <= (target == k).sum(axis=1).max()
    require_room(alphabet, order, [size := int(is_kept.sum())], size**2 / 2, 2 * order)
    return Bases(np.array([1]), np.array([len(words)]), words, np.zeros(0, int), words[:0]).only(is_kept)
