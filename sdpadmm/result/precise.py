"""The answer of a solve with `digits`, as fractions, and the arrays in which it is saved."""

import decimal
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..exact.rationals import Rationals
from ..linalg import packing
from ..program import ABSENT
from ..program.blocks import single_or_list
from ..support import memory
from ..support.arrays import Array
from ..support.cached import cached_property

VECTOR, SYMMETRIC, HERMITIAN = range(3)  # the kinds of block
DIGITS = "digits"  # the `method` of such a result
IN_BLOCKS = ("X", "S", "Z")

_PREFIX, _OF_THE_RUN = "precise.", "precise.run."  # of the names of the saved arrays


@dataclass(frozen=True)
class ComplexFraction:
    """An entry of a Hermitian matrix, whose parts `real` and `imag` are fractions. `complex()` rounds it."""

    real: Fraction
    imag: Fraction

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)

    def conjugate(self) -> "ComplexFraction":
        """Return the complex conjugate."""
        return ComplexFraction(self.real, -self.imag)


def nearest(value: Fraction) -> float:
    """Return the double that is nearest to a fraction, or an infinity if the fraction is beyond their range."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def rounded(v: Rationals) -> Array:
    """Return the doubles that are nearest to a vector's entries, with infinities for those beyond their range."""
    try:
        return v.floats()
    except OverflowError:
        return np.array(list(map(nearest, _fractions(v))))


def _fractions(v: Rationals) -> Array:
    """Return a vector as an array of `Fraction`s."""
    return np.array([Fraction(numerator, v.over) for numerator in v.numerators.tolist()], object)


def unfolded(v: Array, shapes: Array) -> Any:
    """Return the blocks of a vector of doubles or fractions: one array, or a list.

    Each has a kind and a size in `shapes`. A matrix is its upper triangle, row by row. A Hermitian one then has the
    imaginary parts above its diagonal.
    """
    blocks, start, places = [], 0, functools.cache(lambda n: packing.position(n, *np.indices((n, n))))
    for kind, n in shapes.tolist():
        own = v[start : (start := start + _length(kind, n))]
        block = own.copy() if kind == VECTOR else own[places(n)]
        if kind == HERMITIAN:
            imaginary = 0 * block
            imaginary[np.triu_indices(n, 1)] = own[packing.packed_size(n) :]
            imaginary = imaginary - imaginary.T
            block = (
                np.frompyfunc(ComplexFraction, 2, 1)(block, imaginary) if v.dtype == object else block + 1j * imaginary
            )
        blocks.append(block)
    return single_or_list(blocks)


def _length(kind: int, n: int) -> int:
    """Return the number of real entries that a block has."""
    return (n, packing.packed_size(n), n * n)[kind]


class Vectors(NamedTuple):
    """An answer's exact vectors by name, and the `shapes` of the blocks in X, S and Z.

    The names are those of a result's fields. Only a restated problem has a "solution".
    """

    named: Mapping[str, Rationals]
    shapes: Array

    def doubles(self) -> dict[str, Any]:
        """Return the fields in doubles."""
        values = {name: rounded(v) for name, v in self.named.items()}
        return values | {name: unfolded(values[name], self.shapes) for name in IN_BLOCKS}


@dataclass(frozen=True, eq=False, repr=False)
class Precise:
    """The answer of a solve with `digits`. Its arrays hold `Fraction`s, and are built when they are first read.

    Attributes:
        digits: The number of significant digits that was asked for.
        objective: The objective at the point, exactly.
        dual_objective: The dual objective, exactly.
        objective_digits: The optimum as a decimal string with that many digits, or None unless the status is `optimal`.
    """

    digits: int
    objective: Fraction
    dual_objective: Fraction
    objective_digits: str | None
    _vectors: Vectors
    _run: Mapping[str, Array]  # the state of an unfinished interior-point method, for a warm start

    def _blocks(self, name: str) -> Any:
        """Return X, S or Z as arrays of fractions."""
        return unfolded(_fractions(self._vectors.named[name]), self._vectors.shapes)

    @cached_property
    def X(self) -> Any:
        """The solution, shaped like the result's `X`."""
        return self._blocks("X")

    @cached_property
    def S(self) -> Any:
        """The multiplier of the cones, shaped like X."""
        return self._blocks("S")

    @cached_property
    def Z(self) -> Any:
        """The multiplier of the bounds, shaped like X."""
        return self._blocks("Z")

    @cached_property
    def y_eq(self) -> Array:
        """The multipliers of the equalities."""
        return _fractions(self._vectors.named["y_eq"])

    @cached_property
    def y_ineq(self) -> Array:
        """The multipliers of the inequalities."""
        return _fractions(self._vectors.named["y_ineq"])

    @cached_property
    def solution(self) -> Array | None:
        """The user's own variables, for an LMI, a CBF file or a modelling layer's program, and otherwise None."""
        return _fractions(self._vectors.named["solution"]) if "solution" in self._vectors.named else None

    def __repr__(self) -> str:
        return f"Precise(objective={self.objective_digits or decimal_of(self.objective, 9)}, digits={self.digits})"


