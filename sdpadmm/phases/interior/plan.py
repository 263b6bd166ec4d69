"""Choosing how a step's system is assembled and factorised, by modelled cost, before anything large is allocated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...cones import PSD
from ...linalg import cholesky, csr
from ...linalg.cache import FactorCache
from ...linalg.classes import Classes, ties
from ...linalg.fill import Fill, count_fill, product_work
from ...linalg.panel import product_cost
from ...program import Group, Layout, Program
from ...support import costs, memory
from ...support.arrays import Array, Sparse
from ...support.records import replace
from . import null_space, shortcut, sparse_block, unknowns
from .form import Form, Stack, slack_weights
from .large_block import Crosses
from .matrix import SOLVES, dense_factor_cost
from .shares import Arrow, Share
from .touches import LARGEST, Touches, pattern, touches_of

_FORMED_UP_TO = 3000  # the most variables for which a Q that is only an operator is formed as a matrix
_PLACING = (
    90  # the cost, in indexed reads, of finding an entry's place in a sparse system and its fronts, once in a run
)
_PLANNING = 2e-3  # for a step of fewer modelled seconds, it is not worth searching for a better plan
_SMALLER = 2.0  # the null space is considered only if the rows outnumber its dimension by this factor


@dataclass(frozen=True)
class Plan:
    """How the linear system of each step is assembled and factorised, and what a step then costs.

    `shares` lists the contributions to the Schur complement, each as the index of its stack and a function that builds
    it. If it is None, the whole scaled A is held as one dense array instead. A sparse system has a `fill`, and
    `borders` further unknowns. A plan `by_unknowns` (see `unknowns.py`) or with a compiled `kernel` has no
    contributions. `sparse_blocks` has the stacks that begin with the HKM direction, by their indices.
    """

    form: Form
    shares: list[tuple[int, Callable[[], Share]]] | None
    seconds: float  # of one step
    fill: Fill | None = None
    borders: int = 0
    by_unknowns: bool = False
    kernel: Any = None
    sparse_blocks: dict[int, sparse_block.SparseBlock] = field(default_factory=dict)
    identity: object = field(default_factory=object)  # the same for all plans that differ only in b and c


def can_form_quadratic(program: Program) -> bool:
    """Return whether the objective's quadratic term is absent, is a matrix, or is small enough to form as one."""
    return program.Q is None or program.Q.as_matrix() is not None or program.size <= _FORMED_UP_TO


def _barriers_cost(stacks: list[Group] | list[Stack]) -> float:
    """Return the modelled seconds that one interior-point step in Python spends on the cones' barrier functions.

    Each of `stacks` is a set of identical cones.
    """
    return costs.calls(60) + sum(stack.cone.barrier_cost(stack.count) for stack in stacks)


def least_step_cost(program: Program) -> float:
    """Return a quick lower bound on the modelled seconds of an interior-point step, without choosing a factorisation.

    It counts the barriers, the products with the constraints and, unless the program is tiny, the dense part of the
    linear system that each matrix block causes. The order of that part is the number of constraints that involve the
    block. If it is less, the order in the primal unknowns is taken: the block's entries plus its equalities.
    """
    layout = program.layout
    seconds = _barriers_cost(layout.groups)
    seconds -= sum(sparse_block.saving(group.cone, program) for group in layout.groups)
    if shortcut.serves(layout.groups):
        seconds = min(seconds, shortcut.barriers_cost(layout.groups))
    seconds += 10 * (product_cost(program.A) + product_cost(program.G))
    if layout.dims.max() + len(program.b) + len(program.h) < 100:
        return seconds
    columns = [np.isfinite(side).nonzero()[0] for side in (program.lower, program.upper) if side is not None]
    if program.Q is not None:
        Q = program.Q.as_matrix()
        columns.append(np.arange(program.size) if Q is None else Q.diagonal().nonzero()[0])
    singly = np.bincount(layout.block_of(np.concatenate([np.zeros(0, int), *columns])), minlength=layout.count)
    equalities, inequalities = (_rows_by_block(layout, rows) for rows in (program.A, program.G))
    orders = np.minimum(equalities + inequalities + singly, layout.dims + np.minimum(equalities, layout.dims))
    orders = orders[layout.orders > 1]
    by_rows = costs.cholesky(orders.max(initial=0)) + costs.gathers(2.0 * product_work(orders))
    return seconds + min(by_rows, _least_null_space_cost(program))


def _may_swap(program: Program, rows: int) -> bool:
    """Return whether the null space may be much the smaller side of a program with so many `rows` in standard form."""
    symmetric = all(group.cone.symmetric for group in program.layout.groups)
    return program.Q is None and symmetric and _SMALLER * (program.size - len(program.b)) <= rows


