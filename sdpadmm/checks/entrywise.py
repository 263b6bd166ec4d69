"""Errors row by row and cost by cost. η compares whole norms, so one large number can hide the rest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..linalg.csr import terms_by_row
from ..linalg.noise import ROUNDING
from ..program import Point, Program
from ..support.arrays import Array
from .units import Units


@dataclass(frozen=True)
class Equations:
    """The errors of some equations, the sizes of their terms, and their constants, all in natural units."""

    name: str
    errors: Array
    terms: Array
    constants: Array
    bulk: float  # the size of most constants on this side of the problem

    def worst(self, *, strictly: bool) -> float:
        """The largest error beside its own terms, as in Oettli and Prager's backward error.

        An equation whose terms should all vanish has nothing to be measured by, so it gets the bulk as a floor, after
        Arioli, Demmel and Duff. `strictly`, one with a constant of its own gets none.
        """
        floor = np.where(self.constants > ROUNDING * self.bulk, 0.0, self.bulk) if strictly else self.bulk
        return float((self.errors / (self.terms + self.constants + floor)).max(initial=0.0))


def _bulk(constants: Array, least: float) -> float:
    """The upper quartile of the constants that are not zero, which a few outliers on either side do not move."""
    constants = constants[constants > ROUNDING]
    if not constants.size:
        return 1.0
    place = 3 * len(constants) // 4
    return min(max(float(np.partition(constants, place)[place]), least), 1.0)


def primal_equations(program: Program, x: Array, units: Units, tol: float) -> Iterator[Equations]:
    sizes, b, h = program.layout.sizes(x), np.abs(program.b) / units.eq, np.abs(program.h) / units.ineq
    bulk = _bulk(b, tol)
    if len(b):
        errors = np.abs(program.A @ x - program.b) / units.eq
        yield Equations("an equality", errors, terms_by_row(program.A, sizes) / units.eq, b, bulk)
    if len(h):
        errors = np.maximum(program.h - program.G @ x, 0.0) / units.ineq
        yield Equations("an inequality", errors, terms_by_row(program.G, sizes) / units.ineq, h, bulk)
    if program.bounded:
        nearest = program.clip(x)
        yield Equations("a bound", np.abs(nearest - x) / units.x, sizes / units.x, np.abs(nearest) / units.x, bulk)


def dual_equations(program: Program, point: Point, units: Units, tol: float) -> Equations:
    errors = program.adjoint(point) + point.s - program.c
    terms = program.adjoint_terms(point) + program.layout.sizes(point.s)
    if program.Q is not None:
        errors -= program.Q(point.x)
        terms += program.Q.terms(np.abs(point.x))
    c = np.abs(program.c) / units.s
    # An LMI's scalar inequalities are left out of the bulk, as a problem's own are: all may have tiny floors.
    bulk = _bulk(np.delete(c, program.layout.scalars) if program.dualised else c, tol)
    return Equations(
        "a constraint" if program.dualised else "a cost", np.abs(errors) / units.s, terms / units.s, c, bulk
    )
