"""The maps from a point of a recovered program back to the flat cone program."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import csr
from ..linalg.cancellation import Sums, cancelled_terms, uncertainty
from ..program import Point
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property
from ..support.records import replace
from .cone_program import ConeProgram
from .shapes import Built, Dual, Primal


class FlatPoint(NamedTuple):
    """The variables x, the multipliers y of all rows, and the slack s = b - A x in the non-polyhedral cones."""

    x: Array
    y: Array
    s: Array


@dataclass(frozen=True, eq=False)
class WayBack:
    """The map from points of the program that a shape has `built` to those of the flat `source`.

    `inner` is the source with its Hermitian blocks at half the order. If it has any, its rows are F times the source's.
    """

    source: ConeProgram
    inner: ConeProgram
    F: Sparse | None
    shape: Primal | Dual
    built: Built

    def __call__(self, point: Point, *, ray: bool = False) -> FlatPoint:
        """Map a primal-dual point of the solver's reformulated program to the original cone program.

        Returns its variables x, the multipliers y of its rows, and its slack in the non-polyhedral cones. With `ray`,
        the point is a direction, so the constants and costs count as zero.
        """
        substitution, point = self.shape.substitution, self.built.untidied(point)
        x = substitution.times(self.shape.variables(point))
        x = x if ray else x + self.built.x0
        y, s = self.shape.multipliers(point), self.shape.slacks(point)
        substitution.complete(y, 0 * x if ray else self.source.gradient(x))
        if self.F is not None:
            y = csr.transposed_times(self.F, y)
            s = csr.transposed_times(self.F, np.append(np.zeros(self.source.linear), s))[self.source.linear :]
        return FlatPoint(x, y, s)

    def variables(self, X: Callable[[], Array], y: Array) -> Array:
        """Return the original cone program's variables x, from a solution of the solver's reformulation of it.

        If the solver has the dual of that program, only its multipliers y of the equalities are used. Otherwise only
        its packed variable is, which `X` computes on demand.
        """
        origin = (program := self.built.program).origin()
        point = replace(origin, y=y) if program.dualised else replace(origin, x=X())
        return self.shape.substitution.times(self.shape.variables(point)) + self.built.x0

    def sizes_of_variables(self, point: Point) -> Array:
        """Return a scale for each variable's rounding error when the solver's ray `point` is mapped back.

        It is the sum of the sizes of the terms that make up that variable of the original cone program.
        """
        sizes = replace(point, x=self.built.program.layout.sizes(point.x))
        return self.shape.substitution.terms_of_variables(np.abs(self.shape.variables(sizes)))

    def uncertainty(self, point: Point) -> Point:
        """Return how far the constants of the solver's program may be off through rounding, in the form of a point.

        Its x has the errors of the costs, y and y_ineq those of the right-hand sides, and z those of the bounds. An
        entry is meaningful only where the primal-dual `point` is nonzero.
        """
        return self.shape.placed(self._of_inner_rows, self._of_costs, self.built, point)

    @property
    def uncertainty_of_rows(self) -> Array:
        """Return how far the right-hand side of each row of the original cone program may be off through rounding.

        That includes the errors of the constants which the elimination of variables has moved into the row.
        """
        return self._of_inner_rows if self.F is None else csr.terms_by_column(self.F, self._of_inner_rows)

    @cached_property
    def _of_inner_rows(self) -> Array:
        """Return how far each entry of b - A x0 may be off through rounding, for a cone program with b - A x in cones.

        Eliminating variables sets x = T ξ + x0 for the remaining ones ξ, so b - A x0 is the new right-hand side. The
        rows are those of the program with its Hermitian blocks in complex form. The bound grows with the size of the
        terms that were summed in the entry.
        """
        terms = self.source.constants().terms + cancelled_terms(self.source.A, self.built.x0)
        terms = terms if self.F is None else csr.terms_by_row(self.F, terms)
        # The solver's program ignored the sizes of the terms in b. Given those, more entries may count as zero.
        built, informed = (self.shape.shift(b)[1] for b in (Sums.of(self.inner.b), Sums(self.inner.b, terms)))
        # A coefficient can cancel too, before its variable is fixed. Only the original row still shows those terms.
        direct = Sums.of(built.values, terms + csr.terms_by_row(self.inner.A, np.abs(self.built.x0)))
        largest = np.maximum.reduce([built.terms, informed.terms, direct.terms])
        return uncertainty(largest) + 2 * np.abs(built.values - informed.values)

    @cached_property
    def _of_costs(self) -> Array:
        """Return how far the cost of each variable that was not eliminated may be off through rounding.

        After the change of variables x = T ξ + x0 the costs are T'(c + P x0), and the bound grows with the size of
        their terms.
        """
        source, terms = self.source, np.abs(self.source.c)
        if source.P is not None:
            terms = terms + csr.terms_by_row(source.P, np.abs(self.built.x0))
        return uncertainty(self.shape.substitution.terms(terms))
