"""A block of variables, with its terms in the objective and its map in the constraint."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support import arrays
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import InputError
from . import maps
from .maps import Linear, MapLike
from .smooth import Quadratic, Smooth
from .terms import Term, check_term


class Block:
    """A vector x of n variables that adds prox(x) + smooth(x) to the objective, and A x to the constraint.

    Args:
        A: The map, of shape (m, n), where m is the length of the right-hand side. It is dense, sparse, a
            `LinearOperator`, or a number for that multiple of the identity.
        prox: A term with a cheap proximal map, such as `L1` or `Box`. By default there is none.
        smooth: A `Smooth`, `Quadratic` or `LeastSquares` term. By default there is none.
        proximal: The papers' symmetric operator S, of shape (n, n) or a number. It adds ½ (x - x_k)'S (x - x_k) to the
            block's subproblem, where x_k is the last iterate. By default S is 0 if the subproblem then has a closed
            form or is a linear system, and otherwise the least one that makes it a single proximal step.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        Minimise ‖x‖₁ + ½‖y‖² with x + y = c. Then x is c, shrunk towards 0 by 1.

        >>> from sdpadmm.composite import L1, Block, Quadratic, spadmm
        >>> blocks = [Block(1.0, L1()), Block(1.0, smooth=Quadratic(1.0))]
        >>> spadmm(blocks, [3, -2]).x[0].round(3).tolist()
        [2.0, -1.0]
    """

    def __init__(
        self, A: MapLike, prox: Term | None = None, smooth: Smooth | None = None, *, proximal: MapLike | None = None
    ) -> None:
        """Set up a block of variables x that adds prox(x) + smooth(x) to an objective, and A x to a constraint.

        `prox` is a convex function with a cheap proximal map. `proximal` is a symmetric S, which adds ½ (x - x_k)'S (x
        - x_k) to each minimisation over x, with x_k the last iterate.
        """
        if not isinstance(smooth, Smooth | None):
            raise InputError(f"smooth must be a Smooth, Quadratic or LeastSquares term, not {type(smooth).__name__}")
        self._A = maps.or_number(A, "A")
        self._prox, self._smooth = None if prox is None else check_term(prox, "prox"), smooth or Quadratic()
        self._proximal = None if proximal is None else maps.self_adjoint(proximal, "proximal", definite=False)

    @cached_property
    def _gram(self) -> Linear:
        """The map A'A, where A is this block's matrix in the linear constraint.

        For a large dense A of which only the norm is needed, it is an operator and is not formed.
        """
        # A single proximal step needs only the norm of A, so a dense product would be wasted on it.
        linearised = self._prox is not None and self._proximal is None and min(getattr(self._A, "shape", (0,))) > 500
        return maps.lazy_gram(self._A) if linearised and isinstance(self._A, np.ndarray) else maps.gram(self._A)

    @property
    def _linear(self) -> bool:
        """True if this block of variables has a linear objective: no nonsmooth term, and a Hessian bound of 0."""
        return self._prox is None and maps.is_number(self._smooth.majorant) and not self._smooth.majorant

    def _size(self, rows: int) -> int:
        """Return the number of this block's variables, which is that of the columns of its constraint matrix A.

        If A is a number, standing for a multiple of the identity, that is `rows`, the number of constraints.
        """
        return rows if maps.is_number(self._A) else self._A.shape[1]

    def _value(self, x: Array) -> float:
        """Return this block's part of the objective at x: its smooth term, plus any term given by a proximal map."""
        return self._smooth.value(x) + (0.0 if self._prox is None else self._prox.value(x))


def checked_blocks(blocks: Any, c: Any, count: int | None = None) -> tuple[Sequence[Block], Array]:
    """Check a caller's list of `Block`s for the constraint Σ A_i x_i = c, and return it with c as a vector.

    Each block's matrix A_i must have a row for each entry of c, and its objective and proximal terms must fit A_i's
    columns. If `count` is given, there must be exactly so many blocks. Otherwise `InputError` is raised.
    """
    if not isinstance(blocks, list | tuple) or not blocks or not all(isinstance(block, Block) for block in blocks):
        raise InputError("blocks must be a list of Block")
    if count is not None and len(blocks) != count:
        raise InputError(f"blocks has {len(blocks)} entries, but this method takes {count}; spadmm3c takes any number")
    c = arrays.vector(c, "c")
    for k, block in enumerate(blocks):
        if not maps.is_number(block._A) and block._A.shape[0] != len(c):
            raise InputError(f"A of blocks[{k}] has {block._A.shape[0]} rows, but c has {len(c)} entries")
        sizes = {"prox": getattr(block._prox, "size", None), "smooth": block._smooth.size}
        for name, size in (sizes | {"proximal": getattr(block._proximal, "shape", [None])[0]}).items():
            if size not in (None, block._size(len(c))):
                raise InputError(f"{name} of blocks[{k}] has size {size}, but A has {block._size(len(c))} columns")
    return blocks, c
