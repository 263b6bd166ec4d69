"""No single number, large or small, decides a verdict, and a face is checked on the user's constraints."""

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm
from sdpadmm.cones import PSD, Free, NonNegative
from sdpadmm.quadratic import Weights

from ..helpers.cvxpy_solving import CONCLUSIVE, has_value, solved
from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import certified, random_block, unit, verified

each_huge_bound = pytest.mark.parametrize("huge", [1e9, 1e15, 1e30, np.inf])
SHORT = 600  # iterations, for problems on which no verdict is an honest answer


@each_route
@pytest.mark.parametrize("floor", [1e-7, 1e-11, 1e-30])
class TestATinyFloor:
    """The best point is (0, 0, 15, 25), up to the floor."""

    gains, rows, sides = np.array([2.0, 1, 4, 6]), np.array([[1.0, 1, 1, 1], [0, 0, -1, 1]]), np.array([40.0, 10])

    def test_changes_nothing(self, floor, newton):
        problem = sdpadmm.Problem(
            self.gains, A_ineq=-self.rows, b_ineq=-self.sides, lower=floor, cones=Free(4), maximize=True
        )
        verified(problem, sdpadmm.solve(problem, newton=newton), 210)

    def test_changes_nothing_through_cvxpy(self, floor, newton):
        x = cp.Variable(4)
        model = cp.Problem(cp.Maximize(self.gains @ x), [x >= floor, self.rows @ x <= self.sides])
        has_value(model, 210, newton=newton)


@each_route
@each_huge_bound
def test_huge_bounds_and_sides_are_idle(huge, newton):
    C = random_block(np.random.default_rng(3), PSD(4))
    problem = sdpadmm.Problem(C, [np.eye(4)], [2], [unit(4, 0, 1)], [-huge], lower=-huge, upper=huge)
    result = sdpadmm.solve(problem, newton=newton)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(2 * np.linalg.eigvalsh(C)[0], rel=2e-5)
    assert np.trace(result.X) == pytest.approx(2, rel=1e-5)


@each_route
@each_huge_bound
def test_a_huge_bound_beside_a_binding_one_in_an_lmi(huge, newton):
    x = cp.Variable((3, 1))
    within_three = cp.bmat([[3 * np.eye(3), x], [x.T, np.array([[3.0]])]]) >> 0
    model = cp.Problem(cp.Maximize(cp.sum(x)), [within_three, x[:, 0] <= np.array([huge, 1, huge])])
    has_value(model, 5, newton=newton)
    assert x.value.ravel() == pytest.approx([2, 1, 2], abs=1e-2)


@each_route
@pytest.mark.parametrize(("stiff", "soft", "side"), [(1e3, 1e-3, 1e-8), (3e4, 2e-5, 1e-5)])
class TestASmallSideDoesNotMakeAConvexBowlUnbounded:
    """The least of ½ soft x² - 2x is -2 / soft, and the other terms all but vanish."""

    def test_natively(self, stiff, soft, side, newton):
        Q = Weights(np.array([soft, stiff, 1, 1]))
        problem = sdpadmm.Problem(
            np.array([-2.0, 0, 0, 0]), None, None, [np.r_[0.0, 1, 1, 1]], [side], Q=Q, cones=Free(4)
        )
        verified(problem, sdpadmm.solve(problem, newton=newton), -2 / soft)

    def test_through_cvxpy(self, stiff, soft, side, newton):
        x = cp.Variable(4)
        bowl = np.array([soft, stiff, 1, 1]) @ cp.square(x) / 2 - 2 * x[0]
        has_value(cp.Problem(cp.Minimize(bowl), [cp.sum(x[1:]) >= side]), -2 / soft, newton=newton)


@each_route
@pytest.mark.parametrize("large", [1e5, 1e8])
@pytest.mark.parametrize("term", ["cost", "Q"])
class TestARayBehindALargeTerm:
    """x[0] is held at 2 at great expense, while (0, 1, 1, 1) gains for ever."""

    rows, sides = np.array([[0.0, 1, -2, 1], [0, 0, 1, -1]]), np.array([3.0, 0])

    @staticmethod
    def may_stall(term, large, newton):
        """The sweeps alone need not see past the stiffest Q, as long as they say so."""
        return not newton and term == "Q" and large > 1e6

    def test_is_found(self, term, large, newton):
        first = np.eye(4)[0]
        cost = np.array([0.0, -1, 0.5, 0]) + large * first * (term == "cost")
        Q = Weights(large * first) if term == "Q" else None
        problem = sdpadmm.Problem(cost, self.rows, self.sides, [first], [2], Q=Q, cones=NonNegative(4))
        result = sdpadmm.solve(problem, newton=newton)
        if self.may_stall(term, large, newton) and result.status == "stalled":
            return
        assert result.status == "unbounded", result.message
        certified(problem, result, "ray")
        if term == "Q":
            assert pytest.approx([0, 2, 2, 2], abs=1e-5) == result.certificate.X

    def test_is_found_through_cvxpy(self, term, large, newton):
        x = cp.Variable(4, nonneg=True)
        expense = large * (x[0] if term == "cost" else cp.square(x[0]))
        model = cp.Problem(cp.Minimize(expense - x[1] + x[2] / 2), [x[0] >= 2, self.rows @ x == self.sides])
        result = solved(model, newton=newton)
        if self.may_stall(term, large, newton) and result.status == "stalled":
            return
        assert model.status == "unbounded", result.message


