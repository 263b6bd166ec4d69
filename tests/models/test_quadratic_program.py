import itertools

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from sdpadmm import InputError, models

LEVELS = ("shor", "dnn", "rlt")
seeds = st.integers(0, 10**6)


def symmetric(rng, n):
    Q = rng.integers(-9, 10, (n, n))
    return (Q + Q.T) * 1.0


def random_model(rng, binaries, others):
    """It is feasible at a planted point. Each continuous variable has a range of its own."""
    n = binaries + others
    lower = np.append(np.zeros(binaries), rng.integers(-3, 2, others))
    upper = lower + np.append(np.ones(binaries), rng.integers(1, 4, others))
    x = np.append(rng.integers(2, size=binaries), rng.uniform(lower, upper)[binaries:])
    A, G = rng.integers(-2, 3, (rng.integers(2), n)), rng.integers(-3, 4, (rng.integers(3), n))
    sides = {"A_eq": A, "b_eq": A @ x, "A_ineq": G, "b_ineq": G @ x - rng.integers(2, size=len(G))}
    domain = {"lower": lower, "upper": upper, "binary": np.arange(n) < binaries}
    return {"Q": symmetric(rng, n), "c": rng.integers(-9, 10, n) * 1.0, **sides, **domain}


def value(model, x):
    return x @ model["Q"] @ x / 2 + model["c"] @ x


def is_feasible(model, x, slack=1e-7):
    within = (x >= model["lower"] - slack).all() and (x <= model["upper"] + slack).all()
    rows = np.append(np.abs(model["A_eq"] @ x - model["b_eq"]), model["b_ineq"] - model["A_ineq"] @ x)
    return within and (rows <= slack).all() and set(x[model["binary"]]) <= {0, 1}


def enumerated(model):
    """The minimum is stationary on some face of the polytope, so try every choice of active constraints."""
    n, best = len(model["c"]), np.inf
    choices = [(low, high) if binary else (low, high, None) for low, high, binary in
               zip(model["lower"], model["upper"], model["binary"], strict=True)]  # fmt: skip
    for fixed, *active in itertools.product(itertools.product(*choices), *[(False, True)] * len(model["b_ineq"])):
        held, active = np.array([one is not None for one in fixed]), np.array(active, bool)
        A = np.vstack([np.eye(n)[held], model["A_eq"], model["A_ineq"][active]])
        b = np.concatenate([[one for one in fixed if one is not None], model["b_eq"], model["b_ineq"][active]])
        system = np.block([[model["Q"], A.T], [A, np.zeros((len(A), len(A)))]])
        x = np.linalg.lstsq(system, np.append(-model["c"], b), rcond=None)[0][:n]
        x[held] = b[: held.sum()]
        if is_feasible(model, x, 1e-9):
            best = min(best, value(model, x))
    return best


@given(seeds, st.sampled_from([(6, 0), (3, 2), (0, 3), (4, 1)]))
def test_bounds_are_valid_and_rise_with_the_level(seed, sizes):
    model = random_model(np.random.default_rng(seed), *sizes)
    best, before = enumerated(model), -np.inf
    for level in LEVELS:
        result = sdpadmm.solve(models.quadratic_program(**model, level=level))
        slack = 1 + abs(best)
        assert result.status == "optimal"
        assert before - 1e-4 * slack <= result.objective and result.bound <= best + 1e-9 * slack
        assert result.bound >= result.objective - 1e-3 * slack
        assert is_feasible(model, result.solution)
        assert result.solution_value == pytest.approx(value(model, result.solution), abs=1e-9)
        assert result.solution_value >= best - 1e-6 * slack
        assert not result.proved_optimal or result.solution_value == pytest.approx(best)
        before = result.objective


@pytest.mark.parametrize("level", LEVELS)
def test_a_maximum_is_bounded_from_above(level):
    model = random_model(np.random.default_rng(3), 4, 2)
    negated = model | {"Q": -model["Q"], "c": -model["c"]}
    result = sdpadmm.solve(models.quadratic_program(**negated, offset=7.0, maximize=True, level=level))
    assert result.bound >= 7 - enumerated(model) >= result.solution_value - 1e-7
    assert result.solution_value == pytest.approx(7 - value(model, result.solution))


def test_it_has_the_values_of_the_ready_made_models():
    Q = symmetric(np.random.default_rng(0), 12)
    for level, ready in (("dnn", models.biq), ("rlt", models.biq_plus)):
        ours = sdpadmm.solve(models.quadratic_program(2 * Q, binary=True, level=level))
        assert ours.objective == pytest.approx(sdpadmm.solve(ready(Q)).objective, rel=1e-5)


def test_a_trust_region_problem_is_solved_exactly():
    rng = np.random.default_rng(1)
    Q, c = symmetric(rng, 6), rng.standard_normal(6)
    result = sdpadmm.solve(models.quadratic_program(Q, c, quadratic_ineq=[(-2 * np.eye(6), None, -9.0)], level="shor"))

    def step(shift):
        return -np.linalg.solve(Q + shift * np.eye(6), c)

    shift = scipy.optimize.brentq(lambda t: np.linalg.norm(step(t)) - 3, 1e-9 - np.linalg.eigvalsh(Q)[0], 1e3)
    best = value({"Q": Q, "c": c}, step(shift))
    assert result.solution_value == pytest.approx(best, rel=1e-6)
    assert best - 1e-4 * abs(best) <= result.bound <= best


