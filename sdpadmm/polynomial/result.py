"""The result of optimising a polynomial."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..proofs.proof import Proof, summary_line
from ..result import Result
from ..result.precise import Precise
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.status import Status
from .algebra import PolynomialArray, PolynomialLike
from .moments import Moments


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PolynomialResult:
    """The outcome of `minimize` or `maximize`. However it ended, the optimum lies between `bound` and `solution_value`.

    Attributes:
        status: `optimal` if a solution is proved optimal, but also if the last relaxation was solved and is not tight:
            see `proved_optimal`. `infeasible` and `unbounded` are proved for the polynomials themselves. Any other
            status is a limit, or `stalled`.
        message: What was shown, why the search ended, and what to try next.
        objective: The value of the last relaxation, to the solver's tolerance. It is kept between `bound` and
            `solution_value`.
        bound: No feasible point is better than this, whatever the rounding errors. It may be None if a variable has no
            finite range. It is None if the problem is infeasible.
        solutions: The best distinct points that were found, as a list of arrays. They have the same value to eight
            digits. There may be other optimal points. With operators the list is empty.
        solution_value: The value of the first, computed exactly from the objective and then rounded, or None.
        proved_optimal: Whether the bound shows that the solutions are optimal, to within the `gap` that was asked for.
        order: The order or the level of the last relaxation.
        variables: The variables in the order of a solution's entries.
        maximize: Whether the objective was maximised.
        iterations: The number of iterations of all solves together.
        seconds: The time of the whole search.
        proof: With `certify=True`, an exact `Proof` about the polynomials. It is None if nothing could be proved.
        precise: With `digits`, the last relaxation's answer in `Fraction`s. Its `solution` is the first solution,
            refined by Newton's method, or None if that fails.
        relaxed: The `Result` of the last relaxation, or None if none was needed. Its X has the Gram matrices, and its S
            the moment matrices, both in the scaled variables.

    Example:
        >>> from sdpadmm.polynomial import minimize, variables
        >>> x = variables()
        >>> result = minimize(x**4 - 2 * x**2, [x**2 <= 4])
        >>> sorted(point.tolist() for point in result.solutions), result.solution_value, result.proved_optimal
        ([[-1.0], [1.0]], -1.0, True)
        >>> round(result.moment(x**2), 3)
        1.0
    """

    status: Status
    message: str
    objective: float
    bound: float | None
    solutions: list[Array]
    solution_value: float | None
    proved_optimal: bool
    order: int | str
    variables: PolynomialArray
    maximize: bool
    iterations: int
    seconds: float
    proof: Proof | None = None
    precise: Precise | None = None
    relaxed: Result | None = None
    _moments: Moments | None = None
    _start: Result | None = None

    @property
    def solution(self) -> Array | None:
        """The first of the `solutions`, or None."""
        return self.solutions[0] if self.solutions else None

    def moment(self, p: "PolynomialLike | ArrayLike") -> Any:
        """Return the expected value of a polynomial in the last relaxation, or an array for an array of polynomials.

        It is complex if a product of operators is not self-adjoint, in a problem with complex coefficients. Where
        several answers are optimal it is their average, which may be no answer itself.

        Raises:
            InputError: If the relaxation has no moment for one of the terms. A higher order has more.
        """
        if self._moments is None:
            raise InputError(f"there are no moments after the status {self.status}")
        if isinstance(p, np.ndarray | list | tuple):
            entries = np.array(p, object)
            return np.array(self._moments.of(entries.ravel().tolist())).reshape(entries.shape)
        return self._moments.of([p])[0]

    def __str__(self) -> str:
        """Return a short summary: the status, the relaxation's value, the bound, the best value and the message."""
        lines = [("status", f"{self.status} at order {self.order}, {self.seconds:.2f} s")]
        if np.isfinite(self.objective):
            lines.append(("objective", f"{self.objective:.9g}"))
        if self.precise is not None and self.precise.objective_digits is not None:
            lines.append(("digits", self.precise.objective_digits))
        if self.bound is not None:
            lines.append(("bound", f"the optimum is {'at most' if self.maximize else 'at least'} {self.bound:.12g}"))
        if (count := len(self.solutions)) > 0:
            text = f"value {self.solution_value:.12g}" + f", at {count} points" * (count > 1)
            lines.append(("solution", text + ": proved optimal" * self.proved_optimal))
        lines += [*summary_line(self.proof), ("note", self.message)]
        return "\n".join(f"{label:<10} {text}" for label, text in lines)

    def __repr__(self) -> str:
        figures = f"solution_value={self.solution_value}, bound={self.bound}, order={self.order!r}"
        return f"PolynomialResult(status='{self.status}', objective={self.objective:.9g}, {figures})"