def _least_null_space_cost(program: Program) -> float:
    """Return a quick lower bound on the modelled seconds of a step's system on the null space, or inf if unsuited."""
    m = len(program.b)
    if not _may_swap(program, m + len(program.h)):
        return math.inf
    order = max(program.size - m, 0) + 2 * (m - len(ties(program.A)))
    by_classes = costs.cholesky(order) + costs.gathers(2.0 * order**2)
    return min(by_classes, null_space.dense_cost(program.layout.groups, m, program.size))


def _rows_by_block(layout: Layout, A: Sparse) -> Array:
    """Return, for each block of the layout, how many rows of A have an entry in it."""
    filled = csr.row_lengths(A) > 0
    if layout.count == 1:
        return np.array([filled.sum()])
    block = np.arange(layout.count, dtype=A.indices.dtype).repeat(layout.dims)[A.indices]
    is_first = np.diff(block, prepend=-1) != 0
    is_first[A.indptr[:-1][filled]] = True
    return np.bincount(block[is_first], minlength=layout.count)


def planned(program: Program, cache: FactorCache, *, may_swap: bool = True) -> Plan:
    """Return the cheapest way to assemble and factorise a program's interior-point steps, from `cache` if possible.

    A cached plan for the same matrices is reused, with this program's right-hand sides and cost. Unless
    `may_swap`, the null space is not considered.
    """
    columns, signs, sides = program.limits()
    Q = None if program.Q is None else program.Q.as_matrix()
    rows = program.A, program.G, columns, signs, slack_weights(np.append(program.h, sides))
    large = program.layout.orders.max() >= sparse_block.LEAST_ORDER  # the plan may then rest on the cost's pattern
    data = program.layout.signature, *rows, program.Q if Q is None else Q, large and program.c != 0, may_swap
    known = cache.remember("plan", data, lambda: plan(program, may_swap=may_swap))
    return known if known.form.program is program else replace(known, form=known.form.with_vectors_of(program))


def plan(program: Program, *, may_swap: bool = True) -> Plan:
    """Return the cheapest way, compiled or in Python, to assemble and factorise a program's interior-point steps.

    The plan holds the standard form and the modelled seconds of a step, which are infinite if nothing fits in memory.
    If `may_swap`, the form may be that on the null space of the rows.
    """
    form = Form(program, None if program.Q is None else program.Q.formed())
    best = _plan_for(form)
    if not may_swap or best.seconds <= _PLANNING or not _may_swap(program, len(program.b) + len(program.h)):
        return best
    if (classes := Classes(form.A)).sound and classes.basis.shape[1] + len(classes.others) < len(form.b):
        best = min(best, _plan_for(null_space.Swapped(form, classes)), key=lambda one: one.seconds)
    seconds = _barriers_cost(form.stacks) + null_space.dense_cost(form.stacks, len(form.b), form.size)
    if _SMALLER * seconds < best.seconds and (basis := null_space.DenseBasis(form.A)).sound:
        best = min(best, _plan_for(null_space.Swapped(form, basis)), key=lambda one: one.seconds)
    return best


def _plan_for(form: Form) -> Plan:
    """Return the cheapest way, compiled or in Python, to assemble and factorise the steps on one standard form."""
    kernel, seconds = shortcut.kernel_for(form)
    compiled = Plan(form, [], seconds, kernel=kernel)
    if seconds <= _PLANNING / 2:
        return compiled
    return min(_with_sparse_blocks(_in_python(form)), compiled, key=lambda one: one.seconds)


def _with_sparse_blocks(plan: Plan) -> Plan:
    """Return a plan with the HKM direction on each large sparse block where that saves time.

    It doubles the cost of the block's contribution to the Schur complement, which has to be one by `Crosses`.
    """
    form, blocks, seconds = plan.form, {}, plan.seconds
    in_data = form.c != 0
    in_data[form.A.indices] = True
    for k, make in plan.shares or []:
        cone, used = form.stacks[k].cone, in_data[form.stacks[k].span]
        if isinstance(cone, PSD) and sparse_block.suits(cone, int(used.sum())):
            block, share = sparse_block.SparseBlock(cone, used), make()
            if isinstance(share, Crosses) and (saving := cone.barrier_cost(1) - block.cost - share.cost) > 0:
                blocks[k], seconds = block, seconds - saving
    return replace(plan, sparse_blocks=blocks, seconds=seconds)


