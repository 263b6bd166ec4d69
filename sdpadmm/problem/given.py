"""The data of a `Problem` as the caller gave them, which a proof is about. Packing would round them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..exact.given import GivenMatrix
from ..quadratic import GivenTerm
from ..support.arrays import Array


@dataclass(frozen=True, eq=False)
class GivenRows:
    """Constraints with a column for each entry of the flattened blocks. Those outside the mask `kept` are ignored."""

    matrix: GivenMatrix
    sides: Array
    kept: Array | bool = True


@dataclass(frozen=True, eq=False)
class Given:
    """The arguments of a `Problem`. C and the bounds have an array, a sparse matrix or None for each block.

    The first of the `inequalities` are the constructor's, and the others were added later.
    """

    equalities: tuple[GivenRows, ...]
    inequalities: tuple[GivenRows, ...]
    Q: tuple[GivenTerm, ...]
    offset: Array
    C: Sequence[Any] = ()
    lower: Sequence[Any] = ()
    upper: Sequence[Any] = ()

    def with_rows(self, rows: tuple[GivenRows, ...]) -> "Given":
        """Return the data with further inequalities."""
        return replace(self, inequalities=self.inequalities + rows)


def with_sides(groups: tuple[GivenRows, ...], sides: Array) -> tuple[GivenRows, ...]:
    """Return consecutive groups of constraints with new right-hand sides, which one vector has for them all."""
    parts = np.split(sides, np.cumsum([len(group.sides) for group in groups]))
    return tuple(replace(group, sides=part) for group, part in zip(groups, parts, strict=False))
