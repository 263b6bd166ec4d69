"""A PICOS problem as an exact program, for a solve with many digits."""

from typing import Any

import numpy as np
from picos import constraints as kinds

from ..certify.conic_program import Block, ExactProgram, size_of
from ..exact.rationals import Table
from ..linalg import csr
from ..support.arrays import Array, Sparse
from .translation import Translation, is_equality

_COMPILED = "the cone program that PICOS has compiled in double precision"
_ROUNDED = ", where its factors √2 have rounded the coefficients of a matrix variable"
# A coefficient is taken for a number of so many bits if it is within 2 to this power of it, relatively. The second pair
# is for a sum whose terms have cancelled.
_SHORT = (32, -49), (16, -36)


def _cone(constraint: Any, entries: Array) -> tuple[Block, list[tuple[Any, Any, Any]]]:
    """Return the cone of a constraint, and the terms (row, entry, factor) that make its rows from its `entries`.

    u v >= ‖w‖² holds if (u + v, u - v, 2w) is in the second-order cone. A matrix counts by its symmetric part.
    """
    k = np.arange(len(entries))
    if isinstance(constraint, kinds.LMIConstraint):
        M, (i, j) = entries.reshape(constraint.size), np.triu_indices(constraint.size[0])
        return ("psd", len(M)), [(k[: len(i)], M[i, j], 0.5), (k[: len(i)], M[j, i], 0.5)]
    if isinstance(constraint, kinds.RSOCConstraint):
        return ("soc", len(k)), [(k[:2], entries[0], 1), (k[:2], entries[1], [1, -1]), (k[2:], entries[2:], 2)]
    name = "soc" if isinstance(constraint, kinds.SOCConstraint) else "zero" if is_equality(constraint) else "nonneg"
    return (name, len(k)), [(k, entries, 1)]


def _restored(M: Sparse, units: Array) -> tuple[Array, bool]:
    """Return the entries of M for the variables x times their `units`, and whether they are all short or as given.

    PICOS has multiplied the coefficients of those variables by a rounded 1/√2. Dividing by it leaves an error in the
    last bits, so a quotient that is next to a short number, such as a whole one, is taken to be that.
    """
    values, is_open = M.data / units[M.indices], units[M.indices] != 1
    for bits, noise in _SHORT:
        fractions, exponents = np.frexp(values)
        short = np.ldexp(np.rint(np.ldexp(fractions, bits)), exponents - bits)
        is_near = is_open & (np.abs(short - values) <= np.ldexp(np.abs(values), noise))
        values, is_open = np.where(is_near, short, values), is_open & ~is_near
    return values, not is_open.any()


class Exact:
    """The exact `program` of a translated problem. Its variables are the entries of matrices, with no factors √2.

    `differs` says how it may differ from the user's problem.
    """

    def __init__(self, translation: Translation) -> None:
        """Build the program."""
        self._units, blocks, terms, count = translation.units(), list[Block](), [(0, 0, 0)], 0
        for constraint, entries in translation.entries():
            block, own = _cone(constraint, entries)
            terms += [(count + rows, *rest) for rows, *rest in own]
            blocks.append(block)
            count += size_of([block])
        self._cones, self._count = Table.of(*terms), count
        tables, self.differs = [], _COMPILED
        for M, d in translation.functions:
            values, is_exact = _restored(M, self._units)
            tables.append(Table.of((csr.row_of_entry(M), M.indices + 1, values), (np.arange(len(d)), 0, d)))
            self.differs = self.differs if is_exact else _COMPILED + _ROUNDED
        rows, objective = tables
        constraints = [(blocks, [self._cones.composed(rows).terms])]
        self._entries = len(translation.functions[0][1])
        self.program = ExactProgram.of(
            [("free", len(self._units))], [objective.terms], constraints, translation.sign < 0
        )

    def back(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return PICOS's vector of variables and the multipliers of its constraints' entries, from the program's."""
        return x / self._units, csr.transposed_times(self._cones.floats(self._count, self._entries), y)
