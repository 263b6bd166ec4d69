"""What a kind of node provides. Everything here is a minimisation."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..linalg import csr
from ..support.arrays import Array, Sparse

EXACT = 2.0**53  # whole numbers under this add up without rounding
_NEAR_ZERO = 1e-3  # the denominator of the relative gap is at least this times `ordinary_cost`
_OFF_THE_GRID = 1e-9  # a relative distance from a whole number of more than this is not due to rounding
FINEST = 2.0**-8  # a common divisor is sought only among the multiples of this


@dataclass(eq=False)
class Node:
    """A part of the feasible set, with a safe lower bound on the objective there.

    The `decisions` that lead to it from the root, a row of three numbers for each, define it. `start` is a warm start,
    which only saves time and is not written to files.
    """

    bound: float = -math.inf
    decisions: Array = field(default_factory=lambda: np.zeros((0, 3)))
    start: Any = None
    size: int = 0  # the bytes of `start`, divided among the siblings that have it in common
    dives: bool = False  # whether to solve it straight after its parent, in search of a better point
    ceiling: float = math.inf  # set for each visit: no point with this value or more beats the incumbent

    def children(self, decisions: Sequence[Any], start: Any = None, size: int = 0) -> list["Node"]:
        """Return a child node for each of the `decisions`, a triple that describes the branch to that child.

        All inherit this node's lower bound, and share the warm start `start`, which takes `size` bytes.
        """
        return [Node(self.bound, np.vstack([self.decisions, one]), start, size // len(decisions)) for one in decisions]


class Found(NamedTuple):
    """A feasible point and its value. A value of -inf says that the objective is unbounded below."""

    value: float
    point: Array


class Relaxation(Protocol):
    """The relaxation of one node, while it is being solved.

    If the checker can follow its tree, it also has `multipliers()`, which returns those of its latest bound.
    """

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        """Yield proved lower bounds on a node, each after a short stretch of work, until branching seems quicker.

        `cutoff()` gives the bound that would prune the node, which falls as better points are found.
        """

    def rounded(self) -> Iterable[Found]:
        """Return feasible points that are found from the present iterate, if it is time to look for some."""

    def children(self) -> list[Node] | None:
        """Return nodes that cover this one, with the most promising first, or None if it cannot be split."""


class Values(NamedTuple):
    """What is known before any search about the objective's values at feasible points. They lie in [least, most]."""

    least: float = -math.inf
    most: float = math.inf
    spacing: float = 0.0  # if this is not 0, each value is `anchor` plus a whole multiple of it
    anchor: float = 0.0
    rounding: float = 0.0  # two values that differ by less than this cannot be told apart

    def raised(self, bound: float) -> float:
        """Return a lower bound rounded up to the next value that the objective can take, if those are evenly spaced.

        The result is inf if the bound exceeds `most`, the largest value that a feasible point can have.
        """
        if bound > self.most:
            return math.inf
        if not self.spacing or math.isinf(bound):
            return bound
        rounding = 2 * math.ulp(abs(bound) + abs(self.anchor)) if self.anchor % FINEST else 0.0
        return self.anchor + self.spacing * math.ceil((bound - self.anchor - rounding) / self.spacing)

    def cutoff(self, value: float) -> float:
        """Return the least lower bound which shows that a node has no point better than `value`.

        That is `value` itself, unless the objective takes only evenly spaced values: then it is just above the largest
        such value under `value`. If `value` exceeds `most`, an upper bound on the objective at any feasible point, the
        result is just above `most`.
        """
        if value > self.most:
            return math.nextafter(self.most, math.inf)
        if not self.spacing or math.isinf(value):
            return value
        below = self.raised(value) - self.spacing
        return below + 4 * math.ulp(abs(below) + abs(self.anchor) + self.spacing)


class Kind(Protocol):
    """A model in the form that the search needs: it gives the relaxation of any node. It can be pickled."""

    values: Values

    def data(self) -> Iterable[Array]:
        """Return the arrays that define the model that is searched. Their hash matches a saved tree to its model."""

    def guess(self) -> Iterable[Found]:
        """Return feasible points that take almost no time to find, as first incumbents."""

    def relaxation(self, node: Node, rng: np.random.Generator) -> Relaxation:
        """Return the relaxation of a node, ready to be solved."""


@dataclass(frozen=True)
class Task:
    """A user's model, whose objective is the sum of its independent `parts`.

    `solution` takes a point of each part, and gives the user's solution with its value, recomputed from their data.
    """

    parts: Sequence[Kind]
    solution: Callable[[list[Array]], Found]
    maximize: bool = False
    whole: bool = False  # every value is a whole number
    near_zero: float = _NEAR_ZERO  # the least denominator of the relative gap
    notices: tuple[str, ...] = ()
    revised_in: int = 0  # a saved tree of an older format version may describe this same model by other nodes
    subject: Any = None  # the `Discrete` model that a proof is about, if there can be one
    # Makes the checker's evidence for the trees, from `subject` and an `Account` of each part, if it can follow them.
    evidence: Callable[[Any, list[Any]], dict[str, Any]] | None = None
    provable: "Task | None" = None  # its `parts`, `solution` and `evidence` serve a proof, if these have no `evidence`
    unnamed: Callable[[Array], Array] = np.asarray  # takes a file's names out of a solution


def spacing_of(coefficients: Array) -> float:
    """Return the greatest common divisor of the coefficients, or 0 if their sums are not known to be exact.

    Sums are exact if the coefficients are multiples of 1/256, and not too large. If all are zero, the result is 1.
    """
    if not (total := float(np.abs(coefficients).sum())):
        return 1.0
    unit = 1.0 if (coefficients % 1 == 0).all() else FINEST
    if total >= EXACT * unit or (coefficients % unit).any():
        return 0.0
    return unit * float(np.gcd.reduce((coefficients / unit).astype(np.int64), axis=None))


def near_zero(coefficients: Array) -> float:
    """Return the floor under |value| in the relative gap (value - bound) / |value|, for an objective's coefficients.

    It is 0.001 times the number nearest to 1 in the range of their nonzero absolute values.
    """
    return _NEAR_ZERO * ordinary_cost(coefficients)


def ordinary_cost(coefficients: Array) -> float:
    """Return 1, clipped to the range of the absolute values of an objective's nonzero coefficients.

    It serves as the typical size of a cost. The largest coefficient would not do: relative to a large penalty, all
    other costs would vanish.
    """
    sizes = np.abs(coefficients[coefficients != 0])
    return float(np.clip(1.0, sizes.min(), sizes.max())) if sizes.size else 1.0


def has_no_whole_solution(E: Sparse, whole: Array, tolerance: Array) -> bool:
    """Return whether divisibility shows that some row of |E (x, 1)| <= tolerance has no solution.

    That is so if all of the row's variables are in the mask `whole`, and its constant is no multiple of the greatest
    common divisor of their coefficients, as in 2x + 4y = 3.
    """
    known = np.append(whole, [True])
    for row in np.flatnonzero(csr.row_sums(E, 1.0 * ~known[E.indices]) == 0).tolist():
        own = slice(E.indptr[row], E.indptr[row + 1])
        values, is_constant = E.data[own], E.indices[own] == len(whole)
        if (~is_constant).any() and (spacing := spacing_of(values[~is_constant])):
            steps = values[is_constant].sum() / spacing
            if abs(steps - round(steps)) > _OFF_THE_GRID * (1 + abs(steps)) + tolerance[row] / spacing:
                return True
    return False
