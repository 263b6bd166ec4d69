"""Many problems, on any `concurrent.futures` executor."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

from ..problem import Problem
from ..result import Options, Result
from ..solver import solve
from ..support.settings import Settings, check_executor
from ..support.status import ended_by_ctrl_c
from .executors import Calls, Ended

_IN_FLIGHT = 512  # so that a generator of problems need not fit in memory at once


@dataclass(frozen=True)
class Outcome:
    """What became of one problem of `solve_many`.

    Attributes:
        index: Its place among the problems.
        result: Its answer, or None.
        error: What its solve raised, or None.
    """

    index: int
    result: Result | None
    error: BaseException | None


def solve_many(
    problems: Iterable[Problem], executor: Executor | None = None, **settings: Unpack[Options]
) -> Iterator[Outcome]:
    """Yield an `Outcome` for each problem as it finishes. Without an executor they are solved here, in turn.

    On an executor each solve gets one thread, unless `threads` says otherwise. The executor stays the caller's.

    Args:
        problems: Any iterable. A generator is read as places become free.
        executor: A `concurrent.futures` executor or a Dask client.
        **settings: Those of `solve`.

    Returns:
        An iterator of `Outcome`. A solve that fails, is cancelled or is lost with its cluster raises nothing here,
        and gives its `error`.

    Raises:
        InputError: If a setting or the executor cannot be used.
    """
    Settings.of(settings)
    check_executor(executor)
    if executor is None:
        return _in_turn(problems, settings)
    task = partial(_solve_and_round, settings=settings | {"threads": settings.get("threads") or 1})
    return (Outcome(*finished) for finished in stream(executor, task, problems))


def _solve_and_round(problem: Problem, settings: Options) -> Result:
    result = solve(problem, **settings)
    _ = result.solution  # the worker should do the local search too
    return result


def _in_turn(problems: Iterable[Problem], settings: Options) -> Iterator[Outcome]:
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
    """Yield the index, value and error of `task` on each item, as they finish. Leaving early cancels the rest."""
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
