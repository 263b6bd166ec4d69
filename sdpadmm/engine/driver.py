"""The one driver. It gives each turn to the phase that expects to finish soonest, and acts on each event.

What goes wrong, it hands to `restarts.py` as a setback. It does not know which restarts there are.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks.certificates import CheckedRay, Residue, judge_ray, rays_along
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
    verdict: Optimum | CheckedRay | None = None


class Driver:
    """Runs a solve from its first attempt to its ending."""

    _observe: Callable[[Sample], str | None]

    def __init__(self, attempt: Attempt, restarts: Restarts) -> None:
        """Prepare to run a solve from `attempt`, the prepared program with its iterates, with an empty history.

        `restarts` decides how to start over after a setback, such as a stall.
        """
        self.restarts, self._ledger = restarts, attempt.ledger
        self.history: list[tuple[float, ...]] = []
        self._begin(attempt)

    def run(self, observe: Callable[[Sample], str | None] = lambda _: None) -> Ending:
        """Run the solver's algorithms in turns, and return how the solve ended.

        It ends when a solution or a certificate passes the final checks, a limit is reached, the user interrupts, or no
        algorithm and no restart has more to offer. `observe` sees each iterate that an algorithm reports in full, and
        may return a reason to stop.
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
            del self._observe  # the observer refers to this driver, and that cycle would keep the arrays alive
        if phase in self._phases and not ending.status.conclusive and (sample := phase.unreported()):
            self._record(sample)
        return ending

    def _begin(self, attempt: Attempt) -> None:
        """Switch to `attempt`, a prepared program with its iterates, and set up afresh the algorithms that suit it."""
        self.attempt, self._phases, self._failure = attempt, phases_for(attempt), ""
        self._ledger.phase = None

    def _restart(self, setback: Setback) -> bool:
        """Start the solve over, if `restarts` has a remedy for this setback, such as a stall. Return whether it had."""
        if successor := self.restarts.after(self.attempt, setback):
            self._begin(successor)
        return successor is not None

    def _turn(self, phase: Phase | None) -> Ending | None:
        """Run `phase`, an algorithm such as ADMM, until its turn is over, the solve ends or the program changes.

        Returns how the solve ended, or None to go on. A `phase` of None means that no algorithm is left. The solve has
        then stalled, unless it only sought a feasible point and has one.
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
        """Act on one event that the running algorithm reports. Return how the solve ended, or None to go on.

        An event may bring an iterate to record, a candidate solution or ray to check, a request to change the prepared
        program, or a difficulty that may call for a restart.
        """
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
        """Keep an iterate as the latest since the last restart, and as the best if it is, and add it to the history.

        An iterate whose residuals are not finite is ignored.
        """
        if math.isfinite((scaled := sample.residuals).worst):
            self.attempt.record(sample)
            figures = scaled.primal, scaled.dual, scaled.gap, scaled.objective, scaled.dual_objective, sample.sigma
            self._add_to_history(figures, sample.pipeline.scaling.value)

    def _add_to_history(self, figures: tuple[float, ...], unscaled: Callable[[float], float]) -> None:
        """Append a row to the history: the iteration, the seconds, and then `figures`.

        `figures` has the primal and the dual residual, the gap, the primal and the dual objective, and the penalty
        parameter σ, all on the scaled program. `unscaled` converts the two objectives to the user's units.
        """
        *errors, objective, dual_objective, sigma = figures
        when = self._ledger.iterations, self._ledger.seconds
        self.history.append((*when, *errors, unscaled(objective), unscaled(dual_objective), sigma))

    def _show(self, sample: Sample) -> Ending | None:
        """Record an iterate, and pass it to the observer callback.

        Returns the ending `interrupted` if the callback asks to stop, and otherwise None.
        """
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
        """Return the ending `optimal` if an iterate meets the tolerance and passes all checks on the user's data.

        Otherwise return None. If the iterate violates inequalities that are not yet in the working set, the solve
        restarts with them. If a check fails, the algorithms get a tighter tolerance. If the iterate comes from inexact
        steps, `exact` computes the point that is checked in its place.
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
        """Try to end a problem with a constant objective, for which any feasible point is optimal.

        The least infeasible iterate so far is checked, with zero multipliers, if it is strictly feasible. Returns the
        ending `optimal` if it passes, and otherwise None.
        """
        nearest = self.attempt.most_feasible
        if nearest is None or nearest.pipeline is not self.attempt.pipeline:
            return None
        point = strictly_feasible(nearest.pipeline.program, nearest.point)
        return None if point is None else self._judge(replace(self.attempt.sample(point), phase=nearest.phase))

    def _judge_rays(self, direction: Point) -> Ending | None:
        """Try a direction as a Farkas ray and as an improving ray, and return the ending `infeasible` or `unbounded`.

        Returns None if neither is a valid certificate. The solve may then restart, if a ray fails only through rounding
        in the data, or through inequalities that are not yet in the working set. Otherwise the ray is recorded as a
        suspected one.
        """
        attempt, pipeline = self.attempt, self.attempt.pipeline
        for ray in rays_along(pipeline.program, direction):
            attempt.gains.note("ray", ray.error, self._ledger.iterations, attempt.work)
            if isinstance(verdict := judge_ray(pipeline, ray), CheckedRay):
                return Ending(Status.infeasible if ray.farkas else Status.unbounded, verdict=verdict)
            if (isinstance(verdict, Residue) and self._restart(verdict)) or (not ray.farkas and self._restart(ray)):
                return None
            attempt.note_ray(ray)
        return None

    def _confirmed(self, ending: Ending | None) -> Ending | None:
        """Return how the solve ended, after checking that a claim of unboundedness is backed by a feasible point.

        That point is sought by a separate run on the constraints alone. If it finds none, its ending replaces `ending`:
        either a proof of infeasibility, or its status with a message that an improving ray was found. Any other
        `ending` is returned as it is.
        """
        if ending is None or not isinstance(ending.verdict, CheckedRay):
            return ending
        search = self.restarts.after(self.attempt, ending.verdict)
        if search is None or (found := Driver(search, Restarts()).run()).status == Status.optimal:
            return ending
        reason = RAY_ALONE + f"; {BY_THE_USER}" * (found.reason == BY_THE_USER)
        return found if found.verdict else Ending(found.status, reason)
