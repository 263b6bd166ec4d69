"""The compiled twins of `System` and `Path`, with the same interface.

Where the normal equations lose their digits, and the kernel has no QR factor, those classes go on from the iterate.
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

_INDEPENDENT = 1e-9  # a pivot at the centre, from which no row or free column is a combination of the others
_GAIN = 0.9  # by which the embedding's residual falls in a step that is going well
_OUTWARDS = 100.0  # κ / τ, from which an iterate may be a ray


class CompiledSystem:
    def __init__(self, plan: Plan) -> None:
        form, self.kernel, self._seconds = plan.form, plan.kernel, plan.seconds
        self._form, self.kind = form, f"dense, of order {plan.kernel.order:,}, compiled"
        self.rows, self.columns = Dependent.none(len(form.b)), Dependent.none(form.size - form.conic)
        self.reset()
        if _kernel_path(form, self, form.centre, 0 * form.b, form.centre)[0].least_pivot < _INDEPENDENT:
            self.rows, self.columns = dependent_rows(form.A), dependent_columns(form)

    def reset(self) -> None:
        held = np.concatenate([self.rows.indices, len(self._form.b) + self.columns.indices], dtype=np.int64)
        self.kernel.prepare(held)
        threads.expect(len(self._form.b) // 2)

    def sharpen(self) -> bool:
        """Go over to QR, if the kernel can."""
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
        return System(dense_plan(self._form))


def _kernel_path(form: Form, system: CompiledSystem, x: Array, y: Array, s: Array) -> tuple[Any, Array]:
    iterate = np.zeros((3, max(len(x), len(y)) + 1))
    iterate[0, : len(x)], iterate[1, : len(s)], iterate[2, : len(y)] = x, s, y
    return kernels.path.Path(system.kernel, form.b, form.c, iterate, form.degree), iterate


class CompiledPath:
    """If it is not to `go_on`, it raises `LinAlgError` where the kernel stops."""

    def __init__(self, form: Form, system: CompiledSystem, x: Array, y: Array, s: Array, *, go_on: bool) -> None:
        self._form, self._system, self._go_on = form, system, go_on
        self._kernel, self._iterate = _kernel_path(form, system, x, y, s)
        self._reference: Path | None = None

    def steps(self, most: int, error: float) -> list[Iterate]:
        """Those before the last have figures only if the run has come down to the error, or was too short to."""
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
        if not self._go_on or self._system.kernel.orthogonal:
            raise np.linalg.LinAlgError("rounding allows no further step")
        form, (x, s, y) = self._form, self._iterate
        self._system.reference.reset()
        path = Path(form, self._system.reference, x[: form.size], y[: len(form.b)], s[: form.size])
        path.tau, path.kappa = self._kernel.tau, self._kernel.kappa
        return path
