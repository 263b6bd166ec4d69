"""A modelling layer's cone program with integer variables."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..conic.cleaning import cleaned
from ..conic.cone_program import ConeProgram
from ..conic.dropped import warn_if_broken
from ..settings import Settings
from ..status import ended_by_ctrl_c
from ..support.arrays import Array
from ..support.records import replace
from .conic import of_conic
from .interface import searched
from .result import GlobalResult

OF_THE_TREE = ("gap", "node_limit", "executor")  # the options that a single solve does not have


def solve_mixed(
    program: ConeProgram, integers: Array, binaries: Array, settings: Settings, options: Mapping[str, Any]
) -> GlobalResult:
    """Of the settings, the limit on time, the display, the callback and the seed are the tree's. Nodes get the rest."""
    own = {name: getattr(settings, name) for name in ("time_limit", "verbose", "callback", "seed")}
    of_nodes = replace(settings, verbose=False, callback=None)
    clean = cleaned(program)
    result = searched(partial(of_conic, clean.program, integers, binaries, of_nodes), **own, **options)
    if ended_by_ctrl_c(result.status, result.message):
        raise KeyboardInterrupt  # as from any other solver
    if not clean.dropped:
        return result
    if result.solution is not None:
        warn_if_broken(clean, result.status, result.solution, 0 * program.b, settings.tol)
    return replace(result, message=f"{result.message} {clean.dropped}")
