import functools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from benchmarks.harness.accuracy import flat
from sdpadmm import InputError, Problem, derivative, models, solve
from sdpadmm.cones import PSD, Exponential, Free, Hermitian, NonNegative, Power, SecondOrder
from sdpadmm.quadratic import Identity, Matrix
from sdpadmm.sensitivity import response, system, tangents

from ..helpers.planted_problems import ALL_CONES, dot, plant, random_block, random_graph, unit

# Each has as many equalities as make its planted answer non-degenerate.
CASES = {
    "matrix": {"cones": [PSD(6)], "equalities": 7},
    "large matrix": {"cones": [PSD(12)], "equalities": 20, "inequalities": 6},
    "hermitian": {"cones": [Hermitian(7)], "equalities": 15},
    "linear": {"cones": [NonNegative(8), Free(2), PSD(4)], "equalities": 11},
    "second-order": {"cones": [SecondOrder(5), SecondOrder(5), SecondOrder(50)], "equalities": 6},
    "exponential": {"cones": [Exponential(3)], "equalities": 4},
    "power": {"cones": [Power([0.3, 0.6, 0.5])], "equalities": 4},
    "all": {"cones": ALL_CONES, "equalities": 19, "inequalities": 4},
    "bounds": {"cones": [PSD(9)], "equalities": 6, "bounds": True},
    "weights": {"cones": [PSD(10), Free(3)], "equalities": 12, "inequalities": 4, "Q": "weights"},
    "operator": {"cones": [PSD(6)], "equalities": 5, "Q": "operator"},
}


@pytest.fixture(params=["dense", "with a factor", "with no matrix"])
def way(request, monkeypatch):
    if request.param != "dense":
        monkeypatch.setattr(system, "_DENSE_UP_TO", 0)
        monkeypatch.setattr(system, "_CONFIRMED_UP_TO", 0)
        monkeypatch.setattr(tangents, "_FORMED_UP_TO", 3)
    if request.param == "with no matrix":
        monkeypatch.setattr(system, "_STEPS", 0)
        monkeypatch.setattr(system, "_STEPS_IF_CONVEX", 0)


def some_change(data, rng):
    def blocks():
        return [random_block(rng, cone) for cone in data["cones"]]

    change = {"C": blocks()}
    for kind in ("eq", "ineq"):
        if count := len(data.get(f"b_{kind}", [])):
            change |= {f"A_{kind}": [blocks() for _ in range(count)], f"b_{kind}": rng.standard_normal(count)}
    return change | {side: [block.real for block in blocks()] for side in ("lower", "upper") if side in data}


def moved(value, change, step):
    if isinstance(value, list):
        return [moved(*pair, step) for pair in zip(value, change, strict=True)]
    return value + step * change


def answer(result):
    return np.concatenate([flat(result.X), result.y_eq, result.y_ineq])


def sharp_answer(data):
    """To about 1e-10, which differences need. The sweeps end on the cone's boundary, unlike an interior point."""
    result = solve(Problem(**data), tol=1e-12, newton=False, max_iter=600, warm_start=solve(Problem(**data), tol=1e-3))
    assert result.eta < 1e-10
    return answer(result)


@functools.cache
def by_differences(case):
    """Richardson's rule on two central differences, with a step that moves the answer by a thousandth."""
    data = plant(**CASES[case]).data
    change = some_change(data, np.random.default_rng(0))

    def central(step):
        ends = [sharp_answer(data | {k: moved(data[k], change[k], h) for k in change}) for h in (step, -step)]
        return (ends[0] - ends[1]) / (2 * step)

    step = 1e-3 / np.linalg.norm(central(1e-6))
    return data, change, (4 * central(step) - central(2 * step)) / 3


@pytest.mark.parametrize("case", CASES)
def test_forward_agrees_with_central_differences(case, way):
    data, change, expected = by_differences(case)
    found = answer(derivative(problem := Problem(**data), solve(problem)).forward(**change))
    assert np.linalg.norm(found - expected) <= 1e-5 * np.linalg.norm(expected)


