"""The record that a search keeps for a proof: each node's best multipliers, and how it was split."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..certify.leaves import ROOM
from ..support import memory
from ..support.arrays import Array
from .kind import Node, Relaxation, Values
from .settled import Settled

Path = tuple[tuple[int, int, int], ...]  # the decisions that lead to a node

_MOST_BYTES = 2e9  # a ledger takes no more visits once it has so many bytes
_FRACTION = 0.25  # or once it has this part of the free memory


def path_of(decisions: Array) -> Path:
    """Return a node's decisions in a form that can be hashed."""
    return tuple(map(tuple, decisions.astype(int).tolist()))


@dataclass(eq=False)
class Visit:
    """One solve of the node with the decisions `path`, which are `reached` once its rows have fixed some variables.

    `multipliers` are those of its best `bound`. A node that `is_settled` needs none. If it was split, `children` has
    the last decision of each child, with any better bound that the multipliers `last` give it.
    """

    path: Path
    reached: Path
    is_settled: bool
    bound: float = -math.inf
    multipliers: Any = None
    children: dict[tuple[int, int, int], float] | None = None
    last: Any = None

    def improve(self, bound: float, relaxation: Any) -> None:
        """Keep the relaxation's present multipliers if their bound is the best so far."""
        if bound > self.bound:
            self.multipliers, self.bound = None if self.is_settled else relaxation.multipliers(), bound

    def split(self, node: Node, children: list[Node], relaxation: Any) -> None:
        """Record the children of the node. The last multipliers are kept only if some child gains from them."""
        gains = {
            path_of(child.decisions)[-1]: child.bound if child.bound > node.bound else -math.inf for child in children
        }
        self.last, self.children = relaxation.multipliers() if max(gains.values()) > -math.inf else None, gains


class Ledger:
    """The visits of one tree. Once it is full it takes no more, and so supports only a weaker bound."""

    def __init__(self, visits: Iterable[Visit] = ()) -> None:
        """Begin with the visits of an earlier run, if any."""
        self.visits, self._bytes, self._room = list[Visit](), 0, min(_MOST_BYTES, _FRACTION * memory.available())
        self.is_full = False
        self.extend(visits)

    def opened(self, decisions: Array, node: Node, relaxation: Relaxation) -> Visit:
        """Return a new visit of a node, which had these `decisions` before its relaxation was set up."""
        self.extend([visit := Visit(path_of(decisions), path_of(node.decisions), isinstance(relaxation, Settled))])
        return visit

    def extend(self, visits: Iterable[Visit]) -> None:
        """Add visits while there is room. A visit is counted when the next one comes, as it has grown by then."""
        for visit in visits:
            self.is_full = self.is_full or self._bytes > self._room
            if not self.is_full:
                kept = [part for old in self.visits[-1:] for part in (old.multipliers, old.last) if part is not None]
                self._bytes += sum(part.nbytes for part in kept)
                self.visits.append(visit)


class Account:
    """What a ledger proves. A node needs no children in the proof once its bound is at least `level`.

    That is the least bound that proves as much as the whole ledger does, up to the incumbent's `value`.
    """

    def __init__(self, ledger: Ledger, values: Values, value: float) -> None:
        """Merge the visits of each node, and find the tree's bound from its leaves upwards."""
        self._reached, self._nodes = {visit.path: visit.reached for visit in ledger.visits}, dict[Path, Visit]()
        for visit in ledger.visits:
            own = self._nodes.setdefault(visit.reached, Visit(visit.reached, visit.reached, visit.is_settled))
            if visit.bound > own.bound:
                own.bound, own.multipliers = visit.bound, visit.multipliers
            if visit.children is not None:
                own.children, own.last = visit.children, visit.last
        bounds = dict[Path | None, float]()
        for path, visit in sorted(self._nodes.items(), key=lambda item: -len(item[0])):
            below = (
                max(gain, bounds.get(self._reached.get((*path, last)), -math.inf))
                for last, gain in (visit.children or {}).items()
            )
            bounds[path] = max(visit.bound, min(below, default=-math.inf))
        bound = values.raised(max(bounds.get(self._reached.get(()), -math.inf), values.least))
        self.is_empty, self.level = bound == value == math.inf, values.cutoff(min(bound, value))
        self._least_room = 0.0 if values.spacing else ROOM * abs(self.level)

    def at(self, path: Path) -> Visit:
        """Return all that is known of the node with these decisions, which may be nothing."""
        return self._nodes.get(self._reached.get(path, path)) or Visit(path, path, False)

    def room(self, bound: float) -> float:
        """Return how much of a node's bound may be lost when its multipliers are rounded."""
        return max(bound - self.level, self._least_room) if math.isfinite(self.level) else 0.0
