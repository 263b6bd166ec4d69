"""The phase on X = RR': its answers, its rank, its bounds, and when it is chosen."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from sdpadmm import models
from sdpadmm.cones import PSD, Exponential, Free, Hermitian, NonNegative, SecondOrder
from sdpadmm.phases.factorised import phase

from ...helpers.phase_watching import last_phase
from ...helpers.planted_problems import cycle, plant, random_graph, unit, verified

seeds = st.integers(0, 10**6)


def factorised(problem, **more):
    return sdpadmm.solve(problem, method="factorised", **more)


def sparse_graph(n, degree, seed=0):
    i, j = np.random.default_rng(seed).integers(n, size=(2, n * degree // 2))
    W = sp.csr_array((np.ones(len(i)), (i, j)), (n, n))
    return W + W.T


def entry_rows(n, i, j):
    """Rows that pick X[i, j], over the flattened matrix."""
    k = np.arange(len(i))
    return sp.csr_array((np.full(2 * len(i), 0.5), (np.r_[k, k], np.r_[i * n + j, j * n + i])), (len(i), n * n))


def completion(n, rank, count):
    """The problem, and the matrix to be found."""
    rng = np.random.default_rng(0)
    M, (i, j) = (
        rng.standard_normal((n, rank)) @ rng.standard_normal((rank, n)),
        np.divmod(rng.permutation(n * n)[:count], n),
    )
    return sdpadmm.Problem(sp.eye_array(2 * n), entry_rows(2 * n, i, n + j), M[i, j]), M


@pytest.fixture
def by_chance(monkeypatch):
    """No Cholesky factor is affordable."""
    monkeypatch.setattr("sdpadmm.cones.psd.pattern.Pattern.fill", None)


def test_it_is_chosen_for_a_cut_and_agrees_with_the_sweeps():
    W = random_graph(90, 0.03) * np.add.outer(*[np.cos(np.arange(90))] * 2)  # signed, with isolated vertices
    problem = models.maxcut(W)
    result, stage = last_phase(problem)
    sweeps = sdpadmm.solve(problem, method="spadmm3c", newton=False)
    verified(problem, result, sweeps.objective)
    assert (stage, result.phase, sweeps.phase, sweeps.factor) == ("low-rank start", "factorised", "admm", None)
    assert result.factor @ result.factor.T == pytest.approx(result.X, abs=1e-12)
    assert "chance" not in result.message


@pytest.mark.parametrize(
    "shape",
    [
        {"cones": (PSD(10),), "equalities": 30},
        {"cones": (PSD(5), Hermitian(3), NonNegative(3), Free(2), SecondOrder(4)), "equalities": 12},
        {"cones": (PSD(8), PSD(3)), "inequalities": 8},
        {"cones": (PSD(7),), "bounds": True},
    ],
    ids=["equalities", "blocks", "inequalities", "bounds"],
)
@settings(max_examples=6)
@given(seed=seeds)
def test_planted_answers(shape, seed):
    planted = plant(seed, **shape)
    problem = planted.problem()
    result = verified(problem, factorised(problem), planted.value)
    factors, blocks = ([part] if len(problem.cones) == 1 else part for part in (result.factor, result.X))
    for cone, R, X in zip(problem.cones, factors, blocks, strict=True):
        assert pytest.approx(X) == R @ R.conj().T if isinstance(cone, PSD | Hermitian) else R is None
    assert factorised(problem, warm_start=result, tol=1e-5).iterations <= 5


def test_a_weighted_trace_gives_the_least_generalised_eigenvalue():
    C, weights = sparse_graph(120, 4), np.linspace(0.5, 3, 120)
    problem = sdpadmm.Problem(C, [sp.diags_array(weights)], [2.0])
    least = np.linalg.eigvalsh(C.toarray() / np.sqrt(np.outer(weights, weights)))[0]
    assert verified(problem, sdpadmm.solve(problem), 2 * least).factor.shape == (120, 1)


def test_phases_are_synchronised_in_a_hermitian_block():
    rng = np.random.default_rng(0)
    z, W = np.exp(6j * rng.random(110)), sparse_graph(110, 6) + sp.csr_array(cycle(110))
    C = sp.csr_array(W * np.outer(z, z.conj()))
    problem = sdpadmm.Problem(C, entry_rows(110, *[np.arange(110)] * 2), np.ones(110), maximize=True)
    result = verified(problem, sdpadmm.solve(problem), W.sum())
    assert result.phase == "factorised" and np.abs(result.X - np.outer(z, z.conj())).max() < 1e-3


def test_rotations_are_synchronised_with_identity_blocks():
    rng, count = np.random.default_rng(0), 40
    frames = np.linalg.qr(rng.standard_normal((count, 3, 3)))[0].reshape(-1, 3)
    C = np.kron(cycle(count), np.ones((3, 3))) * (frames @ frames.T) + 0.01 * (noise := sparse_graph(120, 1))
    i, j = np.nonzero(np.triu(np.kron(np.eye(count), np.ones((3, 3)))))
    problem = sdpadmm.Problem(sp.csr_array(C), entry_rows(120, i, j), 1.0 * (i == j), maximize=True)
    result = verified(problem, sdpadmm.solve(problem), sdpadmm.solve(problem, method="interior").objective)
    assert result.phase == "factorised" and abs(result.objective - 6 * count) <= 0.01 * noise.sum()
    assert np.abs((result.factor @ result.factor.T)[i, j] - (i == j)).max() < 1e-12


def test_a_completion_is_found_by_itself_and_its_rank_shrinks():
    problem, M = completion(500, 2, 25_000)
    result = sdpadmm.solve(problem)
    assert (result.status, result.phase, result.factor.shape) == ("optimal", "factorised", (1000, 2))
    assert np.abs(result.factor[:500] @ result.factor[500:].T - M).max() < 1e-3


def test_a_planted_saddle_is_left():
    """With all vertices on one side the gradient is 0, and S has negative eigenvalues."""
    W = random_graph(70, 0.2)
    one_side = factorised(models.maxcut(-np.ones((70, 70))))
    assert one_side.factor.shape == (70, 1)
    problem = models.maxcut(W)
    result = verified(
        problem, factorised(problem, warm_start=one_side), sdpadmm.solve(problem, method="interior").objective
    )
    assert result.factor.shape[1] > 2


@pytest.mark.parametrize("chance", [False, True])
@settings(max_examples=3)
@given(seed=seeds)
def test_a_rank_held_too_low_is_never_optimal(request, monkeypatch, chance, seed):
    if chance:
        request.getfixturevalue("by_chance")
    monkeypatch.setattr(phase, "MOST_RANK", 2)
    problem = models.maxcut(sparse_graph(100, 6, seed))
    result, value = factorised(problem), sdpadmm.solve(problem, method="interior").objective
    assert result.status == "stalled" and result.objective < value < result.bound


def test_a_rank_that_turns_out_high_is_handed_over(monkeypatch):
    monkeypatch.setattr(phase, "MOST_RANK", 2)
    problem = models.maxcut(sparse_graph(100, 6))
    result = verified(problem, sdpadmm.solve(problem))
    assert result.phase != "factorised" and result.factor is None and result.timings["low-rank start"] > 0


@pytest.mark.parametrize("chance", [False, True])
def test_the_bound_is_valid_after_any_number_of_steps(request, chance):
    if chance:
        request.getfixturevalue("by_chance")
    problem = models.maxcut(sparse_graph(120, 5) * np.add.outer(*[np.cos(np.arange(120))] * 2))
    value = sdpadmm.solve(problem, method="interior", tol=1e-9).objective
    results = [factorised(problem, max_iter=steps) for steps in (0, 1, 2, 3, 5, 8, 11, 100)]
    assert all(result.bound >= value - 1e-7 for result in results)
    assert results[-1].status == "optimal" and results[-1].bound <= value * (1 + 3e-6)
    assert ("random start" in results[-1].message) == chance


def test_nothing_of_the_size_of_a_whole_matrix_is_made(tmp_path):
    n, path = 6000, tmp_path / "run.npz"
    W = sparse_graph(n, 2)
    tracemalloc.start()
    try:
        problem = models.maxcut(W)
        sdpadmm.solve(problem, max_iter=6).save(path)
        result = sdpadmm.solve(problem, warm_start=sdpadmm.Result.load(path), tol=1e-4)
        side, _ = result.solution, result.plot()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status == "optimal" and peak < 2 * n * n and path.stat().st_size < 500 * n
    assert 0.93 * result.bound < result.solution_value == side @ W @ (1 - side) <= result.bound


def test_results_pass_between_the_phases_and_to_a_changed_problem():
    problem = models.maxcut(sparse_graph(110, 3))
    held, whole = sdpadmm.solve(problem), sdpadmm.solve(problem, method="interior", decompose=False)
    for decompose in (True, False):
        verified(
            problem, sdpadmm.solve(problem, warm_start=held, method="spadmm3c", decompose=decompose), held.objective
        )
    assert verified(problem, sdpadmm.solve(problem, warm_start=whole), held.objective).iterations < held.iterations
    cut = problem.with_inequalities([unit(110, 0, 109)], [0.9])
    verified(cut, factorised(cut, warm_start=held), sdpadmm.solve(cut).objective)
    with pytest.raises(sdpadmm.InputError, match=r"warm_start\.X has the blocks"):
        sdpadmm.solve(models.maxcut(sparse_graph(111, 3)), warm_start=held)


def test_a_callback_sees_it_and_stops_it():
    problem, seen = models.maxcut(sparse_graph(300, 4)), []
    result = sdpadmm.solve(problem, callback=lambda progress: seen.append(progress.result()) or True)
    assert result.status == "interrupted" and seen[0].factor.shape[0] == 300
    assert result.bound >= sdpadmm.solve(problem, warm_start=result).objective


def test_a_solution_at_zero():
    problem = sdpadmm.Problem(np.eye(5) + 0.5, A_ineq=[-np.eye(5)], b_ineq=[-1.0])
    verified(problem, factorised(problem), 0.0)


@pytest.mark.parametrize("sides", [[-1.0], []], ids=["infeasible", "unbounded"])
def test_a_problem_without_a_solution_is_never_optimal(sides):
    problem = sdpadmm.Problem(-np.eye(4), [np.eye(4)] * len(sides), sides)
    assert factorised(problem).status == "stalled"


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (plant(0, Q="weights").problem(), "quadratic"),
        (plant(0, (PSD(3), Exponential(1)), 3).problem(), "exponential"),
        (plant(0, (NonNegative(4),), 2).problem(), "no matrix"),
    ],
)
def test_it_says_why_it_does_not_apply(problem, cause):
    with pytest.raises(sdpadmm.InputError, match=f"does not apply: .*{cause}"):
        factorised(problem)
