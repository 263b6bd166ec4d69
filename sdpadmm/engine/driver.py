"""The one driver. It gives each turn to the phase that expects to finish soonest, and knows none of them by name."""

import contextlib
import math

import numpy as np

from ..checks.monitor import Monitor, Restart, Stop
from ..status import BY_THE_USER, Status
from ..support import deadline
from ..support.errors import InputError
from .phases import PHASES, WITH_FACTOR, Phase


def drive(monitor: Monitor) -> Stop:
    """Run until the monitor gives a verdict, a limit is reached, or no phase has anything more to offer."""
    phase: Phase | None = None
    phases: list[Phase] = []
    beginning, failure = 0, ""
    try:
        while True:
            with contextlib.suppress(Restart):
                if monitor.beginnings > beginning:
                    phase, phases, first, beginning = None, _candidates(monitor), not beginning, monitor.beginnings
                    if first and monitor.warm is not None:
                        monitor.try_warm_start()
                deadline.require()
                if (phase := _cheapest(phases)) is None:
                    monitor.take_all_rows()
                    return Stop(Status.stalled, failure or f"no clear gain since iteration {monitor.progressed}")
                monitor.phase = phase.name
                try:
                    phase.advance()
                except np.linalg.LinAlgError as error:  # another phase may do without what failed
                    phases.remove(phase)
                    failure = str(error)
    except Stop as raised:
        stop = raised.with_traceback(None)  # its frames would keep the phase's arrays alive
    except deadline.OutOfTime:
        stop = Stop(Status.time_limit)
    except KeyboardInterrupt:
        stop = Stop(Status.interrupted, BY_THE_USER)
    except np.linalg.LinAlgError as error:
        return Stop(Status.stalled, str(error))
    if phase is not None and monitor.beginnings == beginning and not stop.status.conclusive:
        phase.halt()
    return stop


def _cheapest(phases: list[Phase]) -> Phase | None:
    best, least = None, math.inf
    for phase in phases:
        if least > 0 and (cost := phase.cost()) < least:
            best, least = phase, cost
    return best


def _candidates(monitor: Monitor) -> list[Phase]:
    """The phases that apply. One that the settings name runs alone."""
    kinds = WITH_FACTOR if monitor.pipeline.storage.factorised else PHASES
    method, phases = monitor.settings.method, [kind(monitor) for kind in kinds]
    for phase in phases:
        if phase.name == method:
            if obstacle := phase.obstacle():
                raise InputError(f"method {method!r} does not apply: {obstacle}")
            return [phase]
    return [phase for phase in phases if phase.obstacle() is None]
