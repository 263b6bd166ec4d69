"""The structures that describe cones in a MATLAB file: SeDuMi's K, and SparseCoLO's J."""

from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support import arrays, memory
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.printable import printable

_SEDUMI = ("f", "l", "q", "r", "s", "z", "xcomplex", "ycomplex", "scomplex")
_RANKS = ("rank", "dualrank")  # YALMIP's limits on the ranks of the blocks of K.s
_HINTS = ("schur_funs", "schur_data", "schur_variables")  # YALMIP's advice to a solver, which is ignored


def is_structure(value: Any) -> bool:
    """Return whether an array that SciPy has loaded is a MATLAB structure."""
    return getattr(value.dtype, "names", None) is not None


def field(cone: Any, name: str, owner: str = "K") -> Array:
    """Return the numbers in a field of a MATLAB structure, as a vector that is empty if the field is absent.

    `owner` is the structure's name, for error messages.
    """
    if name not in cone.dtype.names:
        return np.zeros(0)
    value = cone[name].flat[0]
    memory.require(8.0 * np.prod(np.shape(value), dtype=float), f"{owner}.{name}")
    return arrays.vector(value, f"{owner}.{name}", infinite=name in _RANKS)


def sizes_in(cone: Any, name: str, owner: str = "K") -> Array:
    """Return the nonzero numbers in the field `name` of a MATLAB structure, such as the block orders in SeDuMi's K.s.

    Raises `InputError` unless all are whole and not negative. Its message calls the structure `owner`.
    """
    sizes = field(cone, name, owner)
    for wrong in sizes[(sizes < 0) | (sizes != sizes.round())][:1].tolist():
        arrays.whole(wrong, f"{owner}.{name}")
    return sizes[sizes > 0]


def marked(K: Any, name: str, count: int) -> Array:
    """Return the sorted, distinct indices that the field `name` of SeDuMi's K lists, such as xcomplex, counted from 0.

    In the file they count from 1, and any that exceeds `count` raises `InputError`.
    """
    numbers = np.unique(sizes_in(K, name))
    if numbers.max(initial=0) > count:
        raise InputError(f"K.{name} lists the index {numbers.max():g}, but there are only {count} to choose from")
    return numbers.astype(int) - 1


def check_fields(K: Any) -> None:
    """Raise `InputError` unless K, SeDuMi's description of the cones, is one structure with only supported fields.

    Other programs add fields of their own. YALMIP's hints to a solver are ignored, and its limit on a block's rank is
    refused if it is below the block's order. Any other field is refused if it has a nonzero number.
    """
    if not is_structure(K) or K.size != 1:
        raise InputError("K must be a structure with some of the fields f, l, q, r, s and z")
    _refuse_others(K, "K", (*_SEDUMI, *_RANKS, *_HINTS), f"SeDuMi's fields are {', '.join(_SEDUMI)}")
    orders = field(K, "s")
    for name in _RANKS:
        ranks = field(K, name)
        if ranks.any() and (len(ranks) != len(orders) or (ranks < orders).any()):
            raise InputError(f"K.{name} limits the rank of a block, which is not supported")


def count_equalities(J: Any, rows: int) -> int:
    """Return how many of the rows are equalities, according to SparseCoLO's J. Without a J, all are.

    The first J.f rows are equalities, and the other J.l say that Ax >= b.
    """
    if J is None or _is_blank(J):
        return rows
    if J.size != 1:
        raise InputError("J must be one structure with the fields f and l")
    _refuse_others(J, "J", ("f", "l"), "only J.f and J.l are read, so state other cones with slack variables in K")
    equalities, inequalities = (sizes_in(J, name, "J").sum() for name in "fl")
    if equalities + inequalities != rows:
        raise InputError(f"J.f and J.l describe {equalities + inequalities:g} rows, but A has {rows}")
    return int(equalities)


def _refuse_others(cone: Any, owner: str, known: Collection[str], reason: str) -> None:
    """Raise `InputError`, with this reason, if the structure named `owner` has data in a field that is not `known`."""
    for name in cone.dtype.names:
        if name not in known and not _is_blank(cone[name]):
            raise InputError(f"{owner}.{printable(name)} is not supported: {reason}")


def _is_blank(value: Any) -> bool:
    """Return whether a MATLAB value holds nothing but zeros and text, at any depth."""
    if sp.issparse(value):
        return not value.data.any()
    if not isinstance(value, np.ndarray | np.void):
        return not value
    if is_structure(value):
        return all(_is_blank(value[name]) for name in value.dtype.names or ())
    if value.dtype == object:
        return all(map(_is_blank, value.flat))
    return value.dtype.kind in "US" or not value.any()