@pytest.mark.filterwarnings("ignore:The answer is degenerate")
@given(st.sampled_from(list(CASES)), st.integers(0, 10**6), st.booleans())
def test_backward_is_the_adjoint(case, seed, maximize):
    data, rng = plant(seed, **CASES[case]).data, np.random.default_rng(seed + 1)
    problem = Problem(**data | {"C": moved(data["C"], data["C"], -2.0 * maximize)}, maximize=maximize)
    check_adjoint(problem, some_change(data, rng), rng)


@pytest.mark.parametrize("case", CASES)
def test_backward_is_the_adjoint_each_way(case, way):
    data, rng = plant(**CASES[case]).data, np.random.default_rng(1)
    check_adjoint(Problem(**data), some_change(data, rng), rng)


def check_adjoint(problem, change, rng):
    slope = derivative(problem, result := solve(problem))
    loss = {"X": [random_block(rng, cone) for cone in problem.cones]}
    loss |= {name: rng.standard_normal(len(getattr(result, name))) for name in ("y_eq", "y_ineq")}
    ahead, back = slope.forward(**change), slope.backward(**loss)
    terms = [dot(getattr(ahead, name), gradient) for name, gradient in loss.items()]
    for name, value in change.items():
        rows = name.startswith("A")
        gradient = getattr(back, name).toarray() if rows else getattr(back, name)
        terms.append(-dot(gradient, np.array([flat(row) for row in value]) if rows else value))
    assert abs(sum(terms)) <= 1e-8 * np.abs(terms).sum()


@pytest.mark.parametrize("n", [5, 60])
def test_a_projection(n):
    rng = np.random.default_rng(n)
    G, H = random_block(rng, PSD(n)), random_block(rng, PSD(n))
    problem, (values, Q) = Problem(-G, Q=Identity()), np.linalg.eigh(G)
    plus, size = np.maximum(values, 0), np.abs(values)
    expected = Q @ ((plus[:, None] + plus) / (size[:, None] + size) * (Q.T @ H @ Q)) @ Q.T
    assert np.abs(derivative(problem, solve(problem)).forward(C=-H).X - expected).max() < 1e-6


@pytest.mark.parametrize(("n", "method"), [(5, "interior"), (30, "spadmm3c"), (70, "factorised")])
@pytest.mark.parametrize("cone", [PSD, Hermitian])
def test_a_least_eigenvector(n, method, cone):
    rng = np.random.default_rng(n)
    C, H = random_block(rng, cone(n)), random_block(rng, cone(n))
    problem, (values, Q) = Problem(C, [np.eye(n)], [1]), np.linalg.eigh(C)
    v = Q[:, 0]
    dv = Q[:, 1:] @ (Q[:, 1:].conj().T @ H @ v / (values[0] - values[1:]))
    change = derivative(problem, solve(problem, method=method)).forward(C=H)
    assert np.abs(change.X - np.outer(dv, v.conj()) - np.outer(v, dv.conj())).max() < 1e-6
    assert change.y_eq == pytest.approx([np.vdot(v, H @ v).real], abs=1e-6)


def test_badly_scaled_data():
    data, d = plant(cones=[PSD(6)], equalities=7).data, np.outer(*[10.0 ** np.linspace(-2, 2, 6)] * 2)
    H, plain = random_block(np.random.default_rng(0), PSD(6)), Problem(**data)
    skewed = Problem(1e4 * d * data["C"][0], [d * row[0] for row in data["A_eq"]], data["b_eq"])
    expected = derivative(plain, solve(plain)).forward(C=H).X
    assert np.abs(d * derivative(skewed, solve(skewed, tol=1e-9)).forward(C=1e4 * d * H).X - expected).max() < 1e-5


