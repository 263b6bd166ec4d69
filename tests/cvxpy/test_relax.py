import itertools

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm
from sdpadmm import InputError
from sdpadmm.cvxpy import relax


def symmetric(seed, n):
    Q = np.random.default_rng(seed).integers(-5, 6, (n, n))
    return (Q + Q.T) * 1.0


def test_an_assignment_has_the_value_of_the_ready_made_model():
    A, B, P = np.abs(symmetric(0, 6)), np.abs(symmetric(1, 6)), cp.Variable((6, 6), boolean=True)
    prob = cp.Problem(cp.Minimize(cp.trace(A @ P @ B @ P.T)), [cp.sum(P, axis=0) == 1, cp.sum(P, axis=1) == 1])
    result, ready = relax(prob, level="dnn").solve(), sdpadmm.solve(sdpadmm.models.qap(A, B))
    assert result.objective == pytest.approx(ready.objective, rel=1e-5)
    assert (P.value @ P.value.T == np.eye(6)).all()
    assert prob.objective.value == result.solution_value == ready.solution_value


@pytest.mark.parametrize("form", [cp.quad_form, lambda x, G: x @ G @ x, lambda x, G: cp.sum(cp.multiply(x, G @ x))])
def test_a_form_on_the_sphere_has_the_extreme_eigenvalues(form):
    G, x = symmetric(2, 8), cp.Variable(8)
    for sense, expected in zip((cp.Minimize, cp.Maximize), np.linalg.eigvalsh(G)[[0, -1]], strict=True):
        result = relax(cp.Problem(sense(form(x, G)), [cp.sum_squares(x) == 1]), level="shor").solve()
        assert [result.objective, result.bound] == pytest.approx([expected] * 2, rel=1e-4)
        assert x.value @ G @ x.value == pytest.approx(expected) and x.value @ x.value == pytest.approx(1)


