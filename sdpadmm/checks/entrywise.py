"""Errors row by row and cost by cost. η compares whole norms, so one large number can hide the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..linalg.csr import terms_by_row
from ..linalg.noise import ROUNDING
from ..program import Group, Point, Program
from ..support.arrays import Array
from .units import Units


@dataclass(frozen=True)
class Equations:
    """The errors of some equations, the sizes of their terms, and their constants, all in natural units."""

    name: str
    errors: Array
    terms: Callable[[], Array]
    constants: Array
    bulk: float  # the size of most constants on this side of the problem

    def excess(self, limit: float) -> tuple[float, float]:
        """By what factor the errors exceed a limit beside their own terms, as in Oettli and Prager's backward error.

        An equation whose terms should all vanish has nothing to be measured by, so it gets the bulk as a floor, after
        Arioli, Demmel and Duff. The first figure gives that floor to all, the second only to those with no constant.
        """
        strict_size = np.where(self.constants > ROUNDING * self.bulk, self.constants, self.bulk)
        if (self.errors <= limit * strict_size).all():
            return 0.0, 0.0
        terms = self.terms()
        lenient, strict = (self.errors / (terms + size) for size in (self.constants + self.bulk, strict_size))
        return float(lenient.max()) / limit, float(strict.max()) / limit


def _bulk(constants: Array, least: float) -> float:
    """The upper quartile of the constants that are not zero, which a few outliers on either side do not move."""
    constants = constants[constants > ROUNDING]
    if not constants.size:
        return 1.0
    place = 3 * len(constants) // 4
    return min(max(float(np.partition(constants, place)[place]), least), 1.0)


def primal_equations(program: Program, x: Array, units: Units, tol: float) -> Iterator[Equations]:
    A, G, sizes, b = program.A, program.G, partial(program.layout.sizes, x), np.abs(program.b) / units.eq
    bulk = _bulk(b, tol)
    if len(b):
        errors = np.abs(A @ x - program.b) / units.eq
        yield Equations("an equality", errors, lambda: terms_by_row(A, sizes()) / units.eq, b, bulk)
    if len(program.h):
        errors, h = np.maximum(program.h - G @ x, 0.0) / units.ineq, np.abs(program.h) / units.ineq
        yield Equations("an inequality", errors, lambda: terms_by_row(G, sizes()) / units.ineq, h, bulk)
    if program.bounded:
        nearest = program.clip(x)
        errors, limits = np.abs(nearest - x) / units.x, np.abs(nearest) / units.x
        yield Equations("a bound", errors, lambda: sizes() / units.x, limits, bulk)
    for group in program.groups:
        if group.null is not None:
            yield _on_face(group, group.null, x, units, bulk)


def _on_face(group: Group, null: Array, x: Array, units: Units, bulk: float) -> Equations:
    """The rows that expose a face say that tr(N'XN) = 0, however little weight they give to a column of N."""
    X, unit = group.cone.unpack(group.take(x)), group.take(units.x).max(axis=1)
    errors = np.abs((null.conj() * (X @ null)).sum(axis=(1, 2))) / unit
    return Equations("a face", errors, lambda: np.abs(np.linalg.trace(X)) / unit, 0 * errors, bulk)


def dual_equations(program: Program, point: Point, units: Units, tol: float) -> Equations:
    def terms() -> Array:
        linear = program.adjoint_terms(point) + program.layout.sizes(point.s)
        return (linear if program.Q is None else linear + program.Q.terms(np.abs(point.x))) / units.s

    errors = np.abs(program.adjoint(point) + point.s - program.c - program.gradient(point.x)) / units.s
    c = np.abs(program.c) / units.s
    # An LMI's scalar inequalities are left out of the bulk, as a problem's own are: all may have tiny floors.
    bulk = _bulk(np.delete(c, program.layout.scalars) if program.dualised else c, tol)
    return Equations("a constraint" if program.dualised else "a cost", errors, terms, c, bulk)
