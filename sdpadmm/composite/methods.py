"""The convergent multi-block methods. Each is an order of steps, and the conditions of its theorem.

All take blocks, the right side c, `start=(vectors, multiplier)`, and the settings `tol`, `max_iter`, `time_limit`,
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
from ..support.settings import Settings
from . import maps
from .block import Block, checked_blocks
from .driver import Result, iterate, settings_of
from .smooth import Smooth
from .sweep import Sweep
from .terms import Separable


def short_step(settings: Settings, why: str) -> float:
    """A τ for the theorems that need it under the golden ratio."""
    if settings.tau is not None and settings.tau >= GOLDEN:
        raise InputError(f"tau is {settings.tau:g}, but {why} converges only for tau < (1 + √5) / 2")
    return settings.tau or 1.618


def check_proximal(blocks: Sequence[Block], settings: Settings, *, indefinite: bool) -> None:
    """S >= 0, or with `indefinite` S >= -Σ̂ / 2; and the block's step must be strictly convex."""
    for k, block in enumerate(blocks):
        if block._proximal is None:
            continue
        share, majorant = 0.5 if indefinite else 0.0, block._smooth.majorant
        lowest = maps.combination((1.0, block._proximal), (share, majorant))
        whole = maps.combination((1.0, lowest), (1 - 2 * share, majorant), (settings.sigma or 1.0, block._gram))
        rounding = 1e-10 * abs(maps.largest(whole))
        if (least := maps.least(lowest)) < -rounding:
            condition = "S >= -majorant / 2" if indefinite else "S >= 0 (ipadmm allows an indefinite one)"
            raise InputError(f"proximal of blocks[{k}] fails the condition {condition}, by {-least:.3g}")
        if maps.least(whole) <= rounding / 100:
            raise InputError(
                f"proximal of blocks[{k}] fails the condition majorant{' / 2' * indefinite} + σ A'A + S > 0"
            )


def run(sweep: Sweep, start: Any) -> Result:
    sweep.start(start)
    return iterate(sweep, sweep.settings)


def spadmm(blocks: Sequence[Block], c: Any, *, start: Any = None, **settings: Any) -> Result:
    """The two-block semi-proximal ADMM: sPADMM2 of Sun, Toh and Yang.

    Args:
        blocks: A list of `Block`.
        c: The right side.
        start: A pair of a vector for each block, and a multiplier.
        **settings: See `composite`.

    Returns:
        A `Result`, whose `x` has a vector for each block.

    Raises:
        InputError: If an argument is wrong, or a step length or a proximal term is outside the theorem.
    """
    (blocks, c), options = checked_blocks(blocks, c, 2), settings_of(settings)
    check_proximal(blocks, options, indefinite=False)
    return run(Sweep(blocks, c, (0, 1), short_step(options, "sPADMM"), options), start)


