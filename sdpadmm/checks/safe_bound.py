"""A valid bound on the optimum from any dual point.

For a feasible x, the objective is at least the dual objective plus <slack, x>, where slack = c + Qw - A*y - G*y_I - z
is recomputed from the data. A bound on the trace of x limits that term from below by the slack's negative eigenvalues,
which is the method of Jansson, Chaykin and Keil.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array, norm
from ..cones import Cone, NonNegative, SecondOrder
from ..cones.linear import Linear
from ..cones.psd import Semidefinite, deflate, is_nearly_psd
from ..program import Point, Program

_EPS = float(np.finfo(float).eps)


def safe_bound(program: Program, point: Point, traces: Array, top: float = math.inf) -> float | None:
    """A lower bound on the minimum, or None. `traces` bounds each block's trace, and `top` any eigenvalue."""
    point = replace(point, z=program.signed(point.z), y_ineq=np.maximum(point.y_ineq, 0.0))
    Qw = program.gradient(point.x)
    slack = program.c + Qw - program.adjoint(point)
    # What rounding can have done to each entry of the slack: its terms' sizes, times their number, times ε.
    rounding = np.abs(program.c) + np.abs(point.z) + np.abs(Qw)
    terms = 4.0
    for rows, y in ((program.A, point.y), (program.G, point.y_ineq)):
        rounding += abs(rows).T @ np.abs(y)
        terms += np.bincount(rows.indices).max(initial=0)
    rounding *= terms * _EPS
    if program.Q is not None:
        rounding += 100 * _EPS * program.Q.norm * np.abs(point.x).max(initial=0.0)
    support = program.support(point.z)
    parts = [*(math.fsum(v[v != 0]) for v in (program.b * point.y, program.h * point.y_ineq)), support]
    parts += [program.offset, -point.x.dot(Qw) / 2]
    sizes = np.abs(program.b).dot(np.abs(point.y)) + np.abs(program.h).dot(point.y_ineq) + sum(map(abs, parts))
    total = math.fsum(parts) - _EPS * sizes * (10 + math.sqrt(program.size))
    lower, upper = program.box() if any(isinstance(cone, Linear) for cone in program.layout.cones) else (slack, slack)
    for block, (cone, span) in enumerate(program.layout):
        if isinstance(cone, Linear):
            total += _over_box(cone, slack[span], rounding[span], lower[span], upper[span], traces[block])
        elif cone._dim:
            total += _over_cone(cone, slack[span], norm(rounding[span]), program.faces.get(block), traces[block], top)
        if not total > -math.inf:
            return None
    return float(total)


def _over_box(cone: Linear, slack: Array, rounding: Array, lower: Array, upper: Array, trace: float) -> float:
    """The least <slack, x> for a vector block."""
    by_trace = -math.inf
    if isinstance(cone, NonNegative):
        lower, upper = np.maximum(lower, 0.0), np.minimum(upper, trace)
        least = (slack - rounding).min(initial=0.0)
        by_trace = least * trace if least else 0.0
    with np.errstate(invalid="ignore"):
        corners = np.array([end * side for end in (slack - rounding, slack + rounding) for side in (lower, upper)])
    return max(float(np.where(np.isnan(corners), 0.0, corners).min(axis=0).sum()), by_trace)


def _over_cone(cone: Cone, slack: Array, rounding: float, null: Array | None, trace: float, top: float) -> float:
    """The least <slack, x> for a block whose trace and eigenvalues are bounded."""
    if trace == math.inf or not isinstance(cone, Semidefinite | SecondOrder) or not np.isfinite(slack).all():
        return -math.inf
    margin = rounding + 4 * _EPS * cone.shape[0] * norm(slack)  # the second term is the eigensolver's error
    if isinstance(cone, SecondOrder):
        return trace * min(slack[0] - norm(slack[1:]) - 2 * margin, 0.0)
    M = cone._unpack(slack)
    if null is not None:
        M, margin = deflate(M, null, norm(slack) / len(M)), margin + 1e-12 * norm(slack)
    if is_nearly_psd(M):
        return -trace * (margin + 1e-14 * norm(slack))
    values = np.minimum(np.linalg.eigvalsh(M) - margin, 0.0)
    # The worst x puts all the weight that `top` allows on the lowest eigenvalues.
    return float(values.dot(np.diff(np.minimum(min(top, trace) * np.arange(len(M) + 1), trace))))
