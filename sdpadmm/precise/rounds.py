"""A run of the interior-point method, which can be stopped after any step, saved, and resumed."""

import math
from collections.abc import Callable

import numpy as np

from ..phases.exchange.ledger import Ledger
from ..support import memory
from .digits import Digits
from .form import Form, Point
from .path import Iterate, Path
from .saved import State
from .scaled import Scaled

PHASE = "extended"

_AMPLIFICATION = 1e10  # a round ends once rounding errors can have grown by this factor
_MOST_STEPS, _MOST_BITS = 60, 100  # in a round, and by which its gap may fall or rise
_SPARE_BITS = 30  # by which X satisfies its equations better than the method has reduced their error
_FLOPS = 1e10  # in a second, to tell whether a step would end within the time limit
_COPIES = 5  # of the scaled columns, and of the basis with all its digits, that can be held at one time


class Rounds:
    """The rounds of the method on one standard form. `count` is their number so far."""

    def __init__(self, form: Form, ledger: Ledger, saved: State | None = None) -> None:
        """Begin at the point that was `saved`, or else at the usual start."""
        self._form, self._ledger, self.count = form, ledger, 0
        self._require_memory(8)
        self._path = Path(form)
        self._first = start = self._path.start()
        if saved is not None:
            (y, basis, slack_error, cost_error, *R), (level, kappa) = saved.parts, saved.numbers
            start = Iterate(R, y, basis, slack_error, cost_error, int(level), kappa)
        self._state: tuple[Iterate, Scaled | None] = start, None  # the start of the last round, and its last step

    def state(self) -> State:
        """Return the present point, for saving."""
        at = self.iterate()
        return State(PHASE, [at.y, at.basis, at.slack_error, at.cost_error, *at.R], [at.level, at.kappa])

    def _require_memory(self, digits: int) -> None:
        """Raise `TooLargeError` unless a round with so many digits fits in memory."""
        size, count = self._form.space.size, self._form.count
        doubles = _COPIES * (count - self._form.equations + 8) * (size + digits * count) + 40 * digits * size
        memory.require(8.0 * doubles, "the interior-point method with `digits`")

    def iterate(self) -> Iterate:
        """Return the present point."""
        start, scaled = self._state
        return start if scaled is None else self._path.closed(start, scaled)

    @property
    def has_moved(self) -> bool:
        """Whether a round has begun."""
        return self._state[1] is not None

    @property
    def errors_fit(self) -> bool:
        """Whether removing the residuals would leave the present point well inside the cone."""
        return self._state[1] is not None and self._state[1].errors_fit

    def rise(self) -> float:
        """Return log₂ of the factor by which the gap has grown since the usual start. It grows only along a ray."""
        start, scaled = self._state
        return start.level - self._first.level + (math.log2(scaled.gap / self._form.space.degree) if scaled else 0.0)

    def advance(self, bits: float, after_step: Callable[[], None], *, tighten: int = 0) -> None:
        """Run one round. It ends early once the gap has fallen by so many `bits`.

        With `tighten`, it takes up to so many steps that keep the gap, until both errors are small next to the point.
        """
        self._require_memory(self._path.arithmetic(start := self.iterate()).count)
        start, scaled = self._path.opened(start)
        self._state, self.count = (start, scaled), self.count + 1
        least, most = scaled.gap * 2.0 ** -min(bits, _MOST_BITS), scaled.gap * 2.0**_MOST_BITS
        space, columns = self._form.space, scaled.F.shape[1]
        seconds = 2 * space.size * columns * (columns + 4 * space.stacks[-1].order) / _FLOPS
        for step in range(tighten or _MOST_STEPS):
            if tighten and scaled.errors_fit:
                return
            self._ledger.count(PHASE, seconds)
            try:
                scaled = scaled.stepped(tighten=tighten > 0)
            except np.linalg.LinAlgError:
                if not step:
                    raise
                return
            self._state = start, scaled
            after_step()
            if scaled.amplification > _AMPLIFICATION or not (tighten or least < scaled.gap < most):
                return

    def point(self, *, feasible: bool = False) -> Point:
        """Return the present point. If `feasible`, its errors are removed, which may take it out of the cone."""
        at, scaled = self.iterate(), self._state[1]
        assert scaled is not None
        growth = 2 * (max(R.log2 for R in at.R) - self._first.R[0].log2)
        bits = max(abs(self._first.level - at.level), 2 * growth) + max(growth, 0.0) + _SPARE_BITS
        if feasible:
            zeros = (Digits.of_floats(np.zeros(error.shape)) for error in (at.slack_error, at.cost_error))
            at, bits = at._replace(slack_error=next(zeros), cost_error=next(zeros)), bits + self.condition()
        return self._path.point(at, scaled, bits)

    def condition(self) -> int:
        """Return a generous bound on log₂ of the condition numbers of X and S."""
        at = self.iterate()
        S = self._path.slack(self._path.arithmetic(at), at)
        return (
            math.ceil(2 * max(R.log2 for R in at.R) + S.log2 - at.level + 4 * math.log2(self._form.space.degree)) + 20
        )
