"""PICOS models, against CVXOPT."""

import numpy as np
import pytest

picos = pytest.importorskip("picos")

from sdpadmm.picos import SDPADMM  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def problem_of(sense, objective, *constraints):
    problem = picos.Problem()
    problem.set_objective(sense, objective)
    problem.add_list_of_constraints(list(constraints))
    return problem


def linear(rng):
    x, A = picos.RealVariable("x", 4, lower=-1, upper=3), picos.Constant(rng.standard_normal((3, 4)))
    return problem_of("max", (rng.standard_normal(4) | x) + 2, A * x <= 1, picos.sum(x) == 1, x[0] >= x[1] - 0.1)


def cut(rng):
    X, W = picos.SymmetricVariable("X", 6), rng.standard_normal((6, 6))
    return problem_of("max", picos.Constant(W + W.T) | X, picos.maindiag(X) == 1, X >> 0)


def lmi(rng):
    t, x, F = picos.RealVariable("t"), picos.RealVariable("x", 2), [M + M.T for M in rng.standard_normal((3, 5, 5))]
    return problem_of("min", t, x[0] * picos.Constant(F[1]) + x[1] * picos.Constant(F[2]) + F[0] << t * picos.I(5))


def norms(rng):
    x, u, v = picos.RealVariable("x", 3), picos.RealVariable("u"), picos.RealVariable("v")
    far = picos.Constant(rng.standard_normal(3) + 3)
    return problem_of("min", u + 3 * v, abs(x - far) <= 1 + u / 9, (u // v // x) << picos.rsoc(), 2 == x[0])  # noqa: SIM300


def quadratic(rng):
    x, A = picos.RealVariable("x", 3), picos.Constant(rng.standard_normal((6, 3)))
    return problem_of("min", abs(A * x - 1) ** 2, x >= 0.3, abs(x) ** 2 <= 4)


def hermitian(rng):
    rho, M = picos.HermitianVariable("rho", 4), rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4))
    energy = (picos.Constant(M + M.conj().T) | rho).real
    return problem_of("min", energy, rho >> 0, picos.trace(rho) == 1, rho[0, 1] == 0.1 + 0.05j)


def as_array(value):
    """None, for a dual that PICOS does not carry back, becomes NaN."""
    return np.array(value, complex)


@pytest.mark.parametrize("model", [linear, cut, lmi, norms, quadratic, hermitian])
@pytest.mark.parametrize("seed", [0, 1])
def test_values_and_duals_are_those_of_cvxopt(model, seed):
    ours, theirs = (model(np.random.default_rng(seed)) for _ in range(2))
    solution = ours.solve(ad_hoc_solver=SDPADMM)
    theirs.solve(solver="cvxopt")
    assert solution.claimedStatus == "optimal" and solution.info["result"].eta <= 1e-8
    assert [ours.value, solution.reportedValue] == pytest.approx([theirs.value] * 2, abs=1e-6)
    for name, variable in ours.variables.items():
        assert as_array(variable.value) == pytest.approx(as_array(theirs.variables[name].value), abs=2e-3)
    for one, other in zip(ours.constraints.values(), theirs.constraints.values(), strict=True):
        assert as_array(one.dual) == pytest.approx(as_array(other.dual), abs=2e-3, nan_ok=True)


def test_the_exponential_cone():
    x = picos.RealVariable("x", 3)
    problem = problem_of("min", x[0], cone := x << picos.expcone(), x[1] == 1, x[2] == 2)
    problem.solve(ad_hoc_solver=SDPADMM)
    assert problem.value == pytest.approx(np.e**2)
    assert np.ravel(cone.dual) == pytest.approx([1, np.e**2, -(np.e**2)], rel=1e-3)


@pytest.mark.parametrize(("trace", "status"), [(-1, "infeasible"), (None, "unbounded")])
def test_verdicts(trace, status):
    X = picos.SymmetricVariable("X", 3)
    problem = problem_of("max", X[0, 1], X >> 0, *([picos.trace(X) == trace] if trace else []))
    assert problem.solve(ad_hoc_solver=SDPADMM, primals=None).problemStatus == status
    with pytest.raises(picos.SolutionFailure):
        problem.solve(ad_hoc_solver=SDPADMM)


def test_tolerances_and_limits(capsys):
    def solved(**options):
        return cut(np.random.default_rng(0)).solve(ad_hoc_solver=SDPADMM, primals=None, **options)

    assert solved(**{"*_tol": 1e-3}).info["result"].iterations < solved().info["result"].iterations
    for options, status in (({"max_iterations": 2}, "max_iter"), ({"timelimit": 0}, "time_limit")):
        solution = solved(**options)
        assert (solution.claimedStatus, solution.info["result"].status) == ("premature", status)
    assert capsys.readouterr().out == ""


def test_a_changed_problem_is_solved_anew():
    x = picos.RealVariable("x")
    problem = problem_of("min", x, x >= 1)
    problem.options.ad_hoc_solver, problem.options.hotstart = SDPADMM, True
    problem.solve()
    problem.add_constraint(x >= 2)
    problem.solve()
    assert x.value == pytest.approx(2)


def test_the_imaginary_part_that_an_inverse_leaves_is_noise():
    rng = np.random.default_rng(0)
    U = np.linalg.qr(rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4)))[0]
    X, problem = picos.HermitianVariable("X", 4), picos.Problem()
    problem.minimize = picos.trace(X).real
    problem += X >> 0
    problem += picos.trace(picos.Constant(np.linalg.inv(U * [2, 50, 1e3, 1e5] @ U.conj().T)) * X) == 1
    problem.solve(ad_hoc_solver=SDPADMM)
    assert problem.value == pytest.approx(2, rel=1e-6)


def test_a_dropped_row_that_is_broken_is_a_warning():
    x, problem = picos.RealVariable("x", 2, lower=0), picos.Problem()
    problem.maximize = x[0] + x[1]
    problem += [x[0] + 2 * x[1] <= 10, 2e-19 * x[0] + 3e-19 * x[1] <= 4e-19]
    with pytest.warns(UserWarning, match="dropped.*1 row"):
        problem.solve(ad_hoc_solver=SDPADMM)


def test_the_display_has_the_sign_of_a_maximisation(capsys):
    t, problem = picos.RealVariable("t"), picos.Problem()
    problem.maximize = t
    problem += picos.Constant([[8, 1], [1, 8]]) >> t * picos.I(2)
    problem.solve(ad_hoc_solver=SDPADMM, verbosity=1)
    assert float(capsys.readouterr().out.split("\nobjective")[1].split()[0]) == pytest.approx(7)


@pytest.mark.parametrize("choice", [{"solver": "sdpadmm"}, {"ad_hoc_solver": SDPADMM}])
def test_a_problem_goes_from_one_solver_to_another_and_back(choice):
    t, problem = picos.RealVariable("t"), picos.Problem()
    problem.maximize = t
    problem += picos.Constant([[8, 1], [1, 8]]) >> t * picos.I(2)
    for options, name in (({}, "cvxopt"), (choice, "sdpadmm"), ({"solver": "cvxopt"}, "cvxopt"), (choice, "sdpadmm")):
        assert problem.solve(**options).solver == name and problem.value == pytest.approx(7, rel=1e-6)
    assert problem.solve(hotstart=True, **choice).info["result"].iterations == 0
