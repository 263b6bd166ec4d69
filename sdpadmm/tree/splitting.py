"""Douglas-Rachford sweeps between a face of the PSD cone and a polyhedron that is easy to project on.

They need no Cholesky factor, so a node has nothing to set up. The state is v = x - s / σ, on packed matrices.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from ..cones import PSD
from ..cones.psd.matrices import deflate
from ..cones.psd.tracking import TrackedProjection
from ..linalg import csr, packing
from ..program import Face, Layout, Program, no_rows
from ..support import costs, deadline
from ..support.arrays import Array, add_multiple, norm

_TRUSTED = 1.5  # the tracked projection may err in proportion to this times the length of the step
_BALANCE = 0.5  # σ tends to this times ‖Δs‖ / ‖Δx‖, the ratio of the movements in a round
_GAIN = 0.4  # a round multiplies σ by this power of the ratio of its target to itself
_LARGEST_CHANGE = 4.0  # that ratio is first clipped to within this factor of 1
_POWER = 0.4  # a variable is scaled by this power of the norm of its row of the cost, relative to the median row
_LEAST_WEIGHT = 0.3  # a smaller relative norm counts as this
_VANISHED = 1e-13  # the fraction of the cost under which its part on the face is only rounding


@lru_cache(64)
def layout_of(n: int) -> Layout:
    """Return the `Layout`, which says where blocks lie in a packed vector, for a single PSD block of order n."""
    return Layout([PSD(n)])


def cost_scaling(C: Array) -> Array:
    """Return a d for the scaling X → Diag(d) X Diag(d) of a unit diagonal, which is larger where C has a large row."""
    norms = np.linalg.norm(C, axis=1)
    return np.maximum(norms / (np.median(norms) or norms.max() or 1.0), _LEAST_WEIGHT) ** _POWER


class Splitting(ABC):
    """Douglas-Rachford sweeps that minimise <c, x> over the packed PSD matrices in a polyhedron that a subclass gives.

    `null` has orthonormal columns N, and the face of the cone is X N = 0. s is the dual slack, and σ the penalty.
    """

    _relaxation = 1.85  # the over-relaxation ρ of each step
    _sigma_range = 30.0  # σ stays within this factor of the size of the cost

    def __init__(self, c: Array, null: Array) -> None:
        """Set up Douglas-Rachford iterations for min <c, x>, where x packs a PSD matrix X in a polyhedron with X N = 0.

        N = `null` has orthonormal columns, or none. The magnitude of the cost on that face of the cone is kept as
        `size`, which is the unit in which the penalty is measured.
        """
        self.c, self._null, self.layout = c, null, layout_of(len(null))
        self.faces = (Face(np.zeros(1, int), null[None]),) if null.size else ()
        self._projection = TrackedProjection(PSD(len(null)), null if null.size else None)
        on_face, whole = norm(self._on_face(c).ravel()), norm(c)
        self.size = on_face / len(null) if on_face > _VANISHED * whole else whole or 1.0

    @abstractmethod
    def _onto_polyhedron(self, p: Array) -> None:
        """Project the packed matrix p, in place, on the set that the relaxation's linear constraints describe."""

    @abstractmethod
    def estimate(self) -> float:
        """Return a quick lower bound on the relaxation's objective <c, x>, from the present dual multipliers.

        Unlike `bound`, it makes no allowance for rounding.
        """

    @abstractmethod
    def bound(self) -> float:
        """Return a lower bound on the relaxation's objective that holds despite rounding, from the present multipliers.

        It is -inf if none can be proved. `estimate` must be called first.
        """

    def start(self, x: Array, s: Array, sigma: float) -> None:
        """Start from the packed primal x and dual slack s, with a penalty σ of `sigma` times the cost's magnitude."""
        self.sigma, self.x = sigma * self.size, x
        self._v, self._before = x - s / self.sigma, (x.copy(), s)

    @property
    def s(self) -> Array:
        """The packed dual slack of the PSD constraint, σ (x - v), for the Douglas-Rachford state v and penalty σ."""
        return self.sigma * (self.x - self._v)

    def run(self, count: int) -> None:
        """Run `count` over-relaxed Douglas-Rachford iterations between a polyhedron and a face of the PSD cone.

        They minimise <c, x>, with the state v and the penalty σ. A projection on the cone may be predicted from an
        earlier eigendecomposition. The last one is exact, as a dual bound needs the slack s = σ (x - v) in its cone.
        """
        v, x, cost, p = self._v, self.x, self.c / self.sigma, np.empty(len(self.c))
        for left in reversed(range(count)):
            if not left:
                self._projection.expire()
            deadline.require(costs.eigh(len(self._null)))
            # 1. p = the projection of 2x - v - c / σ on the polyhedron.
            np.subtract(x, v, out=p)
            p += x
            p -= cost
            self._onto_polyhedron(p)
            # 2. v += ρ (p - x), for the over-relaxation ρ.
            p -= x
            add_multiple(v, self._relaxation, p)
            # 3. x = the projection of v on the face of the PSD cone.
            self._projection(v, x, _TRUSTED * norm(p))

    def adapt(self) -> None:
        """Move the Douglas-Rachford penalty σ towards a multiple of ‖Δs‖ / ‖Δx‖, and keep x and s as they are.

        Δs and Δx are the changes in the dual slack s and in the primal matrix x since the last call, or since the
        start.
        """
        (x, s), self._before = self._before, (self.x.copy(), self.s)
        wanted = _BALANCE * norm(self._before[1] - s) / (norm(self.x - x) + 1e-300)
        change = min(max(wanted / self.sigma, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE) ** _GAIN
        self.sigma = min(max(self.sigma * change, self.size / self._sigma_range), self.size * self._sigma_range)
        self._v = self.x - self._before[1] / self.sigma

    def _trace_program(self, c: Array, trace: float, lower: Array | None = None, upper: Array | None = None) -> Program:
        """Return the program for a safe bound that minimises <c, x> on the face, with this trace and these limits."""
        n, size = len(self._null), len(c)
        identity = csr.from_lengths(np.ones(n), packing.diagonal_positions(n), np.array([n]), size)
        return Program(self.layout, c, identity, np.array([trace]), *no_rows(size), lower, upper, faces=self.faces)

    def _on_face(self, v: Array, shift: float = 0.0) -> Array:
        """Return P M P + shift N N', where M is the matrix of the packed v, and P = I - N N'.

        N has the orthonormal columns that confine the variable to the face X N = 0 of the PSD cone. With none, the
        result is M.
        """
        M = packing.unpack(v, len(self._null))
        return deflate(M[None], self._null[None], shift)[0] if self.faces else M

    def least_eigenvalues(self, slack: Array, count: int = 1) -> Array:
        """Return the `count` least eigenvalues of the packed `slack` on the subspace in which X's range has to lie.

        That is the orthogonal complement of the columns N in the relaxation's constraint X N = 0, if it has one.
        """
        M = self._on_face(slack, norm(slack))
        return lapack.dsyevr(M.T, compute_v=0, range="I", il=1, iu=count, overwrite_a=True)[0][:count]
