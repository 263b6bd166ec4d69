"""Coefficients that are CVXPY expressions.

Each entry of such an expression is a letter. So a polynomial with unknown coefficients is an ordinary one in more
letters, and its arithmetic makes no CVXPY objects. They are made once, for all its coefficients together.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..linalg import csr
from ..support.errors import InputError
from .expansion import Expansion, of_letter, of_number, substituted
from .letters import Family, Kind, Letter, Word, fresh_number, letter

_LONGEST_NAME = 30  # of an expression, in a polynomial's text


def is_expression(value: Any) -> bool:
    """Return whether a value is a CVXPY expression. CVXPY is slow to import, and whoever has one has imported it."""
    return (cvxpy := sys.modules.get("cvxpy")) is not None and isinstance(value, cvxpy.Expression)


def entries_of(expression: Any) -> list[Expansion]:
    """Return a new unknown for each entry of a real CVXPY expression, row by row."""
    if expression.is_complex():
        raise InputError("a CVXPY expression that serves as a coefficient must be real")
    name, flat, first = expression.name(), expression.flatten(order="C"), fresh_number()
    name, letters = name if name.isidentifier() else f"({name[:_LONGEST_NAME]})", []
    for k, index in enumerate(np.ndindex(expression.shape)):
        letters.append(letter(first + k, name + str(list(index)) * bool(index), Kind.unknown))
        letters[-1].source = flat, k
    families = frozenset([Family.of(letters)] if letters else [])
    return [of_letter(one, families) for one in letters]


def vector_of(terms: Iterable[tuple[int, Word, float]], size: int) -> Any:
    """Return a CVXPY vector of this size. Each of the `terms` (row, unknowns, v) adds v times their product to a row.

    A product of two unknowns is left for CVXPY to judge. It is affine if one of them is a parameter.
    """
    import cvxpy as cp

    constant, groups = np.zeros(size), defaultdict[Any, list[Any]](list)
    for row, word, v in terms:
        if word:
            groups[tuple(id(one.source[0]) for one in word)].append((row, word, v))
        else:
            constant[row] += v
    vector = cp.Constant(constant)
    for group in groups.values():
        rows, words, values = zip(*group, strict=True)
        sources, places = [one.source[0] for one in words[0]], np.array([[one.source[1] for one in w] for w in words])
        if len(sources) == 1:
            factor, columns = sources[0], places[:, 0]
        else:
            factor, columns = sources[0][places[:, 0]], np.arange(len(words))
            for source, own in zip(sources[1:], places.T[1:], strict=True):
                factor = cp.multiply(factor, source[own])
        vector = vector + csr.from_entries(rows, columns, values, (size, factor.size)) @ factor
    return vector


def with_values(p: Expansion) -> Expansion | None:
    """Return a polynomial with the values that its unknowns have now, or None if one of them has no value."""
    families, values = [family for family in p.families if family.kind is Kind.unknown], dict[Letter, Expansion]()
    for family in families:
        if (numbers := family.letters[0].source[0].value) is None:
            return None
        values |= dict(zip(family.letters, map(of_number, np.ravel(numbers).astype(float).tolist()), strict=True))
    return substituted(p, values, families)
