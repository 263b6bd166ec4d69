"""The caller's numbers as they were given, before they are rounded to doubles or scaled.

Nothing here does any arithmetic, so keeping the numbers costs at most a copy. They become rationals only for a proof.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support.arrays import Array, Sparse

_EXACT = 2.0**53  # a double holds every whole number under this


def as_given(value: Any) -> Array:
    """Return an array of numbers, which has passed its checks, in a type that loses none of their digits.

    The result may share its memory with `value`.
    """
    array = np.asarray(value.toarray() if sp.issparse(value) else value)
    if array.dtype.kind == "f" and isinstance(value, list | tuple) and np.abs(array).max(initial=0.0) >= _EXACT:
        return np.array(value, object)  # a long integer next to a float would have been rounded
    return array


def fits_doubles(array: Array) -> bool:
    """Return whether an array's type, and for integers their size, shows that doubles hold its entries exactly."""
    if array.dtype.kind in "iu":
        return not array.size or -_EXACT <= int(array.min()) <= int(array.max()) <= _EXACT
    return array.dtype.kind != "O" and np.can_cast(array.dtype, complex)


def complex_parts(array: Array) -> tuple[Array, Array]:
    """Return the real and the imaginary parts of a vector of numbers of any type, with all their digits."""
    if array.dtype.kind != "O":
        return array.real, array.imag
    pairs = [(v.real, v.imag) if isinstance(v, complex | np.complexfloating) else (v, 0) for v in array.tolist()]
    real, imaginary = np.array(pairs, object).reshape(-1, 2).T
    return real, imaginary


def joined(parts: list[Array]) -> Array:
    """Return some vectors one after another, in a type that loses no digits of any."""
    if len({part.dtype for part in parts}) > 1 and not all(map(fits_doubles, parts)):
        parts = [part.astype(object) for part in parts]
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class GivenMatrix:
    """A sparse matrix in CSR form whose `values` may be of any type. Entries in one place add up."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, value: Any, doubles: Sparse | None = None) -> "GivenMatrix":
        """Return a private copy of a checked matrix. If `doubles` is such a copy and is exact, its arrays are used."""
        if sp.issparse(value):
            if doubles is not None and value.dtype.kind not in "iu" and np.can_cast(value.dtype, complex):
                return cls(doubles.indptr, doubles.indices, doubles.data)
            entries = value.tocoo()
            count, rows, columns, values = value.shape[0], entries.row, entries.col, entries.data
        else:
            whole = np.atleast_2d(as_given(value))
            if doubles is not None and fits_doubles(whole):
                return cls(doubles.indptr, doubles.indices, doubles.data)
            count, (rows, columns) = len(whole), whole.nonzero()
            values = whole[rows, columns]
        order = rows.argsort(kind="stable")
        return cls(rows[order].searchsorted(np.arange(count + 1)), columns[order], values[order])

    @property
    def rows(self) -> Array:
        """The row of each entry."""
        return np.arange(len(self.starts) - 1).repeat(np.diff(self.starts))

    def whole(self, width: int) -> Array:
        """Return the matrix as a dense array with so many columns."""
        M = np.zeros((len(self.starts) - 1, width), self.values.dtype)
        np.add.at(M, (self.rows, self.columns), self.values)
        return M
