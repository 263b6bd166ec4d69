"""A tree under CVXPY: it stops at other solvers' limits, and resumes."""

import contextlib
import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm.cvxpy  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

WEIGHTS = np.array([54, 45, 40, 30, 32, 21, 23, 20, 27])
PACKINGS = np.array(list(itertools.product((0, 1), repeat=len(WEIGHTS))))


def best(room):
    return (PACKINGS @ (WEIGHTS + 10))[room >= PACKINGS @ WEIGHTS].max()


def knapsack(room=140):
    x, capacity = cp.Variable(len(WEIGHTS), boolean=True), cp.Parameter(value=room)
    return cp.Problem(cp.Maximize((WEIGHTS + 10) @ x), [WEIGHTS @ x <= capacity])


def nodes(prob, **options):
    prob.solve(solver="SDPADMM", **options)
    return prob.solver_stats.extra_stats.nodes


@pytest.fixture
def stopped():
    prob = knapsack()
    assert nodes(prob, NodeLimit=15) == 15 and prob.status == "user_limit"
    return prob


def test_short_runs_add_up_to_the_whole_tree():
    """The first ones find no point, and raise. Each run is made on a pickled copy of the last."""
    prob = knapsack()
    for _ in range(nodes(knapsack())):
        with contextlib.suppress(cp.SolverError):
            (prob := pickle.loads(pickle.dumps(prob))).solve(solver="SDPADMM", node_limit=2, warm_start=True)
        if prob.status == "optimal":
            break
    assert (prob.status, prob.value) == ("optimal", best(140))


@pytest.mark.parametrize("options", [{"warm_start": False}, {"tol": 1e-8}])
def test_it_begins_again_if_asked_or_if_its_nodes_were_solved_too_roughly(stopped, options):
    assert nodes(stopped, **options) == nodes(knapsack(), **options)


@pytest.mark.parametrize("room", [70, 190])
def test_it_begins_again_for_other_values_of_the_parameters(stopped, room):
    stopped.parameters()[0].value = room
    assert stopped.solve(solver="SDPADMM", warm_start=True) == best(room) and stopped.status == "optimal"


def test_another_solvers_gap_ends_the_search_early():
    rough, exact = knapsack(), knapsack()
    assert nodes(rough, mip_rel_gap=0.5) < nodes(exact, MIPGap=0)
    assert rough.status == exact.status == "optimal" and 1.5 * rough.value >= exact.value == best(140)
