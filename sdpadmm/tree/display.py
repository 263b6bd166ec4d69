"""A tree's progress on the screen."""

from rich.console import Group
from rich.text import Text

from ..result.display import Screen
from .result import GlobalProgress

# Where the output is no terminal, the seconds between two lines: usually, and once the count of nodes has doubled.
_QUIET, _BRIEF = 5.0, 0.2
_HEADER = f"{'nodes':>9} {'open':>8} {'seconds':>8} {'best solution':>16} {'bound':>16} {'gap':>8}"


def _line(p: GlobalProgress) -> str:
    """Return a row of the branch and bound's progress table: nodes, open nodes, seconds, best value, bound and gap."""
    best = "none" if p.solution_value is None else f"{p.solution_value:.10g}"
    return f"{p.nodes:9,} {p.open_nodes:8,} {p.seconds:8.1f} {best:>16} {p.bound:16.10g} {p.gap:8.1e}"


def _pause(p: GlobalProgress, shown: GlobalProgress) -> float:
    """Return the least seconds between the progress line that was `shown` last and a line for the present figures p.

    The wait is much shorter once the count of nodes has doubled since then.
    """
    return _BRIEF if p.nodes >= 2 * shown.nodes else _QUIET


class TreeDisplay(Screen):
    """The table of a search's progress, which `verbose` shows."""

    _shown: GlobalProgress | None = None

    def show(self, p: GlobalProgress) -> None:
        """Show the search's progress p, by updating the terminal's live table if there is one.

        Otherwise print a line, but only at the first call, when the incumbent's value has changed, or when enough time
        has passed since the last line.
        """
        if self._live is not None:
            self._live.update(Group(Text(_HEADER, style="bold"), Text(_line(p))))
            return
        if (shown := self._shown) is None:
            print(_HEADER)
        elif p.solution_value == shown.solution_value and p.seconds < shown.seconds + _pause(p, shown):
            return
        print(_line(p), flush=True)
        self._shown = p
