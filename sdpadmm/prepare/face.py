"""Facial reduction: finding a face of the PSD cone that holds every feasible point.

A PSD matrix W = A*y with <b, y> = 0 has <W, X> = 0 for every feasible X, so X annihilates the range of W.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..cones.psd.matrices import adjoint, semidefinite_at_any_scale
from ..linalg import csr
from ..linalg.cache import FactorCache
from ..linalg.gram import Gram
from ..linalg.packing import ROOT2
from ..program import Face, Layout, Point, Program
from ..program.layout import distance, split_by
from ..support import costs, deadline
from ..support.arrays import Array, Sparse, norm, reciprocal
from .step import Step

_MOST_BLOCKS = 20  # the search for hidden faces costs linear solves per block, so only so many blocks get it


class FacialReduction(Step):
    """The step that attaches to a program the faces that some PSD matrix W = A*y with <b, y> = 0 exposes.

    The variables and the constraints do not change, so both programs have the same points.
    """

    faces: tuple[Face, ...] = ()
    _has_hidden = False

    def _analyse(self) -> bool:
        """Find the faces that single equalities expose, and return whether there are any."""
        return self._expose(_plainly_exposing(self.source))

    def _expose(self, y: Array) -> bool:
        """Store y, the PSD matrix W = A*y, and the faces X W = 0 that it exposes. Return whether there are any."""
        self._y, A = y, self.source.A
        if y.any():
            self._W = A.T @ y
            self.faces = tuple(_faces(self.source.layout, self._W, csr.terms_by_column(A, y)))
        return bool(self.faces)

    def _holds_for(self, source: Program) -> bool:
        """Return whether the faces that were found hold for new data: b has the same zeros and, if there are faces, A
        is unchanged.
        """
        same_zeros = np.array_equal(source.b == 0, self.source.b == 0)
        return same_zeros and (self.idle or csr.same_matrix(source.A, self.source.A))

    def _load(self) -> Program:
        """Return the same program, with the faces attached on which its PSD blocks must lie."""
        return replace(self.source, faces=self.faces)

    def with_hidden(self, program: Program) -> "FacialReduction":
        """Return a copy of this facial reduction for `program`, with the faces that only a sum of equalities exposes.

        For a matrix block X of the least-norm solution of A x = b, it tests whether the projector on the null space of
        X is some A*y with <b, y> = 0. It returns `self` if no block passes, or if such faces have been added already.
        """
        cache, data = self.context.cache, (program.layout.signature, program.A, program.b)
        y = cache.remember("hidden faces", data, lambda: _hidden_exposing(program, cache))
        if y is None or self._has_hidden:
            return self
        other = copy.copy(self)
        other.source, other._has_hidden = program, True
        other.idle = not other._expose(self._y + y)
        other.program = other._load()
        return other

    def lift(self, point: Point, tol: float, size: float | None = None) -> Point:
        """Turn a dual point of the problem on its faces into one of the whole problem, by moving to S + tW and y - t
        y_W.

        W = A*y_W is the PSD matrix that exposes the faces, so the objective does not change. t is about the least that
        puts S within `tol` of the whole dual cone, as a larger one would only lose digits in the dual residual. The
        distance is relative to `size`, or by default to 1 + |S|. If no t that is tried reaches `tol`, the best is
        taken.
        """
        if self.idle:
            return point
        groups = [replace(group, null=None) for group in self.program.groups if group.null is not None]
        trial_cost = sum(group.count * costs.eigh(group.cone.shape[0]) for group in groups)
        unit = max(norm(point.s), 1e-300) / norm(self._W)
        best, least, t = 0.0, np.inf, 0.0
        for _ in range(12):
            if not deadline.fits(trial_cost):
                break
            s = point.s + t * self._W
            violation = distance(groups, s, dual=True) / (1 + norm(s) if size is None else size)
            if violation < least:
                best, least = t, violation
            if violation <= tol or t > 1e14 * tol * unit:
                break
            # Once t outweighs S, the distance falls as 1 / t, and so relative to S as 1 / t².
            needed = np.sqrt(violation / tol) if size is None else violation / tol
            t = t * float(np.clip(1.1 * needed, 1.5, 1e3 if size else 30)) if t else 2 * unit
        return self._moved(point, best)

    def lower(self, point: Point) -> Point:
        """Return the point with the component along W removed from its dual slack S, and with y moved to match.

        W is the PSD matrix, a combination of the equalities, that exposes the faces found by facial reduction. So the
        dual residual does not change. A reported S has a large multiple of W, added to make it PSD, which would spoil a
        warm start.
        """
        return self._moved(point, -point.s.dot(self._W) / self._W.dot(self._W)) if self.faces else point

    def _moved(self, point: Point, t: float) -> Point:
        """Return the point with its dual slack S moved to S + tW, and its multipliers y to y - t y_W.

        W = A*y_W is the PSD matrix that exposes the faces found by facial reduction, so the dual residual is unchanged.
        """
        return replace(point, s=point.s + t * self._W, y=point.y - t * self._y)

    def bases(self) -> Iterator[tuple[Array, Array]]:
        """Yield, for each group of PSD blocks that facial reduction has confined, their indices and a stack of bases.

        A block's basis V has orthonormal columns, and every feasible X is V X̃ V' for a smaller PSD matrix X̃.
        """
        for face in self.faces:
            yield face.blocks, np.linalg.qr(face.null, mode="complete")[0][:, :, face.null.shape[2] :]


def _faces(layout: Layout, W: Array, terms: Array) -> Iterator[Face]:
    """Yield the faces {X PSD: X W = 0} that a packed PSD matrix W = A*y exposes, each given by a basis of W's range.

    `terms` is |A|'|y|, the size of the terms that were summed in each entry of W. A block of W that is negligible
    relative to it is only the rounding of a cancellation, and is skipped. So are blocks whose eigendecomposition would
    overrun the time limit.
    """
    exposed = np.unique(layout.block_of(np.flatnonzero((np.abs(W) > 1e-9 * terms) & (np.abs(W) > 1e-9))))
    exposed = exposed[layout.orders[exposed] > 1]
    for kind, members in split_by(layout.kind_of[exposed]):
        group = layout.group(layout.distinct[kind], exposed[members])
        if not deadline.fits(group.count * costs.eigh(group.cone.shape[0])):
            continue
        # The rank is read after scaling to a unit diagonal, as far as the diagonal is more than rounding.
        M, diagonal = group.cone.unpack(group.take(W)), group.cone.unsigned()
        sizes = np.maximum(group.take(W)[:, diagonal], 1e-3 * group.take(terms)[:, diagonal])
        roots = np.sqrt(np.maximum(sizes, 1e-8 * sizes.max(axis=1, keepdims=True)) + 1e-300)[:, :, None]
        values, vectors = np.linalg.eigh(M / roots / roots.mT)
        for rank, alike in split_by((values > 1e-6 * values[:, -1:]).sum(axis=1)):
            if rank:
                yield Face(group.blocks[alike], np.linalg.qr(roots[alike] * vectors[alike, :, -rank:])[0])


def _plainly_exposing(program: Program) -> Array:
    """Return a y for which A*y is PSD and <b, y> = 0, from the equalities that each expose a face by themselves.

    Those have b = 0 and a semidefinite matrix within one block. They get y = ±1 / |row|, and all others get 0.
    """
    layout, y = program.layout, np.zeros(len(program.b))
    if program.b.all() or layout.orders.max() < 2:
        return y
    A, norms = program.A, csr.row_norms(program.A)
    on_diagonal = np.zeros(program.size)
    on_diagonal[layout.unsigned] = 1.0
    # A semidefinite matrix has a diagonal of one sign, and a trace of at least its norm.
    trace = csr.times(A, on_diagonal)
    one_sign = np.abs(trace) >= (1 - 1e-12) * csr.terms_by_row(A, on_diagonal)
    rows = np.flatnonzero((program.b == 0) & one_sign & (np.abs(trace) > (1 - 1e-9) * norms))
    if rows.size and layout.count > 1:  # drop the rows whose first and last entries lie in different blocks
        first, last = (layout.block_of(A.indices[at]) for at in (A.indptr[rows], A.indptr[rows + 1] - 1))
        rows = rows[first == last]
    if rows.size:
        weights = np.sign(trace[rows]) / norms[rows]
        y[rows] = weights * _semidefinite_rows(layout, csr.rescaled(csr.take_rows(A, rows), weights))
    return y


def _semidefinite_rows(layout: Layout, A: Sparse) -> Array:
    """Return a mask of the rows of A that are a PSD matrix within one block.

    Each is tested on the indices that it touches, and rows that touch equally many are tested as one stack.
    """
    row, (block, i, j, imaginary) = csr.row_of_entry(A).astype(np.int64), layout.entries(A.indices)
    strays = (block != block[A.indptr[row]]) | (layout.orders[block] < 2)
    passes = csr.row_sums(A, strays * 1.0) == 0
    width = int(j.max()) + 1
    touched, numbers = np.unique(np.concatenate([row * width + i, row * width + j]), return_inverse=True)
    supports = np.bincount(touched // width, minlength=A.shape[0])
    i, j = numbers.reshape(2, -1) - (supports.cumsum() - supports)[row]
    values = A.data / np.where(i == j, 2.0, ROOT2) * (np.where(imaginary, 1j, 1) if imaginary.any() else 1)
    doubtful = np.flatnonzero(passes & (csr.row_sums(A, 1.0 * (i != j)) > 0))  # the rest are diagonal
    for support, members in split_by(supports[doubtful]):
        rows = doubtful[members]
        if not deadline.fits(len(rows) * costs.eigh(support)):
            passes[rows] = False
            continue
        lengths = csr.row_lengths(A)[rows]
        entries, M = csr.ranges(A.indptr[rows], lengths), np.zeros((len(rows), support, support), values.dtype)
        np.add.at(M, (np.arange(len(rows)).repeat(lengths), i[entries], j[entries]), values[entries])
        passes[rows] = semidefinite_at_any_scale(M + adjoint(M), 1e-15 * support**1.5)
    return passes


def _hidden_exposing(program: Program, cache: FactorCache) -> Array | None:
    """Return a y for which A*y is PSD and <b, y> = 0, so that it exposes a face, or None if none is found.

    For each of the largest matrix blocks X of the least-norm solution of A x = b, it tests whether the projector on the
    null space of X is some A*y. This needs a factorisation of A A*, which `cache` may hold.
    """
    orders = program.layout.orders
    if orders.max() < 2 or not program.b.any() or csr.row_lengths(program.A).max() < 2:
        return None
    weights = reciprocal(csr.row_norms(program.A))
    unit_rows = replace(program, A=csr.rescaled(program.A, weights), b=program.b * weights)
    gram = Gram(unit_rows.A, cache)
    x, y = unit_rows.A.T @ gram.solve(unit_rows.b), np.zeros(len(weights))
    x += unit_rows.A.T @ gram.solve(unit_rows.b - unit_rows.A @ x)
    for block in np.argsort(-orders, kind="stable")[:_MOST_BLOCKS]:
        if orders[block] > 1 and not deadline.passed():
            y += _exposing(unit_rows, block, gram, x)
    return y * weights if y.any() else None


def _exposing(program: Program, block: int, gram: Gram, x: Array) -> Array | float:
    """Return the y for which A*y is the projector on the null space of one block of x, and <b, y> = 0.

    x is the least-norm solution of A x = b, and `gram` solves with A A*. Returns 0.0 if the block is not PSD and
    singular, or if there is no such y.
    """
    cone, span, A = program.layout.cones[block], program.layout.span(block), program.A
    X = cone.unpack(x[span])
    if np.count_nonzero(X) == np.count_nonzero(X.diagonal()):
        values, vectors = X.diagonal().real, np.eye(len(X))
    elif deadline.fits(costs.eigh(len(X))):
        values, vectors = np.linalg.eigh(X)
    else:
        return 0.0
    threshold = 1e-8 * np.abs(x).max()
    null = vectors[:, np.abs(values) <= max(threshold, 1e-8 * values.max())]
    if not null.size or values.min() < -threshold:
        return 0.0
    W = np.zeros(program.size)
    W[span] = cone.pack(null @ adjoint(null))
    y = gram.solve(A @ W)
    y += gram.solve(A @ (W - A.T @ y))  # refined, as large multiples of y are later added to the dual point
    y[np.abs(y) < 1e-12 * np.abs(y).max()] = 0.0
    found = A.T @ y
    # A small eigenvalue of badly scaled data passes for zero. Then <b, y> is small too, but not by cancellation.
    if norm(found - W) > 1e-10 * norm(W) or abs(program.b.dot(y)) > 1e-12 * np.abs(program.b).dot(np.abs(y)):
        return 0.0
    allowance = 1e-11 * csr.terms_by_column(A, y)
    return y if all(group.contains(found, allowance, dual=True) for group in program.layout.groups) else 0.0
