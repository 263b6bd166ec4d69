"""Conversion between the blocks that users write and packed vectors, with input checks that name the faulty block.

A flattened block has all of its entries in row-major order. A packed matrix block has only its upper triangle, with the
off-diagonal entries times √2.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..cones import PSD, Cone, Hermitian, NonNegative
from ..cones.psd import Semidefinite
from ..cones.psd.matrices import adjoint
from ..exact.given import GivenMatrix, as_given, fits_doubles, joined
from ..linalg import csr
from ..linalg.packing import ROOT2
from ..support import arrays
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from .layout import Group, Layout
from .program import COMPACT_FROM


def is_complex(value: Any) -> bool:
    """Return whether a value, or any item in its nested lists and tuples, has a complex type."""
    if isinstance(value, list | tuple):
        return any(is_complex(item) for item in value)
    return np.iscomplexobj(value)


def infer_layout(C: Any, *rows: Any) -> Layout:
    """Return the layout that the shapes of the cost C imply, for a problem that states no cones.

    Each square matrix gives a PSD block, which is Hermitian if C or any of the constraint data `rows` are complex. Each
    vector in a list that also has a matrix gives a non-negative block. Any other shape raises `InputError`.
    """
    several = isinstance(C, list | tuple) and any(getattr(part, "ndim", 0) == 2 for part in C)
    kind = Hermitian if any(is_complex(value) for value in (C, *rows)) else PSD
    cones: dict[tuple[int, ...], Cone] = {}
    shapes = []
    for k, part in enumerate(C if several else [C]):
        name = f"C[{k}]" if several else "C"
        shape = part.shape if hasattr(part, "shape") else arrays.dense(part, name, complex_ok=True).shape
        if shape not in cones:
            square = len(shape) == 2 and shape[0] == shape[1]
            if not square and not (len(shape) == 1 and several):
                raise InputError(
                    f"{name} must be a square matrix, but its shape is {shape}; for other blocks give cones"
                )
            cones[shape] = kind(shape[0]) if square else NonNegative(shape[0])
        shapes.append(shape)
    return Layout([cones[shape] for shape in shapes])


def per_block(value: Any, layout: Layout, name: str) -> Sequence[Any]:
    """Return a user's value as a sequence with one item for each block, or raise `InputError` about the argument
    `name`.

    If there is only one block, the list around its value is optional.
    """
    listed = isinstance(value, list | tuple) and len(value) == layout.count
    if layout.count == 1:
        wrapped = listed and (value[0] is None or np.ndim(value[0]) == len(layout.cones[0].shape))
        return value if wrapped else [value]
    if not listed:
        raise InputError(f"{name} must be a list with an entry for each of the {layout.count} blocks")
    return value


def label(name: str, block: int, layout: Layout) -> str:
    """Return the name of one block of an argument for error messages: "C[2]", or "C" if there is only one block."""
    return name if layout.count == 1 else f"{name}[{block}]"


def checked_block(value: Any, cone: Cone, name: str, *, entrywise: bool = False) -> Array:
    """Return a user's value as a dense array of the cone's shape, or raise `InputError` about the argument `name`.

    A matrix must be symmetric (or Hermitian) up to rounding, and is symmetrised. `entrywise` data, such as bounds, must
    be real, but may be infinite, and may be one scalar for all entries.
    """
    block = arrays.dense(value, name, infinite=entrywise, complex_ok=cone.is_complex and not entrywise)
    if block.ndim == 0 and (entrywise or cone.dim == 1):
        return np.broadcast_to(block, cone.shape)
    if block.shape != cone.shape and (1, *block.shape) != cone.shape:
        raise InputError(f"{name} has shape {block.shape}, but its block has shape {cone.shape}")
    if isinstance(cone, Semidefinite):
        return arrays.symmetrised(block, name, arrays.asymmetry_allowed(value))
    return block.reshape(cone.shape)


def _plain_stack(parts: list[Any], cone: Cone, entrywise: bool) -> Array | None:
    """Check the user's values for many blocks of one cone at once, and return them as one stacked, symmetrised array.

    This is a fast path. It returns None if they differ in shape, are invalid, or are asymmetric by more than 1e-10 of
    their largest entry, and the caller then checks them one by one. `entrywise` data, such as bounds, must be real, but
    may be infinite or scalars.
    """
    try:
        complex_ok = cone.is_complex and not entrywise
        stack = arrays.dense(parts, "", infinite=entrywise, complex_ok=complex_ok)
    except InputError:
        return None
    if stack.ndim == 1 and (entrywise or cone.dim == 1):
        return np.broadcast_to(stack.reshape(-1, *[1] * len(cone.shape)), (len(parts), *cone.shape))
    if stack.shape[1:] != cone.shape:
        return None
    if not isinstance(cone, Semidefinite) or np.array_equal(stack, adjoint(stack)):
        return stack
    asymmetry = np.abs(stack - adjoint(stack)).max(axis=(1, 2)) if np.isfinite(stack).all() else np.inf
    rounding_only = (asymmetry <= 1e-10 * np.abs(stack).max(axis=(1, 2))).all() and np.isfinite(asymmetry).all()
    return (stack + adjoint(stack)) / 2 if rounding_only else None


def stacks_of(value: Any, layout: Layout, name: str, *, entrywise: bool = False) -> Iterator[tuple[Group, Array]]:
    """Check a user's value that has one item per block. For each distinct cone, yield its blocks and their stacked
    items.

    Blocks given as None are left out. `name` is the argument's name in error messages. `entrywise` data, such as
    bounds, must be real, but may be infinite or scalars.
    """
    parts = per_block(value, layout, name)
    given = np.array([part is not None for part in parts])
    for kind in layout.kinds:
        if not (blocks := kind.blocks[given[kind.blocks]]).size:
            continue
        members = [parts[k] for k in blocks.tolist()]
        stack = _plain_stack(members, kind.cone, entrywise) if len(members) > 1 else None
        if stack is None:  # one by one, so that an error names its block
            labels = (label(name, k, layout) for k in blocks.tolist())
            each = [checked_block(M, kind.cone, at, entrywise=entrywise) for M, at in zip(members, labels, strict=True)]
            stack = each[0][None] if len(each) == 1 else np.array(each)
        yield layout.group(kind.cone, blocks), stack


def pack_blocks(value: Any, layout: Layout, name: str) -> Array:
    """Return the packed vector for a user's value with one block per cone, in which None stands for a zero block.

    An invalid block raises `InputError` about the argument `name`.
    """
    out = np.zeros(layout.size)
    for group, stack in stacks_of(value, layout, name):
        out[group.where] = group.cone.pack(stack).ravel()
    return out


def _real_part(cone: Cone) -> Cone:
    """Return the cone that packs a block's real parts: PSD for a Hermitian block, and otherwise the cone itself.

    Bounds apply to those entries, which come first in the packed block.
    """
    return PSD(cone.order) if isinstance(cone, Hermitian) else cone


def pack_bound(value: Any, layout: Layout, name: str, absent: float) -> Array:
    """Pack an entrywise bound, given per block or as one scalar. In a Hermitian block it bounds the real parts.

    Entries without a bound get `absent`, which is -inf for a lower bound and inf for an upper one. A bound of the
    opposite infinity raises `InputError`.
    """
    out = np.full(layout.size, absent)
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        value = [value] * layout.count if layout.count > 1 else value
    for group, stack in stacks_of(value, layout, name, entrywise=True):
        real = _real_part(group.cone)
        out[layout.starts[group.blocks, None] + np.arange(real.dim)] = real.pack(stack)
    if (out == -absent).any():
        raise InputError(f"{name} contains {-absent}, which no value satisfies")
    return out


def unpack_bound(side: Array, layout: Layout) -> Any:
    """Return a packed lower or upper bound as the user's blocks. This is the inverse of `pack_bound`."""
    reals = [(kind.blocks, _real_part(kind.cone)) for kind in layout.kinds]
    places = [(blocks, real, layout.starts[blocks, None] + np.arange(real.dim)) for blocks, real in reals]
    return single_or_list(layout.listed((blocks, real.unpack(side[where])) for blocks, real, where in places))


