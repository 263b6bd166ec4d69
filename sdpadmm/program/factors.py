"""Conversion between matrix blocks X = RR' and their low-rank factor.

One array R holds the factors of all matrix blocks, one below another, so they have the same number of columns.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ..cones.psd import Semidefinite
from ..cones.psd.matrices import adjoint
from ..cones.psd.pattern import Pattern, require_whole
from ..linalg.packing import ROOT2
from ..linalg.products import sampled_product
from ..support.arrays import Array
from .layout import Group, Layout


def by_kind(layout: Layout, R: Array) -> Iterator[tuple[Group, Array]]:
    """For each distinct matrix cone, yield its blocks and their low-rank factors, in the shape (blocks, order, rank).

    R has the factors of all matrix blocks, one below another.
    """
    rows = layout.matrix_rows
    first = rows.cumsum() - rows
    for kind in layout.kinds:
        if order := rows[kind.blocks[0]]:
            stack = R[None] if order == len(R) else R[first[kind.blocks, None] + np.arange(order)]
            yield kind, stack if kind.cone.is_complex else stack.real


def with_products(x: Array, layout: Layout, R: Array) -> Array:
    """Return a copy of the packed x in which the stored entries of each matrix block are those of RR'."""
    x = x.copy()
    for kind, stack in by_kind(layout, R):
        if isinstance(cone := kind.cone, Pattern):
            entries = np.array([sampled_product(one, one, cone.i, cone.j) for one in stack])
            entries = np.where(cone.imaginary, entries.imag, entries.real) if cone.is_complex else entries
            x[kind.where] = (entries * np.where(cone.i == cone.j, 1.0, ROOT2)).ravel()
        else:
            x[kind.where] = cone.pack(stack @ adjoint(stack)).ravel()
    return x


def whole_products(kind: Group, stack: Array) -> Array:
    """Return the dense matrices RR', exactly symmetric, for a stack of low-rank factors of the blocks in `kind`.

    It first checks that there is memory for a dense matrix of that order.
    """
    require_whole(kind.cone.whole if isinstance(kind.cone, Pattern) else kind.matrices)
    X = stack @ adjoint(stack)
    X += adjoint(X)
    X /= 2
    return X


def leading_factor(layout: Layout, blocks: list[Array], most: int) -> Array:
    """Return the factor R of the best PSD approximation RR', of rank at most `most`, to each dense matrix block.

    Eigenvalues under 1e-12 of a block's largest count as zero, and columns that are zero in all blocks are dropped.
    """
    rows = layout.matrix_rows
    most, first = min(most, int(rows.max())), rows.cumsum() - rows
    R = np.zeros((rows.sum(), most), complex if any(cone.is_complex for cone in layout.distinct) else float)
    for kind in layout.kinds:
        if isinstance(kind.cone, Semidefinite | Pattern) and (n := kind.cone.shape[0]):
            X = np.array([blocks[k] for k in kind.blocks.tolist()])
            if len(X) == 1 and n > most:
                values, vectors = (part[None] for part in scipy.linalg.eigh(X[0], subset_by_index=(n - most, n - 1)))
            else:
                values, vectors = (part[..., ::-1][..., :most] for part in np.linalg.eigh(X))
            roots = np.sqrt(values * (values > 1e-12 * np.abs(values).max(axis=1, keepdims=True)))
            R[first[kind.blocks, None] + np.arange(n), : values.shape[1]] = vectors * roots[:, None, :]
    return R[:, R.any(axis=0)]
