"""One node: its own smaller problem, rounds of sweeps and separation, and the choice of a branch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...linalg import csr
from ...support.arrays import Array, Sparse
from ..kind import Found, Node
from ..patience import Patience
from ..rounds import Rounds
from ..splitting import cost_scaling
from .cuts import OddCuts, Products
from .frame import HALF, Decision, Frame, decisions_in, form_after, moments_after
from .model import SpinModel
from .sweeps import Sweeps

_FIRST_SIGMA = 0.5  # the penalty σ of a cold start, relative to the size of the cost
_NARROWEST = 2.0**-40  # an interval under this fraction of its first width is not halved again


@dataclass(frozen=True)
class Start:
    """A parent's iterate and cuts, as a warm start. They are in the variables after the first `depth` decisions.

    `sigma` is relative to the size of the cost. `expected` is the rounds that a child should take, or None at a root.
    """

    X: Array
    S: Array
    odd: OddCuts
    products: Products
    depth: int = 0
    sigma: float = _FIRST_SIGMA
    expected: float | None = None

    def after(self, decision: Decision) -> "Start":
        """Return this warm start, with its X, dual slack and cuts rewritten in the variables left by one more branch.

        The branch `decision` either merges two variables, or halves the interval of one.
        """
        cuts = self.odd.after(decision, len(self.X)), self.products.after(decision)
        X, S = moments_after(self.X, decision), form_after(self.S, decision)
        return Start(X, S, *cuts, self.depth + 1, self.sigma, self.expected)

    @property
    def size(self) -> int:
        """About how many bytes this warm start takes, with its two matrices and its cutting planes."""
        return self.X.nbytes + self.S.nbytes + 40 * (len(self.odd.y) + len(self.products.y))


@dataclass(frozen=True)
class Multipliers:
    """What a proof needs of a node's bound: its cuts, the diagonal of its slack, and the weights of its trace."""

    odd: OddCuts
    products: Products
    diagonal: Array
    weights: Array

    @property
    def nbytes(self) -> int:
        """About how many bytes these take."""
        return 2 * self.diagonal.nbytes + 33 * (len(self.odd.y) + len(self.products.y))


