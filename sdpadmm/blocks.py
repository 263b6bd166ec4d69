"""Between the blocks that users write and packed vectors, with the checks that name what is wrong."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import arrays
from .arrays import Array, Sparse
from .cones import PSD, Cone, Hermitian, NonNegative
from .cones.layout import Layout
from .cones.psd import Semidefinite
from .errors import InputError
from .linalg import packing
from .linalg.packing import ROOT2


def _is_complex(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_is_complex(item) for item in value)
    return np.iscomplexobj(value)


def infer_cones(C: Any, *rows: Any) -> list[Cone]:
    """A PSD block for each matrix of the cost, Hermitian if any data are complex, and a non-negative one per vector."""
    several = isinstance(C, list | tuple) and any(getattr(part, "ndim", 0) == 2 for part in C)
    kind = Hermitian if any(_is_complex(value) for value in (C, *rows)) else PSD
    cones: list[Cone] = []
    for k, part in enumerate(C if several else [C]):
        name = f"C[{k}]" if several else "C"
        shape = part.shape if sp.issparse(part) else arrays.dense(part, name, complex_ok=True).shape
        if len(shape) == 2 and shape[0] == shape[1]:
            cones.append(kind(shape[0]))
        elif len(shape) == 1 and several:
            cones.append(NonNegative(shape[0]))
        else:
            raise InputError(f"{name} must be a square matrix, but its shape is {shape}; for other blocks give cones")
    return cones


def per_block(value: Any, layout: Layout, name: str) -> list[tuple[Any, str]]:
    """One value and its name for each block. With a single block the list around it is optional."""
    count = len(layout.cones)
    listed = isinstance(value, list | tuple) and len(value) == count
    if count == 1:
        wrapped = listed and (value[0] is None or np.ndim(value[0]) == len(layout.cones[0].shape))
        return [(value[0] if wrapped else value, name)]
    if not listed:
        raise InputError(f"{name} must be a list with an entry for each of the {count} blocks")
    return [(part, f"{name}[{k}]") for k, part in enumerate(value)]


def checked_block(value: Any, cone: Cone, name: str, *, entrywise: bool = False) -> Array:
    """A dense block of the cone's shape. Entrywise data, such as bounds, may be a scalar and may be infinite."""
    block = arrays.dense(value, name, infinite=entrywise, complex_ok=isinstance(cone, Hermitian) and not entrywise)
    if block.ndim == 0 and (entrywise or cone._dim == 1):
        return np.broadcast_to(block, cone.shape)
    if block.shape != cone.shape and (1, *block.shape) != cone.shape:
        raise InputError(f"{name} has shape {block.shape}, but its block has shape {cone.shape}")
    if isinstance(cone, Semidefinite):
        return arrays.symmetrised(block, name, arrays.asymmetry_allowed(value))
    return block.reshape(cone.shape)


def pack_blocks(value: Any, layout: Layout, name: str) -> Array:
    """Pack a value with one block per cone. None stands for a zero block."""
    parts = [
        np.zeros(cone._dim) if part is None else cone._pack(checked_block(part, cone, label))
        for cone, (part, label) in zip(layout.cones, per_block(value, layout, name), strict=True)
    ]
    return np.concatenate(parts)


def pack_bound(value: Any, layout: Layout, name: str, absent: float) -> Array:
    """Pack an entrywise bound. In a Hermitian block it bounds the real parts."""
    out = np.full(layout.size, absent)
    scalar = not isinstance(value, list | tuple) and np.ndim(value) == 0
    parts = [(value, name)] * len(layout.cones) if scalar else per_block(value, layout, name)
    for (cone, span), (part, label) in zip(layout, parts, strict=True):
        if part is not None:
            block = checked_block(part, cone, label, entrywise=True)
            packed = packing.pack(block) if isinstance(cone, Semidefinite) else block.ravel()
            out[span.start : span.start + len(packed)] = packed
    if (out == -absent).any():
        raise InputError(f"{name} contains {-absent}, which no value satisfies")
    return out


def unpack_blocks(v: Array, layout: Layout) -> Any:
    """The plain block, or the list of them if there are several."""
    blocks = layout.unpack(v)
    return blocks[0] if len(blocks) == 1 else blocks


def _flat_starts(layout: Layout) -> Array:
    return np.cumsum([0, *(np.prod(cone.shape, dtype=np.int64) for cone in layout.cones)])


