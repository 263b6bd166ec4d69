"""One node: its own smaller problem, rounds of sweeps and separation, and the choice of a branch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...linalg import csr
from ...support.arrays import Array, Sparse
from ..kind import Found, Node
from ..patience import Patience
from ..rounds import Rounds
from .cuts import OddCuts, Products
from .frame import HALF, Decision, Frame, decisions_in, form_after, moments_after
from .model import SpinModel
from .sweeps import Sweeps

_FIRST_SIGMA = 0.5  # the penalty σ of a cold start, relative to the size of the cost
_POWER = 0.4  # a variable is scaled by this power of the norm of its row of the cost, relative to the median row
_LEAST_WEIGHT = 0.3  # a smaller relative norm counts as this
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
        """Return the start in the variables that one more decision leaves."""
        cuts = self.odd.after(decision, len(self.X)), self.products.after(decision)
        X, S = moments_after(self.X, decision), form_after(self.S, decision)
        return Start(X, S, *cuts, self.depth + 1, self.sigma, self.expected)

    @property
    def size(self) -> int:
        """About how many bytes the start takes."""
        return self.X.nbytes + self.S.nbytes + 40 * (len(self.odd.y) + len(self.products.y))


class SpinRelaxation(Rounds):
    """The `Relaxation` of one node of a model in spins. `inequalities` are the model's, in the node's variables."""

    def __init__(
        self, model: SpinModel, node: Node, frame: Frame, inequalities: Sparse, rng: np.random.Generator
    ) -> None:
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
        """Yield the bound -Σ|C_ij|, which holds as |X_ij| <= 1 and needs no sweep, and then those of the rounds."""
        yield self._constant - float(np.abs(self._C).sum()) * (1 + 1e-12)
        yield from super().bounds(cutoff)

    def _separate(self) -> None:
        """Add the odd cuts, and the products of the inequalities, that the iterate violates."""
        self._odd = self._odd.with_violated(X := self._sweeps.X, self._rng)
        if self._G.shape[0]:
            self._products = self._products.with_violated(self._G, X, self._rng)

    def _sweep(self, count: int) -> None:
        """Run one round on the present cuts, and drop those that end with a zero multiplier."""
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
        return self._model.rounded(self._frame, self._sweeps.X, self._patience.is_root, self._rng)

    def children(self) -> list[Node] | None:
        """Return the two children of the chosen branch, with the one that X favours first, or None if there is none.

        Both get this node's iterate and cuts as their start.
        """
        sweeps = self._sweeps
        if (branch := self._branch(X := sweeps.X)) is None:
            return None
        cuts, learnt = (self._odd, self._products), (sweeps.sigma / sweeps.size, self._patience.expected)
        start = Start(X, sweeps.S, *cuts, len(self._node.decisions), *learnt)
        i, j = branch
        likely = 1 if X[max(i, 0), j] >= 0 else -1
        return self._node.children([(i, j, likely), (i, j, -likely)], start, start.size)

    def _branch(self, X: Array) -> tuple[int, int] | None:
        """Return the pair (i, j) of the decisions (i, j, ±1) to branch on, or None if all intervals are too narrow.

        With spins only, it is the pair with |X_ij| furthest from 1, weighted by how strongly each is correlated with
        all the others. A model with inequalities only takes i = 0. If some variables are continuous, j is the variable
        with the largest error |X_jj - X_0j²|, weighted by its costs. It is halved if it is continuous, and otherwise
        fixed.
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
    """Return the vector d for the scaling X → Diag(d) X Diag(d), under which the sweeps run.

    A variable with a large row in the cost C gets a larger factor. So does one that dominates an equality, as the
    constant t_0 often does.
    """
    norms = np.linalg.norm(C, axis=1)
    d = np.maximum(norms / (np.median(norms) or norms.max() or 1.0), _LEAST_WEIGHT) ** _POWER
    squares = np.square(equalities / d)
    others = squares.sum(axis=1, keepdims=True) - squares
    return d * np.sqrt((squares / np.where(others > 1e-6 * squares, others, np.inf)).max(axis=0, initial=1.0))
