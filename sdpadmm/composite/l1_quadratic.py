"""A quadratic program with an ℓ1 term and soft constraints: problem (83) of Li, Sun and Toh."""

from typing import Any

import numpy as np

from ..support import arrays
from ..support.arrays import Array, norm
from ..support.given import VectorLike
from ..support.labels import matching
from . import maps
from .block import Block
from .driver import Result, settings_of
from .indefinite import IndefiniteSweep
from .maps import MapLike
from .methods import run
from .smooth import Quadratic, Smooth
from .terms import L1, Box


@matching(Q="x x", b="x", H="row x", c="row", d="row")
def l1_qp(
    Q: MapLike,
    b: VectorLike,
    H: MapLike,
    c: VectorLike,
    rho: float,
    *,
    chi: float = 0.0,
    d: VectorLike | None = None,
    proximal: int | str | None = None,
    **settings: Any,
) -> Result:
    """Minimise ½ x'Qx - b'x + rho ‖x‖₁ + ½ chi ‖max(D (d - Hx), 0)‖² with Hx <= c, by the ADMM of `ipadmm`.

    The last term is a penalty for the soft constraints Hx >= d. D is the diagonal matrix that gives H rows of norm 1.

    Args:
        Q: A positive semidefinite matrix or operator of shape (n, n), or a number for that multiple of the identity.
        b: The negative of the linear cost, of shape (n,).
        H: A matrix or operator of shape (m, n).
        c: The upper limits on Hx, of shape (m,).
        rho: The weight of the ℓ1 norm, which is not negative.
        chi: The weight of the soft constraints. The default is 0, which leaves them out.
        d: Their right-hand sides, of shape (m,). They are needed only if chi is positive.
        proximal: ADMM's proximal term for x: "semidefinite", or 86, 88 or 91 for the indefinite one in that equation
            of Li, Sun and Toh. The default is 88, or 91 with soft constraints.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` has shape (n,), and whose multiplier is that of Hx <= c.

    Raises:
        InputError: If an argument cannot be used, or the step length or a proximal term fails the conditions for
            convergence.

    Example:
        With no constraint the minimum would be b - rho = (2, 4). The limit holds the second entry at 3.

        >>> import numpy as np
        >>> from sdpadmm.composite import l1_qp
        >>> l1_qp(np.eye(2), [3, 5], [[0, 1]], [3], rho=1).x.round(3).tolist()
        [2.0, 3.0]
    """
    options, H = settings_of(settings, accelerate=True), maps.checked(H, "H")
    m, n = H.shape
    Q, b, c = maps.self_adjoint(Q, "Q", n), arrays.vector(b, "b", n), arrays.vector(c, "c", m)
    rho, chi = arrays.number(rho, "rho", least=0), arrays.number(chi, "chi", least=0)
    D = maps.unit_weights(H, 1)
    A, floor = maps.rescaled(H, D), D * arrays.vector(d, "d", m) if chi else np.zeros(m)
    # The method's test for restarts has absolute thresholds, so x and the objective are brought to about unit size.
    size = norm(D * c) or 1.0
    cost = size * max(norm(b), rho, maps.largest(Q) * size / 100) or 1.0
    P, q, weight = Q * (size**2 / cost), -b * (size / cost), chi * size**2 / cost
    smooth: Smooth = Quadratic(P, q)
    if chi:
        plain = smooth

        def shortfall(x: Array) -> Array:
            """Return max(d - Hx, 0), the violations of the soft constraints Hx >= d, on the scaled data."""
            return np.maximum(floor / size - A @ x, 0.0)

        smooth = Smooth(
            lambda x: plain.value(x) + weight * norm(shortfall(x)) ** 2 / 2,
            lambda x: plain.gradient(x) - weight * (A.T @ shortfall(x)),
            maps.combination((1.0, P), (weight, maps.lazy_gram(A))),
            P,
        )
    blocks = Block(A, L1(rho * size / cost), smooth), Block(1.0, Box(lower=0.0))
    blocks[0]._gram = maps.lazy_gram(A)  # A'A is not formed, as only its norm is needed

    def view(parts: list[Array], z: Array) -> tuple[Any, float, Any, float]:
        """Turn the scaled ADMM iterate into x, the objective, the multiplier of Hx <= c and a KKT residual.

        `parts` has x and the slack s of Hx + s = c, and z is that equation's multiplier. The results are in the user's
        units. The residual is (85) of Li, Sun and Toh: the larger of the relative errors in that equation and in
        stationarity.
        """
        x, multiplier = size * parts[0], cost / size * D * np.maximum(z, 0.0)
        gradient = cost / size * smooth.gradient(parts[0]) + H.T @ multiplier
        error = np.where(x == 0, L1(rho).prox(gradient, 1.0), gradient + rho * np.sign(x))
        kkt = max(norm(H @ x + size * parts[1] / D - c) / (1 + norm(c)), norm(error) / (1 + norm(b)))  # (85)
        return x, cost * blocks[0]._value(parts[0]), multiplier, kkt

    sweep = IndefiniteSweep(blocks, D * c / size, (91 if chi else 88) if proximal is None else proximal, options)
    sweep.view = view
    return run(sweep, None)
