"""The compiled counterparts of `System` and `Path`, with the same interface.

If the normal equations lose their accuracy and the compiled kernel cannot switch to QR, the Python classes go on from
the iterate.
"""

from typing import Any

import numpy as np

from ...extensions import kernels
from ...support import threads
from ...support.arrays import Array
from ...support.cached import cached_property
from .dependence import Dependent, dependent_columns, dependent_rows
from .form import Form
from .path import Iterate, Path
from .plan import Plan, dense_plan
from .system import System, affords_qr

# If no pivot at the cones' centre is smaller than this, no row or free column is a combination of the others.
_INDEPENDENT = 1e-9
_GAIN = 0.9  # a step is going well if the embedding's residual falls to under this fraction of its last value
_OUTWARDS = 100.0  # once κ / τ is this large, an iterate may be a ray


class CompiledSystem:
    """The dense linear system of a step, held by the compiled kernel.

    `rows` and `columns` are the dependent rows and free columns. They are sought only if a trial factorisation at the
    cones' centre has a small pivot.
    """

    def __init__(self, plan: Plan) -> None:
        """Wrap the compiled solver in `plan`, which solves the linear system of an interior-point step.

        It also finds the constraint matrix's dependent rows, and the dependent columns of free variables. That search
        runs only if a trial factorisation, with x and s at the cones' identity element, has a small pivot.
        """
        form, self.kernel, self._seconds = plan.form, plan.kernel, plan.seconds
        self._form, self.kind = form, f"dense, of order {plan.kernel.order:,}, compiled"
        self.rows, self.columns = Dependent.none(len(form.b)), Dependent.none(form.size - form.conic)
        self.reset()
        if _kernel_path(form, self, form.centre, 0 * form.b, form.centre)[0].least_pivot < _INDEPENDENT:
            self.rows, self.columns = dependent_rows(form.A), dependent_columns(form)

    def reset(self) -> None:
        """Prepare the compiled solver for a new interior-point run.

        The steps will be zero in the multipliers of dependent rows, and in the free variables with dependent columns.
        """
        held = np.concatenate([self.rows.indices, len(self._form.b) + self.columns.indices], dtype=np.int64)
        self.kernel.prepare(held)
        threads.expect(len(self._form.b) // 2)

    def sharpen(self) -> bool:
        """Switch the kernel from the normal equations to the more accurate QR factorisation, and return whether it did.

        It does not if QR is already in use or too costly, if there are free variables, or if there are no independent
        rows or more of them than columns.
        """
        form, rank = self._form, len(self._form.b) - len(self.rows.indices)
        if (
            self.kernel.orthogonal
            or form.size > form.conic
            or not 0 < rank <= form.conic
            or not affords_qr(form, self._seconds)
        ):
            return False
        self.kernel.sharpen()
        return True

    @cached_property
    def reference(self) -> System:
        """Return a pure Python solver for the same linear system, to take over where the compiled one fails."""
        return System(dense_plan(self._form))


def _kernel_path(form: Form, system: CompiledSystem, x: Array, y: Array, s: Array) -> tuple[Any, Array]:
    """Return the compiled object that takes interior-point steps from (x, y, s), and the array that holds its iterate.

    The array's rows are x, s and y. `form` is the program in standard form, and `system` solves each step's equations.
    """
    iterate = np.zeros((3, max(len(x), len(y)) + 1))
    iterate[0, : len(x)], iterate[1, : len(s)], iterate[2, : len(y)] = x, s, y
    return kernels.path.Path(system.kernel, form.b, form.c, iterate, form.degree), iterate


class CompiledPath:
    """An interior-point run whose steps the compiled kernel takes, several at a time.

    If rounding stops the kernel, the Python `Path` goes on from its iterate. With `go_on` false, `LinAlgError` is
    raised instead.
    """

    def __init__(self, form: Form, system: CompiledSystem, x: Array, y: Array, s: Array, *, go_on: bool) -> None:
        """Start a compiled interior-point run at (x, y, s) on a standard form, with the linear solver `system`.

        `go_on` says whether the Python implementation takes over if rounding stops the compiled one.
        """
        self._form, self._system, self._go_on = form, system, go_on
        self._kernel, self._iterate = _kernel_path(form, system, x, y, s)
        self._reference: Path | None = None

    def steps(self, most: int, error: float) -> list[Iterate]:
        """Take up to `most` interior-point steps, and return the iterates.

        The compiled loop stops sooner once the largest relative error is at most `error`, a step gains too little, or
        the iterate looks like a ray. If the run reached that error, or was still making progress at its last allowed
        step, all iterates but the last carry their residuals and objectives as `figures`, and need not be measured
        again. If no step succeeds, the run switches from the normal equations to a QR factorisation, or to the Python
        implementation, or else raises `LinAlgError`.
        """
        if self._reference is not None:
            return self._reference.steps(most, error)
        rows, points = self._kernel.run(most, error, _GAIN, _OUTWARDS)
        if not len(rows):
            self._reference = None if self._system.sharpen() else self._handed_over()
            return self.steps(most, error)
        n, rows = self._form.size, rows.tolist()
        went_well = rows[-1][2] <= error or (len(rows) == most and rows[-1][1] < _GAIN * rows[max(most - 2, 0)][1])
        passed = len(rows) - 1 if went_well else 0
        return [
            Iterate(
                v[:n], v[2 * n :], v[n : 2 * n], ratio > 1, residual, largest, tuple(figures) if k < passed else None
            )
            for k, (v, (ratio, residual, largest, *figures)) in enumerate(zip(points, rows, strict=True))
        ]

    def _handed_over(self) -> Path:
        """Return a pure Python interior-point run that goes on from the compiled one's iterate.

        Raises `LinAlgError` if that was ruled out by `go_on=False`, or if the compiled solver has already tried QR.
        """
        if not self._go_on or self._system.kernel.orthogonal:
            raise np.linalg.LinAlgError("rounding allows no further step")
        form, (x, s, y) = self._form, self._iterate
        self._system.reference.reset()
        path = Path(form, self._system.reference, x[: form.size], y[: len(form.b)], s[: form.size])
        path.tau, path.kappa = self._kernel.tau, self._kernel.kappa
        return path
