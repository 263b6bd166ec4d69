"""Structure recovery: from a flat cone program to a `Problem` with matrix blocks and bounds, and back.

It reads only the numbers, so it does not matter how the model was written.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..linalg import csr
from ..linalg.noise import Dropped
from ..problem import Statement
from ..problem.presentation import Presentation
from ..program import Point, Program
from ..program.patterns import whole_cones
from ..result import Result
from ..result.record import is_factored, repacked, stored_blocks
from ..result.start import Start
from ..support.arrays import Array
from ..support.records import replace
from .cleaning import Cleaned, cleaned
from .cone_program import ConeProgram
from .hermitian import complexified, hermitian_blocks
from .shapes import choose_shape
from .substitution import Substitution
from .verdicts import FlatOriginal
from .way_back import WayBack


@dataclass(frozen=True)
class _Recovered(Presentation):
    """The presentation of a recovered problem's result, which reports what was `dropped` as noise."""

    dropped: Dropped
    defers_bound = True

    def notices(self) -> list[str]:
        """Return a list of one sentence for the result's message, on the data that were dropped as rounding noise.

        The sentence is empty if none were.
        """
        return [str(self.dropped)]


@dataclass(frozen=True)
class Form:
    """A problem that was recovered from a flat cone program, with the maps from its points to the flat x and y."""

    statement: Statement
    clean: Cleaned
    structure: "Structure"
    way_back: WayBack

    def point(self, result: Result) -> Point:
        """Return a result's primal-dual solution, or its certificate of infeasibility or unboundedness if it has one.

        The matrix blocks are packed into vectors, in the variables of the program that the solver was given.
        """
        answer, factored = result.certificate or result, not result.certificate and is_factored(result)
        X, S, Z = (repacked(part, self.program.layout, "", factored) for part in stored_blocks(answer).values())
        return Point(X, S, Z, answer.y_eq, answer.y_ineq)

    def flat(self, point: Point, *, ray: bool = False) -> tuple[Array, Array]:
        """Map a primal-dual point of the solver's reformulated program to the x and y of the original cone program.

        y has a multiplier for each original row. With `ray`, the point is a direction, so constants and costs count as
        zero.
        """
        return _with_all_rows(self.way_back, self.clean.kept, point, ray=ray)

    def back(self, result: Result) -> tuple[Array, Array]:
        """Map the solver's result to the variables x and the row multipliers y of the original cone program.

        If the result has a certificate, they are rays: y is a Farkas ray after `infeasible`, and x an improving ray
        after `unbounded`.
        """
        return self.flat(self.point(result), ray=result.certificate is not None)

    def changed(self, dc: Array, db: Array) -> tuple[Program, Callable[[Point], tuple[Array, Array]]]:
        """Map changes dc and db of the original cone program's cost and right-hand side to the solver's reformulation.

        Returns a program whose vectors are the resulting changes, and the function that maps a change of the solver's
        primal-dual point to the changes of the original x and y. The reformulation must have been made with `plain`,
        which leaves out presolve and so keeps the map linear.
        """
        change = replace(self.clean.program, c=dc, b=db[self.clean.kept])
        way_back = self.structure.built(change)
        return way_back.built.program, partial(_with_all_rows, way_back, self.clean.kept)

    @property
    def program(self) -> Program:
        """The program that the solver runs on: the original cone program, restated with matrix variables and bounds."""
        return self.statement.program

    def describe(self) -> str:
        """Return one line that describes the program that the solver runs on.

        It says so if the user's problem is the dual of that program, a linear matrix inequality (LMI).
        """
        return "an LMI, the dual of " * self.program.dualised + self.program.describe()

    def accepts(self, start: Start) -> bool:
        """Return whether a warm start has the same blocks and numbers of constraints as the program to be solved."""
        program, theirs = self.program, start.blocks["X"].layout
        same_blocks = theirs is program.layout or whole_cones(theirs) == list(program.layout.cones)
        return same_blocks and (len(start.y_eq), start.y_ineq.size) == (len(program.b), len(program.h))


def _with_all_rows(way_back: WayBack, kept: Array, point: Point, *, ray: bool = False) -> tuple[Array, Array]:
    """Map a point of the solver's reformulated program, by `way_back`, to the original cone program's x and y.

    `kept` marks the original rows that were not removed as vacuous or as rounding noise. The others get multipliers of
    zero. With `ray`, the point is a direction, so constants and costs count as zero.
    """
    flat, y = way_back(point, ray=ray), np.zeros(len(kept))
    y[kept] = flat.y
    return flat.x, y


