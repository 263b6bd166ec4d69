"""One solver on one instance, in a process of its own. It prints one line of JSON."""

import json
import resource
import subprocess
import sys
from typing import Any
from unittest import mock

import scipy.sparse as sp

import sdpadmm
from sdpadmm.phases.admm.kernels.terms import QuadraticStep

from . import ablation, peers, suites, trees
from .accuracy import Accuracy, measure
from .low_rank import Sparse, measure_factor
from .modelled import solve_model

_WHOLE_UP_TO = 4000  # beyond this order, the eigenvalues of whole matrices would take minutes


def _ours(problem: sdpadmm.Problem, solver: str, row: dict[str, Any], **limits: Any) -> sdpadmm.Result:
    steps: list[QuadraticStep] = []
    original = QuadraticStep.__init__

    def note(step: QuadraticStep, Q: Any) -> None:
        original(step, Q)
        steps.append(step)

    with (
        ablation.up_to(ablation.STEPS[-1] if solver == "sdpadmm" else solver) as settings,
        mock.patch.object(QuadraticStep, "__init__", note),
    ):
        result = sdpadmm.solve(problem, **limits, **settings)
    row["q_products"] = sum(step.Q.products for step in steps)
    stages = (f"{stage}={seconds:.3g}" for stage, seconds in result.timings.items())
    row["note"] = " ".join([str(result.phase), *stages])
    return result


def peak_mb() -> int:
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def _accuracy(instance: suites.Instance, problem: sdpadmm.Problem, answer: Any) -> Accuracy:
    if instance.sparse and getattr(answer, "factor", None) is not None:
        return measure_factor(instance.sparse(), answer)
    alone = len(problem.cones) == 1 and not len(problem.b_ineq)
    if alone and problem.cones[0].shape[0] > _WHOLE_UP_TO and getattr(answer, "factor", None) is not None:
        return measure_factor(Sparse(problem, sp.csr_array(problem.C) * (-1 if problem.maximize else 1)), answer)
    # A peer is judged on our face too. It is the set-up of the sweeps that finds all of it.
    ours = answer if isinstance(answer, sdpadmm.Result) else sdpadmm.solve(problem, max_iter=0, newton=False)
    return measure(problem, answer, ours.face)


def _proof(instance: suites.Instance, solver: str, limit: float, threads: int) -> dict[str, Any]:
    if solver == "sdpadmm":
        row = trees.ours(instance.problem(), limit, threads)
    elif solver == "scip" and instance.program:
        row = trees.scip(instance.program(), limit)
    else:
        return {"status": "skipped", "note": "it cannot take this model"}
    if row["status"] == "optimal" and instance.value is not None:
        allowed = min(row["gap"], trees.GAP)
        row["accurate"] = abs(row["objective"] - instance.value) <= (allowed + 1e-8) * abs(instance.value)
    return row


def work(suite: str, name: str, solver: str, tol: float, limit: float, threads: int) -> dict[str, Any]:
    instance = next(one for one in suites.SUITES[suite]() if one.name == name)
    if instance.prove or solver == "scip":
        return _proof(instance, solver, limit, threads) | {"peak_mb": peak_mb()}
    if instance.model:
        return solve_model(instance.model, solver, tol, limit, threads) | {"peak_mb": peak_mb()}
    problem = instance.for_peers() if solver in peers.PEERS else instance.problem()
    row: dict[str, Any] = {"order": max(cone.shape[0] for cone in problem.cones)}
    answer: Any
    try:
        if solver in peers.PEERS:
            answer = peers.PEERS[solver](problem, tol, limit)
        else:
            answer = _ours(problem, solver, row, tol=tol, time_limit=limit, threads=threads)
    except (peers.Skipped, sdpadmm.TooLargeError) as reason:
        return row | {"status": "skipped", "note": str(reason)}
    except subprocess.TimeoutExpired:
        return row | {"status": "time_limit", "seconds": limit}
    row |= {"status": answer.status, "seconds": answer.seconds, "iterations": answer.iterations}
    row |= {"peak_mb": peak_mb(), "bound": getattr(answer, "bound", None)}
    if answer.status not in ("infeasible", "unbounded", "no solution"):
        try:
            accuracy = _accuracy(instance, problem, answer)
        except (sdpadmm.TooLargeError, MemoryError):
            return row | {"objective": getattr(answer, "objective", None), "note": "too large to recompute"}
        row |= {"objective": accuracy.objective, "eta": accuracy.eta, "gap": accuracy.gap}
        row["accurate"] = bool(accuracy.eta <= tol and accuracy.gap <= tol)
    return row


if __name__ == "__main__":
    cap, *arguments = json.loads(sys.argv[1])
    inherited = resource.getrlimit(resource.RLIMIT_AS)[0]
    if inherited == resource.RLIM_INFINITY or cap < inherited:  # a tighter cap of the caller's stays
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    print(json.dumps(work(*arguments)))
