"""The exact cone program of a native `Problem`, or of the flat program of a modelling layer.

A native problem's variables are its packed entries without their factors √2. Those of a Hermitian block are free, and a
constraint says that its real embedding is PSD.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..cones import PSD, Cone, Free, Hermitian, NonNegative, SecondOrder
from ..conic.cone_program import ConeProgram
from ..exact.given import GivenMatrix, as_given, complex_parts
from ..exact.rationals import Rationals, Table
from ..linalg import csr
from ..problem import Statement
from ..problem.given import Given, GivenRows
from ..program import ABSENT, HUGE, Layout, blocks
from ..support.arrays import Array, Sparse
from .conic_program import Block, ExactProgram, embedded, starts_of, within_limits
from .subject import Unproved

ROUNDED = (
    "the data as the solver holds them, which may differ from yours in the 15th digit, "
    "as this kind of problem does not keep them exactly"
)

_NAMES = {Free: "free", NonNegative: "nonneg", SecondOrder: "soc", PSD: "psd", Hermitian: "free"}
_SHORT_BITS = 36  # a double with no more significant bits is taken not to have been rounded
_KEPT_BITS = 50  # of a coefficient from which a factor √2 is removed. That restores the whole numbers


def blocks_of(layout: Layout) -> list[Block]:
    """Return the checker's name and size for each block of a layout, or raise `Unproved` for a cone that it lacks."""

    def block(cone: Cone) -> Block:
        """Return the name and the size of one cone."""
        if type(cone) not in _NAMES:
            raise Unproved("the checker takes no exponential or power cones")
        return _NAMES[type(cone)], cone.order if type(cone) is PSD else cone.dim

    within_limits(layout.orders * (1 + layout.marks(Hermitian)))
    distinct = list(map(block, layout.distinct))
    return [distinct[kind] for kind in layout.kind_of.tolist()]


def _embeddings(layout: Layout) -> list[tuple[list[Block], list[Any]]]:
    """Return the constraints which say that the Hermitian blocks are positive semidefinite."""
    constraints = []
    for block in np.flatnonzero(layout.marks(Hermitian)).tolist():
        at, order = np.arange(*layout.starts[block : block + 2]), int(layout.orders[block])
        constraints.append(
            ([("psd", 2 * order)], embedded(order, *layout.entries(at)[1:], at + 1, Rationals.of(0 * at + 1)))
        )
    return constraints


class _Entries:
    """The map from the entries of the blocks, flattened row by row, to the variables of the exact program."""

    def __init__(self, layout: Layout) -> None:
        """Find where each block's entries begin."""
        self._layout, self.starts = layout, blocks.flat_starts(layout)

    def real(self, flat: Array) -> Array:
        """Return the number in w = (1, x) of the real part of each of these entries."""
        return 1 + blocks.located(flat, self._layout, self.starts)[0]

    def imaginary(self, flat: Array) -> tuple[Array, Array, Array]:
        """Return a mask of the entries that have an imaginary part, that part's number in w, and its sign."""
        _, block, i, j = blocks.located(flat, self._layout, self.starts)
        own = self._layout.marks(Hermitian)[block] & (i != j)
        return own, 1 + self._layout.positions(block[own], i[own], j[own], True), np.sign(j - i)[own]

    def linear(self, rows: Array, flat: Array, values: Array) -> list[Any]:
        """Return the terms (row, j, v) of the real inner products of X with data that have these entries."""
        (real, imaginary), (own, columns, signs) = complex_parts(values), self.imaginary(flat)
        return [(rows, self.real(flat), real), (rows[own], columns, Rationals.of(imaginary[own]) * signs)]

    def of_blocks(self, parts: Sequence[Any], first: int = 0, *, zeros: bool = False) -> list[tuple[Array, Array]]:
        """Return the flat positions and the values of the entries of each block from the number `first` on.

        A number stands for all of a block's entries. Entries that are 0 are left out, unless `zeros` is true.
        """
        found = []
        for block, part in enumerate(parts, first):
            start, end = self.starts[block : block + 2]
            if sp.issparse(part) and not zeros:
                entries = part.tocoo()
                found.append((start + np.ravel_multi_index(entries.coords, part.shape), entries.data))
            elif part is not None:
                values = np.broadcast_to(as_given(part).ravel(), end - start)
                at = np.arange(end - start) if zeros else values.nonzero()[0]
                found.append((start + at, values[at]))
        return found


