"""What the rounding of a model's rows can do to a ray or a bound of its relaxation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...linalg import csr
from ...program import Layout, Point, Program


@dataclass(frozen=True, eq=False)
class LiftedOriginal:
    """The `Original` of a relaxation whose rows were shifted, and so hold at the user's points only approximately.

    A point that is feasible for the user's rows meets each row of the `program` to an `error`, relative to the sum of
    the absolute values of that row's coefficients. A face is made of such rows, so the point may be off the face by as
    much. That error meets every term of the dual slack, which is why the bounds and the cost are charged for it too.
    """

    program: Program
    error: float
    has_dropped_noise = False

    @property
    def layout(self) -> Layout:
        """The blocks of the relaxation's variable, and where they lie in its packed vector."""
        return self.program.layout

    def excess(self, point: Point, tol: float) -> tuple[float, str]:
        """Return (0.0, ""), which reports no error of the relaxation's `point` on the user's own constraints.

        A relaxation's optimum makes no claim to be feasible for the quadratic program, so both arguments are ignored.
        The rounded solution is tested on the user's constraints separately.
        """
        return 0.0, ""

    def ray_value(self, ray: Point, *, farkas: bool) -> float:
        """Return the value of a ray of the relaxation, which has to be positive for the ray to prove anything.

        With `farkas` it is a certificate of infeasibility, and the value is its dual objective. Otherwise it is a
        direction x of unboundedness, and the value is -<c, x>.
        """
        return self.program.dual_value(ray) if farkas else -float(self.program.c.dot(ray.x))

    def uncertainty(self, point: Point) -> Point:
        """Return how far the relaxation's cost, bounds and right-hand sides may be off through rounding in the data.

        The result is laid out like a primal-dual point: x for the cost, z for the bounds, and y and y_ineq for the
        constraints. It is the stored relative `error` times |c| for the cost, times 1 for the bounds, and times ‖a‖₁ +
        |b| for a row a'x = b or a'x >= b. `point` is ignored.
        """
        program = self.program
        pairs = (program.A, program.b), (program.G, program.h)
        y, y_ineq = (csr.row_sums(rows, np.abs(rows.data)) + np.abs(sides) for rows, sides in pairs)
        return Point(np.abs(program.c), np.zeros(program.size), np.ones(program.size), y, y_ineq) * self.error

    def bound(self, point: Callable[[], Point]) -> None:
        """Return None, as the relaxation's own safe bound is the only one that a quadratic program has."""

    def without_objective(self) -> "LiftedOriginal":
        """Return self, unchanged, to check the answers for this same relaxation when its objective is set to zero."""
        return self
