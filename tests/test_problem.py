"""Bad input is refused, by name and before any work."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm
from sdpadmm import InputError, Problem, models, quadratic, solve
from sdpadmm.cones import PSD, Power

from .helpers.planted_problems import unit

I2, SKEW = np.eye(2), np.array([[1.0, 2], [0, 1]])


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Problem(np.ones((2, 3))), "C must be a square matrix"),
        (lambda: Problem("text"), "C must be"),
        (lambda: Problem(None), "C must be"),
        (lambda: Problem(SKEW), r"C is not symmetric: entry \(0, 1\)"),
        (lambda: Problem(1e-12 * SKEW), "C is not symmetric"),
        (lambda: Problem(1j * I2), "C is not Hermitian"),
        (lambda: Problem(I2 + 1j * (SKEW - SKEW.T), cones=PSD(2)), "C must be real"),
        (lambda: Problem(I2, [I2, SKEW], [1, 1]), r"A_eq\[1\] is not symmetric"),
        (lambda: Problem(I2, [I2, sp.csr_array(SKEW)], [1, 1]), r"A_eq\[1\] is not symmetric"),
        (lambda: Problem(I2, A_ineq=sp.csr_array(SKEW.reshape(1, 4)), b_ineq=[1]), r"A_ineq\[0\] is not symmetric"),
        (lambda: Problem(I2, [np.eye(3)], [1]), r"A_eq\[0\] has shape \(3, 3\)"),
        (lambda: Problem(I2, sp.eye_array(3), np.ones(3)), "A_eq has 3 columns"),
        (lambda: Problem(I2, 3, [1]), "A_eq must be a list"),
        (lambda: Problem(I2, [I2], [1, 2]), "b_eq has 2 entries"),
        (lambda: Problem(I2, [I2]), "b_eq is missing"),
        (lambda: Problem(I2, lower=1, upper=0), "lower is greater than upper"),
        (lambda: Problem(I2, upper=SKEW), "upper is not symmetric"),
        (lambda: Problem(I2, lower=np.zeros(3)), "lower has shape"),
        (lambda: Problem([I2, I2], [I2], [1]), "an entry for each of the 2 blocks"),
        (lambda: Problem(I2, cones=[2]), "cones must be"),
        (lambda: Problem(I2, maximize="yes"), "maximize"),
        (lambda: Problem(I2, trace_bound=-1), "trace_bound"),
        (lambda: Problem(I2, Q=lambda X: -X), "Q is not positive semidefinite"),
        (lambda: Problem(np.eye(9), Q=lambda X: X - 1.5 * X[0, 0] * unit(9, 0, 0)), "Q is not positive semidefinite"),
        (lambda: Problem(I2, Q=lambda X: SKEW @ X @ SKEW.T), "Q is not self-adjoint"),
        (lambda: Problem(I2, Q=lambda X: SKEW @ X), "Q is not a self-adjoint map"),
        (lambda: Problem(1e200 * I2), "C contains 1e.200"),
        (lambda: Problem(I2, Q=lambda X: X * X), "Q is not linear"),
        (lambda: Problem(I2, Q=lambda X: X[0]), r"Q\(X\) has shape"),
        (lambda: Problem(I2, Q=3), "Q must be"),
        (lambda: Problem(I2, Q=quadratic.Weights(-I2)), "not positive semidefinite"),
        (lambda: quadratic.Kronecker(I2, -I2), "B of Kronecker is not positive semidefinite"),
        (lambda: PSD(-1), "order"),
        (lambda: Power(1.0), "alpha"),
        (lambda: solve(I2), "problem must be"),
        (lambda: solve(Problem(I2), max_iters=3), "did you mean 'max_iter'"),
        (lambda: solve(Problem(I2), eps=1e-3), "did you mean 'tol'"),
        (lambda: solve(Problem(I2), tol=0), "tol"),
        (lambda: solve(Problem(I2), tau=2), "tau"),
        (lambda: solve(Problem(I2), max_iter=2.5), "max_iter"),
        (lambda: solve(Problem(I2), time_limit=np.nan), "time_limit"),
        (lambda: solve(Problem(I2), threads=0), "threads"),
        (lambda: solve(Problem(I2), method="admm"), "method must be one of"),
        (lambda: solve(Problem(I2), callback=1), "callback"),
        (lambda: solve(Problem(I2), cutoff=1), "trace_bound"),
        (lambda: solve(Problem(I2), warm_start=I2), "warm_start must be a Result"),
        (lambda: solve(Problem(I2), warm_start=solve(Problem(np.eye(3)))), "warm_start.X has shape"),
        (lambda: models.theta(SKEW), "graph is not symmetric"),
        (lambda: models.qap(I2, np.eye(3)), "A and B"),
        (lambda: models.kmeans(I2, 3), "clusters"),
        (lambda: models.fap(I2, None, 1), "frequencies"),
        (lambda: models.nearest_correlation(I2, min_eigenvalue=2), "min_eigenvalue"),
    ],
)
def test_bad_input_is_refused_by_name(make, named):
    with pytest.raises(InputError, match=named):
        make()


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    huge = sp.csr_array((300_000, 300_000))
    dense_problems = lambda: Problem(huge, lower=0), lambda: models.theta(huge)
    for make in (*dense_problems, lambda: models.qap(np.eye(600), np.eye(600))):
        with pytest.raises(sdpadmm.TooLargeError, match=r"needs about [\d,.]+ GB .* is available"):
            make()
