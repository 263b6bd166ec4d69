"""The inexact augmented Lagrangian method of Cipolla and Gondzio, for quadratic programs with equalities."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrsv
from scipy.sparse.linalg import LinearOperator, spsolve_triangular

from ..linalg.cg import conjugate_gradients
from ..support import arrays
from ..support.arrays import Array, norm, reciprocal
from ..support.errors import InputError
from ..support.given import VectorLike
from ..support.labels import matching
from ..support.settings import Settings, one_of
from . import maps
from .driver import Iteration, Result, iterate, settings_of
from .maps import Linear, MapLike

# An outer step ends after this many inner iterations, so that the limits are checked. The next goes on from there.
_MOST_SWEEPS = 2000


class _Inner:
    """An iterative solver for the inner system M x = χ, where M = H + β A'A.

    `kind` is "cg", "sor", or "rssor" for SOR in a new random order in each sweep, and `omega` is SOR's relaxation ω. A
    sweep is one triangular solve, so it runs in compiled code.
    """

    def __init__(self, M: Linear, kind: str, omega: float, rng: np.random.Generator) -> None:
        """Set up an iterative solver for systems with the augmented Lagrangian's Hessian M = H + β A'A.

        `kind` is "cg", "sor", or "rssor" for SOR in an order that `rng` draws anew for each sweep. `omega` is SOR's
        relaxation parameter. Both kinds of SOR raise `InputError` unless M's diagonal is positive.
        """
        self.M, self._kind, self._omega, self._rng = M, kind, omega, rng
        if kind != "cg" and M.diagonal().min() <= 0:
            raise InputError("H + β A'A has a zero on its diagonal: some entry of x is in neither H nor A")
        self._lower = self._triangle(M) if kind == "sor" else None

    def _triangle(self, M: Linear) -> Linear:
        """Return SOR's triangular matrix: the strict lower triangle of M, plus its diagonal divided by ω.

        A dense one keeps its upper part, which the solve does not read.
        """
        if sp.issparse(M):
            return sp.csr_array(sp.tril(M, -1) + sp.diags_array(M.diagonal() / self._omega))
        return np.asfortranarray(M + np.diag(M.diagonal() * (1 / self._omega - 1)))

    def _sweep(self, r: Array) -> Array:
        """Return the change in x that one SOR sweep on M x = χ makes, given the residual r = χ - M x.

        Randomly shuffled SOR takes the unknowns in a new order each time.
        """
        order = self._rng.permutation(len(r)) if self._lower is None else slice(None)
        L = self._triangle(self.M[order][:, order]) if self._lower is None else self._lower
        step = np.empty_like(r)
        step[order] = spsolve_triangular(L, r[order]) if sp.issparse(L) else dtrsv(L, r[order], lower=True)
        return step

    def improve(self, x: Array, chi: Array, tolerance: float, limit: int) -> tuple[int, bool]:
        """Improve x in place by CG or SOR on M x = `chi`, until ‖chi - M x‖ <= tolerance or for `limit` iterations.

        Return the number of iterations, and whether the tolerance was met.
        """
        r = chi - self.M @ x
        if self._kind == "cg":
            step, r, count = conjugate_gradients(self.M.__matmul__, r, tolerance, limit)
            x += step
            return count, norm(r) <= tolerance
        for count in range(limit):
            if norm(r) <= tolerance:
                return count, True
            x += self._sweep(r)
            r = chi - self.M @ x
        return limit, norm(r) <= tolerance


class _InexactAlm(Iteration):
    """The inexact augmented Lagrangian method for min ½ x'Hx + g'x with Ax = b. Its state is x and the multiplier μ.

    `inner` is the kind of inner solver with its ω. `sweeps` and `forcing` are as for `equality_qp`, and `sigma` is β.
    """

    check_every = 1

    def __init__(
        self,
        H: Linear,
        g: Array,
        A: Linear,
        b: Array,
        settings: Settings,
        inner: tuple[str, float],
        sweeps: int | None,
        forcing: float,
    ) -> None:
        """Set up the inexact augmented Lagrangian method for min ½ x'Hx + g'x with Ax = b, starting from zero.

        `inner` names the solver for the systems with H + β A'A, and gives SOR's relaxation parameter. It runs for a
        fixed number of `sweeps`, or if that is None to a tolerance that shrinks by the factor `forcing` in each
        iteration. If neither `sweeps` nor the penalty β (the setting `sigma`) is given, A's rows are normalised and β
        starts at the scale of H.
        """
        self.H, self.g, self.A, self.b = H, g, A, b
        self._settings, self._kind, self._sweeps, self._forcing = settings, inner, sweeps, forcing
        self.state = np.zeros(len(g) + len(b))
        self.x, self._mu = np.split(self.state, [len(g)])
        # With β given, or a fixed number of sweeps, the iteration is Cipolla and Gondzio's to the letter.
        self._free = settings.sigma is None and sweeps is None
        self._rows = maps.unit_weights(A, 1) if self._free else np.ones(len(b))
        self._A = maps.rescaled(A, self._rows)
        self._gram = maps.lazy_gram(self._A) if inner[0] == "cg" else self._A.T @ self._A
        self._rng = np.random.default_rng(settings.seed)
        curvature = maps.largest(H, 5) if maps.is_number(H) or isinstance(H, LinearOperator) else H.diagonal().mean()
        self._set_beta((curvature or 1.0) if self._free else settings.sigma or 1.0)
        self._eta, self._raises, self._before, self._slow = np.inf, 0, np.inf, False

    def _set_beta(self, beta: float) -> None:
        """Set the augmented Lagrangian's penalty β, and build the iterative solver for its Hessian H + β A'A."""
        self.sigma = beta
        self._inner = _Inner(maps.combination((1.0, self.H), (beta, self._gram)), *self._kind, self._rng)

    def step(self, accuracy: float) -> None:
        """Take one augmented Lagrangian step for min ½ x'Hx + g'x with Ax = b, with the multiplier μ and the penalty β.

        It solves (H + β A'A) x = A'(μ + β b) - g inexactly, and then sets μ to μ - β (Ax - b). The solve runs a fixed
        number of CG or SOR iterations, or else to a tolerance that shrinks by a fixed factor in each step. If it misses
        that tolerance, μ stays. The argument `accuracy` is not used.
        """
        b = self._rows * self.b
        chi = self._A.T @ (self._mu + self.sigma * b) - self.g
        if self._sweeps is not None:
            count, met = self._inner.improve(self.x, chi, 0.0, self._sweeps)[0], True
        else:
            # The forcing sequence falls geometrically, and never asks for more than the final accuracy needs.
            eta = self._forcing * min(self._eta, norm(chi - self._inner.M @ self.x))
            eta = max(eta, 1e-3 * self._settings.tol * min(norm(chi), 1 + norm(self.g)), 1e-15 * norm(chi))
            count, met = self._inner.improve(self.x, chi, eta, _MOST_SWEEPS)
            self._eta = eta if met else eta / self._forcing
        self.inner_iterations += count
        if met:
            shortfall = self._A @ self.x - b
            self._mu -= self.sigma * shortfall
            self._slow, self._before = norm(shortfall) > 0.8 * self._before, norm(shortfall)
            self._slow &= self.sigma * self._before > 3 * self._eta

    def review(self, iteration: int) -> bool:
        """Double the augmented Lagrangian's penalty β if ‖Ax - b‖ falls slowly, and return whether β has changed.

        That happens at most 30 times, and never if the user has fixed β or the number of inner iterations, or has
        turned off `adaptive`. The argument `iteration` is not used.
        """
        if raised := self._free and self._settings.adaptive and self._slow and self._raises < 30:
            self._raises, self._slow, self._before = self._raises + 1, False, np.inf
            self._set_beta(2 * self.sigma)
        return raised

    def residual(self) -> float:
        """Return the relative KKT residual of min ½ x'Hx + g'x with Ax = b, at the present x and multiplier μ.

        It is the larger of the relative residuals of Hx + g = A'μ and of Ax = b.
        """
        Hx, pull, reached = maps.times(self.H, self.x), self._A.T @ self._mu, self.A @ self.x
        dual, primal = norm(Hx + self.g - pull), norm(reached - self.b)
        # Each error is also taken relative to its own terms, so that tiny data cannot pass at once.
        scales = (
            min(1 + norm(self.g), norm(self.g) + norm(Hx)),
            min(1 + norm(self.b), norm(self.b) + norm(self.x / max(self._rows.min(initial=np.inf), 1e-300))),
        )
        return float(np.max(np.array([dual, primal]) * reciprocal(np.array(scales))))

    def answer(self) -> tuple[Any, float, Any]:
        """Return a copy of x, its objective ½ x'Hx + g'x, and the multiplier of Ax = b for the user's unscaled rows."""
        return self.x.copy(), self.x.dot(maps.times(self.H, self.x) / 2 + self.g), self._rows * self._mu


@matching(H="x x", g="x", A="row x", b="row")
def equality_qp(
    H: MapLike,
    g: VectorLike,
    A: MapLike,
    b: VectorLike,
    inner: str = "cg",
    sweeps: int | None = None,
    *,
    omega: float = 1.0,
    forcing: float = 0.5,
    **settings: Any,
) -> Result:
    """Minimise ½ x'Hx + g'x with Ax = b, by the inexact augmented Lagrangian method of Cipolla and Gondzio.

    Each outer iteration solves a system with H + β A'A inexactly. The setting `sigma` is that β.

    Args:
        H: A positive semidefinite matrix or operator of shape (n, n), or a number for that multiple of the identity.
        g: The linear cost, of shape (n,).
        A: A matrix or operator of shape (m, n).
        b: The right-hand side, of shape (m,).
        inner: The solver for the inner systems: "cg", which is the default, "sor", or "rssor" for randomly shuffled
            SOR. Only "cg" works with operators.
        sweeps: A fixed number of inner sweeps, which has no guarantee of convergence. One "sor" sweep is the directly
            extended ADMM, and one "rssor" sweep the randomised one. By default the inner solves run to a tolerance.
        omega: The relaxation parameter of SOR, between 0 and 2. The default is 1.
        forcing: The factor by which the inner tolerance shrinks in each outer iteration, between 0 and 1. The default
            is 0.5.
        **settings: Those that `sdpadmm.composite` lists, except `accelerate` and `tau`, and also a `seed` for the
            shuffles.

    Returns:
        A `Result`, whose `x` has shape (n,). Its multiplier μ has Hx + g = A'μ.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        Find the point of least norm on the line x + 2y = 5.

        >>> import numpy as np
        >>> from sdpadmm.composite import equality_qp
        >>> equality_qp(np.eye(2), [0, 0], [[1, 2]], [5]).x.round(3).tolist()
        [1.0, 2.0]
    """
    options, g = settings_of(settings, also=("seed",)), arrays.vector(g, "g")
    H, A = maps.self_adjoint(H, "H", len(g)), maps.checked(A, "A", columns=len(g))
    b, inner = arrays.vector(b, "b", A.shape[0]), one_of(inner, "inner", ("cg", "sor", "rssor"))
    for name, value, limit, condition in (
        ("omega", omega, 2, "SOR converges"),
        ("forcing", forcing, 1, "the errors vanish"),
    ):
        if not 0 < arrays.number(value, name) < limit:
            raise InputError(f"{name} is {value:g}, but {condition} only for 0 < {name} < {limit}")
    if options.tau not in (None, 1) or options.accelerate:
        raise InputError(
            "equality_qp takes neither accelerate nor a tau other than 1, which its theorem does not cover"
        )
    if inner != "cg" and any(isinstance(M, LinearOperator) for M in (H, A)):
        raise InputError(f'inner="{inner}" needs H and A as matrices; only "cg" works with operators')
    sweeps = None if sweeps is None else arrays.whole(sweeps, "sweeps", 1)
    return iterate(_InexactAlm(H, g, A, b, options, (inner, omega), sweeps, forcing), options)
