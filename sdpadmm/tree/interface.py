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
from ..support.given import ExecutorLike
from ..support.settings import Settings, check_executor, refuse_unknown
from .kind import Task
from .proofs import certified
from .result import GlobalProgress, GlobalResult, snapshot_of
from .run import Limits, Run
from .storage import fingerprint_of
from .tasks import task_of

SETTINGS = ("gap", "time_limit", "node_limit", "executor", "warm_start", "callback", "verbose", "seed", "certify")


def solve_global(
    problem: Problem,
    gap: float | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    executor: ExecutorLike | None = None,
    warm_start: GlobalResult | None = None,
    callback: Callable[[GlobalProgress], Any] | None = None,
    verbose: bool = False,
    seed: int = 0,
    certify: bool = False,
    **unknown: Any,
) -> GlobalResult:
    """Find the optimum of the model that `problem` relaxes, and prove it by branch and bound.

    Args:
        problem: A problem from `maxcut`, `biq`, `biq_plus`, `qap`, `theta`, `theta_plus`, `quadratic_program`,
            `kmeans`, `fap` or `max_k_cut` in `sdpadmm.models`, or from a file with such a model, or from an SDPA or CBF
            file.
        gap: The search ends once |value - bound| / max(|value|, 0.001 c) is at most this. Here c is 1, clipped to the
            range of the absolute values of the nonzero costs. The default is 0 for an objective whose values are whole
            numbers, and 1e-4 for any other. For `kmeans`, c is 0.
        time_limit: The most seconds to take. By default there is no limit.
        node_limit: The most nodes to solve. By default there is no limit.
        executor: A `concurrent.futures` executor or a Dask client, whose workers take subtrees. By default all work is
            done in this process.
        warm_start: An earlier result for the same problem, whose search is resumed. By default it starts at the root.
        callback: A function that is called with a `GlobalProgress` at least once for each node. Returning True stops
            the search. By default there is none.
        verbose: Whether to print the progress and a summary. The default is False.
        seed: The seed of the random choices, 0 by default. With the same seed, no executor and no time limit, a run
            repeats exactly.
        certify: Whether to make an exact proof of the result, as `result.proof`. The default is False.
        **unknown: Any other name is refused, with a hint.

    Returns:
        A `GlobalResult` with the best solution, and a bound on the optimum.

    Raises:
        InputError: If the problem relaxes no model that branch and bound can solve, or an argument cannot be used.

    Example:
        The largest cut of a cycle on five vertices has four edges. The relaxation alone gives about 4.52.

        >>> import numpy as np
        >>> from sdpadmm import models, solve_global
        >>> step = np.roll(np.eye(5), 1, axis=1)
        >>> result = solve_global(models.maxcut(step + step.T))
        >>> print(result.status, result.solution_value, result.bound)
        optimal 4.0 4.0
    """
    limits = {"gap": gap, "time_limit": time_limit, "node_limit": node_limit, "executor": executor}
    others = {"warm_start": warm_start, "callback": callback, "verbose": verbose, "seed": seed, "certify": certify}
    result = searched(partial(task_of, statement_of(problem)), **limits, **others, **unknown)
    if verbose:
        print(result)
    return result


def checked(given: dict[str, Any]) -> tuple[Limits, Settings]:
    """Check the keyword arguments of `solve_global`, and return them as `Limits` and `Settings`.

    None stands for the default. The limits hold all but `time_limit` and `verbose`. The settings hold those two, the
    callback, the seed and `certify`.
    """
    refuse_unknown(given, SETTINGS)
    settings = Settings.of({name: given.get(name) for name in ("time_limit", "callback", "verbose", "seed", "certify")})
    gap, nodes, executor, start = (given.get(name) for name in ("gap", "node_limit", "executor", "warm_start"))
    check_executor(executor)
    if not isinstance(start, GlobalResult | None):
        raise InputError(f"warm_start must be a GlobalResult, not {type(start).__name__}")
    gap = None if gap is None else number(gap, "gap", least=0)
    nodes = None if nodes is None else whole(nodes, "node_limit")
    return Limits(gap, nodes, executor, start, settings.callback, settings.seed, settings.certify), settings


def searched(make: Callable[[], Task], earlier: GlobalResult | None = None, /, **given: Any) -> GlobalResult:
    """Run branch and bound on the model that `make()` builds, and return the result.

    `given` has the keywords of `solve_global`. The time limit covers the building too. `verbose` shows the progress,
    but no summary. An `earlier` result is resumed if it is of the same model. Unlike a `warm_start`, it is ignored if
    it is not.
    """
    (limits, settings), started = checked(given), time.perf_counter()
    with contextlib.ExitStack() as stack:
        stack.enter_context(deadline.within(settings.time_limit))
        stack.enter_context(threads.limited(1))
        stack.enter_context(np.errstate(all="ignore"))
        task = make()
        if settings.certify and (other := task.provable) is not None:
            task = replace(task, parts=other.parts, solution=other.solution, evidence=other.evidence)
        if earlier is not None and snapshot_of(earlier).fingerprint == fingerprint_of(task.parts):
            limits = replace(limits, warm_start=earlier)
        if settings.verbose:
            from .display import TreeDisplay  # rich is slow to import

            display = stack.enter_context(TreeDisplay("; ".join(map(str, task.parts[:3]))))
            limits = replace(limits, callback=partial(_shown, display.show, limits.callback))
        result = (run := Run(task, limits, started)).finished()
        return certified(result, task, run.trees, settings.time_limit) if settings.certify else result


def _shown(show: Callable[[GlobalProgress], None], callback: Any, progress: GlobalProgress) -> Any:
    """Show the progress, and then return the answer of the user's callback, if there is one."""
    show(progress)
    return callback and callback(progress)
