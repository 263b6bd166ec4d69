"""Each application against Clarabel, on dense and sparse data."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from sdpadmm import InputError
from sdpadmm import composite as co
from sdpadmm.cones import PSD, NonNegative, SecondOrder

forms = pytest.mark.parametrize("form", [np.asarray, sp.csr_array], ids=["dense", "sparse"])
all_forms = pytest.mark.parametrize(
    "form", [np.asarray, sp.csr_matrix, aslinearoperator], ids=["dense", "sparse", "operator"]
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def thin(rng, *shape):
    return rng.standard_normal(shape) * (rng.random(shape) < 0.5)


def agrees(result, objective, constraints=(), variable=None):
    """The value is Clarabel's, and with `variable` so is the value and the feasibility of the solution itself."""
    value = cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver="CLARABEL")
    assert result.status == "optimal"
    assert result.kkt <= 1e-7
    assert result.objective == pytest.approx(value, rel=1e-5, abs=1e-6)
    if variable is not None:
        variable.value = result.x.reshape(variable.shape)
        assert objective.value == pytest.approx(value, rel=1e-5, abs=1e-6)
        assert all(np.max(constraint.violation()) <= 1e-5 for constraint in constraints)


@all_forms
@pytest.mark.parametrize(("m", "n"), [(20, 300), (30, 50), (80, 15)])
@pytest.mark.parametrize(("equalities", "inequalities"), [(0, 0), (3, 0), (0, 5), (3, 5)])
def test_lasso(rng, form, m, n, equalities, inequalities):
    Phi, eta, x = thin(rng, m, n), rng.standard_normal(m), cp.Variable(n)
    given, constraints = {}, []
    if equalities:
        E, e = thin(rng, equalities, n), rng.standard_normal(equalities)
        given |= {"A_eq": form(E), "b_eq": e}
        constraints.append(E @ x == e)
    if inequalities:
        G, h = thin(rng, inequalities, n), rng.standard_normal(inequalities)
        given |= {"A_ineq": form(G), "b_ineq": h}
        constraints.append(G @ x >= h)
    agrees(
        co.lasso(form(Phi), eta, 0.7, **given), cp.sum_squares(Phi @ x - eta) / 2 + 0.7 * cp.norm1(x), constraints, x
    )


@pytest.mark.parametrize("n", [150, 3000])
def test_lasso_with_a_sign_constraint_on_every_entry(rng, n):
    Phi, eta, x = rng.standard_normal((25, n)), rng.standard_normal(25), cp.Variable(n)
    result = co.lasso(Phi, eta, 1.0, np.ones((1, n)), [2.0], sp.eye_array(n), np.zeros(n))
    agrees(result, cp.sum_squares(Phi @ x - eta) / 2 + cp.norm1(x), [cp.sum(x) == 2, x >= 0], x)


def test_lasso_with_more_inequalities_than_a_joint_factor_takes(rng):
    Phi, eta, x = rng.standard_normal((30, 40)), rng.standard_normal(30), cp.Variable(40)
    G = sp.random_array((2600, 40), density=0.05, random_state=rng, data_sampler=rng.standard_normal)
    result = co.lasso(Phi, eta, 0.5, A_ineq=G, b_ineq=np.full(2600, -0.5))
    agrees(result, cp.sum_squares(Phi @ x - eta) / 2 + 0.5 * cp.norm1(x), [G @ x >= -0.5], x)


