"""The functions that make variables, operators and polynomials."""

import math
import string
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..exact.given import as_given
from ..exact.rationals import Rationals
from ..support import arrays, memory
from ..support.errors import InputError
from ..support.settings import one_of
from . import expansion
from .algebra import Polynomial, PolynomialArray, array_of, expansion_of, letter_of
from .expansion import ONE, Expansion
from .letters import COMPLEX, IMAGINARY, VARIABLES, Family, Kind, Letter, Word, fresh_number, letter

_BYTES_PER_LETTER = 1000  # with its polynomial
PARTIES = string.ascii_uppercase  # their names, in the order in which they are given


def _polynomials(letters: Sequence[Letter]) -> list[Expansion]:
    """Return new letters as polynomials of one family."""
    families = frozenset([Family.of(letters)] if letters else [])
    return [expansion.of_letter(one, families) for one in letters]


def variables(
    shape: int | tuple[int, ...] | str = (), domain: Literal["real", "binary", "spin"] = "real", *, name: str = "x"
) -> Any:
    """Return new variables, as a NumPy array of polynomials.

    Args:
        shape: The number of variables, or the shape of an array of them. A string such as "x y z" gives one for each
            name. The default, or a single name, gives a single variable and no array.
        domain: "real", which is the default, "binary" for the values 0 and 1, or "spin" for -1 and 1.
        name: The array's name, for printing. The default is "x".

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> import numpy as np
        >>> from sdpadmm.polynomial import variables
        >>> x = variables(2)
        >>> x @ np.array([[2, 1], [1, 0]]) @ x
        2*x[0]**2 + 2*x[0]*x[1]
        >>> s = variables(2, domain="spin", name="s")
        >>> s.sum() ** 2
        2*s[0]*s[1] + 2
    """
    kind = Kind(one_of(domain, "domain", [kind.value for kind in VARIABLES]))
    if isinstance(shape, str):
        names = shape.replace(",", " ").split()
        sizes: tuple[int, ...] = () if len(names) == 1 else (len(names),)
    else:
        sizes = tuple(arrays.whole(size, "shape") for size in (shape if isinstance(shape, tuple | list) else [shape]))
        memory.require(_BYTES_PER_LETTER * float(math.prod(sizes)), f"an array of {math.prod(sizes):,} variables")
        names = [f"{name}{list(index) if index else ''}" for index in np.ndindex(sizes)]
    first = fresh_number()
    return array_of(_polynomials([letter(first + k, own, kind) for k, own in enumerate(names)]), sizes)


def from_terms(x: Polynomial | ArrayLike, exponents: ArrayLike, coefficients: ArrayLike) -> Polynomial:
    """Return the polynomial Σ coefficients[k] Π x[i] ** exponents[k, i]. This is far quicker than writing it out.

    Args:
        x: The n variables.
        exponents: Whole numbers of at least 0, of shape (terms, n). A repeated row adds up.
        coefficients: Real numbers, of shape (terms,). Integers and fractions stay exact.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> from sdpadmm.polynomial import from_terms, variables
        >>> from_terms(variables(2), [[2, 1], [0, 0]], [3, -1])
        3*x[0]**2*x[1] - 1
    """
    given = np.array(x, object).ravel()
    letters, count = list(map(letter_of, given)), len(arrays.vector(coefficients, "coefficients"))
    if len(set(letters)) < len(letters):
        raise InputError("x must not have a variable twice")
    powers = arrays.dense(exponents, "exponents")
    if powers.shape != (count, len(letters)) and not (
        powers.ndim == 1 and powers.size == count * len(letters) <= count
    ):
        raise InputError(f"exponents must have the shape {(count, len(letters))}, not {powers.shape}")
    if (powers < 0).any() or (powers != powers.round()).any():
        raise InputError("exponents must be whole numbers of at least 0")
    memory.require(100.0 * powers.sum(), "a polynomial with these exponents")
    powers = powers.reshape(count, len(letters)).astype(np.int64)
    for kind, reduced in ((Kind.binary, np.sign), (Kind.spin, lambda own: own % 2)):
        chosen = [k for k, one in enumerate(letters) if one.kind is kind]
        powers[:, chosen] = reduced(powers[:, chosen])
    order = sorted(range(len(letters)), key=letters.__getitem__)
    (rows, columns), powers = powers[:, order].nonzero(), powers[:, order]
    flat = [letters[order[k]] for k in columns.repeat(powers[rows, columns]).tolist()]
    ends, numbers = powers.sum(axis=1).cumsum().tolist(), as_given(coefficients).ravel()
    values, terms = Rationals.of(numbers), defaultdict[Word, int](int)
    for start, end, v in zip([0, *ends], ends, values.numerators.tolist(), strict=False):
        terms[tuple(flat[start:end])] += v
    families = frozenset[Family]().union(*(expansion_of(one).families for one in given))
    inexact = numbers.dtype.kind == "f" or any(isinstance(v, float | np.floating) for v in numbers.tolist())
    return Polynomial(expansion.tidied(terms, values.over, families, inexact))


