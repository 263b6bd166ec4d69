"""The safe bound on the user's own problem, from a point of the program that is solved."""

from functools import partial

import numpy as np

from ..checks.safe_bound import Extent, can_be_bounded, safe_bound
from ..checks.traces import implied_traces
from ..linalg.cache import FactorCache
from ..problem import Statement
from ..program import Point, Program
from ..result.record import repacked
from ..support import deadline, threads
from ..support.records import replace
from .point import unpacked


def extent_of(statement: Statement, source: Program, cache: FactorCache) -> Extent:
    """Return bounds on the blocks' traces at an optimum: those of the user's problem `statement`, if it has all.

    Otherwise they are tightened by any that the constraints of `source` imply, which `cache` may hold.
    """
    if np.isfinite((stated := statement.extent).traces).all():
        return stated
    return replace(stated, traces=np.minimum(stated.traces, implied_traces(source, cache)))


def lower_bound(statement: Statement, source: Program, point: Point, cache: FactorCache) -> float | None:
    """Return a lower bound on the user's objective, negated if they maximise, or None if the point gives none.

    The point belongs to the program `source`. Bounds on the traces are tried first. They are of no use for an LMI,
    which is solved as its dual, or for free variables. Then the ranges of the user's own variables may serve.
    They also come first if noise was dropped, as they bound what that can do.
    """
    bound, original = None, statement.program.original
    if can_be_bounded(source) and not statement.opposite:
        bound = safe_bound(source, point, extent_of(statement, source, cache))
    if original is not None and (bound is None or original.has_dropped_noise):
        own = original.bound(partial(_whole, point, source, statement.program))
        return bound if own is None else own
    return bound


def _whole(point: Point, source: Program, stated: Program) -> Point:
    """Return a point of `source`, which may store only part of a matrix, with the whole matrices of `stated`."""
    blocks = unpacked(point, source)
    x, s, z = (repacked(blocks[name], stated.layout, name, point.factor is not None) for name in "XSZ")
    return Point(x, s, z, point.y, point.y_ineq)


def bound_alone(statement: Statement, source: Program, point: Point) -> float | None:
    """Return the safe bound from a point of the program `source`, in the user's sign, or None if it gives none.

    This runs after the solve has ended, with one thread and no time limit.
    """
    with threads.limited(1), deadline.within(None), np.errstate(all="ignore"):
        bound = lower_bound(statement, source, point, FactorCache())
    return bound and statement.users_sign * bound
