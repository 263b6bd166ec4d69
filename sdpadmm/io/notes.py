"""What a file adds to its problem: notices for the result's message, integer marks, and its own labels."""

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
    return f"{count:,} {noun}" + "s" * (count != 1)


def _none() -> Array:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Marks:
    """What a file demands beyond convexity. Each is a sorted list of the file's own numbers, counted from 0."""

    integers: Array = field(default_factory=_none)  # scalar variables
    rank_one_variables: Array = field(default_factory=_none)  # matrix variables
    rank_one_constraints: Array = field(default_factory=_none)  # matrix inequalities, which are SDPA's blocks

    def notices(self) -> list[str]:
        ranks = len(self.rank_one_variables) + len(self.rank_one_constraints)
        return [
            f"The file's {f'{count:,} ' * (count > 1)}{kind} marks were dropped, so its {relaxation} was solved."
            for kind, count, relaxation in (
                ("integer", len(self.integers), "continuous relaxation"),
                ("rank-one", ranks, "relaxation with any rank"),
            )
            if count
        ]


@dataclass(frozen=True)
class Notes(Presentation):
    """For a problem that is shown as it is."""

    sentences: tuple[str, ...]
    marks: Marks = field(default_factory=Marks)

    def notices(self) -> list[str]:
        return [*self.marks.notices(), *self.sentences]


class MarkedFile(Presentation, ABC):
    """That of a file which may have marks, and knows the program that they speak of."""

    notes: Notes

    def notices(self) -> list[str]:
        return self.notes.notices()

    def after_a_change(self) -> Presentation:
        return self.notes

    @abstractmethod
    def flat(self, statement: Statement) -> ConeProgram:
        """Its first variables are the file's scalars."""

    @abstractmethod
    def ranks(self, statement: Statement) -> list[RankOne]:
        """What its rank-one marks demand of the flat variables."""

    def from_flat(self, x: Array) -> Array:
        """The file's variables."""
        return x


def noted(problem: Problem, sentences: Iterable[str], labels: list[Any] | None = None) -> Problem:
    """A combinatorial model's problem, with its file's notices, and with solutions in the file's labels."""
    statement, notes = statement_of(problem), Notes(tuple(sentences))
    assert isinstance(statement.presentation, Combinatorial)
    if labels is None and not notes.sentences:
        return problem
    presentation = ModelOfFile(statement.presentation, notes, None if labels is None else np.array(labels))
    return problem_of(replace(statement, presentation=presentation))


@dataclass(frozen=True)
class ModelOfFile(Combinatorial):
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
        return self.labels[solution] if self.labels is not None and self.model.indices else solution

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        solution, value = self.model.rounded(X, rng)
        return self.named(solution), value

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        solution, value = self.model.from_factor(R, rng)
        return self.named(solution), value

    def as_in_files(self, solution: Array) -> Any:
        """With labels: the chosen vertices, or the side of each."""
        if self.labels is None:
            return self.model.as_in_files(solution)
        if self.model.indices:
            return solution.tolist()
        return dict(zip(self.labels.tolist(), solution.tolist(), strict=True))