class SpinRelaxation(Rounds):
    """The `Relaxation` of one node of a model in spins. `inequalities` are the model's, in the node's variables."""

    def __init__(
        self, model: SpinModel, node: Node, frame: Frame, inequalities: Sparse, rng: np.random.Generator
    ) -> None:
        """Set up the semidefinite relaxation of min s'Cs at a node, in the variables t that its branches have left.

        `frame` is the affine map from t to s, and `inequalities` is the G of the constraints G t >= 0. The iteration
        starts from the parent's iterate and cuts if the node has them, and otherwise from X = I.
        """
        self._model, self._node, self._frame, self._G, self._rng = model, node, frame, inequalities, rng
        T, n = frame.matrix(), frame.order
        self._C = T.T @ (T.T @ model.C).T
        fixed = np.flatnonzero(~frame.continuous)
        constant = model.constant + float(self._C[fixed, fixed].sum()) - model.values.rounding / 4
        self._C[fixed, fixed] = 0.0
        equalities = model.equalities @ T
        self._sweeps = Sweeps(self._C, frame.continuous, equalities, _congruence(self._C, equalities))
        start = node.start or Start(np.eye(n), np.zeros((n, n)), OddCuts.none(), Products.none(), len(node.decisions))
        for decision in decisions_in(node.decisions[start.depth :]):
            start = start.after(decision)
        self._sweeps.start_from(start.X, start.S, start.sigma)
        self._odd, self._products = start.odd, start.products
        super().__init__(self._sweeps, constant, Patience(start.expected, 2), rounding_ratio=0)

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        """Yield lower bounds on the node's <C, X> + constant, until branching seems the quicker way to prune it.

        The first is constant - Σ|C_ij|, which holds as |X_ij| <= 1. One more follows each round of iterations.
        `cutoff()` gives the bound that would prune the node.
        """
        yield self._constant - float(np.abs(self._C).sum()) * (1 + 1e-12)
        yield from super().bounds(cutoff)

    def multipliers(self) -> Multipliers | None:
        """Return the multipliers of the bound that was just yielded, or None for the first, which has none."""
        return Multipliers(self._odd, self._products, *self._sweeps.diagonals()) if self._patience.rounds else None

    def _separate(self) -> None:
        """Add cutting planes that the iterate X violates, for the next round of iterations.

        They are triangle and pentagon inequalities, and the products of the linear inequalities with 1 ± t_j >= 0, for
        a variable t_j.
        """
        self._odd = self._odd.with_violated(X := self._sweeps.X, self._rng)
        if self._G.shape[0]:
            self._products = self._products.with_violated(self._G, X, self._rng)

    def _sweep(self, count: int) -> None:
        """Run `count` Douglas-Rachford iterations with the present cuts, then drop those with a zero multiplier."""
        n, odd = self._frame.order, len(self._odd.y)
        (A, b), y = self._odd.rows(n), self._odd.y
        if len(self._products.y):
            products, sides = self._products.rows(self._G)
            A, b, y = csr.stacked(A, products), np.append(b, sides), np.append(y, self._products.y)
        self._sweeps.set_rows(A, b, y)
        self._sweeps.run(count)
        y = self._sweeps.y
        self._odd, self._products = self._odd.active(y[:odd]), self._products.active(y[odd:])

    def _points(self) -> Iterable[Found]:
        """Yield the best feasible point, if any, that hyperplane rounding of the iterate X and a local search find."""
        return self._model.rounded(self._frame, self._sweeps.X, self._patience.is_root, self._rng)

    def children(self) -> list[Node] | None:
        """Return two child nodes, with the one that the relaxation's X favours first, or None if nothing can be split.

        They set one ±1 variable to plus and to minus another, or take the two halves of a continuous variable's
        interval. Both get this node's iterate and cuts as their warm start, and the fixings that its multipliers
        prove. If those settle the branch, there is only one child.
        """
        sweeps, node = self._sweeps, self._node
        if (branch := self._branch(X := sweeps.X)) is None:
            return None
        cuts, learnt = (self._odd, self._products), (sweeps.sigma / sweeps.size, self._patience.expected)
        start = Start(X, sweeps.S, *cuts, len(node.decisions), *learnt)
        (i, j), signs = branch, self._forced_signs()
        fixed = np.flatnonzero(signs)[::-1]  # the last comes first, so that removing one does not renumber the rest
        decisions = np.vstack([node.decisions, np.column_stack([0 * fixed, fixed, signs[fixed]])])
        if signs[j]:
            return [Node(node.bound, decisions, start, start.size)]
        likely, j = 1 if X[max(i, 0), j] >= 0 else -1, j - int((fixed < j).sum())
        return Node(node.bound, decisions).children([(i, j, likely), (i, j, -likely)], start, start.size)

    def _forced_signs(self) -> Array:
        """Return the sign that each variable has at every point that beats the incumbent, or 0 if none is known.

        They are sought only in a model with inequalities, where all variables are ±1 and a branch fixes one of them.
        The relaxation of a knapsack is whole in most variables, but that of a cut is in too few to pay for the test.
        """
        signs = np.zeros(self._frame.order, int)
        if self._G.shape[0] and np.isfinite(room := self._node.ceiling - self._bound):
            not_plus, not_minus = self._sweeps.costs_of_signs() >= room
            signs[not_plus], signs[not_minus] = -1, 1
        return signs

    def _branch(self, X: Array) -> tuple[int, int] | None:
        """Return the pair (i, j) for the branch t_j = ±t_i, or None if all intervals are too narrow to split.

        t has the node's variables, with t_0 = 1, and X relaxes tt'. If all are ±1, it is the pair with |X_ij| furthest
        from 1, weighted by how strongly each is correlated with all the others. If the model has inequalities, i must
        be 0. If some variables are continuous, j is the variable with the largest error |X_jj - X_0j²|, weighted by its
        costs. Then i is 0 if t_j is ±1, and otherwise the marker `HALF`, for halving its interval.
        """
        frame = self._frame
        if frame.continuous.any():
            errors = np.abs(X.diagonal() - X[0] ** 2) + 1e-3 * (1.0 - X[0] ** 2).clip(1e-3)
            wide = np.ones(frame.order, bool)
            wide[0], wide[frame.owner[np.abs(frame.factor) < _NARROWEST]] = False, False
            j = int(np.where(wide, errors * (np.linalg.norm(self._C, axis=1) + 1e-300), -1.0).argmax())
            return None if not wide[j] else (HALF if frame.continuous[j] else 0, j)
        following = np.square(X).sum(axis=1)
        scores = np.triu(np.maximum(1.001 - np.abs(X), 1e-3) * np.outer(following, following) + 1e-9, 1)
        i, j = divmod(int(np.nan_to_num(scores[:1] if self._G.shape[0] else scores).argmax()), len(X))
        return (i, j) if i < j else (0, 1)


def _congruence(C: Array, equalities: Array) -> Array:
    """Return the vector d for the scaling X → Diag(d) X Diag(d), under which a node's relaxation is iterated.

    A variable with a large row in the cost C gets a larger factor. So does one whose coefficient dominates a row of the
    linear `equalities`, as that of variable 0, the constant 1, often does.
    """
    d = cost_scaling(C)
    squares = np.square(equalities / d)
    others = squares.sum(axis=1, keepdims=True) - squares
    return d * np.sqrt((squares / np.where(others > 1e-6 * squares, others, np.inf)).max(axis=0, initial=1.0))