EXPRESSIONS = [
    lambda X, y, M: cp.sum(cp.multiply(M, X.T @ X)),
    lambda X, y, M: cp.sum_squares(X @ M[0] - y) / 3 - y[0] * y[2],
    lambda X, y, M: y @ X @ M[1] - cp.sum(cp.square(X - 0.3), axis=0) @ M[0],
    lambda X, y, M: cp.sum(cp.outer(y, X[0]) - cp.multiply(X, y[:, None])) + cp.max(M) * y[1] ** 2,
    lambda X, y, M: cp.hstack([y, X[:, 1]]) @ cp.vec(X, order="C") - cp.cumsum(y) @ y[::-1],
    lambda X, y, M: cp.quad_form(X[0] - X[2] + 1, M) - cp.quad_over_lin(y - X[:, 0], 2.0),
    lambda X, y, M: cp.trace(cp.kron(M, X.T @ X)) - cp.sum(cp.diag(y) @ X) * 2,
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_expressions_mean_what_cvxpy_evaluates(expression):
    X, y = cp.Variable((3, 2), boolean=True), cp.Variable(3, boolean=True)
    objective, values = expression(X, y, np.array([[1.0, -3], [-3, 2]])), []
    for bits in itertools.product((0.0, 1.0), repeat=9):
        X.value, y.value = np.reshape(bits[:6], (3, 2)), np.array(bits[6:])
        values.append(objective.value)
    for sense, best in ((cp.Minimize, min(values)), (cp.Maximize, max(values))):
        result = relax(cp.Problem(sense(objective))).solve()
        assert [objective.value, result.solution_value] == pytest.approx([best] * 2)
        assert (result.bound - best) * (1 if sense is cp.Maximize else -1) >= -1e-9


def test_parameters_are_followed():
    x, size = cp.Variable(5, boolean=True), cp.Parameter()
    relaxation = relax(cp.Problem(cp.Maximize(cp.square(cp.sum(x))), [cp.sum(x) <= size]))
    with pytest.raises(InputError, match="has no value"):
        relaxation.solve()
    for size.value in (2, 4):
        assert relaxation.solve().objective == pytest.approx(size.value**2, rel=1e-5) and x.value.sum() == size.value
    assert isinstance(relaxation.problem, sdpadmm.Problem)


def test_attributes_of_variables_are_constraints():
    S, t = cp.Variable((2, 2), symmetric=True), cp.Variable(bounds=[-2, 3])
    u = cp.Variable(nonpos=True)
    prob = cp.Problem(cp.Minimize(S[0, 1] * S[1, 0] - t**2 - u), [S >= -1, S <= 1, u >= -5])
    assert relax(prob).solve().objective == pytest.approx(-9, abs=1e-4) and t.value == 3


def test_variables_get_no_value_without_a_feasible_point():
    x = cp.Variable(3, boolean=True, value=np.ones(3))
    assert relax(cp.Problem(cp.Minimize(x @ x), [cp.sum(x) >= 4])).solve().status == "infeasible"
    assert x.value is None


@pytest.mark.parametrize(
    ("objective", "shown"),
    [
        (lambda x: x[0] * x[1] * x[2], r"x\[2\].*degree"),
        (lambda x: cp.sum(cp.exp(x)), r"exp\(x\)"),
        (lambda x: cp.norm(x, 1), r"norm1\(x\)"),
        (lambda x: x[0] / x[1], r"x\[0\] / x\[1\]"),
        (lambda x: cp.sum(x**3), r"x, 3"),
        (lambda x: x[0] * cp.Variable(integer=True, name="k"), "k.*integer"),
    ],
)
def test_anything_else_is_shown_in_the_error(objective, shown):
    with pytest.raises(InputError, match=shown):
        relax(cp.Problem(cp.Minimize(objective(cp.Variable(3, name="x")))))


@pytest.mark.parametrize("far", [1e3, 1e4, 3e7])
def test_variables_far_from_zero_lose_no_digits(far):
    x = cp.Variable()
    result = relax(cp.Problem(cp.Minimize(x - far), [x >= far, x <= far + 1, cp.square(x - far) >= 0.25])).solve()
    assert result.bound <= 0.5 and x.value - far == pytest.approx(0.5, abs=1e-7)
    result = relax(cp.Problem(cp.Maximize(cp.square(x - far)), [x >= far - 1, x <= far + 1])).solve()
    assert 1 <= result.bound <= 1.001 and result.solution_value == 1


def test_a_value_is_computed_as_it_was_written():
    b = cp.Variable(3, boolean=True)
    objective = cp.square(np.array([1e9 + 7, 1e9 + 1, 3e9]) @ b - (2e9 + 11))
    assert relax(cp.Problem(cp.Minimize(objective))).solve(max_iter=50).solution_value == objective.value


MAP = np.array([612345.6, 4987654.3])


@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize(("distance", "meet"), [(5.9, True), (6.1, False)])
def test_discs_at_map_coordinates_share_a_point_only_if_they_meet(distance, meet, box):
    x = cp.Variable(2, bounds=[0, 1e7] if box else None)
    discs = [cp.sum_squares(x - MAP - [0, shift]) <= 9 for shift in (0, distance)]
    result = relax(cp.Problem(cp.Minimize(cp.sum(x - MAP)), discs)).solve(max_iter=500)
    assert (result.solution is not None) == meet
    assert not meet or max(disc.violation() for disc in discs) < 1e-6


def test_a_point_on_a_far_hyperbola_is_on_it():
    x = cp.Variable(2)
    d = x - MAP
    result = relax(cp.Problem(cp.Minimize(cp.sum_squares(d)), [d[0] * d[1] == 8])).solve()
    assert result.solution_value == pytest.approx(16, abs=1e-6) and np.prod(d.value) == pytest.approx(8, abs=1e-6)


def test_a_point_on_a_far_circle_is_no_better_than_the_bound():
    x = cp.Variable(2)
    result = relax(cp.Problem(cp.Maximize(np.array([3, 4]) @ (x - MAP)), [cp.sum_squares(x - MAP) == 400])).solve()
    assert 100 - 1e-5 < result.solution_value <= result.bound < 100.01


def test_variables_with_two_far_values_keep_their_digits():
    x = cp.Variable(2)
    d = x - 6 * MAP
    result = relax(cp.Problem(cp.Minimize(d[0] * d[1] + d[1]), [cp.square(d) == 4])).solve()
    assert result.bound <= -6 and result.solution_value == pytest.approx(-6, abs=1e-6)
