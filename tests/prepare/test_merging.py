"""LMIs that share a block are solved as one, and the user sees each of their own."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, Hermitian, NonNegative
from sdpadmm.prepare import merging

from ..helpers.cvxpy_solving import has_value
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import certified, dot, random_block, verified


@pytest.fixture
def merges(monkeypatch):
    """Blocks are merged however small they are. Gives the orders of the merged ones."""
    orders = []
    monkeypatch.setattr(merging, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(merging, "_pays", lambda star, *_: orders.append(star.merged.order) or True)
    return orders


def star(rng, kind, private, count=3, order=6, rows=8):
    """Strictly feasible data, in which the blocks agree outside the `private` rows and columns."""
    cone, own = kind(order), np.isin(np.arange(order), private)

    def blocks():
        common = random_block(rng, cone)
        return [rng.random(2), *(np.where(own | own[:, None], random_block(rng, cone), common) for _ in range(count))]

    A, inside = [blocks() for _ in range(rows)], [np.ones(2), *[np.eye(order)] * count]
    C = [block + 8 * unit for block, unit in zip(blocks(), inside, strict=True)]
    b = np.array([dot(row, inside) for row in A])
    cones = [NonNegative(2), *[cone] * count]
    return {"C": C, "A_eq": A[2:], "b_eq": b[2:], "A_ineq": A[:2], "b_ineq": b[:2] - 1, "cones": cones}


@each_route
@settings(max_examples=8)
@given(
    seed=st.integers(0, 10**6), kind=st.sampled_from([PSD, Hermitian]), private=st.sets(st.integers(1, 5), max_size=2)
)
def test_the_answer_holds_for_each_block_and_resumes(merges, newton, seed, kind, private):
    problem = sdpadmm.Problem(**star(np.random.default_rng(seed), kind, list(private)))
    merges.clear()
    result = verified(problem, sdpadmm.solve(problem, newton=newton))
    assert set(merges) <= {6 + 2 * len(private)} and (merges or private)
    resumed = verified(problem, sdpadmm.solve(problem, newton=newton, warm_start=result), result.objective)
    assert resumed.iterations <= result.iterations


@each_route
def test_rays_are_rays_of_the_blocks(merges, newton):
    data = star(np.random.default_rng(1), PSD, [5])
    trace = [np.ones(2), *[np.eye(6)] * 3]
    infeasible = sdpadmm.Problem(**data | {"A_eq": [*data["A_eq"], trace], "b_eq": np.append(data["b_eq"], [-1])})
    certified(infeasible, sdpadmm.solve(infeasible, newton=newton), "farkas")
    unbounded = sdpadmm.Problem(**data | {"C": [-block for block in trace]})
    certified(unbounded, sdpadmm.solve(unbounded, newton=newton), "ray")
    assert merges


def test_changes_that_set_the_blocks_apart_are_noticed(merges):
    rng = np.random.default_rng(2)
    data = star(rng, PSD, [5])
    solver = sdpadmm.Solver(sdpadmm.Problem(**data))
    first = solver.solve()
    cut = [[None, np.diag([1.0, 1, 1, 1, 1, 0]), None, None]], [np.trace(first.X[1]) + 1]
    ids = solver.add_inequalities(*cut)
    verified(sdpadmm.Problem(**data).with_inequalities(*cut), solver.solve())
    solver.remove_inequalities(ids)
    for change in ({"C": [*data["C"][:3], data["C"][3] + 0.1]}, {"upper": [np.inf, 0.5, np.inf, np.inf]}):
        solver.update(**change)
        verified(sdpadmm.Problem(**(data := data | change)), solver.solve())
    assert merges


def test_the_trace_of_an_inverse_is_one_block(monkeypatch):
    orders, pays = [], merging._pays
    monkeypatch.setattr(merging, "_pays", lambda star, *a: pays(star, *a) and not orders.append(star.merged.order))
    V, w = np.random.default_rng(0).standard_normal((18, 18)), cp.Variable(18, nonneg=True)
    model = cp.Problem(cp.Minimize(cp.tr_inv(V.T @ cp.diag(w) @ V)), [cp.sum(w) == 1])
    # With a square V the objective is the sum of c / w, where c has the squared columns of its inverse.
    has_value(model, np.linalg.norm(np.linalg.inv(V), axis=0).sum() ** 2)
    assert orders == [36]
