"""Progress on the screen: a live panel on a terminal, and plain lines in a pipe."""

import copy
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from .result import Progress, Result

Callback = Callable[[Progress], Any]

_QUIET = 10.0  # in a pipe, a line is printed at least once in so many seconds
_HEADER = f"{'iteration':>9} {'seconds':>8} {'objective':>16} {'eta':>8} {'gap':>8} {'sigma':>8}  phase"


def _line(p: Progress) -> str:
    """Return the row of the progress table for one iterate."""
    return f"{p.iteration:9,} {p.seconds:8.1f} {p.objective:16.8g} {p.eta:8.1e} {p.gap:8.1e} {p.sigma:8.1e}  {p.phase}"


class Screen:
    """A context that prints lines of progress. On a terminal it also keeps a live panel below them."""

    def __init__(self, title: str) -> None:
        """Set up a progress display. `title` describes the problem, and is printed when the context is entered."""
        self._title, self._announced = title, set[tuple[str, str]]()
        self._live: Live | None = None

    def __enter__(self) -> Self:
        """Print the problem's title and, on a terminal, start the panel that is redrawn in place."""
        self.announce("problem", self._title)
        if sys.stdout.isatty():
            console = Console(file=sys.stdout)
            self._live = Live(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Stop and erase the panel that is redrawn in place, if there is one."""
        if self._live is not None:
            self._live.stop()

    def announce(self, label: str, text: str) -> None:
        """Print a labelled line that stays on the screen, unless the same line has been printed before."""
        if (label, text) not in self._announced:
            self._announced.add((label, text))
            line = f"{label:<10} {text}"
            if self._live is None:
                print(line, flush=True)
            else:
                self._live.console.print(Text(line))


class Display(Screen):
    """The progress display of a solve. While it is open, its `show` stands in for the user's callback.

    If `negated`, the user stated the opposite of the problem's objective, and sees values with that sign.
    """

    def __init__(self, title: str, tol: float, callback: Callback | None, negated: bool) -> None:
        """Set up the progress display of a solve, under a `title` that describes the problem.

        The progress bar is full at the tolerance `tol`. `callback` is the user's own, which is passed each iterate too.
        If `negated`, objective values are shown with the opposite sign.
        """
        super().__init__(title)
        self._tol, self._callback, self._negated = tol, callback, negated
        self._shown: Progress | None = None

    def show(self, progress: Progress) -> Any:
        """Show the progress at one iterate, and return what the user's callback, if any, returns for it."""
        own = replace(progress, objective=-progress.objective) if self._negated else progress
        if self._live is None:
            self._print(own)
        else:
            self._draw(self._live, own)
        return None if self._callback is None else self._callback(progress)

    def _draw(self, live: Live, p: Progress) -> None:
        """Redraw the terminal's panel `live` with the figures of the iterate p, and a progress bar.

        The bar is the number of correct digits, -log10 max(η, gap), out of -log10 tol. η is the largest relative
        residual.
        """
        digits = -math.log10(min(max(p.eta, p.gap, self._tol), 1.0))
        bar = ProgressBar(total=max(-math.log10(self._tol), 1.0), completed=digits, width=len(_HEADER))
        live.update(Group(Text(_HEADER, style="bold"), Text(_line(p)), bar))

    def _print(self, p: Progress) -> None:
        """Print a row of the progress table for the iterate p, if one is due. The first comes with the header.

        Another is due once the solver has switched algorithm (its `phase`), the iteration count has doubled, or
        `_QUIET` seconds have passed.
        """
        if (shown := self._shown) is None:
            print(_HEADER)
        elif p.phase == shown.phase and p.iteration < 2 * shown.iteration and p.seconds < shown.seconds + _QUIET:
            return
        print(_line(p), flush=True)
        self._shown = p


def summary(result: Result, negated: bool) -> str:
    """Return the text that is printed at the end of a solve.

    If `negated`, the user stated the opposite objective. The objectives and the bound then change sign, and minimising
    and maximising are swapped.
    """
    if negated:
        result = copy.copy(result)  # `dataclasses.replace` would unpack the solution's matrices
        values = {name: getattr(result, name) for name in ("objective", "dual_objective", "bound")}
        vars(result).update({name: -value for name, value in values.items() if value}, maximize=not result.maximize)
    return str(result)
