"""From the end of a run to a `Result`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .admm.phase import method_name
from .checks import optimality
from .checks.monitor import Monitor, Sample, Stop
from .checks.residuals import Residuals, cancels, residuals
from .checks.safe_bound import Extent, can_be_bounded, safe_bound
from .checks.traces import implied_traces
from .cones.psd.pattern import Pattern
from .linalg.definite import CHANCE
from .prepare.pipeline import Pipeline
from .prepare.storage import restored
from .presentation import Combinatorial, Restated
from .problem import Statement
from .program import Factor, Layout, Point, Program
from .program.blocks import pack_blocks, single_or_list
from .program.projection import Projection, projection_cost
from .result.record import ALL_IS_WELL, HISTORY, Certificate, Packed, Rounded, Scattered, Tuning, private_fields
from .result.result import Result
from .settings import Settings
from .status import NEARLY_INFEASIBLE, ON_THE_WAY, Status
from .support import deadline
from .support.arrays import Array

_ADVICE = {
    Status.max_iter: "Raise max_iter, or resume with warm_start",
    Status.time_limit: "Raise time_limit, or resume with warm_start",
    Status.interrupted: "Resume with warm_start",
    Status.stalled: "The problem may lack an interior point or an attained optimum, or tol may be beyond double "
    "precision. Rescale or regularise it, or accept a larger tol",
}
_VERDICTS = {
    Status.optimal: ALL_IS_WELL,
    Status.infeasible: "No point satisfies the constraints; the certificate proves it.",
    Status.unbounded: "The objective improves without limit; the certificate gives the direction.",
}
_BY_CHANCE = (
    "The least eigenvalue of S, and so any bound, rests on Lanczos steps from a random start: "
    f"the chance of failure is under {CHANCE:.0e}."
)
_NO_POINT = "No feasible point of the model was found, so there is no solution to report."
_SEARCH_INTERRUPTED = "The search for a solution was interrupted."
_OVERTIME = 0.1  # of the time limit, that the result and the rounding may each take beyond it


class Report:
    """Builds the results of one solve: the last, and any that a callback asks for on the way."""

    def __init__(self, statement: Statement, settings: Settings) -> None:
        self._statement, self._settings = statement, settings
        self._extent: Extent | None = None
        self._best_bound: float | None = None

    def extent(self, pipeline: Pipeline) -> Extent:
        """The stated bounds on the traces, and for the other blocks those that the constraints imply."""
        if self._extent is None:
            self._extent = stated = self._statement.extent
            if not np.isfinite(stated.traces).all():
                implied = implied_traces(pipeline.source, pipeline.context.cache)
                self._extent = replace(stated, traces=np.minimum(stated.traces, implied))
        return self._extent

    def bound(self, pipeline: Pipeline, point: Point) -> float | None:
        """The best safe bound of the minimisation so far, this point's included."""
        if can_be_bounded(pipeline.source) and not self._statement.opposite:
            bound = safe_bound(pipeline.source, point, self.extent(pipeline))
            if bound is not None and (self._best_bound is None or bound > self._best_bound):
                self._best_bound = bound
        return self._best_bound

    def objectives(self, source: Program, x: Callable[[], Array], errors: Residuals) -> tuple[float, float]:
        """The primal and the dual one of the minimisation, with all the digits that the statement can give."""
        exact = self._statement.objective
        if exact is None or not cancels(source, errors.objective):
            return errors.objective, errors.dual_objective
        stated = self._statement.program.layout
        value = exact(restored(x(), source.layout, stated) if source.size < stated.size else x())
        return value, value - (errors.objective - errors.dual_objective)

    def result(self, stop: Stop, monitor: Monitor) -> Result:
        statement, settings, ledger = self._statement, self._settings, monitor.ledger
        presentation = statement.presentation
        with ledger.timing("finish"), deadline.within(self._time_left()):
            sample, point, final = _chosen(stop, monitor)
            pipeline, layout = sample.pipeline, sample.pipeline.source.layout
            objectives, bound, certificate = self.objectives(pipeline.source, lambda: point.x, final), None, None
            if stop.ray is not None:
                objectives = (math.inf, math.inf) if stop.ray.farkas else (-math.inf, -math.inf)
                certificate = Certificate(
                    "farkas" if stop.ray.farkas else "ray", **_unpacked(stop.ray.point, stop.source or pipeline.source)
                )
            elif ledger.iterations or deadline.fits(projection_cost(layout.groups)):
                bound = self.bound(pipeline, pipeline.reduction.lower(point))
                point = point if stop.point is not None else optimality.lifted(pipeline, point, settings.tol)
            if (shown := presentation.shown(point.x, layout)) is not point.x:
                point = replace(point, x=shown, factor=None)
            blocks = _unpacked(point, pipeline.source, presentation.floor)
            face = single_or_list(layout.listed(pipeline.reduction.bases())) if pipeline.source.faces else None
        status = stop.status
        if stop.ray is not None and statement.program.dualised:
            status = Status.unbounded if status == Status.infeasible else Status.infeasible
        sentences = [_VERDICTS.get(status) or _shortfall(stop, final, monitor), *presentation.notices()]
        if any(isinstance(cone, Pattern) and cone.by_chance for cone in layout.distinct):
            sentences.append(_BY_CHANCE)
        rounding = Rounded if stop.ray is not None else self._rounding(blocks["X"], point.y)
        if isinstance(presentation, Combinatorial) and presentation.may_fail and stop.reason != ON_THE_WAY:
            with ledger.timing("finish"):
                try:
                    found = rounding()
                except KeyboardInterrupt:  # the solve is finished, and should not be lost
                    found = Rounded()
                    sentences.append(_SEARCH_INTERRUPTED)
            rounding = partial(replace, found)
            sentences += [_NO_POINT] * found.sought
            if bound is not None and found.value is not None:  # the point is feasible only to rounding
                bound = min(bound, statement.sign * found.value)
        tuning = Tuning(sample.sigma * pipeline.sigma_unit, pipeline.scaling.d, monitor.age + ledger.iterations)
        seconds = ledger.seconds
        return Result(
            status=status,
            message=" ".join(filter(None, [*sentences, str(pipeline.dropped)])),
            objective=statement.sign * objectives[0] + 0.0,
            dual_objective=statement.sign * objectives[1] + 0.0,
            bound=None if bound is None else statement.sign * bound,
            eta=final.eta,
            gap=final.gap,
            iterations=ledger.iterations,
            seconds=seconds,
            method=method_name(statement.program, settings.method),
            phase=self._phase(stop, sample, monitor),
            maximize=statement.maximize,
            face=face,
            certificate=certificate,
            residuals=final.terms,
            timings=dict(ledger.timings) | {"sweeps": max(seconds - sum(ledger.timings.values()), 0.0)},
            history=_history(monitor, statement.sign),
            **private_fields(tuning, rounding, blocks),
        )

    def _time_left(self) -> float | None:
        limit = self._settings.time_limit
        return None if limit is None else max(deadline.remaining(), _OVERTIME * limit + 0.1)

    def _phase(self, stop: Stop, sample: Sample, monitor: Monitor) -> str:
        """A point that no phase has moved belongs to the result that it came from, or to the method asked for."""
        settings, own = self._settings, monitor.phase if stop.ray is not None else sample.phase
        inherited = settings.warm_start and settings.warm_start.phase
        return own or inherited or (settings.method if settings.method in ("interior", "factorised") else "admm")

    def _rounding(self, X: Packed, y: Array) -> Callable[[], Rounded]:
        if isinstance(presentation := self._statement.presentation, Restated):
            return partial(_restate, presentation, X, y, self._statement.program.layout)
        if not isinstance(presentation, Combinatorial):
            return Rounded
        return partial(_round, presentation, X, self._settings.seed, self._time_left())