def single_or_list(blocks: list[Any]) -> Any:
    """Return the only block of a list of one, and otherwise the list."""
    return blocks[0] if len(blocks) == 1 else blocks


def unpack_blocks(v: Array, layout: Layout) -> Any:
    """Return a packed vector as a list of blocks, or as the block itself if there is only one."""
    return single_or_list(layout.unpack(v))


def flat_starts(layout: Layout) -> Array:
    """Return the offset of each block in the concatenation of the flattened blocks, followed by the total length."""
    return np.concatenate([[0], layout.per_block([math.prod(cone.shape) for cone in layout.distinct]).cumsum()])


def located(flat: Array, layout: Layout, starts: Array) -> tuple[Array, Array, Array, Array]:
    """Return for each flattened entry the packed position of its real part, its block, and its row and column.

    `starts` is `flat_starts(layout)`. The row and the column have a meaning only in a matrix block.
    """
    block = starts.searchsorted(flat, side="right") - 1
    order, local = layout.orders[block], flat - starts[block]
    i, j = np.divmod(local, np.maximum(order, 1))
    return np.where(order > 0, layout.positions(block, i, j), layout.starts[block] + local), block, i, j


def _flatten_rows(rows: Sequence[Any], layout: Layout, name: str) -> tuple[Sparse, GivenMatrix]:
    """Convert constraints that are each a list of blocks to one sparse matrix, with a column per flattened entry.

    The matrix is returned twice: in doubles, and with the numbers as they were given.
    """
    starts = flat_starts(layout)
    parts, counts = [(np.zeros(0, int), np.zeros(0), np.zeros(0))], np.zeros(len(rows) + 1, int)
    for k, row in enumerate(rows):
        given = [entry for entry in enumerate(per_block(row, layout, f"{name}[{k}]")) if entry[1] is not None]
        for block, part in given:
            where, data, exact = _entries(part, layout.cones[block], label(f"{name}[{k}]", block, layout))
            parts.append((where + starts[block], data, exact))
            counts[k + 1] += len(where)
    columns, values, exacts = map(list, zip(*parts, strict=True))
    flat = sp.csr_array((np.concatenate(values), np.concatenate(columns), counts.cumsum()), (len(rows), starts[-1]))
    return flat, GivenMatrix(flat.indptr, flat.indices, joined(exacts))


