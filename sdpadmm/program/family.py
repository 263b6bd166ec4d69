"""Inequalities that are too many to store, and are given by a rule instead."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..support.arrays import Array, Sparse


@dataclass(frozen=True)
class Scan:
    """The result of evaluating the surpluses Gx - h of many inequalities.

    `violation` is the norm of the negative surpluses, and `nearest` has the numbers of the rows with the least surplus.
    """

    violation: float
    nearest: Array


class Rule(Protocol):
    """A generator of numbered inequalities G x >= h on a program's packed variable, with rows of about unit norm."""

    @property
    def count(self) -> int:
        """Return the number of inequalities that this rule can generate."""

    def rows(self, numbers: Array) -> tuple[Sparse, Array]:
        """Generate the rule's inequalities G x >= h that have these numbers, and return G and h."""

    def scan(self, x: Array, skipped: Array, most: int) -> Scan:
        """Evaluate the surplus G x - h of all the rule's inequalities G x >= h, but for the `skipped` numbers.

        Returns the norm of the negative surpluses, and the numbers of up to `most` rows with the least surplus.
        `skipped` is in ascending order.
        """


@dataclass(frozen=True, eq=False)
class Family:
    """A program's inequalities that a `rule` generates, and the numbers of those `chosen` to be written out.

    In the user's numbering, the rule's rows come before the program's own inequalities. In `Pipeline.source`, the
    chosen rows come after the program's own, and the multipliers of the rule's other rows are 0.
    """

    rule: Rule
    chosen: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    def numbers(self, total: int) -> Array:
        """Return the user's index of each of the `total` inequalities that the solver holds.

        Those are the problem's explicit inequalities, followed by the few `chosen` from the many that a `rule`
        generates. The user counts all of the rule's rows first, so the explicit row k has the index `rule.count` + k.
        """
        return np.append(self.rule.count + np.arange(total - len(self.chosen)), self.chosen)


def least_of(surplus: Array, most: int) -> Array:
    """Return the indices of the `most` smallest values, in no particular order. Values of +inf are left out."""
    places = surplus.argpartition(most)[:most] if most < len(surplus) else np.arange(len(surplus))
    return places[surplus[places] < np.inf]
