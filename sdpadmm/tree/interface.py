"""`solve_global`, and its arguments."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..problem import Problem, statement_of
from ..support import deadline, threads
from ..support.arrays import number, whole
from ..support.errors import InputError
from ..support.settings import Settings, check_executor, refuse_unknown
from .kind import Task
from .result import GlobalProgress, GlobalResult, snapshot_of
from .run import Limits, Run
from .storage import fingerprint_of
from .tasks import task_of

SETTINGS = ("gap", "time_limit", "node_limit", "executor", "warm_start", "callback", "verbose", "seed")


def solve_global(
    problem: Problem,
    gap: float | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    executor: Any = None,
    warm_start: GlobalResult | None = None,
    callback: Callable[[GlobalProgress], Any] | None = None,
    verbose: bool = False,
    seed: int = 0,
    **unknown: Any,
) -> GlobalResult:
    """Find the optimum of the model that `problem` relaxes, and prove it by branch and bound.

    Args:
        problem: From `models`, or from a file with such a model, or from an SDPA or CBF file.
        gap: The limit on the distance between value and bound, beside the value. By default a whole-number
            objective is proved exactly, and any other to 1e-4.
        time_limit: Seconds.
        node_limit: The most nodes to solve.
        executor: A `concurrent.futures` executor or a Dask client, whose workers take subtrees.
        warm_start: An earlier result for the same problem, whose tree is resumed.
        callback: Called with a `GlobalProgress` at least once for each node. Returning True stops the search.
        verbose: Print progress.
        seed: With one seed, no executor and no time limit, a run repeats.
        **unknown: Any other name is refused, with a hint.

    Returns:
        The best solution, and a bound on the optimum.

    Raises:
        InputError: If the problem relaxes no model that has a tree, or an argument is wrong.
    """
    limits = {"gap": gap, "time_limit": time_limit, "node_limit": node_limit, "executor": executor}
    others = {"warm_start": warm_start, "callback": callback, "verbose": verbose, "seed": seed}
    result = searched(partial(task_of, statement_of(problem)), **limits, **others, **unknown)
    if verbose:
        print(result)
    return result


def checked(given: dict[str, Any]) -> tuple[Limits, Settings]:
    """None stands for the default."""
    refuse_unknown(given, SETTINGS)
    settings = Settings.of({name: given.get(name) for name in ("time_limit", "callback", "verbose", "seed")})
    gap, nodes, executor, start = (given.get(name) for name in ("gap", "node_limit", "executor", "warm_start"))
    check_executor(executor)
    if not isinstance(start, GlobalResult | None):
        raise InputError(f"warm_start must be a GlobalResult, not {type(start).__name__}")
    gap = None if gap is None else number(gap, "gap", least=0)
    nodes = None if nodes is None else whole(nodes, "node_limit")
    return Limits(gap, nodes, executor, start, settings.callback, settings.seed), settings


def searched(make: Callable[[], Task], earlier: GlobalResult | None = None, /, **given: Any) -> GlobalResult:
    """Make a task within the time limit, and search it. There is a display, but no summary.

    An `earlier` tree is resumed if it belongs to the task. Unlike a `warm_start`, it is ignored if it does not.
    """
    (limits, settings), started = checked(given), time.perf_counter()
    with contextlib.ExitStack() as stack:
        stack.enter_context(deadline.within(settings.time_limit))
        stack.enter_context(threads.limited(1))
        stack.enter_context(np.errstate(all="ignore"))
        task = make()
        if earlier is not None and snapshot_of(earlier).fingerprint == fingerprint_of(task.parts):
            limits = replace(limits, warm_start=earlier)
        if settings.verbose:
            from .display import TreeDisplay  # rich is slow to import

            display = stack.enter_context(TreeDisplay("; ".join(map(str, task.parts[:3]))))
            limits = replace(limits, callback=partial(_shown, display.show, limits.callback))
        return Run(task, limits, started).finished()


def _shown(show: Callable[[GlobalProgress], None], callback: Any, progress: GlobalProgress) -> Any:
    show(progress)
    return callback and callback(progress)
