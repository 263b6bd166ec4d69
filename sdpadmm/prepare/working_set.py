"""Choosing the inequalities that the phases see, when there are very many and most are idle.

The judge still sees them all. Rows leave the set only in its first revisions, so it cannot cycle.
"""

import numpy as np

from ..program import Point
from ..program.family import Scan, least_of
from ..support.arrays import Array, norm
from .pipeline import Pipeline

_FREE_REVISIONS = 40
_SHARE = 1.0  # rows that join, for each that is active
_PER_ORDER = 4  # and for each row of the matrices
_MOST = 0.6  # of all stored rows; a larger set saves too little


def revised(pipeline: Pipeline, point: Point, allowed: float, revisions: int) -> Pipeline | None:
    """The pipeline with a better working set, if the point violates the other rows by more than is `allowed`."""
    family = pipeline.source.family
    if family is None:
        assert pipeline.rows is not None
        members, active = pipeline.rows, point.y_ineq > _faint(point.y_ineq)
    else:
        whole = pipeline.undo(point)
        members, multipliers = family.chosen, whole.y_ineq[len(pipeline.stated.h) :]
        active = multipliers > _faint(multipliers)
    joining = int(_SHARE * np.count_nonzero(active) + _PER_ORDER * pipeline.source.layout.orders.sum())
    kept = members[active] if revisions < _FREE_REVISIONS else members
    if family is None:
        violation, scan = _scan_stored(pipeline, point.x, kept, joining)
    else:
        G, h = family.rule.rows(np.setdiff1d(members, kept, assume_unique=True))
        scan, inside = family.rule.scan(whole.x, kept, joining), norm(np.minimum(G @ whole.x - h, 0.0))
        violation = max(scan.violation**2 - inside**2, 0.0) ** 0.5 / pipeline.scaling.size
    if not violation > allowed * (1 + norm(np.maximum(pipeline.program.h, -1.0))):
        return None
    rows = np.union1d(kept, scan.nearest)
    return pipeline.with_rows(None if family is None and len(rows) > _MOST * len(pipeline.scaling.program.h) else rows)


def around(pipeline: Pipeline, point: Point) -> Pipeline:
    """The pipeline with the stored rows that a start needs, given as a point of the source."""
    if pipeline.rows is None:
        return pipeline
    prepared = pipeline.with_rows(None).apply(point)
    active = np.flatnonzero(prepared.y_ineq > _faint(prepared.y_ineq))
    return pipeline.with_rows(np.union1d(active, _scan_stored(pipeline, prepared.x, active, len(active))[1].nearest))


def _faint(multipliers: Array) -> float:
    """An interior point's multipliers are never quite 0."""
    return 1e-7 * float(multipliers.max(initial=0.0))


def _scan_stored(pipeline: Pipeline, x: Array, skipped: Array, most: int) -> tuple[float, Scan]:
    """The violation of the rows outside the set, and a scan of all but the `skipped` ones."""
    program = pipeline.scaling.program
    surplus = program.G @ x - program.h
    under = np.minimum(surplus, 0.0)
    under[pipeline.rows] = 0.0
    surplus[skipped] = np.inf
    return norm(under), Scan(norm(np.minimum(surplus, 0.0)), least_of(surplus, most))
