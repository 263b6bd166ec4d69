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
        return self.warm_start and GlobalResult.load(self.warm_start)

    def _solve(self, problem: Problem, start: Any) -> Any:
        """Run the branch and bound, with the processes or the cluster as its executor."""
        own = {"warm_start": start, "callback": self._checkpoints(), "verbose": self.live}
        with contextlib.ExitStack() as stack:
            if self.scheduler:
                own["executor"] = stack.enter_context(workers.connected(self.scheduler))
            elif self.processes > 1:
                own["executor"] = stack.enter_context(workers.pool(self.processes))
            return searched(partial(task_of, statement_of(problem)), **self.settings, **own)

    def _finish(self, problem: Problem, result: Any) -> Printout:
        return self._written(problem, result, self._status(result), "")

    def _json(self, problem: Problem, result: Any) -> str:
        """Return the result of the branch and bound as one line of JSON, with the history of its bound and
        best value.
        """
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
        return json.dumps(line)
