"""The one driver. It gives each turn to the phase that expects to finish soonest, and acts on each event.

What goes wrong, it hands to `restarts.py` as a setback. It does not know which restarts there are.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks.certificates import Proof, Residue, judge_ray, rays_along
from ..checks.judge import Optimum, Sample, judge
from ..checks.leverage import strictly_feasible
from ..phases.exchange import events
from ..phases.exchange.attempt import Attempt
from ..phases.exchange.ledger import OutOfIterations
from ..program import Point
from ..support import deadline
from ..support.records import replace
from ..support.status import BY_THE_USER, RAY_ALONE, Status
from .phases import Phase, cheapest, phases_for
from .restarts import Restarts, RowsAdded, Setback, Stall

_OUTSIDE = 0.3  # the fraction of a point's error that may come from inequalities outside the working set


@dataclass(frozen=True)
class Ending:
    """How a run ended. `verdict` is what the judge accepted, and `reason` explains an ending without one."""

    status: Status
    reason: str = ""
    verdict: Optimum | Proof | None = None


class Driver:
    """Runs a solve from its first attempt to its ending."""

    _observe: Callable[[Sample], str | None]

    def __init__(self, attempt: Attempt, restarts: Restarts) -> None:
        self.restarts, self._ledger = restarts, attempt.ledger
        self.history: list[tuple[float, ...]] = []
        self._begin(attempt)

    def run(self, observe: Callable[[Sample], str | None] = lambda _: None) -> Ending:
        """Run until the judge gives a verdict, a limit is reached, or no phase and no restart has more to offer.

        `observe` sees every iterate, and may return a reason to stop.
        """
        self._observe, phase = observe, None
        try:
            ending = self._judge_start()
            while ending is None or (ending.status == Status.stalled and self._restart(Stall())):
                deadline.require()
                phase = cheapest(self._phases)
                ending = self._confirmed(self._turn(phase))
        except OutOfIterations:
            ending = Ending(Status.max_iter)
        except deadline.OutOfTime:
            ending = Ending(Status.time_limit)
        except KeyboardInterrupt:
            ending = Ending(Status.interrupted, BY_THE_USER)
        except np.linalg.LinAlgError as error:
            return Ending(Status.stalled, str(error))
        finally:
            del self._observe  # its owner holds the driver, and a cycle would keep all of the run's arrays alive
        if phase in self._phases and not ending.status.conclusive and (sample := phase.unreported()):
            self._record(sample)
        return ending

    def _begin(self, attempt: Attempt) -> None:
        """Make this the present attempt, with a fresh set of the phases that apply to it."""
        self.attempt, self._phases, self._failure = attempt, phases_for(attempt), ""
        self._ledger.phase = None

    def _restart(self, setback: Setback) -> bool:
        """Start over in the way that the table of restarts gives for a setback, such as a stall. Return whether it gave
        one.
        """
        if successor := self.restarts.after(self.attempt, setback):
            self._begin(successor)
        return successor is not None

    def _turn(self, phase: Phase | None) -> Ending | None:
        """Let a phase iterate, up to the first event that ends the solve or changes the program that the phase works
        on.

        Returns the ending, or None to go on. With no phase left, the solve has stalled, unless it only sought a
        feasible point and has one.
        """
        attempt, pipeline = self.attempt, self.attempt.pipeline
        if phase is None:
            reason = self._failure or f"no clear gain since iteration {attempt.gains.last}"
            return self._judge_feasibility() or Ending(Status.stalled, reason)
        self._ledger.phase = phase.name
        try:
            with contextlib.closing(phase.advance()) as turn:
                for event in turn:
                    ending = self._after(event)
                    if ending or self.attempt is not attempt or attempt.pipeline is not pipeline:
                        return ending
        except np.linalg.LinAlgError as error:  # another phase may do without the factorisation that failed
            self._phases, self._failure = [other for other in self._phases if other is not phase], str(error)
        return None

    def _after(self, event: events.Event) -> Ending | None:
        """Act on one event of a phase. Return the ending, if the event ends the run."""
        attempt, pipeline = self.attempt, self.attempt.pipeline
        match event:
            case events.Visited(sample):
                return self._show(sample)
            case events.Passed(figures):
                self._add_to_history(figures, pipeline.scaling.value)
            case events.Candidate(sample, exact):
                return self._judge(sample, exact)
            case events.Direction(point, afresh):
                attempt.ray = None if afresh else attempt.ray
                return self._judge_rays(point)
            case events.RowsNeeded(sample):
                if attempt.revise_rows(sample, _OUTSIDE * max(sample.residuals.worst, attempt.target)):
                    return self._show(attempt.sample(attempt.pipeline.adopt(sample.point, pipeline), sample.sigma))
            case events.FacesNeeded():
                attempt.pipeline = pipeline.with_hidden_faces()
            case events.Unbalanced(sample, factors):
                other = attempt.balanced_for(sample) if factors is None else pipeline.with_factors(factors)
                attempt.pipeline = other or pipeline
            case events.NoProgress(_, work):
                if ending := self._judge_feasibility():
                    return ending
                attempt.put_on_a_budget(work)
                self._restart(event)
            case events.LargeIterate() | events.FactorTooCostly():
                self._restart(event)
        return None

    def _record(self, sample: Sample) -> None:
        """Keep an iterate as the attempt's last, and perhaps its best, and add it to the history. One that is not
        finite is ignored.
        """
        if math.isfinite((scaled := sample.residuals).worst):
            self.attempt.record(sample)
            figures = scaled.primal, scaled.dual, scaled.gap, scaled.objective, scaled.dual_objective, sample.sigma
            self._add_to_history(figures, sample.pipeline.scaling.value)

    def _add_to_history(self, figures: tuple[float, ...], unscaled: Callable[[float], float]) -> None:
        """Append a row to the history: the iteration, the seconds, and then `figures`.

        Those are the primal and the dual residual, the gap, the primal and the dual objective, and σ, on the scaled
        program. `unscaled` converts the two objectives to the user's units.
        """
        *errors, objective, dual_objective, sigma = figures
        when = self._ledger.iterations, self._ledger.seconds
        self.history.append((*when, *errors, unscaled(objective), unscaled(dual_objective), sigma))

    def _show(self, sample: Sample) -> Ending | None:
        """Record an iterate and show it to the observer, who may end the run."""
        self._record(sample)
        self.attempt.ray = None
        return Ending(Status.interrupted, reason) if (reason := self._observe(sample)) else None

    def _judge_start(self) -> Ending | None:
        """Check whether a warm start is already optimal, so that it takes no iteration. Return the ending if it is."""
        if (start := self.attempt.start) is None or not start.residuals.worst <= self.attempt.settings.tol:
            return None
        self._record(start)
        return self._judge(start)

    def _judge(self, sample: Sample, exact: Callable[[], Point] | None = None) -> Ending | None:
        """Return the ending `optimal` if an iterate meets the tolerance and passes all checks on the user's data, or
        else None.

        If it violates inequalities outside the working set, the solve restarts with them. If a check fails, the phases
        get a tighter target. `exact` computes the point to check, where the iterate rests on inexact steps.
        """
        attempt, tol, worst = self.attempt, self.attempt.settings.tol, sample.residuals.worst
        if not worst <= tol:
            return None
        unscanned = sample.pipeline is attempt.pipeline and sample.iteration != attempt.scanned_at
        if unscanned and attempt.revise_rows(sample, tol):
            self._restart(RowsAdded(sample))
            return None
        with self._ledger.timing("finish"):
            verdict = judge(sample, tol, exact)
        if isinstance(verdict, Optimum):
            return Ending(Status.optimal, verdict=verdict)
        attempt.note_objection(verdict, sample)
        if unscanned and attempt.revise_rows(sample, _OUTSIDE * worst):
            self._restart(RowsAdded(sample))
        return None

    def _judge_feasibility(self) -> Ending | None:
        """If the objective is constant, check the most feasible iterate with zero multipliers, and return the ending if
        it is optimal.
        """
        nearest = self.attempt.most_feasible
        if nearest is None or nearest.pipeline is not self.attempt.pipeline:
            return None
        point = strictly_feasible(nearest.pipeline.program, nearest.point)
        return None if point is None else self._judge(replace(self.attempt.sample(point), phase=nearest.phase))

    def _judge_rays(self, direction: Point) -> Ending | None:
        """Try a direction as a Farkas ray and as an improving ray, and return the ending if one of them is a proof.

        A ray that fails only through rounding in the data, or through the working set, may restart the solve. Any other
        is noted.
        """
        attempt, pipeline = self.attempt, self.attempt.pipeline
        for ray in rays_along(pipeline.program, direction):
            attempt.gains.note("ray", ray.error, self._ledger.iterations, attempt.work)
            if isinstance(verdict := judge_ray(pipeline, ray), Proof):
                return Ending(Status.infeasible if ray.farkas else Status.unbounded, verdict=verdict)
            if (isinstance(verdict, Residue) and self._restart(verdict)) or (not ray.farkas and self._restart(ray)):
                return None
            attempt.note_ray(ray)
        return None

    def _confirmed(self, ending: Ending | None) -> Ending | None:
        """Return the ending, unless it claims unboundedness and a separate run on the constraints alone finds no
        feasible point.

        The ending is then that run's: a proof of infeasibility, or its status with the ray mentioned.
        """
        if ending is None or not isinstance(ending.verdict, Proof):
            return ending
        search = self.restarts.after(self.attempt, ending.verdict)
        if search is None or (found := Driver(search, Restarts()).run()).status == Status.optimal:
            return ending
        reason = RAY_ALONE + f"; {BY_THE_USER}" * (found.reason == BY_THE_USER)
        return found if found.verdict else Ending(found.status, reason)