def _entries(part: Any, cone: Cone, name: str) -> tuple[Array, Array, Array]:
    """Return the row-major indices of a block's nonzero entries, and their values in doubles and as they were given.

    A sparse matrix is not made dense.
    """
    if sp.issparse(part) and part.shape == cone.shape and part.ndim == 2:
        entries = part.tocoo()
        where = entries.row.astype(np.int64) * cone.shape[1] + entries.col
        return where, arrays.dense(entries.data, name, complex_ok=True), entries.data
    block, given = checked_block(part, cone, name).ravel(), as_given(part).ravel()
    where = (block if fits_doubles(given) else given).nonzero()[0]
    return where, block[where], given[where]


def given_blocks(value: Any, layout: Layout, name: str) -> list[Any]:
    """Return a copy of each block of a user's value that has passed its checks, with its numbers as they were given.

    A block stays sparse, or None, if it is so. A single number stands for each block.
    """
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return [np.array(value)] * layout.count
    return [
        None if part is None else (part if type(part) is np.ndarray or sp.issparse(part) else as_given(part)).copy()
        for part in per_block(value, layout, name)
    ]


def pack_flat(flat: Sparse, layout: Layout, name: str, allowed: float | None) -> Sparse:
    """Convert a sparse matrix whose rows list all entries of the blocks to one whose rows are packed.

    A packed matrix block has only its upper triangle, with off-diagonal entries times √2, so only the symmetric (or
    Hermitian) part of each row is kept. If the norm of the rest exceeds max(`allowed`, 1e-6) times the row's norm,
    `InputError` is raised about the argument `name`. With `allowed=None` there is no such check.
    """
    starts = flat_starts(layout)
    if flat.shape[1] != starts[-1]:
        raise InputError(f"{name} has {flat.shape[1]} columns, but the blocks have {starts[-1]} entries in all")
    row, (where, block, i, j) = csr.row_of_entry(flat), located(flat.indices, layout, starts)
    off_diagonal = (layout.orders[block] > 0) & (i != j)
    values = flat.data.real * np.where(off_diagonal, 1 / ROOT2, 1.0)
    if flat.dtype.kind == "c" and (k := np.flatnonzero(off_diagonal & layout.marks(Hermitian)[block])).size:
        row, where = np.append(row, row[k]), np.append(where, layout.positions(block[k], i[k], j[k], True))
        values = np.append(values, flat.data.imag[k] * np.sign(j - i)[k] / ROOT2)
    packed = csr.from_entries(row, where, values, (flat.shape[0], layout.size))
    if allowed is not None:
        # Packing keeps the norm of a symmetric row, and drops the skew part of any other.
        total, kept = csr.row_sums(flat, np.abs(flat.data) ** 2), csr.row_sums(packed, packed.data**2)
        wrong = np.flatnonzero(total - kept > max(allowed**2, 1e-12) * total)
        if wrong.size:
            raise InputError(
                f"{name}[{wrong[0]}] is not symmetric (or Hermitian). Give both triangles, as in (A + A.T) / 2"
            )
    return packed


