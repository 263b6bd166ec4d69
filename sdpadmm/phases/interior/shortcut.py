"""When the compiled interior-point loop applies, and what one of its steps costs."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...cones import Cone, NonNegative
from ...cones.psd import Semidefinite
from ...extensions import kernels
from ...program import Group
from ...support import costs
from ...support.arrays import Array
from .form import Form, Stack
from .matrix import dense_factor_cost

_LARGEST = 2500  # a system of larger order is left to Python, whose overhead is then a negligible part of a step


def serves(stacks: Sequence[Group] | Sequence[Stack]) -> bool:
    """Return whether the compiled interior-point loop can run: compiled code is enabled, and all cones are symmetric.

    Each of `stacks` is a set of identical cones.
    """
    return kernels.ON and all(stack.cone.symmetric for stack in stacks)


def barriers_cost(stacks: Sequence[Group] | Sequence[Stack]) -> float:
    """Return the modelled seconds that one compiled interior-point step spends on the cones' barrier functions.

    Each of `stacks` is a set of identical cones.
    """
    return costs.calls(2) + sum(stack.count * _cone_cost(stack.cone) for stack in stacks)


@functools.lru_cache(256)
def _cone_cost(cone: Cone) -> float:
    """Return the modelled seconds that a compiled interior-point step spends on the barrier of a single cone.

    That is one PSD matrix, one second-order cone or one non-negative scalar.
    """
    seconds = costs.passes(40 + 60 * cone.width)
    if isinstance(cone, Semidefinite):
        n = cone.order
        seconds += 2.5 * cone.parts**1.5 * costs.eigh(n) + 30 * cone.parts**2 * costs.product(n, n, n)
    return seconds


def _described(stack: Stack) -> tuple[int, int, int, int]:
    """Return a run of identical cones as the compiled code takes it.

    That is the code of the cone's kind, its matrix order or 0, its number of entries, and the number of cones.
    """
    cone, kinds = stack.cone, kernels.system.KINDS
    if isinstance(cone, Semidefinite):
        return kinds["complex" if cone.is_complex else "real"], cone.order, cone.width, stack.count
    return kinds["linear" if isinstance(cone, NonNegative) else "second-order"], 0, cone.width, stack.count


def kernel_for(form: Form) -> tuple[object, float]:
    """Return the compiled solver for a standard form's interior-point systems, and the modelled seconds of a step.

    Returns (None, inf) if compiled code is off, a cone is nonsymmetric, there are no variables, or the system's order
    (the rows plus the free variables) exceeds `_LARGEST`.
    """
    A, order = form.A, len(form.b) + form.size - form.conic
    if not serves(form.stacks) or order > _LARGEST or not form.size:
        return None, math.inf
    rows: tuple[Array, ...] = A.indptr.astype(np.int64), A.indices.astype(np.int64), np.ascontiguousarray(A.data)
    Q = None if form.Q is None else form.Q.toarray()
    kernel = kernels.system.System([_described(stack) for stack in form.stacks], *rows, form.size, Q)
    shares = costs.product(kernel.dense_work, 1, 1) + costs.sparse_products(2 * kernel.pair_work)
    factor = dense_factor_cost(len(form.b), form.size - form.conic)
    return kernel, barriers_cost(form.stacks) + shares + factor + costs.sparse_products(12 * A.nnz)
