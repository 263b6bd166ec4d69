"""Evidence that a quadratic objective is convex: squares that leave a diagonally dominant remainder."""

from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from ..exact.rationals import Rationals, Table
from ..linalg import csr
from .subject import Unproved

_SHIFT = 1e-11  # of the unit diagonal is left out of a factorisation in doubles, to dominate its rounding errors
_BITS = 50  # of the entries of that factor
_MOST_STEPS = 2_000_000  # the budget of an exact elimination, in operations on fractions times their words


def squares_of(objective: Table) -> dict[str, Any]:
    """Return the `weights` and `squares` which show the checker that an objective is convex, or raise `Unproved`.

    A diagonally dominant Hessian needs none, and a definite one gets its rounded Cholesky factor. A singular one leaves
    no room for rounding, and is factorised exactly.
    """
    i, j, values = (form := objective.taken(objective.indices[0] > 0)).terms
    surplus, signed = (
        np.zeros(int(j.max(initial=0)) + 1, object),
        np.where(i == j, values.numerators, -abs(values.numerators)),
    )
    np.add.at(surplus, np.append(i, j), np.tile(signed, 2))
    pairs = [] if (surplus >= 0).all() else _rounded(form) or _exact(form)
    return {"weights": Rationals.of(np.array([w for w, _ in pairs], object)).listed(), "squares": [g for _, g in pairs]}


def _rounded(form: Table) -> list[tuple[Fraction, Any]]:
    """Return the squares (weight, [places, values]) of an LDL' factorisation in doubles, or none if it fails."""
    used, (i, j) = np.unique(form.indices), form.indices
    n, half = len(used), form.values.floats() / 2
    i, j = used.searchsorted(i), used.searchsorted(j)
    Q = csr.from_entries([i, j], [j, i], [half, half], (n, n))
    if Q.diagonal().min() <= 0:
        return []
    spread = np.sqrt(Q.diagonal().max() / Q.diagonal().min())  # dominance is tested without scaling
    try:
        L, d, order = qdldl.Solver(
            sp.csc_matrix(Q - sp.diags_array(min(_SHIFT * spread, 1e-4) * Q.diagonal()))
        ).factors()
    except (ValueError, RuntimeError):
        return []
    if d.min() <= 0:
        return []
    L, squares, bits = sp.csc_array(L + sp.eye_array(n)), [], _BITS + int(np.log2(spread))
    for k, pivot in enumerate(d.tolist()):
        own = slice(L.indptr[k], L.indptr[k + 1])
        values = [round(value) for value in np.ldexp(L.data[own], bits).tolist()]
        squares.append((Fraction(pivot) / 4**bits, [used[order[L.indices[own]]].tolist(), values]))
    return squares


def _exact(form: Table) -> list[tuple[Fraction, Any]]:
    """Return the squares (weight, [places, values]) of an exact LDL' factorisation, or raise `Unproved`."""
    Q: dict[int, dict[int, Fraction]] = defaultdict(dict)
    for i, j, value in zip(*(index.tolist() for index in form.indices), form.values.numerators.tolist(), strict=True):
        Q[i][j] = Q[j][i] = Fraction(value, form.values.over * (1 if i == j else 2))
    squares, steps = [], 0
    for k in sorted(Q, key=lambda k: len(Q[k])):
        if not (row := {j: value for j, value in Q.pop(k).items() if value and (j == k or j in Q)}):
            continue
        if (pivot := row.get(k, Fraction(0))) <= 0:
            raise Unproved("the objective is not convex if its numbers are taken exactly")
        if (steps := steps + len(row) ** 2 * (1 + pivot.denominator.bit_length() // 500)) > _MOST_STEPS:
            raise Unproved("the objective's Hessian is singular, and too large to factorise exactly")
        for i in row.keys() - {k}:
            for j in row.keys() - {k}:
                Q[i][j] = Q[i].get(j, 0) - row[i] * row[j] / pivot
        whole = Rationals.of(np.array(list(row.values()), object))
        squares.append((1 / (pivot * whole.over**2), [list(row), whole.numerators.tolist()]))
    return squares
