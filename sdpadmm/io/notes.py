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
        """Return sentences which say that the marks were dropped and a relaxation was solved, one for each kind."""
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
        return [*self.marks.notices(), *self.sentences]


class MarkedFile(Presentation, ABC):
    """The presentation of a file that may have integer or rank-one marks.

    It provides the cone program in the file's own variables, to which the marks refer, for branch and bound.
    """

    notes: Notes

    def notices(self) -> list[str]:
        return self.notes.notices()

    def after_a_change(self) -> Presentation:
        return self.notes

    @abstractmethod
    def flat(self, statement: Statement) -> ConeProgram:
        """Return the file's problem as a cone program in one vector, which begins with the file's scalar variables."""

    @abstractmethod
    def ranks(self, statement: Statement) -> list[RankOne]:
        """Return the constraints that the file's rank-one marks put on the variables of the program from `flat`."""

    def from_flat(self, x: Array) -> Array:
        """Return the file's variables, given a point of the program from `flat`. By default they are the same."""
        return x


def noted(problem: Problem, sentences: Iterable[str], labels: list[Any] | None = None) -> Problem:
    """Return a combinatorial model's problem with a file's notices added, and with solutions in the file's labels."""
    statement, notes = statement_of(problem), Notes(tuple(sentences))
    assert isinstance(statement.presentation, Combinatorial)
    if labels is None and not notes.sentences:
        return problem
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
        return self.model.integral

    @property
    def may_fail(self) -> bool:
        return self.model.may_fail

    def notices(self) -> list[str]:
        return [*self.notes.notices(), *self.model.notices()]

    def after_a_change(self) -> Presentation:
        return self.notes

    def named(self, solution: Array) -> Array:
        """Return a solution that lists vertices with their labels in place of indices. Any other is left as it is."""
        return self.labels[solution] if self.labels is not None and self.model.indices else solution

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        solution, value = self.model.rounded(X, rng)
        return self.named(solution), value

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        solution, value = self.model.from_factor(R, rng)
        return self.named(solution), value

    def as_in_files(self, solution: Array) -> Any:
        """Return a solution for writing to a file.

        If there are labels, it is a list of the chosen vertices, or a dictionary from each label to its side of the
        cut.
        """
        if self.labels is None:
            return self.model.as_in_files(solution)
        if self.model.indices:
            return solution.tolist()
        return dict(zip(self.labels.tolist(), solution.tolist(), strict=True))
