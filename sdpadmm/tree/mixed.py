"""Branch and bound for a cone program with integer variables that comes from a modelling layer such as CVXPY."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..conic.cleaning import cleaned
from ..conic.cone_program import ConeProgram
from ..conic.dropped import warn_if_broken
from ..precise.solving import refusal
from ..support.arrays import Array
from ..support.records import replace
from ..support.settings import Settings
from ..support.status import Status, ended_by_ctrl_c
from .conic.kind import of_conic
from .interface import searched
from .result import GlobalResult

OF_THE_TREE = ("gap", "node_limit", "executor")  # the options that a single solve does not have

_STOPPED = Status.node_limit, Status.time_limit, Status.interrupted


class MixedSession:
    """What one model keeps between solves: the indices of its discrete variables, and a search that was stopped."""

    def __init__(self, integers: Array, binaries: Array) -> None:
        """Store the indices of a model's integer and binary variables, with no stopped search to resume yet."""
        self._integers, self._binaries = integers, binaries
        self._stopped: GlobalResult | None = None
        self._tol = 0.0  # the tolerance to which the nodes of the stopped search were solved

    def solve(
        self, program: ConeProgram, settings: Settings, options: Mapping[str, Any], *, warm: bool
    ) -> GlobalResult:
        """Solve the cone program by branch and bound. `options` may have "gap", "node_limit" and "executor".

        With `warm`, a stopped search is resumed if the data are the same and `tol` is no tighter. Of the settings, the
        time limit, the display, the callback and the seed apply to the search, and the rest to the nodes' solves.
        Ctrl-C raises `KeyboardInterrupt`.
        """
        if settings.digits is not None:
            raise refusal("integer variables")
        own = {name: getattr(settings, name) for name in ("time_limit", "verbose", "callback", "seed", "certify")}
        of_nodes, clean = replace(settings, verbose=False, callback=None), cleaned(program)
        make = partial(of_conic, clean.program, self._integers, self._binaries, of_nodes)
        result = searched(make, self._stopped if warm and self._tol <= settings.tol else None, **own, **options)
        self._stopped, self._tol = result if result.status in _STOPPED else None, settings.tol
        if ended_by_ctrl_c(result.status, result.message):
            raise KeyboardInterrupt  # as from any other solver
        if not clean.dropped:
            return result
        if result.solution is not None:
            warn_if_broken(clean, result.status, result.solution, 0 * program.b, settings.tol)
        return replace(result, message=f"{result.message} {clean.dropped}")
