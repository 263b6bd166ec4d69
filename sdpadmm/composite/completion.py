"""Completing matrices and tensors by their nuclear norms."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg import csr
from ..support import arrays
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.given import MatrixLike, VectorLike
from ..support.labels import matching
from . import maps
from .block import Block
from .driver import Result
from .regression import apply
from .terms import Box, Nuclear, Prox, Separable


def _mask(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return a caller's mask as a boolean array, after checking that it has this shape and only zeros and ones."""
    mask = arrays.dense(value, name)
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise InputError(f"{name} must be an array of True and False with shape {shape}")
    return mask.astype(bool)


def _observed(value: Any, name: str, mask: Any, also: Any = None) -> tuple[Array, Array, Array]:
    """Return a caller's partly observed array `value` with zeros in its unknown entries, and two checked masks.

    `mask` marks the observed entries, and `also` any further ones that are known, because they are to be held fixed.
    The other entries may hold NaN. With no `mask`, the stored entries of a sparse array are the observed ones. With no
    `also`, the second mask is all false. `name` is the array's name in error messages.
    """
    if mask is None:
        if not sp.issparse(value):
            raise InputError(f"mask is needed, unless {name} is sparse and its stored entries are the observed ones")
        mask = np.zeros(value.shape, bool)
        mask[value.tocoo().coords] = True
    try:
        data = arrays.as_dense(value) * 1.0
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    mask = _mask(mask, "mask", data.shape)
    second = np.zeros_like(mask) if also is None else _mask(also, "fixed", data.shape)
    return arrays.dense(np.where(mask | second, data, 0.0), name), mask, second


@matching(M="row column", mask="row column", F="row column", fixed="row column")
def matrix_completion(
    M: MatrixLike,
    mask: MatrixLike | None = None,
    *,
    lam: float | None = None,
    F: MatrixLike | None = None,
    fixed: MatrixLike | None = None,
    bound: float | None = None,
    **settings: Any,
) -> Result:
    """Find the matrix X of least nuclear norm that agrees with M where `mask` is true.

    Args:
        M: A matrix of shape (m, n). Entries that are not observed may hold NaN.
        mask: A boolean array of shape (m, n), which is true where an entry is observed. For a sparse M, the default is
            its stored entries.
        lam: A positive weight, for noisy data. With it, the observed entries need not be met exactly, and the objective
            is ½‖mask ∘ (X - M)‖² + lam (‖X‖_* - <F, X>). By default they are met exactly.
        F: A matrix of shape (m, n) for the rank-correction step of Miao, Pan and Sun, which subtracts <F, X> from the
            nuclear norm. The default is zero.
        fixed: A mask of shape (m, n), which is true for the entries that keep M's values even with `lam`. By default
            there are none.
        bound: A limit on the absolute values of the entries that need not keep M's values. By default there is none.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` is the matrix X.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        The nuclear norm of [[4, 2], [2, t]] is least at t = 1, where the matrix has rank one.

        >>> from sdpadmm.composite import matrix_completion
        >>> matrix_completion([[4, 2], [2, 0]], [[True, True], [True, False]]).x.round(3).tolist()
        [[4.0, 2.0], [2.0, 1.0]]
    """
    M, mask, held = _observed(M, "M", mask, fixed)
    if M.ndim != 2 or not M.size:
        raise InputError(f"M must be a matrix, but its shape is {M.shape}")
    tilt = np.zeros(M.shape) if F is None else arrays.matrix(F, "F")
    if tilt.shape != M.shape:
        raise InputError(f"F has shape {tilt.shape}, but M has shape {M.shape}")
    size = np.linalg.norm(M) / min(M.shape) ** 0.5 or 1.0
    # `unit` turns the scaled objective into the user's.
    unit = size if lam is None else size * arrays.number(lam, "lam", above=0)
    data, tilt, held = M.ravel() / size, tilt.ravel(), (held | mask if lam is None else held).ravel()
    weights = np.zeros(M.size) if lam is None else mask.ravel() * size / lam
    limit = np.inf if bound is None else arrays.number(bound, "bound", least=0) / size
    box, nuclear = Box(np.where(held, data, -limit), np.where(held, data, limit)), Nuclear(M.shape)
    entries = Prox(lambda v, t: box.prox((v + t * (weights * data + tilt)) / (1 + t * weights), t))

    def view(parts: list[Array], z: Array) -> tuple[Any, float, Any, float]:
        """Turn the scaled ADMM iterate into the completed matrix, its objective and the multiplier in the user's units.

        `parts` has two flattened copies of the matrix, and z is the multiplier of their equality. The second copy,
        which meets the constraints on the entries, is returned. The fourth result, an extra residual for the stopping
        test, is 0.
        """
        x = parts[1]
        value = nuclear.value(x) - tilt.dot(x) + weights.dot((x - data) ** 2) / 2
        return np.where(held, M.ravel(), size * x).reshape(M.shape), unit * value, unit / size * z.reshape(M.shape), 0.0

    return apply([Block(-1.0, nuclear), Block(1.0, entries)], np.zeros(M.size), view, settings)


