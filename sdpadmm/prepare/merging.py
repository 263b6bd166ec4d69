"""Merging LMIs that have a principal submatrix P in common. CVXPY states `tr_inv` by such LMIs.

All [P B_k; B_k' D_k] are PSD exactly if some [P B; B' D] is, with the D_k on the diagonal of D. This is a chordal
decomposition in reverse, after which the data of P occur only once. The entries between the D_k are free in S, so new
equalities hold them at zero in X.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..cones.psd import Semidefinite
from ..cones.psd.matrices import adjoint, diagonals
from ..linalg import csr
from ..linalg.rows import column_keys
from ..program import Group, Layout, Point, Program
from ..program.layout import split_by
from ..program.moving import moved, with_blocks_renumbered
from ..support import costs
from ..support.arrays import Array
from .step import Step

_LEAST_SHARED = 4  # the least order of P for which blocks are merged
_LEAST_ENTRIES = 500  # blocks with fewer entries in all cost less to solve than to search
_CLEAR_GAIN = 2.0  # blocks are merged only if that divides the modelled cost by more than this


@dataclass(frozen=True)
class _Star:
    """Blocks [P B_k; B_k' D_k] of one cone that have the same data in P, and can be merged into one block.

    `positions` has a row of packed positions for each block. `shared` has the indices of P within a block, and
    `private` those of D_k. In the merged block the shared indices come first.
    """

    cone: Semidefinite
    blocks: Array
    positions: Array
    shared: Array
    private: Array

    @property
    def merged(self) -> Semidefinite:
        """Return the cone of the block [P B; B' D] that replaces the blocks [P B_k; B_k' D_k]."""
        return type(self.cone)(len(self.shared) + len(self.blocks) * len(self.private))

    @property
    def indices(self) -> Array:
        """Return where the rows of the blocks [P B_k; B_k' D_k] go in the matrix [P B; B' D] into which they are
        merged.

        Entry (k, i) is the merged matrix's row for row i of block k.
        """
        out, count = np.empty((len(self.blocks), self.cone.order), int), len(self.shared)
        out[:, self.shared] = np.arange(count)
        out[:, self.private] = np.arange(count, self.merged.order).reshape(len(out), -1)
        return out

    @property
    def in_common(self) -> Array:
        """Return a mask of the packed entries of a block [P B_k; B_k' D_k] that belong to the submatrix P, which all
        share.
        """
        i, j = self.cone.scale_groups()
        return np.isin(i, self.shared) & np.isin(j, self.shared)

    def split(self, M: Array) -> Array:
        """Return the principal submatrices [P B_k; B_k' D_k] of the merged matrix M = [P B; B' D], as a packed stack.

        The D_k are the diagonal blocks of D.
        """
        return self.cone.pack(M[self.indices[:, :, None], self.indices[:, None]])

    def summed(self, v: Array) -> Array:
        """Return the dense matrix [Σ P_k, B; B', D] for the packed blocks v[k] = [P_k B_k; B_k' D_k].

        B has the B_k side by side, and D is block diagonal with the blocks D_k.
        """
        M: Array = np.zeros(self.merged.shape, self.cone.dtype)
        np.add.at(M, (self.indices[:, :, None], self.indices[:, None]), self.cone.unpack(v))
        return M

    @property
    def between(self) -> Array:
        """Return a mask of the entries of the merged matrix [P B; B' D] that lie off the diagonal blocks D_k of D."""
        owner = np.append(np.full(len(self.shared), -1), np.arange(len(self.blocks)).repeat(len(self.private)))
        return (owner != owner[:, None]) & (np.minimum(owner, owner[:, None]) >= 0)

    def summands(self, x: Array) -> Array:
        """Split a packed PSD matrix X = [P B; B' D] into packed PSD blocks [P_k B_k; B_k' D_k] whose P_k add up to P.

        The D_k are the diagonal blocks of D. D's other entries should be near zero, and their absolute row sums are
        added to its diagonal. P_k is B_k D_k⁺ B_k', which makes block k PSD, plus an equal fraction of what remains of
        P.
        """
        X, count = self.merged.unpack(x), len(self.shared)
        diagonals(X)[...] += np.abs(X * self.between).sum(axis=1)  # X stays PSD without the entries between the D_k
        blocks = self.cone.unpack(self.split(X))
        B, D = (blocks[:, rows[:, None], self.private] for rows in (self.shared, self.private))
        needed = B @ _inverse(D) @ adjoint(B)
        blocks[:, self.shared[:, None], self.shared] = needed + (X[:count, :count] - needed.sum(axis=0)) / len(blocks)
        return self.cone.pack(blocks)

    def completed(self, s: Array) -> Array:
        """Complete the dual slack's packed PSD blocks s[k] = [P_k B_k; B_k' D_k] to one dense matrix [P B; B' D].

        P is the mean of the P_k, B has the B_k side by side, and D has the diagonal blocks D_k. Between D_k and D_l it
        has B_k' P⁺ B_l, which makes the result PSD if the P_k are all equal.
        """
        S, count = self.summed(s), len(self.shared)
        S[:count, :count] /= len(self.blocks)
        return S + self.between * (S[:, :count] @ _inverse(S[None, :count, :count])[0] @ S[:count])


def _inverse(M: Array) -> Array:
    """Return a generalised inverse of each PSD matrix of a stack: scale to a unit diagonal, take the pseudo-inverse,
    and scale back.
    """
    roots = np.sqrt(np.abs(diagonals(M)))[:, :, None] + 1e-150
    return np.linalg.pinv(M / roots / roots.mT, 1e-13, hermitian=True) / roots / roots.mT if M.size else M


class Merging(Step):
    """The step that merges blocks with a common principal submatrix into one, where that makes the solve cheaper."""

    def _analyse(self) -> bool:
        """Find LMIs that share a principal submatrix and are worth merging into one, lay out the result, and say if
        there are any.
        """
        source, old = self.source, self.source.layout
        kinds = [kind for kind in old.kinds if _is_candidate(kind)]
        if not kinds or source.family is not None or source.compact:
            return False
        keys, is_plain = _keys(source), _plain_blocks(source)
        counts = np.bincount(np.append(source.A.indices, source.G.indices), minlength=old.size)
        found = (star for kind in kinds for star in _stars(old, kind, is_plain, keys, counts))
        self._stars = [star for star in found if _pays(star, source, counts)]
        if self._stars:
            self._arrange()
        return bool(self._stars)

    def _arrange(self) -> None:
        """Build the list of cones after PSD blocks with a common principal submatrix are merged, and map each entry to
        it.

        The blocks that are not merged come first.
        """
        old, stars = self.source.layout, self._stars
        others = np.delete(np.arange(old.count), np.concatenate([star.blocks for star in stars]))
        cones = [*old.distinct, *(star.merged for star in stars)]
        self._layout = Layout(cones, np.append(old.kind_of[others], len(old.distinct) + np.arange(len(stars))))
        self._spans = [self._layout.span(len(others) + k) for k in range(len(stars))]
        self._new_number = others.searchsorted(np.arange(old.count))
        self._plain = csr.ranges(old.starts[others], old.dims[others])
        # Each entry's new place, and its sign there: an imaginary part changes it if its two indices change order.
        self._new, self._signs = np.empty(old.size, np.int64), np.ones(old.size)
        self._new[self._plain] = np.arange(len(self._plain))
        self._is_repeat, shared, tied = np.zeros(old.size, bool), np.zeros(old.size, bool), []
        for k, (star, span) in enumerate(zip(stars, self._spans, strict=True)):
            i, j, imaginary = star.cone.entries(np.arange(star.cone.dim))
            i, j = star.indices[:, i], star.indices[:, j]
            self._new[star.positions] = self._layout.positions(np.full(i.shape, len(others) + k), i, j, imaginary)
            self._signs[star.positions] = np.where(imaginary & (i > j), -1.0, 1.0)
            self._is_repeat[star.positions[1:, star.in_common]] = shared[star.positions[:, star.in_common]] = True
            tied.append(span.start + np.flatnonzero(star.between[star.merged.scale_groups()]))
        self._places, self._tied = np.where(shared | (self._signs < 0), -1, self._new), np.concatenate(tied)

    def _holds_for(self, source: Program) -> bool:
        """Return whether the PSD blocks that were merged for sharing a principal submatrix can still be merged in
        `source`.

        In that new program they must still have equal data on the submatrix, and have no bounds, no quadratic term and
        no restriction to a face of their cone.
        """
        if self.idle:
            return True
        keys = _keys(source)
        return all(
            _plain_blocks(source)[star.blocks].all() and _agree(keys[star.positions])[star.in_common].all()
            for star in self._stars
        )

    def _load(self) -> Program:
        """Return the program in which each set of LMIs [P B_k; B_k' D_k] with a common P has become one, [P B; B' D].

        The data of P occur once, and the D_k are the diagonal blocks of D. D's other entries are free in the LMI, which
        is the dual slack S. So new equalities hold them at zero in the primal X.
        """
        source, kept, count = self.source, np.flatnonzero(~self._is_repeat), len(self._tied)
        A, G = (csr.take_entries(rows, ~self._is_repeat[rows.indices]) for rows in (source.A, source.G))
        A, G = (csr.rescaled(rows, columns=self._signs) for rows in (A, G))
        program = moved(replace(source, A=A, G=G, c=source.c * self._signs), self._layout, kept, self._new[kept])
        ties = csr.from_entries(np.arange(count), self._tied, 1.0, (count, program.size))
        program = replace(program, A=csr.stacked(program.A, ties), b=np.pad(program.b, (0, count)))
        return with_blocks_renumbered(program, self._new_number)

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a primal-dual point back to the program in which PSD blocks with a common submatrix were not yet merged.

        A merged primal X is split into PSD blocks that add up to it, and the blocks of the dual slack S are principal
        submatrices of the merged S. `ray`, which marks a direction and not a point, makes no difference.
        """
        x, s, z = (v[self._new] * self._signs for v in (point.x, point.s, point.z))
        for star, span in zip(self._stars, self._spans, strict=True):
            if np.isfinite(point.x[span]).all():
                x[star.positions] = star.summands(point.x[span])
        return Point(x, s, z, point.y[: len(self.source.b)], point.y_ineq)

    def apply(self, point: Point) -> Point:
        """Map a primal-dual point to the program in which PSD blocks with a common principal submatrix are merged.

        The blocks of the primal X are added up where they overlap, and those of the dual slack S are completed to a PSD
        matrix.
        """
        x, s, z = (np.bincount(self._new, v * self._signs, self.program.size) for v in (point.x, point.s, point.z))
        for star, span in zip(self._stars, self._spans, strict=True):
            s[span] = star.merged.pack(star.completed(point.s[star.positions]))
        return Point(x, s, z, np.append(point.y, -s[self._tied]), point.y_ineq)

    def units(self, units: Array) -> Array:
        """Return the typical magnitude of each entry of the variable before some of its PSD blocks were merged.

        `units` has those of the entries after the merge, and each old entry takes that of the entry that it became.
        """
        return units[self._new]


def _is_candidate(kind: Group) -> bool:
    """Return whether these blocks of one cone are worth searching for a principal submatrix that they share.

    They must be two or more PSD blocks of order at least `_LEAST_SHARED`, with at least `_LEAST_ENTRIES` entries in
    all.
    """
    large = isinstance(kind.cone, Semidefinite) and kind.cone.order >= _LEAST_SHARED and kind.size >= _LEAST_ENTRIES
    return large and len(kind.blocks) > 1


def _keys(program: Program) -> Array:
    """Return a hash for each packed entry, which is equal for entries with exactly the same cost and coefficients."""
    cost = csr.from_entries(0, np.arange(program.size), program.c, (1, program.size))
    return column_keys(csr.stacked(program.A, program.G, cost))


def _plain_blocks(program: Program) -> Array:
    """Return a mask of the blocks that have no bounds and no quadratic term, and are not confined to a face of their
    cone.
    """
    layout, (lower, upper) = program.layout, program.box()
    touched = np.isfinite(lower) | np.isfinite(upper)
    if program.Q is not None:
        touched |= program.Q.terms(np.ones(program.size)) > 0
    plain = np.bincount(layout.block_of(touched.nonzero()[0]), minlength=layout.count) == 0
    for face in program.faces:
        plain[face.blocks] = False
    return plain


def _agree(keys: Array) -> Array:
    """Return a mask of the columns in which all rows of `keys` are equal."""
    return (keys == keys[0]).all(axis=0)


def _stars(layout: Layout, kind: Group, is_plain: Array, keys: Array, counts: Array) -> list[_Star]:
    """Return the sets of blocks in `kind` that have equal data on a principal submatrix of order `_LEAST_SHARED` or
    more.

    Blocks are put together if they agree in the diagonal entry that occurs in the most constraints. `is_plain` marks
    the blocks that may be merged. `keys` and `counts` have each entry's hash and its number of constraints.
    """
    cone, blocks, stars = kind.matrices, kind.blocks[is_plain[kind.blocks]], []
    diagonal = layout.starts[blocks, None] + cone.unsigned()
    fullest = counts[diagonal].argmax(axis=1)
    marks = keys[diagonal[np.arange(len(blocks)), fullest]] + fullest.astype(np.uint64)
    _, star_of, sizes = np.unique(marks, return_inverse=True, return_counts=True)
    large = np.flatnonzero(sizes[star_of] >= max(2, _LEAST_ENTRIES / cone.dim))
    for _, alike in split_by(star_of[large]):
        members = blocks[large[alike]]
        positions = layout.starts[members, None] + np.arange(cone.dim)
        is_shared = _agreeing_indices(cone.unpack(1.0 * ~_agree(keys[positions])) != 0)
        if is_shared.sum() >= _LEAST_SHARED:
            stars.append(_Star(cone, members, positions, is_shared.nonzero()[0], (~is_shared).nonzero()[0]))
    return stars


def _agreeing_indices(differs: Array) -> Array:
    """Return a mask of indices on whose principal submatrix the symmetric boolean matrix `differs` is all false.

    It is found greedily, by removing the index with the most differences until none is left.
    """
    is_left, counts = np.ones(len(differs), bool), differs.sum(axis=1) + len(differs) * differs.diagonal()
    while counts[worst := counts.argmax()] > 0:
        counts -= differs[worst]
        is_left[worst], counts[worst] = False, 0
    return is_left


def _pays(star: _Star, program: Program, counts: Array) -> bool:
    """Return whether merging the PSD blocks in `star`, which share a principal submatrix, makes a solve much cheaper.

    The modelled cost has to fall by more than the factor `_CLEAR_GAIN`. `counts` has the number of constraints in which
    each entry of the program's variable occurs.
    """

    def run_cost(cone: Semidefinite, count: int, rows: int, entries: int) -> float:
        """Return the modelled seconds of a typical interior-point run or a typical ADMM run, whichever is cheaper.

        There are `count` blocks of this cone, and `rows` constraints with so many nonzero `entries`.
        """
        step = cone.barrier_cost(count) + costs.gathers(3 * entries + count * rows**2) + costs.cholesky(rows)
        sweep = cone.projection_cost(count) + costs.sparse_products(2 * entries)
        return min(costs.TYPICAL_STEPS * step, costs.TYPICAL_SWEEPS * sweep)

    own, count = counts[star.positions], len(star.blocks)
    rows, repeated = min(len(program.b) + len(program.h), own[0].sum()), own[1:, star.in_common].sum()
    ties = star.merged.dim - (star.positions.size - (count - 1) * star.in_common.sum())
    merged = run_cost(star.merged, 1, rows + ties, own.sum() - repeated + ties)
    return _CLEAR_GAIN * merged < run_cost(star.cone, count, rows, own.sum())
