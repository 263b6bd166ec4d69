"""`derivative`, in the terms of a user's `Problem`."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks.residuals import residuals
from ..cones.psd import Semidefinite
from ..linalg import csr
from ..problem import Problem, statement_of
from ..program import Layout, Point, Program, blocks
from ..program.labelled import matched_blocks, matched_data
from ..result import Result
from ..result.start import Start
from ..support import arrays, memory, threads
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property
from ..support.errors import InputError
from ..support.labels import Matcher
from ..support.status import Status
from .response import Response

_FITS = 100.0  # times its own accuracy, to which a result has to answer the problem
_LEAST_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Change:
    """How an answer moves, to first order. The fields are shaped as those of `Result`."""

    X: Any
    y_eq: Array
    y_ineq: Array


class Gradient:
    """A loss's gradients in the data, named and shaped as `Problem`'s. Each is built when it is first asked for.

    `A_eq` and `A_ineq` have all their entries, also where the problem's own matrices have zeros.
    """

    def __init__(self, program: Program, sign: float, point: Point, response: Point) -> None:
        self._program, self._sign, self._point, self._response = program, sign, point, response
        self.b_eq, self.b_ineq = response.y, response.y_ineq

    @cached_property
    def C(self) -> Any:
        return blocks.unpack_blocks(self._sign * self._response.x, self._program.layout)

    @cached_property
    def A_eq(self) -> Sparse:
        return self._of_rows(self._point.y, self._response.y)

    @cached_property
    def A_ineq(self) -> Sparse:
        return self._of_rows(self._point.y_ineq, self._response.y_ineq)

    @cached_property
    def lower(self) -> Any:
        return self._of_bounds(self._program.lower, self._point.z >= 0)

    @cached_property
    def upper(self) -> Any:
        return self._of_bounds(self._program.upper, self._point.z < 0)

    def _of_rows(self, y: Array, dy: Array) -> Sparse:
        """A change of the rows acts as one of -dA'y in the cost, and of -dA x in their sides."""
        weights = sp.csr_array(-np.column_stack([y, dy]))
        memory.require(
            40.0 * np.count_nonzero(csr.row_lengths(weights)) * self._program.size, "the gradient in the rows"
        )
        return weights @ blocks.unpack_rows(sp.csr_array([self._response.x, self._point.x]), self._program.layout)

    def _of_bounds(self, side: Array | None, active: Array) -> Any:
        return None if side is None else blocks.unpack_bound(self._response.z * active, self._program.layout)


