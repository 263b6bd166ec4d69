"""The public `derivative`, which states changes and gradients in the terms of a user's `Problem`."""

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
from ..support.given import BlocksLike, RowsLike, VectorLike
from ..support.labels import Matcher
from ..support.status import Status
from .response import Response

_FITS = 100.0  # a result belongs to a problem if its residuals there are at most this multiple of its own η
_LEAST_ERROR = 1e-7  # a smaller η counts as this in that test


@dataclass(frozen=True, eq=False)
class Change:
    """The first-order change of an answer. The fields are shaped like those of a `Result`."""

    X: Any
    y_eq: Array
    y_ineq: Array


class Gradient:
    """A loss's gradients in the data, named and shaped like the attributes of a `Problem`. Each is built when first
    read.

    `A_eq` and `A_ineq` have all their entries, also where the problem's own matrices have zeros.
    """

    def __init__(self, program: Program, sign: float, point: Point, response: Point) -> None:
        """Keep what gives a loss's gradients in a problem's data, and set those in the right-hand sides.

        `point` is the primal-dual solution of `program`. `response` is its first-order change when the loss's gradients
        in x and the multipliers are taken as changes of the cost and the right-hand sides. That map is its own adjoint,
        so the change holds the gradients. `sign` is -1 if the user maximises, and otherwise 1.
        """
        self._program, self._sign, self._point, self._response = program, sign, point, response
        self.b_eq, self.b_ineq = response.y, response.y_ineq

    @cached_property
    def C(self) -> Any:
        """The loss's gradient in the cost C, in blocks shaped like the problem's own."""
        return blocks.unpack_blocks(self._sign * self._response.x, self._program.layout)

    @cached_property
    def A_eq(self) -> Sparse:
        """The loss's gradient in the matrix of the equality constraints, with a row for each constraint."""
        return self._of_rows(self._point.y, self._response.y)

    @cached_property
    def A_ineq(self) -> Sparse:
        """The loss's gradient in the matrix of the inequality constraints, with a row for each constraint."""
        return self._of_rows(self._point.y_ineq, self._response.y_ineq)

    @cached_property
    def lower(self) -> Any:
        """The loss's gradient in the variable's lower bounds: zero where inactive, or None if there are none."""
        return self._of_bounds(self._program.lower, self._point.z >= 0)

    @cached_property
    def upper(self) -> Any:
        """The loss's gradient in the variable's upper bounds: zero where inactive, or None if there are none."""
        return self._of_bounds(self._program.upper, self._point.z < 0)

    def _of_rows(self, y: Array, dy: Array) -> Sparse:
        """Return a loss's gradient -(y dx' + dy x') in a constraint matrix A, for the solution x and multipliers y.

        dx and dy are the loss's gradients in the minimised cost and in those constraints' right-hand sides. This holds
        because a change dA acts like -dA'y in the cost, and -dA x in the right-hand side.
        """
        weights = sp.csr_array(-np.column_stack([y, dy]))
        memory.require(
            40.0 * np.count_nonzero(csr.row_lengths(weights)) * self._program.size, "the gradient in the rows"
        )
        return weights @ blocks.unpack_rows(sp.csr_array([self._response.x, self._point.x]), self._program.layout)

    def _of_bounds(self, side: Array | None, active: Array) -> Any:
        """Return a loss's gradient in `side`, the variable's lower or upper bounds, or None if there are none.

        It is zero outside the mask `active`.
        """
        return None if side is None else blocks.unpack_bound(self._response.z * active, self._program.layout)


