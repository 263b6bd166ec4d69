"""The convergent multi-block methods. Each is an order of block updates, and the conditions of its theorem.

All take blocks, the right-hand side c, `start=(vectors, multiplier)`, and the settings `tol`, `max_iter`, `time_limit`,
`threads`, `verbose`, `callback`, `accelerate`, `tau`, `sigma` and `adaptive`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..phases.admm.kernels.spadmm3c import ALPHA, GOLDEN
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.given import VectorLike
from ..support.settings import Settings
from . import maps
from .block import Block, checked_blocks
from .driver import Result, iterate, settings_of
from .maps import MapLike
from .smooth import Smooth
from .sweep import StartLike, Sweep
from .terms import Separable


def short_step(settings: Settings, why: str) -> float:
    """Return the step length τ of ADMM's multiplier update, for a method that needs τ < (1 + √5) / 2.

    It is that of the settings, or else 1.618. A longer one raises `InputError`, whose message names the method by
    `why`.
    """
    if settings.tau is not None and settings.tau >= GOLDEN:
        raise InputError(f"tau is {settings.tau:g}, but {why} converges only for tau < (1 + √5) / 2")
    return settings.tau or 1.618


def check_proximal(blocks: Sequence[Block], settings: Settings, *, indefinite: bool) -> None:
    """Raise `InputError` unless each proximal term that the user gave a block meets ADMM's conditions for convergence.

    The term adds ½ (x - x_k)'S (x - x_k) to the block's subproblem, with x_k the last iterate. Let Σ̂ be the upper
    bound on the Hessian of the block's smooth objective, A its constraint matrix, and σ the first penalty. In the
    semidefinite order, the conditions are S >= 0 and Σ̂ + σ A'A + S > 0. With `indefinite`, they are S >= -Σ̂ / 2 and
    Σ̂ / 2 + σ A'A + S > 0. The second condition makes the subproblem strictly convex.
    """
    for k, block in enumerate(blocks):
        if block._proximal is None:
            continue
        fraction, majorant = 0.5 if indefinite else 0.0, block._smooth.majorant
        lowest = maps.combination((1.0, block._proximal), (fraction, majorant))
        whole = maps.combination((1.0, lowest), (1 - 2 * fraction, majorant), (settings.sigma or 1.0, block._gram))
        rounding = 1e-10 * abs(maps.largest(whole))
        if (least := maps.least(lowest)) < -rounding:
            condition = "S >= -majorant / 2" if indefinite else "S >= 0 (ipadmm allows an indefinite one)"
            raise InputError(f"proximal of blocks[{k}] fails the condition {condition}, by {-least:.3g}")
        if maps.least(whole) <= rounding / 100:
            raise InputError(
                f"proximal of blocks[{k}] fails the condition majorant{' / 2' * indefinite} + σ A'A + S > 0"
            )


def run(sweep: Sweep, start: Any) -> Result:
    """Iterate the multi-block ADMM `sweep` until it converges or is stopped, and return the result.

    `start` is the first iterate, as a pair: a list with a vector for each block, and the multiplier. If it is None, a
    `sweep` that has not run before starts at zero.
    """
    sweep.start(start)
    return iterate(sweep, sweep.settings)


def spadmm(blocks: Sequence[Block], c: VectorLike, *, start: StartLike | None = None, **settings: Any) -> Result:
    """Solve a problem of two blocks by the semi-proximal ADMM, which is sPADMM2 of Sun, Toh and Yang.

    It minimises Σ p_i(x_i) + f_i(x_i) with A_1 x_1 + A_2 x_2 = c. Block i gives A_i, a p_i with a cheap proximal map,
    and a smooth f_i. The step length `tau` must be under the golden ratio, and is 1.618 by default.

    Args:
        blocks: A list of two `Block` objects.
        c: The right-hand side, of shape (m,).
        start: A pair of a list with a vector for each block, and a multiplier of shape (m,). By default all are zero.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` is a list with a vector for each block.

    Raises:
        InputError: If an argument cannot be used, or the step length or a proximal term fails the conditions for
            convergence.

    Example:
        Minimise ½‖x‖² with x + y = (3, -2) and 0 <= y <= 1. Then y is the nearest point of that box.

        >>> from sdpadmm.composite import Block, Box, Quadratic, spadmm
        >>> x, y = spadmm([Block(1.0, smooth=Quadratic(1.0)), Block(1.0, Box(0, 1))], [3, -2]).x
        >>> x.round(3).tolist()
        [2.0, -2.0]
    """
    (blocks, c), options = checked_blocks(blocks, c, 2), settings_of(settings)
    check_proximal(blocks, options, indefinite=False)
    return run(Sweep(blocks, c, (0, 1), short_step(options, "sPADMM"), options), start)


def spadmm3c(blocks: Sequence[Block], c: VectorLike, *, start: StartLike | None = None, **settings: Any) -> Result:
    """Solve a problem of any number of blocks by sPADMM3c of Sun, Toh and Yang.

    This semi-proximal ADMM minimises Σ p_i(x_i) + f_i(x_i) with Σ A_i x_i = c. Block i gives A_i, a p_i with a cheap
    proximal map, and a smooth f_i. For three blocks (y, z, w) where w has a linear objective, an iteration updates y,
    w, z and w again. Any other list of three or more blocks is first brought into that form, by the paper's
    reformulation (52), which adds copies s_i of the A_i x_i. Two blocks go to `spadmm`. The step length `tau` must be
    under the golden ratio, and is 1.618 by default.

    Args:
        blocks: A list of two or more `Block` objects.
        c: The right-hand side, of shape (m,).
        start: A pair of a list with a vector for each block, and a multiplier of shape (m,). By default all are zero.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` is a list with a vector for each block.

    Raises:
        InputError: If an argument cannot be used, or the step length or a proximal term fails the conditions for
            convergence.

    Example:
        Three nonsmooth blocks add up to 5. The cheaper ones, x and then y, take all that they can.

        >>> from sdpadmm.composite import L1, Block, Box, spadmm3c
        >>> blocks = [Block(1.0, Box(0, 2)), Block(1.0, L1(1.0)), Block(1.0, L1(2.0))]
        >>> x, y, z = spadmm3c(blocks, [5]).x
        >>> x.round(3).tolist(), y.round(3).tolist()
        ([2.0], [3.0])
    """
    (blocks, c), options = checked_blocks(blocks, c), settings_of(settings)
    if len(blocks) < 3:
        return spadmm(blocks, c, start=start, **settings)
    check_proximal(blocks, options, indefinite=False)
    tau = short_step(options, "sPADMM3c")
    if len(blocks) == 3 and blocks[2]._linear and blocks[2]._proximal is None:
        return run(Sweep(blocks, c, (0, 2, 1, 2), tau, options), start)
    q, m = len(blocks), len(c)
    # Each block i >= 3 gets the constraint α (A_i x_i - s_i) = 0, and s_i replaces A_i x_i in the original constraint.
    unit = sp.eye_array(q - 1, format="csc")
    places = [sp.kron(unit[:, [max(k - 1, 0)]] * (ALPHA if k > 1 else 1.0), sp.eye_array(m), "csr") for k in range(q)]
    lifted = [_placed(block, place) for block, place in zip(blocks, places, strict=True)]
    lifted.append(Block(sp.kron(np.vstack([np.ones(q - 2), -ALPHA * np.eye(q - 2)]), sp.eye_array(m), "csr")))
    half = q // 2 + 1
    sweep = Sweep(lifted, np.pad(c, (0, (q - 2) * m)), (0, *range(2, half), q, 1, *range(half, q), q), tau, options)
    plain = Sweep(blocks, c, (), tau, options)

    def view(x: list[Array], z: Array) -> tuple[Any, float, Any, float]:
        """Turn a reformulation's iterate into the user's solution, objective, multiplier and KKT residual.

        The reformulation appends a block of variables to the list x, and rows to the constraint whose multiplier is z.
        Both additions are dropped.
        """
        plain.state[:] = np.concatenate([*x[:q], z[:m]])
        plain.moved()
        return *plain.answer(), plain.residual()

    sweep.view = view
    plain.start(start)
    copies = np.concatenate([maps.times(block._A, x) for block, x in zip(blocks[2:], plain.x[2:], strict=True)])
    return run(sweep, ([*plain.x, copies], np.concatenate([plain.z, np.tile(plain.z / ALPHA, q - 2)])))


def _placed(block: Block, place: Any) -> Block:
    """Return a copy of the block with its constraint matrix A replaced by `place` @ A, to embed it in more constraints.

    The sparse `place` must be a multiple of some columns of the identity, so that the new A'A is a multiple of the old.
    """
    A = maps.sized(block._A, place.shape[1])
    other = Block(aslinearoperator(place) @ aslinearoperator(A), block._prox, block._smooth, proximal=block._proximal)
    other._gram = maps.combination((place.data[0] ** 2, block._gram))
    return other


def sgs_sweep(blocks: Sequence[Block], c: Array, settings: Settings) -> Sweep:
    """Return the symmetric Gauss-Seidel ADMM for blocks with Σ A_i x_i = c, if its theorem of convergence applies.

    Otherwise it raises `InputError`. Besides the first block, at most one may have a nonsmooth term. The blocks are
    split in two groups just before that one, or else before the last block. An iteration updates each group backwards
    to its first block, and forwards again. The multiplier's step length τ is 1.9 by default if there is only one block,
    or if no later one is nonsmooth and the last is linear with no proximal term. In any other case τ must be under the
    golden ratio.
    """
    rough = [k for k, block in enumerate(blocks) if k and block._prox is not None]
    if len(rough) > 1:
        raise InputError(
            f"blocks[{rough[0]}] and blocks[{rough[1]}] both have a proximable term, but sGS-inPADMM allows one in the "
            "first block and at most one other. Put one first, merge some with Separable, or use spadmm3c"
        )
    second = rough[0] if rough else max(len(blocks) - 1, 1)
    groups = range(second), range(second, len(blocks))
    order = [k for group in groups for k in (*group[:0:-1], *group)]
    if len(blocks) == 1 or (not rough and blocks[-1]._linear and blocks[-1]._proximal is None):
        check_proximal(blocks, settings, indefinite=True)
        return Sweep(blocks, c, order, settings.tau or 1.9, settings)
    check_proximal(blocks, settings, indefinite=False)
    return Sweep(
        blocks, c, order, short_step(settings, "without a linear last block and a single nonsmooth one, sGS"), settings
    )


def sgs_inpadmm(blocks: Sequence[Block], c: VectorLike, *, start: StartLike | None = None, **settings: Any) -> Result:
    """Solve a problem of several blocks by sGS-inPADMM of Chen, Li, Sun and Toh, a symmetric Gauss-Seidel ADMM.

    It minimises Σ p_i(x_i) + f_i(x_i) with Σ A_i x_i = c. Block i gives A_i, a smooth f_i, and perhaps a nonsmooth p_i
    with a cheap proximal map. For blocks (y_1, ..., y_s, z), an iteration updates y_s, ..., y_2, y_1, y_2, ..., y_s, z.

    With only y_1 nonsmooth and z linear, the step length `tau` may be anywhere in (0, 2), and is 1.9 by default. A
    second nonsmooth block starts a second group that is swept likewise. Then, or with a nonlinear z, `tau` must be
    under the golden ratio, and is 1.618 by default.

    Args:
        blocks: A list of `Block` objects. The first and at most one other may have a proximable term.
        c: The right-hand side, of shape (m,).
        start: A pair of a list with a vector for each block, and a multiplier of shape (m,). By default all are zero.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` is a list with a vector for each block.

    Raises:
        InputError: If an argument cannot be used, or the step length or a proximal term fails the conditions for
            convergence.

    Example:
        Minimise |x| + ½y² + ½z² with x + y + z = 5. All three slopes are 1 at the minimum.

        >>> from sdpadmm.composite import L1, Block, Quadratic, sgs_inpadmm
        >>> blocks = [Block(1.0, L1()), Block(1.0, smooth=Quadratic(1.0)), Block(1.0, smooth=Quadratic(1.0))]
        >>> [part.round(3).tolist() for part in sgs_inpadmm(blocks, [5]).x]
        [[3.0], [1.0], [1.0]]
    """
    return run(sgs_sweep(*checked_blocks(blocks, c), settings_of(settings)), start)


def inpalm(
    blocks: Sequence[Block], c: VectorLike, *, proximal: MapLike = 0.0, start: StartLike | None = None, **settings: Any
) -> Result:
    """Solve a problem of several blocks by inPALM of Chen, Li, Sun and Toh, an inexact augmented Lagrangian method.

    It minimises Σ p_i(x_i) + f_i(x_i) with Σ A_i x_i = c. Block i gives A_i, a p_i with a cheap proximal map, and a
    smooth f_i. An iteration updates all blocks together, in one inexact step with a proximal term. The step length
    `tau` may be anywhere in (0, 2), and is 1 by default.

    Args:
        blocks: A list of `Block` objects, none of which has a `proximal` of its own.
        c: The right-hand side, of shape (m,).
        proximal: The symmetric operator S of the proximal term. It has shape (n, n), where n counts the variables of
            all blocks, or is a number for that multiple of the identity. The default is 0.
        start: A pair of a list with a vector for each block, and a multiplier of shape (m,). By default all are zero.
        **settings: Those that `sdpadmm.composite` lists, such as `tol`, which is 1e-7 by default.

    Returns:
        A `Result`, whose `x` is a list with a vector for each block.

    Raises:
        InputError: If an argument cannot be used, or the step length or a proximal term fails the conditions for
            convergence.

    Example:
        Minimise |x| + ½y² with x + y = 3.

        >>> from sdpadmm.composite import L1, Block, Quadratic, inpalm
        >>> result = inpalm([Block(1.0, L1()), Block(1.0, smooth=Quadratic(1.0))], [3])
        >>> [part.round(3).tolist() for part in result.x]
        [[2.0], [1.0]]
    """
    (blocks, c), options = checked_blocks(blocks, c), settings_of(settings)
    if any(block._proximal is not None for block in blocks):
        raise InputError(
            "inpalm steps in all blocks at once: give it one proximal operator for all, not one in a block"
        )
    sizes = [block._size(len(c)) for block in blocks]

    def parts(w: Array) -> list[tuple[Block, Array]]:
        """Split w, the concatenation of all the blocks' variables, and return each block paired with its own part."""
        return list(zip(blocks, np.split(w, np.cumsum(sizes)[:-1]), strict=True))

    curvatures = [maps.sized(block._smooth.majorant, size) for block, size in zip(blocks, sizes, strict=True)]
    majorant = sp.block_diag(
        [
            maps.largest(M) * sp.eye_array(M.shape[0]) if isinstance(M, LinearOperator) else sp.coo_array(M)
            for M in curvatures
        ]
    )
    smooth = Smooth(
        lambda w: sum(block._smooth.value(x) for block, x in parts(w)),
        lambda w: np.concatenate([block._smooth.gradient(x) for block, x in parts(w)]),
        majorant,
    )
    terms = [(size, block._prox) for size, block in zip(sizes, blocks, strict=True)]
    prox = Separable(terms) if any(term is not None for _, term in terms) else None
    A = maps.stacked([maps.sized(block._A, len(c)).T for block in blocks]).T
    joined, _ = checked_blocks([Block(A, prox, smooth, proximal=proximal)], c)
    if not maps.is_number(joined[0]._proximal) or joined[0]._proximal:
        check_proximal(joined, options, indefinite=True)
    if start is not None:
        given = Sweep(blocks, c, (), 1.0, options)
        given.start(start)
        start = [np.concatenate(given.x)], given.z
    result = run(Sweep(joined, c, (0,), options.tau or 1.0, options), start)
    return replace(result, x=[x for _, x in parts(result.x[0])])
