"""Rows, and free columns, that are combinations of the others.

They make the system singular at every step. A ridge would let the least disagreement between them, such as that of
data rounded to ten digits, drive the iterate away. So where a dense factor is cheap they are found, and held at zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..support.arrays import Array, Sparse, as_dense, reciprocal
from .form import Form

_LARGEST = 1200  # vectors


@dataclass(frozen=True)
class Dependent:
    """Which vectors are dependent, and a combination that vanishes while its constants do not, as far as they don't."""

    indices: Array
    contradiction: Array


def _dependent(V: Array | Sparse, constants: Array) -> Dependent:
    """Among the rows of V."""
    count = V.shape[0]
    if not 0 < count <= _LARGEST:
        return Dependent(np.zeros(0, int), np.zeros(count))
    gram = as_dense(V @ V.T)
    weights = reciprocal(np.sqrt(gram.diagonal()))
    factor, pivots, rank, _ = lapack.dpstrf(gram * weights * weights[:, None], tol=1e-13, lower=True)
    if rank == count:
        return Dependent(np.zeros(0, int), np.zeros(count))
    basis, rest = pivots[:rank] - 1, pivots[rank:] - 1
    combinations = np.zeros((count, len(rest)))
    combinations[rest, np.arange(len(rest))] = weights[rest]
    for _ in range(2 if rank else 0):  # the second round refines the first
        right = weights[basis, None] * (V @ (V.T @ combinations))[basis]
        combinations[basis] -= weights[basis, None] * lapack.dpotrs(factor[:rank, :rank], right, lower=True)[0]
    exact = np.linalg.norm(V.T @ combinations, axis=0) <= 1e-13 * np.linalg.norm(combinations, axis=0)
    return Dependent(rest[exact], combinations[:, exact] @ (constants @ combinations[:, exact]))


def dependent_rows(form: Form, A: Array | Sparse) -> Dependent:
    """The contradiction is a y with A'y = 0 and b'y >= 0."""
    return _dependent(A, form.b)


def dependent_columns(form: Form, At: Array | Sparse) -> Dependent:
    """The contradiction is a free x with Ax = 0, Qx = 0 and c'x <= 0."""
    columns = At[form.conic :] if form.size - form.conic <= _LARGEST else None
    if columns is None:
        return Dependent(np.zeros(0, int), np.zeros(form.size - form.conic))
    if form.Q is not None:
        columns = np.hstack([as_dense(columns), form.Q.toarray()])
    return _dependent(columns, -form.c[form.conic :])