class Derivative:
    """The derivative of an answer, as `derivative` returns it. It keeps its factorisation, so further directions are
    cheap.

    Args:
        problem: Any problem.
        result: Its `optimal` result.

    Example:
        The least of <C, X> with trace X = 1 is at X = diag(1, 0). A small entry t off C's diagonal changes X[0, 1] by
            -t / 2.

        >>> import numpy as np
        >>> from sdpadmm import Derivative, Problem, solve
        >>> problem = Problem(np.diag([1, 3]), [np.eye(2)], [1])
        >>> change = Derivative(problem, solve(problem)).forward(C=[[0, 1], [1, 0]])
        >>> print(round(change.X[0, 1], 4))
        -0.5
    """

    def __init__(self, problem: Problem, result: Result) -> None:
        """Check that `result` is an optimal answer to `problem`, and linearise the optimality conditions there.

        Raises `InputError` if it is not. Warns if the answer is degenerate, and so may have no derivative.
        """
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
        # Derivatives in the constraint matrices use X as the result shows it, which may differ from the solver's own.
        shown = statement.presentation.shown(self._response.point.x, self._program.layout)
        self._point = replace(self._response.point, x=shown)

    @contextlib.contextmanager
    def _limited(self) -> Iterator[None]:
        """Within this context, use one thread and ignore NumPy's floating-point warnings."""
        with threads.limited(1), np.errstate(all="ignore"):
            yield

    def forward(
        self,
        *,
        C: BlocksLike | None = None,
        A_eq: RowsLike | None = None,
        b_eq: VectorLike | None = None,
        A_ineq: RowsLike | None = None,
        b_ineq: VectorLike | None = None,
        lower: BlocksLike | None = None,
        upper: BlocksLike | None = None,
    ) -> Change:
        """Return the first-order change of the answer for a change of the data.

        Each argument is shaped as `Problem` takes it. None, the default, is no change.

        Args:
            C: A change of the cost.
            A_eq: A change of the equalities' rows.
            b_eq: A change of their right-hand sides, of shape (m_eq,).
            A_ineq: A change of the inequalities' rows.
            b_ineq: A change of their right-hand sides, of shape (m_ineq,).
            lower: A change of the lower bounds.
            upper: A change of the upper bounds.

        Returns:
            An object with the changes of `X`, `y_eq` and `y_ineq`, shaped like those of the result.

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

    def backward(
        self, *, X: BlocksLike | None = None, y_eq: VectorLike | None = None, y_ineq: VectorLike | None = None
    ) -> Gradient:
        """Return a loss's gradients in the data, from its gradients in the answer. None, the default, stands for zero.

        Args:
            X: The loss's gradient in X, shaped like X. The gradient in a matrix block need not be symmetric.
            y_eq: Its gradient in the multipliers of the equalities, of shape (m_eq,).
            y_ineq: Its gradient in the multipliers of the inequalities, of shape (m_ineq,).

        Returns:
            An object with the gradients `C`, `A_eq`, `b_eq`, `A_ineq`, `b_ineq`, `lower` and `upper`, shaped like the
                problem's attributes.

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
    """Return the derivative of an answer with respect to the problem's data, from the optimality conditions.

    A degenerate answer may have none. You then get the least-squares derivative, and a warning that names the cause.

    Args:
        problem: Any problem.
        result: Its `optimal` result, from any phase.

    Returns:
        A `Derivative`, which has the methods `forward` and `backward`.

    Raises:
        InputError: If the result is not `optimal`, or belongs to another problem.

    Example:
        The gradient of the loss trace X in the right-hand side of trace X = 1 is 1.

        >>> import numpy as np
        >>> from sdpadmm import Problem, derivative, solve
        >>> problem = Problem(np.diag([1, 3]), [np.eye(2)], [1])
        >>> derivative(problem, solve(problem)).backward(X=np.eye(2)).b_eq.round(4).tolist()
        [1.0]
    """
    return Derivative(problem, result)


def _vector(value: Any, name: str, count: int) -> Array:
    """Return a caller's vector of `count` entries as a checked copy, or zeros for None. Errors call it `name`."""
    return np.zeros(count) if value is None else arrays.vector(value, name, count)


def _bound(change: Any, layout: Layout, name: str) -> Array:
    """Return a caller's change of the lower or upper bounds as a flat vector like the variable, or zeros for None.

    `layout` describes the variable's blocks. An infinite change raises `InputError`, which calls the argument `name`.
    """
    packed = np.zeros(layout.size) if change is None else blocks.pack_bound(change, layout, name, np.nan)
    if np.isinf(packed).any():
        raise InputError(f"a change of {name} must be finite")
    return np.nan_to_num(packed)


def _symmetric_parts(X: Any, layout: Layout) -> list[Any]:
    """Return a caller's X as a list of the blocks in `layout`, with M replaced by (M + M*) / 2 in each PSD block."""
    parts = list(blocks.per_block(X, layout, "X"))
    for k, (cone, part) in enumerate(zip(layout.cones, parts, strict=True)):
        if isinstance(cone, Semidefinite) and part is not None:
            M = arrays.dense(part, blocks.label("X", k, layout), complex_ok=True)
            parts[k] = (M + M.conj().T) / 2 if M.shape == cone.shape else M
    return parts