def decimal_of(value: Fraction, digits: int) -> str:
    """Return a fraction as a decimal string with so many significant digits, or "0"."""
    context = decimal.Context(digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, capitals=0, traps=[])
    number = context.divide(value.numerator, value.denominator)
    last = context.scaleb(1, number.adjusted() + 1 - digits)
    return context.to_sci_string(context.quantize(number, last)) if value else "0"


def exact_part(precise: Precise, name: str) -> Rationals:
    """Return one of an answer's vectors by its name. A matrix is its upper triangle, row by row."""
    return precise._vectors.named[name]


def with_solution(precise: Precise, solution: Rationals | None) -> Precise:
    """Return an answer with another `solution`, or with none."""
    named = {name: v for name, v in precise._vectors.named.items() if name != "solution"}
    named |= {} if solution is None else {"solution": solution}
    return replace(precise, _vectors=precise._vectors._replace(named=named))


def is_a_start(precise: Precise | None) -> bool:
    """Return whether a solve in double precision can start from the answer of one with `digits`.

    It cannot if there is none, if its blocks are the user's constraints, or if it has huge entries.
    """
    named = {} if precise is None else precise._vectors.named
    return bool(named) and "solution" not in named and all((np.abs(rounded(v)) < ABSENT).all() for v in named.values())


def unfinished_run(precise: Precise | None) -> Mapping[str, Array]:
    """Return the state from which a stopped solve with `digits` can go on. It is empty if there is none."""
    return {} if precise is None else precise._run


def to_arrays(precise: Precise | None) -> dict[str, Array]:
    """Return the arrays that a saved result has for its digits. A vector is a row of bytes for each of its integers."""
    if precise is None:
        return {}
    objectives = Rationals.of(np.array([precise.objective, precise.dual_objective], object))
    arrays = {"digits": np.array(precise.digits), "text": np.array(precise.objective_digits or "")}
    for name, v in {**precise._vectors.named, "objectives": objectives}.items():
        integers = [v.over, *v.numerators.tolist()]
        width = max(map(int.bit_length, integers)) // 8 + 1
        contents = b"".join(value.to_bytes(width, "little", signed=True) for value in integers)
        arrays[name] = np.frombuffer(contents, np.uint8).reshape(-1, width)
    arrays["shapes"] = precise._vectors.shapes
    return {_PREFIX + name: a for name, a in arrays.items()} | {
        _OF_THE_RUN + name: a for name, a in precise._run.items()
    }


def from_arrays(stored: Mapping[str, Array]) -> Precise | None:
    """Return the digits among a saved result's arrays, or None. Arrays that do not fit raise `ValueError`."""
    if _PREFIX + "digits" not in stored:
        return None

    def vector(name: str) -> Rationals:
        """Return the vector that is saved under a name."""
        memory.require(60.0 * len(rows := stored[_PREFIX + name]), "the saved digits")
        over, *numerators = (int.from_bytes(row.tobytes(), "little", signed=True) for row in rows)
        if over <= 0:
            raise ValueError("a denominator is not positive")
        return Rationals(np.array(numerators, object), over)

    names = [*IN_BLOCKS, "y_eq", "y_ineq", *(["solution"] if _PREFIX + "solution" in stored else [])]
    vectors = Vectors({name: vector(name) for name in names}, stored[_PREFIX + "shapes"])
    if {len(vectors.named[name]) for name in IN_BLOCKS} != {sum(_length(*shape) for shape in vectors.shapes.tolist())}:
        raise ValueError("the digits do not fit their blocks")
    run = {name.removeprefix(_OF_THE_RUN): a for name, a in stored.items() if name.startswith(_OF_THE_RUN)}
    objective, dual_objective = _fractions(vector("objectives"))
    text = str(stored[_PREFIX + "text"]) or None
    return Precise(int(stored[_PREFIX + "digits"]), objective, dual_objective, text, vectors, run)