def _restate(presentation: Restated, X: Packed, y: Array, layout: Layout) -> Rounded:
    return Rounded(presentation.variables(lambda: pack_blocks(X.blocks(), layout, "X"), y))


def _round(presentation: Combinatorial, X: Packed, seed: int, seconds: float | None) -> Rounded:
    with deadline.within(seconds), np.errstate(all="ignore"):
        R = X.root(rng := np.random.default_rng(seed))
        solution, value = presentation.rounded(X.blocks(), rng) if R is None else presentation.from_factor(R, rng)
    return Rounded(solution, value, presentation.integral) if math.isfinite(value) else Rounded(sought=True)


def _chosen(stop: Stop, monitor: Monitor) -> tuple[Sample, Point, Residuals]:
    """The verified point; or the current one after an interrupt; or else the best, on the user's data."""
    if stop.sample is not None and stop.point is not None and stop.residuals is not None:
        return stop.sample, stop.point, stop.residuals

    sample = monitor.last
    if stop.status != Status.interrupted and stop.ray is None:
        sample = min([sample, monitor.best or sample, *monitor.former_bests], key=lambda one: one.on_source.worst)
    point = sample.pipeline.undo(_in_cones(sample))
    if sample.pipeline.storage.factorised and point.factor is None:  # no step was taken from X = 0
        rows = len(sample.pipeline.source.layout.diagonals)
        point = replace(point, factor=Factor(np.zeros((rows, 1)), np.zeros(rows)))
    in_time = sample.iteration > 0 or deadline.fits(projection_cost(sample.pipeline.source.groups))
    return sample, point, residuals(sample.pipeline.source, point, cones=in_time)