def spadmm3c(blocks: Sequence[Block], c: Any, *, start: Any = None, **settings: Any) -> Result:
    """sPADMM3c of Sun, Toh and Yang: y, w, z, w for blocks (y, z, w) with a linear w.

    Any other list of three or more blocks is first brought into that form, by their reformulation (52).

    Args:
        blocks: A list of `Block`.
        c: The right side.
        start: A pair of a vector for each block, and a multiplier.
        **settings: See `composite`.

    Returns:
        A `Result`, whose `x` has a vector for each block.

    Raises:
        InputError: If an argument is wrong, or a step length or a proximal term is outside the theorem.
    """
    (blocks, c), options = checked_blocks(blocks, c), settings_of(settings)
    if len(blocks) < 3:
        return spadmm(blocks, c, start=start, **settings)
    check_proximal(blocks, options, indefinite=False)
    tau = short_step(options, "sPADMM3c")
    if len(blocks) == 3 and blocks[2]._linear and blocks[2]._proximal is None:
        return run(Sweep(blocks, c, (0, 2, 1, 2), tau, options), start)
    q, m = len(blocks), len(c)
    # Block i >= 3 gets a row of its own, α (A_i x_i - s_i) = 0, and the linear block s stands in for it in the first.
    unit = sp.eye_array(q - 1, format="csc")
    places = [sp.kron(unit[:, [max(k - 1, 0)]] * (ALPHA if k > 1 else 1.0), sp.eye_array(m), "csr") for k in range(q)]
    lifted = [_placed(block, place) for block, place in zip(blocks, places, strict=True)]
    lifted.append(Block(sp.kron(np.vstack([np.ones(q - 2), -ALPHA * np.eye(q - 2)]), sp.eye_array(m), "csr")))
    half = q // 2 + 1
    sweep = Sweep(lifted, np.pad(c, (0, (q - 2) * m)), (0, *range(2, half), q, 1, *range(half, q), q), tau, options)
    plain = Sweep(blocks, c, (), tau, options)

    def view(x: list[Array], z: Array) -> tuple[Any, float, Any, float]:
        plain.state[:] = np.concatenate([*x[:q], z[:m]])
        plain.moved()
        return *plain.answer(), plain.residual()

    sweep.view = view
    plain.start(start)
    copies = np.concatenate([maps.times(block._A, x) for block, x in zip(blocks[2:], plain.x[2:], strict=True)])
    return run(sweep, ([*plain.x, copies], np.concatenate([plain.z, np.tile(plain.z / ALPHA, q - 2)])))


def _placed(block: Block, place: Any) -> Block:
    """The block with its map followed by `place`, whose columns are orthogonal and of one length."""
    A = maps.sized(block._A, place.shape[1])
    other = Block(aslinearoperator(place) @ aslinearoperator(A), block._prox, block._smooth, proximal=block._proximal)
    other._gram = maps.combination((place.data[0] ** 2, block._gram))
    return other


def sgs_sweep(blocks: Sequence[Block], c: Array, settings: Settings) -> Sweep:
    """Two groups, each swept backwards to its first block and forwards again."""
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


def sgs_inpadmm(blocks: Sequence[Block], c: Any, *, start: Any = None, **settings: Any) -> Result:
    """sGS-inPADMM of Chen, Li, Sun and Toh, for blocks (y_1, ..., y_s, z): y_s, ..., y_2, y_1, y_2, ..., y_s, z.

    With only y_1 nonsmooth and z linear, τ may be anywhere in (0, 2). A second nonsmooth block starts a second group
    that is swept likewise; then, or with a nonlinear z, τ must stay under the golden ratio.

    Args:
        blocks: A list of `Block`.
        c: The right side.
        start: A pair of a vector for each block, and a multiplier.
        **settings: See `composite`.

    Returns:
        A `Result`, whose `x` has a vector for each block.

    Raises:
        InputError: If an argument is wrong, or a step length or a proximal term is outside the theorem.
    """
    return run(sgs_sweep(*checked_blocks(blocks, c), settings_of(settings)), start)


def inpalm(blocks: Sequence[Block], c: Any, *, proximal: Any = 0.0, start: Any = None, **settings: Any) -> Result:
    """inPALM of Chen, Li, Sun and Toh: all blocks in one inexact step, with a proximal term.

    Args:
        blocks: A list of `Block`.
        c: The right side.
        proximal: The operator S.
        start: A pair of a vector for each block, and a multiplier.
        **settings: See `composite`.

    Returns:
        A `Result`, whose `x` has a vector for each block.

    Raises:
        InputError: If an argument is wrong, or a step length or a proximal term is outside the theorem.
    """
    (blocks, c), options = checked_blocks(blocks, c), settings_of(settings)
    if any(block._proximal is not None for block in blocks):
        raise InputError(
            "inpalm steps in all blocks at once: give it one proximal operator for all, not one in a block"
        )
    sizes = [block._size(len(c)) for block in blocks]

    def parts(w: Array) -> list[tuple[Block, Array]]:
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
