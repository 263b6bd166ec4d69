"""The constrained lasso, by sGS-inPADMM on its dual, over a growing working set of columns.

With r = Φx - η, the dual minimises ½|r|² + η'r - b'y with Φ'r - A'y + v = 0, |v| <= λ and y_I >= 0. Its linear systems
have the order of Φ's rows, so Φ'Φ is never formed.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..support import arrays, threads
from ..support.arrays import Array, norm
from ..support.given import VectorLike
from ..support.labels import matching
from ..support.settings import Settings
from ..support.status import Status
from . import maps
from .block import Block
from .driver import Result, ending_message, settings_of
from .maps import Linear, MapLike
from .methods import run, sgs_sweep
from .regression import relative_gap
from .smooth import Quadratic
from .terms import L1, Box

# With more rows than this in Φ and A, the inequalities' multipliers get a block, and a Cholesky factor, of their own.
_JOINT_UP_TO = 2500


@dataclass(frozen=True)
class _Lasso:
    """The problem min ½‖Φx - η‖² + Σ lam_j |x_j| with linear constraints.

    The first `equalities` rows of A say that A x = b, and the rest that A x >= b.
    """

    Phi: Linear
    eta: Array
    lam: Array
    A: Linear
    b: Array
    equalities: int

    def judge(self, x: Array, y: Array) -> tuple[float, float]:
        """Return the constrained lasso's objective at x, and the relative KKT residual with the multipliers y.

        The objective is ½‖Φx - η‖² + Σ λ_j |x_j|. The residual is the largest of the infeasibility, the error in
        stationarity, and the duality gap.
        """
        r, surplus = self.Phi @ x - self.eta, self.A @ x - self.b
        pull = self.Phi.T @ r
        g = pull - self.A.T @ y
        value = r.dot(r) / 2 + self.lam.dot(np.abs(x))
        violation = np.append(surplus[: self.equalities], np.minimum(surplus[self.equalities :], 0.0))
        stationarity = norm(x - L1(self.lam).prox(x - g, 1.0)) / (1 + norm(x) + norm(pull))
        gap = relative_gap(value, self.b.dot(y) - r.dot(r / 2 + self.eta))
        return value, max(norm(violation) / (1 + norm(self.b)), stationarity, gap)

    def on(self, columns: Array) -> tuple["_Lasso", Array]:
        """Return the constrained lasso in only the variables `columns`, and the indices of the constraints kept.

        The other variables are fixed at zero. An inequality is dropped if it has no entry in those columns, and holds
        at zero.
        """
        if len(columns) == len(self.lam):
            return self, np.arange(len(self.b))
        A = self.A[:, columns]
        rows = np.flatnonzero(
            (abs(A) @ np.ones(len(columns)) > 0) | (self.b > 0) | (np.arange(len(self.b)) < self.equalities)
        )
        return _Lasso(self.Phi[:, columns], self.eta, self.lam[columns], A[rows], self.b[rows], self.equalities), rows

    def solve(self, x: Array, r: Array, y: Array, settings: Settings) -> Result:
        """Minimise ½‖Φx - η‖² + Σ λ_j |x_j| under the linear constraints, by symmetric Gauss-Seidel ADMM on the dual.

        It starts from x, the residual r = Φx - η and the constraints' multipliers y. The result's `x` is the primal
        solution, and its multiplier is r followed by y.
        """
        m, n, cuts = len(r), len(x), len(y) - self.equalities
        copy = sp.hstack([sp.csr_array((cuts, m + self.equalities)), sp.eye_array(cuts)], format="csr")
        B = maps.stacked([maps.stacked([self.Phi, -self.A]).T, -copy]) if len(y) else self.Phi.T
        curvature, linear = np.append(np.ones(m), 0 * y), np.append(self.eta, -self.b)
        spans = [slice(None)]
        if cuts and m + len(y) > _JOINT_UP_TO and not isinstance(B, LinearOperator):
            spans = [slice(0, m + self.equalities), slice(m + self.equalities, None)]
        blocks = [Block(1.0, Box(np.append(-self.lam, np.zeros(cuts)), np.append(self.lam, np.full(cuts, np.inf))))]
        for span in spans:
            P = sp.diags_array(curvature[span], format="csr") if curvature[span].any() else 0.0
            blocks.append(Block(B if span == slice(None) else B[:, span], smooth=Quadratic(P, linear[span])))

        def view(parts: list[Array], z: Array) -> tuple[Any, float, Any, float]:
            """Turn ADMM's iterate on the lasso's dual into the primal x, its objective, (r, y) and the KKT residual.

            r is the dual's estimate of the fit's residual, and y has the constraints' multipliers. `parts` has the
            dual's box-constrained variables and then (r, y), and z is the multiplier of the dual's constraint.
            """
            # z converges to -x. Soft thresholding gives x the exact zeros that z has only in the limit.
            x, u = L1(self.lam).prox(parts[0][:n] - z[:n], 1.0), np.concatenate(parts[1:])
            u[m + self.equalities :] = parts[0][n:]
            value, kkt = self.judge(x, u[m:])
            return x, value, u, kkt

        sweep = sgs_sweep(blocks, np.zeros(n + cuts), settings)
        sweep.view, u = view, np.append(r, y)
        surplus = np.maximum(self.A @ x - self.b, 0.0)[self.equalities :]
        return run(sweep, ([-(B @ u), *(u[span] for span in spans)], np.append(-x, surplus)))


def _constraints(A: Any, b: Any, kind: str, n: int) -> tuple[Linear, Array]:
    """Return a caller's constraints on n variables as a checked map and right-hand side, which may have no rows.

    `kind` is "eq" or "ineq", for error messages.
    """
    A = maps.checked(A, f"A_{kind}", columns=n) if arrays.has_rows(A, b, kind) else sp.csr_array((0, n))
    return A, arrays.vector([] if b is None else b, f"b_{kind}", A.shape[0])


@matching(Phi="row x", eta="row", A_eq="eq x", b_eq="eq", A_ineq="ineq x", b_ineq="ineq")
def lasso(
    Phi: MapLike,
    eta: VectorLike,
    lam: float,
    A_eq: MapLike | None = None,
    b_eq: VectorLike | None = None,
    A_ineq: MapLike | None = None,
    b_ineq: VectorLike | None = None,
    **settings: Any,
) -> Result:
    """Minimise ½‖Φx - η‖² + λ‖x‖₁ with A_eq x = b_eq and A_ineq x >= b_ineq.

    If Φ has far more columns than rows, the method works on a growing working set of them. It never forms Φ'Φ.

    Args:
        Phi: The matrix Φ, of shape (m, n), dense or sparse, or a `LinearOperator`.
        eta: The targets η, of shape (m,).
        lam: The weight λ, which is not negative.
        A_eq: The matrix or operator of the equalities, of shape (m_eq, n). By default there are none.
        b_eq: Their right-hand sides, of shape (m_eq,).
        A_ineq: The matrix or operator of the inequalities, of shape (m_ineq, n). By default there are none.
        b_ineq: Their right-hand sides, of shape (m_ineq,).
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` has shape (n,). Its multiplier has those of the equalities, and then those of the
            inequalities.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        With Φ = I, each entry of η is shrunk towards 0 by λ.

        >>> import numpy as np
        >>> from sdpadmm.composite import lasso
        >>> lasso(np.eye(3), [3, -2, 0.5], 1.0).x.round(3).tolist()
        [2.0, -1.0, 0.0]
    """
    options, started, Phi = settings_of(settings, accelerate=True), time.perf_counter(), maps.checked(Phi, "Phi")
    (m, n), weight = Phi.shape, arrays.number(lam, "lam", least=0)
    (E, e), (G, h) = _constraints(A_eq, b_eq, "eq", n), _constraints(A_ineq, b_ineq, "ineq", n)
    own = _Lasso(Phi, arrays.vector(eta, "eta", m), np.full(n, weight), maps.stacked([E, G]), np.append(e, h), len(e))
    # Unit columns of Φ, unit rows of A, and a right-hand side of about unit size.
    columns = maps.unit_weights(Phi, 0)
    A = maps.rescaled(own.A, columns=columns)
    rows = maps.unit_weights(A, 1) if len(own.b) else np.zeros(0)
    size = float(np.hypot(norm(own.eta), norm(rows * np.append(e, np.maximum(h, 0.0))))) / 10 or 1.0
    scaled = _Lasso(
        maps.rescaled(Phi, columns=columns),
        own.eta / size,
        weight * columns / size,
        maps.rescaled(A, rows),
        rows * own.b / size,
        len(e),
    )
    if m > 2 * n and m * n <= 5e7 and not isinstance(Phi, LinearOperator):
        with threads.limited(options.threads):
            basis, triangle = np.linalg.qr(arrays.as_dense(scaled.Phi))  # the same minimiser, from n rows
        scaled, m = replace(scaled, Phi=triangle, eta=basis.T @ scaled.eta), n
    x, r, y = np.zeros(n), -scaled.eta, np.zeros(len(own.b))
    sliceable = n > 4 * (m + len(e)) and not any(isinstance(M, LinearOperator) for M in (Phi, A))
    active, done, inner, history = np.full(n, not sliceable), 0, 0, [np.zeros((0, 2))]
    tol, sigma, budget = options.tol, options.sigma, 200
    while True:
        excess = np.where(active, -np.inf, np.abs(scaled.Phi.T @ r - scaled.A.T @ y) - scaled.lam)
        entering = np.argsort(-excess)[: max(100, m // 2, active.sum() // 2)]
        entering = entering[excess[entering] > (0 if active.any() else -np.inf)]
        active[entering] = True
        # While columns still enter, a rough answer is enough to choose them. A short solve also wastes little time on
        # a working set that is infeasible.
        rough = not active.all() and entering.size > 0
        budget = budget if rough else 2 * budget
        limits: dict[str, Any] = {
            "tol": max(tol, 1e-3) if rough else tol,
            "sigma": sigma,
            "max_iter": options.max_iter - done,
        }
        if not active.all():
            limits["max_iter"] = min(limits["max_iter"], budget)
        if options.time_limit is not None:
            limits["time_limit"] = max(options.time_limit - (time.perf_counter() - started), 0.0)
        part, kept = scaled.on(np.flatnonzero(active))
        result = part.solve(x[active], r, y[kept], replace(options, **limits))
        x[active], r, y[kept], sigma = result.x, result.multiplier[:m], result.multiplier[m:], result.sigma
        history.append(result.history + np.array([done, 0]))
        done, inner = done + result.iterations, inner + result.inner_iterations
        solution, multiplier = size * columns * x, size * rows * y
        value, kkt = own.judge(solution, multiplier)
        status = result.status
        if max(kkt, scaled.judge(x, y)[1]) <= options.tol:
            status = Status.optimal
        elif status == Status.optimal:  # on the working set only
            status, tol = Status.max_iter, tol if rough else tol / 4
        if status != Status.max_iter or done >= options.max_iter or tol < 1e-15:
            message = ending_message(status, kkt, options.tol)
            seconds = time.perf_counter() - started
            figures = done, inner, seconds, result.sigma, np.vstack(history)
            return Result(status, solution, value, kkt, multiplier, *figures, message)
