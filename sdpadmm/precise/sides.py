"""A cone program or its dual as a linear matrix inequality (LMI) with equations, whichever has fewer unknowns.

Each side is "minimise a linear function of u, with affine rows of u in cones". The rows of one side are the multipliers
of the other's, so an answer for either is an answer for both. All of this is exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..certify.conic_program import Block, ExactProgram, size_of, starts_of
from ..conic.hermitian import twin_positions
from ..exact.rationals import Rationals, Table
from ..linalg import packing
from ..support.arrays import Array


class Answer(NamedTuple):
    """A point of an `ExactProgram` and of its dual.

    `values` has the n variables, and then a point of the constraints' cones that is near their rows. `multipliers` has
    a multiplier for each of those entries, in the dual cones under the dot product.
    """

    values: Rationals
    multipliers: Rationals


def marks(blocks: list[Block], *names: str) -> Array:
    """Return a mask of the entries of those blocks whose cone has one of these names."""
    return np.array([name in names for name, _ in blocks], bool).repeat(np.diff(starts_of(blocks)))


class Twins(NamedTuple):
    """The repeated entries in real matrices [R -M; M R], which stand for Hermitian matrices R + iM.

    Entry `second[k]` is `signs[k]` times entry `first[k]`, and the entries `hollow` of M's diagonal are zero.
    """

    first: Array
    second: Array
    signs: Array
    hollow: Array

    @classmethod
    def of(cls, program: ExactProgram) -> "Twins":
        """Find the constraints of that form, by their values at a random point. Entries count from the variables on."""
        found, starts = [cls(*np.zeros((4, 0), int))], starts_of(program.constraints).tolist()
        even = [(start, n) for start, (name, n) in zip(starts, program.constraints, strict=False) if name == "psd"]
        if even := [(start, n // 2) for start, n in even if n % 2 == 0 and n > 2]:
            point = Rationals(np.random.default_rng(0).integers(2**62, size=program.n + 1).astype(object))
            values = program.rows.times(point, program.m).numerators
            for start, n in even:
                if values[start] == values[start + packing.position(2 * n, n, n)]:
                    own = cls._in_matrix(start, n)
                    if (values[own.first] * own.signs == values[own.second]).all() and not values[own.hollow].any():
                        found.append(cls._in_matrix(program.n + start, n))
        return cls(*map(np.concatenate, zip(*found, strict=True)))

    @classmethod
    def _in_matrix(cls, start: int, n: int) -> "Twins":
        """Return the repeated entries of one matrix of order 2n, whose entries begin at `start`."""
        first, second, signs, hollow = twin_positions(n)
        return cls(start + first, start + second, signs.astype(int), start + hollow)

    def averaged(self, v: Rationals) -> Rationals:
        """Return a vector with those matrices made exactly Hermitian. That keeps a matrix positive semidefinite."""
        if not len(self.first):
            return v
        doubled, sums = 2 * v.numerators, v.numerators[self.first] + self.signs * v.numerators[self.second]
        doubled[self.first], doubled[self.second], doubled[self.hollow] = sums, self.signs * sums, 0
        return Rationals(doubled, 2 * v.over)


@dataclass(frozen=True, eq=False)
class Lmi:
    """Minimise the last of the `rows`, which are affine in the `count` unknowns, with the others in the `blocks`."""

    blocks: list[Block]
    rows: Table
    count: int

    @property
    def size(self) -> int:
        """The number of rows in the blocks, which is also the number of the objective's row."""
        return size_of(self.blocks)

    def substituted(self, *terms: tuple[Array, Array, Rationals | Array | int]) -> "Lmi":
        """Return the LMI in v, where (1, u) is the matrix with these terms times (1, v). Unused v are dropped."""
        (old, new, values), used = Table.of((0, 0, 1), *terms).terms, np.zeros(self.count + 1, bool)
        used[new] = True
        change = Table((old, used.cumsum()[new] - 1), values)
        return Lmi(self.blocks, self.rows.composed(change), int(used.sum()) - 1)


