"""Small problems that trip SDP solvers, through the native interface and CVXPY. The file cases are in io/."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm.cvxpy  # noqa: F401
from benchmarks.cvxpy_models import spellings
from sdpadmm import InputError, Problem, models, solve
from sdpadmm.cones import PSD, Free, Hermitian, NonNegative
from sdpadmm.quadratic import Identity

from .helpers.planted_problems import certified, cycle, unit, verified

J, I3 = np.ones((3, 3)), np.eye(3)
DIAGONAL = [unit(3, k, k) for k in range(3)]
COMPLEX = np.array([[2, 1j], [-1j, 2]])


def T(rows=(), sides=(), cost=1.0, size=1.0, **more):
    return Problem(cost * (J - I3) / 2, [*DIAGONAL, *rows], [size] * 3 + list(sides), **more)


def modelled(problem):
    """The same one-block problem in CVXPY."""
    X = cp.Variable(problem.C.shape, PSD=True)
    x = cp.vec(X, order="C")
    constraints = [problem.A_eq @ x == problem.b_eq] if len(problem.b_eq) else []
    constraints += [problem.A_ineq @ x >= np.maximum(problem.b_ineq, -1e99)] if len(problem.b_ineq) else []
    constraints += [] if problem.lower is None else [problem.lower <= X]
    constraints += [] if problem.upper is None else [problem.upper >= X]
    model = cp.Problem((cp.Maximize if problem.maximize else cp.Minimize)(problem.C.ravel() @ x), constraints)
    model.solve(solver="SDPADMM")
    return model


def both(problem, value, rel=1e-5):
    model = modelled(problem)
    assert (model.status, model.value) == ("optimal", pytest.approx(value, rel=rel, abs=1e-6 * (value == 0)))
    assert verified(problem, solve(problem, newton=False), value, rel=rel).phase == "admm"
    return verified(problem, solve(problem), value, rel=rel)


def neither(problem, status):
    result = solve(problem)
    assert result.status == modelled(problem).status == status
    swept = solve(problem, newton=False)
    assert swept.status == status
    for verdict in (result, swept):
        certified(problem, verdict, "farkas" if status == "infeasible" else "ray")


def value_of(objective, constraints):
    return cp.Problem(objective, constraints).solve(solver="SDPADMM")


def test_the_triangle():
    result = both(T(), -1.5)
    assert pytest.approx((3 * I3 - J) / 2, abs=1e-5) == result.X
    assert pytest.approx(J / 2, abs=1e-5) == result.S


def test_both_cones_active():
    G, X = np.array([[1, 2, -1], [2, 1, -1], [-1, -1, 1]]), cp.Variable((3, 3), PSD=True)
    problem = Problem(-G, Q=Identity(), offset=(G**2).sum() / 2, lower=0)
    assert value_of(cp.Minimize(cp.sum_squares(X - G) / 2), [X >= 0]) == pytest.approx(2.5, rel=1e-5)
    for found in (verified(problem, solve(problem), 2.5).X, X.value):
        assert found == pytest.approx(np.array([[1.5, 1.5, 0], [1.5, 1.5, 0], [0, 0, 1]]), abs=1e-5)


def test_no_interior():
    s, pairs = cp.Variable(3), [(i, j) for i in range(3) for j in range(i + 1)]
    assert value_of(cp.Maximize(cp.sum(s)), [s >= 0, J - cp.diag(s) >> 0]) == pytest.approx(0, abs=1e-5)
    problem = Problem(
        [0 * J, np.ones(3)], [[unit(3, i, j), I3[i] * (i == j)] for i, j in pairs], np.ones(6), maximize=True
    )
    verified(problem, solve(problem), 0)


@pytest.mark.parametrize(
    ("C", "floor", "value"), [(np.array([[4, 1, 2], [1, 5, 3], [2, 3, 6]]), J, 27), (COMPLEX, COMPLEX - np.eye(2), 6)]
)
def test_the_dual_of_a_shifted_cone_is_the_cost(C, floor, value):
    X = cp.Variable(C.shape, hermitian=True) if np.iscomplexobj(C) else cp.Variable(C.shape, symmetric=True)
    constraint, cost = X - floor >> 0, cp.trace(C @ X)
    assert value_of(cp.Minimize(cp.real(cost) if cost.is_complex() else cost), [constraint]) == pytest.approx(
        value, rel=1e-6
    )
    problem = Problem(C, offset=value)
    for dual in (constraint.dual_value, verified(problem, solve(problem), value).S):
        assert dual == pytest.approx(C, abs=1e-5)


def test_complex_data():
    X, problem = cp.Variable((2, 2), hermitian=True), Problem(COMPLEX, [np.eye(2)], [1])
    model = cp.Problem(cp.Minimize(cp.real(cp.trace(COMPLEX @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])
    assert model.solve(solver="SDPADMM") == pytest.approx(1, rel=1e-5)
    assert problem.cones == (Hermitian(2),) and model.solver_stats.extra_stats.X.shape == (2, 2)
    assert pytest.approx(X.value, abs=1e-5) == verified(problem, solve(problem), 1).X


def test_dependent_rows():
    both(T([I3, 2 * DIAGONAL[0], 0 * J], [3, 2, 0]), -1.5)
    both(T([I3], [3 + 1e-15]), -1.5)


@pytest.mark.parametrize(("row", "side"), [(I3, 3.001), (0 * J, 1), (2 * DIAGONAL[0], 2.1)])
def test_inconsistent_rows(row, side):
    neither(T([row], [side]), "infeasible")


@pytest.mark.parametrize("mismatch", [0, 1e-14, 1e-9, 1e-3])
def test_dependent_rows_that_presolve_cannot_see(mismatch):
    A, B = J + DIAGONAL[0], I3 + unit(3, 0, 1)
    problem = Problem(I3, [A, B, A + B], [4, 3, 7 + mismatch])
    if mismatch < 1e-6:
        both(problem, solve(Problem(I3, [A, B], [4, 3])).objective)
    else:
        neither(problem, "infeasible")


@pytest.mark.parametrize("maximize", [False, True])
def test_opposite_rows(maximize):
    z = cp.Variable()
    assert value_of((cp.Maximize if maximize else cp.Minimize)(z), [z <= 1, z >= 1]) == pytest.approx(1, rel=1e-6)
    for row in ([1.0], [0.5, 0.5]):
        problem = Problem(row, A_ineq=[-np.array(row), row], b_ineq=[-1, 1], cones=Free(len(row)), maximize=maximize)
        verified(problem, solve(problem), 1)


@pytest.mark.parametrize("cost", [1e-8, 1, 1e8])
@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
def test_tiny_or_huge_data(cost, size):
    both(T(cost=cost, size=size), -1.5 * cost * size, rel=1e-6)


def test_uneven_diagonal():
    d = np.array([1e-3, 1, 1e3])
    both(Problem((J - I3) / 2 / np.outer(d, d), DIAGONAL, d**2), -1.5)


def test_a_large_solution():
    both(Problem(unit(2, 1, 1), [unit(2, 0, 0), unit(2, 0, 1)], [1e-4, 1]), 1e4)
    problem = Problem(unit(2, 1, 1), [unit(2, 0, 0), unit(2, 0, 1)], [1e-6, 1])
    assert modelled(problem).value == pytest.approx(1e6, rel=1e-5)
    verified(problem, solve(problem), 1e6, rel=1e-5)
    # S has an entry of 1e12. The sweeps' dual residual is then within tol only if its rounding happens to cancel.
    swept = solve(problem, newton=False)
    assert swept.status in ("optimal", "stalled") and swept.objective == pytest.approx(1e6, rel=1e-5)


def test_an_optimum_that_is_not_attained():
    result = solve(Problem(unit(2, 0, 0), [unit(2, 0, 1)], [1]))
    assert result.status in ("optimal", "stalled") and abs(result.objective) < 1e-3


def test_no_constraints():
    neither(Problem(unit(2, 0, 1)), "unbounded")
    both(Problem(unit(2, 0, 1), lower=0), 0)


def test_infeasible_with_a_ray():
    neither(Problem(-unit(2, 0, 0), [unit(2, 1, 1)], [-1]), "infeasible")


def test_tiny_blocks():
    x = cp.Variable((1, 1))
    constraint = x - 2 >> 0
    assert value_of(cp.Minimize(3 * x[0, 0]), [constraint]) == pytest.approx(6, rel=1e-6)
    assert constraint.dual_value == pytest.approx(3, rel=1e-6)
    problem = Problem([[3], [[0]]], [[[1], [[-1]]]], [2], cones=[Free(1), PSD(1)])
    assert verified(problem, solve(problem), 6).S[1] == pytest.approx(3, rel=1e-5)
    neither(Problem(np.ones((1, 1)), maximize=True), "unbounded")
    problem = Problem([np.zeros((0, 0)), (J - I3) / 2, np.zeros(0)], [[None, E, None] for E in DIAGONAL], np.ones(3))
    assert problem.cones == (PSD(0), PSD(3), NonNegative(0))
    verified(problem, solve(problem), -1.5)
    assert solve(Problem(np.zeros((0, 0)), offset=2)).objective == 2


@pytest.mark.parametrize("M", [1e8, 1e20, np.inf])
def test_loose_bounds(M):
    result = both(T(upper=np.where(unit(3, 0, 1), M, np.inf)), -1.5, rel=2e-6)
    assert not result.Z.any()
    # As rows, beside a binding one whose tolerance they must not loosen.
    rows = [-unit(3, 0, 1), -unit(3, 0, 1) - unit(3, 0, 2), unit(3, 1, 2) + unit(3, 0, 1)]
    loose, alone = T(A_ineq=rows, b_ineq=[-M, -M, 0]), T(A_ineq=rows[2:], b_ineq=[0])
    result = both(loose, solve(alone).objective)
    assert not result.y_ineq[:2].any() and result.X[1, 2] + result.X[0, 1] >= -3e-6


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_values_that_are_not_finite(bad):
    for name, make in {
        "C": lambda: T(cost=bad) if np.isnan(bad) else Problem(np.diag([bad, 1])),
        r"A_eq\[3\]": lambda: T([np.diag([bad, 0, 0])], [1]),
        "b_eq": lambda: T(size=bad),
        "b_ineq": lambda: T(A_ineq=[J], b_ineq=[bad]),
        "lower": lambda: T(lower=bad),
        "offset": lambda: T(offset=bad),
        "tol": lambda: solve(T(), tol=bad),
    }.items():
        with pytest.raises(InputError, match=name):
            make()
    x = cp.Variable(2)
    with pytest.raises(ValueError, match=r"NaN|nfinite|Inf"):
        value_of(cp.Minimize(np.array([bad, 1]) @ x), [x >= 0])


def test_a_variable_that_is_not_symmetric():
    W = cp.Variable((2, 2))
    for more, value in (([], np.inf), ([W[1, 0] == 0], 2), ([W == W.T], 1)):
        assert value_of(cp.Maximize(W[0, 1]), [cp.diag(W) == 1, W >> 0, *more]) == pytest.approx(value, rel=1e-5)


def test_one_problem_object_solved_again():
    G, X, p, t = np.array([[1, 2], [2, 1]]), cp.Variable((2, 2), PSD=True), cp.Parameter(nonneg=True), cp.Parameter()
    model = cp.Problem(cp.Minimize(p / 2 * cp.sum_squares(X) - cp.trace(G @ X)), [cp.trace(X) <= t])
    native = None
    for p.value, t.value, value in ((1, 10, -4.5), (100, 10, -0.045), (1, -1, np.inf), (1, 1, -2.5)):
        native = solve(Problem(-G, A_ineq=[-np.eye(2)], b_ineq=[-t.value], Q=Identity(p.value)), warm_start=native)
        assert [model.solve(solver="SDPADMM"), native.objective] == pytest.approx([value] * 2, rel=1e-5)


def test_four_spellings_become_the_same_problem():
    results = []
    for model in spellings(np.eye(10) * 2 - cycle(10)).values():
        assert model.solve(solver="SDPADMM") == pytest.approx(10, rel=1e-5)
        results.append(model.solver_stats.extra_stats)
    assert {(result.X.shape, len(result.y_eq), result.iterations) for result in results} == {
        ((10, 10), 10, results[0].iterations)
    }


def test_the_callers_arrays_are_only_read():
    def frozen(array):
        array.flags.writeable = False
        return array

    C = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    unsorted = sp.csr_matrix(
        (np.array([0.0, 0.5, 0.5, 1, 1]), np.array([4, 0, 0, 4, 8]), np.array([0, 3, 4, 5])), shape=(3, 9)
    )
    before = [frozen(part).copy() for part in (unsorted.data, unsorted.indices)]
    for cost in (
        frozen(C.copy()),
        frozen(C.astype(np.float32)),
        frozen(np.asfortranarray(C * 1.0)),
        sp.coo_array(C),
        C.tolist(),
    ):
        for rows in (unsorted, [sp.csc_matrix(E) for E in DIAGONAL], frozen(np.array(DIAGONAL, np.float32))):
            assert solve(Problem(cost, rows, frozen(np.ones(3, int)), lower=frozen(-J))).objective == pytest.approx(
                -3, rel=1e-5
            )
    assert np.array_equal(unsorted.data, before[0]) and np.array_equal(unsorted.indices, before[1])


def test_an_asymmetric_assignment():
    problem = models.qap([[0, 1], [2, 0]], [[0, 3], [5, 0]])
    assert verified(problem, solve(problem), 11).solution_value == 11
