"""One node: the doubly non-negative relaxation of what is left to assign, as Oliveira, Wolkowicz and Xu split it.

As in `models.qap`, the index j n + i of its matrix stands for facility i at place j.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...checks.safe_bound import Extent, safe_bound
from ...linalg import packing
from ...models.assignment import Permutation, by_facility_and_place, lifted_cost, nearest_permutation
from ...program import Point
from ...support.arrays import Array
from ..kind import Found, Node
from ..patience import Patience
from ..rounds import Rounds
from ..splitting import Splitting
from .orbits import orbit_leaders

_FIRST_SIGMA = 5.0  # the penalty σ of a cold start, relative to the size of the cost
_ROOTS_STEPS, _STEPS = 10, 2  # the steps of a tabu search for each facility: at the root, and at other nodes


@dataclass(frozen=True)
class Rest:
    """The assignment problem that is left once some facilities have their places.

    `placed` gives each facility's place, or -1. `facilities` and `places` list the free ones, and A and B are
    restricted to those. Assigning them by q costs constant + Σ linear[i, q(i)] + Σ A[i, k] B[q(i), q(k)].
    """

    placed: Array
    facilities: Array
    places: Array
    A: Array
    B: Array
    linear: Array
    constant: float

    @classmethod
    def of(cls, A: Array, B: Array, decisions: Array) -> "Rest":
        """Return the assignment problem that is left of flows A and distances B, once some facilities are placed.

        Each row (i, j, 0) of `decisions` puts facility i at place j. The terms between a placed facility and a free one
        become linear costs, and those between two placed ones a constant.
        """
        (i, j, _), placed = decisions.astype(int).T, np.full(len(A), -1)
        placed[i], k, m = j, np.delete(np.arange(len(A)), i), np.delete(np.arange(len(A)), j)
        linear = A[k][:, i] @ B[m][:, j].T + A[i][:, k].T @ B[j][:, m]
        return cls(placed, k, m, A[k][:, k], B[m][:, m], linear, float((A[i][:, i] * B[j][:, j]).sum()))

    def completed(self, order: Array) -> Array:
        """Return the full permutation in which the i-th free facility gets the free place with the index order[i]."""
        p = self.placed.copy()
        p[self.facilities] = self.places[order]
        return p


@lru_cache(4)
def _structure(n: int) -> tuple[Array, Array, Array]:
    """Return a null space of X, and packed lower and upper bounds on X, in the relaxation of assigning n facilities.

    X relaxes xx', where x[j n + i] is 1 if facility i is at place j. The null space is given by orthonormal columns N,
    and X N = 0 says that all row and column sums of an assignment are equal. An entry of X is 0 if it puts a facility
    in two places, or two in one place, and is otherwise at least 0. The diagonal has no bounds, as the PSD cone keeps
    it from being negative.
    """
    eye, ones = np.eye(n), np.ones((n, 1))
    differences = np.linalg.svd(ones)[0][:, 1:] / n**0.5
    null = np.hstack([np.kron(differences, ones), np.kron(ones, differences)])
    lower = np.where(np.eye(n * n) > 0, -np.inf, 0.0)
    upper = np.where(np.kron(eye, 1 - eye) + np.kron(1 - eye, eye) > 0, 0.0, np.inf)
    return null, packing.pack(lower), packing.pack(upper)


class _Sweeps(Splitting):
    """The splitting for the relaxation of a `Rest`. Its polyhedron is the bounds on X's entries, with tr X = n."""

    def __init__(self, rest: Rest) -> None:
        """Set up the doubly non-negative relaxation of `rest`, the assignment problem on the facilities not yet placed.

        The cost matrix is the symmetric part of B ⊗ A, for the flows A and the distances B, with the linear costs added
        to its diagonal.
        """
        self._n, C = len(rest.A), lifted_cost(rest.A, rest.B)
        null, self._lower, self._upper = _structure(self._n)
        self._diagonal = packing.diagonal_positions(len(C))
        super().__init__(packing.pack(C + np.diag(rest.linear.T.ravel())), null)

    def _onto_polyhedron(self, p: Array) -> None:
        """Project the packed matrix p, in place, on the entrywise bounds off the diagonal and on tr X = n.

        The entries are clipped, and the diagonal is shifted by a constant. n is the number of facilities.
        """
        np.maximum(p, self._lower, out=p)
        np.minimum(p, self._upper, out=p)
        diagonal = p[self._diagonal]
        p[self._diagonal] = diagonal + (1 / self._n - diagonal.mean())

    @property
    def diagonal(self) -> Array:
        """The diagonal of X, which holds the fraction of each facility that is at each place."""
        return self.x[self._diagonal]

    def estimate(self) -> float:
        """Return n λ, a quick estimate of the lower bound on <C, X> that makes no allowance for rounding.

        Here n = tr X, and Z has the multipliers of the entrywise bounds on X, which are read off the iterate. λ is the
        least eigenvalue of C - Z on the subspace to which the assignment constraints confine X. Z and λ are stored for
        `bound`.
        """
        self.z = self.c - self.s
        np.maximum(self.z, 0.0, out=self.z, where=self._upper > 0)
        self.z[self._diagonal] = 0.0
        self._least = float(self.least_eigenvalues(self.c - self.z)[0])
        return self._n * self._least

    def bound(self) -> float:
        """Return a lower bound on the relaxation's <C, X> that holds despite rounding, or -inf if none can be proved.

        It is the dual bound from the multipliers of the entrywise bounds and of the trace, which `estimate` has stored.
        """
        n, zero = self._n, np.zeros(len(self.c))
        program = self._trace_program(self.c, float(n), self._lower, self._upper)
        bound = safe_bound(program, Point(zero, zero, self.z, np.array([self._least]), zero[:0]), Extent(n))
        return -math.inf if bound is None else bound


