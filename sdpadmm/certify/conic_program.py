"""A cone program with exact data, in the form that the checker takes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..exact.rationals import Rationals, Table
from ..linalg import packing
from ..support.arrays import Array
from .subject import within_order

Block = tuple[str, int]  # a cone's name, "free", "zero", "nonneg", "soc" or "psd", and its size or order

_DUALS = {"free": "zero", "zero": "free"}


def size_of(blocks: list[Block]) -> int:
    """Return the number of entries in some blocks. A matrix has its upper triangle, row by row and unscaled."""
    return sum(packing.packed_size(size) if name == "psd" else size for name, size in blocks)


def starts_of(blocks: list[Block]) -> Array:
    """Return the position of each block's first entry, followed by the number of all entries."""
    return np.cumsum([0, *(size_of([block]) for block in blocks)])


def diagonals_of(blocks: list[Block]) -> Array:
    """Return the positions of the diagonal entries of the matrices among some blocks."""
    starts = starts_of(blocks).tolist()
    own = (
        start + packing.diagonal_positions(n) for start, (name, n) in zip(starts, blocks, strict=False) if name == "psd"
    )
    return np.concatenate([np.zeros(0, int), *own])


@dataclass(frozen=True, eq=False)
class Inclusion:
    """The condition that the affine function `rows` of w = (1, u) lies in the cones `blocks`. u has `count` entries."""

    blocks: list[Block]
    rows: Table
    count: int


@dataclass(frozen=True, eq=False)
class ExactProgram:
    """Optimise Σ v w_i w_j over the terms (i, j, v) of `objective`, where w = (1, x) and i <= j.

    x lies in the cones `variables`. The affine function with the terms (row, j, v) of `rows` lies in `constraints`.
    """

    variables: list[Block]
    constraints: list[Block]
    objective: Table
    rows: Table
    maximize: bool = False

    @classmethod
    def of(
        cls,
        variables: list[Block],
        objective: list[Any],
        constraints: list[tuple[list[Block], list[Any]]],
        maximize: bool,
    ) -> "ExactProgram":
        """Return the program with the terms (i, j, values) of `objective`, and with several groups of constraints.

        A group has its blocks, and terms (row, j, values) whose rows count from the first of the group.
        """
        blocks, rows, first = list[Block](), list[Any](), 0
        for own, terms in constraints:
            rows += [(first + np.asarray(row), j, values) for row, j, values in terms]
            blocks, first = blocks + own, first + size_of(own)
        ordered = [(np.minimum(i, j), np.maximum(i, j), values) for i, j, values in objective]
        cones = ([(name, int(size)) for name, size in some if size] for some in (variables, blocks))
        return cls(next(cones), next(cones), Table.of((0, 0, 0), *ordered), Table.of((0, 0, 0), *rows), maximize)

    @property
    def n(self) -> int:
        """The number of variables."""
        return size_of(self.variables)

    @property
    def m(self) -> int:
        """The number of rows."""
        return size_of(self.constraints)

    def statement(self) -> dict[str, Any]:
        """Return the program as a proof file states it."""
        cones = {"variables": list(map(list, self.variables)), "constraints": list(map(list, self.constraints))}
        data = {"objective": self.objective.listed(), "rows": self.rows.listed()}
        return {"kind": "conic", "maximize": int(self.maximize)} | cones | data

    def minimised(self) -> Table:
        """Return the objective, negated if it is maximised."""
        return replace(self.objective, values=-self.objective.values) if self.maximize else self.objective

    def primal(self) -> Inclusion:
        """Return the condition that x is feasible."""
        k, (row, j, values) = np.arange(n := self.n), self.rows.terms
        return Inclusion(self.variables + self.constraints, Table.of((k, k + 1, 1), (n + row, j, values)), n)

    def dual(self) -> Inclusion:
        """Return the condition on (z, y) for a bound: the slack ∇f(z) - g'y and y itself lie in the dual cones.

        A vector is in the dual of the PSD cone if its matrix is PSD once its diagonal has been doubled.
        """
        (n, m), (i, j, costs), (row, column, values) = (self.n, self.m), self.minimised().terms, self.rows.terms
        slack = [(own[own > 0] - 1, other[own > 0], costs[own > 0]) for own, other in ((i, j), (j, i))]
        slack.append((column[column > 0] - 1, 1 + n + row[column > 0], -values[column > 0]))
        rows = Table.of(*slack, (n + np.arange(m), 1 + n + np.arange(m), 1))
        doubled = replace(rows, values=rows.values * Rationals.of(self.doubling()[rows.indices[0]]))
        return Inclusion(
            [(_DUALS.get(name, name), size) for name, size in self.variables + self.constraints], doubled, n + m
        )

    def dual_objective(self) -> Table:
        """Return what the dual of a program with a linear objective minimises over (z, y): h'y less the constant."""
        constants, offset = (table.taken(table.indices[1] == 0) for table in (self.rows, self.minimised()))
        return Table.of((0, 1 + self.n + constants.indices[0], constants.values), (*offset.indices, -offset.values))

    def doubling(self) -> Array:
        """Return 2 for each entry of (x, g) on a matrix's diagonal, and 1 for any other."""
        factors = np.ones(self.n + self.m)
        factors[diagonals_of(self.variables + self.constraints)] = 2.0
        return factors

    def without_objective(self) -> "ExactProgram":
        """Return the program that only asks for a feasible point."""
        return replace(self, objective=Table.of((0, 0, 0)), maximize=False)

    def homogenised(self) -> "ExactProgram":
        """Return min -τ with g(τ, x) in the cones, for a new last variable τ. Its dual points are the Farkas rays."""
        row, j, values = self.rows.terms
        rows = Table.of((row, np.where(j == 0, self.n + 1, j), values))
        return ExactProgram([*self.variables, ("free", 1)], self.constraints, Table.of((0, self.n + 1, -1)), rows)


def within_limits(orders: Any) -> None:
    """Raise `Unproved` if the checker does not take matrices of these orders."""
    within_order(int(np.max(orders, initial=0)))


def embedded(order: Any, i: Array, j: Array, imaginary: Array, columns: Array, values: Rationals) -> list[Any]:
    """Return the terms of the real matrix [R -M; M R], which is PSD if and only if the Hermitian R + iM is.

    The Hermitian matrix has this `order`, which may differ by term. Term k adds values[k] w[columns[k]] to its entry
    (i[k], j[k]), with i <= j: to the imaginary part if `imaginary[k]`, and otherwise to the real part.
    """
    first = packing.position(2 * order, i + order * imaginary, j)
    second = packing.position(2 * order, i + order * ~imaginary, j + order)
    return [(first, columns, values), (second, columns, values * np.where(imaginary, -1, 1))]
