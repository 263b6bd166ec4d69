"""Chooses by modelled cost how the blocks are stored: whole, reduced by symmetry, by cliques, or as a
low-rank factor.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..cones.psd import Semidefinite
from ..cones.psd.chordal import Chordal
from ..cones.psd.cliques import clique_cost
from ..cones.psd.pattern import Pattern
from ..linalg.cache import FactorCache
from ..linalg.csr import row_of_entry
from ..phases.factorised import phase as factorised
from ..phases.interior import shortcut, sparse_block
from ..prepare.face import FacialReduction
from ..prepare.pipeline import Pipeline
from ..prepare.step import Context
from ..prepare.storage import covered, sparse_patterns
from ..program import Program
from ..program.patterns import Storage
from ..program.projection import typical_tracking_cost
from ..support import costs, memory
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.settings import Settings
from . import symmetry

_TINY, _FEW_ROWS = 400, 120  # a tiny program has at most so many entries, and a Newton system of at most this order
_MODERATE = 1e5  # data are moderate if no two nonzero entries, or an entry and 1, differ by a larger factor
_AFFORDABLE = 20.0  # the modelled seconds that may be spent on keeping a block whole, so that its face can be used
_TIES = 4  # decomposition multiplies the number of sweeps by about this, as the cliques have to agree on overlaps
_FACTORISED_FROM = 60  # below this order, the Python overhead of the low-rank phase exceeds the cost of a projection
_ALWAYS_FITS = 1000  # a block of smaller order is never the reason why memory runs out
_NARROW = 100  # if the Cholesky factor of a pattern has longer columns on average, cliques cannot beat a low rank


def needs_no_preparing(stated: Program, settings: Settings) -> bool:
    """Return whether to skip presolve, and first try the compiled interior-point loop on the `stated` program.

    The program has to be so tiny that this run should end sooner than presolve alone would. Its data must be of
    moderate sizes, as other data need presolve to keep their digits.
    """
    layout, rows = stated.layout, len(stated.b) + len(stated.h)
    if not (settings.method == "interior" or (settings.method == "auto" and settings.newton)):
        return False
    if stated.size > _TINY or stated.compact or stated.family is not None or not shortcut.serves(layout.groups):
        return False
    bounds = [side[np.isfinite(side)] for side in (stated.lower, stated.upper) if side is not None]
    if rows + sum(map(len, bounds)) + len(layout.free) + (0 if stated.Q is None else 2 * stated.size) > _FEW_ROWS:
        return False
    if stated.Q is not None and (Q := stated.Q.as_matrix()) is None:
        return False
    quadratic = [] if stated.Q is None else [Q.data]
    sizes = np.abs(np.concatenate([stated.A.data, stated.G.data, stated.b, stated.h, stated.c, *bounds, *quadratic]))
    largest = max(sizes.max(initial=0.0), 1.0)
    return bool(largest <= _MODERATE * sizes.min(initial=1.0, where=sizes > 0))


def storage_for(stated: Program, settings: Settings, cache: FactorCache) -> Storage:
    """Return the way to store the matrix blocks with which the solve should end soonest.

    They are kept whole, decomposed into cliques, reduced by a symmetry, or held as a low-rank factor R of X = RR'. If
    `settings.method` names the low-rank method, the factor is chosen, or `InputError` is raised if that method does not
    apply. `cache` holds factorisations for reuse.
    """
    if settings.method == factorised.NAME:
        if obstacle := factorised.obstacle(stated):
            raise InputError(f"method {settings.method!r} does not apply: {obstacle}")
        return _for_a_factor(stated)
    if (seconds := _factor_cost(stated, settings)) < math.inf:
        return symmetry.rival(stated, settings, _whole(settings), seconds, cache) or _for_a_factor(stated)
    return _without_factor(stated, settings, cache)


def _for_a_factor(stated: Program) -> Storage:
    """Return the storage for the low-rank phase: X = R R', with only the entries that the data touch."""
    return Storage(dict(sparse_patterns(stated)), factorised=True)


def _whole(settings: Settings) -> Storage:
    """Return the choice to store each matrix block in full, with no cliques and no low-rank factor.

    If the settings allow it, the iterations may then work on a subset of the inequalities.
    """
    return Storage(working_set=settings.method == "auto" and settings.accelerate)


