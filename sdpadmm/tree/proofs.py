"""Adding a proof to the result of a search."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from ..certify.auxiliary import Solves
from ..certify.subject import NO_SOLUTION, Sides, Unproved, assembled, no_proof
from ..models.qp.proof import Quadratics
from ..support import deadline
from ..support.settings import Settings
from ..support.status import Status
from .kind import Task
from .ledger import Account
from .result import GlobalResult
from .search import Tree

_NO_TREE = "the checker follows no tree for a cone program. `relax` states a binary quadratic model so that it can"
_ROOT_ONLY = (
    "The proof's bound is that of the root: the checker follows only trees on binary variables and affine rows."
)
_FULL = "The proof's bound is weaker than the search's, as the multipliers of all nodes did not fit in memory."


def certified(result: GlobalResult, task: Task, trees: list[Tree], time_limit: float | None) -> GlobalResult:
    """Return the result of searching `task` with its proof, and with a message that says what is not proved.

    A whole tree takes long to check, so the checker runs on it only when a figure of the proof is first read.
    """
    if task.subject is None:
        return replace(result, message=f"{result.message} {no_proof(_NO_TREE)}")
    subject = replace(task.subject)  # a copy, so that the problem keeps nothing that this one caches

    def point() -> dict[str, Any]:
        """Return the evidence for the best solution."""
        if result.solution is None:
            raise Unproved(NO_SOLUTION)
        return subject.point(task.unnamed(result.solution))

    def sides() -> Sides:
        """Return the functions that make the point and the bound, or else the ray."""
        if task.evidence is None:
            assert isinstance(subject, Quadratics)
            is_empty = result.status == Status.infeasible
            make = partial(subject.relaxed, Solves(Settings(time_limit=time_limit), 0), math.inf if is_empty else None)
        else:
            accounts = [Account(tree.ledger, tree.kind.values, tree.value) for tree in trees if tree.ledger]
            is_empty, make = any(account.is_empty for account in accounts), partial(task.evidence, subject, accounts)
        return {"ray": make} if is_empty else {"point": point, "bound": make}

    with deadline.within(None):
        proof, missing = assembled(subject, sides, check=task.evidence is None, value=result.solution_value)
    notices = [_ROOT_ONLY * (task.evidence is None), _FULL * any(tree.ledger and tree.ledger.is_full for tree in trees)]
    return replace(
        result, proof=proof, message=" ".join(filter(None, [result.message, missing, *notices * bool(proof)]))
    )
