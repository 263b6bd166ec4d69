"""A sparse constant means what its dense twin means, in every atom."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from sdpadmm.cvxpy import relax

S = np.array([[2.0, 0], [-0.5, 1]])
TINY = np.cos(np.pi / 2)  # such a coefficient makes the backend look at the terms of every constraint

AFFINE = {
    "sum": lambda S, X: S + X - S.T,
    "left product": lambda S, X: S @ X,
    "right product": lambda S, X: X @ S,
    "product with a vector": lambda S, X: S @ X[0] + X[:, 1] @ S,
    "product of constants": lambda S, X: (S @ S + S) @ X + S @ S,
    "entrywise product": lambda S, X: cp.multiply(S, X) + cp.multiply(X, S) + cp.multiply(S, S),
    "product with a scalar": lambda S, X: X[0, 1] * S + S * X[1, 1] / 2 - S / 4,
    "broadcast product": lambda S, X: cp.multiply(S, X[:1]) + cp.multiply(S[:1], X),
    "quotient": lambda S, X: X / (S + 3),
    "hstack": lambda S, X: cp.hstack([S, X]),
    "vstack": lambda S, X: cp.vstack([X, S]),
    "bmat": lambda S, X: cp.bmat([[S, X], [X.T, S]]),
    "concatenate": lambda S, X: cp.concatenate([S, X], axis=1),
    "kron": lambda S, X: cp.kron(S, X) + cp.kron(X, S),
    "trace": lambda S, X: cp.trace(S @ X) + cp.trace(S),
    "inner product": lambda S, X: cp.vdot(S, X),
    "diagonal": lambda S, X: cp.diag(S) + cp.diag(S @ X),
    "reshape": lambda S, X: cp.vec(S, order="F") + cp.vec(cp.multiply(S, X), order="C"),
    "sums": lambda S, X: cp.sum(S, axis=0) + cp.sum(S + X, axis=1) + cp.sum(S),
    "cumsum": lambda S, X: cp.cumsum(S + X, axis=0) + cp.cumsum(S, axis=1),
    "index": lambda S, X: S[1:] + (S + X)[0] + S[[1, 0]] @ X,
    "stack with a parameter": lambda S, X: cp.hstack([S, cp.Parameter((2, 1), value=np.ones((2, 1)))]).T @ X,
    "upper triangle": lambda S, X: cp.upper_tri(S.T + X),
    "partial trace": lambda S, X: cp.partial_trace(cp.kron(S, X), [2, 2], 0),
}
QUADRATIC = {
    "quad_form": lambda S, X: cp.quad_form(X[0], (S + S.T).value),
    "sum_squares": lambda S, X: cp.sum_squares(S @ X - S),
}


def model(atom, kind):
    """The atom stands in the constraints, as CVXPY itself cannot evaluate an objective that stacks sparse matrices."""
    X, t = cp.Variable((2, 2), bounds=[-9, 9]), cp.Variable(bounds=[0, 1])
    side = atom(cp.Constant(S), cp.Constant(np.array([[0.5, 1], [-1, 0.2]]))).value
    expression = atom(cp.Constant(kind(S)), X)
    side = np.reshape(side, expression.shape)
    rows = [expression <= side + 0.3 + TINY * t] + ([expression >= side - 0.1] if expression.is_affine() else [])
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(np.array([[1, -2], [3, 0.5]]), X)) - t), rows)


@pytest.mark.filterwarnings("ignore:The problem includes expressions that don't support CPP")
@pytest.mark.parametrize("name", AFFINE | QUADRATIC)
def test_both_front_ends_agree_with_clarabel_on_the_dense_twin(name):
    atom = (AFFINE | QUADRATIC)[name]
    expected = pytest.approx(model(atom, np.asarray).solve(solver="CLARABEL"), abs=1e-3)
    assert model(atom, sp.coo_matrix).solve(solver="SDPADMM") == expected
    assert relax(model(atom, sp.csr_array), "shor").solve().objective == expected


@pytest.mark.parametrize("vector", [lambda S: S[1], lambda S: -S[:, 0][::-1], lambda S: S.T[0, :] * 2])
def test_a_row_of_a_sparse_constant_works_wherever_it_does_with_clarabel(vector):
    x, dense = cp.Variable(2), vector(S)
    try:
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [vector(cp.Constant(sp.csr_array(S))) @ x == 1])
        problem.get_problem_data("CLARABEL")
    except (ValueError, NotImplementedError):
        pytest.skip("these versions of CVXPY and SciPy cannot compile the model for any solver")
    assert problem.solve(solver="SDPADMM") == pytest.approx(1 / (dense @ dense), rel=1e-4)


def test_relax_reads_a_constant_that_cvxpy_cannot_evaluate():
    x, identity = cp.Variable(4, boolean=True), cp.Constant(sp.eye_array(2))
    rows = [cp.hstack([identity, identity]) @ x <= cp.vstack([identity, identity])[:2, 0]]
    assert relax(cp.Problem(cp.Maximize(cp.sum_squares(x)), rows)).solve_global().solution_value == 1
