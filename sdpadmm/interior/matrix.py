"""The symmetric matrix of a step, dense or sparse: where each value goes, and its factor.

It is [M A_f; A_f' -Q], with M from the shares. Dependent rows, and the last steps, make it singular. So it gets a
small ridge of the right sign in each part, which the solves refine away.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..linalg import cholesky, csr
from ..linalg.cg import Map
from ..support.arrays import Array, reciprocal
from .form import Form
from .shares import Share

_RIDGES = (1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6)  # beside the diagonal; the least that works is taken
_UNPIVOTED_RIDGE = 1e-10  # for a zero on the diagonal of a sparse system, whose pivots are fixed in advance


def _constant_part(form: Form) -> tuple[Array, Array, Array]:
    """The entries of A_f and of -Q, on and above the diagonal."""
    A, shift = form.A, len(form.b) - form.conic
    free = A.indices >= form.conic
    i, j, values = csr.row_of_entry(A)[free], A.indices[free] + shift, A.data[free]
    if form.Q is not None:
        row = csr.row_of_entry(form.Q)
        upper = row <= form.Q.indices
        i, j = np.append(i, row[upper] + len(form.b)), np.append(j, form.Q.indices[upper] + len(form.b))
        values = np.append(values, -form.Q.data[upper])
    return i.astype(np.int64), j.astype(np.int64), values


def _consecutive(rows: Array) -> bool:
    return bool(rows[-1] - rows[0] + 1 == len(rows))


class DenseMatrix:
    """Only the upper triangle counts."""

    def __init__(self, form: Form, shares: Sequence[Share]) -> None:
        self._rows, self.order = len(form.b), len(form.b) + form.size - form.conic
        self._constant = _constant_part(form)
        self._places = [self._where(share) for share in shares]
        self._ridge = 0

    def _where(self, share: Share) -> Array | tuple[slice, slice] | tuple[Array, ...]:
        if share.rows is None:
            i, j = share.places()
            return i * self.order + j
        return (
            (slice(share.rows[0], share.rows[-1] + 1),) * 2
            if _consecutive(share.rows)
            else np.ix_(share.rows, share.rows)
        )

    def factor(self, values: Iterable[Array]) -> Map:
        K = np.zeros((self.order, self.order))
        for where, part in zip(self._places, values, strict=True):
            if isinstance(where, tuple):
                K[where] += part
            else:
                np.add.at(K.reshape(-1), where, part)
        return self.factor_whole(K)

    def factor_whole(self, M: Array) -> Map:
        """A solver, given M or the whole matrix with zeros around M. That array is overwritten."""
        if self.order == self._rows:
            return self._definite(M)
        K = np.zeros((self.order, self.order)) if len(M) < self.order else M
        K[: self._rows, : self._rows] = M[: self._rows, : self._rows]
        return self._indefinite(K)

    def _definite(self, M: Array) -> Map:
        if not len(M):
            return np.copy
        diagonal = M.diagonal().copy()
        for self._ridge in range(max(self._ridge - 1, 0), len(_RIDGES)):  # noqa: B020
            M.flat[:: len(M) + 1] = diagonal * (1 + _RIDGES[self._ridge]) + 1e-10 * (diagonal == 0)
            factor, failed = lapack.dpotrf(M.T, lower=True, clean=False)
            if not failed:
                return lambda r: lapack.dpotrs(factor, r, lower=True)[0]
        raise np.linalg.LinAlgError("the system is not positive definite")

    def _indefinite(self, K: Array) -> Map:
        """Bunch and Kaufman's factor, after a scaling that gives M a diagonal of at most 1."""
        m, (i, j, values) = self._rows, self._constant
        K[i, j] = values
        diagonal, scale = np.abs(K.diagonal()), np.ones(self.order)
        coupling = np.abs(values) * (i < m)
        scale[:m] = 1 / np.sqrt(diagonal[:m] + 1e-8 * csr.maxima(i, coupling, self.order)[:m] ** 2 + 1e-100)
        scale[:m][scale[:m] > 1e49] = 1.0
        reach = np.maximum(csr.maxima(j, coupling * scale[i], self.order), np.sqrt(diagonal))
        scale[m:] = reciprocal(reach[m:])
        K *= scale
        K *= scale[:, None]
        K.flat[:: self.order + 1] += np.where(np.arange(self.order) < m, 1e-14, -1e-14)
        factor, pivots, failed = lapack.dsytrf(K.T, lower=True, lwork=64 * self.order, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the system is singular")
        return lambda r: scale * lapack.dsytrs(factor, pivots, scale * r, lower=True)[0]


class SparseMatrix:
    """The pattern is fixed, so the places and the symbolic factor are found once."""

    def __init__(self, form: Form, shares: Sequence[Share], borders: int) -> None:
        m, free = len(form.b), form.size - form.conic
        self.order = order = m + free + borders
        i, j, constants = _constant_part(form)
        self._triangles = [None if share.rows is None else np.triu_indices(len(share.rows)) for share in shares]
        keys = [np.arange(order) * (order + 1), j * order + i]
        for share, triangle in zip(shares, self._triangles, strict=True):
            i, j = share.places() if share.rows is None or triangle is None else (share.rows[part] for part in triangle)
            keys.append(j * order + i)
        stored, places = np.unique(np.concatenate(keys), return_inverse=True)
        self._diagonal, constant_places, *self._places = np.split(places, np.cumsum([len(part) for part in keys])[:-1])
        self._constant = np.bincount(constant_places, constants, len(stored)).astype(float)
        starts = stored.searchsorted(np.arange(order + 1) * order)
        self._K = sp.csc_matrix((self._constant.copy(), stored % order, starts), shape=(order, order))
        self._signs = np.concatenate([np.ones(m), -np.ones(free), np.tile([-1.0, 1.0], borders // 2)])
        self._factor = cholesky.Refactoring(definite=order == m)
        self._ridge = 0

    def factor(self, values: Iterable[Array]) -> Map:
        data = self._K.data
        data[:] = self._constant
        for where, triangle, part in zip(self._places, self._triangles, values, strict=True):
            np.add.at(data, where, part if triangle is None else part[triangle])
        diagonal = data[self._diagonal]
        hollow = _UNPIVOTED_RIDGE * (diagonal == 0)
        for self._ridge in range(max(self._ridge - 1, 0), len(_RIDGES)):  # noqa: B020
            growth = _RIDGES[self._ridge] / _RIDGES[0]
            data[self._diagonal] = diagonal * (1 + _RIDGES[self._ridge]) + self._signs * hollow * growth**0.5
            if (solve := self._factor(self._K, self._signs)) is not None:
                return solve
        raise np.linalg.LinAlgError("no ridge gives the system the right inertia")
