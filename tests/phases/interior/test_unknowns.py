"""With more rows than unknowns, both the interior-point phase and the sweeps work on the side of the unknowns."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, Free, NonNegative
from sdpadmm.phases.interior import plan, unknowns

from ...helpers.planted_problems import ALL_CONES, certified, plant, verified


@pytest.fixture
def by_unknowns(monkeypatch, steps_in_python):
    """That side is taken wherever it is the smaller, however small the problem. Gives the orders of its factors."""
    orders, cost, factor = [], unknowns.step_cost, unknowns.Unknowns.factor
    monkeypatch.setattr(plan, "_PLANNING", 0.0)
    monkeypatch.setattr(unknowns, "step_cost", lambda form: 0.0 if cost(form) < np.inf else np.inf)
    monkeypatch.setattr(unknowns.Unknowns, "factor", lambda side, *a: orders.append(side.order) or factor(side, *a))
    return orders


@settings(max_examples=15)
@given(
    seed=st.integers(0, 10**6),
    equalities=st.sampled_from([0, 5]),
    bounds=st.booleans(),
    Q=st.sampled_from([None, None, "weights"]),
)
def test_every_cone_reaches_its_planted_optimum(by_unknowns, seed, equalities, bounds, Q):
    by_unknowns.clear()
    planted = plant(seed, ALL_CONES, equalities, 120, bounds, Q)
    verified(planted.problem(), sdpadmm.solve(planted.problem(), method="interior", tol=1e-8), planted.value, tol=1e-8)
    assert by_unknowns


@pytest.mark.parametrize("error", [0, 1])
def test_dependent_equalities_are_held_or_shown_to_contradict(by_unknowns, error):
    planted = plant(3, [PSD(4), Free(2)], 3, 60)
    A, b = planted.problem().A_eq, planted.problem().b_eq
    problem = planted.problem(A_eq=sp.vstack([A, A[:1] + A[1:2]]), b_eq=np.append(b, b[0] + b[1] + error))
    result = sdpadmm.solve(problem, method="interior")
    if error:
        certified(problem, result, "farkas")
    else:
        assert verified(problem, result, planted.value) and by_unknowns


def test_rays_are_found(by_unknowns):
    rng = np.random.default_rng(0)
    G = rng.standard_normal((80, 6))
    G[:, 0] = np.abs(G[:, 0])
    unbounded = sdpadmm.Problem([-np.eye(6)[0]], A_ineq=sp.csr_array(G), b_ineq=-np.ones(80), cones=Free(6))
    certified(unbounded, sdpadmm.solve(unbounded, method="interior"), "ray")
    infeasible = unbounded.with_inequalities(sp.csr_array(-G.mean(axis=0)[None]), [2.0])
    certified(infeasible, sdpadmm.solve(infeasible, method="interior"), "farkas")
    assert set(by_unknowns) == {6}


def test_a_system_that_loses_its_digits_goes_over_to_the_rows(by_unknowns, monkeypatch):
    monkeypatch.setattr(unknowns, "_SPOILT", -1.0)
    planted = plant(0, [PSD(4)], 2, 50)
    verified(planted.problem(), sdpadmm.solve(planted.problem(), method="interior"), planted.value)
    assert len(by_unknowns) == 1


@pytest.mark.parametrize(
    ("route", "said"),
    [
        ({"method": "interior"}, "of order 12, on the side of the unknowns"),
        ({"newton": False}, "low-rank update|quasi-definite"),
    ],
)
def test_the_hinges_of_a_margin_count_as_slacks(route, said, capsys):
    rng = np.random.default_rng(0)
    signed = rng.standard_normal((700, 12)) + 0.3
    rows = sp.hstack([sp.csr_array(signed), sp.eye_array(700)], format="csr")
    problem = sdpadmm.Problem(
        [np.zeros(12), np.ones(700)], A_ineq=rows, b_ineq=np.ones(700), cones=[Free(12), NonNegative(700)]
    )
    result = verified(problem, sdpadmm.solve(problem, verbose=True, tol=1e-4, **route), tol=1e-4)
    assert re.search(said, capsys.readouterr().out)
    assert result.objective == pytest.approx(np.maximum(1 - signed @ result.X[0], 0).sum(), rel=1e-3)