def _in_python(form: Form) -> Plan:
    """Return the cheapest way to solve a standard form's interior-point systems without the compiled loop.

    The candidates are a dense system in the primal unknowns, a dense Schur complement, and a sparse one. For the last,
    the form is rebuilt so that dense columns stay out of the Schur complement.
    """
    around, factoring = around_cost(form), dense_factor_cost(len(form.b), form.size - form.conic)
    if (whole := _whole_cost(form)) + factoring <= _PLANNING / 4:
        return Plan(form, None, around + whole + factoring)
    touches = touches_of(form)
    best = Plan(form, [], around + unknowns.step_cost(form), by_unknowns=True)
    if around + factoring < best.seconds:
        best = min(best, dense_plan(form, touches), key=lambda one: one.seconds)
    if around + _PLANNING < best.seconds < 10 * factoring or best.seconds == math.inf:
        kept = np.concatenate([np.zeros(0, int), *(touch.crowded_places() for touch in touches)])
        if kept.size:
            form = form.keeping(kept)
            touches = touches_of(form)
        best = min(best, _sparse_plan(form, touches, around, best.seconds), key=lambda one: one.seconds)
    return best


def dense_plan(form: Form, touches: list[Touches] | None = None) -> Plan:
    """Return the plan for interior-point steps by a dense Schur complement, at an infinite cost if memory is short.

    It is summed from each cone's contribution, or formed from the whole scaled A, whichever is cheaper. `touches` says
    which rows have entries in which cones, and is computed from the standard form if it is None.
    """
    if not memory.fits(40.0 * (len(form.b) + form.size - form.conic) ** 2):
        return Plan(form, None, math.inf)
    touches = touches or touches_of(form)
    fixed = around_cost(form) + dense_factor_cost(len(form.b), form.size - form.conic)
    choices = [(k, *choice) for k, touch in enumerate(touches) for choice in touch.shares(touch.rows > 0, True)]
    by_shares = sum(cost for _, cost, _ in choices) + costs.calls(25 * len(touches))
    if (whole := _whole_cost(form)) < by_shares:
        return Plan(form, None, fixed + whole)
    return Plan(form, [(k, make) for k, _, make in choices], fixed + by_shares)


def around_cost(form: Form) -> float:
    """Return the modelled seconds of an interior-point step in Python, apart from its linear system.

    That is the work on the cones' barriers, and the products with the standard form's constraint matrix.
    """
    return _barriers_cost(form.stacks) + 10 * product_cost(form.A)


def _whole_cost(form: Form) -> float:
    """Return the modelled seconds to form the Schur complement as GG', with G = A R dense, for the cones' scaling R."""
    m = len(form.b)
    rows_scaled = sum(stack.cone.scaling_cost(stack.count * m) for stack in form.stacks)
    return rows_scaled + costs.product(m, form.conic, m) / 2 + costs.passes(10 * m * form.size)


def _sparse_plan(form: Form, touches: list[Touches], around: float, rival: float) -> Plan:
    """Return the plan for interior-point steps by a sparse factorisation, for a standard form.

    Its cost is infinite if it is too large, or cannot repay its symbolic analysis. `touches` says which rows have
    entries in which cones. `around` is the modelled seconds of a step without its linear system, and `rival` those of
    the best plan so far.
    """
    order, unaffordable = len(form.b) + form.size - form.conic, Plan(form, None, math.inf)
    cliques = np.concatenate([np.zeros(0, int), *(touch.rows[~touch.long] for touch in touches)])
    if (pairs := product_work(cliques)) > LARGEST or cliques.max(initial=0) > 0.8 * order:
        return unaffordable
    shares: list[tuple[int, Callable[[], Share]]] = []
    seconds, borders = around + costs.calls(100 + 25 * len(touches)), 0
    for k, touch in enumerate(touches):
        for cost, make in touch.shares((touch.rows > 0) & ~touch.long, False):
            seconds += cost
            shares.append((k, make))
        for member in touch.long.nonzero()[0]:
            shares.append((k, partial(Arrow, touch.stack, touch.of(np.array([member])), order + borders)))
            seconds, borders = seconds + costs.calls(30), borders + 2
    # The system has at least these entries. Its symbolic analysis must cost well under what the plan could save.
    entries = pairs / 2 + np.count_nonzero(form.A.indices >= form.conic)
    seconds += costs.gathers(_PLACING * entries) / costs.TYPICAL_STEPS
    saving = costs.TYPICAL_STEPS * (rival - seconds - costs.by_fronts(entries, 0, 0, 0))
    if saving <= 2 * costs.counting(2 * entries, order) or not memory.fits(50 * pairs):
        return unaffordable
    fill = count_fill(*pattern(form, touches), budget=min(LARGEST, memory.available() / 30))
    if fill is None:
        return unaffordable
    method = cholesky.method_for(fill, SOLVES)
    return Plan(form, shares, seconds + method.factor + SOLVES * method.solve, fill, borders)
