"""A node's relaxation: a unit diagonal (at most that, for a continuous variable), equalities as a face, and cuts."""

import numpy as np

from ...checks.safe_bound import Extent, safe_bound
from ...linalg import csr, packing
from ...linalg.cancellation import ROUNDING
from ...program import Point, Program
from ...support.arrays import Array, Sparse, norm, reciprocal
from ..halfspaces import onto_cuts
from ..splitting import Splitting, layout_of

_SHIFTS = np.logspace(-7, -1, 13)  # those that `costs_of_signs` tries, relative to the norm of the dual slack
_INDEPENDENT = 1e-4  # it needs two vectors to have a squared sine of at least this between them
_ALLOWANCE = 1e-4  # and it lowers each gain by this fraction, for rounding
_NEGLIGIBLE = 1e-8  # a smaller singular value of the equalities counts as zero. Their rows began with norm 1


class Sweeps(Splitting):
    """The splitting that minimises <C, X> with diag(X) = 1, X E' = 0 for the `equalities` E, and the cuts.

    A `continuous` variable has X_ii <= 1 instead. The sweeps run on D X D, for D = Diag(d). The matrices and
    multipliers that go in and out are unscaled.
    """

    def __init__(self, C: Array, continuous: Array, equalities: Array, d: Array) -> None:
        """Set up the iteration for min <C, X> over PSD matrices with diag(X) = 1 and X E' = 0, for E = `equalities`.

        A variable in the mask `continuous` has X_ii <= 1 instead. The iteration runs on the scaled matrix Diag(d) X
        Diag(d).
        """
        self._n, self._dd, self._tops = len(C), np.outer(d, d), d * d
        self._diagonal, self._continuous = packing.diagonal_positions(len(C)), continuous
        self._floors = np.where(continuous, -np.inf, self._tops)
        self._columns = 1 / packing.pack(self._dd)
        _, values, basis = np.linalg.svd(equalities / d, full_matrices=False)
        self._least_singular = float(values.min(initial=1.0, where=values > _NEGLIGIBLE))
        super().__init__(packing.pack(C / self._dd), basis[values > _NEGLIGIBLE].T.copy())

    def start_from(self, X: Array, S: Array, sigma: float) -> None:
        """Start the iteration from an unscaled primal matrix X and dual slack S, which become D X D and D⁻¹ S D⁻¹ here.

        D is the diagonal scaling of the relaxation. `sigma` is the penalty σ relative to the size of the scaled cost.
        """
        self.start(packing.pack(X * self._dd), packing.pack(S / self._dd), sigma)

    def set_rows(self, A: Sparse, b: Array, y: Array) -> None:
        """Replace the cuts by A x >= b, with first multipliers y. A acts on the X_ij with i < j, in packed order."""
        A = csr.rescaled(A, columns=self._columns)
        self._weights = reciprocal(csr.row_norms(A))
        self._A, self._b, self._y = csr.rescaled(A, self._weights), b * self._weights, y / self._weights / self.sigma

    def _onto_polyhedron(self, p: Array) -> None:
        """Project the packed matrix p in place on the cutting planes, approximately, and on the limits of its diagonal.

        p is a scaled form of the relaxation's matrix X. The limits are X_ii = 1 for a ±1 variable, and X_ii <= 1 for a
        continuous one.
        """
        onto_cuts(p, self._A, self._b, self._y)
        p[self._diagonal] = np.maximum(np.minimum(p[self._diagonal], self._tops), self._floors)

    @property
    def X(self) -> Array:
        """The primal iterate as a full matrix, with the iteration's diagonal scaling undone."""
        return packing.unpack(self.x, self._n) / self._dd

    @property
    def S(self) -> Array:
        """The dual slack of the PSD constraint as a full matrix, with the iteration's diagonal scaling undone."""
        return packing.unpack(self.s, self._n) * self._dd

    @property
    def y(self) -> Array:
        """The present dual multipliers of the cutting planes, for the unscaled rows that `set_rows` was given."""
        return self.sigma * self._y * self._weights

    def diagonals(self) -> tuple[Array, Array]:
        """Return the diagonal of the unscaled dual slack, and that of D², the weights of the trace in a bound."""
        return self.s[self._diagonal] * self._tops, self._tops

    def _multipliers(self) -> tuple[Array, Array]:
        """Return the dual multipliers of the constraints on X's diagonal and of the cuts, for the scaled problem.

        The first are the diagonal of C - S, for the cost C and dual slack S, capped at 0 where X_ii has only an upper
        limit.
        """
        u = (self.c - self.s)[self._diagonal]
        return np.where(self._continuous, np.minimum(u, 0.0), u), self.sigma * self._y

    def estimate(self) -> float:
        """Return a lower bound on <C, X> with no allowance for rounding, in a fifth of the time of a proved one.

        It is the dual objective, plus the largest trace of X times the least eigenvalue of the dual slack if that is
        negative.
        """
        u, y = self._multipliers()
        least = min(self.least_eigenvalues(self._slack(u, y))[0], 0.0)
        return float(u.dot(self._tops) + y.dot(self._b) + self._tops.sum() * least)

    def _slack(self, u: Array, y: Array) -> Array:
        """Return the packed and scaled dual slack for the multipliers u of the diagonal and y of the cuts."""
        slack = self.c - csr.column_sums(self._A, self._A.data * y.repeat(csr.row_lengths(self._A)))
        slack[self._diagonal] -= u
        return slack

    def costs_of_signs(self) -> Array:
        """Return how much `bound` rises at least if a variable is 1, and if it is -1, as two rows. Column 0 is -inf.

        That bound counts t'St as 0, where the slack S has been shifted until its least eigenvalue is 0. A further shift
        by μ costs μ times the trace. It makes S definite, so that over all real t with t_0 = 1 and t_j = ±1, the least
        t'St is (K_00 + K_jj ∓ 2 K_0j) / (K_00 K_jj - K_0j²), for K = S⁻¹. The best of several μ is taken. See Helmberg,
        "Fixing variables in semidefinite relaxations".
        """
        slack, n, trace = self._slack(*self._multipliers()), self._n, float(self._tops.sum())
        size, kept = norm(slack), n - self._null.shape[1]
        if not (kept and 0 < size < np.inf):
            return np.full((2, n), -np.inf)
        values, vectors = np.linalg.eigh(self._on_face(slack, 2 * size))
        V, shifts = vectors[:, :kept] / np.sqrt(self._tops)[:, None], size * _SHIFTS
        inverses = 1 / (values[:kept, None] - values[0] + shifts)
        diagonal, first_row = np.square(V) @ inverses, (V * V[0]) @ inverses
        corner, determinants = diagonal[0], diagonal[0] * diagonal - np.square(first_row)
        # Rounding is magnified where the two conditions nearly coincide, or where the face nearly rules one out.
        is_free = np.square(vectors[:, :kept]).sum(axis=1) > _INDEPENDENT
        is_clear = (determinants > _INDEPENDENT * corner * diagonal) & is_free[:, None] & is_free[0]
        least = np.array([corner + diagonal - 2 * first_row, corner + diagonal + 2 * first_row])
        gains = np.where(is_clear, least / np.where(is_clear, determinants, 1.0) * (1 - _ALLOWANCE), -np.inf)
        error = ROUNDING * n / (_INDEPENDENT * self._least_singular) * size * trace
        return (gains - trace * shifts).max(axis=2) - error

    def bound(self) -> float:
        """Return a lower bound on <C, X> that holds despite rounding, from the present dual multipliers, or else -inf.

        The constraints on X's diagonal are stated as equalities. That is valid for a continuous variable's X_ii <= 1
        too, because its multiplier is not positive.
        """
        n, layout, trace = self._n, layout_of(self._n), float(self._tops.sum()) * (1 + 1e-12)
        diagonal = csr.from_lengths(np.ones(n), self._diagonal, np.ones(n, int), layout.size)
        program = Program(layout, self.c, diagonal, self._tops, self._A, self._b, faces=self.faces)
        zero = np.zeros(layout.size)
        bound = safe_bound(program, Point(zero, zero, zero, *self._multipliers()), Extent(trace))
        # The equalities X E' = 0 confine X to a face of the cone. Rounding tilts that face by an angle that grows as
        # the least singular value of E falls, so the bound is lowered to allow for it.
        tilt = 4 * np.finfo(float).eps * n / self._least_singular * bool(self.faces)
        return -np.inf if bound is None else bound - tilt * trace * norm(self.s)
