"""Finding Hermitian blocks, which arrive as real blocks [R -M; M R] of twice the order."""

import functools

import numpy as np

from ..cones import PSD, Hermitian
from ..linalg import csr, packing
from ..linalg.rows import probe
from ..program import Layout
from ..support.arrays import Array, Sparse
from ..support.records import replace
from .cone_program import ConeProgram


@functools.lru_cache(16)
def twin_positions(n: int) -> tuple[Array, Array, Array, Array]:
    """Return where the packed entries of a Hermitian R + iM of order n lie in the packed real matrix [R -M; M R].

    The four arrays are each entry's first position, its second position, the sign of the second copy relative to the
    first, and the positions of M's diagonal, which must be zero.
    """
    i, j, imaginary = Hermitian(n).entries(np.arange(n * n))
    first = packing.position(2 * n, i + n * imaginary, j)
    second = packing.position(2 * n, i + n * ~imaginary, j + n)
    return first, second, np.where(imaginary, -1.0, 1.0), packing.position(2 * n, np.arange(n), np.arange(n) + n)


def hermitian_blocks(source: ConeProgram) -> Array:
    """Return a mask of a cone program's blocks that are real embeddings [R -M; M R] of Hermitian PSD matrices R + iM.

    The constant and all coefficients must have that form. The coefficients are tested through one pseudo-random
    combination of the constraint matrix's columns.
    """
    layout = source.cones
    found = np.zeros(layout.count, bool)
    kinds = [kind for kind in layout.kinds if isinstance(kind.cone, PSD) and kind.cone.dim and kind.cone.order % 2 == 0]
    if not kinds:
        return found
    combination = csr.times(source.A, 1 + probe(np.arange(len(source.c))))
    terms = csr.row_sums(source.A, np.abs(source.A.data))
    for kind in kinds:
        first, second, sign, hollow = twin_positions(kind.cone.shape[0] // 2)
        # Entry (i, j) is judged beside its own terms and those of (i, i) and (j, j), so no scaling hides a difference.
        values = np.array([kind.take(v[source.linear :]) for v in (combination, source.b)])
        sizes = np.array([kind.cone.sizes(kind.take(v[source.linear :])) for v in (terms, source.b)])
        differences = np.concatenate([values[..., first] - sign * values[..., second], values[..., hollow]], axis=2)
        found[kind.blocks] = (np.abs(differences) <= 1e-13 * sizes[..., np.append(first, hollow)]).all(axis=(0, 2))
    return found


def complexified(source: ConeProgram, hermitian: Array) -> tuple[ConeProgram, Sparse | None]:
    """Return the cone program with each real block [R -M; M R] that `hermitian` marks as the Hermitian block R + iM.

    Also returns the isometry F that maps the rows, with right-hand sides b_new = F b and multipliers y = F'y_new, or
    None if no block is marked.
    """
    if not hermitian.any():
        return source, None
    old, linear = source.cones, source.linear
    halves = [Hermitian(cone.shape[0] // 2) for cone in old.distinct]
    new = Layout([*old.distinct, *halves], old.kind_of + len(halves) * hermitian)
    F = isometry(old, new, hermitian, linear)
    return replace(source, A=csr.product(F, source.A), b=csr.times(F, source.b), cones=new), F


def isometry(real: Layout, mixed: Layout, hermitian: Array, linear: int = 0) -> Sparse:
    """Return the sparse matrix that turns the real blocks [R -M; M R] of a packed vector into Hermitian ones R + iM.

    `real` and `mixed` list the cone blocks before and after, and `hermitian` marks those that change. The map keeps the
    norm of such blocks, and copies the others. Both vectors begin with `linear` further entries, which are copied too.
    """
    lengths = np.append([linear], real.dims[~hermitian])
    same = [csr.ranges(np.append([0], linear + layout.starts[:-1][~hermitian]), lengths) for layout in (mixed, real)]
    parts = [(*same, np.ones(len(same[0])))]
    for kind in mixed.kinds:
        if hermitian[kind.blocks[0]]:
            first, second, sign, _ = twin_positions(kind.cone.shape[0])
            rows, start = linear + kind.positions, linear + real.starts[kind.blocks, None]
            parts.append((rows, (start + first).ravel(), np.full(len(rows), 1 / packing.ROOT2)))
            parts.append((rows, (start + second).ravel(), np.tile(sign / packing.ROOT2, len(kind.blocks))))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return csr.from_entries(rows, columns, values, (linear + mixed.size, linear + real.size))
