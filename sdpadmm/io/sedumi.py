"""SeDuMi problems in MATLAB files: min c'x with Ax = b and x in K."""

import io
import math
import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .. import arrays, blocks, memory
from ..arrays import Sparse
from ..cones import PSD, Cone, Free, NonNegative, SecondOrder
from ..cones.layout import Layout
from ..errors import InputError, file_error
from ..problem import Problem
from ..program import Program, no_rows
from . import matfile
from .text import PathLike, read_bytes


def read_sedumi(path: PathLike, *, nonneg: bool = False) -> Problem:
    """Read a SeDuMi file. `nonneg` adds X >= 0 in the PSD blocks.

    A rotated cone 2 u v >= |w|² becomes the second-order block ((u + v) / √2, (u - v) / √2, w).
    """
    return parse_sedumi(read_bytes(path), path, nonneg=nonneg)


def parse_sedumi(data: bytes, path: PathLike, *, nonneg: bool) -> Problem:
    try:
        with warnings.catch_warnings(action="error"):
            contents = scipy.io.loadmat(io.BytesIO(matfile.checked(data)), variable_names=("A", "At", "b", "c", "K"))
            for value in contents.values():
                if sp.issparse(value):
                    value.check_format(full_check=True)
    except Exception as error:  # the MATLAB reader fails on damaged files in many ways
        raise file_error(path, f"is not a readable MATLAB file of version 5 to 7: {error}") from None
    try:
        program = _program(contents)
    except InputError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None
    if nonneg:
        sides = [np.full(cone._dim, 0.0 if isinstance(cone, PSD) else -np.inf) for cone in program.layout.cones]
        program = replace(program, lower=np.concatenate(sides))
    return Problem._of(program)


def _sizes(K: Any, name: str) -> list[int]:
    if name not in K.dtype.names:
        return []
    return [arrays.whole(size, f"K.{name}") for size in arrays.vector(K[name].flat[0], f"K.{name}").tolist() if size]


def _program(contents: dict[str, Any]) -> Program:
    contents.setdefault("A", contents.get("At"))
    for name in ("A", "b", "c", "K"):
        if contents.get(name) is None:
            raise InputError(f"there is no variable {name}; a SeDuMi problem has A or At, b, c and K")
    K = contents["K"]
    if getattr(K.dtype, "names", None) is None or K.size != 1:
        raise InputError("K must be a structure with some of the fields f, l, q, r and s")
    if any(_sizes(K, name) for name in ("xcomplex", "ycomplex", "scomplex")):
        raise InputError("complex SeDuMi problems are not supported")
    free, linear, plain, rotated, orders = (_sizes(K, name) for name in "flqrs")
    memory.require_solve("the problem", orders, sum(free + linear + plain + rotated), math.prod(contents["b"].shape))
    cones: list[Cone] = [*map(Free, free), *map(NonNegative, linear), *map(SecondOrder, plain + rotated)]
    layout = Layout(cones + [PSD(n) for n in orders])
    width = sum(free + linear + plain + rotated) + sum(n * n for n in orders)
    if not width or min(rotated, default=2) < 2 or math.prod(contents["c"].shape) != width:
        raise InputError(f"K describes {width} entries, which do not fit c of shape {contents['c'].shape}")
    b, c = arrays.vector(contents["b"], "b"), arrays.vector(contents["c"], "c", width)
    A = contents["A"]
    if "At" in contents and A.shape == (width, len(b)) or A.shape != (len(b), width):  # noqa: RUF021
        A = A.T
    if A.shape != (len(b), width):
        raise InputError(f"A has shape {A.shape}, but b and K ask for {(len(b), width)} or its transpose")
    rows = arrays.stacked(sp.csr_array(c[None, :]), arrays.sparse(A, "A"))
    if rotated:
        rows = rows @ _rotation(sum(free + linear + plain) + np.cumsum([0, *rotated[:-1]]), width)
    packed = blocks.pack_flat(rows, layout, "A", None)
    return Program(layout, packed[[0]].toarray().ravel(), packed[1:], b, *no_rows(layout.size))


def _rotation(first: Any, width: int) -> Sparse:
    diagonal = np.ones(width)
    diagonal[first], diagonal[first + 1] = math.sqrt(0.5), -math.sqrt(0.5)
    beside = arrays.from_entries([first, first + 1], [first + 1, first], math.sqrt(0.5), (width, width))
    return sp.diags_array(diagonal) + beside