@dataclass(frozen=True)
class _Start:
    """A parent's packed iterate (x, s), on the free facilities and places of its `rest`, as a start for its children.

    `sigma` is relative to the size of the cost, and `expected` is the number of rounds that a child should take.
    """

    x: Array
    s: Array
    rest: Rest
    sigma: float
    expected: float

    def on(self, rest: Rest) -> tuple[Array, Array]:
        """Return a parent node's packed primal matrix and dual slack, cut down to a warm start for a child.

        Their rows and columns stand for pairs of a facility and a place. Those are kept in which both are still free in
        `rest`, the child's remaining assignment problem.
        """
        kept = np.outer(np.isin(self.rest.places, rest.places), np.isin(self.rest.facilities, rest.facilities)).ravel()
        X, S = (packing.unpack(v.astype(float), len(kept))[kept][:, kept] for v in (self.x, self.s))
        return packing.pack(X), packing.pack(S)


class AssignmentRelaxation(Rounds):
    """The `Relaxation` of one node of an assignment problem. `margin` is taken off its bounds, for rounding."""

    def __init__(self, model: Permutation, node: Node, rest: Rest, margin: float, rng: np.random.Generator) -> None:
        """Set up the relaxation of `rest`, the part of the assignment problem `model` that the node has not yet placed.

        The iteration starts from the parent's iterate if the node has one, and otherwise from zero. `margin` is taken
        off every bound, to allow for rounding.
        """
        self._model, self._node, self._rest, self._rng = model, node, rest, rng
        self._sweeps, start = _Sweeps(rest), node.start
        if start is None:
            self._sweeps.start(0 * self._sweeps.c, 0 * self._sweeps.c, _FIRST_SIGMA)
        else:
            x, s = start.on(rest)
            self._sweeps.start(x, s, start.sigma)
        patience = Patience(start and start.expected, len(rest.A) // 4)
        super().__init__(self._sweeps, rest.constant - margin, patience, rounding_ratio=4)

    def bounds(self, cutoff: Callable[[], float]) -> Iterator[float]:
        """Yield the node's latest proved lower bound after each round of iterations, until branching seems quicker.

        `cutoff()` gives the bound that would prune the node.
        """
        self._cutoff = cutoff  # the choice of the children needs it too
        return super().bounds(cutoff)

    def multipliers(self) -> Array:
        """Return the packed multipliers of X's entries in the bound that was just yielded."""
        return self._sweeps.z

    def _points(self) -> Iterator[Found]:
        """Yield one permutation with its cost: the nearest to the diagonal of the relaxation's X, after a tabu search.

        That diagonal holds the fraction of each free facility that is at each free place.
        """
        p = self._rest.completed(nearest_permutation(self._sweeps.diagonal))
        p = self._model.improved(p, (_ROOTS_STEPS if self._patience.is_root else _STEPS) * len(p), self._rng)
        yield Found(self._model.value(p), p)

    def children(self) -> list[Node]:
        """Return children that put one facility at each free place, or each free facility at one place.

        The facility or place is the one whose children's bounds fall short of the cutoff by least in total. Of
        interchangeable children only one is kept. The child with the largest value in the relaxation comes first.
        """
        rest, sweeps = self._rest, self._sweeps
        bounds = np.maximum(self._childrens_bounds(), self._node.bound)
        left = np.maximum(self._cutoff() - bounds, 0.0)
        places, facilities = orbit_leaders(rest.B, rest.linear), orbit_leaders(rest.A, rest.linear.T)
        by_facility, by_place = left[:, places].sum(axis=1), left[facilities].sum(axis=0)
        if by_facility.min() <= by_place.min():
            i, j = np.full(len(places), by_facility.argmin()), places
        else:
            i, j = facilities, np.full(len(facilities), by_place.argmin())
        x, s = sweeps.x.astype(np.float32), sweeps.s
        start = _Start(x, s, rest, sweeps.sigma / sweeps.size, self._patience.expected)
        order = np.argsort(-by_facility_and_place(sweeps.diagonal)[i, j], kind="stable")
        i, j = i[order], j[order]
        children = self._node.children(
            list(zip(rest.facilities[i], rest.places[j], 0 * i, strict=True)), start, 3 * x.nbytes
        )
        for child, bound in zip(children, bounds[i, j].tolist(), strict=True):
            child.bound = bound
        return children

    def _childrens_bounds(self) -> Array:
        """Return a proved lower bound for each child node that puts facility i at place j, as an array of shape (n, n).

        The node's last bound has counted <Z, X> as 0, where X is the relaxation's matrix and Z has the multipliers of
        its entrywise bounds. With i at j, <Z, X> includes two copies of the product of the 0/1 assignment vector with
        Z's row for (i, j). An assignment takes one entry of that row for each other facility, and one for each other
        place. So row and column reductions, as in the Hungarian method, bound the product from below.
        """
        n = len(self._rest.A)
        Z = packing.unpack(self._sweeps.z, n * n).reshape(n, n, n, n).transpose(1, 0, 3, 2)  # pairs (i, j) and (k, l)
        k = np.arange(n)
        Z[:, k, :, k] = np.inf
        Z[k, :, k] = 0.0
        by_facilities = Z.min(axis=3)
        Z -= by_facilities[..., None]
        Z[k, :, k] = np.inf
        by_places = Z.min(axis=2)
        by_places[:, k, k] = 0.0
        gains = 2 * (by_facilities.sum(axis=2) + by_places.sum(axis=2)) * (1 - 1e-12)
        return np.nextafter(self._bound + np.nan_to_num(gains, posinf=0.0), -np.inf)
