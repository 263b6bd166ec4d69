"""The answer in double precision, from which Newton's method starts."""

import contextlib

import numpy as np

from ..cones import PSD, Free, NonNegative
from ..engine.workspace import Workspace
from ..linalg import csr
from ..phases.exchange.ledger import Ledger
from ..problem import Statement
from ..program import Layout, Program, no_rows
from ..report.running import solved
from ..result.record import repacked
from ..support import deadline
from ..support.errors import InputError
from ..support.settings import Settings
from ..support.status import ended_by_ctrl_c
from .digits import Digits
from .form import Form, Point

_TOL = 1e-9
_MOST_STEPS = 60


def rough_point(form: Form, ledger: Ledger) -> Point | None:
    """Return the point that the ordinary interior-point phase finds for a standard form, or None.

    There is none if it finds a ray, or if it does not take a problem of that size.
    """
    space, size = form.space, form.space.size
    cones = [cone for n, count, *_ in space.stacks for cone in ([PSD(n)] * count if n > 1 else [NonNegative(count)])]
    layout, roots = Layout(cones + [Free(form.equations)] * bool(form.equations)), space.weights**0.5
    rows = csr.transposed(csr.rescaled(form.doubles[:-1], np.append(roots, np.ones(form.equations))))
    program = Program(layout, rows[:1].toarray().ravel(), rows[1:], form.c.floats(), *no_rows(layout.size))
    seconds = None if deadline.remaining() == np.inf else max(deadline.remaining(), 0.0)
    settings = Settings(
        _TOL, min(_MOST_STEPS, ledger.left), seconds, 1, method="interior", decompose=False, symmetry=False
    )
    start = None
    with contextlib.suppress(InputError), solved(Statement(program), settings, Workspace()) as report:
        if ended_by_ctrl_c(report.ending.status, report.ending.reason):
            raise KeyboardInterrupt
        start = report.start()
    if start is None:
        return None
    ledger.iterations += start.tuning.age
    x, s = (repacked(start.blocks[name], layout, name) for name in "XS")
    if not np.isfinite(x.sum() + s.sum() + start.y_eq.sum()):
        return None
    spread = float(np.ptp(np.log2(form.norms)))
    return Point(*(Digits.of_floats(v, 0, spread) for v in (-start.y_eq, s[:size] / roots, x[:size] / roots, x[size:])))
