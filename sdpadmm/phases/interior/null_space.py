"""The standard form on the null space of its rows, for programs whose rows leave few degrees of freedom.

Let the rows be met by x = x₀ + N t. Then the dual constraint A'y + s = c says that N's = N'c, and the dual objective is
x₀'(c - s). That is a standard form again, with s as its variable, x as its dual slack, and a row for each column of N.
So the two sides swap, and the Schur complement has the order of the null space.
"""

import copy
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ...linalg import csr
from ...linalg.classes import Classes
from ...program import Group, Point, Program
from ...support import costs, deadline, memory, threads
from ...support.arrays import Array, Sparse
from .form import Form, Stack

_INDEPENDENT = 1e-9  # rows of about unit norm count as dependent if a pivot is smaller than this


def dense_cost(stacks: Sequence[Group] | Sequence[Stack], rows: int, size: int) -> float:
    """Return the modelled seconds of a step's linear system, for a dense basis of the null space of so many rows.

    They include the step's part of the factorisation that gives the basis, and are infinite if that does not fit in
    memory or in the time left. There are `size` variables, in the cones `stacks`.
    """
    free, factoring = size - rows, 2 * costs.cholesky(rows) + costs.product(rows, rows, size - rows)
    if free <= 0 or not memory.fits(10.0 * rows * size + 80.0 * free * size) or not deadline.fits(factoring):
        return math.inf
    scaling = sum(stack.cone.scaling_cost(stack.count * free) for stack in stacks)
    system = (
        costs.product(free, size, free) / 2 + costs.cholesky(free) + costs.dense_products(rows**2 + 20 * free * size)
    )
    return scaling + system + factoring / costs.TYPICAL_STEPS


class DenseBasis:
    """The null space of all rows of A, from a dense LU factorisation of A'. It has the attributes of `Classes`."""

    def __init__(self, A: Sparse) -> None:
        """Factorise A', which has to be tall, and find an orthonormal `basis`. It is `sound` if A has full rank."""
        (m, size), self.others = A.shape, np.zeros(0, int)
        threads.expect(m // 2)
        self._LU, swaps, _ = lapack.dgetrf(A.toarray().T, overwrite_a=True)
        self.sound = bool(np.abs(self._LU.diagonal()).min() > _INDEPENDENT)
        order = np.arange(size)
        for k, other in enumerate(swaps.tolist()):
            order[k], order[other] = order[other], order[k]
        self._basic, N = order[:m], np.empty((size, size - m))
        N[self._basic], N[order[m:]] = self._with_L(-self._LU[m:].T, transposed=True), np.eye(size - m)
        self._N = np.linalg.qr(N)[0]
        self.basis = sp.csr_array(self._N)

    def _with_L(self, r: Array, *, transposed: bool) -> Array:
        """Solve with the top square of the factor L, or with its transpose."""
        return lapack.dtrtrs(self._LU, r, lower=True, trans=transposed, unitdiag=True)[0]

    def particular(self, b: Array) -> Array:
        """Return the solution of A x = b that has the least norm."""
        x = np.zeros(len(self._N))
        x[self._basic] = self._with_L(lapack.dtrtrs(self._LU, b, trans=True)[0], transposed=True)
        return x - self._N @ (x @ self._N)

    def multipliers(self, g: Array) -> Array:
        """Return the y with A'y = g, for a g that is orthogonal to the basis."""
        return lapack.dtrtrs(self._LU, self._with_L(g[self._basic], transposed=False))[0]


NullSpace: TypeAlias = Classes | DenseBasis


class Swapped(Form):
    """The dual of a standard form with symmetric cones and no Q, with the rows of a null space eliminated.

    Its variables are the other form's s, and then the multipliers λ of the rows E x = e that the null space leaves. It
    minimises x₀'s - (e - E x₀)'λ subject to N'(s + E'λ) = N'c.
    """

    def __init__(self, plain: Form, space: NullSpace) -> None:
        """Swap the two sides of the form `plain`, where `space` is the null space of all or most of its rows."""
        self._space, self._E = space, csr.take_rows(plain.A, space.others)
        self.stacks, self.conic, self.degree, self.Q = plain.stacks, plain.conic, plain.degree, None
        self.size = plain.conic + len(space.others)
        self.centre = np.pad(plain.centre[: plain.conic], (0, len(space.others)))
        in_cones = csr.take_rows(space.basis, np.arange(plain.conic))
        self.A = csr.transposed(csr.stacked(in_cones, csr.product(self._E, space.basis)))
        self._take_vectors(plain)

    def _take_vectors(self, plain: Form) -> None:
        """Set x₀, the right-hand sides and the cost from those of the form `plain`."""
        self._plain, self.program, self._x0 = plain, plain.program, self._space.particular(plain.b)
        self.b = self._space.basis.T @ plain.c
        self.c = np.append(self._x0[: self.conic], self._E @ self._x0 - plain.b[self._space.others])

    def with_vectors_of(self, program: Program) -> Form:
        """Return a copy of this form with the right-hand sides and the cost of another program of the same matrices."""
        other = copy.copy(self)
        other._take_vectors(self._plain.with_vectors_of(program))
        return other

    def keeping(self, places: Array) -> Form:
        """Return this form itself, as it cannot give variables free copies."""
        return self

    def figures(self, own: tuple[float, ...]) -> tuple[float, ...]:
        """Return the program's primal and dual residuals, gap, objectives and penalty σ, from this form's."""
        primal, dual, gap, objective, dual_objective, sigma = own
        constant = float(self._plain.c.dot(self._x0))
        return dual, primal, gap, constant - dual_objective, constant - objective, 1 / sigma

    def undo(self, x: Array, y: Array, s: Array, *, ray: bool = False) -> Point:
        """Convert a primal and dual point (x, y, s) of this form, or a `ray`, to one of the program."""
        plain, N, conic = self._plain, self._space.basis, self.conic
        primal, slack = (0.0 if ray else self._x0) - N @ y, np.pad(x[:conic], (0, plain.size - conic))
        primal[:conic] = s[:conic]
        rest = (0.0 if ray else plain.c) - slack - self._E.T @ x[conic:]
        multipliers = self._space.multipliers(rest - N @ (N.T @ rest))
        multipliers[self._space.others] = x[conic:]
        return plain.undo(primal, multipliers, slack)

    def apply(self, point: Point) -> tuple[Array, Array, Array]:
        """Convert a point of the program to a primal and dual point (x, y, s) of this form."""
        (x, y, s), others = self._plain.apply(point), self._space.others
        slack = np.pad(x[: self.conic], (0, len(others)))
        return np.append(s[: self.conic], y[others]), self._space.basis.T @ (self._x0 - x), slack