def test_a_loss_need_not_be_symmetric_and_a_saved_result_will_do(tmp_path):
    problem = models.maxcut(np.triu(W := np.random.default_rng(0).random((70, 70)), 1) + np.triu(W, 1).T)
    (result := solve(problem)).save(tmp_path / "saved.npz")
    loaded = derivative(problem, sdpadmm.Result.load(tmp_path / "saved.npz")).backward(X=(W + W.T) / 2)
    gradient = derivative(problem, result).backward(X=W)
    assert (
        np.allclose(gradient.C, loaded.C, atol=1e-6) and gradient.lower is None and gradient.A_ineq.shape == (0, 4900)
    )


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (Problem(np.diag([1.0, 1, 2]), [np.eye(3)], [1]), "solution is not unique"),
        (Problem(np.diag([1.0, 2, 3]), [np.eye(3), 2 * np.eye(3)], [1, 2]), "multipliers are not unique"),
        (Problem(unit(2, 0, 1), [unit(2, 0, 0), unit(2, 1, 1), np.eye(2)], [1, 1, 2]), "multipliers are not unique"),
        (Problem(np.diag([-1.0, 0, 1]), Q=Identity()), "strict complementarity"),
        (Problem(-np.ones((1, 1)), A_ineq=[np.eye(1)], b_ineq=[1], Q=Identity()), "strict complementarity"),
    ],
)
def test_a_degenerate_answer_gets_a_warning_and_a_finite_derivative(problem, cause, way):
    C = random_block(np.random.default_rng(0), problem.cones[0])
    with pytest.warns(UserWarning, match="degenerate") as caught:
        change = derivative(problem, solve(problem)).forward(C=C, b_eq=np.arange(len(problem.b_eq)))
    assert cause in " ".join(str(one.message) for one in caught) and np.abs(answer(change)).max() < 100


def test_dependent_rows_leave_the_derivative_of_x_as_it_is(way):
    data, H = plant(cones=[PSD(6)], equalities=7).data, random_block(np.random.default_rng(0), PSD(6))
    plain, rows, b = Problem(**data), data["A_eq"], data["b_eq"]
    twice = Problem(data["C"][0], [*rows, [rows[0][0] + rows[1][0]]], np.append(b, b[0] + b[1]))
    with pytest.warns(UserWarning, match="dependent"):
        change = (slope := derivative(twice, solve(twice))).forward(C=H)
        slope.forward(b_eq=np.eye(8)[0])
    assert np.abs(change.X - derivative(plain, solve(plain)).forward(C=H).X).max() < 1e-6


def test_what_is_refused():
    problem = plant(cones=[PSD(6)], equalities=7).problem()
    result = solve(problem)
    with pytest.raises(InputError, match="status is max_iter"):
        derivative(problem, solve(problem, max_iter=1))
    for other in (problem.replace(C=np.eye(6)), models.theta(random_graph(8))):
        with pytest.raises(InputError, match="not this problem's"):
            derivative(other, result)
    slope = derivative(problem, result)
    for change, words in (({"b_eq": [1]}, "b_eq"), ({"A_eq": [np.eye(6)]}, "1 rows"), ({"lower": np.inf}, "finite")):
        with pytest.raises(InputError, match=words):
            slope.forward(**change)
    with pytest.raises(InputError, match="X has shape"):
        slope.backward(X=np.eye(2))


@pytest.mark.parametrize(("n", "small"), [(3, 1e-9), (600, 1e-4)])
def test_a_small_coefficient_sets_no_scale(n, small):
    rows, g, change = np.zeros((2, n)), np.ones(n), np.ones(n)
    rows[0, :2], rows[1, 1:3], g[:3], change[:3] = (small, 1), 1, (1, -2, 0.5), (1, 2, 4)
    problem = Problem([-g], A_ineq=[[-row] for row in rows], b_ineq=[-0.3, 2.7], cones=[Free(n)], Q=Identity())
    found = derivative(problem, solve(problem)).forward(C=[-change]).X
    assert np.abs(found - np.append([1, -1], np.ones(n - 2))).max() < 1e-6


def test_an_ill_conditioned_q_is_no_degeneracy():
    rng, n = np.random.default_rng(0), 520
    U, (c, row, change) = np.linalg.qr(rng.standard_normal((n, n)))[0], rng.standard_normal((3, n))
    P = (U * np.geomspace(1e-4, 1, n)) @ U.T
    problem = Problem([c], [[row]], [1], cones=[Free(n)], Q=lambda x: P @ x)
    expected = np.linalg.solve(np.block([[P, row[:, None]], [row, 0]]), np.append(-change, [0]))[:n]
    found = derivative(problem, solve(problem)).forward(C=[change]).X
    assert np.linalg.norm(found - expected) < 1e-6 * np.linalg.norm(expected)