def storage_settings(stated: Program, settings: Settings) -> tuple[object, ...]:
    """Return all of the settings on which the choice of storage depends. An analysis is reused only while they are
    equal.
    """
    handed_over = stated.layout.orders.max() >= _FACTORISED_FROM and _was_handed_over(settings)
    switches = settings.accelerate, settings.newton, settings.decompose, settings.symmetry
    return settings.tol, settings.method, *switches, handed_over


def unfactorised(pipeline: Pipeline, settings: Settings) -> Pipeline:
    """Presolve a pipeline's program anew, with its blocks stored in the best way other than as a low-rank X = RR'."""
    stated, context = pipeline.stated, pipeline.context
    return Pipeline(stated, replace(context, storage=_without_factor(stated, settings, context.cache)))


def undecomposed(pipeline: Pipeline) -> Pipeline | None:
    """Presolve a pipeline's program anew, with each matrix block stored in full and not only on a sparsity pattern.

    Returns None if the blocks are stored in full already, or would not fit in memory.
    """
    if not pipeline.storage.patterns or not memory.solve_fits(pipeline.stated.layout.orders):
        return None
    return Pipeline(pipeline.stated, replace(pipeline.context, storage=replace(pipeline.storage, patterns={})))


def _was_handed_over(settings: Settings) -> bool:
    """Return whether the warm start comes from the interior-point method, so that the low-rank method is skipped.

    It is False if that run was on a symmetry-reduced program, or if `settings.newton` now rules out such a run.
    """
    start = settings.warm_start
    return settings.newton and start is not None and start.phase == "interior" and not start.tuning.reduced


def _factor_cost(stated: Program, settings: Settings) -> float:
    """Return the modelled seconds of a solve by the low-rank method, which works on the factor R of X = RR'.

    The result is infinite if that method is ruled out, does not apply or should lose to the other methods. It is 0, so
    that the method always wins, if R can meet nearly all constraints by staying on spheres and Stiefel manifolds.
    """
    if settings.method != "auto" or not settings.accelerate or stated.layout.orders.max() < _FACTORISED_FROM:
        return math.inf
    if stated.bounded or factorised.obstacle(stated) or _was_handed_over(settings):
        return math.inf
    if factorised.has_only_simple_rows(stated):
        return 0.0
    attempt = factorised.DOUBT * (seconds := factorised.typical_cost(stated))
    if attempt > cost_without_factor(stated, {}, settings):
        return math.inf
    return seconds if attempt <= cost_without_factor(stated, dict(sparse_patterns(stated)), settings) else math.inf


def cost_without_factor(stated: Program, patterns: Mapping[int, Pattern], settings: Settings) -> float:
    """Return the modelled seconds that ADMM or the interior-point method needs for the program's large matrix blocks.

    This is the cost that the low-rank method has to beat. `patterns` maps block numbers to sparsity patterns, and such
    a block counts as decomposed into cliques if that is cheaper.
    """
    layout, seconds = stated.layout, 0.0
    fits_whole = memory.solve_fits(layout.orders)
    for block in np.flatnonzero(layout.orders >= _FACTORISED_FROM).tolist():
        cone, pattern = layout.cones[block], patterns.get(block)
        assert isinstance(cone, Semidefinite)
        rows = len(stated.b) + len(stated.h)
        least = _whole_cost(stated, cone, rows, settings) if fits_whole or cone.order < _ALWAYS_FITS else math.inf
        fill = pattern.fill if settings.decompose and pattern is not None else None
        if pattern and fill and fill.flops <= _NARROW * fill.entries and (chordal := covered(pattern)):
            least = min(least, _cliques_cost(chordal, _touching(stated, block, chordal)[1]))
        seconds += least
    return seconds


def _without_factor(stated: Program, settings: Settings, cache: FactorCache) -> Storage:
    """Return the best way to store the matrix blocks, other than as a low-rank factor R of X = RR'.

    A sparse block is decomposed into cliques if that should pay, or if the blocks do not fit in memory whole. A
    reduction by symmetry takes the place of the cliques where it should be cheaper still.
    """
    whole, fits_whole = _whole(settings), memory.solve_fits(stated.layout.orders)
    chosen, seconds = dict[int, Chordal](), 0.0
    for block, pattern in sparse_patterns(stated) if settings.decompose else ():
        if cone := covered(pattern):
            by_cliques, as_it_is = _costs(stated, block, cone, settings) if fits_whole else (0.0, math.inf)
            seconds += min(by_cliques, as_it_is)
            chosen |= {block: cone} if by_cliques < as_it_is else {}
    if chosen and fits_whole and settings.method != "interior":
        chosen = _without_faces(stated, chosen)
    if not chosen:
        return symmetry.with_search(stated, settings, whole)
    return symmetry.rival(stated, settings, whole, seconds, cache) or replace(whole, patterns=chosen)