def _in_cones(sample: Sample) -> Point:
    """The sample's point after an exact projection. A tracked one can leave it slightly outside the cones."""
    point, program = sample.point, sample.pipeline.program
    if not sample.tracked:
        return point
    v, x = point.x - sample.sigma * point.s, np.empty(program.size)
    Projection(program.groups)(v, x)
    return replace(point, x=x, s=(x - v) / sample.sigma)


def _unpacked(point: Point, source: Program, floor: float = 0.0) -> dict[str, Any]:
    layout, family = source.layout, source.family
    y_ineq: Array | Scattered = point.y_ineq
    if family is not None:
        count = family.rule.count + len(source.h) - len(family.chosen)
        y_ineq = Scattered(count, family.numbers(len(source.h)), point.y_ineq)
    X = Packed(point.x, layout, True, floor, None if point.factor is None else point.factor.R)
    S, Z = Packed(point.s, layout, False), Packed(point.z, layout, False)
    return {"X": X, "S": S, "Z": Z, "y_eq": point.y, "y_ineq": y_ineq}


def _history(monitor: Monitor, sign: float) -> dict[str, Array]:
    history = dict(zip(HISTORY, np.array(monitor.history).reshape(-1, len(HISTORY)).T.copy(), strict=True))
    history["objective"] *= sign
    history["dual_objective"] *= sign
    return history


def _shortfall(stop: Stop, final: Residuals, monitor: Monitor) -> str:
    tol, advice = monitor.settings.tol, _ADVICE[stop.status]
    terms = {f"the residual of the {name}": value for name, value in final.terms.items()}
    terms |= {
        "the gap": final.gap + final.indefinite,
        "the objective's error from infeasibility": final.worst * (1 - 1e-9),
    }
    name = max(terms, key=terms.__getitem__)
    behind = f"{name} is {terms[name]:.1e}, against tol {tol:.1e}"
    if final.worst <= tol:
        objection = (
            monitor.objection.reason if monitor.objection else "that is not yet confirmed on the normalised data"
        )
        behind = f"the residuals are within tol, but {objection}"
    if (hint := monitor.hint) is not None and stop.status == Status.stalled:
        verdict = NEARLY_INFEASIBLE if hint.farkas != monitor.pipeline.source.dualised else "nearly unbounded"
        advice = (
            f"The problem is {verdict}: a ray holds to {hint.error:.0e} in norm, but not in each of its equations. "
        )
        advice += "Any solution lies far out, so rescale the variables or bound them"
    return f"Stopped ({stop.reason or stop.status}): {behind}. {advice}."