def test_an_interior_point_is_sharpened_whatever_that_costs(monkeypatch):
    monkeypatch.setattr(response, "_CHEAP", 0)
    data, change, expected = by_differences("exponential")
    found = answer(derivative(problem := Problem(**data), solve(problem, method="interior")).forward(**change))
    assert np.linalg.norm(found - expected) <= 1e-5 * np.linalg.norm(expected)


def test_rows_speak_of_the_shown_matrix_and_fixed_entries_are_no_kink():
    G = np.eye(6) + (1 - np.eye(6)) * random_block(np.random.default_rng(0), PSD(6)) / 2
    G[2, 3] = G[3, 2] = 0.1
    model = models.nearest_correlation(G, min_eigenvalue=0.2, fixed=unit(6, 2, 3) != 0)
    cut = [model.with_inequalities([unit(6, 0, 1) + h * np.eye(6)], [0.5]) for h in (0, 1e-4, -1e-4)]
    result, ahead, behind = (solve(problem, tol=1e-11, newton=False) for problem in cut)
    found = derivative(cut[0], result).forward(A_ineq=[np.eye(6)]).X
    assert np.abs(found).max() > 1 and np.abs(found - (ahead.X - behind.X) / 2e-4).max() < 1e-4


def test_a_row_of_noise_binds_nothing():
    noise = 1e-17 * np.fliplr(np.diag([1.0, 0, 1]))
    problem = Problem(np.diag([1.0, 2, 4]), [np.eye(3), noise], [1, 0])
    assert derivative(problem, solve(problem)).forward(C=np.ones((3, 3))).X[0, 2] == pytest.approx(-1 / 3)


@pytest.mark.parametrize("cone", [PSD(4), PSD(12), Hermitian(5)])
def test_a_least_eigenvector_on_a_face(cone, way):
    rng, ones = np.random.default_rng(0), np.ones(cone.shape)
    C, change = random_block(rng, cone), random_block(rng, cone)
    face = np.linalg.svd(ones)[0][:, 1:]
    values, vectors = np.linalg.eigh(face.T @ C @ face)
    v, others = face @ vectors[:, 0], face @ vectors[:, 1:]
    half = np.outer(others @ (others.conj().T @ change @ v / (values[0] - values[1:])), v.conj())
    problem = Problem(C, [ones, np.eye(len(C))], [0, 1], cones=cone)
    with pytest.warns(UserWarning, match="on a face"):
        moved = derivative(problem, solve(problem, tol=1e-8)).forward(C=change).X
    np.testing.assert_allclose(moved, half + half.conj().T, atol=1e-5 * np.abs(half).max())


def test_a_fixed_entry_that_bears_no_load_has_a_gradient():
    pair = np.zeros((3, 3))
    pair[0, 1] = pair[1, 0] = 1
    upper = np.where(pair, 0.0, np.inf)
    problem = Problem(np.diag([-1.0, -2, 1]), Q=Identity(), lower=-upper, upper=upper)
    gradient = derivative(problem, solve(problem)).backward(X=pair)
    assert ((gradient.lower + gradient.upper) * pair).sum() == pytest.approx(2)


def test_a_late_decomposition_is_right_or_warns():
    rng = np.random.default_rng(0)
    U, x, change = np.linalg.qr(rng.standard_normal((520, 520)))[0], rng.random(520), rng.standard_normal(520)
    Q = (U * np.logspace(0, -9, 520)) @ U.T
    problem = Problem(-Q @ x, Q=Matrix((Q + Q.T) / 2), cones=Free(520))
    with warnings.catch_warnings(record=True, action="always") as said:
        moved = derivative(problem, solve(problem)).forward(C=-Q @ change).X
    assert said or np.allclose(moved, change, atol=1e-3)