class Recovery:
    """Recovers a `Form` from each flat program, and reuses the last one's `Structure` for new values on its pattern.

    In a `plain` form no row has become a bound or has been dropped as a repeat. So its vectors are linear in the flat
    ones.
    """

    def __init__(self, plain: bool = False) -> None:
        """Prepare to restate a sequence of cone programs for the solver, with no analysis cached yet.

        With `plain`, no row is turned into a bound or dropped as a repeat, so that the restated cost and right-hand
        sides are linear in the original ones.
        """
        self._structure: Structure | None = None
        self.plain = plain

    def form(self, source: ConeProgram) -> Form:
        """Restate a cone program, with b - A x in cones, as a problem with matrix variables, with maps back.

        Rounding noise and vacuous rows are removed first. The last call's choice of eliminated variables, and of the
        primal or dual form, is reused if it is still valid.
        """
        clean = cleaned(source)
        known = self._structure and self._structure.loaded(clean.program)
        self._structure = known or Structure(clean.program, self.plain)
        return self._structure.form(clean)


class Structure:
    """The analysis of a flat program: its Hermitian blocks, its substitutions, and the choice of primal or dual form.

    It depends on the sparsity pattern, and on the values in the rows that give one variable in terms of others.
    """

    def __init__(self, source: ConeProgram, plain: bool = False) -> None:
        """Analyse a cone program: find Hermitian blocks, eliminate auxiliary variables, choose primal or dual form.

        With `plain`, no row is turned into a bound or dropped as a repeat, so that the restated cost and right-hand
        sides stay linear in the original ones.
        """
        self._source, self._hermitian = source, hermitian_blocks(source)
        self._inner, self._F = complexified(source, self._hermitian)
        self._substitution = Substitution(self._inner)
        self._shape = choose_shape(self._inner, self._substitution, plain)

    def loaded(self, source: ConeProgram) -> "Structure | None":
        """Return this analysis of a cone program for the numbers of `source`, or None if it is not valid for them.

        The analysis has found Hermitian blocks, eliminated variables and chosen the primal or dual form. `source` needs
        the same cones and sparsity pattern, and the same values where those steps relied on them. If no block was
        Hermitian, one that has become so is not noticed, as it is never wrong to treat it as real.
        """
        old = self._source
        alike = (old.zero, old.nonneg, old.P is None) == (source.zero, source.nonneg, source.P is None)
        if not (alike and old.cones.same_as(source.cones) and csr.same_pattern(old.A, source.A)):
            return None
        if self._F is not None and not np.array_equal(hermitian_blocks(source), self._hermitian):
            return None
        other = self
        if not np.array_equal(old.A.data, source.A.data) or (
            old.P is not None and not csr.same_matrix(old.P, source.P)
        ):
            other = copy.copy(self)
            other._source = source = replace(source, A=csr.with_data(old.A, source.A.data), cones=old.cones)
            other._inner = source if self._F is None else complexified(source, self._hermitian)[0]
            substitution = self._substitution.loaded(other._inner)
            if substitution is None or (shape := self._shape.loaded(other._inner, substitution)) is None:
                return None
            other._substitution, other._shape = substitution, shape
        return other if other._shape.fits(other._with_vectors_of(source)) else None

    def _with_vectors_of(self, source: ConeProgram) -> ConeProgram:
        """Return the cone program that was analysed, but with the right-hand side b, cost c and offset of `source`.

        Real embeddings of Hermitian blocks are converted to complex blocks in the result, so b is converted likewise.
        """
        b = source.b if self._F is None else csr.times(self._F, source.b)
        return replace(self._inner, b=b, c=source.c, offset=source.offset)

    def built(self, source: ConeProgram) -> WayBack:
        """Restate the analysed cone program for the solver, with the right-hand side, cost and offset of `source`.

        Returns an object that holds the restated program, and maps its points back to those of `source`.
        """
        inner = self._with_vectors_of(source)
        return WayBack(source, inner, self._F, self._shape, self._shape.build(inner))

    def form(self, clean: Cleaned) -> Form:
        """Return the solver's problem for the cone program in `clean`, with the maps back to its x and y.

        `clean` is the user's program after the removal of rounding noise. The solver will confirm any claim of
        optimality, infeasibility or unboundedness on that program too.
        """
        way_back = self.built(clean.program)
        program = replace(way_back.built.program, noiseless=True, original=FlatOriginal(way_back, clean))

        def objective(X: Array) -> float:
            """Return the objective at the solver's packed variable X, by mapping X back to the user's cone program.

            There a sum of squares has not been multiplied out, and so loses no digits to cancellation.
            """
            return clean.program.objective(way_back.variables(lambda: X, program.origin().y))

        statement = Statement(
            program,
            maximize=program.dualised,
            presentation=_Recovered(clean.dropped),
            opposite=program.dualised,
            objective=None if program.Q is None else objective,
        )
        return Form(statement, clean, self, way_back)