def test_lasso_never_forms_the_normal_matrix(rng):
    Phi, eta = rng.standard_normal((20, 8000)), rng.standard_normal(20)
    tracemalloc.start()
    result = co.lasso(Phi, eta, 2.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal"
    assert peak < 8 * 8000**2 / 20
    assert 0 < np.count_nonzero(result.x) <= 20


@pytest.mark.parametrize("scale", [1e-8, 1e6])
def test_applications_do_not_depend_on_the_size_of_the_data(rng, scale):
    A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    for solve in (
        lambda s: co.lad(A, s * b),
        lambda s: co.lasso(A, s * b, s),
        lambda s: co.basis_pursuit(A.T, s * b[:8]),
    ):
        assert solve(scale).x / scale == pytest.approx(solve(1.0).x, abs=1e-4)


def test_an_infeasible_lasso_is_never_optimal(rng):
    result = co.lasso(thin(rng, 5, 8), np.ones(5), 1.0, A_ineq=[[1] * 8, [-1] * 8], b_ineq=[1, 1], max_iter=500)
    assert not result.status.conclusive


@all_forms
def test_basis_pursuit(rng, form):
    A, b, x = thin(rng, 20, 60), rng.standard_normal(20), cp.Variable(60)
    A, b = np.vstack([A, A[0] + A[1]]), np.append(b, b[0] + b[1])
    agrees(co.basis_pursuit(form(A), b), cp.norm1(x), [A @ x == b], x)


@all_forms
def test_lad_and_huber(rng, form):
    A, b, x = thin(rng, 70, 10), rng.standard_cauchy(70), cp.Variable(10)
    agrees(co.lad(form(A), b), cp.norm1(A @ x - b), variable=x)
    agrees(co.huber(form(A), b, 0.8), cp.sum(cp.huber(A @ x - b, 0.8)) / 2, variable=x)


@pytest.fixture
def low_rank(rng):
    return rng.standard_normal((9, 2)) @ rng.standard_normal((2, 8)), rng.random((9, 8)) < 0.6


def test_exact_matrix_completion(low_rank):
    (M, mask), X = low_rank, cp.Variable((9, 8))
    for result in (co.matrix_completion(np.where(mask, M, np.nan), mask), co.matrix_completion(sp.csr_array(M * mask))):
        agrees(result, cp.normNuc(X), [X[mask] == M[mask]], X)


def test_noisy_matrix_completion_and_the_rank_correction_step(rng, low_rank):
    (M, mask), X = low_rank, cp.Variable((9, 8))
    M = M + 0.1 * rng.standard_normal(M.shape)
    misfit, first = cp.sum_squares(X[mask] - M[mask]) / 2, co.matrix_completion(M, mask, lam=0.3)
    agrees(first, misfit + 0.3 * cp.normNuc(X), variable=X)
    U, _, Vt = np.linalg.svd(first.x)
    F, fixed = 0.9 * U[:, :2] @ Vt[:2], np.eye(9, 8, dtype=bool)
    second = co.matrix_completion(M, mask, lam=0.3, F=F, fixed=fixed, bound=1.0)
    objective = misfit + 0.3 * (cp.normNuc(X) - cp.sum(cp.multiply(F, X)))
    agrees(second, objective, [X[fixed] == M[fixed], cp.abs(X[~fixed]) <= 1], X)


def test_tensor_completion(rng):
    T, mask = np.einsum("i,j,k", *(rng.standard_normal(n) for n in (3, 4, 3))), rng.random((3, 4, 3)) < 0.6
    x, index = cp.Variable(T.size), np.arange(T.size).reshape(T.shape)
    unfoldings = [
        cp.reshape(x[np.moveaxis(index, k, 0).ravel()], (n, T.size // n), order="C") for k, n in enumerate(T.shape)
    ]
    objective = sum(weight * cp.normNuc(part) for weight, part in zip([1, 2, 1], unfoldings, strict=True))
    agrees(co.tensor_completion(T, mask, weights=[1, 2, 1]), objective, [x[mask.ravel()] == T[mask]], x)


@forms
def test_consensus(rng, form):
    shards, z = [(thin(rng, 12, 7), rng.standard_normal(12)) for _ in range(4)], cp.Variable(7)
    D = np.diff(np.eye(7), axis=0)
    terms = [*(co.LeastSquares(form(A), b) for A, b in shards), co.L1(0.8), co.Box(-0.1, 1.0)]
    objective = sum(cp.sum_squares(A @ z - b) / 2 for A, b in shards) + 0.8 * cp.norm1(D @ z)
    agrees(co.consensus(terms, [None] * 4 + [form(D), None]), objective, [z >= -0.1, z <= 1], z)


@forms
@pytest.mark.parametrize("proximal", [None, 86, 88, 91, "semidefinite"])
@pytest.mark.parametrize("chi", [0.0, 4.0])
def test_l1_qp(rng, form, proximal, chi):
    root, H, planted, x = thin(rng, 5, 30), thin(rng, 25, 30), rng.standard_normal(30), cp.Variable(30)
    Q, c = root.T @ root, H @ planted + np.maximum(rng.standard_normal(25), 0)
    soft = cp.sum_squares(cp.pos((c - 2 - H @ x) / np.linalg.norm(H, axis=1)))
    objective = cp.sum_squares(root @ x) / 2 - Q @ planted @ x + 2 * cp.norm1(x) + chi / 2 * soft
    result = co.l1_qp(form(Q), Q @ planted, form(H), c, 2.0, chi=chi, d=c - 2, proximal=proximal)
    agrees(result, objective, [H @ x <= c], x)


@forms
@pytest.mark.parametrize("inner", ["cg", "sor", "rssor"])
@pytest.mark.parametrize("size", [1e-4, 1.0, 1e4])
def test_equality_qp(rng, form, inner, size):
    root, g, A, b, x = (
        thin(rng, 40, 20),
        rng.standard_normal(20),
        thin(rng, 6, 20),
        rng.standard_normal(6),
        cp.Variable(20),
    )
    result = co.equality_qp(form(size * root.T @ root), g, form(A), b, inner=inner)
    agrees(result, size * cp.sum_squares(root @ x) / 2 + g @ x, [A @ x == b], x)


@forms
def test_conic_qp_with_a_polyhedral_term(rng, form):
    root, c, A, x = thin(rng, 6, 16), rng.standard_normal(16), thin(rng, 3, 16), cp.Variable(16)
    b = A @ np.concatenate([np.ones(4), [2, 1, 0], np.eye(3).ravel()])
    result = co.sgs_admm(form(root.T @ root), c, form(A), b, [NonNegative(4), SecondOrder(3), PSD(3)], co.L1(1.5))
    X = cp.reshape(x[7:], (3, 3), order="C")
    constraints = [A @ x == b, x[:4] >= 0, cp.norm(x[5:7]) <= x[4], X >> 0, X == X.T]
    agrees(result, cp.sum_squares(root @ x) / 2 + c @ x + 1.5 * cp.norm1(x), constraints, x)


A, b, NAN = np.ones((3, 3)), np.ones(3), np.array([1, np.nan, 1])


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: co.lasso(A * NAN, b, 1), "Phi contains NaN"),
        (lambda: co.lasso(A, b[:2], 1), "eta has 2"),
        (lambda: co.lasso(A, b, -1), "lam"),
        (lambda: co.lasso(A, b, 1, A_eq=A), "b_eq is missing"),
        (lambda: co.lasso(A, b, 1, A_ineq=A[:, :2], b_ineq=b), "A_ineq has 2 columns"),
        (lambda: co.lasso(A, b, 1, tole=1), "did you mean 'tol'"),
        (lambda: co.basis_pursuit(A, NAN), "b contains NaN"),
        (lambda: co.basis_pursuit(b, b), "A must be a matrix"),
        (lambda: co.lad(sp.csr_array(A * NAN), b), "A contains NaN"),
        (lambda: co.lad(A, b[:2]), "b has 2"),
        (lambda: co.huber(A, b, np.nan), "delta"),
        (lambda: co.matrix_completion(A * NAN, A > 0), "M contains NaN"),
        (lambda: co.matrix_completion(A, b > 0), "mask"),
        (lambda: co.matrix_completion(A, A > 0, F=A[:2]), "F has shape"),
        (lambda: co.tensor_completion(np.full((2, 2, 2), np.nan), np.ones((2, 2, 2))), "T contains NaN"),
        (lambda: co.tensor_completion(np.ones((2, 2, 2)), np.ones((2, 2))), "mask"),
        (lambda: co.consensus([co.L1()], [A * NAN]), r"G\[0\] contains NaN"),
        (lambda: co.consensus([co.L1(b), co.L1(b[:2])]), r"terms\[1\]"),
        (lambda: co.l1_qp(A, NAN, A, b, 1), "b contains NaN"),
        (lambda: co.l1_qp(A[:2, :2], b, A, b, 1), "Q must be square"),
        (lambda: co.l1_qp(A, b, A, b, 1, proximal=87), "proximal"),
        (lambda: co.equality_qp(-A, b, A, b), "H is not positive semidefinite"),
        (lambda: co.equality_qp(A, NAN, A, b), "g contains NaN"),
        (lambda: co.equality_qp(A, b, A[:, :2], b), "A has 2 columns"),
        (lambda: co.equality_qp(A, b, A, b, inner="gs"), "inner"),
    ],
)
def test_bad_input_is_refused_by_name(call, named):
    with pytest.raises(InputError, match=named):
        call()


def test_a_lasso_that_a_limit_stops_says_so(rng):
    result = co.lasso(rng.standard_normal((30, 60)), rng.standard_normal(30), 0.1, max_iter=2)
    assert result.status == "max_iter" and result.message.startswith("Stopped (max_iter). The KKT residual")


def test_a_long_plateau_is_not_taken_for_a_stall():
    """With a fixed penalty, the multiplier of the tiny entry needs over 5,000 steps to reach the threshold."""
    result = co.basis_pursuit(np.eye(2), [1, 1e-4], adaptive=False)
    assert result.status == "optimal" and result.x == pytest.approx([1, 1e-4], rel=1e-2)