def of_given(given: Given, layout: Layout, maximize: bool, infinity: float = HUGE) -> ExactProgram:
    """Return the exact program for the arguments of a `Problem` whose blocks lie as in `layout`.

    A bound beyond `infinity` counts as none.
    """
    variables, entries, sign = blocks_of(layout), _Entries(layout), -1 if maximize else 1
    objective: list[Any] = [(0, 0, given.offset)]
    for flat, values in entries.of_blocks(given.C):
        objective += entries.linear(0 * flat, flat, values)
    half = Rationals.of(sign / 2)
    for term in given.Q:
        if term.matrix is not None:
            a, b = (entries.real(entries.starts[term.first] + flat) for flat in (term.matrix.rows, term.matrix.columns))
            objective.append((a, b, half * term.matrix.values))
        for flat, values in entries.of_blocks(term.weights, term.first):
            own, columns, _ = entries.imaginary(flat)
            objective += [(a := entries.real(flat), a, half * values), (columns, columns, half * values[own])]
    constraints = [_rows(entries, rows, "zero") for rows in given.equalities]
    constraints += [_rows(entries, rows, "nonneg") for rows in given.inequalities]
    for parts, side in ((given.lower, 1), (given.upper, -1)):
        constraints += [_bounds(entries, *block, side, infinity) for block in entries.of_blocks(parts, zeros=True)]
    return ExactProgram.of(variables, objective, constraints + _embeddings(layout), maximize)


def _rows(entries: _Entries, given: GivenRows, cone: str) -> tuple[list[Block], list[Any]]:
    """Return the constraint that A X - b is in the cone of this name. An inequality with b = -inf is left out."""
    kept = np.broadcast_to(given.kept, len(given.sides)) & (
        (cone == "zero") | (given.sides.real.astype(float) > -ABSENT)
    )
    number, own = kept.cumsum() - 1, kept[rows := given.matrix.rows]
    terms = entries.linear(number[rows[own]], given.matrix.columns[own], given.matrix.values[own])
    return [(cone, int(kept.sum()))], [*terms, (number[kept], 0, -Rationals.of(given.sides[kept]))]


def _bounds(entries: _Entries, flat: Array, values: Array, sign: int, infinity: float) -> tuple[list[Block], list[Any]]:
    """Return the constraint sign (X - values) >= 0 on some entries. Two equal bounds on one variable count once."""
    columns, finite = entries.real(flat), sign * values.real.astype(float) > -infinity
    columns, values = columns[finite], values.real[finite]
    _, firsts, twin = np.unique(columns, return_index=True, return_inverse=True)
    kept = np.flatnonzero((firsts[twin] == np.arange(len(twin))) | (values != values[firsts[twin]]))
    rows = np.arange(len(kept))
    return [("nonneg", len(kept))], [(rows, columns[kept], sign), (rows, 0, Rationals.of(values[kept]) * -sign)]


def of_lmi(c: Array, F0: Sequence[Any], F: GivenMatrix, layout: Layout) -> ExactProgram:
    """Return the exact program min c'x with F0 + Σ x_i F_i in the cones of `layout`. F has each F_i flattened as a row.

    A matrix counts by its symmetric or Hermitian part.
    """
    entries, is_hermitian = _Entries(layout), layout.marks(Hermitian)
    pairs = zip(blocks_of(layout), layout.orders.tolist(), is_hermitian.tolist(), strict=True)
    cones = [("psd", 2 * order) if twice else block for block, order, twice in pairs]
    starts = starts_of(cones)
    terms = entries.linear(F.rows + 1, F.columns, F.values)
    for flat, values in entries.of_blocks(F0):
        terms += entries.linear(0 * flat, flat, values)
    column, place, values = Table.of(*terms).terms
    block, i, j, imaginary = layout.entries(place - 1)
    values, own = values * np.where(i == j, 1.0, 0.5), is_hermitian[block]
    rows = [((starts[block] + place - 1 - layout.starts[block])[~own], column[~own], values[~own])]
    parts = embedded(layout.orders[block[own]], i[own], j[own], imaginary[own], column[own], values[own])
    rows += [(starts[block[own]] + row, *rest) for row, *rest in parts]
    return ExactProgram.of([("free", len(c))], [(0, 1 + np.arange(len(c)), c)], [(cones, rows)], False)


