"""CVXPY's protocol: settings, statistics and re-solves."""

import runpy

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.cvxpy_models import MODELS
from sdpadmm.cones import PSD
from sdpadmm.conic import recovery
from sdpadmm.cvxpy import SDPADMM

from ..helpers.planted_problems import random_block


def test_a_model_runs_by_itself(capsys):
    runpy.run_path(MODELS["θ+"][0].__file__, run_name="__main__")
    assert capsys.readouterr().out.startswith("optimal 16.8")


def test_settings_statistics_and_limits():
    module = MODELS["BIQ"][0]
    model = module.model(*module.example(20))
    with pytest.warns(UserWarning, match="inaccurate"):
        model.solve(solver="SDPADMM", max_iter=5, method="sgs-inpadmm")
    stats = model.solver_stats
    assert (model.status, stats.num_iters, stats.solver_name, stats.extra_stats.method) == (
        "user_limit",
        5,
        "SDPADMM",
        "sgs-inpadmm",
    )
    assert stats.extra_stats.phase == "admm"
    assert 0 < stats.setup_time < stats.solve_time and model.variables()[0].value is not None
    with pytest.raises(ValueError, match="did you mean 'max_iter'"):
        model.solve(solver="SDPADMM", max_itre=5)


def test_a_re_solve_keeps_what_still_holds_and_nothing_else(monkeypatch):
    built, structure = [], recovery.Structure
    monkeypatch.setattr(recovery, "Structure", lambda *given: built.append(1) or structure(*given))
    rng, X = np.random.default_rng(0), cp.Variable((8, 8), PSD=True)
    C, row, total = cp.Parameter((8, 8), symmetric=True), cp.Parameter(8), cp.Parameter()
    model = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [X @ row == total, cp.trace(X) == 3, X >= 0])

    def solve(**options):
        value = model.solve(solver=SDPADMM(), newton=False, **options)
        assert value == pytest.approx(cp.Problem(model.objective, model.constraints).solve(solver="CLARABEL"), rel=2e-5)
        assert model.solver_stats.extra_stats.phase == "admm"
        return model.solver_stats.num_iters, len(built), model._solver_cache["SDPADMM"]._workspace.cache.factorisations

    C.value, row.value, total.value = random_block(rng, PSD(8)), np.ones(8), 1.0
    cold = solve(adaptive=False)
    C.value, total.value = C.value * 1.001, 1.001
    warm = solve(adaptive=False)
    assert warm[0] < cold[0] and warm[1:] == cold[1:]
    assert solve(warm_start=False, adaptive=False)[0] > warm[0]
    row.value = rng.uniform(0.5, 1.5, 8)
    assert solve()[1] == 1  # new values on the old pattern
    row.value = row.value * (np.arange(8) > 0)
    assert solve()[1] == 2


@pytest.mark.parametrize("quadratic", [False, True])
def test_a_later_solve_gets_the_data_that_cvxpy_would_give(quadratic):
    X, x, weight = cp.Variable((3, 3), PSD=True), cp.Variable(3), cp.Parameter(nonneg=True)
    M, C, side = cp.Parameter((2, 3)), cp.Parameter((3, 3), symmetric=True), cp.Parameter(2)
    objective = cp.trace(C @ X) + weight * (cp.sum_squares(x) if quadratic else cp.norm(x)) + side[0] + 2
    rows, rng = [M @ x >= side, cp.diag(X) == x + 1], np.random.default_rng(0)
    model = cp.Problem(cp.Minimize(objective), rows)
    for _ in range(3):
        M.value, side.value, weight.value = rng.integers(-1, 2, (2, 3)), rng.random(2), rng.random()
        C.value = np.cov(rng.random((3, 5)))
        later, first = (one.get_problem_data("SDPADMM")[0] for one in (model, cp.Problem(model.objective, rows)))
        assert ("P" in later) == ("P" in first) == quadratic
        for key in ("c", "b", "offset"):
            np.testing.assert_allclose(later[key], first[key], rtol=1e-14)
        for key in ("A", "P")[: 1 + quadratic]:
            np.testing.assert_allclose(later[key].toarray(), first[key].toarray(), rtol=1e-14)
