"""A cache for what is worth keeping from one solve to the next: factorisations, plans, faces and bounds on traces."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..support import deadline
from ..support.arrays import Sparse
from .csr import same_matrix

T = TypeVar("T")

# The number of factorisations kept. A run needs those of A A* before and after a change of scaling, and one for its
# inequalities.
_FACTORS = 3


class FactorCache:
    """A cache that finds an entry by the contents of the data it was made from, and so cannot return a stale one.

    No entry may carry anything of an iterate into the next solve.
    """

    def __init__(self) -> None:
        """Start an empty cache, with a count of zero factorisations."""
        self._entries: dict[Hashable, list[tuple[tuple[Any, ...], Any]]] = defaultdict(list)
        self._hurried = False
        self.factorisations = 0

    def begin_solve(self) -> None:
        """Clear the cache before a new solve, if the time limit affected the making of any entry.

        Such an entry may be a fallback, such as an iterative solver in place of a factorisation for which there was no
        time.
        """
        if self._hurried:
            self._entries.clear()
            self._hurried = False

    def get(self, build: Callable[..., T], *matrices: Sparse) -> T:
        """Return the factorisation `build(*matrices)`, from the cache if the same function has seen equal matrices."""

        def counted() -> T:
            """Return `build(*matrices)` on a cache miss, and add one to the count of factorisations."""
            self.factorisations += 1
            return build(*matrices)

        return self.remember("factors", (build, *matrices), counted, _FACTORS)

    def remember(self, kind: Hashable, data: tuple[Any, ...], make: Callable[[], T], most: int = 1) -> T:
        """Return the entry of this `kind` for equal `data`, or else call `make` and keep its result.

        Of each kind, the `most` entries that were used last are kept.
        """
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
    """Return whether two cache keys have the same type and contents. They may be arrays or sparse matrices."""
    if known is new or type(known) is not type(new):
        return known is new
    if isinstance(known, np.ndarray):
        return np.array_equal(known, new)
    return same_matrix(known, new) if hasattr(known, "indptr") else bool(known == new)
