"""From cone constraints in a front end's own conventions to a flat cone program."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..cones import PSD, Cone, Exponential, Power, SecondOrder
from ..linalg import csr
from ..program import Layout
from ..support.arrays import Array, Sparse
from .cone_program import ConeProgram

_SECTIONS = ("zero", "nonneg", "second-order", "psd", "exponential", "power")
_HALF = math.sqrt(0.5)


class Assembly:
    """Collects constraints on the `count` entries of an affine expression M x + d, each given by its entries' numbers.

    Every row of the cone program is a sum of one or two entries. A cone that we lack is built with further variables.
    """

    def __init__(self, count: int) -> None:
        self._count, self._added = count, 0
        self._rows: dict[str, list[Array]] = {section: [np.zeros((4, 0))] for section in _SECTIONS}
        self._exponents: list[float] = []

    def _add(self, section: str, entries: Any, factors: Any = 1.0, others: Any = 0, other_factors: Any = 0.0) -> None:
        rows = np.empty((4, len(entries)))
        rows[0], rows[1], rows[2], rows[3] = entries, factors, others, other_factors
        if len(entries):
            self._rows[section].append(rows)

    def _variable(self) -> int:
        self._added += 1
        return self._count + self._added - 1

    def zero(self, entries: Array) -> None:
        self._add("zero", entries)

    def nonnegative(self, entries: Array, sign: float = 1.0) -> None:
        self._add("nonneg", entries, sign)

    def second_order(self, entries: Array) -> None:
        """(t, w) with t >= |w|."""
        self._add("second-order", entries)

    def rotated(self, entries: Array, factor: float) -> None:
        """(u, v, w) with u, v >= 0 and factor u v >= |w|²."""
        (u, v), count = entries[:2], len(entries) - 2
        factors = [_HALF, _HALF, *[math.sqrt(2 / factor)] * count]
        self._add("second-order", [u, u, *entries[2:]], factors, v, [_HALF, -_HALF, *[0.0] * count])

    def packed_psd(self, entries: Array) -> None:
        self._add("psd", entries)

    def psd(self, entries: Array) -> None:
        """A whole symmetric matrix of entries."""
        i, j = np.triu_indices(len(entries))
        factors = np.where(i == j, 0.5, _HALF)
        self._add("psd", entries[i, j], factors, entries[j, i], factors)

    def exponential(self, entries: Array, *, dual: bool = False) -> None:
        """(x, y, z) with y exp(x / y) <= z. The dual has -x exp(y / x - 1) <= z, so (x - y, -x, z) is in the cone."""
        x, y, z = entries
        if dual:
            self._add("exponential", [x, x, z], [1.0, -1.0, 1.0], y, [-1.0, 0.0, 0.0])
        else:
            self._add("exponential", entries)

    def power(self, entries: Array, weights: Array, *, dual: bool = False) -> None:
        """(x, w) with x >= 0 and Π x^α >= |w|, where α is the weights over their sum. The dual has x / α for x."""
        shares = weights / weights.sum()
        factors = 1 / shares if dual else np.ones(len(shares))
        bases, tail = entries[: len(shares)], entries[len(shares) :]
        if len(bases) == 1 or not len(tail):  # the factors are then 1, or do not matter
            return self.second_order(entries) if len(tail) else self.nonnegative(bases)
        top = tail[0] if len(tail) == 1 else self._variable()
        if len(tail) > 1:
            self.second_order(np.append(top, tail))
        # Each link bounds its top by one base and by the mean of those that are left.
        left = shares[::-1].cumsum()[::-1]
        for k in range(len(bases) - 1):
            rest, rest_factor = (bases[-1], factors[-1]) if k == len(bases) - 2 else (self._variable(), 1.0)
            self._add("power", [bases[k], rest, top], [factors[k], rest_factor, 1.0])
            self._exponents.append(shares[k] / left[k])
            top = rest
        return None

    def program(self, M: Sparse, d: Array, c: Array, offset: float) -> tuple[ConeProgram, Sparse]:
        """The program that minimises c'x + offset, and the matrix that takes its y to the entries' multipliers.

        The further variables come last.
        """
        sizes = {section: [part.shape[1] for part in parts[1:]] for section, parts in self._rows.items()}
        first, factors, second, others = np.hstack([part for section in _SECTIONS for part in self._rows[section]])
        rows, shape = np.arange(len(first)), (len(first), self._count + self._added)
        T = csr.from_entries([rows, rows], np.array([first, second], np.int64), [factors, others], shape)
        if self._added:
            M = sp.block_diag([M, sp.eye_array(self._added)], format="csr")
            d, c = np.pad(d, (0, self._added)), np.pad(c, (0, self._added))
        triples: list[Cone] = [Exponential(len(sizes["exponential"]))] * bool(sizes["exponential"])
        triples += [Power(self._exponents)] if self._exponents else []
        orders = [math.isqrt(2 * size) for size in sizes["psd"]]
        cones = Layout.of_sizes([(SecondOrder, sizes["second-order"]), (PSD, orders)], triples)
        A = sp.csr_array(-T @ M)
        A.eliminate_zeros()
        A.sort_indices()
        program = ConeProgram(None, c, offset, A, T @ d, sum(sizes["zero"]), sum(sizes["nonneg"]), cones)
        return program, csr.transposed(T)[: self._count]
