"""Polynomials, arrays of them, and the constraints that comparing them gives."""

import numbers
import operator
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import InputError
from . import coefficients, expansion, symbolic
from .expansion import EXACT_INTEGERS, NUMBERS, Expansion
from .letters import OPERATORS, VARIABLES, Family, Kind, Letter, letters_of
from .printing import text_of

_MOST_SHOWN = 100  # terms, in a `repr`
_COMPARISONS = np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal
STRICT = "a constraint on polynomials must use <=, >= or ==, as a minimum need not exist with <, > or !="

# A SymPy expression or a CVXPY expression is taken too, but neither library is imported for the sake of a type.
PolynomialLike: TypeAlias = "Polynomial | complex | Fraction | Decimal"


class Polynomial:
    """A polynomial in variables or in operators. It comes from `variables`, `observables` and the like.

    It has `+`, `-`, `*` and `**`, and `/` by a number. Comparing it by `<=`, `>=` or `==` gives a constraint. The other
    operand may be a number, a NumPy array, a SymPy expression, or a CVXPY expression that stands on the right.
    Arithmetic is exact, and a float counts at its binary value.

    Example:
        >>> from sdpadmm.polynomial import variables
        >>> x, y = variables("x y")
        >>> p = (x - 2 * y) ** 2 + x / 3
        >>> p
        x**2 - 4*x*y + 4*y**2 + 1/3*x
        >>> p.diff(y), p.degree, p([3, 1])
        (-4*x + 8*y, 2, 2)
    """

    __slots__ = ("_held",)
    __array_priority__ = 1000  # so that NumPy's arrays and scalars leave an operation with a polynomial to it
    _op_priority = 1000  # and so that SymPy's expressions do
    __hash__ = None  # type: ignore[assignment]  # as == gives a constraint

    def __init__(self, _held: "Expansion | tuple[Polynomial, Expansion]") -> None:
        """Hold an expansion, or the two terms of a sum that is not worked out yet."""
        self._held = _held

    @property
    def _expansion(self) -> Expansion:
        """The terms. A chain of sums is worked out only now and all at once, so that `sum` takes linear time."""
        parts, held = [], self._held
        while not isinstance(held, Expansion):
            parts.append(held[1])
            held = held[0]._held
        if parts:
            held = self._held = expansion.total([held, *parts[::-1]])
        return held

    def __reduce__(self) -> tuple[Any, ...]:
        return Polynomial, (self._expansion,)

    def _combined(self, other: Any, rule: Callable[["Polynomial", "Polynomial"], Any]) -> Any:
        """Return rule(self, other), entry by entry if `other` is an array, or `NotImplemented` for an unknown type."""
        if (other := _operand(other)) is None:
            return NotImplemented
        if isinstance(other, Polynomial):
            return rule(self, other)
        return _as_array(np.frompyfunc(lambda entry: rule(self, polynomial_of(entry)), 1, 1)(np.asarray(other)))

    def __add__(self, other: Any) -> Any:
        return self._combined(other, _sum)

    def __radd__(self, other: Any) -> Any:
        return self._combined(other, _sum)

    def __neg__(self) -> "Polynomial":
        return Polynomial(expansion.negative(self._expansion))

    def __pos__(self) -> "Polynomial":
        return self

    def __sub__(self, other: Any) -> Any:
        return self._combined(other, lambda p, q: _sum(p, -q))

    def __rsub__(self, other: Any) -> Any:
        return self._combined(other, lambda p, q: _sum(q, -p))

    def __mul__(self, other: Any) -> Any:
        return self._combined(other, _product)

    def __rmul__(self, other: Any) -> Any:
        return self._combined(other, lambda p, q: _product(q, p))

    def __truediv__(self, other: Any) -> Any:
        return self._combined(other, lambda p, q: _product(p, Polynomial(expansion.reciprocal(q._expansion))))

    def __rtruediv__(self, other: Any) -> Any:
        return self._combined(other, lambda p, q: q / p)

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, np.ndarray):
            return _as_array(np.frompyfunc(lambda entry: self**entry, 1, 1)(exponent))
        if not isinstance(exponent, numbers.Real) or not exponent >= 0 or exponent % 1 != 0:  # type: ignore[operator]
            raise InputError(f"the exponent of a polynomial must be a whole number of at least 0, not {exponent!r}")
        return Polynomial(expansion.power(self._expansion, int(exponent)))  # type: ignore[call-overload]

    def __ge__(self, other: Any) -> Any:
        return self._compared(other, 1)

    def __le__(self, other: Any) -> Any:
        return self._compared(other, -1)

    def _compared(self, other: Any, sign: int) -> Any:
        """Return the constraint sign (self - other) >= 0. An infinite limit on the right side always holds."""
        if isinstance(other, np.ndarray):
            return np.frompyfunc(lambda entry: self._compared(entry, sign), 1, 1)(np.asarray(other))
        if isinstance(other, float | np.floating) and other == -sign * np.inf:
            return Constraint(0 * self, ">=")
        return self._combined(other, lambda p, q: Constraint(p - q if sign > 0 else q - p, ">="))

    def __eq__(self, other: Any) -> Any:
        return self._combined(other, lambda p, q: Constraint(p - q, "=="))

    def __ne__(self, other: Any) -> Any:
        return self._combined(other, lambda p, q: Constraint(p - q, "!="))

    def __lt__(self, other: Any) -> Any:
        raise InputError(STRICT)

    def __gt__(self, other: Any) -> Any:
        raise InputError(STRICT)

    def __bool__(self) -> bool:
        return bool(self._expansion.terms)

    def __float__(self) -> float:
        if not (own := self._expansion).is_constant:
            raise TypeError(
                "a polynomial is not a number. With a CVXPY expression t, put the polynomial first: write p * t and "
                "-p + t, not t * p and t - p"
            )
        return float(own.shown(own.terms.get((), 0)))

    def __str__(self) -> str:
        return text_of(self._expansion)

    def __repr__(self) -> str:
        return text_of(self._expansion, _MOST_SHOWN)

    @property
    def degree(self) -> int:
        """The most variables or operators in a term. A Pauli operator counts once, and the degree of 0 is 0."""
        return max(map(degree_of, self._expansion.terms), default=0)

    @property
    def variables(self) -> "PolynomialArray":
        """The variables for which a point has values, in its order.

        They are all that the calls of `variables` have made from which this polynomial has come, also if some do not
        occur. Earlier calls come first. SymPy's symbols come last, in the order of their names, with x2 before x10.
        """
        return variables_in(self._expansion.families)

    @property
    def value(self) -> "Polynomial | None":
        """The polynomial with the values that CVXPY has found for its coefficients, or None if there are none."""
        known = coefficients.with_values(self._expansion)
        return None if known is None else Polynomial(known)

    def terms(self) -> tuple[Array, list[Any]]:
        """Return the exponents, of shape (terms, variables), and a list of the coefficients, for `from_terms`.

        Raises:
            InputError: If the polynomial has operators, or coefficients that are complex or unknown.
        """
        own = self._expansion
        place = {one: k for k, one in enumerate(letters_of(own.families, VARIABLES))}
        exponents = np.zeros((len(own.terms), len(place)), int)
        for row, word in enumerate(own.terms):
            for one in word:
                if one not in place:
                    raise InputError(f"terms needs a polynomial in variables with real coefficients, not {one.name}")
                exponents[row, place[one]] += 1
        return exponents, list(map(own.shown, own.terms.values()))

    def adjoint(self) -> "Polynomial":
        """Return the adjoint, which reverses each product of operators and conjugates its coefficient."""
        return Polynomial(expansion.adjoint(self._expansion))

    @property
    def real(self) -> "Polynomial":
        """The self-adjoint part (p + p*) / 2, whose expected value is the real part of that of p."""
        return Polynomial(expansion.real_part(self._expansion))

    @property
    def imag(self) -> "Polynomial":
        """The self-adjoint polynomial q for which p = p.real + i q."""
        return (self * -1j).real

    def conjugate(self) -> "Polynomial":
        """Return the adjoint. This is NumPy's name for it, so that `x.conj()` works on an array."""
        return self.adjoint()

    def diff(self, variable: "Polynomial | ArrayLike") -> Any:
        """Return the partial derivative by a variable, or an array of those by each variable of an array.

        Raises:
            InputError: If the argument is no variable.
        """
        if isinstance(variable, np.ndarray | list | tuple):
            return _as_array(np.frompyfunc(self.diff, 1, 1)(np.array(variable, object)))
        return Polynomial(expansion.derivative(self._expansion, letter_of(variable)))

    def __call__(self, *point: "ArrayLike | PolynomialLike") -> Any:
        """Return the value at a point, which has a number for each of `variables`: p([1, 2]), or p(1, 2).

        The value is exact, and is rounded once if there are floats. Points in an array of shape (..., n), or
        coordinates that are arrays, give an array of shape (...), which is computed in floats if they are floats. A
        coordinate may be a polynomial. If the coefficients are unknown, the value is a CVXPY expression.

        Raises:
            InputError: If the point has the wrong length, or if the polynomial has operators.
        """
        return _evaluated(self._expansion, self._expansion.families, point)