@each_route
@pytest.mark.parametrize(("order", "gain"), [(2, 3e4), (2, 4e5), (3, 200.0)])
def test_a_stable_system_with_a_large_gain_has_a_lyapunov_function(order, gain, newton):
    A = gain * np.eye(order, k=1) - np.diag(np.linspace(1, 2, order))
    P = cp.Variable((order, order), symmetric=True)
    model = cp.Problem(cp.Minimize(0), [P >> np.eye(order), A.T @ P + P @ A << -np.eye(order)])
    result = solved(model, newton=newton, max_iter=SHORT)
    assert model.status in (["optimal"] if newton else ["optimal", "user_limit"]), result.message
    if model.status == "optimal":
        assert np.linalg.eigvalsh(P.value)[0] > 0.9
        assert np.linalg.eigvalsh(A.T @ P.value + P.value @ A)[-1] < 0


@each_route
@pytest.mark.parametrize("far", [1e3, 2e4])
def test_a_solution_far_out_is_not_called_infeasible(far, newton):
    problem = sdpadmm.Problem(unit(2, 0, 0), [unit(2, 0, 1), unit(2, 1, 1)], [1, 1 / far**2])
    result = sdpadmm.solve(problem, newton=newton, max_iter=SHORT)
    if newton or result.status in CONCLUSIVE:
        verified(problem, result, far**2, rel=1e-4)


@each_route
@pytest.mark.parametrize(("centre", "radius"), [(300.0, 2.0), (8000.0, 3.0)])
@pytest.mark.parametrize("front", ["native", "cvxpy"])
def test_a_nearly_semidefinite_row_exposes_no_face(front, centre, radius, newton):
    """(x - centre)² = radius², lifted. On the false face, x would be the centre."""
    row = np.array([[centre**2 - radius**2, -centre], [-centre, 1]])
    if front == "native":
        problem = sdpadmm.Problem(unit(2, 0, 1), [row, unit(2, 0, 0)], [0, 1])
        result = sdpadmm.solve(problem, newton=newton, max_iter=SHORT)
        status, value = result.status, result.objective
    else:
        X = cp.Variable((2, 2), PSD=True)
        model = cp.Problem(cp.Minimize(X[0, 1]), [cp.trace(row @ X) == 0, X[0, 0] == 1])
        solved(model, newton=newton, max_iter=SHORT)
        status, value = model.status, model.value
    if status in CONCLUSIVE:
        assert (status, value) == ("optimal", pytest.approx(centre - radius, rel=2e-5))


@each_route
@pytest.mark.parametrize("front", ["native", "cvxpy"])
def test_a_true_face_is_solved_and_its_row_holds(front, newton):
    C, ones = random_block(np.random.default_rng(4), PSD(6)), np.ones((6, 6))
    basis = np.linalg.eigh(ones)[1][:, :-1]
    least = np.linalg.eigvalsh(basis.T @ C @ basis)[0]
    if front == "native":
        problem = sdpadmm.Problem(C, [ones, np.eye(6)], [0, 1])
        answer = verified(problem, sdpadmm.solve(problem, newton=newton), least).X
    else:
        X = cp.Variable((6, 6), PSD=True)
        has_value(cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.sum(X) == 0, cp.trace(X) == 1]), least, newton=newton)
        answer = X.value
    assert answer.sum(axis=0) == pytest.approx(0, abs=1e-5)


@each_route
@pytest.mark.parametrize("gap", [0.5, 7.0])
@pytest.mark.parametrize("front", ["sdpa", "cvxpy"])
def test_an_lmi_with_a_duality_gap_never_gets_the_value_of_its_dual(front, gap, newton, write):
    """The zero on the diagonal forces x = 0. Without that row and column, x could fall to -gap."""
    if front == "sdpa":
        entries = f"0 1 1 1 {-gap}\n1 1 1 1 1\n1 1 2 3 2\n2 1 2 2 1\n"
        problem = sdpadmm.io.read_sdpa(write("gap.dat-s", "2\n1\n3\n1 0\n" + entries))
        result = sdpadmm.solve(problem, newton=newton, max_iter=SHORT)
        status, value = result.status, result.objective
    else:
        x, y = cp.Variable(), cp.Variable()
        model = cp.Problem(cp.Minimize(x), [cp.bmat([[x + gap, 0, 0], [0, y, 2 * x], [0, 2 * x, 0]]) >> 0])
        solved(model, newton=newton, max_iter=SHORT)
        status, value = model.status, model.value
    if status in CONCLUSIVE:
        assert (status, value) == ("optimal", pytest.approx(0, abs=1e-4))


@each_route
@pytest.mark.parametrize("coupling", [0.2, 30.0])
def test_a_weakly_infeasible_lmi_is_not_called_optimal(coupling, newton):
    x, y = cp.Variable(), cp.Variable()
    model = cp.Problem(cp.Minimize(0), [cp.bmat([[x, y, coupling], [y, 1, 0], [coupling, 0, 0]]) >> 0])
    result = solved(model, newton=newton, max_iter=SHORT)
    assert model.status in ("infeasible", "user_limit"), result.message
