"""Array types, and the checks that turn a caller's data into private copies.

A check raises `InputError` with a message about the argument `name`.
"""

import math
import numbers
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy

from .errors import InputError
from .labels import with_columns_as_rows

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no annotations

_LARGEST = 1e150  # a larger entry is refused, as its square could overflow


def norm(v: Array) -> float:
    """Return the Euclidean norm of a real vector, without the overhead of `np.linalg.norm`."""
    return math.sqrt(v.dot(v))


def reciprocal(v: Array) -> Array:
    """Return 1 / v, with 1 where v is 0."""
    return 1 / np.where(v == 0, 1.0, v)


def add_multiple(y: Array, a: float, x: Array) -> None:
    """Compute y += a x in place for contiguous vectors, in one pass and with no temporary."""
    if y.size:
        daxpy(x, y, a=a)


def as_dense(value: Any) -> Array:
    """Return a sparse matrix or an array-like value as a NumPy array, with no checks, and no copy unless needed."""
    return np.asarray(value.toarray() if sp.issparse(value) else value)


def dense(value: Any, name: str, *, infinite: bool = False, complex_ok: bool = False) -> Array:
    """Return a double-precision copy of `value`, or raise `InputError` if it is not an array of numbers.

    NaN is always refused. Entries that are infinite or above 1e150 in size need `infinite`, and nonzero imaginary parts
    need `complex_ok`. Error messages call the value `name`.
    """
    try:
        array = as_dense(value)
        if value is None or array.dtype.kind not in "biufcO":
            raise TypeError
        array = np.array(array, dtype=_double(array), order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers, not this {type(value).__name__}") from None
    except OverflowError:
        raise InputError(f"{name} contains a number that is beyond the range of doubles") from None
    if array.dtype.kind == "c" and not complex_ok:
        if array.imag.any():
            raise InputError(f"{name} must be real, but it has complex entries")
        array = array.real.copy()
    largest = np.abs(array).max(initial=0.0)
    if np.isnan(largest):
        raise InputError(f"{name} contains NaN")
    if largest > _LARGEST and not infinite:
        what = "an infinite value" if np.isinf(largest) else f"{largest:g}, whose square would overflow"
        raise InputError(f"{name} contains {what}; it must be finite")
    return array


def _double(value: Any) -> type:
    """Return the double-precision type for an array's entries: `complex` or `float`."""
    return complex if value.dtype.kind == "c" else float


def sparse(value: Any, name: str, *, complex_ok: bool = False) -> Sparse:
    """Return a double-precision CSR copy of a dense or sparse matrix, with no duplicates or stored zeros.

    Raises an `InputError` that calls it `name` unless its entries are finite, at most 1e150 in size, and real. With
    `complex_ok` they may be complex.
    """
    if not sp.issparse(value):
        return sp.csr_array(matrix(value, name, complex_ok=complex_ok))
    if value.ndim != 2:
        raise InputError(f"{name} must be a matrix, but its shape is {value.shape}")
    source = value.tocsr(copy=True) if value.dtype in (float, complex) else value.astype(_double(value)).tocsr()
    source = source if isinstance(source, sp.csr_array) else sp.csr_array(source)
    source.data = dense(source.data, name, complex_ok=complex_ok)
    source.sum_duplicates()
    source.eliminate_zeros()
    return source


def matrix(value: Any, name: str, *, complex_ok: bool = False) -> Array:
    """Return a dense double-precision copy of a two-dimensional array, or raise an `InputError` that calls it `name`.

    Its entries must be finite, at most 1e150 in size, and real unless `complex_ok`.
    """
    array = dense(value, name, complex_ok=complex_ok)
    if array.ndim != 2:
        raise InputError(f"{name} must be a matrix, but its shape is {array.shape}")
    return array


def square(value: Any, name: str) -> Array:
    """Return a dense copy of a real, square, non-empty matrix, or raise `InputError`.

    A DataFrame's columns are first put in the order of its rows.
    """
    array = matrix(with_columns_as_rows(value, name), name)
    if array.shape[0] != array.shape[1] or not array.size:
        raise InputError(f"{name} must be a square matrix that is not empty, but its shape is {array.shape}")
    return array


def vector(value: Any, name: str, size: int | None = None, *, infinite: bool = False) -> Array:
    """Return a flat copy of a real vector, or raise `InputError`. A single row or column counts as a vector.

    It must have `size` entries if that is given, and they must be finite unless `infinite`.
    """
    array = dense(value, name, infinite=infinite)
    if sum(extent > 1 for extent in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but its shape is {array.shape}")
    if size is not None and array.size != size:
        raise InputError(f"{name} has {array.size} entries, but {size} are needed")
    return array.ravel()


def asymmetry_allowed(value: Any) -> float:
    """Return the relative asymmetry that rounding can explain: 1e-5 for single-precision data, and otherwise 1e-10."""
    return 1e-5 if getattr(value, "dtype", None) in (np.float32, np.complex64) else 1e-10


def symmetrised(array: Array, name: str, allowed: float) -> Array:
    """Return the symmetric (Hermitian) part of a matrix that is already symmetric up to rounding.

    Raises `InputError` if two mirrored entries differ by more than `allowed` times the largest finite entry.
    """
    mirror = array.conj().T
    if np.array_equal(array, mirror):
        return array
    with np.errstate(invalid="ignore"):
        error = np.fmax(np.abs(array - mirror), 0.0)  # equal infinities give NaN, which is no error
    scale = np.abs(array).max(initial=0.0, where=np.isfinite(array))
    if error.max() > allowed * scale:
        i, j = np.unravel_index(error.argmax(), error.shape)
        kind = "Hermitian" if array.dtype.kind == "c" else "symmetric"
        raise InputError(f"{name} is not {kind}: entry ({i}, {j}) is {array[i, j]}, and ({j}, {i}) is {array[j, i]}")
    return (array + mirror) / 2


def symmetric(value: Any, name: str) -> Array:
    """Return a dense, exactly symmetric copy of a real matrix. Raise `InputError` unless it is so up to rounding."""
    return symmetrised(square(value, name), name, asymmetry_allowed(value))


def sparse_symmetric(value: Any, name: str) -> Sparse:
    """Return an exactly symmetric CSR copy of a real matrix, dense or sparse.

    Raises an `InputError` that calls it `name` unless it is square, not empty, finite, and symmetric up to rounding.
    """
    if not sp.issparse(value):
        return sp.csr_array(symmetric(value, name))
    M = sparse(value, name)
    if M.shape[0] != M.shape[1] or not M.shape[0]:
        raise InputError(f"{name} must be a square matrix that is not empty, but its shape is {M.shape}")
    if not (error := abs(M - M.T).tocoo()).nnz:
        return M
    if error.data.max() > asymmetry_allowed(value) * np.abs(M.data).max():
        i, j = (int(index[error.data.argmax()]) for index in error.coords)
        raise InputError(f"{name} is not symmetric: entry ({i}, {j}) is {M[i, j]}, and ({j}, {i}) is {M[j, i]}")
    return sp.csr_array((M + M.T) / 2)


def number(value: Any, name: str, *, above: float | None = None, least: float | None = None) -> float:
    """Return a finite real number as a float, or raise `InputError`. It must be > `above` and >= `least`, if given."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    result = float(value)
    if above is not None and result <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {value!r}")
    if least is not None and result < least:
        raise InputError(f"{name} must be at least {least:g}, not {value!r}")
    return result


def flag(value: Any, name: str) -> bool:
    """Return True, False, 1 or 0 as a bool, and raise `InputError` for anything else."""
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def whole(value: Any, name: str, least: int = 0) -> int:
    """Return a whole number of at least `least` as an int, or raise `InputError`. A float such as 1e4 is accepted."""
    result = number(value, name, least=least)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(result)


def ranked(keys: Array) -> tuple[Array, Array]:
    """Return the sorted distinct values of some non-negative integers, and the index of each key among them.

    This is `np.unique(keys, return_inverse=True)`. Where the keys lie close together, marking them is many times faster
    than its sort.
    """
    span = int(keys.max(initial=0)) + 1
    if span > 8 * len(keys) + 1000:
        return np.unique(keys, return_inverse=True)
    present = np.zeros(span, bool)
    present[keys] = True
    return present.nonzero()[0], (present.cumsum() - 1)[keys]


def has_rows(A: Any, b: Any, kind: str) -> bool:
    """Return whether the constraint matrix A and its right-hand side b are given, which means that they are not None.

    One without the other raises `InputError`. `kind` completes their names in its message, as "eq" does in A_eq.
    """
    if (A is None) != (b is None):
        raise InputError(f"A_{kind} and b_{kind} go together, but {'A' if A is None else 'b'}_{kind} is missing")
    return A is not None
