"""Reading SymPy's expressions. SymPy is never imported here: whoever has such an expression has imported it."""

import functools
import re
import sys
from fractions import Fraction
from typing import Any

from ..support.errors import InputError
from .expansion import ONE, Expansion, negative, of_letter, of_number, power, product, reciprocal, total
from .letters import Family, Kind, letter


def is_symbolic(value: Any) -> bool:
    """Return whether a value is a SymPy expression, relation or truth value."""
    return (sympy := sys.modules.get("sympy")) is not None and isinstance(value, sympy.Basic)


def _symbol(symbol: Any) -> Expansion:
    """Return the real variable of a symbol. Its number comes from its name, so that it is the same at each use.

    The letter's `source` is the sign that SymPy assumes, or None. SymPy turns x >= 0 into True for a positive x, so
    that constraint would otherwise be lost.
    """
    if symbol.is_integer or symbol.is_real is False or not symbol.is_commutative:
        raise InputError(f"the symbol {symbol} must be a real variable; use `variables` for binary ones and spins")
    sign = 1 if symbol.is_nonnegative else -1 if symbol.is_nonpositive else None
    identity = repr((symbol.name, getattr(symbol, "dummy_index", None), sorted(symbol.assumptions0.items())))
    own = letter(-int.from_bytes(identity.encode()), symbol.name, Kind.real)
    own.source = sign
    pieces = [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"(\d+)", symbol.name))]
    return of_letter(own, frozenset([Family(int(own), Kind.real, (own,), (1, pieces, int(own)))]))


def of_expression(expression: Any) -> Expansion:
    """Return a SymPy expression as a polynomial, or raise `InputError` if it is none.

    A rational number stays exact. Any other, such as sqrt(2), becomes the nearest float.
    """
    symbol = functools.cache(_symbol)

    def read(part: Any) -> Expansion:
        """Return the polynomial of a part of the expression."""
        if getattr(part, "is_Symbol", False):
            return symbol(part)
        if part.is_Rational:
            return of_number(Fraction(part.p, part.q))
        if part.is_Add:
            return total(list(map(read, part.args)))
        if part.is_Mul:
            return functools.reduce(product, map(read, part.args), ONE)
        if part.is_number and part.is_finite:
            return of_number(complex(part))
        if part.is_Pow and (part.exp.is_Integer or part.exp.is_Float) and not part.exp % 1:
            base = read(part.base)
            return power(base if part.exp >= 0 else reciprocal(base), abs(int(part.exp)))
        raise InputError(f"{part} is not a polynomial")

    return read(expression.as_expr() if expression.is_Poly else expression)


def of_relation(relation: Any) -> tuple[Expansion, bool]:
    """Return a SymPy relation as a polynomial and whether that has to be zero. Otherwise it has to be non-negative."""
    sympy = sys.modules["sympy"]
    if relation in (sympy.true, sympy.false):
        return of_number(0 if relation else -1), False
    if getattr(relation, "rel_op", None) not in (">=", "<=", "=="):
        raise InputError(f"{relation} is no constraint that can be used; write it with <=, >= or sympy.Eq")
    difference = total([of_expression(relation.lhs), negative(of_expression(relation.rhs))])
    return negative(difference) if relation.rel_op == "<=" else difference, relation.rel_op == "=="