class Constraint:
    """The `relation` of a `polynomial` to zero. As a truth value, == and != say whether the two sides are identical."""

    def __init__(self, polynomial: Polynomial, relation: Literal[">=", "==", "!="]) -> None:
        """Keep the arguments."""
        self.polynomial, self.relation = polynomial, relation
        self.was_tested = False  # Python tests a == b in the chain a == b == c, and drops b == c if that is false

    def __bool__(self) -> bool:
        if self.relation == ">=":
            raise TypeError(
                "a constraint is neither true nor false. Write 0 <= x <= 1 as two constraints, and compare the "
                "entries of an array that `np.array` has made one by one"
            )
        self.was_tested = True
        return bool(self.polynomial) == (self.relation == "!=")

    def __repr__(self) -> str:
        return f"{self.polynomial!r} {self.relation} 0"


class PolynomialArray(np.ndarray):
    """A NumPy array of polynomials. Comparing it gives an array of constraints."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        operands = [np.asarray(one if _is_scalar(one) or (own := _operand(one)) is None else own) for one in inputs]
        if "out" in keywords:
            keywords["out"] = tuple(map(np.asarray, keywords["out"]))
        if ufunc in _COMPARISONS:
            keywords["dtype"] = object
        return _as_array(getattr(ufunc, method)(*operands, **keywords))

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return _as_array(super().__array_function__(function, types, arguments, keywords))

    def __matmul__(self, other: Any) -> Any:
        if not sp.issparse(other):
            return np.matmul(self, other)
        if other.ndim != 2 or self.shape[-1:] != other.shape[:1]:
            raise InputError(f"an array of shape {self.shape} cannot be multiplied by one of shape {other.shape}")
        entries, result = other.tocoo(), np.zeros((*self.shape[:-1], other.shape[1]), object)
        np.add.at(result.T, entries.col, np.asarray(self[..., entries.row] * entries.data).T)
        return _as_array(result)

    def __repr__(self) -> str:
        return np.array2string(np.asarray(self), separator=", ")

    def __str__(self) -> str:
        return repr(self)

    @property  # type: ignore[misc]
    def real(self) -> Any:
        """The self-adjoint part of each entry."""
        return (self + self.conj()) / 2

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        """The imaginary part of each entry."""
        return (self * -1j).real

    def diff(self, variable: "Polynomial | ArrayLike") -> Any:
        """Return the derivative of each entry. For an array of variables, their axes come last, as in a Jacobian."""
        parts = [polynomial_of(entry).diff(variable) for entry in self.flat]
        return _as_array(np.array(parts, object).reshape(self.shape + np.shape(variable)))  # type: ignore[arg-type]

    def __call__(self, *point: "ArrayLike | PolynomialLike") -> Any:
        """Return the value of each entry at a point, which has a number for each variable of any entry."""
        entries = [expansion_of(entry) for entry in self.flat]
        families = frozenset[Family]().union(*(entry.families for entry in entries))
        values = _numbers([_evaluated(entry, families, point) for entry in entries])
        return _as_array(np.moveaxis(values, 0, -1).reshape(values.shape[1:] + self.shape))


def _sum(p: Polynomial, q: Polynomial) -> Polynomial:
    """Return p + q, which is not worked out yet. It continues the chain of sums of either."""
    return Polynomial((q, p._held) if isinstance(p._held, Expansion) else (p, q._expansion))


def _product(p: Polynomial, q: Polynomial) -> Polynomial:
    """Return p q."""
    return Polynomial(expansion.product(p._expansion, q._expansion))


def _is_scalar(value: Any) -> bool:
    """Return whether a value is a single number, which NumPy can broadcast as it is."""
    return isinstance(value, NUMBERS)


def _as_array(value: Any) -> Any:
    """Return an array of objects as a `PolynomialArray`, unless it has constraints. Anything else stays as it is."""
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value
    return value.view(np.ndarray if value.size and isinstance(value.flat[0], Constraint) else PolynomialArray)


def array_of(entries: list[Expansion], shape: tuple[int, ...]) -> Any:
    """Return some polynomials as an array of this shape, row by row. With no axis, that is a single polynomial."""
    array = np.fromiter(map(Polynomial, entries), object, len(entries)).reshape(shape)
    return array.view(PolynomialArray) if shape else array.item()


def _operand(value: Any) -> "Polynomial | Array | None":
    """Return an operand as a polynomial or an array, or None if it is of no type that can be used."""
    if isinstance(value, Polynomial):
        return value
    if isinstance(value, np.ndarray):
        return value if value.ndim else _operand(value.item())
    if type(value) not in (int, float) and symbolic.is_symbolic(value):
        return Polynomial(symbolic.of_expression(value))
    if isinstance(value, NUMBERS):
        return Polynomial(expansion.of_number(value))
    return array_of(coefficients.entries_of(value), value.shape) if coefficients.is_expression(value) else None


def polynomial_of(value: Any, name: str = "each entry") -> Polynomial:
    """Return a value as a polynomial, or raise an `InputError` that calls it `name`."""
    if not isinstance(own := _operand(value), Polynomial):
        what = type(value).__name__ if own is None else f"an array of shape {own.shape}"
        raise InputError(f"{name} must be a single polynomial or a number, not {what}")
    return own


def expansion_of(value: Any, name: str = "each entry") -> Expansion:
    """Return the terms of a value that stands for a polynomial, or raise an `InputError` that calls it `name`."""
    return polynomial_of(value, name)._expansion


def letter_of(variable: Any) -> Letter:
    """Return the letter of a polynomial that is a single variable, or raise `InputError`."""
    own = expansion_of(variable, "a variable")
    word = next(iter(own.terms), ())
    if own.terms != {word: own.over} or len(word) != 1 or word[0].kind not in VARIABLES:
        raise InputError(f"{variable!r} is not a variable")
    return word[0]


def variables_in(families: frozenset[Family]) -> PolynomialArray:
    """Return the variables of some families as an array, in the order that a point has."""
    ordered = sorted((family for family in families if family.kind in VARIABLES), key=operator.attrgetter("rank"))
    entries = [expansion.of_letter(one, frozenset([family])) for family in ordered for one in family.letters]
    return array_of(entries, (len(entries),))


def degree_of(word: tuple[Letter, ...]) -> int:
    """Return the number of variables and operators in a word. A qubit's X Z counts once, as it stands for Y."""
    counted = (one for one in word if one.kind not in (Kind.unknown, Kind.imaginary))
    return sum(one.kind is not Kind.pauli_z or one - 1 not in word for one in counted)