def _party_names(count: int) -> str:
    """Return the names of so many parties, or raise `InputError` if there are none or too many."""
    if not 0 < count <= len(PARTIES):
        raise InputError(f"there must be from 1 to {len(PARTIES)} parties, not {count}")
    return PARTIES[:count]


def observables(*settings: int) -> tuple[PolynomialArray, ...]:
    """Return the observables of several parties, with the outcomes -1 and 1, on a Hilbert space of any dimension.

    Each is self-adjoint and squares to 1. Those of different parties commute. The parties are named A, B, C and so on.

    Args:
        *settings: For each party, the number of its observables.

    Returns:
        An array of operators for each party.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> from sdpadmm.polynomial import observables
        >>> A, B = observables(2, 2)
        >>> B[1] * A[0] * A[1] * B[1]
        A[0]*A[1]
    """
    parties = []
    for name, given in zip(_party_names(len(settings)), settings, strict=True):
        count, first = arrays.whole(given, "the number of a party's observables", least=1), fresh_number()
        memory.require(_BYTES_PER_LETTER * float(count), f"a party with {count:,} observables")
        letters = [letter(first + k, f"{name}[{k}]", Kind.observable, first) for k in range(count)]
        parties.append(array_of(_polynomials(letters), (count,)))
    return tuple(parties)


def projectors(*outcomes: Sequence[int]) -> tuple[list[PolynomialArray], ...]:
    """Return the projective measurements of several parties, on a Hilbert space of any dimension.

    The projectors of one setting are orthogonal, and the last is 1 less the others. Those of different parties commute.
    The parties are named A, B, C and so on.

    Args:
        *outcomes: For each party, a list with the number of outcomes of each of its settings.

    Returns:
        For each party A, a list in which A[s][k] projects on outcome k of setting s.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> from sdpadmm.polynomial import projectors
        >>> A, B = projectors([3, 2], [2])
        >>> A[0]
        [A[0][0], A[0][1], -A[0][0] - A[0][1] + 1]
        >>> A[0][0] * A[0][1], A[0][0] * A[0][0]
        (0, A[0][0])
    """
    parties = []
    for name, given in zip(_party_names(len(outcomes)), outcomes, strict=True):
        if not isinstance(given, list | tuple | np.ndarray) or np.ndim(given) != 1 or not len(given):
            raise InputError(f"each party needs a list with the number of outcomes of each setting, not {given!r}")
        counts = [arrays.whole(v, "a number of outcomes", least=1) for v in given]
        first, letters = fresh_number(), list[Letter]()
        memory.require(_BYTES_PER_LETTER * float(sum(counts)), f"a party with {sum(counts):,} projectors")
        for s, count in enumerate(counts):
            own = first + len(letters)
            letters += [letter(own + k, f"{name}[{s}][{k}]", Kind.projector, first, own) for k in range(count - 1)]
        waiting, settings = iter(_polynomials(letters)), []
        for count in counts:
            free = [next(waiting) for _ in range(count - 1)]
            settings.append(array_of([*free, expansion.total([ONE, *map(expansion.negative, free)])], (count,)))
        parties.append(settings)
    return tuple(parties)


def paulis(qubits: int) -> tuple[PolynomialArray, PolynomialArray, PolynomialArray]:
    """Return the Pauli operators of some qubits.

    Args:
        qubits: The number n of qubits.

    Returns:
        The arrays X, Y and Z, each of shape (n,).

    Raises:
        InputError: If `qubits` is not a positive whole number.

    Example:
        >>> from sdpadmm.polynomial import paulis
        >>> X, Y, Z = paulis(2)
        >>> X[0] * Y[0], (X[0] * X[1]) * (Z[0] * Z[1])
        (1j*Z[0], -Y[0]*Y[1])
    """
    count, first = arrays.whole(qubits, "qubits", least=1), fresh_number()
    memory.require(3.0 * _BYTES_PER_LETTER * count, f"{count:,} qubits")
    kinds = Kind.pauli_x, Kind.pauli_z
    letters = [letter(first + k, f"{kinds[k % 2]}[{k // 2}]", kinds[k % 2]) for k in range(2 * count)]
    own = _polynomials(letters)
    families = own[0].families | {COMPLEX}
    Y = [Expansion({(IMAGINARY, x, z): 1}, 1, families) for x, z in zip(letters[::2], letters[1::2], strict=True)]
    return array_of(own[::2], (count,)), array_of(Y, (count,)), array_of(own[1::2], (count,))
