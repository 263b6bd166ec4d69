"""Finding the rows, and the free columns, that are linear combinations of the others.

They make the system singular at every step. A ridge would let the least disagreement between them, such as that of data
rounded to ten digits, drive the iterate away. So where a dense factorisation is cheap they are found, and their
unknowns are held at zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ...linalg.csr import stacked, transposed
from ...linalg.panel import Outer
from ...support.arrays import Array, Sparse, reciprocal
from .form import Form

_LARGEST = 1200  # among more vectors than this, no dependence is sought


@dataclass(frozen=True)
class Dependent:
    """The linear dependence among some vectors.

    `indices` lists the vectors that are combinations of the others. `combinations` has a column for each of those, with
    the coefficients of a combination of all vectors that is zero.
    """

    indices: Array
    combinations: Array

    @classmethod
    def none(cls, count: int) -> "Dependent":
        """Return the result that says that `count` vectors are independent."""
        return cls(np.zeros(0, int), np.zeros((count, 0)))

    def among(self, vectors: Array, count: int) -> "Dependent":
        """Return this record of linear dependence, renumbered for a larger set of `count` vectors.

        `vectors` gives the index in that set of each vector that was examined. The others count as independent.
        """
        combinations = np.zeros((count, len(self.indices)))
        combinations[vectors] = self.combinations
        return Dependent(vectors[self.indices], combinations)

    def contradiction(self, constants: Array) -> Array:
        """Return coefficients that combine dependent vectors to zero, but if possible do not cancel `constants`.

        `constants` has a number for each vector. The result is N N' constants, where each column of N is a known
        vanishing combination of the vectors. It combines the constants to ‖N' constants‖², which is zero only if they
        obey all those dependences. For constraint rows and inconsistent right-hand sides, it is a Farkas ray.
        """
        return self.combinations @ (constants @ self.combinations)


def dependent_rows(V: Sparse) -> Dependent:
    """Find the rows of V that are combinations of the others, by a pivoted Cholesky factorisation of V V'.

    Only combinations that vanish up to rounding count. If V has more than `_LARGEST` rows, none are reported.
    """
    count = V.shape[0]
    if not 0 < count <= _LARGEST:
        return Dependent.none(count)
    gram = Outer(V)()
    weights = reciprocal(np.sqrt(gram.diagonal()))
    factor, pivots, rank, _ = lapack.dpstrf(gram * weights * weights[:, None], tol=1e-13, lower=True)
    if rank == count:
        return Dependent.none(count)
    basis, rest = pivots[:rank] - 1, pivots[rank:] - 1
    combinations = np.zeros((count, len(rest)))
    combinations[rest, np.arange(len(rest))] = weights[rest]
    for _ in range(2 if rank else 0):  # solve for the coefficients, and then refine them once
        right = weights[basis, None] * (V @ (V.T @ combinations))[basis]
        combinations[basis] -= weights[basis, None] * lapack.dpotrs(factor[:rank, :rank], right, lower=True)[0]
    exact = np.linalg.norm(V.T @ combinations, axis=0) <= 1e-13 * np.linalg.norm(combinations, axis=0)
    return Dependent(rest[exact], combinations[:, exact])


def dependent_columns(form: Form) -> Dependent:
    """Find the free variables whose columns in A and Q are combinations of the other free variables' columns.

    `form` is the interior-point method's problem, with the constraint matrix A and the objective's Hessian Q. Each
    combination is an x with Ax = 0 and Qx = 0. With more than `_LARGEST` free variables, none are reported.
    """
    if not 0 < form.size - form.conic <= _LARGEST:
        return Dependent.none(form.size - form.conic)
    columns = form.A[:, form.conic :]
    return dependent_rows(transposed(columns if form.Q is None else stacked(columns, form.Q)))
