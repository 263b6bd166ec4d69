"""When pinning takes a turn from the sweeps on the program itself, and for how long."""

import math
from collections.abc import Generator
from functools import partial

from ....checks.judge import Sample
from ....linalg import packing
from ....prepare.widening import in_users_units
from ....program.projection import projection_cost
from ....support.arrays import Array, norm
from ....support.cached import cached_property
from ....support.records import replace
from ...exchange.attempt import Attempt
from ...exchange.events import Candidate, Event, Turn, Visited
from .moments import Reading, read
from .rounding import dominance
from .search import Search

_FIRST_TURN, _SECOND_TURN = 40, 200  # the least sweeps of the main run before the first two turns
_DOMINANT, _DOMINANT_EARLY = 0.15, 0.3  # an eigenvalue dominates with this fraction of the trace, or that at first
# If an eigenvalue dominates early, the main run is well on its way. It then has so many sweeps to end by itself.
_UNAIDED = 500
_GROWTH = 1.5  # a further turn comes whenever that run has grown by this factor
_CYCLES = 2  # the Anderson steps between two reviews. With no point known, the first review waits twice as long
_PATIENCE = 120  # the sweeps that a new point gets at once
_PATIENCE_IF_OFFERED = 300  # or so many if the problem's maker has searched for it, so that it is more likely optimal
_SHARE = 2  # in a later turn it gets this multiple of the main run's sweeps since the last
_REFUTED = 2.0  # a point is given up if its value exceeds the run's by this multiple of the run's own error


class Pinning:
    """The budget and the schedule of pinning within one attempt."""

    def __init__(self, attempt: Attempt) -> None:
        """Prepare to pin points of the program of `attempt`. The first turn comes sooner if a point is offered."""
        self._attempt, self._last, self._has_a_point = attempt, 0, False
        self._found: Sample | None = None
        self._due: float = 0 if attempt.pipeline.stated.guess else _FIRST_TURN
        if attempt.settings.method != "auto" or not attempt.settings.accelerate:
            self._due = math.inf

    @cached_property
    def _reading(self) -> Reading | None:
        """Return the program as a moment problem, or None.

        It is read without the scaling X → DXD, as the search has its own. That of a sum of squares follows the sizes of
        the polynomial's coefficients, which mislead.
        """
        first = self._attempt.pipeline.as_given()
        self._pipeline = (read(first.program, first.context.cache) and in_users_units(first)) or first
        return read(self._pipeline.program, self._pipeline.context.cache)

    @cached_property
    def _search(self) -> Search | None:
        """Return the search on that problem, or None if its cost or its right-hand sides are trivial."""
        moments = self._reading and self._reading.moments
        return Search(moments) if moments and norm(moments.Y0) > 0 < norm(moments.M0) else None

    def is_due(self, sweeps: int, *, crawling: bool) -> bool:
        """Return whether it is time for a turn after so many `sweeps`. With no point yet, they must crawl."""
        return sweeps >= self._due and (crawling or self._has_a_point)

    def turn(self, sample: Sample, sweeps: int) -> Generator[Event, None, Sample | None]:
        """Search for a point of rank one and its certificate, and yield the pair to be judged if there is one.

        `sample` is the iterate of the run on the program itself, after so many `sweeps`. It may show a better point, or
        that the pinned one is not optimal. Returns the pair if the judge wants it more accurate, and otherwise None.
        """
        last, self._last, self._due = self._last, sweeps, math.inf
        if (reading := self._reading) is None:
            return None
        M = reading.matrix(self._pipeline.adopt(sample.point, sample.pipeline))
        dominant = dominance(packing.unpack(M, reading.order)) > (_DOMINANT if last else _DOMINANT_EARLY)
        guess, self._due = None if last else self._guess(reading), max(_GROWTH * sweeps, _SECOND_TURN)
        if guess is None and dominant and not last and sweeps < _UNAIDED:
            self._due = _UNAIDED
            return None
        if (search := self._search) is None:
            return None
        value, spent = search.value, search.work
        if guess is not None or dominant:
            search.take_from(M if guess is None else guess)
        if search.value < value or not (last or dominant):
            yield from self._run(reading, search, sample, _PATIENCE if guess is None else _PATIENCE_IF_OFFERED)
        elif search.value < math.inf and not search.is_far_above(M, _REFUTED * self._error_of(sample)):
            yield from self._run(reading, search, sample, _SHARE * (sweeps - last))
        self._has_a_point = search.value < math.inf
        self._attempt.work += search.work - spent
        return self._found

    def _run(self, reading: Reading, search: Search, sample: Sample, sweeps: int) -> Turn:
        """Run the search for so many `sweeps`, or for `_PATIENCE` after its last new point, unless it drifts.

        Until it succeeds, the main run's `sample` remains the iterate that is shown.
        """
        attempt, ledger = self._attempt, self._attempt.ledger
        count = partial(ledger.count, "pinning", 2 * projection_cost(self._pipeline.program.groups))
        end, cycles = ledger.iterations + sweeps, _CYCLES * (2 if search.value == math.inf else 1)
        while ledger.iterations < end and not search.exhausted:
            for _ in range(cycles):
                search.cycle(count)
            value, pair, cycles = search.value, search.review(), _CYCLES
            if pair is not None:
                found = attempt.sample(attempt.pipeline.adopt(reading.point(*pair), self._pipeline))
                self._found, self._due = found, math.inf
                yield from (Visited(found), Candidate(found))
                return
            yield Visited(replace(sample, iteration=ledger.iterations))
            if search.drifts:
                return
            end = end if search.value == value else ledger.iterations + _PATIENCE

    def _error_of(self, sample: Sample) -> float:
        """Return how far an iterate's objective may be off, by its gap and infeasibility, in the reading's units."""
        errors, theirs, ours = sample.residuals, sample.pipeline.scaling, self._pipeline.scaling
        error = (errors.gap + errors.spread) * (1 + abs(errors.objective) + abs(errors.dual_objective))
        return error * (theirs.size * theirs.cost) / (ours.size * ours.cost)

    def _guess(self, reading: Reading) -> Array | None:
        """Return the moment matrix that the problem's maker offers, in the reading's scaling, or None."""
        pipeline = self._pipeline
        if pipeline.stated.guess is None or (M := pipeline.stated.guess()) is None:
            return None
        return reading.matrix(pipeline.apply(replace(pipeline.source.origin(), x=M, s=M)))
