"""A sparse system is chosen where the pattern allows it, and gives the answers of the dense one."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm
from benchmarks.harness.accuracy import flat
from sdpadmm.cones import PSD, Exponential, Free, NonNegative, SecondOrder
from sdpadmm.phases.interior import phase, plan
from sdpadmm.quadratic import Identity

from ...helpers.planted_problems import certified, complementary, random_block, unit, verified

ROWS = 500
CHAINS = {
    "non-negative": {"link": NonNegative(3)},
    "PSD": {"link": PSD(2)},
    "second-order": {"link": SecondOrder(3)},
    "exponential": {"link": Exponential(1)},
    "Q": {"link": NonNegative(1), "quadratic": True},
    "dense free columns": {"link": NonNegative(3), "shared": Free(3)},
    "dense non-negative columns": {"link": NonNegative(3), "shared": NonNegative(4)},
    "a block in every row": {"link": NonNegative(3), "shared": PSD(2)},
    "a long second-order cone": {"link": NonNegative(3), "shared": SecondOrder(ROWS), "diagonal": True},
}


def chain(link, shared=None, quadratic=False, diagonal=False):
    """A planted problem and its value. Row k touches links k and k + 1, and all of `shared` or just its entry k."""
    rng = np.random.default_rng(51)
    cones = [link] * (ROWS + 1) + ([] if shared is None else [shared])
    X, S = map(list, zip(*(complementary(rng, cone) for cone in cones), strict=True))
    left, right = (
        sp.block_diag([sp.csr_array(random_block(rng, link).reshape(1, -1)) for _ in range(ROWS)]) for _ in range(2)
    )
    gap = sp.csr_array((ROWS, X[0].size))
    A = sp.hstack([left, gap]) + sp.hstack([gap, right])
    if shared is not None:
        columns = np.eye(ROWS) if diagonal else np.array([random_block(rng, shared).ravel() for _ in range(ROWS)])
        A = sp.hstack([A, sp.csr_array(columns)])
    x = flat(X)
    c = flat(S) + A.T @ rng.standard_normal(ROWS) - quadratic * x
    parts = np.split(c, np.cumsum([block.size for block in X])[:-1])
    C = [part.reshape(cone.shape) for part, cone in zip(parts, cones, strict=True)]
    problem = sdpadmm.Problem(C, sp.csr_array(A), A @ x, Q=Identity() if quadratic else None, cones=cones)
    return problem, c @ x + quadratic * (x @ x) / 2


@pytest.fixture
def plans(monkeypatch, steps_in_python):
    """The plans that were run."""
    seen, system = [], phase.System
    monkeypatch.setattr(phase, "System", lambda chosen: seen.append(chosen) or system(chosen))
    return seen


@pytest.mark.parametrize("name", CHAINS)
def test_the_sparse_and_the_dense_system_agree(name, plans, monkeypatch):
    problem, value = chain(**CHAINS[name])
    sparse = verified(problem, sdpadmm.solve(problem, method="interior", tol=1e-8), value, tol=1e-8, rel=1e-6)
    assert plans[0].fill is not None
    assert plans[0].borders == 2 * (name == "a long second-order cone")
    monkeypatch.setattr(plan, "_sparse_plan", lambda form, *_: plan.Plan(form, None, np.inf))
    dense = verified(problem, sdpadmm.solve(problem, method="interior", tol=1e-8), value, tol=1e-8, rel=1e-6)
    assert plans[-1].fill is None
    assert sparse.objective == pytest.approx(dense.objective, rel=1e-7)
    assert sparse.iterations <= dense.iterations + 5


@pytest.mark.parametrize("name", ["PSD", "Q", "dense free columns", "a long second-order cone"])
def test_each_sparse_factor_serves_the_system(name, sparse_method, plans):
    problem, value = chain(**CHAINS[name])
    verified(problem, sdpadmm.solve(problem, method="interior", tol=1e-8), value, tol=1e-8, rel=1e-6)
    assert plans[0].fill is not None


@pytest.mark.parametrize(("error", "status"), [(0, "optimal"), (1, "infeasible")])
def test_a_sparse_system_with_dependent_rows(error, status, plans):
    problem, value = chain(NonNegative(3))
    A, b = problem.A_eq, problem.b_eq
    A, b = sp.vstack([A, A[:10] + A[1:11]]), np.append(b, b[:10] + b[1:11] + error)
    problem = sdpadmm.Problem(problem.C, A, b, cones=list(problem.cones))
    result = sdpadmm.solve(problem, method="interior", tol=1e-8)
    assert plans[0].fill is not None
    if status == "optimal":
        verified(problem, result, value, tol=1e-8, rel=1e-6)
    else:
        certified(problem, result, "farkas")


def test_a_block_whose_rows_have_gaps_stays_within_the_counted_pattern(sparse_method, plans, monkeypatch):
    monkeypatch.setattr(plan, "dense_plan", lambda form, *_: plan.Plan(form, None, np.inf))
    rng, cone, count, rows = np.random.default_rng(0), PSD(30), 4, 400
    owner = np.arange(rows) * count // rows
    owner[::17] = rng.integers(count, size=len(owner[::17]))
    A = [
        [
            unit(30, *rng.integers(30, size=2)) + unit(30, *rng.integers(30, size=2)) if k == own else None
            for k in range(count)
        ]
        for own in owner
    ]
    b = [np.trace(row[own]) for row, own in zip(A, owner, strict=True)]
    problem = sdpadmm.Problem([np.eye(30)] * count, A, b, cones=[cone] * count)
    verified(problem, sdpadmm.solve(problem, method="interior", decompose=False))
    assert plans[0].fill is not None