def test_squares_that_equal_one_are_signs():
    W = np.abs(symmetric(np.random.default_rng(2), 7))
    signs = [(2 * np.diag(row), None, 1.0) for row in np.eye(7)]
    laplacian = np.diag(W.sum(axis=1)) - W
    result = sdpadmm.solve(models.quadratic_program(laplacian / 2, quadratic_eq=signs, maximize=True, level="shor"))
    cut = sdpadmm.solve(models.maxcut(W))
    assert result.objective == pytest.approx(cut.objective, rel=1e-5)
    assert set(result.solution) == {-1, 1} and result.solution_value == cut.solution_value


def test_rows_that_bound_the_variables_give_a_safe_bound():
    rows = {"A_ineq": [[1, 1], [1, -1], [-1, 1], [-1, -1]], "b_ineq": [-2, -2, -2, -2]}
    result = sdpadmm.solve(models.quadratic_program(-2 * np.eye(2), **rows), max_iter=3)
    assert result.bound <= -4


def test_a_model_with_no_point_says_so():
    odd = models.quadratic_program(np.eye(4), A_eq=[[2, 2, 2, 2]], b_eq=[3], binary=True, level="shor")
    result = sdpadmm.solve(odd)
    assert result.status == "optimal" and result.solution is None and "No feasible point" in result.message
    beyond = models.quadratic_program(np.eye(2), A_ineq=[[1, 1]], b_ineq=[3], binary=True)
    assert sdpadmm.solve(beyond).status == "infeasible"


def test_fixed_variables():
    result = sdpadmm.solve(models.quadratic_program([[0, 1], [1, 0]], lower=[2, -3], upper=[2, -3]))
    assert result.objective == pytest.approx(-6) and result.solution.tolist() == [2, -3]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"c": [1, 2]}, "c"),
        ({"A_eq": [[1, 1, 1]]}, "b_eq is missing"),
        ({"A_ineq": [[1, 1]], "b_ineq": [0]}, "2 columns"),
        ({"lower": 1, "upper": 0}, "greater than upper"),
        ({"binary": [3]}, "indices from 0 to 2"),
        ({"binary": [1, 0, 1]}, "mask as booleans"),
        ({"quadratic_eq": [np.eye(3)]}, "triples"),
        ({"level": "tight"}, "level"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        models.quadratic_program(np.eye(3), **change)


def test_a_shift_far_from_zero_is_exact():
    far = 3e7
    square = models.quadratic_program([[2]], [-2 * far], offset=far**2, lower=far - 1, upper=far + 1, maximize=True)
    result = sdpadmm.solve(square)
    assert 1 <= result.bound <= 1.001 and result.solution_value == 1


def test_rounding_in_the_data_makes_no_model_infeasible():
    fixed = {"lower": [0.1, 0.2, 0], "upper": [0.1, 0.2, 1], "A_eq": [[1, 1, 0]], "b_eq": [0.3 + 1e-15]}
    assert sdpadmm.solve(models.quadratic_program(-np.eye(3), **fixed)).status == "optimal"
    for rng in map(np.random.default_rng, range(8)):
        A, lower = rng.standard_normal((2, 4)), rng.uniform(1e7, 2e7, 4)
        A = np.vstack([A, A.sum(axis=0)])
        model = models.quadratic_program(np.zeros((4, 4)), None, A, A @ (lower + 0.5), lower=lower, upper=lower + 1)
        assert sdpadmm.solve(model).status == "optimal"


def test_a_row_of_binary_variables_holds_exactly():
    weights = np.array([1e12, 1e12, 1e12 + 1])
    knapsack = models.quadratic_program(np.zeros((3, 3)), -np.ones(3), A_ineq=[-weights], b_ineq=[-3e12], binary=True)
    solution = sdpadmm.solve(knapsack).solution
    assert solution is None or weights @ solution <= 3e12


@pytest.mark.parametrize("upper", [None, 1e11])
def test_a_point_far_from_zero_is_not_clipped(upper):
    result = sdpadmm.solve(models.quadratic_program(np.diag([1.0, 2]), [-7e9, -4], lower=0, upper=upper))
    assert result.solution == pytest.approx([7e9, 2], rel=1e-6)


def test_a_circle_that_is_multiplied_out_far_from_zero_keeps_its_radius():
    centre = np.array([612_000.0, 4_987_000])
    circle = 2 * np.eye(2), -2 * centre, 400 - centre @ centre
    result = sdpadmm.solve(models.quadratic_program(np.zeros((2, 2)), [3, 4], quadratic_eq=[circle]))
    assert result.solution - centre == pytest.approx([-12, -16], abs=1e-3)
    assert result.bound <= result.solution_value


def test_an_interrupt_in_the_search_loses_no_solve(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sdpadmm.models.qp.rounding.good_points", interrupt)
    result = sdpadmm.solve(models.quadratic_program(-np.eye(2), A_eq=[1, 1], b_eq=1, lower=0))
    assert result.status == "optimal" and result.solution is None and "interrupted" in result.message


def test_variables_that_a_row_pins_keep_their_scale():
    rng = np.random.default_rng(1)
    Q, c = rng.normal(size=(6, 6)), rng.normal(size=6)
    rows, lower = [[1, 1, 0, 0, 0, 0], np.ones(6)], [0.1, 0.2, 0, 0, 0, 0]
    result = sdpadmm.solve(models.quadratic_program(Q + Q.T, c, rows, [0.3, 2], lower=lower, upper=1))
    assert result.status == "optimal" and result.solution_value == pytest.approx(result.bound, rel=1e-4)
