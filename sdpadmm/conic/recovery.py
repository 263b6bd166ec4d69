"""Structure recovery: from a flat cone program to a `Problem` with matrix blocks and bounds, and the way back.

It reads only the numbers, so the spelling of the model does not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..linalg import csr
from ..linalg.noise import Dropped
from ..presentation import Presentation
from ..problem import Statement
from ..program import Point, Program
from ..program.patterns import whole_cones
from ..result import Result
from ..result.record import is_factored, repacked, stored_blocks
from ..result.start import Start
from ..support.arrays import Array
from .cleaning import Cleaned, cleaned
from .cone_program import ConeProgram
from .hermitian import complexified, hermitian_blocks
from .shapes import choose_shape
from .substitution import Substitution


@dataclass(frozen=True)
class _Recovered(Presentation):
    dropped: Dropped

    def notices(self) -> list[str]:
        return [str(self.dropped)]


@dataclass(frozen=True)
class Form:
    """A problem to solve, and the map from its result to the flat x and y. After `infeasible`, y is a Farkas ray."""

    statement: Statement
    back: Callable[[Result], tuple[Array, Array]]
    clean: Cleaned

    @property
    def program(self) -> Program:
        return self.statement.program

    def describe(self) -> str:
        return "an LMI, the dual of " * self.program.dualised + self.program.describe()

    def accepts(self, start: Start) -> bool:
        """Whether an earlier solve of this model has the shapes to start from."""
        program, theirs = self.program, start.blocks["X"].layout
        same_blocks = theirs is program.layout or whole_cones(theirs) == list(program.layout.cones)
        return same_blocks and (len(start.y_eq), start.y_ineq.size) == (len(program.b), len(program.h))


class Recovery:
    """Gives each flat program its `form`. It keeps the last one's structure, for one that differs only in b and c."""

    def __init__(self) -> None:
        self._structure: Structure | None = None

    def form(self, source: ConeProgram) -> Form:
        clean = cleaned(source)
        if self._structure is None or not self._structure.fits(clean.program):
            self._structure = Structure(clean.program)
        return self._structure.form(clean)


class Structure:
    """All that the matrices decide."""

    def __init__(self, source: ConeProgram) -> None:
        self._source, self._hermitian = source, hermitian_blocks(source)
        self._inner, self._F = complexified(source, self._hermitian)
        self._substitution = Substitution(self._inner)
        self._shape = choose_shape(self._inner, self._substitution)

    def fits(self, source: ConeProgram) -> bool:
        def outline(program: ConeProgram) -> tuple[object, ...]:
            return program.zero, program.nonneg, program.cones.cones, program.P is None

        old = self._source
        return (
            outline(old) == outline(source)
            and csr.same_matrix(old.A, source.A)
            and (old.P is None or csr.same_matrix(old.P, source.P))
            and np.array_equal(hermitian_blocks(source), self._hermitian)
            and self._shape.fits(self._with_vectors_of(source))
        )

    def _with_vectors_of(self, source: ConeProgram) -> ConeProgram:
        b = source.b if self._F is None else self._F @ source.b
        return replace(self._inner, b=b, c=source.c, offset=source.offset)

    def variables(self, clean: Cleaned, X: Callable[[], Array], y: Array) -> Array:
        """The flat x alone, which needs only one side of a point."""
        program, way_back = self._shape.build(self._with_vectors_of(clean.program))
        origin = program.origin()
        return way_back(replace(origin, y=y) if program.dualised else replace(origin, x=X()))[0]

    def form(self, clean: Cleaned) -> Form:
        inner = self._with_vectors_of(clean.program)
        program, way_back = self._shape.build(inner)
        program = replace(program, noiseless=True)

        def objective(X: Array) -> float:
            """A square is still one in the flat variables."""
            return inner.objective(way_back(replace(program.origin(), x=X))[0])

        def back(result: Result) -> tuple[Array, Array]:
            answer, factored = result.certificate or result, not result.certificate and is_factored(result)
            X, S, Z = (repacked(part, program.layout, "", factored) for part in stored_blocks(answer).values())
            x, y = way_back(Point(X, S, Z, answer.y_eq, answer.y_ineq))
            self._substitution.complete(y, 0 * x if result.certificate else inner.gradient(x))
            whole = np.zeros(len(clean.kept))
            whole[clean.kept] = y if self._F is None else csr.transposed_times(self._F, y)
            return x, whole

        statement = Statement(
            program,
            maximize=program.dualised,
            presentation=_Recovered(clean.dropped),
            opposite=program.dualised,
            objective=None if program.Q is None else objective,
        )
        return Form(statement, back, clean)
