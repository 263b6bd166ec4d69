"""Verdicts hold for the model as it was written, whatever was substituted or shifted on the way to the solver."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm import solve
from sdpadmm.conic.way_back import WayBack
from sdpadmm.cvxpy import SDPADMM
from sdpadmm.cvxpy.backend import _cone_program
from sdpadmm.io import load

from ..helpers.cvxpy_solving import has_value, solved

TENTHS = st.integers(1, 10**5)


def stock(bought, sold, kept, *, whole=False):
    """A stock must not fall below `kept`. All amounts are in tenths."""
    level, spare = cp.Variable(len(sold) + 1), cp.Variable(integer=whole, bounds=[1, 3])
    balances = [level[k + 1] == level[k] - amount / 10 for k, amount in enumerate(sold)]
    return cp.Problem(cp.Minimize(level[-1] + spare), [level[0] == bought / 10, *balances, level >= kept / 10])


@given(sold=st.lists(TENTHS, min_size=1, max_size=4), kept=st.integers(0, 20), whole=st.booleans())
def test_a_stock_that_ends_exactly_at_its_floor_is_feasible(sold, kept, whole):
    has_value(stock(sum(sold) + kept, sold, kept, whole=whole), kept / 10 + 1)


@given(sold=st.lists(TENTHS, min_size=1, max_size=4), kept=st.integers(10, 20), whole=st.booleans())
def test_a_stock_that_is_short_by_a_millionth_is_infeasible(sold, kept, whole):
    bought = (sum(sold) + kept) * (1 - 1e-6)
    assert solved(stock(bought, sold, kept, whole=whole)).status == "infeasible"


def at_capacity(capacities, demand):
    x = cp.Variable(len(capacities))
    return cp.Problem(cp.Maximize(x[0] - x[1]), [x >= 0, x <= np.array(capacities) / 10, cp.sum(x) >= demand / 10])


@given(capacities=st.lists(st.integers(10, 10**4), min_size=2, max_size=3))
def test_a_demand_that_takes_all_capacity_is_met_and_a_millionth_more_is_not(capacities):
    result = solved(model := at_capacity(capacities, sum(capacities)))
    assert result.status == "optimal"
    assert model.value == pytest.approx((capacities[0] - capacities[1]) / 10, abs=1e-5 * sum(capacities))
    assert solved(at_capacity(capacities, sum(capacities) * (1 + 1e-6))).status == "infeasible"


@given(load=st.integers(1, 99), M=st.sampled_from([1e3, 1e4, 1e6, 1e8]))
def test_a_big_m_row_that_is_tight_when_it_is_switched_on_keeps_its_branch(load, M):
    x, on = cp.Variable(), cp.Variable(boolean=True)
    has_value(cp.Problem(cp.Maximize(x + 5 * on), [x == load / 10, x <= load / 10 + M * (1 - on)]), load / 10 + 5)


@given(seed=st.integers(0, 10**6))
def test_removing_a_residue_does_not_buy_a_better_optimum(seed):
    capacities, x, spare = np.random.default_rng(seed).integers(1000, 9999, 100), cp.Variable(100), cp.Variable()
    rows = [x <= capacities / 10, cp.sum(x) >= capacities.sum() / 10 + spare, spare >= 0]
    assert solved(model := cp.Problem(cp.Maximize(1000 * spare), rows)).status in ("optimal", "stalled")
    assert abs(model.value) < 1e-4


@pytest.mark.parametrize("whole", [False, True])
@given(price=st.integers(1000, 99999), margin=st.integers(1, 9))
def test_the_rounding_of_a_small_margin_is_allowed_for_at_a_large_quantity(whole, price, margin):
    quantity, profit = cp.Variable(integer=whole), price / 100 - (price - margin) / 100
    rows = [profit * quantity == margin * 10**5, quantity <= 10**7, quantity >= 10**7]
    has_value(cp.Problem(cp.Minimize(quantity), rows), 1e7)


def test_the_rounding_of_a_long_sum_is_allowed_for():
    taken = cp.Variable(1000, boolean=True)
    has_value(cp.Problem(cp.Minimize(cp.sum(taken)), [taken >= 1, np.full(1000, 99999.9) @ taken <= 99999900]), 1000)


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y: cp.bmat([[x + 0.3 - 0.1 - 0.2, 0], [0, y]]) >> 0,
        lambda x, y: cp.SOC(x + 0.3 - 0.1 - 0.2, cp.hstack([y])),
        lambda x, y: x + cp.sum(np.array([238.7, -237.8, -0.9])) >= 0,
    ],
    ids=["LMI", "second-order cone", "sum of constants"],
)
def test_constants_that_cancel_within_an_expression_leave_no_contradiction(row):
    x, y = cp.Variable(), cp.Variable(nonneg=True)
    has_value(cp.Problem(cp.Minimize(y), [x == 0, row(x, y)]), 0)


def test_the_terms_of_constants_are_listed_in_the_order_of_the_rows():
    x, k = cp.Variable(6), np.arange(1.0, 7)
    rows = [cp.SOC(x[:2] + k[:2], (x + 10 * k).reshape((3, 2), "F")), cp.diag(x[:2]) + k[:4].reshape(2, 2) >> 0]
    rows += [cp.ExpCone(x[:2] - k[:2], x[2:4] + k[2:4], x[4:] + k[4:]), cp.PowCone3D(x[0] + 7, x[1] + 8, x[2] + 9, 0.3)]
    model = cp.Problem(cp.Minimize(0), [*rows, x <= 20 * k, x[0] == 0.5])
    program = _cone_program(model.get_problem_data(SDPADMM())[0])
    assert program.constant_terms() == pytest.approx(np.abs(program.b))


def test_costs_that_cancel_along_a_free_direction_do_not_make_a_model_unbounded():
    x = cp.Variable(3)
    has_value(cp.Problem(cp.Minimize(np.array([238.7, -237.8, -0.9]) @ x), [x[0] == x[1], x[1] == x[2], x >= 0]), 0)
    model = cp.Problem(cp.Minimize(np.array([238.7, -237.8, -0.901]) @ x), [x[0] == x[1], x[1] == x[2], x >= 0])
    assert solved(model).status == "unbounded"


def stock_file(floor):
    """Minimise x1 with x0 = 238.7, x1 = x0 - 237.8 and x1 >= floor."""
    head = "VER\n3\nOBJSENSE\nMIN\nVAR\n2 1\nF 2\nCON\n3 2\nL= 2\nL+ 1\nOBJACOORD\n1\n1 1\n"
    return head + f"ACOORD\n4\n0 0 1\n1 0 -1\n1 1 1\n2 1 1\nBCOORD\n3\n0 -238.7\n1 237.8\n2 {-floor}\n"


@pytest.mark.parametrize(("floor", "status"), [(0.9, "optimal"), (0.9003, "infeasible")])
def test_a_cbf_file_is_judged_as_it_was_written_even_after_pickling(write, floor, status):
    problem = load(write("a.cbf", stock_file(floor)))
    assert solve(problem).status == solve(pickle.loads(pickle.dumps(problem))).status == status


def test_a_fault_on_the_way_back_is_never_called_optimal(monkeypatch):
    way_back = WayBack.__call__

    def faulty(*arguments, **keywords):
        flat = way_back(*arguments, **keywords)
        return flat._replace(x=flat.x + 0.01)

    monkeypatch.setattr(WayBack, "__call__", faulty)
    X = cp.Variable((3, 3), PSD=True)
    result = solved(cp.Problem(cp.Minimize(cp.sum(X)), [cp.diag(X) == 1]), max_iter=300)
    assert result.status != "optimal"