class Derivative:
    """What `derivative` returns. It keeps its factors, so that each further direction is cheap.

    Args:
        problem: As for `derivative`.
        result: Its answer.
    """

    def __init__(self, problem: Problem, result: Result) -> None:
        statement = statement_of(problem)
        if not isinstance(result, Result):
            raise InputError(f"result must be a sdpadmm.Result, not {type(result).__name__}")
        if result.status != Status.optimal:
            raise InputError(f"only an optimal result has a derivative, and this one's status is {result.status}")
        self._program, self._sign = statement.program.expanded().written_out(), statement.sign
        with self._limited():
            try:
                point = Start.of(result).point(self._program, statement.presentation, factorised=False)
            except InputError as error:
                raise InputError(f"the result is not this problem's: {error}".replace("warm_start", "result")) from None
            if residuals(self._program, point, cones=False).eta > _FITS * max(result.eta, _LEAST_ERROR):
                raise InputError("the result is not this problem's: it does not meet its optimality conditions")
            self._response = Response(self._program, point, result.phase)
            self._response.diagnose()
        # The user's rows speak of the variable that they see.
        shown = statement.presentation.shown(self._response.point.x, self._program.layout)
        self._point = replace(self._response.point, x=shown)

    @contextlib.contextmanager
    def _limited(self) -> Iterator[None]:
        with threads.limited(1), np.errstate(all="ignore"):
            yield

    def forward(
        self,
        *,
        C: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        A_ineq: Any = None,
        b_ineq: Any = None,
        lower: Any = None,
        upper: Any = None,
    ) -> Change:
        """How the answer moves with the data, to first order.

        Args:
            C: A change of the cost. Each is shaped as `Problem` takes it, and None is no change.
            A_eq: A change of the equalities' rows.
            b_eq: A change of their sides.
            A_ineq: A change of the inequalities' rows.
            b_ineq: A change of their sides.
            lower: A change of the lower bounds.
            upper: A change of the upper bounds.

        Returns:
            An object with the changes of `X`, `y_eq` and `y_ineq`.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        program, layout, point = self._program, self._program.layout, self._point
        C, A_eq, b_eq, A_ineq, b_ineq, lower, upper = matched_data(
            layout, Matcher(), C=C, A_eq=A_eq, b_eq=b_eq, A_ineq=A_ineq, b_ineq=b_ineq, lower=lower, upper=upper
        )
        dc = np.zeros(layout.size) if C is None else self._sign * blocks.pack_blocks(C, layout, "C")
        sides = []
        for kind, A, b, y in (("eq", A_eq, b_eq, point.y), ("ineq", A_ineq, b_ineq, point.y_ineq)):
            sides.append(_vector(b, f"b_{kind}", len(y)))
            if A is not None:
                if (rows := blocks.pack_rows(A, layout, f"A_{kind}")).shape[0] != len(y):
                    raise InputError(f"A_{kind} has {rows.shape[0]} rows, but the problem has {len(y)}")
                dc, sides[-1] = dc - rows.T @ y, sides[-1] - rows @ point.x
        with self._limited():
            bounds = _bound(lower, layout, "lower"), _bound(upper, layout, "upper")
            moved = self._response(dc, sides[0], sides[1], bounds)
        return Change(blocks.unpack_blocks(moved.x, program.layout), moved.y, moved.y_ineq)

    def backward(self, *, X: Any = None, y_eq: Any = None, y_ineq: Any = None) -> Gradient:
        """A loss's gradients in the data, from its gradients in the answer.

        Args:
            X: The loss's gradient in X. That in a matrix need not be symmetric.
            y_eq: Its gradient in these multipliers.
            y_ineq: And in these.

        Returns:
            An object with the gradients `C`, `A_eq`, `b_eq`, `A_ineq`, `b_ineq`, `lower` and `upper`.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        program, layout = self._program, self._program.layout
        X = matched_blocks(X, "X", layout, Matcher())
        dx = np.zeros(layout.size) if X is None else blocks.pack_blocks(_symmetric_parts(X, layout), layout, "X")
        with self._limited():
            moved = self._response(dx, _vector(y_eq, "y_eq", len(program.b)), _vector(y_ineq, "y_ineq", len(program.h)))
        return Gradient(program, self._sign, self._point, moved)


def derivative(problem: Problem, result: Result) -> Derivative:
    """The derivative of an answer in the problem's data, from the optimality conditions.

    At a degenerate answer there may be none. It is then the least-squares one, and a warning names the cause.

    Args:
        problem: Any problem.
        result: Its answer, from any phase.

    Returns:
        An object with the methods `forward` and `backward`.

    Raises:
        InputError: If the result is not `optimal`, or is another problem's.
    """
    return Derivative(problem, result)


def _vector(value: Any, name: str, count: int) -> Array:
    return np.zeros(count) if value is None else arrays.vector(value, name, count)


def _bound(change: Any, layout: Layout, name: str) -> Array:
    packed = np.zeros(layout.size) if change is None else blocks.pack_bound(change, layout, name, np.nan)
    if np.isinf(packed).any():
        raise InputError(f"a change of {name} must be finite")
    return np.nan_to_num(packed)


def _symmetric_parts(X: Any, layout: Layout) -> list[Any]:
    parts = list(blocks.per_block(X, layout, "X"))
    for k, (cone, part) in enumerate(zip(layout.cones, parts, strict=True)):
        if isinstance(cone, Semidefinite) and part is not None:
            M = arrays.dense(part, blocks.label("X", k, layout), complex_ok=True)
            parts[k] = (M + M.conj().T) / 2 if M.shape == cone.shape else M
    return parts
