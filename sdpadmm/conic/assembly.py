"""Building a flat cone program from cone constraints in a front end's own conventions."""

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
    """A collector of cone constraints on the `count` entries of an affine expression M x + d.

    Each method takes the numbers of the `entries` that it constrains. Every row of the resulting cone program is a
    combination of one or two entries. A cone that the solver lacks is built from others, with auxiliary variables.
    """

    def __init__(self, count: int) -> None:
        """Start an empty set of cone constraints on the `count` entries of an affine expression M x + d."""
        self._count, self._added = count, 0
        self._rows: dict[str, list[Array]] = {section: [np.zeros((4, 0))] for section in _SECTIONS}
        self._exponents: list[float] = []

    def _add(self, section: str, entries: Any, factors: Any = 1.0, others: Any = 0, other_factors: Any = 0.0) -> None:
        """Append the rows of one cone constraint to `section`, which names the kind of cone, such as "psd".

        With v = M x + d the expression that is being constrained, row k is factors[k] v[entries[k]] + other_factors[k]
        v[others[k]]. A scalar argument applies to all rows.
        """
        rows = np.empty((4, len(entries)))
        rows[0], rows[1], rows[2], rows[3] = entries, factors, others, other_factors
        if len(entries):
            self._rows[section].append(rows)

    def _variable(self) -> int:
        """Create an auxiliary variable, and return its index as an extra entry of the constrained vector M x + d."""
        self._added += 1
        return self._count + self._added - 1

    def zero(self, entries: Array) -> None:
        """Constrain the affine expression M x + d to be zero at the indices `entries`."""
        self._add("zero", entries)

    def nonnegative(self, entries: Array, sign: float = 1.0) -> None:
        """Constrain `sign` times the affine expression M x + d to be non-negative at the indices `entries`."""
        self._add("nonneg", entries, sign)

    def second_order(self, entries: Array) -> None:
        """Add the constraint t >= ‖w‖, where (t, w) is the affine expression M x + d at the indices `entries`."""
        self._add("second-order", entries)

    def rotated(self, entries: Array, factor: float) -> None:
        """Add the constraints u, v >= 0 and `factor` u v >= ‖w‖², stated as one second-order cone.

        (u, v, w) is the affine expression M x + d at the indices `entries`.
        """
        (u, v), count = entries[:2], len(entries) - 2
        factors = [_HALF, _HALF, *[math.sqrt(2 / factor)] * count]
        self._add("second-order", [u, u, *entries[2:]], factors, v, [_HALF, -_HALF, *[0.0] * count])

    def packed_psd(self, entries: Array) -> None:
        """Constrain a symmetric matrix to be PSD, whose upper triangle is M x + d at the indices `entries`.

        The off-diagonal entries of that affine expression must already be multiplied by √2.
        """
        self._add("psd", entries)

    def psd(self, entries: Array) -> None:
        """Constrain the symmetric part of a matrix to be PSD. Its entry (i, j) is entry `entries[i, j]` of M x + d."""
        i, j = np.triu_indices(len(entries))
        factors = np.where(i == j, 0.5, _HALF)
        self._add("psd", entries[i, j], factors, entries[j, i], factors)

    def exponential(self, entries: Array, *, dual: bool = False) -> None:
        """Add the constraint y exp(x / y) <= z, or with `dual` the constraint -x exp(y / x - 1) <= z.

        `entries` has the indices of x, y and z in the affine expression that is being constrained. The dual cone is
        stated as (x - y, -x, z) in the primal one.
        """
        x, y, z = entries
        if dual:
            self._add("exponential", [x, x, z], [1.0, -1.0, 1.0], y, [-1.0, 0.0, 0.0])
        else:
            self._add("exponential", entries)

    def power(self, entries: Array, weights: Array, *, dual: bool = False) -> None:
        """Add the constraints x >= 0 and Π x^α >= ‖w‖, where α is the `weights` divided by their sum.

        `entries` has the indices of (x, w) in the affine expression that is being constrained, and x has an entry for
        each weight. The `dual` cone has x / α in place of x. The constraint is built as a chain of three-dimensional
        power cones.
        """
        shares = weights / weights.sum()
        factors = 1 / shares if dual else np.ones(len(shares))
        bases, tail = entries[: len(shares)], entries[len(shares) :]
        if len(bases) == 1 or not len(tail):  # the factors are then 1, or do not matter
            return self.second_order(entries) if len(tail) else self.nonnegative(bases)
        top = tail[0] if len(tail) == 1 else self._variable()
        if len(tail) > 1:
            self.second_order(np.append([top], tail))
        # Each cone of the chain bounds `top` by one entry of x and by the geometric mean of the later ones.
        left = shares[::-1].cumsum()[::-1]
        for k in range(len(bases) - 1):
            rest, rest_factor = (bases[-1], factors[-1]) if k == len(bases) - 2 else (self._variable(), 1.0)
            self._add("power", [bases[k], rest, top], [factors[k], rest_factor, 1.0])
            self._exponents.append(shares[k] / left[k])
            top = rest
        return None

    def program(self, M: Sparse, d: Array, c: Array, offset: float) -> tuple[ConeProgram, Sparse]:
        """Return the cone program that minimises c'x + offset under the collected cone constraints on M x + d.

        Also returns the matrix that maps the multipliers of that program's rows to those of the entries of M x + d. Any
        auxiliary variables that the constraints needed come after x.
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
