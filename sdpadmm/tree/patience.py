"""When to give up on a node's bound, and branch."""

_WINDOW = 2  # rounds over which the rate is taken
_LEAST_ROUNDS, _ROOTS_LEAST = 3, 8
_MOST_ROUNDS = 200
_TRUST = 3.0  # times the rounds that the children are expected to take
_FIRST_GUESS = 8.0  # rounds for a child
_MEMORY = 0.7  # of the expectation, that outlasts a node


class Patience:
    """A node goes on while its rate would close it sooner than its children would be closed.

    What a child takes is learnt along the way from the root, and handed down as `expected`.
    """

    def __init__(self, expected: float | None, children: int) -> None:
        self.is_root, self._children = expected is None, children
        self._expected = _FIRST_GUESS if expected is None else expected
        self._best: list[float] = []

    @property
    def rounds(self) -> int:
        return len(self._best)

    @property
    def expected(self) -> float:
        return self._expected if self.is_root else _MEMORY * self._expected + (1 - _MEMORY) * self.rounds

    def lasts(self, bound: float, cutoff: float) -> bool:
        """Note a round's bound."""
        self._best.append(best := max([bound, *self._best[-1:]]))
        if self.rounds < (_ROOTS_LEAST if self.is_root else _LEAST_ROUNDS):
            return True
        rate = (best - self._best[-1 - _WINDOW]) / _WINDOW
        return self.rounds < _MOST_ROUNDS and rate * _TRUST * self._children * self._expected > cutoff - best > 0
