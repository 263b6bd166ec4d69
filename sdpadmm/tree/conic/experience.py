"""What a search learns as it goes, and how it divides its effort in the light of that."""

from collections import Counter

from .branching import Pseudocosts

_DIVING = 0.1  # a new dive begins while dives have taken less than this fraction of the nodes
_IN_A_ROW = 5  # a rounding that succeeds is repeated at once, up to this many times for each node so far
_BACKING_OFF = 1.3  # after one that fails, the number of nodes until the next grows by this factor
_ENOUGH, _SELDOM = 20, 0.1  # solves are idle if, of at least so many, less than this fraction have pruned their nodes
_FEW = 8  # a node with more open integers is solved all the same, as its choice of a branch matters


class Experience:
    """The record of one search. Each node hands it to its children, so that it reaches workers too."""

    def __init__(self, costs: Pseudocosts) -> None:
        """Begin with no nodes, and with these empty pseudo-costs."""
        self.costs, self.has_probed = costs, False
        self._nodes = self._in_dives = self._roundings_that_gained = 0
        self._rounding_due, self._rounding_interval = 0.0, 2.0
        self._solves, self._prunings = Counter[int](), Counter[int]()  # by the number of integers that were open

    def note_node(self, in_a_dive: bool) -> None:
        """Count a node."""
        self._nodes += 1
        self._in_dives += in_a_dive

    @property
    def may_dive(self) -> bool:
        """True if a new dive may begin."""
        return self._in_dives < _DIVING * self._nodes

    @property
    def may_round(self) -> bool:
        """True if it is time to round a relaxation."""
        return self._nodes >= self._rounding_due

    def note_rounding(self, has_gained: bool) -> None:
        """Count a rounding, and put off the next unless this one has found a better point."""
        self._roundings_that_gained += has_gained
        if not has_gained or self._roundings_that_gained > _IN_A_ROW * self._nodes:
            self._rounding_interval *= _BACKING_OFF
            self._rounding_due = self._nodes + self._rounding_interval

    def note_solve(self, open_integers: int, has_pruned: bool) -> None:
        """Count the solve of a node in which so many integers were not fixed."""
        self._solves[open_integers] += 1
        self._prunings[open_integers] += has_pruned

    def is_idle(self, open_integers: int) -> bool:
        """Return whether the relaxation has been too weak to prune nodes in which so many integers are not fixed."""
        solves = self._solves[open_integers]
        return open_integers <= _FEW and solves >= _ENOUGH and self._prunings[open_integers] < _SELDOM * solves