def _flatten_rows(rows: Sequence[Any], layout: Layout, name: str) -> Sparse:
    starts = _flat_starts(layout)
    columns, values, counts = [np.zeros(0, int)], [np.zeros(0)], np.zeros(len(rows) + 1, int)
    for k, row in enumerate(rows):
        for cone, start, (part, label) in zip(
            layout.cones, starts, per_block(row, layout, f"{name}[{k}]"), strict=False
        ):
            if part is None:
                continue
            if sp.issparse(part) and part.shape == cone.shape and part.ndim == 2:
                entries = part.tocoo()
                where = entries.row.astype(np.int64) * cone.shape[1] + entries.col
                data = arrays.dense(entries.data, label, complex_ok=True)
            else:
                block = checked_block(part, cone, label).ravel()
                where = np.flatnonzero(block)
                data = block[where]
            columns.append(where + start)
            values.append(data)
            counts[k + 1] += len(where)
    return sp.csr_array((np.concatenate(values), np.concatenate(columns), counts.cumsum()), (len(rows), starts[-1]))


def unpacking_map(layout: Layout, flat: Array) -> Sparse:
    """The rows at `flat` of the matrix that takes a packed vector to its blocks, laid out row by row."""
    starts = _flat_starts(layout)
    block = np.searchsorted(starts, flat, side="right") - 1
    order = np.array([cone.order if isinstance(cone, Semidefinite) else 0 for cone in layout.cones])[block]
    local, first = flat - starts[block], layout.starts[block]
    i, j = np.divmod(local, np.maximum(order, 1))
    beside = (order > 0) & (i != j)
    where = first + np.where(order > 0, packing.position(order, i, j), local)
    shape = (len(flat), layout.size)
    E = arrays.from_entries(np.arange(len(flat)), where, np.where(beside, 1 / ROOT2, 1.0), shape)
    k = np.flatnonzero(beside & np.array([isinstance(cone, Hermitian) for cone in layout.cones])[block])
    if k.size:
        imaginary = where[k] + order[k] * (order[k] + 1) // 2 - np.minimum(i, j)[k] - 1
        E = E + arrays.from_entries(k, imaginary, 1j * np.sign(j - i)[k] / ROOT2, shape)
    return E


def pack_flat(flat: Sparse, layout: Layout, name: str, allowed: float | None) -> Sparse:
    """Pack rows over the flattened blocks. A row more than `allowed` from symmetric is an error; None symmetrises."""
    width = int(_flat_starts(layout)[-1])
    if flat.shape[1] != width:
        raise InputError(f"{name} has {flat.shape[1]} columns, but the blocks have {width} entries in all")
    used, compact = np.unique(flat.indices, return_inverse=True)
    rows = sp.csr_array((flat.data, compact, flat.indptr), shape=(flat.shape[0], len(used)))
    packed = rows.conj() @ unpacking_map(layout, used)
    packed = sp.csr_array((packed.data.real.copy(), packed.indices, packed.indptr), shape=packed.shape)
    packed.eliminate_zeros()
    packed.sort_indices()
    if allowed is not None:
        # Packing keeps the norm of a symmetric row, and drops the skew part of any other.
        total, kept = arrays.row_sums(flat, np.abs(flat.data) ** 2), arrays.row_sums(packed, packed.data**2)
        wrong = np.flatnonzero(total - kept > max(allowed**2, 1e-12) * total)
        if wrong.size:
            raise InputError(
                f"{name}[{wrong[0]}] is not symmetric (or Hermitian). Give both triangles, as in (A + A.T) / 2"
            )
    return packed


def pack_rows(value: Any, layout: Layout, name: str) -> Sparse:
    """Pack constraints given as a list of blocks for each row, or as one matrix over the flattened blocks."""
    if getattr(value, "ndim", 0) != 2:
        if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0:
            raise InputError(f"{name} must be a list of matrices or one sparse matrix, not {type(value).__name__}")
        return pack_flat(
            arrays.sparse(_flatten_rows(list(value), layout, name), name, complex_ok=True), layout, name, 0
        )
    return pack_flat(arrays.sparse(value, name, complex_ok=True), layout, name, arrays.asymmetry_allowed(value))


def unpack_rows(A: Sparse, layout: Layout) -> Sparse:
    """Packed rows as rows over the flattened blocks."""
    return sp.csr_array(A @ unpacking_map(layout, np.arange(_flat_starts(layout)[-1])).T)
