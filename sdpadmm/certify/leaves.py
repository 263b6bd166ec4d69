"""Rounding the multipliers of a quadratic program's relaxation to the integers that the checker takes."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..linalg import csr
from ..support.arrays import Array, Sparse, reciprocal
from .subject import Unproved, within_order

ROOM = 1e-10  # the fraction of a bound that rounding may lose, where it has nothing to spare

EIGENVALUE = 1e-14  # the error of a computed eigenvalue, relative to the matrix's Frobenius norm
_SUMS = 4e-16  # the error of a matrix that is a sum, relative to the norms of its terms
_MARGINS, _STEPS = 8.0, 32.0  # the room has so many margins for each unit of the trace, and a margin so many steps
_DEPENDENT = 1e-8  # a smaller singular value of the equalities, at unit length, counts as zero
_SHORT = 4  # a factor with at most so many terms


def integers(values: Array) -> list[Any]:
    """Return doubles that are whole numbers as Python's integers, in lists of the same shape."""
    if np.abs(values).max(initial=0.0) < 2**62:
        return values.astype(np.int64).tolist()
    return np.vectorize(int, [object])(values).tolist()


def grid_under(step: float) -> float:
    """Return the largest power of two that is at most `step`, and at most 1."""
    return math.ldexp(1.0, min(math.frexp(step)[1] - 1, 0))


def bits_for(order: int, largest: float, margin: float) -> int:
    """Return the precision with which the checker accepts a matrix with this largest diagonal entry and margin."""
    return max(math.ceil(math.log2(16 * order * max(largest, margin) / margin)), 8)


def least_eigenvalue(M: Array) -> float:
    """Return the least eigenvalue of a symmetric matrix."""
    if not np.isfinite(M).all():
        raise Unproved("the multipliers are not finite")
    return float(lapack.dsyevr(M.T, compute_v=0, range="I", il=1, iu=1)[0][0])


