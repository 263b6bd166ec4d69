"""Inequalities that are too many to store, and are given by a rule instead."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..support.arrays import Array, Sparse


@dataclass(frozen=True)
class Scan:
    """Of some rows' surpluses: the norm of those under 0, and the rows with the least."""

    violation: float
    nearest: Array


class Rule(Protocol):
    """Numbered rows G x >= h on a program's packed variable, all of about unit norm."""

    @property
    def count(self) -> int: ...

    def rows(self, numbers: Array) -> tuple[Sparse, Array]: ...

    def scan(self, x: Array, skipped: Array, most: int) -> Scan:
        """Of all rows but the `skipped` ones, which are in order."""


@dataclass(frozen=True, eq=False)
class Family:
    """For users, the rule's rows come before the program's own inequalities.

    In a pipeline's source, the `chosen` ones stand after those, and the multipliers of the others are 0.
    """

    rule: Rule
    chosen: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    def numbers(self, total: int) -> Array:
        """The user's number for each of a source's inequalities."""
        return np.append(self.rule.count + np.arange(total - len(self.chosen)), self.chosen)


def least_of(surplus: Array, most: int) -> Array:
    """The places of at most so many of the least values, apart from infinite ones."""
    places = surplus.argpartition(most)[:most] if most < len(surplus) else np.arange(len(surplus))
    return places[surplus[places] < np.inf]