@matching(T="row column", mask="row column")
def tensor_completion(
    T: MatrixLike, mask: MatrixLike | None = None, *, weights: VectorLike | None = None, **settings: Any
) -> Result:
    """Find the tensor that agrees with T where `mask` is true, with the least weighted sum of nuclear norms.

    The norms are those of the tensor's unfoldings. The unfolding along an axis is the matrix with a row for each index
    of that axis.

    Args:
        T: An array with two or more axes. Entries that are not observed may hold NaN.
        mask: A boolean array shaped like T, which is true where an entry is observed. For a sparse T, the default is
            its stored entries.
        weights: A non-negative weight for each axis. By default all are 1.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` is the tensor.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        Recover one missing entry of a tensor of ones.

        >>> import numpy as np
        >>> from sdpadmm.composite import tensor_completion
        >>> T = np.ones((3, 3, 3))
        >>> T[0, 0, 0] = np.nan
        >>> print(tensor_completion(T, ~np.isnan(T)).x[0, 0, 0].round(3))
        1.0
    """
    T, mask, _ = _observed(T, "T", mask)
    if T.ndim < 2 or not T.size:
        raise InputError(f"T must have two or more axes, but its shape is {T.shape}")
    alpha = np.ones(T.ndim) if weights is None else arrays.vector(weights, "weights", T.ndim)
    if (alpha < 0).any():
        raise InputError("weights must not be negative")
    size, unit = np.linalg.norm(T) / min(T.shape) ** 0.5 or 1.0, maps.typical(alpha)
    index = np.arange(T.size).reshape(T.shape)
    unfolded = np.concatenate([np.moveaxis(index, axis, 0).ravel() for axis in range(T.ndim)])
    norms = Separable([(T.size, Nuclear((n, T.size // n), w / unit)) for n, w in zip(T.shape, alpha, strict=True)])
    copies = csr.from_entries(np.arange(len(unfolded)), unfolded, 1.0, (len(unfolded), T.size))
    known = Box(np.where(mask, T / size, -np.inf), np.where(mask, T / size, np.inf))

    def view(parts: list[Array], z: Array) -> tuple[Any, float, Any, float]:
        """Turn the scaled ADMM iterate into the completed tensor, its objective and the multiplier in the user's units.

        `parts` has the tensor's unfoldings and then the flattened tensor, and z is the multiplier of their agreement.
        The fourth result, an extra residual for the stopping test, is 0.
        """
        value = size * unit * norms.value(parts[1][unfolded])
        return np.where(mask, T, size * parts[1].reshape(T.shape)), value, unit * z, 0.0

    return apply([Block(-1.0, norms), Block(copies, known)], np.zeros(len(unfolded)), view, settings)
