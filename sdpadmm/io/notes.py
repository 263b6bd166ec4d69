"""What a file adds to its problem: notices for the result's message, integer and rank-one marks, and vertex labels."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..conic.cone_program import ConeProgram, RankOne
from ..problem import Problem, Statement, problem_of, statement_of
from ..problem.presentation import Combinatorial, Presentation
from ..support.arrays import Array


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 loop" or "2 loops"."""
    return f"{count:,} {noun}" + "s" * (count != 1)


def _none() -> Array:
    """Return an empty array of indices."""
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Marks:
    """The variables and constraints that a file marks as integer or of rank one, which makes its problem non-convex.

    Each field is a sorted array of the file's own indices, counted from 0.
    """

    integers: Array = field(default_factory=_none)  # scalar variables
    rank_one_variables: Array = field(default_factory=_none)  # matrix variables
    rank_one_constraints: Array = field(default_factory=_none)  # matrix inequalities, which are SDPA's blocks

    def notices(self) -> list[str]:
        """Return sentences for the user which say that a file's integer or rank-one constraints were dropped.

        There is one for each of the two kinds that the file has, and it names the relaxation that was solved instead.
        """
        ranks = len(self.rank_one_variables) + len(self.rank_one_constraints)
        return [
            f"The file's {f'{count:,} ' * (count > 1)}{kind} marks were dropped, so its {relaxation} was solved."
            for kind, count, relaxation in (
                ("integer", len(self.integers), "continuous relaxation"),
                ("rank-one", ranks, "relaxation without rank limits"),
            )
            if count
        ]


@dataclass(frozen=True)
class Notes(Presentation):
    """A presentation that leaves the variable as it is, and adds a file's notices to the result's message."""

    sentences: tuple[str, ...]
    marks: Marks = field(default_factory=Marks)

    def notices(self) -> list[str]:
        """Return sentences for the result's message about the input file.

        Those on its dropped integer and rank-one constraints come first, and then those on how the file was read.
        """
        return [*self.marks.notices(), *self.sentences]


class MarkedFile(Presentation, ABC):
    """The presentation of a file that may have integer or rank-one marks.

    It provides the cone program in the file's own variables, to which the marks refer, for branch and bound.
    """

    notes: Notes

    def notices(self) -> list[str]:
        """Return sentences for the result's message, on how the file was read and which constraints were dropped."""
        return self.notes.notices()

    def after_a_change(self) -> Presentation:
        """Return how to report on a problem from a file, once the user has changed its cost or its constraints.

        Only the sentences for the result's message are kept: on how the file was read, and on its dropped integer and
        rank-one constraints. The link to the file's own variables is dropped.
        """
        return self.notes

    @abstractmethod
    def flat(self, statement: Statement) -> ConeProgram:
        """Return the file's problem as a cone program in one vector, which begins with the file's scalar variables.

        `statement` is the problem as the solver holds it. Branch and bound needs this form, as the file's integer
        constraints refer to those variables.
        """

    @abstractmethod
    def ranks(self, statement: Statement) -> list[RankOne]:
        """Return a constraint rank(M x + d) <= 1 for each matrix that the file marks as of rank one.

        x is the vector that begins with the file's own variables. `statement` is the problem as the solver holds it.
        """

    def from_flat(self, x: Array) -> Array:
        """Return the file's variables, given the vector x of the cone program that states the file's problem.

        By default that is x itself.
        """
        return x


def noted(problem: Problem, sentences: Iterable[str], labels: list[Any] | None = None) -> Problem:
    """Return the relaxation of a combinatorial problem, changed to report on the file that it was read from.

    The `sentences`, on how the file was read, are added to the result's message. If `labels` gives the file's name for
    each vertex, rounded solutions use those names. A proof takes the model's numbers as the file's decimals.
    """
    statement, notes = statement_of(problem), Notes(tuple(sentences))
    statement = replace(statement, given=replace(statement.given, decimals=True))
    assert isinstance(statement.presentation, Combinatorial)
    if labels is None and not notes.sentences:
        return problem_of(statement)
    presentation = ModelOfFile(statement.presentation, notes, None if labels is None else np.array(labels))
    return problem_of(replace(statement, presentation=presentation))


@dataclass(frozen=True)
class ModelOfFile(Combinatorial):
    """A combinatorial model's presentation, wrapped to add a file's notices and to name vertices by its labels."""

    model: Combinatorial
    notes: Notes
    labels: Array | None

    @property
    def integral(self) -> bool:  # type: ignore[override]  # nobody sets it
        """True if every solution of the underlying discrete problem has a whole objective value."""
        return self.model.integral

    @property
    def may_fail(self) -> bool:
        """True if rounding the relaxation may find no feasible solution of the underlying discrete problem."""
        return self.model.may_fail

    def notices(self) -> list[str]:
        """Return sentences for the result's message: on how the file was read, and on data that the model left out."""
        return [*self.notes.notices(), *self.model.notices()]

    def after_a_change(self) -> Presentation:
        """Return how to report on a discrete problem's relaxation, once the user has changed its data.

        It no longer relaxes that problem, so its solution is not rounded to a discrete one. Only the sentences on how
        the input file was read are kept, for the result's message.
        """
        return self.notes

    def named(self, solution: Array) -> Array:
        """Return a discrete solution that lists vertex indices, with the input file's names in their place.

        Any other kind of solution, such as the signs of a cut, is unchanged. So is every solution if the file gives no
        names.
        """
        return self.labels[solution] if self.labels is not None and self.model.indices else solution

    def unnamed(self, solution: Array) -> Array:
        """Return a discrete solution with vertex indices in place of any names. This is the inverse of `named`."""
        if self.labels is None or not self.model.indices:
            return solution
        return np.flatnonzero(np.isin(self.labels, solution))

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the relaxation's matrix X to a solution of the discrete problem, and return it with its value.

        The underlying model does the rounding. A solution that lists vertices then gets the file's names for them.
        """
        solution, value = self.model.rounded(X, rng)
        return self.named(solution), value

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Round the relaxation's matrix X = R R' to a solution of the discrete problem, and return it with its value.

        The underlying model does the rounding. A solution that lists vertices then gets the file's names for them.
        """
        solution, value = self.model.from_factor(R, rng)
        return self.named(solution), value

    def as_in_files(self, solution: Array) -> Any:
        """Return a solution of the discrete problem as plain Python values, for writing as JSON.

        If the input file names its vertices, it is a list of the chosen names, or a dictionary from each name to its
        part of the cut. Otherwise it is a list, in which any indices count from 1.
        """
        if self.labels is None:
            return self.model.as_in_files(solution)
        if self.model.indices:
            return solution.tolist()
        return dict(zip(self.labels.tolist(), solution.tolist(), strict=True))
