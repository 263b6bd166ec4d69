"""What is worth keeping from one solve to the next: factors, plans, faces and bounds on traces."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..support import deadline
from ..support.arrays import Sparse
from .csr import same_matrix

T = TypeVar("T")

_FACTORS = 3  # a run needs those of A A* before and after a change of scales, and one for its inequalities


class FactorCache:
    """It finds an entry by the contents of the data that it was made from, so it cannot serve a stale one.

    No entry may carry anything of an iterate into the next solve.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, list[tuple[tuple[Any, ...], Any]]] = defaultdict(list)
        self._hurried = False
        self.factorisations = 0

    def begin_solve(self) -> None:
        """Forget what was made in a hurry: near a time limit, a slower way may have stood in for a factor."""
        if self._hurried:
            self._entries.clear()
            self._hurried = False

    def get(self, build: Callable[..., T], *matrices: Sparse) -> T:
        """The factor that a function makes of some matrices."""

        def counted() -> T:
            self.factorisations += 1
            return build(*matrices)

        return self.remember("factors", (build, *matrices), counted, _FACTORS)

    def remember(self, kind: Hashable, data: tuple[Any, ...], make: Callable[[], T], most: int = 1) -> T:
        """What `make` gives, unless it is known for the same data. The last few of each kind are kept."""
        entries = self._entries[kind]
        for k, (known, made) in enumerate(entries):
            if len(known) == len(data) and all(map(_same, known, data)):
                entries.append(entries.pop(k))
                return made
        del entries[: max(len(entries) + 1 - most, 0)]  # free its memory first
        refusals = deadline.refusals()
        entries.append((data, made := make()))
        self._hurried |= deadline.refusals() > refusals
        return made


def _same(known: Any, new: Any) -> bool:
    if known is new or type(known) is not type(new):
        return known is new
    if isinstance(known, np.ndarray):
        return np.array_equal(known, new)
    return same_matrix(known, new) if hasattr(known, "indptr") else bool(known == new)
