"""One file's branch and bound, for the flag --global."""

import contextlib
import json
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..problem import Problem, statement_of
from ..problem.presentation import Combinatorial
from ..tree import GlobalResult
from ..tree.interface import searched
from ..tree.tasks import task_of
from . import workers
from .job import Job, Printout, finite_or_none


@dataclass(frozen=True)
class TreeJob(Job):
    """A job that proves an optimum by branch and bound. Some `processes` here, or a `scheduler`'s cluster, may share
    it.
    """

    processes: int = 1
    scheduler: str | None = None

    def _start(self) -> Any:
        """Return the saved branch-and-bound result that --warm-start names, to resume from, or None."""
        return self.warm_start and GlobalResult.load(self.warm_start)

    def _solve(self, problem: Problem, start: Any) -> Any:
        """Run branch and bound on the problem, and return its result. `start` is a saved one to resume from, or None.

        The work goes to a Dask cluster or to a pool of processes, if the flags ask for one.
        """
        own = {"warm_start": start, "callback": self._checkpoints(), "verbose": self.live, "certify": bool(self.proof)}
        with contextlib.ExitStack() as stack:
            if self.scheduler:
                own["executor"] = stack.enter_context(workers.connected(self.scheduler))
            elif self.processes > 1:
                own["executor"] = stack.enter_context(workers.pool(self.processes))
            return searched(partial(task_of, statement_of(problem)), **self.settings, **own)

    def _finish(self, problem: Problem, result: Any) -> Printout:
        """Save and plot the branch-and-bound result as the flags ask, and return the exit status and the text to print.

        The result already holds its best solution, so nothing is rounded.
        """
        return self._written(problem, result, self._status(result), "")

    def _json(self, problem: Problem, result: Any) -> str:
        """Return the branch-and-bound result as one line of JSON, with the history of its bound and best value."""
        presentation, solution = statement_of(problem).presentation, result.solution
        if solution is not None:
            solution = (
                presentation.as_in_files(solution) if isinstance(presentation, Combinatorial) else solution.tolist()
            )
        line = {"file": self.name, "status": result.status, "solution": solution}
        figures = ("solution_value", "bound", "gap", "nodes", "seconds")
        line |= {name: finite_or_none(getattr(result, name)) for name in figures}
        line |= {"proved_optimal": result.proved_optimal, "message": result.message}
        line["history"] = {name: list(map(finite_or_none, column.tolist())) for name, column in result.history.items()}
        return json.dumps(line | self._proof_entries(result))
