"""The flat cone program that a modelling layer or a file hands over: one vector of variables, with cones on
its rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..cones import Cone
from ..linalg import csr
from ..linalg.cancellation import Sums
from ..program import ABSENT, Layout
from ..support.arrays import Array, Sparse
from ..support.records import replace


@dataclass(frozen=True)
class RankOne:
    """The constraint that the packed matrix M x + d has a rank of at most one."""

    cone: Cone
    M: Sparse
    d: Array

    def holds_at(self, x: Array, tol: float) -> bool:
        """Return whether the symmetric matrix that is affine in x, packed as M x + d, has numerical rank at most one.

        All its eigenvalues but the largest, λ, must be at most tol (1 + λ) in absolute value.
        """
        values = np.linalg.eigvalsh(self.cone.unpack(self.M @ x + self.d))
        return bool(np.abs(values[:-1]).max(initial=0.0) <= tol * (1 + values[-1]))


@dataclass(frozen=True)
class ConeProgram:
    """Minimise ½ x'Px + c'x + offset with b - A x in {0}^zero × R+^nonneg × cones.

    At a solution P x + c + A'y = 0, with y in the dual cone.

    A front end that knows the user's expressions gives `terms`: for each equality, the sum of the sizes of all that
    went into its coefficients. It gives `constant_terms` likewise: for each row, the sum of the sizes of all that went
    into b. Both are functions, as most solves never need them. With `maximize`, the objective is the negative of the
    user's.
    """

    P: Sparse | None
    c: Array
    offset: float
    A: Sparse
    b: Array
    zero: int
    nonneg: int
    cones: Layout
    terms: Callable[[], Array] | None = None
    maximize: bool = False
    constant_terms: Callable[[], Array] | None = None

    @property
    def linear(self) -> int:
        """Return the number of linear rows, equalities and inequalities, which come before those of `cones`."""
        return self.zero + self.nonneg

    @property
    def inequalities(self) -> Array:
        """Return a mask of the rows that are linear inequalities."""
        rows = np.arange(len(self.b))
        return (rows >= self.zero) & (rows < self.linear)

    @property
    def present(self) -> Array:
        """Return a mask of the rows that constrain anything: all but the inequalities with an infinite constant."""
        return ~self.inequalities | (self.b < ABSENT)

    def constants(self) -> Sums:
        """Return the right-hand side b, with the total magnitude of the terms that were summed in each entry.

        That bounds the entry's rounding error. It is |b| if the modelling layer has not supplied the terms.
        """
        return Sums.of(self.b, self.constant_terms and self.constant_terms())

    def with_rows(self, rows: Array) -> "ConeProgram":
        """Return the cone program with only these constraint rows, whose indices must ascend.

        Only linear equalities and inequalities may be left out. The optional record `terms`, of cancellation in the
        equalities' coefficients, is not carried over.
        """
        zero, linear = rows.searchsorted([self.zero, self.linear]).tolist()
        A, terms = csr.take_rows(self.A, rows), self.constant_terms and partial(_taken, self.constant_terms, rows)
        return replace(self, A=A, b=self.b[rows], zero=zero, nonneg=linear - zero, terms=None, constant_terms=terms)

    def gradient(self, x: Array) -> Array:
        """Return P x + c, the gradient of the objective."""
        return self.c if self.P is None else self.P @ x + self.c

    def objective(self, x: Array) -> float:
        """Return ½ x'Px + c'x + offset."""
        return float(x.dot(self.gradient(x) + self.c) / 2 + self.offset)


def _taken(terms: Callable[[], Array], rows: Array) -> Array:
    """Return `terms()[rows]`, so that rows of a lazily computed array can be selected before it is computed."""
    return terms()[rows]
