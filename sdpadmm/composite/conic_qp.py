"""sGS-ADMM for a conic quadratic program with a polyhedral term, on its restricted Wolfe dual."""

from collections.abc import Sequence
from typing import Any

from ..cones import Cone
from ..support import arrays
from ..support.arrays import Array
from ..support.given import VectorLike
from ..support.labels import matching
from . import maps
from .block import Block
from .driver import Result, settings_of
from .maps import MapLike
from .methods import run, short_step
from .smooth import Quadratic
from .sweep import Sweep
from .terms import Box, InCone, Support, Term, check_term


@matching(Q="x x", c="x", A="row x", b="row")
def sgs_admm(
    Q: MapLike,
    c: VectorLike,
    A: MapLike,
    b: VectorLike,
    cones: Cone | Sequence[Cone],
    polyhedral: Term | None = None,
    **settings: Any,
) -> Result:
    """Minimise ½ x'Qx + c'x + polyhedral(x) with Ax = b and x in the cones, by sGS-ADMM on the dual.

    The dual minimises ½ w'Qw - b'y + polyhedral*(z) with s + A'y - Qw - z = c and s in the dual cones, where * is the
    conjugate. Each iteration updates its variables in the symmetric Gauss-Seidel (sGS) order w, y, s, y, w, z.

    Args:
        Q: A positive semidefinite matrix or operator of shape (n, n), or a number for that multiple of the identity.
        c: The linear cost, of shape (n,).
        A: A matrix or operator of shape (m, n).
        b: The right-hand side, of shape (m,).
        cones: A cone, or a list of cones for consecutive parts of x. A PSD block takes all its entries, row by row.
        polyhedral: A term such as `Box` or `L1`. By default there is none.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` has shape (n,), and whose multiplier is that of Ax = b.

    Raises:
        InputError: If an argument cannot be used, or the step length or a proximal term fails the conditions for
            convergence.

    Example:
        Project (1, 0.5) on the simplex.

        >>> import numpy as np
        >>> from sdpadmm import cones
        >>> from sdpadmm.composite import sgs_admm
        >>> sgs_admm(np.eye(2), [-1, -0.5], [[1, 1]], [1], cones.NonNegative(2)).x.round(3).tolist()
        [0.75, 0.25]
    """
    options, c = settings_of(settings), arrays.vector(c, "c")
    Q, A = maps.self_adjoint(Q, "Q", len(c)), maps.checked(A, "A", columns=len(c))
    b = arrays.vector(b, "b", A.shape[0])
    phi = check_term(Box() if polyhedral is None else polyhedral, "polyhedral", len(c))
    blocks = [
        Block(1.0, check_term(InCone(cones, dual=True), "cones", len(c))),
        Block(A.T, smooth=Quadratic(q=-b)),
        Block(-Q, smooth=Quadratic(Q)),
        Block(-1.0, Support(phi)),
    ]

    def view(parts: list[Array], x: Array) -> tuple[Any, float, Any, float]:
        """Turn ADMM's iterate on the dual QP into the primal solution x, its objective, and the multiplier y of Ax = b.

        `parts` has the dual variables (s, y, w, z), and x is the multiplier of the dual's constraint. The fourth
        result, an extra residual for the stopping test, is 0.
        """
        return x, x.dot(maps.times(Q, x) / 2 + c) + phi.value(x), parts[1], 0.0

    sweep = Sweep(blocks, c, (2, 1, 0, 1, 2, 3), short_step(options, "sGS-ADMM"), options)
    sweep.view = view
    return run(sweep, None)
