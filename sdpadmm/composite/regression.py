"""Two-block applications: basis pursuit, robust fitting and consensus. Their second block is linear, so τ is 1.9."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support import arrays
from ..support.arrays import Array, norm
from ..support.errors import InputError
from ..support.given import VectorLike
from ..support.labels import matching
from . import maps
from .block import Block
from .driver import Result, settings_of
from .maps import MapLike
from .methods import run, sgs_sweep
from .smooth import Quadratic
from .sweep import View
from .terms import L1, Box, Huber, Separable, Term, check_term


def apply(blocks: Sequence[Block], c: Array, view: View, settings: dict[str, Any]) -> Result:
    """Minimise the blocks' objectives with Σ A_i x_i = c by symmetric Gauss-Seidel ADMM, and return the result.

    Anderson acceleration is on unless the settings say otherwise. `view` takes the x_i and the multiplier, and returns
    the solution, objective and multiplier to report, and an extra residual that has to meet the tolerance too.
    """
    sweep = sgs_sweep(blocks, c, settings_of(settings, accelerate=True))
    sweep.view = view
    return run(sweep, None)


def relative_gap(primal: float, dual: float) -> float:
    """Return |primal - dual| / (1 + |primal| + |dual|)."""
    return abs(primal - dual) / (1 + abs(primal) + abs(dual))


@matching(A="row x", b="row")
def basis_pursuit(A: MapLike, b: VectorLike, **settings: Any) -> Result:
    """Minimise ‖x‖₁ with Ax = b.

    The method works on the dual, which maximises b'z with each entry of A'z in [-1, 1].

    Args:
        A: A matrix of shape (m, n), dense or sparse, or a `LinearOperator`.
        b: The right-hand side, of shape (m,).
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` has shape (n,), and whose multiplier is z.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        The solution of x + 2y = 4 with the least ℓ1 norm is (0, 2).

        >>> from sdpadmm.composite import basis_pursuit
        >>> abs(basis_pursuit([[1, 2]], [4]).x).round(3).tolist()
        [0.0, 2.0]
    """
    A = maps.checked(A, "A")
    b, rows = arrays.vector(b, "b", A.shape[0]), maps.unit_weights(A, 1)
    size = maps.typical(rows * b)

    def view(parts: list[Array], multiplier: Array) -> tuple[Any, float, Any, float]:
        """Turn ADMM's scaled iterate on the dual of basis pursuit into x, ‖x‖₁, the dual solution z and a residual.

        `parts` has A'z and z, and `multiplier` is x. The results are in the user's units. The residual is the larger of
        the relative error in Ax = b and the relative duality gap.
        """
        x, z = size * multiplier, rows * parts[1]
        value = float(np.abs(x).sum())
        return x, value, z, max(norm(A @ x - b) / (1 + norm(b)), relative_gap(value, b.dot(z)))

    blocks = Block(-1.0, Box(-1.0, 1.0)), Block(maps.rescaled(A, rows).T, smooth=Quadratic(q=-rows * b / size))
    return apply(blocks, np.zeros(A.shape[1]), view, settings)


def _fit(A: Any, b: Any, loss: Callable[[float], Term], degree: int, settings: dict[str, Any]) -> Result:
    """Minimise a loss of r = Ax - b by ADMM, with A scaled to unit columns and b by its root mean square s.

    `loss(s)` returns the loss for the scaled residual: a function whose value at r / s is the true loss of r, divided
    by s to the power `degree`.
    """
    A = maps.checked(A, "A")
    b, columns = arrays.vector(b, "b", A.shape[0]), maps.unit_weights(A, 0)
    size = maps.typical(b)
    term = loss(size)

    def view(parts: list[Array], z: Array) -> tuple[Any, float, Any, float]:
        """Turn the scaled ADMM iterate into x, the loss of Ax - b, the multiplier and the relative duality gap.

        `parts` has the residual r and then x, and z is the multiplier of Ax - r = b. The results are in the user's
        units.
        """
        x = size * columns * parts[1]
        value, unit = term.value((A @ x - b) / size), size**degree
        dual = term.value(parts[0]) - z.dot(parts[0] + b / size)
        return x, unit * value, unit / size * z, relative_gap(unit * value, unit * dual)

    return apply([Block(-1.0, term), Block(maps.rescaled(A, columns=columns))], b / size, view, settings)


@matching(A="row x", b="row")
def lad(A: MapLike, b: VectorLike, **settings: Any) -> Result:
    """Fit by least absolute deviations: minimise ‖Ax - b‖₁.

    Args:
        A: A matrix of shape (m, n), dense or sparse, or a `LinearOperator`.
        b: The targets, of shape (m,).
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` has shape (n,).

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        The best constant is the median.

        >>> from sdpadmm.composite import lad
        >>> lad([[1], [1], [1]], [1, 2, 10]).x.round(3).tolist()
        [2.0]
    """
    return _fit(A, b, lambda _: L1(), 1, settings)


@matching(A="row x", b="row")
def huber(A: MapLike, b: VectorLike, delta: float = 1.0, **settings: Any) -> Result:
    """Fit by Huber's loss: minimise Σ h(r_i) for the residual r = Ax - b.

    Here h(r) is r² / 2 up to abs(r) = delta, and delta (abs(r) - delta / 2) beyond.

    Args:
        A: A matrix of shape (m, n), dense or sparse, or a `LinearOperator`.
        b: The targets, of shape (m,).
        delta: The positive size of residual at which the loss turns from quadratic to linear. The default is 1.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` has shape (n,).

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        The outlier pulls with a force of only delta, so the best constant solves 2 (x - 1) = 1.

        >>> from sdpadmm.composite import huber
        >>> huber([[1], [1], [1]], [1, 1, 10]).x.round(3).tolist()
        [1.5]
    """
    delta = arrays.number(delta, "delta", above=0)
    return _fit(A, b, lambda size: Huber(delta / size), 2, settings)


def consensus(
    terms: Sequence[Term], G: Sequence[MapLike | None] | None = None, *, size: int | None = None, **settings: Any
) -> Result:
    """Minimise Σ terms[i](G[i] z) over one vector z of length n, which all the terms have in common.

    Args:
        terms: A list of terms with cheap proximal maps, such as `L1`, `Box` or `LeastSquares`.
        G: A list with a matrix or operator of n columns for each term. An entry of None is the identity, and by default
            all are.
        size: The length n. It is needed only if no term and no map tells it.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` is z.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        Minimise ½‖z - (3, 6)‖² + ‖z‖₁ with z <= 4.

        >>> import numpy as np
        >>> from sdpadmm.composite import L1, Box, LeastSquares, consensus
        >>> consensus([LeastSquares(np.eye(2), [3, 6]), L1(), Box(upper=4)]).x.round(3).tolist()
        [2.0, 4.0]
    """
    if not isinstance(terms, list | tuple) or not terms:
        raise InputError("terms must be a list of terms such as LeastSquares(A, b) or L1(0.1)")
    terms = [check_term(term, f"terms[{k}]") for k, term in enumerate(terms)]
    G = [None] * len(terms) if G is None else G
    if len(G) != len(terms):
        raise InputError(f"G has {len(G)} maps, but there are {len(terms)} terms")
    known = [size, *(term.size if M is None else np.shape(M)[-1] for term, M in zip(terms, G, strict=True))]
    if not any(known):
        raise InputError("no term and no map tells the length of z: give size")
    n = arrays.whole(next(filter(None, known)), "size", 1)
    G = [sp.eye_array(n, format="csr") if M is None else maps.checked(M, f"G[{k}]", columns=n) for k, M in enumerate(G)]
    joined = Separable(
        [(M.shape[0], check_term(t, f"terms[{k}]", M.shape[0])) for k, (t, M) in enumerate(zip(terms, G, strict=True))]
    )
    collector = maps.stacked(G)

    def view(parts: list[Array], z: Array) -> tuple[Any, float, Any, float]:
        """Turn the ADMM iterate into the vector that all terms share, its objective, and the multiplier z.

        `parts` has the terms' own arguments, joined, and then the shared vector. z is the multiplier of their
        agreement. The fourth result, an extra residual for the stopping test, is 0.
        """
        return parts[1], joined.value(collector @ parts[1]), z, 0.0

    return apply([Block(-1.0, joined), Block(collector)], np.zeros(collector.shape[0]), view, settings)
