"""Facial reduction: finding a face of the PSD cone that holds every feasible point.

A PSD matrix W = A*y with <b, y> = 0 has <W, X> = 0 for every feasible X, so X annihilates the range of W.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Sparse, norm, reciprocal, rescaled, row_norms, row_sums
from ..cones import PSD
from ..cones.psd import is_nearly_psd
from ..linalg import packing
from ..linalg.gram import FactorCache, Gram
from ..program import Point, Program

_MOST_BLOCKS = 20  # the least-norm test costs a solve per block, so only the largest blocks get it


@dataclass(frozen=True)
class FacialReduction:
    """`program` is the source with its faces. A*y = W exposes them."""

    program: Program
    W: Array
    y: Array

    def lift(self, point: Point, tol: float) -> Point:
        """Add the least multiple of W, to a factor of 2, that leaves S within `tol` of the whole dual cone.

        The objective does not change. A larger multiple would only lose digits in the dual residual.
        """
        if not self.program.faces:
            return point
        best, least, t = 0.0, np.inf, 0.0
        unit = max(norm(point.s), 1e-300) / norm(self.W)
        for _ in range(12):
            s = point.s + t * self.W
            violation = self.program.layout.distance(s, dual=True) / (1 + norm(s))
            if violation < least:
                best, least = t, violation
            if violation <= tol or t > 1e14 * tol * unit:
                break
            # Once t outweighs S, the violation falls as 1 / t².
            t = t * float(np.clip(1.1 * np.sqrt(violation / tol), 1.5, 30)) if t else 2 * unit
        return self._moved(point, best)

    def lower(self, point: Point) -> Point:
        """Take a lift out again, so that a warm start does not carry its size."""
        return self._moved(point, -point.s.dot(self.W) / self.W.dot(self.W)) if self.program.faces else point

    def _moved(self, point: Point, t: float) -> Point:
        return replace(point, s=point.s + t * self.W, y=point.y - t * self.y)


def reduce_faces(program: Program, cache: FactorCache) -> FacialReduction:
    """Look for faces in the rows themselves, and in the null space of the least-norm solution of A x = b."""
    blocks = [k for k, cone in enumerate(program.layout.cones) if isinstance(cone, PSD) and cone.order > 1]
    if not blocks or not len(program.b):
        return FacialReduction(program, np.zeros(0), np.zeros(0))
    weights = reciprocal(row_norms(program.A))
    A, b = rescaled(program.A, weights), program.b * weights
    y = _semidefinite_rows(program, A, b)
    if np.diff(A.indptr).max() > 1 and b.any():
        gram = Gram(A, cache)
        x = A.T @ gram.solve(b)
        for block in sorted(blocks, key=lambda k: -program.layout.cones[k]._dim)[:_MOST_BLOCKS]:
            y += _exposing(program, block, A, b, gram, x)
    if not y.any():
        return FacialReduction(program, np.zeros(0), np.zeros(0))
    W, faces = A.T @ y, {}
    for block in blocks:
        part = W[program.layout.span(block)]
        if np.abs(part).max() > 1e-9:
            values, vectors = np.linalg.eigh(program.layout.cones[block]._unpack(part))
            faces[block] = vectors[:, values > 1e-6 * values[-1]]
    return FacialReduction(replace(program, faces=faces), W, y * weights)


def _semidefinite_rows(program: Program, A: Sparse, b: Array) -> Array:
    """±1 for each row with b = 0 that is a semidefinite matrix within one block."""
    layout, y = program.layout, np.zeros(len(b))
    on_diagonal = np.zeros(program.size)
    on_diagonal[layout.unsigned] = 1.0
    trace = A @ on_diagonal
    # A semidefinite matrix has a diagonal of one sign, and a trace of at least its norm.
    one_sign = np.abs(trace) >= row_sums(A, np.abs(A.data) * on_diagonal[A.indices]) - 1e-12
    for row in np.flatnonzero((b == 0) & one_sign & (np.abs(trace) > 1 - 1e-9)):
        entries = slice(A.indptr[row], A.indptr[row + 1])
        columns, values = A.indices[entries], A.data[entries] * np.sign(trace[row])
        block = int(np.searchsorted(layout.starts, columns.min(), side="right")) - 1
        cone, span = layout.cones[block], layout.span(block)
        within = isinstance(cone, PSD) and cone.order > 1 and columns.max() < span.stop
        if within and is_nearly_psd(packing.on_support(cone.shape[0], columns - span.start, values)[1]):
            y[row] = np.sign(trace[row])
    return y


def _exposing(program: Program, block: int, A: Sparse, b: Array, gram: Gram, x: Array) -> Array | float:
    """The y whose A*y projects on the null space of the block of x, if there is one."""
    cone, span = program.layout.cones[block], program.layout.span(block)
    X = cone._unpack(x[span])
    if np.count_nonzero(X) == np.count_nonzero(X.diagonal()):
        values, vectors = X.diagonal(), np.eye(len(X))
    else:
        values, vectors = np.linalg.eigh(X)
    threshold = 1e-8 * np.abs(x).max()
    null = vectors[:, np.abs(values) <= max(threshold, 1e-8 * values.max())]
    if not null.size or values.min() < -threshold:
        return 0.0
    W = np.zeros(program.size)
    W[span] = cone._pack(null @ null.T)
    y = gram.solve(A @ W)
    y[np.abs(y) < 1e-12 * np.abs(y).max()] = 0.0
    # A small eigenvalue of badly scaled data passes for zero. Then <b, y> is small too, but not by cancellation.
    exposed = norm(A.T @ y - W) <= 1e-10 * norm(W) and abs(b.dot(y)) <= 1e-12 * np.abs(b).dot(np.abs(y))
    return y if exposed else 0.0