class Side:
    """One side of a program as an LMI, in which an equation is solved for an unknown wherever that is cheap.

    That is so if the unknown occurs in no other equation, and its coefficient is a power of two. A matrix variable of a
    modelling layer is then a block of the standard form, with no equation for each of its entries.
    """

    def __init__(self, program: ExactProgram, twins: Twins, *, is_dual: bool) -> None:
        """Restate the program, or its dual."""
        self.program, self.is_dual, self._twins = program, is_dual, twins
        self._stated = stated = _dual(program, twins) if is_dual else _primal(program)
        (rows, columns), values = stated.rows.indices, stated.rows.values
        in_equation = np.append(marks(stated.blocks, "zero"), [False])[rows] & (columns > 0)
        alone = np.flatnonzero(in_equation & (np.bincount(columns, in_equation)[columns] == 1))
        alone = alone[np.abs(np.frexp(values[alone].floats())[0]) == 0.5]
        alone = alone[(values[alone] + -values[alone].floats()).numerators == 0] if len(alone) else alone
        alone = alone[np.bincount(columns)[columns[alone]].argsort(kind="stable")]
        self._pivots = pivots = alone[np.unique(rows[alone], return_index=True)[1]]
        self.count = stated.count - len(pivots)
        self._reciprocals = Rationals.of(1 / values[pivots].floats())

    @classmethod
    def smaller(cls, program: ExactProgram) -> "Side":
        """Return the side with fewer unknowns. The other is not built if counting shows that it cannot be that one."""
        twins = Twins.of(program)
        multipliers = program.m - len(twins.first) - len(twins.hollow)
        if program.n <= multipliers - np.count_nonzero(marks(program.variables, "free")):
            return cls(program, twins, is_dual=False)
        dual = cls(program, twins, is_dual=True)
        if dual.count < program.n - np.count_nonzero(marks(program.variables + program.constraints, "zero")):
            return dual
        return min(cls(program, twins, is_dual=False), dual, key=lambda side: side.count)

    def lmi(self) -> Lmi:
        """Return the LMI in the unknowns that are left. The rows of the equations that were solved are empty."""
        stated, (rows, columns, values) = self._stated, self._stated.rows.terms
        if not len(pivots := self._pivots):
            return stated
        pivot_of = np.full(stated.size + 1, -1)
        pivot_of[rows[pivots]] = np.arange(len(pivots))
        others = np.setdiff1d(np.flatnonzero(pivot_of[rows] >= 0), pivots)
        own, left = pivot_of[rows[others]], np.setdiff1d(1 + np.arange(stated.count), columns[pivots])
        solved = columns[pivots][own], columns[others], -values[others] * self._reciprocals[own]
        return stated.substituted((left, left, 1), solved)

    def answer(self, values: Rationals, multipliers: Rationals, *, ray: bool) -> Answer:
        """Return the program's answer, from the values and multipliers of the rows of `lmi()`.

        The multiplier of an equation that was solved follows from its unknown's cost, which is zero along a `ray`.
        """
        stated, (rows, columns) = self._stated, self._stated.rows.indices
        if len(self._pivots):
            weights = Rationals.joined(-multipliers, [0 if ray else 1])
            rest = stated.rows.transposed().times(weights, stated.count + 1)[columns[self._pivots]]
            multipliers += (rest * self._reciprocals).scattered(rows[self._pivots], len(multipliers))
        if self.is_dual:
            doubling = self.program.doubling()
            values, multipliers = multipliers * doubling, values * (1 / doubling)
        return Answer(self._twins.averaged(values), self._twins.averaged(multipliers))


def _primal(program: ExactProgram) -> Lmi:
    """Return a program with a linear objective as an LMI in its variables."""
    inclusion, (_, columns, costs) = program.primal(), program.minimised().terms
    rows = Table.of(inclusion.rows.terms, (program.n + program.m, columns, costs))
    return Lmi(inclusion.blocks, rows, program.n)


def _dual(program: ExactProgram, twins: Twins) -> Lmi:
    """Return the dual of a program as an LMI in the constraints' multipliers. Its optimum is minus the program's.

    The multiplier of a Hermitian constraint is taken to be Hermitian too, which loses nothing.
    """
    inclusion, n, m, (_, columns, costs) = program.dual(), program.n, program.m, program.dual_objective().terms
    own = 1 + np.setdiff1d(np.arange(n, n + m), np.append(twins.second, twins.hollow))
    whole = Lmi(inclusion.blocks, Table.of(inclusion.rows.terms, (n + m, columns, costs)), n + m)
    return whole.substituted((own, own, 1), (1 + twins.second, 1 + twins.first, twins.signs))
