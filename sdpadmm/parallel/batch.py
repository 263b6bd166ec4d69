"""Many problems, on any `concurrent.futures` executor."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

from ..problem import Problem
from ..result import Options, Result
from ..solver import solve
from ..support.given import ExecutorLike
from ..support.settings import Settings, check_executor
from ..support.status import ended_by_ctrl_c
from .executors import Calls, Ended

_IN_FLIGHT = 512  # the most problems that are out at once, so that a generator of them need not fit in memory


@dataclass(frozen=True)
class Outcome:
    """What became of one problem of `solve_many`. Exactly one of `result` and `error` is None.

    Attributes:
        index: The position of the problem among those given, from 0.
        result: Its `Result`, or None if the solve failed.
        error: The exception that its solve raised, or None.

    Example:
        >>> from sdpadmm import solve_many
        >>> (outcome,) = solve_many(["not a problem"])
        >>> outcome.index, outcome.result, type(outcome.error).__name__
        (0, None, 'InputError')
    """

    index: int
    result: Result | None
    error: BaseException | None


def solve_many(
    problems: Iterable[Problem], executor: ExecutorLike | None = None, **settings: Unpack[Options]
) -> Iterator[Outcome]:
    """Solve many problems, and yield an `Outcome` for each as it finishes.

    On an executor each solve gets one thread, unless `threads` says otherwise. The executor is not shut down.

    Args:
        problems: Any iterable of problems. A generator is read at most 512 problems ahead of the outcomes.
        executor: A `concurrent.futures` executor or a Dask client. By default the problems are solved here, in turn.
        **settings: The settings of `solve`, for every problem.

    Returns:
        An iterator of `Outcome`. A solve that fails, is cancelled or is lost with its cluster raises nothing here, and
            gives its `error`.

    Raises:
        InputError: If a setting or the executor cannot be used.

    Example:
        >>> import numpy as np
        >>> from sdpadmm import Problem, solve_many
        >>> problems = [Problem(np.eye(2), [np.eye(2)], [trace]) for trace in (1, 2, 3)]
        >>> [round(outcome.result.objective, 4) for outcome in solve_many(problems)]
        [1.0, 2.0, 3.0]
    """
    Settings.of(settings)
    check_executor(executor)
    if executor is None:
        return _in_turn(problems, settings)
    task = partial(_solve_and_round, settings=settings | {"threads": settings.get("threads") or 1})
    return (Outcome(*finished) for finished in stream(executor, task, problems))


def _solve_and_round(problem: Problem, settings: Options) -> Result:
    """Solve a problem on a worker, and round a relaxation's answer to a discrete solution there too.

    The result would otherwise do that only when its `solution` is read, in the caller's process.
    """
    result = solve(problem, **settings)
    _ = result.solution  # the worker should do the local search too
    return result


def _in_turn(problems: Iterable[Problem], settings: Options) -> Iterator[Outcome]:
    """Solve the problems one after another. A solve that Ctrl-C ended is yielded, and then the interrupt is raised."""
    for index, problem in enumerate(problems):
        try:
            result = solve(problem, **settings)
        except Exception as error:
            yield Outcome(index, None, error)
            continue
        yield Outcome(index, result, None)
        if ended_by_ctrl_c(result.status, result.message):
            raise KeyboardInterrupt


def stream(executor: Any, task: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Ended[int]]:
    """Call `task` on each item on the executor, and yield (index, value, error) for each call as it finishes.

    At most `_IN_FLIGHT` calls are out at once. Leaving the iterator early cancels the rest.
    """
    waiting, calls = enumerate(items), Calls[int](executor, task)
    try:
        while True:
            for index, item in itertools.islice(waiting, _IN_FLIGHT - len(calls)):
                calls.submit(index, item)
                if calls.some_have_ended:
                    break
            if not calls:
                return
            if ended := calls.next_ended():
                yield ended
    finally:
        calls.cancel()
