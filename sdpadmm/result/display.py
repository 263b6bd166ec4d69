"""Progress on the screen: a live panel on a terminal, and plain lines in a pipe."""

import contextlib
import copy
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from .result import Progress, Result

Callback = Callable[[Progress], Any]

_HEADER = f"{'iteration':>9} {'seconds':>8} {'objective':>16} {'eta':>8} {'gap':>8} {'sigma':>8}  phase"


def _line(p: Progress) -> str:
    return f"{p.iteration:9,} {p.seconds:8.1f} {p.objective:16.8g} {p.eta:8.1e} {p.gap:8.1e} {p.sigma:8.1e}  {p.phase}"


@contextlib.contextmanager
def _panel(tol: float) -> Iterator[Callback]:
    with Live(console=Console(file=sys.stdout), transient=True, redirect_stdout=False, redirect_stderr=False) as live:

        def show(p: Progress) -> None:
            digits = -math.log10(min(max(p.eta, p.gap, tol), 1.0))
            bar = ProgressBar(total=max(-math.log10(tol), 1.0), completed=digits, width=len(_HEADER))
            live.update(Group(Text(_HEADER, style="bold"), Text(_line(p)), bar))

        yield show


@contextlib.contextmanager
def _lines() -> Iterator[Callback]:
    shown: Progress | None = None

    def show(p: Progress) -> None:
        nonlocal shown
        if shown is None:
            print(_HEADER)
        elif p.phase == shown.phase and p.iteration < 2 * shown.iteration and p.seconds < shown.seconds + 10:
            return
        print(_line(p), flush=True)
        shown = p

    yield show


@contextlib.contextmanager
def progress_display(title: str, tol: float, callback: Callback | None, negated: bool = False) -> Iterator[Callback]:
    """A callback that shows progress, and then calls the user's own."""
    print(f"{'problem':<10} {title}", flush=True)
    with _panel(tol) if sys.stdout.isatty() else _lines() as show:

        def both(progress: Progress) -> Any:
            show(replace(progress, objective=-progress.objective) if negated else progress)
            return None if callback is None else callback(progress)

        yield both


def summary(result: Result, negated: bool) -> str:
    if negated:
        result = copy.copy(result)  # `replace` would build its blocks
        values = {name: getattr(result, name) for name in ("objective", "dual_objective", "bound")}
        vars(result).update({name: -value for name, value in values.items() if value}, maximize=not result.maximize)
    return str(result)