class Leaf:
    """The objective z'Fz of a node, less the multiples of valid rows that have been rounded and recorded so far.

    `factors` has the checker's affine rows in the node's variables z. The remainder is made definite by adding a
    multiple of Diag(`weights`), which costs that multiple of their sum. The bound may lose `room` to the rounding.
    """

    def __init__(self, F: Array, factors: Sparse, weights: Array, room: float) -> None:
        """Choose the grid of the multipliers, so that rounding them loses a fraction of the room."""
        within_order(len(F))
        self.M, self._factors, self._weights, self._roots = (
            F.copy(),
            factors,
            weights,
            np.sqrt(np.outer(weights, weights)),
        )
        self._terms = float(np.linalg.norm(F / self._roots))
        self._margin = max(room / (_MARGINS * weights.sum()), EIGENVALUE * self._terms) or EIGENVALUE
        self._lengths = np.sqrt(csr.row_sums(factors, factors.data**2 / weights[factors.indices]))
        self._step = grid_under(self._margin / _STEPS / self._lengths.max(initial=1.0) ** 2)
        self._diagonal, self._products = np.zeros(len(F)), list[Any]()
        self._cuts: list[Any] = [[]]
        self._rows: list[Any] = []

    def subtract_products(self, first: Array, second: Array, y: Array, *, of_equalities: bool = False) -> None:
        """Subtract y times the products of the factors `first` and `second`. Equalities have to be among the first."""
        kept = np.flatnonzero(steps := np.rint(y / self._step))
        first, second, steps = first[kept], second[kept], steps[kept]
        if not len(kept):
            return
        L, count = self._factors, self._factors.shape[0]
        half = (L.T @ (csr.from_entries(first, second, steps * self._step / 2, (count, count)) @ L)).toarray()
        self.M -= half + half.T
        self._terms += self._step * np.abs(steps).dot(self._lengths[first] * self._lengths[second])
        if not of_equalities:  # the checker multiplies out one product for each first factor, so those should be few
            swap = (csr.row_lengths(L)[first] <= _SHORT) & (second > first) & (steps > 0)
            first, second = np.where(swap, second, first), np.where(swap, first, second)
        order = first.argsort(kind="stable")
        heads, starts = np.unique(first[order], return_index=True)
        others, values, ends = second[order].tolist(), integers(steps[order]), [*starts[1:].tolist(), len(order)]
        self._products += [
            [a, others[k:end], values[k:end]] for a, k, end in zip(heads.tolist(), starts, ends, strict=True)
        ]

    def subtract_cuts(self, members: Array, signs: Array, y: Array) -> None:
        """Subtract y (b'z)² for cuts b, each of which has the whole numbers in a row of `signs` at its `members`."""
        kept = np.flatnonzero((steps := np.rint(y / self._step)) > 0)
        members, signs, steps, n = members[kept].astype(int), signs[kept].astype(int), steps[kept], len(self.M)
        values = (steps[:, None] * self._step * signs)[:, :, None] * signs[:, None]
        self.M -= np.bincount((members[:, :, None] * n + members[:, None]).ravel(), values.ravel(), n * n).reshape(n, n)
        self._terms += np.abs(values).sum() / self._weights.min() / n
        # The checker takes a cut as signed spins that count from 1. One with a weight of 2 is listed twice.
        counts = np.abs(signs).sum(axis=1)
        columns = np.zeros((len(kept), counts.max(initial=0)), int)
        columns[np.arange(columns.shape[1]) < counts[:, None]] = (np.sign(signs) * (members + 1)).repeat(
            np.abs(signs).ravel()
        )
        self._cuts = [integers(steps), *columns.T.tolist()]

    def subtract_row(self, row: int, form: Sparse, y: float) -> None:
        """Subtract y times one of the program's rows, whose symmetric matrix is `form`."""
        if steps := round(y / self._step):
            self.M -= (term := steps * self._step * form.toarray())
            self._terms += float(np.linalg.norm(term / self._roots))
            self._rows.append([row, steps])

    def subtract_squares(self, u: Array) -> None:
        """Subtract u_i z_i², rounded down. u must be 0 except at the spins."""
        self._diagonal += (steps := np.floor(u / self._step))
        self.M[np.diag_indices(len(u))] -= steps * self._step
        self._terms += float(np.linalg.norm(u / self._weights))

    def subtract_equalities(self, rows: Array, literals: Array) -> None:
        """Subtract products of these affine equalities, so that the remainder is at its least where they all hold.

        With P the projector on their solutions and N a basis of the rest, M becomes P M P + s N N' for a large s. The
        other factors are `literals`, which are rows that span all affine functions.
        """
        scales, rows = np.sqrt(self._weights), rows[self._lengths[rows] > 0]
        if not len(rows):
            return
        units = reciprocal(self._lengths[rows])[:, None]
        U, values, N = np.linalg.svd(csr.take_rows(self._factors, rows).toarray() / scales * units, full_matrices=False)
        U, N, values = U[:, values > _DEPENDENT], N[values > _DEPENDENT], values[values > _DEPENDENT]
        M = self.M / self._roots
        P = np.eye(len(M)) - N.T @ N
        s = max(float(np.linalg.norm(P @ M @ P)), self._terms / len(M), 1e3 * self._margin)
        K = units * (U / values) @ (2 * N @ M - (N @ M @ N.T + s * np.eye(len(N))) @ N) * scales
        y = np.linalg.solve(csr.take_rows(self._factors, literals).toarray().T, K.T).T
        self.subtract_products(rows.repeat(len(literals)), np.tile(literals, len(rows)), y.ravel(), of_equalities=True)

    def surplus(self, bounded: Array | None = None) -> float:
        """Return the largest λ for which the remainder, less λ Diag(weights), keeps its margin of definiteness.

        If the mask `bounded` is given, λ is taken only from those variables. Raises `Unproved` if no λ is low enough.
        """
        M = self.M / self._roots
        size = float(np.linalg.norm(M))
        self._margin = max(self._margin, EIGENVALUE * size + _SUMS * self._terms)
        if bounded is None or bounded.all():
            return least_eigenvalue(M) - self._margin
        D = np.diag(1.0 * bounded)
        for low in -(size or 1.0) * np.logspace(-10, 4, 8):
            if least_eigenvalue(shifted := M - low * D - 2 * self._margin * np.eye(len(M))) > 0:
                return low + 1 / scipy.linalg.eigh(D, shifted + self._margin * np.eye(len(M)), eigvals_only=True)[-1]
        raise Unproved("the relaxation's multipliers do not bound the variables that have no finite range")

    def of_spins(self, diagonal: Array, equalities: Array, literals: Array) -> dict[str, Any]:
        """Finish a leaf whose variables are all spins, and return it. `diagonal` is that of the relaxation's slack."""
        self.subtract_squares(self.M.diagonal() - diagonal)
        self.subtract_equalities(equalities, literals)
        self.subtract_squares(self.surplus() * self._weights)
        return self.written()

    def written(self, more_bits: int = 0) -> dict[str, Any]:
        """Return the multipliers as the checker takes them. It works with `more_bits` than the margin calls for."""
        bits = bits_for(len(self.M), float((self.M.diagonal() / self._weights).max()), self._margin) + more_bits
        head = {"over": round(1 / self._step), "bits": bits, "diagonal": integers(self._diagonal)}
        return head | {"cuts": self._cuts, "rows": self._rows, "products": self._products}


def one_leaf(leaf: dict[str, Any]) -> dict[str, Any]:
    """Return the checker's evidence for a bound that one relaxation of a whole quadratic program gives."""
    return {"round": 0, "merges": [], "parts": [[list(range(1, len(leaf["diagonal"]))), [["leaf", leaf]]]]}