def of_packed(statement: Statement) -> ExactProgram:
    """Return an exact program from a problem's packed data, for one that has not kept the caller's numbers."""
    variables, layout = blocks_of(statement.program.layout), statement.program.layout
    program = statement.program.expanded().written_out()
    _, i, j, _ = layout.entries(np.arange(layout.size))
    scaled, sign = (i != j).astype(int), statement.sign

    def unscaled(values: Array, powers: Array) -> Array:
        """Return values times √2 to these powers, rounded to `_KEPT_BITS` bits where that factor is irrational."""
        fractions, exponents = np.frexp(values * math.sqrt(2) ** powers)
        rounded = np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS)), exponents - _KEPT_BITS)
        return np.where(powers % 2, rounded, values * 2.0 ** (powers // 2))

    def rows(A: Sparse, b: Array, cone: str) -> tuple[list[Block], list[Any]]:
        """Return the constraint that A x - b is in the cone of this name."""
        terms = csr.row_of_entry(A), A.indices + 1, unscaled(A.data, scaled[A.indices])
        return [(cone, len(b))], [terms, (np.arange(len(b)), 0, -b)]

    at = np.flatnonzero(program.c)
    objective: list[Any] = [(0, 0, sign * program.offset), (0, at + 1, sign * unscaled(program.c[at], scaled[at]))]
    if program.Q is not None:
        if (Q := program.Q.as_matrix()) is None:
            raise Unproved("Q is neither entrywise nor a sparse matrix")
        a, b = csr.row_of_entry(Q), Q.indices
        objective.append((a + 1, b + 1, sign / 2 * unscaled(Q.data, scaled[a] + scaled[b])))
    columns, signs, sides = program.limits()
    k, present = np.arange(len(columns)), np.flatnonzero(program.h > -ABSENT)
    bounds = [("nonneg", len(k))], [(k, columns + 1, signs), (k, 0, -unscaled(sides, -scaled[columns]))]
    constraints = [rows(program.A, program.b, "zero"), rows(program.G[present], program.h[present], "nonneg"), bounds]
    return ExactProgram.of(variables, objective, constraints + _embeddings(layout), statement.maximize)


def is_short(values: Rationals) -> bool:
    """Return whether doubles have so few significant bits that none of them is likely to have been rounded."""
    return not (np.ldexp(np.frexp(values.floats())[0], _SHORT_BITS) % 1).any()


def of_flat(program: ConeProgram, P: Sparse | None) -> ExactProgram:
    """Return the exact form of a flat program whose matrix rows have no factors √2, with the Hessian P as it was given.

    If the user maximises, the objective gets their sign back. Rows with an infinite right-hand side are left out.
    """
    program = program.with_rows(np.flatnonzero(program.present))
    A, sign = program.A, -1.0 if program.maximize else 1.0
    cones = [("zero", program.zero), ("nonneg", program.nonneg), *blocks_of(program.cones)]
    rows = [(csr.row_of_entry(A), A.indices + 1, -A.data), (np.arange(len(program.b)), 0, program.b)]
    objective: list[Any] = [(0, np.arange(len(program.c) + 1), sign * np.append([program.offset], program.c))]
    if P is not None:
        entries = P.tocoo()
        objective.append((entries.row + 1, entries.col + 1, Rationals.of(entries.data) * (sign / 2)))
    return ExactProgram.of([("free", len(program.c))], objective, [(cones, rows)], program.maximize)
