"""Which data get a congruence before the first iteration."""

import numpy as np
import pytest
import scipy.linalg

import sdpadmm
from sdpadmm.prepare import congruence
from sdpadmm.problem import statement_of


def spread_of_factors(problem):
    d = congruence.from_data(statement_of(problem).program.expanded())
    return 1.0 if d is None else d.max() / d.min()


def cost_and_vector(seed, n=30):
    rng = np.random.default_rng(seed)
    half = rng.standard_normal((n, n))
    return half + half.T, rng.standard_normal(n)


@pytest.mark.parametrize("seed", range(5))
def test_a_dense_row_of_rank_one_does_not_outvote_a_trace_or_a_diagonal(seed):
    C, v = cost_and_vector(seed)
    diagonal = [np.diag(row) for row in np.eye(30)]
    assert spread_of_factors(sdpadmm.Problem(C, [np.eye(30), np.outer(v, v)], [1, 2])) == 1
    assert spread_of_factors(sdpadmm.Problem(C, [*diagonal, np.outer(v, v)], [1] * 30 + [2])) == 1


def test_a_rescaling_of_the_same_problem_is_still_found():
    (C, v), d = cost_and_vector(0), np.geomspace(1, 1e6, 30)
    rows = [np.diag(d * d), np.outer(d * v, d * v)]
    assert 1e4 < spread_of_factors(sdpadmm.Problem(C * np.outer(d, d), rows, [1, 2])) < 1e8


def test_the_sweeps_find_the_least_eigenvalues_on_hyperplanes():
    costs, vectors = zip(*map(cost_and_vector, range(5)), strict=True)
    A = scipy.linalg.block_diag(*([np.eye(30).ravel(), np.outer(v, v).ravel()] for v in vectors))
    bases = [scipy.linalg.null_space(v[None]) for v in vectors]
    expected = sum(np.linalg.eigvalsh(V.T @ C @ V)[0] for C, V in zip(costs, bases, strict=True))
    result = sdpadmm.solve(sdpadmm.Problem(list(costs), A, [1, 0] * 5), newton=False, max_iter=2000)
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=1e-5)
