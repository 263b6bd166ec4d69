"""The phase on X = RR', for solutions of low rank. Its work and memory grow as the data's nonzeros times the rank.

Trust-region steps minimise an augmented Lagrangian on a manifold. Now and then a review estimates the least eigenvalues
of the dual slack S. It reports the point with a claim that D S D + shift I is PSD, for the diagonal scaling D of R's
rows. The judge checks that claim. A review also changes the rank.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ...checks.judge import Sample
from ...cones.triples import Triples
from ...program import Program
from ...support import costs, memory
from ...support.arrays import norm
from ..exchange.attempt import Attempt
from ..exchange.events import Candidate, Event, Turn, Visited
from .lagrangian import Iterate, Lagrangian
from .rank import grown, low_spectrum, principal_axes
from .simple_rows import simple_rows
from .trust_region import TrustRegion

NAME, STAGE = "factorised", "low-rank start"
MOST_RANK = 1000  # the most columns of R
DOUBT = 10.0  # with constraints beyond the simple ones the rank may well be high, so the cost is multiplied by this
_SMALL_RANK = 8  # the first rank, if there are penalised rows or frames
_BYTES = 190  # of memory that the phase needs for each entry of R
_PATIENCE = 12  # the phase gives up after more reviews than this without a clear gain
_STEPS_PER_REVIEW = 40  # the most steps between two reviews
_FAR = 1e10  # a factor of this norm, on the scaled program, has diverged
_QUIET = 0.1  # between reviews, an iterate is reported after every so many modelled seconds


def obstacle(program: Program) -> str | None:
    """Return why a program cannot be solved through a low-rank factor, or None if it can."""
    if program.Q is not None:
        return "the objective is quadratic"
    if program.family is not None:
        return "the inequalities are a family that is not stored"
    if program.layout.dims[program.layout.marks(Triples)].any():
        return "there are exponential or power cones"
    return None if program.layout.orders.any() else "there is no matrix block"


def has_only_simple_rows(program: Program) -> bool:
    """Return whether a factor R of X = RR' can meet nearly all constraints by staying on spheres and Stiefel manifolds.

    That needs matrix blocks only and no inequalities. Every diagonal entry of X must be in a constraint that fixes a
    weighted sum of diagonal entries, which is a sphere for R. At most four equalities may remain that the manifold does
    not enforce, and their right-hand sides must be zero.
    """
    layout, simple = program.layout, None
    if not len(program.h) and layout.orders.all():
        simple = simple_rows(program)
    if simple is None or np.diff(program.A.indptr)[simple.traces].sum() < layout.orders.sum():
        return False
    return len(program.b) - simple.count <= 4 and np.count_nonzero(program.b) == len(simple.traces)


def typical_cost(program: Program) -> float:
    """Return the modelled seconds of a run of the low-rank method, X = RR', if the rank turns out low.

    It is for a program with some constraints that must be penalised, and assumes 1,500 products with the Hessian.
    """
    product = costs.calls(30) + costs.gathers(16 * program.nonzeros) + costs.passes(50 * program.layout.orders.sum())
    return 1500 * product


class FactorisedPhase:
    """The low-rank phase: Riemannian trust-region steps on R, with X = RR'. Each turn takes one step.

    From time to time a review checks the dual slack S, offers the point to the judge, and changes the rank.
    """

    name = NAME
    _lagrangian: Lagrangian  # this and the next are set on the first turn
    _region: TrustRegion

    def __init__(self, attempt: Attempt) -> None:
        """Prepare to run the low-rank method, X = RR', within `attempt`, the state that all methods share.

        The factor R is not made until the first call of `advance`.
        """
        self._attempt = attempt
        self._here: Iterate | None = None
        self._shift = 0.0  # the last estimate of how far the scaled dual slack S is from PSD
        # The error at which the iterate is next tested for optimality, and the steps since the last such test.
        self._review_at, self._since_review = 1e-2, 0
        self._negligible = 1e-5  # a column of R is dropped if its squared norm is under this fraction of the largest
        self._thorough = False  # whether the search for S's least eigenvalue may take any time that it needs
        self._idle, self._least_error = 0, math.inf
        self._infeasibility = math.inf  # the constraints' violation at the last update of the multipliers
        self._shown_at = self._extra_work = 0.0

    def obstacle(self) -> str | None:
        """Return None, which means that the low-rank method can run: the program was checked when it was chosen."""
        return None

    def cost(self) -> float:
        """Return the low-rank method's forecast of the modelled seconds that it still needs: as many as it has spent.

        If some constraints are handled by a penalty, and not by the manifold, the rank may well be high, and the
        forecast is multiplied by `DOUBT`. It is infinite after too many checks of the iterate without progress.
        """
        if self._idle > _PATIENCE:
            return math.inf
        return self._attempt.work * (DOUBT if self._here is not None and len(self._lagrangian.sides) else 1.0)

    def advance(self) -> Turn:
        """Take one trust-region step on the factor R of X = RR', and yield any iterate to be recorded or tested.

        The first call only sets up R, and tests it for optimality if it is a warm start.
        """
        attempt = self._attempt
        with attempt.ledger.timing(STAGE):
            if self._here is None:
                self._here = self._start()
                if attempt.start is not None:
                    yield from self._review(self._here)
                return
            attempt.ledger.count(STAGE, 10 * self._lagrangian.product_cost(self._here.R.shape[1]))
            yield from self._step(self._here)

    def unreported(self) -> Sample | None:
        """Return the current iterate with its residuals, or None if the method has not started.

        How far its dual slack is from PSD is only estimated.
        """
        return None if self._here is None else self._sample(self._here, self._estimated_shift(self._here))

    def _start(self) -> Iterate:
        """Set up the augmented Lagrangian and the trust region, and return the first iterate, a factor R of X = RR'.

        R is the warm start's factor if there is one, and otherwise random, with a rank chosen from the program's size.
        """
        attempt, program = self._attempt, self._attempt.pipeline.program
        self._lagrangian = lagrangian = Lagrangian(program)
        self._region, manifold, n = TrustRegion(lagrangian), lagrangian.manifold, lagrangian.lifting.height
        in_memory = int(memory.available() / (_BYTES * n)) if n > 1000 else n
        self._most_rank = max(min(MOST_RANK, n, in_memory), manifold.least_rank)
        # On random graphs the rank of a max-cut's solution grows about as the cube root of the order.
        rank = _SMALL_RANK if len(lagrangian.sides) or manifold.frames else 3 + round(1.2 * n ** (1 / 3))
        rank = min(max(rank, manifold.least_rank + 2), self._most_rank)
        memory.require(_BYTES * n * float(rank), f"a factor of {n:,} rows")
        R = np.random.default_rng(0).standard_normal((n, rank))
        R /= norm((R * lagrangian.lifting.scale[:, None]).ravel())
        if attempt.start is not None and (factor := attempt.start.point.factor) is not None:
            known = lagrangian.lifting.rows_of(factor.R[:, : self._most_rank], attempt.start.point.x)
            known = np.pad(known, ((0, 0), (0, max(manifold.least_rank - known.shape[1], 0))))
            noise = np.random.default_rng(0).standard_normal(known.shape)
            R = known + 1e-12 * (np.abs(known).max() or 1.0) * noise  # so that no row is 0
            lagrangian.begin_at(attempt.start.point)
        lagrangian.y_face = np.zeros((len(lagrangian.y_face), R.shape[1]))
        return lagrangian.at(manifold.retracted(R))

    def _stationarity(self, here: Iterate) -> float:
        """Return the gradient's relative norm |S R| / |R|, divided by a typical eigenvalue of the cost matrix.

        R is the iterate's low-rank factor, and S its dual slack, both in the row-scaled coordinates of the iteration.
        """
        return norm(here.gradient.ravel()) / (self._lagrangian.unit * self._lagrangian.length(here))

    def _step(self, here: Iterate) -> Turn:
        """Take one trust-region step on the low-rank factor from `here`, and yield any iterate that is to be reported.

        When the errors are small, or progress is slow, or after many steps, the point is tested for optimality and the
        rank is adapted. The multipliers are updated once the gradient is no larger than the infeasibility. If that has
        not fallen to a third since the last update, the penalty σ is tripled. Raises `LinAlgError` if the factor
        diverges.
        """
        lagrangian, attempt = self._lagrangian, self._attempt
        goal = max(self._review_at, lagrangian.infeasibility(here) if lagrangian.constrained else 0.0) / 3
        self._here = here = self._region.step(here, goal * lagrangian.unit * lagrangian.length(here))
        attempt.work, self._since_review = self._region.work + self._extra_work, self._since_review + 1
        stationarity, infeasibility = self._stationarity(here), lagrangian.infeasibility(here)
        if not norm(here.R.ravel()) < _FAR:
            raise np.linalg.LinAlgError("the factor grows without limit")
        settled = lagrangian.constrained and stationarity <= infeasibility
        slow = settled and infeasibility > self._infeasibility / 3 and len(lagrangian.sides) > 0
        if max(stationarity, infeasibility) <= self._review_at or slow or self._since_review >= _STEPS_PER_REVIEW:
            if (yield from self._review(here)):
                return
            here = self._here
        elif attempt.work >= self._shown_at + _QUIET:
            self._shown_at = attempt.work
            yield Visited(self._sample(here, self._estimated_shift(here)))
        if settled:
            lagrangian.update_multipliers(here)
            lagrangian.sigma = min(lagrangian.sigma * (3 if slow else 1), 1e8)
            self._here, self._infeasibility = lagrangian.at(here.R), infeasibility
            self._region.widen()

    def _estimated_shift(self, here: Iterate) -> float:
        """Return a cheap guess at the t that makes D S D + tI PSD, for the iterate's dual slack S.

        D is the diagonal scaling in which the iteration stores its low-rank factor R, so that X = D R R' D. The guess
        is the larger of the last estimate from eigenvalues and |D S D R| / |R|.
        """
        return max(self._shift, self._stationarity(here) * self._lagrangian.unit)

    def _sample(self, here: Iterate, shift: float) -> Sample:
        """Return the low-rank iterate `here` as a primal and dual point with its residuals.

        The residuals assume, without a check, that D S D + `shift` I is PSD. S is the dual slack, and D is the diagonal
        matrix by which the iteration scales the rows of its factor.
        """
        return self._attempt.sample(self._lagrangian.point(here, shift))

    def _review(self, here: Iterate) -> Generator[Event, None, bool]:
        """Estimate the dual slack's least eigenvalue, yield the point to be tested for optimality, and change the rank.

        Negligible columns of the factor R are dropped, and eigenvectors of the slack S with clearly negative
        eigenvalues are added. Returns whether any were added. This also sets the error at which it is next called.
        """
        lagrangian, attempt = self._lagrangian, self._attempt
        stationarity, infeasibility = self._stationarity(here), lagrangian.infeasibility(here)
        sample = self._sample(here, lagrangian.unit)
        allowed = lagrangian.unit * self._allowed_fraction(sample)
        axes = principal_axes(here.R, self._negligible, lagrangian.manifold.least_rank)
        R, rank = here.R @ axes, axes.shape[1]
        most = min(max(rank // 4, 4), self._most_rank - rank)
        resolution = max(allowed / 2, stationarity * lagrangian.unit)
        effort = math.inf if self._thorough else attempt.work / 10
        spectrum = low_spectrum(lagrangian.slack(here), R, resolution, max(most, 1), effort)
        self._extra_work += spectrum.work
        self._shift = max(-1.4 * spectrum.least, allowed if resolution <= allowed else resolution)
        sample = self._with_shift(sample, self._shift)
        if math.isfinite(sample.residuals.worst):
            yield Visited(sample)
            yield Candidate(sample)
        worst = max(sample.residuals.worst, sample.on_source.worst)
        # If the residuals are small but the solve goes on, the exact test failed: the least eigenvalue was misjudged.
        self._thorough |= worst <= attempt.settings.tol
        self._idle = 0 if worst < 0.8 * self._least_error else self._idle + 1
        self._least_error, self._since_review = min(worst, self._least_error), 0
        if rank < here.R.shape[1]:
            R = lagrangian.manifold.retracted(R)
        lagrangian.y_face = lagrangian.y_face @ axes
        self._here = here = lagrangian.at(R)
        error = max(stationarity, infeasibility)
        if most > 0 and spectrum.directions.size:
            self._here, self._negligible = grown(lagrangian, here, spectrum.directions), self._negligible / 3
            self._review_at = min(self._review_at, error)
            self._region.widen()
            return True
        self._review_at = error * min(max(attempt.settings.tol / worst / 3, 1 / 30), 1 / 3)
        return False

    def _allowed_fraction(self, sample: Sample) -> float:
        """Return the factor by which the shift t assumed in `sample` can be multiplied and still meet the tolerance.

        `sample` is an iterate whose residuals assume that its diagonally scaled dual slack plus tI is PSD. The errors
        that this causes are proportional to t. At this factor they take up 80% of the tolerance less the duality gap,
        but at least 30% of the tolerance.
        """
        errors = [max(side.terms["dual cone"], side.indefinite) for side in (sample.residuals, sample.on_source)]
        tol = self._attempt.settings.tol
        return max(0.8 * tol - max(sample.residuals.gap, sample.on_source.gap), 0.3 * tol) / max(*errors, 1e-3)

    def _with_shift(self, sample: Sample, shift: float) -> Sample:
        """Return the iterate in `sample` with its residuals measured again, assuming that D S D + `shift` I is PSD.

        S is the dual slack, and D is the diagonal matrix by which the low-rank iteration scales the rows of its factor.
        """
        assert sample.point.factor is not None
        factor = replace(sample.point.factor, lift=self._lagrangian.lifting.lift(shift))
        return self._attempt.sample(replace(sample.point, factor=factor), sample.sigma)
