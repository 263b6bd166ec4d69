"""Linear matrix inequalities (LMIs)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..certify.conic import Conic
from ..certify.native import of_lmi
from ..cones import PSD, Cone, Hermitian, NonNegative
from ..conic.cleaning import cleaned
from ..conic.cone_program import ConeProgram
from ..conic.hermitian import isometry
from ..conic.recovery import Structure
from ..conic.way_back import WayBack
from ..exact.given import as_given
from ..linalg import csr
from ..problem import Problem, problem_of
from ..problem.presentation import Presentation, Restated
from ..program import Layout, blocks
from ..program.labelled import matched_blocks
from ..support import arrays, memory
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.given import BlocksLike, VectorLike
from ..support.labels import Matcher


def lmi(c: VectorLike, F0: BlocksLike, F: Sequence[BlocksLike]) -> Problem:
    """Return the problem that minimises c'x subject to F0 + Σ x[i] F[i] being positive semidefinite.

    Integers, `Decimal`s and `Fraction`s are kept exactly, for `certify=True` and `digits`. A result has a safe `bound`
    if the constraints give each variable a finite range.

    Args:
        c: The cost, of shape (m,).
        F0: A symmetric or Hermitian matrix of shape (n, n), dense or sparse. For several blocks, give a list of
            matrices. A NumPy vector is a diagonal block, which holds linear inequalities.
        F: The m coefficients, each shaped like `F0`. None stands for a block of zeros.

    Returns:
        The problem. The `solution` of a result is x, of shape (m,).

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        The matrix [[1, x], [x, 4]] is positive semidefinite for x from -2 to 2.

        >>> from sdpadmm import models, solve
        >>> result = solve(models.lmi([1], [[1, 0], [0, 4]], [[[0, 1], [1, 0]]]), certify=True)
        >>> result.solution.round(4).tolist(), result.bound <= -2, result.proof.lower <= -2 <= result.proof.upper
        ([-2.0], True, True)
    """
    cost = arrays.vector(c, "c")
    if not (isinstance(F, list | tuple) or getattr(F, "ndim", 0) == 3) or len(F) != len(cost) or not len(cost):
        raise InputError(f"F must be a list with an entry for each of the {len(cost)} entries of c, and at least one")
    layout = _layout(F0, F)
    match = Matcher()
    F0, F = (
        matched_blocks(F0, "F0", layout, match),
        [matched_blocks(one, f"F[{k}]", layout, match) for k, one in enumerate(F)],
    )
    memory.require(100.0 * layout.size, "the matrix inequality")
    constant, (rows, given) = blocks.pack_blocks(F0, layout, "F0"), blocks.packed_and_given_rows(F, layout, "F")
    exact = partial(of_lmi, as_given(c).flatten(), blocks.given_blocks(F0, layout, "F0"), given, layout)
    with np.errstate(all="ignore"):
        clean = cleaned(_flat(cost, constant, rows, layout))
        statement = (form := Structure(clean.program).form(clean)).statement
    presentation = _Variables(form.way_back, statement.presentation)
    return problem_of(replace(statement, presentation=presentation, given=Conic(exact, layout=layout)))


def _layout(F0: Any, F: Any) -> Layout:
    """Return the cones of the blocks of F0. It lists blocks if it has arrays or matrices, and not rows of numbers."""
    listed = isinstance(F0, list | tuple) and any(getattr(part, "ndim", 0) or _is_nested(part) for part in F0)
    kind, cones = Hermitian if blocks.is_complex([F0, F]) else PSD, list[Cone]()
    for k, part in enumerate(F0 if listed else [F0]):
        name = f"F0[{k}]" if listed else "F0"
        shape = part.shape if sp.issparse(part) else arrays.dense(part, name, complex_ok=True).shape
        if len(shape) not in (1, 2) or not shape[0] or shape[0] != shape[-1]:
            raise InputError(f"{name} must be a square matrix or a vector, but its shape is {shape}")
        cones.append(kind(shape[0]) if len(shape) == 2 else NonNegative(shape[0]))
    return Layout(cones)


def _is_nested(part: Any) -> bool:
    """Return whether a value is a list of lists, and so a matrix."""
    return isinstance(part, list | tuple) and any(isinstance(item, list | tuple) for item in part)


def _flat(c: Array, constant: Array, rows: Any, layout: Layout) -> ConeProgram:
    """Return the flat program with constant + rows' x in the cones of `layout`.

    That form has its linear rows first, and each Hermitian block as a real one of twice the order.
    """
    is_hermitian, is_linear = layout.marks(Hermitian), layout.marks(NonNegative)
    real = Layout(
        [PSD(2 * cone.order) if isinstance(cone, Hermitian) else cone for cone in layout.distinct], layout.kind_of
    )
    order = (~is_linear).repeat(real.dims).argsort(kind="stable")
    T = csr.take_rows(csr.transposed(isometry(real, layout, is_hermitian)), order)
    cones = Layout.of_sizes([(PSD, real.orders[~is_linear])])
    A = csr.product(T, -csr.transposed(rows))
    return ConeProgram(None, c, 0.0, A, T @ constant, 0, int(real.dims[is_linear].sum()), cones)


@dataclass(frozen=True)
class _Variables(Restated):
    """The presentation that reports an LMI's x as `result.solution`. `recovered` is that of the restated problem."""

    way_back: WayBack
    recovered: Presentation
    in_users_sense = True

    def notices(self) -> list[str]:
        """Return sentences for the result's message, on any data that were dropped as rounding noise."""
        return self.recovered.notices()

    def after_a_change(self) -> Presentation:
        """Return a presentation with no `solution`, as a changed problem no longer restates the LMI."""
        return self.recovered

    def variables(self, X: Callable[[], Array], y: Array) -> Array:
        """Return the LMI's x, from the packed variable `X()` or the multipliers y of the restated problem."""
        return self.way_back.variables(X, y)