def _without_faces(stated: Program, chosen: dict[int, Chordal]) -> dict[int, Chordal]:
    """Return the `chosen` clique decompositions, by block number, less those of blocks that facial reduction shrinks.

    Decomposition hides the face of the PSD cone to which the constraints confine a block, and ADMM converges very
    slowly unless it knows that face. So such a block stays whole, unless ADMM on whole blocks would take too long.
    """
    sweep = sum(typical_tracking_cost(cone.whole) for cone in chosen.values())
    if stated.b.all() or costs.SWEEPS_WHEN_SPARSE * sweep > _AFFORDABLE:
        return chosen
    faced = {int(block) for face in FacialReduction(stated.expanded(), Context()).faces for block in face.blocks}
    return {block: cone for block, cone in chosen.items() if block not in faced}


def _costs(program: Program, block: int, cone: Chordal, settings: Settings) -> tuple[float, float]:
    """Return the modelled seconds of a solve on the block with the index `block`: by cliques, and undecomposed.

    `cone` has the cliques of the block's chordal sparsity pattern.
    """
    if settings.method != "interior" and (not settings.newton or settings.method != "auto"):
        sweeps = costs.SWEEPS_WHEN_SPARSE
        return sweeps * _TIES * cone.projection_cost(1), sweeps * _sweep_cost(cone.whole)
    rows, rows_by_clique = _touching(program, block, cone)
    return _cliques_cost(cone, rows_by_clique), _whole_cost(program, cone.whole, rows, settings)


def _sweep_cost(cone: Semidefinite) -> float:
    """Return the modelled seconds that an undecomposed PSD block adds to each ADMM iteration."""
    return typical_tracking_cost(cone) + costs.passes(10 * cone.dim)


def _whole_cost(program: Program, cone: Semidefinite, rows: int, settings: Settings) -> float:
    """Return the modelled seconds of a solve on an undecomposed PSD block of a program, with `rows` constraints.

    It is the cheaper of an interior-point run and an ADMM run, unless the settings demand the interior-point method.
    """
    step = (
        cone.barrier_cost(1) - sparse_block.saving(cone, program) + costs.cholesky(rows) + costs.gathers(4.0 * rows**2)
    )
    by_sweeps = math.inf if settings.method == "interior" else costs.SWEEPS_WHEN_SPARSE * _sweep_cost(cone)
    return min(costs.TYPICAL_STEPS * step, by_sweeps)


def _cliques_cost(cone: Chordal, rows: Array) -> float:
    """Return the modelled seconds of an interior-point run on a block that is decomposed into the cliques of `cone`.

    `rows` has the number of constraints on each clique.
    """
    stacks = costs.calls(150 * len(cone.cliques))
    return costs.TYPICAL_STEPS * float(stacks + np.sum(clique_cost(cone.tree.sizes, rows, cone.whole.parts)))


def _touching(program: Program, block: int, cone: Chordal) -> tuple[int, Array]:
    """Return how many constraints involve a block, and how many would involve each of its cliques.

    A clique's count includes the equalities that tie its overlaps to its parent and its children.
    """
    layout, tree, count = program.layout, cone.tree, len(cone.tree.sizes)
    owner, by_clique = np.empty(cone.dim, np.int64), np.zeros(count)
    for stack in cone.cliques:
        owner[stack.positions[stack.owned]] = stack.numbers.repeat(stack.owned.sum(axis=1))
        by_clique[stack.numbers] = (~stack.owned).sum(axis=1)
    by_clique += np.bincount(tree.parents + 1, by_clique, count + 1)[1:]
    stored, total = layout.positions(np.full(cone.dim, block), cone.i, cone.j, cone.imaginary), 0
    for A in (program.A, program.G):
        within = (A.indices >= stored[0]) & (A.indices < layout.starts[block + 1])
        pairs = np.unique(row_of_entry(A)[within] * np.int64(count) + owner[stored.searchsorted(A.indices[within])])
        by_clique += np.bincount(pairs % count, minlength=count)
        total += len(np.unique(pairs // count))
    return total, by_clique
