"""Nodes for a cone program with integer variables. They change its bounds, and so share a workspace.

Free variables leave such a program no safe bound. So a node is pruned on a dual point that the judge has checked.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..conic.cone_program import ConeProgram, RankOne
from ..conic.session import Answer, Session
from ..linalg import csr
from ..linalg.cancellation import ROUNDING, Sums, cancelled_terms, uncertainty
from ..models.common import is_integral
from ..models.qp.ranges import tightened
from ..program import ABSENT
from ..support import deadline
from ..support.arrays import Array, Sparse
from ..support.settings import Settings
from ..support.status import Status
from .boxes import box_of, halves, node_settings, raise_if_stopped
from .kind import (
    Found,
    Node,
    Relaxation,
    Task,
    Values,
    has_no_whole_solution,
    near_zero,
    ordinary_cost,
    spacing_of,
)
from .search import Tree
from .settled import Settled

_EPS = float(np.finfo(float).eps)
_MARGIN = 3.0  # a checked optimal value may be off by this many times the relative tolerance
_WHOLE = 1e-5  # a relaxed value within this of a whole number counts as that number
_RANK = 10.0  # a matrix has rank one if, relative to its largest eigenvalue, the others are within this many tolerances
_ROUNDED_EVERY = 10  # a fractional solution is rounded at one node in this many
_MOST_NODES = 2000  # a search for any feasible point gives up after this many nodes


def of_conic(
    program: ConeProgram, integers: Array, binaries: Array, settings: Settings, ranks: Sequence[RankOne] = ()
) -> Task:
    """Return the branch-and-bound task for a cone program with integer variables.

    `integers` and `binaries` list the indices of such variables, and the `settings` are for the nodes' solves. The
    rank-one constraints in `ranks` only decide which points count as feasible. Nothing branches on them, so a search
    may stall without meeting them.
    """
    n = len(program.c)
    whole, lower, upper = np.zeros(n, bool), np.full(n, -np.inf), np.full(n, np.inf)
    whole[integers] = whole[binaries] = True
    lower[binaries], upper[binaries] = 0.0, 1.0
    kind = Conic(program, whole, lower, upper, settings, ranks)
    exact = kind.values.spacing > 0 and is_integral(program.c, np.array(program.offset))
    notice = (
        f"Feasibility and the bounds of the nodes were checked, so the proof holds to the tolerance {settings.tol:g}."
    )
    floor = near_zero(_coefficients(program))

    def solution(points: list[Array]) -> Found:
        """Return the objective's value and the point, for a list that holds only the search's best point."""
        return Found(program.objective(points[0]), points[0])

    return Task([kind], solution, program.maximize, exact, floor, (notice,))


def _coefficients(program: ConeProgram) -> Array:
    """Return the linear and the stored quadratic coefficients of the objective, as one vector."""
    return program.c if program.P is None else np.append(program.c, program.P.data)


def _with_rows(program: ConeProgram, A: Sparse, b: Array) -> ConeProgram:
    """Return the program with the further inequalities b - A x >= 0, placed after its own linear rows."""
    head, tail = np.split(np.arange(len(program.b)), [program.linear])
    rows = csr.stacked(csr.take_rows(program.A, head), A, csr.take_rows(program.A, tail))
    pairs = zip(program.constants(), Sums.of(b), strict=True)
    constants = Sums(*(np.concatenate([own[head], new, own[tail]]) for own, new in pairs))
    return _with_constants(replace(program, A=rows, nonneg=program.nonneg + len(b)), constants)


def _with_constants(program: ConeProgram, constants: Sums) -> ConeProgram:
    """Return a copy of the cone program with the right-hand side b = `constants.values`.

    `constants.terms` has for each entry the sum of the absolute values that went into it, which measures its rounding.
    The copy holds those as an array, and so can be pickled for a worker.
    """
    return replace(program, b=constants.values, terms=None, constant_terms=constants.terms.copy)


class Conic:
    """The `Kind` for a cone program in which the variables of the mask `whole` are integers within [lower, upper]."""

    def __init__(
        self,
        program: ConeProgram,
        whole: Array,
        lower: Array,
        upper: Array,
        settings: Settings,
        ranks: Sequence[RankOne],
    ) -> None:
        """Prepare branch and bound on a cone program, in which the mask `whole` marks integers within [lower, upper].

        It builds the linear rows for bound propagation, finds whether the objective takes only evenly spaced values,
        and tests whether divisibility rules out an equality. `settings` are for the nodes' solves, and `ranks` are
        rank-one constraints that a point must meet to count as feasible.
        """
        # A node's objective is divided by this power of two, which is about a typical cost coefficient.
        self._unit = 2.0 ** math.frexp(ordinary_cost(_coefficients(program)))[1] / 2
        self.program = _with_constants(program, constants := program.constants())
        self.whole, self._box = whole, (lower, upper)
        self._settings, self._ranks, self._sessions = settings, ranks, (Session(), Session())
        linear = np.flatnonzero(program.b[: program.linear] < ABSENT)
        rows = sp.hstack([-program.A[linear], sp.csr_array(program.b[linear, None])], format="csr")
        # An equality gives two inequalities. Each is loosened by its constant's rounding, so that no point is lost.
        radii = uncertainty(constants.terms[linear])
        both_ways, loosening = csr.stacked(rows, -rows[: program.zero]), np.append(radii, radii[: program.zero])
        self._rows = both_ways + csr.from_entries(np.arange(len(loosening)), len(whole), loosening, both_ways.shape)
        self._tried: dict[bytes, tuple[list[Found], float]] = {}
        self.visits = 0
        spacing = spacing_of(program.c) if program.P is None and not program.c[~whole].any() else 0.0
        is_empty = has_no_whole_solution(rows[: program.zero], whole, radii[: program.zero])
        self.values = Values(math.inf if is_empty else -math.inf, math.inf, spacing, program.offset)

    def __str__(self) -> str:
        """Return the counts of variables, integers and linear rows, and the cones, for the progress display."""
        program = self.program
        counts = f"{len(program.c):,} variables, {self.whole.sum():,} integer, {program.linear:,} rows"
        return ", ".join([counts, *program.cones.describe()])

    def data(self) -> list[Array]:
        """Return the cone program, the mask of integers and their bounds as arrays, whose hash identifies the model."""
        program, cones = self.program, np.frombuffer(repr(self.program.cones.cones).encode(), np.uint8)
        matrices = [part for M in (program.A, program.P) if M is not None for part in (M.indptr, M.indices, M.data)]
        counts = np.array([program.zero, program.nonneg, program.offset])
        matrices += [rank.M.indices for rank in self._ranks]
        return [*matrices, program.b, program.c, counts, cones, self.whole, *self._box]

    def guess(self) -> list[Found]:
        """Return no first incumbents, as a general cone program has no feasible point that is known without a solve."""
        return []

    def relaxation(self, node: Node, rng: np.random.Generator) -> Relaxation:
        """Return the node's continuous relaxation, after propagating the linear rows to tighten the variables' bounds.

        If no point is left, the result needs no solve and only reports the bound inf. With a linear objective,
        `node.bound` is also raised to the least value within the tightened bounds.
        """
        if (box := tightened(self._rows, *box_of(node, *self._box), self.whole)) is None:
            return Settled()
        self.visits += 1
        if self.program.P is None:  # c'x on the box can beat a solve's bound, with its margin
            terms = (self.program.c * np.where(self.program.c > 0, *box))[self.program.c != 0]
            least = self.program.offset + terms.sum() - ROUNDING * np.abs(terms).sum()
            node.bound = max(node.bound, float(least))
        return _Continuous(self, node, box[0][self.whole], box[1][self.whole])

    def within(self, lower: Array, upper: Array) -> ConeProgram:
        """Return the continuous program with these bounds on the integer variables added as inequalities."""
        count, variables = len(lower), np.tile(np.flatnonzero(self.whole), 2)
        signs = np.repeat([-1.0, 1.0], count)
        A = csr.from_entries(np.arange(2 * count), variables, signs, (2 * count, len(self.whole)))
        return _with_rows(self.program, A, np.minimum(np.append(-lower, upper), ABSENT))

    def solved(self, program: ConeProgram, *, is_leaf: bool) -> tuple[Answer, float]:
        """Solve a node's continuous cone program, and return its answer and a lower bound on its minimum.

        The bound is the optimal value less a margin for the tolerance and for rounding. It is inf if the program is
        infeasible, and -inf if it is unbounded. An unfinished solve gives the bound that it has proved, or else -inf.
        `is_leaf` says that all integers have been fixed and removed: such solves have no reduced iteration limit, and
        reuse a solver session of their own.
        """
        unit, P = self._unit, None if program.P is None else program.P / self._unit
        scaled = replace(program, P=P, c=program.c / unit, offset=0.0)
        answer = self._sessions[is_leaf].solve(scaled, node_settings(self._settings, is_leaf=is_leaf), warm=False)
        raise_if_stopped(result := answer.result)
        bound = math.inf if result.status == Status.infeasible else -math.inf
        if result.status == Status.optimal:
            bound = program.offset + unit * min(result.objective, result.dual_objective)
            # Large terms that cancelled in b leave rounding errors, which move the optimum by about |y| times them.
            constants = program.constants()
            rounding = _EPS * (constants.terms - np.abs(constants.values)).dot(np.abs(answer.y))
            bound -= self.margin(bound) + unit * rounding
        elif not result.status.conclusive and result.bound is not None:
            bound = program.offset + unit * result.bound
        return answer, bound

    def margin(self, value: float) -> float:
        """Return how far an optimal value of about this size, from a node's solve, may be from the true optimum.

        That is a few times the solve's tolerance, relative to a typical cost coefficient plus |value - offset|.
        """
        return _MARGIN * self._settings.tol * (self._unit + abs(value - self.program.offset))

    def completed(self, integers: Array) -> tuple[list[Found], float]:
        """Return the best point with these values of the integers, and a lower bound on the value of all such points.

        The point is in a list, which is empty if none is found or if it fails a rank-one constraint. Results are
        cached.
        """
        if (key := (integers + 0.0).tobytes()) not in self._tried:
            points, bound = self._completed(integers)
            self._tried[key] = [found for found in points if self._has_its_ranks(found)], bound
        return self._tried[key]

    def _has_its_ranks(self, found: Found) -> bool:
        """Return whether a point meets all of the program's rank-one constraints, to a few solver tolerances.

        A point with the value -inf, which marks an unbounded objective, meets none.
        """
        tol = _RANK * self._settings.tol
        return all(
            found.value > -math.inf and rank.holds_at(found.point[: rank.M.shape[1]], tol) for rank in self._ranks
        )

    def _completed(self, integers: Array) -> tuple[list[Found], float]:
        """Fix the integer variables at the values `integers`, solve for the others, and return (points, lower bound).

        The list `points` has the best point, or is empty if none is found. The bound is inf if no point is feasible. If
        the remaining program is unbounded, the point has the value -inf. Rows with no variable left are checked
        directly, up to the rounding of their terms.
        """
        program, x, free = self.program, np.zeros(len(self.whole)), np.flatnonzero(~self.whole)
        x[self.whole] = integers + 0.0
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
        rest = _with_constants(replace(program, P=P, c=c, offset=program.objective(x), A=A), constants)
        answer, bound = self.solved(rest.with_rows(row[~settled]), is_leaf=True)
        x[free], status = answer.x, answer.result.status
        value = {Status.optimal: program.objective(x), Status.unbounded: -math.inf}.get(status)
        return ([], bound) if value is None else ([Found(value, x)], self.reached(bound, value))

    def reached(self, bound: float, value: float) -> float:
        """Return a node's final lower bound, given its relaxation's `bound` and the `value` of a feasible point in it.

        If the value exceeds the bound by no more than the solver's tolerance explains, the point counts as the node's
        best, and the result is its value. Otherwise it is the lesser of the two.
        """
        return value if math.isfinite(bound) and value - bound <= 2 * self.margin(bound) else min(bound, value)

    def any_point(self, program: ConeProgram) -> tuple[Array | None, bool]:
        """Search for any feasible point of a program on the same variables, with the same ones integer.

        Return the point or None, and whether that answer is conclusive. It is not if the search gave up.
        """
        plain, everywhere = replace(program, P=None, c=0 * program.c), np.full(len(self.whole), np.inf)
        kind = Conic(plain, self.whole, -everywhere, everywhere, self._settings, self._ranks)
        tree, rng = Tree(kind, [Node(kind.values.least)]), np.random.default_rng(0)
        while tree.has_work and tree.best is None and tree.visited < _MOST_NODES:
            tree.visit(rng, deadline.require)
        return tree.best and tree.best.point, tree.best is not None or tree.is_closed


class _Continuous:
    """The `Relaxation` of a node that drops integrality, and keeps the integer variables within [lower, upper]."""

    def __init__(self, kind: Conic, node: Node, lower: Array, upper: Array) -> None:
        """Store a node of the mixed-integer cone program `kind`, with its bounds on the integer variables alone."""
        self._kind, self._node, self._lower, self._upper = kind, node, lower, upper
        self._points: list[Found] = []
        self._x: Array | None = None

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        """Solve the node's continuous relaxation, and yield its one lower bound.

        If that is under `cutoff()`, the bound that would prune the node, a feasible point may be sought by rounding the
        integers, fixing them and solving for the rest. That happens if they are whole already, and otherwise at one
        node in `_ROUNDED_EVERY`.
        """
        kind = self._kind
        if np.array_equal(self._lower, self._upper):
            self._points, bound = kind.completed(self._lower)
            yield bound
            return
        answer, bound = kind.solved(program := kind.within(self._lower, self._upper), is_leaf=False)
        if answer.result.status == Status.unbounded:
            yield self._without_a_bound(program)
            return
        self._x = x = np.clip(np.nan_to_num(answer.x[kind.whole]), self._lower, self._upper)
        is_whole = np.abs(x - np.rint(x)).max() <= _WHOLE
        if bound < cutoff() and (is_whole or kind.visits % _ROUNDED_EVERY == 1):
            self._points = kind.completed(np.rint(x))[0]
        yield kind.reached(bound, self._points[0].value) if is_whole and self._points else bound

    def _without_a_bound(self, program: ConeProgram) -> float:
        """Return the lower bound of a node whose continuous relaxation `program` is unbounded.

        The bound is inf if a search proves that the node has no integer-feasible point, and otherwise -inf. A point
        that the search finds is recorded. It gets the value -inf if there is also an improving ray with whole steps in
        the integer variables, as the node itself is then unbounded, and otherwise its objective value.
        """
        point, is_known = self._kind.any_point(program)
        if point is None:
            return math.inf if is_known else -math.inf
        rays = _with_constants(program, Sums.of(np.where(program.b >= ABSENT, ABSENT, 0.0)))
        rays = _with_rows(rays, sp.csr_array(program.c[None] / np.abs(program.c).max()), np.array([-1.0]))
        if program.P is not None:
            rays = _with_rows(rays, csr.stacked(program.P, -program.P), np.zeros(2 * len(program.c)))
        self._points = [Found(program.objective(point), point)]
        if self._kind.any_point(rays)[0] is not None:
            self._points = [Found(-math.inf, point)]
        return -math.inf

    def rounded(self) -> list[Found]:
        """Return the integer-feasible point that was found while this node was bounded, in a list that may be empty."""
        return self._points

    def children(self) -> list[Node] | None:
        """Return two children that split the range of the integer variable whose relaxed value is most fractional.

        A variable with a large cost counts for more. Returns None if all integers are fixed already, or if the
        relaxation was unbounded.
        """
        if (x := self._x) is None:
            return None
        variables = np.flatnonzero(self._kind.whole)
        costs = np.abs(self._kind.program.c[variables])
        scores = (np.abs(x - np.rint(x)) + 1e-12) * (1 + costs / (costs.mean() or 1.0))
        k = int((scores * (self._lower < self._upper)).argmax())
        return halves(self._node, int(variables[k]), x[k], self._lower[k], self._upper[k], whole=True)
