"""A valid bound on the optimum from any dual point.

For a feasible x, the objective is at least the dual objective plus <slack, x>, where slack = c + Qw - A*y - G*y_I - z
is recomputed from the data. A bound on the trace of x limits that term from below by the slack's negative eigenvalues,
which is the method of Jansson, Chaykin and Keil.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..cones import Free
from ..cones.triples import Triples
from ..linalg.csr import maxima
from ..program import Group, Point, Program
from ..support.arrays import Array
from .original import dual_margin

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Extent:
    """Bounds on each block's trace, and on any eigenvalue, that hold at some optimum.

    If they are `implied`, the constraints enforce them, so they outlast a change of cost and further constraints.
    """

    traces: Array | float = math.inf
    eigenvalue: float = math.inf
    implied: bool = True


def can_be_bounded(program: Program) -> bool:
    """Return False if no bounds on the blocks' traces could turn a dual point into a rigorous bound on the optimum.

    That is so if the program has exponential or power cones, or if it has free variables while no variable has a lower
    or an upper bound.
    """
    layout = program.layout
    if layout.dims[layout.marks(Triples)].any():
        return False
    sides = program.lower, program.upper
    return not layout.free.size or any(side is not None for side in sides)


def safe_bound(program: Program, point: Point, extent: Extent) -> float | None:
    """Return a rigorous lower bound on the minimum from any point's multipliers, or None if they give no finite one.

    The bound is the dual objective plus the least <slack, x> over the x in the cone that keep to `extent`, which bounds
    the traces and eigenvalues at an optimum. The dual slack is recomputed from the data. The bound allows for rounding
    errors, both here and in any constants that were computed when the user's model was translated into this program.
    """
    traces = np.broadcast_to(extent.traces, program.layout.count)
    if any(group.cone.curved and np.isinf(traces[group.blocks]).any() for group in program.groups):
        return None
    point = replace(point, z=program.signed(point.z), y_ineq=np.maximum(point.y_ineq, 0.0))
    Qw = program.gradient(point.x)
    slack = program.c + Qw - program.adjoint(point)
    if not np.isfinite(slack).all():
        return None
    rounding = _rounding(program, point, Qw)
    total = _dual_objective(program, point, Qw) - dual_margin(program, point)
    for group in program.groups:
        if group.cone.curved:
            total += _over_cones(group, slack, rounding, traces[group.blocks], extent.eigenvalue)
        else:
            total += _over_box(program, group, slack, rounding, traces)
    return float(total) if total > -math.inf else None


def _rounding(program: Program, point: Point, Qw: Array) -> Array:
    """Return a bound on the rounding error in each entry of the dual slack c + Qx - A*y - G*y_ineq - z at a point.

    c and Q are the objective's cost and Hessian, and `Qw` is the product Qx. y, y_ineq and z are the multipliers of Ax
    = b, Gx >= h and the bounds. The result is the machine epsilon, times a bound on the number of an entry's terms,
    times their total size, plus an allowance for the error in Qx.
    """
    count = 4.0 + sum(np.bincount(rows.indices).max(initial=0) for rows in (program.A, program.G))
    rounding = count * _EPS * (np.abs(program.c) + np.abs(Qw) + program.adjoint_terms(point))
    if program.Q is not None:
        rounding += 100 * _EPS * program.Q.norm * np.abs(point.x).max(initial=0.0)
    return rounding


def _dual_objective(program: Program, point: Point, Qw: Array) -> float:
    """Return the dual objective at a point, less a bound on its rounding error. `Qw` is Q times the point's x."""
    products = program.b * point.y, program.h * point.y_ineq
    parts = [math.fsum(v[v != 0].tolist()) for v in products]
    parts += [program.support(point.z), program.offset, -point.x.dot(Qw) / 2]
    sizes = sum(np.abs(v).sum() for v in products) + sum(map(abs, parts))
    return math.fsum(parts) - _EPS * sizes * (10 + math.sqrt(program.size))


def _over_box(program: Program, group: Group, slack: Array, rounding: Array, traces: Array) -> float:
    """Return a lower bound on <slack, x> over the feasible x in `group`, a set of free or non-negative blocks.

    Each entry of the dual slack may be off by its `rounding`. Each block gets the better of two bounds: one from the
    bounds on its entries, and one from the bound in `traces` on their sum.
    """
    lower, upper = (side[group.where] for side in program.box())
    least, most = slack[group.where] - rounding[group.where], slack[group.where] + rounding[group.where]
    block = np.arange(len(group.blocks)).repeat(program.layout.dims[group.blocks])
    traces, by_trace = traces[group.blocks], np.full(len(group.blocks), -np.inf)
    with np.errstate(invalid="ignore"):  # 0 times inf counts as 0
        if not isinstance(group.cone, Free):
            lower, upper = np.maximum(lower, 0.0), np.minimum(upper, traces[block])
            steepest = maxima(block, -least, len(traces))
            by_trace = np.where(steepest > 0, -steepest * traces, 0.0)
        corners = np.array([end * side for end in (least, most) for side in (lower, upper)])
    by_entries = np.bincount(block, np.where(np.isnan(corners), 0.0, corners).min(axis=0))
    return float(np.maximum(by_entries, by_trace).sum())


def _over_cones(group: Group, slack: Array, rounding: Array, traces: Array, top: float) -> float:
    """Return a lower bound on <slack, x> over the x in `group`, a set of identical non-polyhedral cones.

    The blocks of x have at most these `traces`, and no eigenvalue above `top`. Each entry of the dual slack may be off
    by its `rounding`.
    """
    margin = np.linalg.norm(group.take(rounding), axis=1)
    if group.null is not None:  # the basis of the face to which the blocks are confined has rounding errors too
        margin += 1e-12 * np.linalg.norm(group.take(slack), axis=1)
    return float(group.cone.lowest(group.on_face(slack, padded=True), margin, traces, top).sum())
