"""A quadratic program with exact data, in the form that the checker takes, and its view in doubles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..exact.rationals import Rationals, Table
from ..linalg import csr
from ..program import HUGE
from ..support.arrays import Array, Sparse


@dataclass(frozen=True, eq=False)
class ExactQuadratic:
    """Optimise Σ v w_i w_j over the terms (i, j, v) of `objective`, where w = (1, x) and i <= j.

    `kinds` has a letter for each variable: b if it is binary, i if it is whole, and r if it is real. There are `count`
    rows, with the terms (row, i, j, v). The first so many `equalities` must be 0, and the others at least 0.
    """

    kinds: str
    objective: Table
    rows: Table
    count: int = 0
    equalities: int = 0
    maximize: bool = False

    @classmethod
    def of(
        cls, kinds: str, objective: list[Any], rows: list[Any], count: int = 0, equalities: int = 0, *, maximize: bool
    ) -> "ExactQuadratic":
        """Return the program with the terms (i, j, values) of `objective`, and (row, i, j, values) of `rows`."""
        return cls(kinds, _form([(0, 0, 0), *objective]), _form([(0, 0, 0, 0), *rows]), count, equalities, maximize)

    def statement(self) -> dict[str, Any]:
        """Return the program as a proof file states it."""
        head = {"kind": "quadratic", "maximize": int(self.maximize), "variables": self.kinds}
        rows = {"count": self.count, "equalities": self.equalities, "rows": self.rows.listed()}
        return head | {"objective": self.objective.listed()} | rows

    def marked(self, kind: str) -> Array:
        """Return a mask of the entries of w that are of this kind. The constant w_0 counts as binary."""
        return np.array(list("b" + self.kinds)) == kind

    @property
    def is_affine(self) -> Array:
        """A mask of the rows that have no quadratic term."""
        row, i, _ = self.rows.indices
        return np.bincount(row, i > 0, self.count) == 0

    def with_bounds(self, lower: Array, upper: Array, exact: Callable[[Any], Rationals]) -> "ExactQuadratic":
        """Return the program with rows for the finite bounds, except those that a binary variable keeps anyway.

        `exact` gives the bounds' values. One beyond `HUGE` counts as none.
        """
        terms, count, is_binary = [self.rows.terms], self.count, self.marked("b")[1:]
        for side, sign, cutting in ((lower, 1, lower > 0), (upper, -1, upper < 1)):
            k = np.flatnonzero((sign * side.astype(float) > -HUGE) & (cutting | ~is_binary))
            rows, count = count + np.arange(len(k)), count + len(k)
            terms += [(rows, 0, k + 1, sign), (rows, 0, 0, exact(side[k]) * -sign)]
        return replace(self, rows=_form(terms), count=count)

    def shifted(self, origin: Rationals) -> "ExactQuadratic":
        """Return the program in the variables x - origin, exactly. The origin of a binary variable must be 0."""
        if not origin.numerators.any():
            return self
        o = Rationals.joined([0], origin)

        def moved(table: Table) -> Table:
            """Return the terms v (w_i + o_i)(w_j + o_j), multiplied out."""
            *row, i, j, v = table.terms
            return _form([table.terms, (*row, 0, j, v * o[i]), (*row, 0, i, v * o[j]), (*row, 0, 0, v * o[i] * o[j])])

        return replace(self, objective=moved(self.objective), rows=moved(self.rows))

    def holds_at(self, x: Rationals) -> bool:
        """Return whether a point satisfies all rows exactly."""
        (row, i, j, v), w = self.rows.terms, Rationals.joined([1], x)
        values = np.zeros(self.count, object)
        np.add.at(values, row, (v * w[i] * w[j]).numerators)
        return not values[: self.equalities].any() and bool((values >= 0).all())


def _form(terms: list[Any]) -> Table:
    """Return the sum of quadratic terms (..., i, j, values), with i <= j."""
    return Table.of(*((*row, np.minimum(i, j), np.maximum(i, j), values) for *row, i, j, values in terms))


class View:
    """A quadratic program in doubles, as a minimisation in variables z with z_0 = 1.

    A binary variable is (1 + z) / 2, so its z is a spin. Any other is origin + scale z. `F` is the objective's
    matrix, in which the spins' squares have moved to the constant. `factors` has the affine rows in the checker's
    numbering: the program's own, and then w_k and 1 - w_k for each k.
    """

    def __init__(self, program: ExactQuadratic, origin: Rationals | None = None, scale: Array | None = None) -> None:
        """Substitute the variables. By default all must be binary. The shift is made exactly, as it may cancel."""
        self.is_spin, self.count = program.marked("b"), program.count
        n, k = len(self.is_spin), np.arange(len(self.is_spin))
        origin = Rationals.of(np.zeros(n - 1)) if origin is None else origin * ~self.is_spin[1:]
        moved, shift = program.shifted(origin), np.append([0.0], origin.floats())
        slopes = np.where(self.is_spin, 0.5, 1.0 if scale is None else np.append([1.0], scale))
        self._W = W = csr.from_entries([k, k], [k, 0 * k], [slopes, self.is_spin / 2], (n, n))
        F = W.T @ moved.objective.floats(n, n) @ W * (-0.5 if program.maximize else 0.5)
        squares = 2 * F.diagonal() * self.is_spin
        self.F = sp.csr_array(F + F.T - sp.diags_array(squares - (k == 0) * squares.sum()))
        self._terms, self.is_affine = (*moved.rows.indices, moved.rows.values.floats()), program.is_affine
        row, _, j, values = (part[self.is_affine[self._terms[0]]] for part in self._terms)
        literals = csr.from_entries(
            [2 * k, 2 * k, 2 * k + 1, 2 * k + 1],
            [k, 0 * k, k, 0 * k],
            [1 + 0 * k, shift, 0 * k - 1, 1 - shift],
            (2 * n, n),
        )
        self.factors = csr.product(csr.stacked(csr.from_entries(row, j, values, (self.count, n)), literals), W)
        self.equalities = np.flatnonzero(self.is_affine[: program.equalities])

    def literal(self, k: Array | int, negated: Array | int = 0) -> Array:
        """Return the number of the row w_k, or of the row 1 - w_k if `negated`."""
        return self.count + 2 * np.asarray(k) + negated

    def form(self, row: int) -> Sparse:
        """Return the symmetric matrix of one of the program's rows."""
        own = slice(*self._terms[0].searchsorted([row, row + 1]))
        i, j, values = (part[own] for part in self._terms[1:])
        M = self._W.T @ csr.from_entries(i, j, values, self._W.shape) @ self._W
        return (M + M.T) / 2
