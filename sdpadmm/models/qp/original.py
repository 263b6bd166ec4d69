"""What the rounding of a model's rows can do to a ray or a bound of its relaxation."""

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

    @property
    def layout(self) -> Layout:
        return self.program.layout

    def excess(self, point: Point, tol: float) -> tuple[float, str]:
        """Return no objection to the point, as a relaxation's optimum makes no claim to be feasible for the model.

        The rounded solution is tested on the user's rows separately.
        """
        return 0.0, ""

    def ray_value(self, ray: Point, *, farkas: bool) -> float:
        return self.program.dual_value(ray) if farkas else -float(self.program.c.dot(ray.x))

    def uncertainty(self, point: Point) -> Point:
        """Return how far each constant may be off, laid out like the entries of a point that multiply those constants.

        It is `error` times |c| for the cost, times 1 for the bounds, and times ‖a‖₁ + |b| for a row a'x = b or a'x >=
        b.
        """
        program = self.program
        pairs = (program.A, program.b), (program.G, program.h)
        y, y_ineq = (csr.row_sums(rows, np.abs(rows.data)) + np.abs(sides) for rows, sides in pairs)
        return Point(np.abs(program.c), np.zeros(program.size), np.ones(program.size), y, y_ineq) * self.error

    def without_objective(self) -> "LiftedOriginal":
        return self
