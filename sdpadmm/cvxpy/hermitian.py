"""Finding Hermitian blocks, which CVXPY sends as real blocks [R -M; M R] of twice the order."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, from_entries
from ..cones import PSD, Hermitian
from ..cones.layout import Layout
from ..linalg import packing
from .cone_program import ConeProgram


def hermitian_blocks(source: ConeProgram) -> tuple[int, ...]:
    """The blocks whose constant and coefficients all have that form. A random combination stands for the latter."""
    first = source.zero + source.nonneg
    probes = (source.A @ np.random.default_rng(0).standard_normal(len(source.c)))[first:], source.b[first:]
    return tuple(
        block
        for block, (cone, span) in enumerate(Layout(source.cones))
        if isinstance(cone, PSD) and cone.order % 2 == 0 and all(_is_doubled(cone, probe[span]) for probe in probes)
    )


def _is_doubled(cone: PSD, v: Array) -> bool:
    n, allowed = cone.order // 2, 1e-13 * np.abs(v).max()
    if abs(v[0] - v[packing.position(2 * n, n, n)]) > allowed:
        return False
    M = cone._unpack(v)
    return bool(max(np.abs(M[:n, :n] - M[n:, n:]).max(), np.abs(M[n:, :n] + M[:n, n:]).max()) <= allowed)


def _embedding(n: int) -> Sparse:
    """The isometry from a packed Hermitian matrix R + iM to the packed [R -M; M R] / √2."""
    (i, j), (k, m) = np.triu_indices(n), np.triu_indices(n, 1)
    rows = packing.position(2 * n, np.concatenate([i, i + n, k + n, k]), np.concatenate([j, j + n, m, m + n]))
    real, imaginary = np.arange(len(i)), len(i) + np.arange(len(k))
    signs = np.repeat([1.0, -1.0], [2 * len(i) + len(k), len(k)]) / packing.ROOT2
    return from_entries(rows, np.concatenate([real, real, imaginary, imaginary]), signs, (n * (2 * n + 1), n * n))


def complexified(source: ConeProgram, blocks: tuple[int, ...]) -> tuple[ConeProgram, Sparse | None]:
    """The program with those blocks Hermitian, and the matrix E with y = E y_new and b_new = E'b."""
    if not blocks:
        return source, None
    cones = list(source.cones)
    maps = [sp.eye_array(cone._dim) for cone in cones]
    for block in blocks:
        n = cones[block].shape[0] // 2
        cones[block], maps[block] = Hermitian(n), _embedding(n)
    E = sp.csr_array(sp.block_diag([sp.eye_array(source.zero + source.nonneg), *maps]))
    return replace(source, A=sp.csr_array(E.T @ source.A), b=E.T @ source.b, cones=tuple(cones)), E
