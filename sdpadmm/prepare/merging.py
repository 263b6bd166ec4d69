"""LMIs that share a block become one: all [P B_k; B_k' D_k] are PSD just if some [P B; B' D] is, with the D_k on the
diagonal of D. CVXPY states `tr_inv` that way.

It is a chordal decomposition in reverse. The data of P then stand once. What lies between the D_k is free in S, so new
rows hold it at zero in X.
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

_LEAST_SHARED = 4  # the order of P
_LEAST_ENTRIES = 500  # of all the blocks; a run on fewer costs less than the search
_CLEAR_GAIN = 2.0


@dataclass(frozen=True)
class _Star:
    """Blocks of one cone, with the places of their entries. In the merged block the `shared` indices come first."""

    cone: Semidefinite
    blocks: Array
    positions: Array
    shared: Array
    private: Array

    @property
    def merged(self) -> Semidefinite:
        return type(self.cone)(len(self.shared) + len(self.blocks) * len(self.private))

    @property
    def indices(self) -> Array:
        """For each block, where its indices are in the merged one."""
        out, count = np.empty((len(self.blocks), self.cone.order), int), len(self.shared)
        out[:, self.shared] = np.arange(count)
        out[:, self.private] = np.arange(count, self.merged.order).reshape(len(out), -1)
        return out

    @property
    def in_common(self) -> Array:
        """Whether each packed entry of a block belongs to P."""
        i, j = self.cone.scale_groups()
        return np.isin(i, self.shared) & np.isin(j, self.shared)

    def split(self, M: Array) -> Array:
        """The blocks that a merged matrix has in it, packed."""
        return self.cone.pack(M[self.indices[:, :, None], self.indices[:, None]])

    def summed(self, v: Array) -> Array:
        """The merged matrix that is the sum of packed blocks."""
        M: Array = np.zeros(self.merged.shape, self.cone.dtype)
        np.add.at(M, (self.indices[:, :, None], self.indices[:, None]), self.cone.unpack(v))
        return M

    @property
    def between(self) -> Array:
        """Whether each entry of the merged matrix lies between two of the D_k."""
        owner = np.append(np.full(len(self.shared), -1), np.arange(len(self.blocks)).repeat(len(self.private)))
        return (owner != owner[:, None]) & (np.minimum(owner, owner[:, None]) >= 0)

    def summands(self, x: Array) -> Array:
        """PSD blocks that add up to a merged X. Each takes as much of the shared part as it needs, and of the rest."""
        X, count = self.merged.unpack(x), len(self.shared)
        diagonals(X)[...] += np.abs(X * self.between).sum(axis=1)  # then X stays PSD without what lies between
        blocks = self.cone.unpack(self.split(X))
        B, D = (blocks[:, rows[:, None], self.private] for rows in (self.shared, self.private))
        needed = B @ _inverse(D) @ adjoint(B)
        blocks[:, self.shared[:, None], self.shared] = needed + (X[:count, :count] - needed.sum(axis=0)) / len(blocks)
        return self.cone.pack(blocks)

    def completed(self, s: Array) -> Array:
        """A PSD merged matrix that has these blocks of S in it."""
        S, count = self.summed(s), len(self.shared)
        S[:count, :count] /= len(self.blocks)
        return S + self.between * (S[:, :count] @ _inverse(S[None, :count, :count])[0] @ S[:count])


def _inverse(M: Array) -> Array:
    """The pseudo-inverses of a stack of PSD matrices, taken at a unit diagonal."""
    roots = np.sqrt(np.abs(diagonals(M)))[:, :, None] + 1e-150
    return np.linalg.pinv(M / roots / roots.mT, 1e-13, hermitian=True) / roots / roots.mT if M.size else M


class Merging(Step):
    def _analyse(self) -> bool:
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
        """The other blocks come first, and then the merged ones."""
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
        if self.idle:
            return True
        keys = _keys(source)
        return all(
            _plain_blocks(source)[star.blocks].all() and _agree(keys[star.positions])[star.in_common].all()
            for star in self._stars
        )

    def _load(self) -> Program:
        source, kept, count = self.source, np.flatnonzero(~self._is_repeat), len(self._tied)
        A, G = (csr.take_entries(rows, ~self._is_repeat[rows.indices]) for rows in (source.A, source.G))
        A, G = (csr.rescaled(rows, columns=self._signs) for rows in (A, G))
        program = moved(replace(source, A=A, G=G, c=source.c * self._signs), self._layout, kept, self._new[kept])
        ties = csr.from_entries(np.arange(count), self._tied, 1.0, (count, program.size))
        program = replace(program, A=csr.stacked(program.A, ties), b=np.pad(program.b, (0, count)))
        return with_blocks_renumbered(program, self._new_number)

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        x, s, z = (v[self._new] * self._signs for v in (point.x, point.s, point.z))
        for star, span in zip(self._stars, self._spans, strict=True):
            if np.isfinite(point.x[span]).all():
                x[star.positions] = star.summands(point.x[span])
        return Point(x, s, z, point.y[: len(self.source.b)], point.y_ineq)

    def apply(self, point: Point) -> Point:
        x, s, z = (np.bincount(self._new, v * self._signs, self.program.size) for v in (point.x, point.s, point.z))
        for star, span in zip(self._stars, self._spans, strict=True):
            s[span] = star.merged.pack(star.completed(point.s[star.positions]))
        return Point(x, s, z, np.append(point.y, -s[self._tied]), point.y_ineq)

    def units(self, units: Array) -> Array:
        return units[self._new]


def _is_candidate(kind: Group) -> bool:
    large = isinstance(kind.cone, Semidefinite) and kind.cone.order >= _LEAST_SHARED and kind.size >= _LEAST_ENTRIES
    return large and len(kind.blocks) > 1


def _keys(program: Program) -> Array:
    """The same for entries with the very same data."""
    cost = csr.from_entries(0, np.arange(program.size), program.c, (1, program.size))
    return column_keys(csr.stacked(program.A, program.G, cost))


def _plain_blocks(program: Program) -> Array:
    """Whether each block has no bounds, no Q and no face."""
    layout, (lower, upper) = program.layout, program.box()
    touched = np.isfinite(lower) | np.isfinite(upper)
    if program.Q is not None:
        touched |= program.Q.terms(np.ones(program.size)) > 0
    plain = np.bincount(layout.block_of(touched.nonzero()[0]), minlength=layout.count) == 0
    for face in program.faces:
        plain[face.blocks] = False
    return plain


def _agree(keys: Array) -> Array:
    return (keys == keys[0]).all(axis=0)


def _stars(layout: Layout, kind: Group, is_plain: Array, keys: Array, counts: Array) -> list[_Star]:
    """Blocks belong together if they agree in the entry of their diagonals that has the most data."""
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
    """Those that are left once the index with the most differences has gone, again and again."""
    is_left, counts = np.ones(len(differs), bool), differs.sum(axis=1) + len(differs) * differs.diagonal()
    while counts[worst := counts.argmax()] > 0:
        counts -= differs[worst]
        is_left[worst], counts[worst] = False, 0
    return is_left


def _pays(star: _Star, program: Program, counts: Array) -> bool:
    def run_cost(cone: Semidefinite, count: int, rows: int, entries: int) -> float:
        step = cone.barrier_cost(count) + costs.gathers(3 * entries + count * rows**2) + costs.cholesky(rows)
        sweep = cone.projection_cost(count) + costs.sparse_products(2 * entries)
        return min(costs.TYPICAL_STEPS * step, costs.TYPICAL_SWEEPS * sweep)

    own, count = counts[star.positions], len(star.blocks)
    rows, repeated = min(len(program.b) + len(program.h), own[0].sum()), own[1:, star.in_common].sum()
    ties = star.merged.dim - (star.positions.size - (count - 1) * star.in_common.sum())
    merged = run_cost(star.merged, 1, rows + ties, own.sum() - repeated + ties)
    return _CLEAR_GAIN * merged < run_cost(star.cone, count, rows, own.sum())
