"""The `Kind` for a cone program with integer variables, and its task."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...conic.cone_program import ConeProgram, RankOne
from ...linalg import csr
from ...linalg.cancellation import Sums, uncertainty
from ...models.common import is_integral
from ...program import ABSENT
from ...support import deadline
from ...support.arrays import Array
from ...support.settings import Settings
from ..kind import Found, Node, Relaxation, Task, Values, has_no_whole_solution, near_zero
from ..search import Tree
from .branching import Pseudocosts
from .experience import Experience
from .model import MixedProgram, coefficients
from .relaxation import Continuous
from .rows import slacks_of, with_constants, with_rows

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
    kind = Conic(MixedProgram(program, whole, settings, ranks), lower, upper)
    is_on_integers = program.P is None and not program.c[~whole].any()
    exact = is_on_integers and kind.values.spacing > 0 and is_integral(program.c, np.array(program.offset))
    notice = (
        f"Feasibility and the bounds of the nodes were checked, so the proof holds to the tolerance {settings.tol:g}."
    )

    def solution(points: list[Array]) -> Found:
        """Return the objective's value and the point, for a list that holds only the search's best point."""
        return Found(program.objective(points[0]), points[0])

    return Task([kind], solution, program.maximize, exact, near_zero(coefficients(program)), (notice,))


class Conic:
    """The `Kind` for a `MixedProgram` whose variables lie within [lower, upper]."""

    def __init__(self, model: MixedProgram, lower: Array, upper: Array) -> None:
        """Find whether the objective takes only evenly spaced values, and whether divisibility rules out a row."""
        self._model, self._limits, program = model, (lower, upper), model.program
        self._experience = Experience(Pseudocosts(program, model.whole))
        equalities = np.arange(program.zero)
        radii = uncertainty(program.constants().terms[equalities])
        is_empty = has_no_whole_solution(csr.take_rows(slacks_of(program), equalities), model.whole, radii)
        spacing = model.grids.of_objective(program)
        self.values = Values(math.inf if is_empty else -math.inf, math.inf, spacing, program.offset)

    def __str__(self) -> str:
        """Return the counts of variables, integers and linear rows, and the cones, for the progress display."""
        program = self._model.program
        counts = f"{len(program.c):,} variables, {self._model.whole.sum():,} integer, {program.linear:,} rows"
        return ", ".join([counts, *program.cones.describe()])

    def data(self) -> list[Array]:
        """Return the cone program, the mask of integers and their bounds as arrays, whose hash identifies the model."""
        program = self._model.program
        cones = np.frombuffer(repr(program.cones.cones).encode(), np.uint8)
        matrices = [part for M in (program.A, program.P) if M is not None for part in (M.indptr, M.indices, M.data)]
        counts = np.array([program.zero, program.nonneg, program.offset])
        matrices += [rank.M.indices for rank in self._model.ranks]
        return [*matrices, program.b, program.c, counts, cones, self._model.whole, *self._limits]

    def guess(self) -> list[Found]:
        """Return no first incumbents, as a general cone program has no feasible point that is known without a solve."""
        return []

    def relaxation(self, node: Node, rng: np.random.Generator) -> Relaxation:
        """Return the node's continuous relaxation, not yet solved."""
        return Continuous(self._model, self._limits, node, self._experience, self._without_a_bound)

    def _without_a_bound(self, program: ConeProgram) -> tuple[list[Found], float]:
        """Return a point, if there is one, and the bound of a node whose continuous relaxation `program` is unbounded.

        The bound is inf if a search proves that the node has no integer-feasible point, and otherwise -inf. A point
        that the search finds gets the value -inf if there is also an improving ray with whole steps in the integer
        variables, as the node itself is then unbounded.
        """
        point, is_known = self._any_point(program)
        if point is None:
            return [], math.inf if is_known else -math.inf
        rays = with_constants(program, Sums.of(np.where(program.b >= ABSENT, ABSENT, 0.0)))
        rays = with_rows(rays, sp.csr_array(program.c[None] / np.abs(program.c).max()), Sums.of(np.array([-1.0])))
        if program.P is not None:
            rays = with_rows(rays, csr.stacked(program.P, -program.P), Sums.of(np.zeros(2 * len(program.c))))
        return [Found(program.objective(point) if self._any_point(rays)[0] is None else -math.inf, point)], -math.inf

    def _any_point(self, program: ConeProgram) -> tuple[Array | None, bool]:
        """Search for any feasible point of a program on the same variables, with the same ones integer.

        Return the point or None, and whether that answer is conclusive. It is not if the search gave up.
        """
        model, plain = self._model, replace(program, P=None, c=0 * program.c)
        everywhere = np.full(len(model.whole), np.inf)
        kind = Conic(MixedProgram(plain, model.whole, model.settings, model.ranks), -everywhere, everywhere)
        tree, rng = Tree(kind, [Node(kind.values.least)]), np.random.default_rng(0)
        while tree.has_work and tree.best is None and tree.visited < _MOST_NODES:
            tree.visit(rng, deadline.require)
        return tree.best and tree.best.point, tree.best is not None or tree.is_closed