def pack_rows(value: Any, layout: Layout, name: str) -> Sparse:
    """Return the user's constraints as a sparse matrix over the packed vector, or raise `InputError` about `name`.

    They are given as a list of blocks for each row, or as one matrix over the blocks' entries in row-major order.
    """
    return packed_and_given_rows(value, layout, name)[0]


def packed_and_given_rows(value: Any, layout: Layout, name: str) -> tuple[Sparse, GivenMatrix]:
    """Return what `pack_rows` does, and the constraints over the flattened blocks, with their numbers as given."""
    if getattr(value, "ndim", 0) != 2:
        if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0:
            raise InputError(f"{name} must be a list of matrices or one sparse matrix, not {type(value).__name__}")
        flat, given = _flatten_rows(list(value), layout, name)
        return pack_flat(arrays.sparse(flat, name, complex_ok=True), layout, name, 0), given
    flat = arrays.sparse(value, name, complex_ok=True)
    return pack_flat(flat, layout, name, arrays.asymmetry_allowed(value)), GivenMatrix.of(value, flat)


def unpack_rows(A: Sparse, layout: Layout) -> Sparse:
    """Convert a sparse matrix whose rows are packed to one whose rows are flattened blocks, with both triangles."""
    A, starts = A.tocsr(), flat_starts(layout)
    row, (block, i, j, imaginary) = csr.row_of_entry(A), layout.entries(A.indices)
    order = layout.orders[block]
    flat = starts[block] + np.where(order > 0, i * order + j, A.indices - layout.starts[block])
    k = np.flatnonzero(i != j)
    values = A.data * (np.where(imaginary, 1j, 1) if layout.marks(Hermitian).any() else 1)
    values[k] /= ROOT2
    mirrored = starts[block[k]] + j[k] * order[k] + i[k]
    entries = np.append(row, row[k]), np.append(flat, mirrored), np.append(values, values[k].conj())
    return csr.from_entries(entries[0], entries[1], entries[2], (A.shape[0], int(starts[-1])))


def has_large_sparse_block(value: Any, layout: Layout, name: str) -> bool:
    """Return whether a user's `value`, with an item per block, is sparse or None for some large matrix block.

    Large means of order `COMPACT_FROM` or more. `name` is the argument's name in error messages.
    """
    large = np.flatnonzero(layout.orders >= COMPACT_FROM).tolist()
    parts = per_block(value, layout, name) if large else []
    return any(parts[k] is None or sp.issparse(parts[k]) for k in large)


def pack_as_row(value: Any, layout: Layout, name: str) -> Sparse:
    """Pack a value with one block per cone, as `pack_blocks` does, but into a sparse matrix with one row."""
    try:
        return pack_rows([value], layout, name)
    except InputError as error:
        raise InputError(str(error).replace(f"{name}[0]", name, 1)) from None
