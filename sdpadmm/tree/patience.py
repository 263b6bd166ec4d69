"""When to give up on a node's bound, and branch."""

_ROOTS_LEAST = 8  # the fewest rounds before a root branches
_MOST_ROUNDS = 200  # a node branches after this many rounds at the latest
_TRUST = 3.0  # a node goes on if it should be pruned within this times the rounds that its children would take
_FIRST_GUESS = 8.0  # the rounds that a child of the root is expected to take
_MEMORY = 0.7  # the weight of the inherited expectation, when it is averaged with a node's own count of rounds


class Patience:
    """The rule for when a node should stop improving its bound, and branch.

    A node goes on while its rate of gain would prune it sooner than its `children` could be pruned. The rounds that a
    child takes are learnt along the path from the root, and handed down as `expected`, which is None at a root.
    """

    def __init__(self, expected: float | None, children: int, window: int = 2) -> None:
        """Start the record of a node's lower bounds, which decides when it should stop iterating and branch.

        `expected` is the rounds of iterations that a child should take, or None at a root, which uses a fixed guess.
        `children` is about how many children a branch would make. The rate of gain is measured over `window` rounds.
        """
        self.is_root, self._children, self._window = expected is None, children, window
        self._expected = _FIRST_GUESS if expected is None else expected
        self._best: list[float] = []

    @property
    def rounds(self) -> int:
        """The number of rounds of iterations that this node has run, each of which has recorded one bound."""
        return len(self._best)

    @property
    def expected(self) -> float:
        """The rounds of iterations that a child node should take: a moving average over the path from the root."""
        return self._expected if self.is_root else _MEMORY * self._expected + (1 - _MEMORY) * self.rounds

    def lasts(self, bound: float, cutoff: float) -> bool:
        """Record a node's lower bound after a round of iterations, and return whether to run another round.

        The first few rounds always run. After those, and up to a limit, the node goes on if its recent rate of gain
        would reach the `cutoff`, which prunes it, within a few times the rounds that its children are expected to take.
        """
        self._best.append(best := max([bound, *self._best[-1:]]))
        if self.rounds <= self._window or (self.is_root and self.rounds < _ROOTS_LEAST):
            return True
        rate = (best - self._best[-1 - self._window]) / self._window
        return self.rounds < _MOST_ROUNDS and rate * _TRUST * self._children * self._expected > cutoff - best > 0
