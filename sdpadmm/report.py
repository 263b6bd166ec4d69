"""From the end of a run to a `Result`."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from .arrays import Array
from .blocks import unpack_blocks
from .checks.residuals import Residuals, residuals
from .checks.safe_bound import safe_bound
from .checks.traces import implied_traces
from .cones.projection import Projection
from .linalg.gram import FactorCache
from .methods.monitor import Monitor, Sample, Stop
from .problem import Problem, Rounding
from .program import Point, Program
from .result import HISTORY, Certificate, Result, Rounded, Tuning
from .status import Status

_ADVICE = {
    Status.max_iter: "Raise max_iter, or resume with warm_start",
    Status.time_limit: "Raise time_limit, or resume with warm_start",
    Status.interrupted: "Resume with warm_start",
    Status.stalled: "The problem may lack an interior point or an attained optimum, or tol may be beyond double "
    "precision. Rescale or regularise it, or accept a larger tol",
}
_VERDICTS = {
    Status.optimal: "eta and the gap are within tol on the problem's own data.",
    Status.infeasible: "No point satisfies the constraints; the certificate proves it.",
    Status.unbounded: "The objective improves without limit; the certificate gives the direction.",
}


class Report:
    """Builds the results of one solve: the last, and any that a callback asks for on the way."""

    def __init__(self, problem: Problem, cache: FactorCache, age: int) -> None:
        self._problem, self._cache, self._age = problem, cache, age
        self._traces: Array | None = None
        self._best_bound: float | None = None

    def traces(self, program: Program) -> Array:
        if self._traces is None:
            stated = np.array(self._problem._notes.trace_bounds or np.inf)
            known = np.isfinite(stated).all()
            self._traces = stated if known else np.minimum(stated, implied_traces(program, self._cache))
        return self._traces

    def bound(self, program: Program, point: Point) -> float | None:
        """The best safe bound of the minimisation so far, this point's included."""
        bound = safe_bound(program, point, self.traces(program), self._problem._notes.eigenvalue_bound)
        if bound is not None and (self._best_bound is None or bound > self._best_bound):
            self._best_bound = bound
        return self._best_bound

    def result(self, stop: Stop, monitor: Monitor, method: str) -> Result:
        problem, sign, tol = self._problem, self._problem._sign, monitor.settings.tol
        with monitor.timing("finish"):
            sample, point, final = _chosen(stop, monitor)
            pipeline, verdict = sample.pipeline, stop.ray is not None
            source = pipeline.source
            bound = None if verdict else self.bound(source, point)
            point = pipeline.reduction.lift(point, tol)
            certificate = None
            objectives = final.objective, final.dual_objective
            if stop.ray is not None:
                ray = pipeline.reduction.lift(stop.ray.point, 1e-8) if stop.ray.farkas else stop.ray.point
                certificate = Certificate("farkas" if stop.ray.farkas else "ray", *_unpacked(ray, source))
                objectives = (math.inf, math.inf) if stop.ray.farkas else (-math.inf, -math.inf)
            X, S, Z, y_eq, y_ineq = _unpacked(point, source)
            if problem._notes.shift:
                X += problem._notes.shift * np.eye(len(X))
            face = _faces(source)
        status = stop.status
        if verdict and problem._notes.lmi:
            status = Status.unbounded if status == Status.infeasible else Status.infeasible
        history = dict(zip(HISTORY, np.array(monitor.history).reshape(-1, len(HISTORY)).T.copy(), strict=True))
        history["objective"] *= sign
        history["dual_objective"] *= sign
        seconds, timings = monitor.seconds, dict(monitor.timings)
        timings["sweeps"] = max(seconds - sum(timings.values()), 0.0)
        rounding = None if verdict else problem._notes.rounding
        return Result(
            status,
            _VERDICTS.get(status) or _shortfall(stop, final, tol),
            sign * objectives[0] + 0.0,
            sign * objectives[1] + 0.0,
            None if bound is None else sign * bound,
            final.eta,
            final.gap,
            monitor.iterations,
            seconds,
            method,
            problem.maximize,
            *(X, S, Z, y_eq, y_ineq, face, certificate, final.terms, timings, history),
            Tuning(sample.sigma * pipeline.sigma_unit, pipeline.scaling.d, self._age + monitor.iterations),
            Rounded if rounding is None else partial(_round, rounding, X, monitor.settings.seed),
        )


def _chosen(stop: Stop, monitor: Monitor) -> tuple[Sample, Point, Residuals]:
    """The verified point; or the current one after an interrupt; or else the best, on the user's data."""
    last = monitor.last
    assert last is not None
    if stop.point is not None and stop.residuals is not None:
        return last, stop.point, stop.residuals
    candidates = [last]
    if monitor.best is not None and monitor.best is not last and stop.status != Status.interrupted:
        candidates.append(monitor.best)
    judged = []
    for sample in candidates:
        point = sample.pipeline.undo(_in_cones(sample))
        judged.append((sample, point, residuals(sample.pipeline.source, point)))
    return min(judged, key=lambda entry: entry[2].worst)


def _in_cones(sample: Sample) -> Point:
    """The sample's point after an exact projection. A tracked one can leave it slightly outside the cones."""
    point, program = sample.point, sample.pipeline.program
    if sample.phase != "admm":
        return point
    v, x = point.x - sample.sigma * point.s, np.empty(program.size)
    Projection(program.layout, program.faces)(v, x)
    return replace(point, x=x, s=(x - v) / sample.sigma)


def _unpacked(point: Point, program: Program) -> tuple[Any, Any, Any, Array, Array]:
    X, S, Z = (unpack_blocks(part, program.layout) for part in (point.x, point.s, point.z))
    return X, S, Z, point.y, point.y_ineq


def _faces(program: Program) -> Any:
    """An orthonormal basis V of each block's face, or None for a block that has none."""
    if not program.faces:
        return None
    bases = {block: scipy.linalg.qr(null)[0][:, null.shape[1] :] for block, null in program.faces.items()}
    return bases[0] if len(program.layout.cones) == 1 else [bases.get(k) for k in range(len(program.layout.cones))]


def _shortfall(stop: Stop, final: Residuals, tol: float) -> str:
    terms = {f"the residual of the {name}": value for name, value in final.terms.items()}
    terms |= {"the gap": final.gap, "the objective's error from infeasibility": final.worst * (1 - 1e-9)}
    name = max(terms, key=terms.__getitem__)
    behind = f"{name} is {terms[name]:.1e}, against tol {tol:.1e}"
    if final.worst <= tol:
        behind = "the residuals are within tol, but that is not yet confirmed on the normalised data"
    return f"Stopped ({stop.reason or stop.status}): {behind}. {_ADVICE[stop.status]}."


def _round(rounding: Rounding, X: Array, seed: int) -> Rounded:
    solution, value = rounding(X, np.random.default_rng(seed))
    return Rounded(solution, value, rounding.integral) if math.isfinite(value) else Rounded()
