"""A cone program with integers, and the solves that its nodes need."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...conic.cone_program import ConeProgram, RankOne
from ...conic.session import Answer, Session
from ...linalg import csr
from ...linalg.cancellation import ROUNDING, Sums, cancelled_terms, uncertainty
from ...models.qp.model import whole_ends
from ...program import ABSENT
from ...support.arrays import Array
from ...support.settings import Settings
from ...support.status import Status
from ..boxes import node_settings, raise_if_stopped
from ..kind import Found, ordinary_cost
from .integrality import Grids
from .probing import implied_bounds
from .propagation import Box, Propagation
from .rows import with_constants, with_rows

_EPS = float(np.finfo(float).eps)
_MARGIN = 3.0  # a checked optimal value may be off by this many times the relative tolerance
_SHARPER, _SHARPEST = 1e-3, 1e-10  # a sharp solve has this times the user's tolerance, but not less than the second
_SMALL = 0.1  # a point's value is computed by a sharp solve if it is under this fraction of the scale of its margin
_CLEAR = 100.0  # cuts have to raise a bound by this many margins
_NEAR = 100.0  # a multiplier that leaves an integer more values than this may be only the solve's error
_RANK = 10.0  # a matrix has rank one if, relative to its largest eigenvalue, the others are within this many tolerances


def coefficients(program: ConeProgram) -> Array:
    """Return the linear and the stored quadratic coefficients of the objective, as one vector."""
    return program.c if program.P is None else np.append(program.c, program.P.data)


class MixedProgram:
    """A cone program in which the variables of the mask `whole` are integers.

    `settings` are for the solves, and `ranks` are rank-one constraints that a point must meet to count as feasible.
    """

    def __init__(self, program: ConeProgram, whole: Array, settings: Settings, ranks: Sequence[RankOne]) -> None:
        """Find the variables that follow from the integers, and the inequalities for bound propagation."""
        self.program, self.whole = with_constants(program, program.constants()), whole
        self.settings, self.ranks, self._sessions = settings, ranks, (Session(), Session())
        self.grids = Grids(self.program, whole)
        self.propagation = Propagation(self.program, (self.grids.spacing > 0) & (self.grids.spacing % 1 == 0))
        # A node's objective is divided by this power of two, which is about a typical cost coefficient.
        self._unit = 2.0 ** math.frexp(ordinary_cost(coefficients(program)))[1] / 2
        self._cuts = csr.from_entries([], [], [], (0, len(whole))), np.zeros(0)
        self._tried: dict[bytes, tuple[list[Found], float]] = {}

    def least_in(self, box: Box) -> float:
        """Return a lower bound on the objective from the box alone. It has no margin, and so can beat a solve's."""
        c = self.program.c
        terms = (c * np.where(c > 0, box.lower, box.upper))[c != 0]
        return float(self.program.offset + terms.sum() - ROUNDING * np.abs(terms).sum())

    def within(self, box: Box) -> ConeProgram:
        """Return the continuous program of a node, with the cuts and the box's limits on the integers added."""
        integers = np.flatnonzero(self.whole)
        signs = np.repeat([-1.0, 1.0], count := len(integers))
        A = csr.from_entries(np.arange(2 * count), np.tile(integers, 2), signs, (2 * count, len(self.whole)))
        sides = np.minimum(np.append(-box.lower[integers], box.upper[integers]), ABSENT)
        cuts, of_cuts = self._cuts
        return with_rows(self.propagation.program_in(box), csr.stacked(cuts, A), Sums.of(np.append(of_cuts, sides)))

    def add_cuts(self, root: Box, box: Box, answer: Answer, bound: float) -> tuple[Answer, float]:
        """Add cuts that hold in the `root`'s box for all later nodes, and return a new answer and bound for the `box`.

        `answer` and `bound` are those without them. The cuts are kept only if they raise the bound clearly.
        """
        before, self._cuts = self._cuts, implied_bounds(self.propagation, root, self.whole, answer.x)
        if len(self._cuts[1]):
            again = self.solved(self.within(box), is_leaf=False)
            if again[1] > bound + _CLEAR * self.margin(bound):
                return again
        self._cuts = before
        return answer, bound

    def solved(self, program: ConeProgram, *, is_leaf: bool, sharp: bool = False) -> tuple[Answer, float]:
        """Solve a node's continuous cone program, and return its answer and a lower bound on its minimum.

        The bound is the optimal value less a margin for the tolerance and for rounding. It is inf if the program is
        infeasible, and -inf if it is unbounded. An unfinished solve gives the bound that it has proved, or else -inf.
        `is_leaf` says that all integers have been fixed and removed: such solves have no reduced iteration limit, and
        reuse a solver session of their own. A `sharp` solve has a tighter tolerance, and so a smaller margin.
        """
        unit, P, tol = self._unit, None if program.P is None else program.P / self._unit, self.settings.tol
        settings = node_settings(self.settings, is_leaf=is_leaf and not sharp)
        settings = replace(settings, tol=min(tol, max(_SHARPER * tol, _SHARPEST))) if sharp else settings
        scaled = replace(program, P=P, c=program.c / unit, offset=0.0)
        answer = self._sessions[is_leaf].solve(scaled, settings, warm=False)
        raise_if_stopped(result := answer.result)
        bound = math.inf if result.status == Status.infeasible and not sharp else -math.inf
        if result.status == Status.optimal:
            bound = program.offset + unit * min(result.objective, result.dual_objective)
            # Large terms that cancelled in b leave rounding errors, which move the optimum by about |y| times them.
            constants = program.constants()
            rounding = _EPS * (constants.terms - np.abs(constants.values)).dot(np.abs(answer.y))
            bound -= self.margin(bound) * settings.tol / tol + unit * rounding
        elif not result.status.conclusive and result.bound is not None:
            bound = program.offset + unit * result.bound
        return answer, bound

    def by_multipliers(self, box: Box, program: ConeProgram, answer: Answer, room: float) -> Box:
        """Return the box without the values of the integers that would raise its `program`'s optimum by over `room`.

        If a limit a x_j <= b has the multiplier y, then by weak duality its slack costs at least y (b - a x_j).
        """
        if answer.result.status != Status.optimal or not 0 < room < math.inf:
            return box
        A, y = program.A, self._unit * answer.y
        rows = np.flatnonzero(program.inequalities & (csr.row_lengths(A) == 1) & (y > 0))
        j, a = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        reach = room / (y[rows] * np.abs(a))
        limit, is_near = program.b[rows] / a - np.sign(a) * reach, self.whole[j] & (reach < _NEAR)
        lower, upper = box.lower.copy(), box.upper.copy()
        np.maximum.at(lower, j[is_near & (a > 0)], limit[is_near & (a > 0)])
        np.minimum.at(upper, j[is_near & (a < 0)], limit[is_near & (a < 0)])
        lower, upper = whole_ends(lower, upper, self.whole)
        # A node must keep an integer to branch on.
        return (
            box._replace(lower=lower, upper=upper)
            if (lower <= upper).all() and (lower < upper)[self.whole].any()
            else box
        )

    def margin(self, value: float) -> float:
        """Return how far an optimal value of about this size, from a node's solve, may be from the true optimum.

        That is a few times the solve's tolerance, relative to a typical cost coefficient plus |value - offset|.
        """
        return _MARGIN * self.settings.tol * (self._unit + abs(value - self.program.offset))

    def reached(self, bound: float, value: float, *, is_leaf: bool = False) -> float:
        """Return a node's final lower bound, given its relaxation's `bound` and the `value` of a feasible point in it.

        If the value exceeds the bound by no more than the solver's tolerance explains, the point counts as the node's
        best, and the result is its value. Otherwise it is the lesser of the two. Unless the node is a leaf, that
        difference must also be small relative to the value itself. Under a large constant and a big M, an integer that
        is nearly whole can otherwise hide a better point.
        """
        margin = self.margin(bound) if is_leaf else min(self.margin(bound), self.margin(bound + self.program.offset))
        return value if math.isfinite(bound) and value - bound <= 2 * margin else min(bound, value)

    def completed(self, integers: Array, box: Box) -> tuple[list[Found], float]:
        """Return the best point with these values of the integers, and a lower bound on the value of all such points.

        The point is in a list, which is empty if none is found or if it fails a rank-one constraint. Only points in the
        `box` count, which must hold all that beat the incumbent. Results are cached.
        """
        if (key := (integers + 0.0).tobytes()) not in self._tried:
            points, bound = self._completed(self.grids.completed(integers), box)
            self._tried[key] = [found for found in points if self._has_its_ranks(found)], bound
        return self._tried[key]

    def _has_its_ranks(self, found: Found) -> bool:
        """Return whether a point meets all of the program's rank-one constraints, to a few solver tolerances.

        A point with the value -inf, which marks an unbounded objective, meets none.
        """
        tol = _RANK * self.settings.tol
        return all(
            found.value > -math.inf and rank.holds_at(found.point[: rank.M.shape[1]], tol) for rank in self.ranks
        )

    def _completed(self, x: Array, around: Box) -> tuple[list[Found], float]:
        """Fix the integers and what follows from them as in x, solve for the others, and return (points, lower bound).

        The list `points` has the best point, or is empty if none is found. The bound is inf if no point is feasible. If
        the remaining program is unbounded, the point has the value -inf. Rows with no variable left are checked
        directly, up to the rounding of their terms.
        """
        is_free = self.grids.spacing == 0
        limits = np.where(is_free, around.lower, x), np.where(is_free, around.upper, x)
        is_known = np.array_equal(limits, around[:2])
        if (box := around if is_known else self.propagation.narrowed(*limits)) is None:
            return [], math.inf
        program, free = self.propagation.program_in(box), np.flatnonzero(is_free)
        A, row = program.A[:, free], np.arange(len(program.b))
        terms = program.constants().terms + cancelled_terms(program.A, x)
        constants = Sums(program.b, terms).minus(program.A, Sums.of(x))
        b, errors = constants.values, uncertainty(constants.terms)
        settled = (csr.row_lengths(A) == 0) & (row < program.linear)
        if (np.where(row < program.zero, np.abs(b), -b) > errors)[settled].any():
            return [], math.inf
        if not free.size:
            slack, allowance = b[program.linear :], errors[program.linear :]
            inside = all(group.contains(slack, allowance, dual=False) for group in program.cones.groups)
            return ([Found(program.objective(x), x)], program.objective(x)) if inside else ([], math.inf)
        P = None if program.P is None else sp.csr_array(program.P[free][:, free])
        P, c = P if P is not None and P.nnz else None, program.gradient(x)[free]
        rest = with_constants(replace(program, P=P, c=c, offset=program.objective(x), A=A), constants)
        answer, bound = self.solved(rest := rest.with_rows(row[~settled]), is_leaf=True)
        # The gap is relative to the value, so a small value needs more accuracy than the tolerance gives it.
        if _MARGIN * self.settings.tol * abs(bound) < _SMALL * self.margin(bound) and (P is not None or c.any()):
            again = self.solved(rest, is_leaf=True, sharp=True)
            answer, bound = again if again[0].result.status == Status.optimal else (answer, bound)
        x[free], status = answer.x, answer.result.status
        value = {Status.optimal: program.objective(x), Status.unbounded: -math.inf}.get(status)
        return ([], bound) if value is None else ([Found(value, x)], self.reached(bound, value, is_leaf=True))