def _evaluated(p: Expansion, families: frozenset[Family], arguments: tuple[Any, ...]) -> Any:
    """Return the value of p at a point, or at an array of points, that has a value for each variable of `families`."""
    if any(family.kind in OPERATORS for family in p.families):
        raise InputError("a polynomial in operators has no value at a point; use `moment` of a result")
    letters = letters_of(families, VARIABLES)
    if len(arguments) != 1:
        points = np.moveaxis(_numbers(np.broadcast_arrays(*map(_numbers, arguments))), 0, -1)
    elif (points := _numbers(arguments[0])).ndim == 0 or (len(letters) == 1 and points.shape[-1] != 1):
        points = points[..., None]
    if points.shape[-1] != len(letters):
        raise InputError(f"a point needs a value for each of the {len(letters)} variables, not {points.shape[-1]}")
    if points.ndim == 1:
        return _value_at(p, dict(zip(letters, map(expansion_of, points.tolist()), strict=True)))
    if points.dtype.kind == "f" and all(family.kind in VARIABLES for family in p.families):
        columns = dict(zip(letters, np.moveaxis(points.astype(float), -1, 0), strict=True))
        values = np.zeros(points.shape[:-1])
        for word, v in p.terms.items():
            values += v / p.over * np.prod([columns[one] for one in word], axis=0)
        return values
    rows = points.reshape(-1, len(letters))
    return _as_array(_numbers([_evaluated(p, families, (row,)) for row in rows]).reshape(points.shape[:-1]))


def _numbers(value: Any) -> Array:
    """Return a nest of numbers as an array. It has objects if NumPy would round an integer to make them all floats."""
    array = np.asarray(value)
    if (
        isinstance(value, np.ndarray)
        or array.dtype.kind != "f"
        or not (np.abs(array) >= np.float64(EXACT_INTEGERS)).any()
    ):
        return array
    return np.array(value, object)


def _value_at(p: Expansion, values: dict[Letter, Expansion]) -> Any:
    """Return p with these values for all its variables: a number, a polynomial, or a CVXPY expression."""
    rest = expansion.substituted(p, values, [family for family in p.families if family.kind in VARIABLES])
    kinds = {family.kind for family in rest.families}
    if kinds <= {Kind.imaginary}:
        parts = {bool(word): rest.shown(v) for word, v in rest.terms.items()}
        return complex(parts.get(False, 0), parts[True]) if True in parts else parts.get(False, rest.shown(0))
    if kinds == {Kind.unknown}:
        return coefficients.vector_of(((0, word, v / rest.over) for word, v in rest.terms.items()), 1)[0]
    return Polynomial(rest)
