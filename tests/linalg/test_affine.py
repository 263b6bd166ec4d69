"""The projections onto the rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.linalg import affine
from sdpadmm.linalg.cache import FactorCache
from sdpadmm.linalg.fill import Fill

from ..helpers.planted_problems import plant, verified


@given(seed=st.integers(0, 10**6))
def test_each_affine_projection_is_the_orthogonal_one(seed):
    rng = np.random.default_rng(seed)
    A, G = (sp.csr_array(rng.standard_normal((m, 8))) for m in (3, 12))
    r, b = rng.standard_normal(20), rng.standard_normal(3)
    rows = np.block([[A.toarray(), np.zeros((3, 12))], [G.toarray(), -np.eye(12)]])
    y = np.linalg.solve(rows @ rows.T, np.pad(b, (0, 12)) - rows @ r)
    fill = Fill.of_dense(11)
    for side in (affine.RowSide(A, G, FactorCache()), affine.ColumnSide(A, G, fill), affine.ColumnSide(A, G, None)):
        for _ in range(3):  # the quasi-definite side's corner fades as its multiplier settles
            side.start(out := r.copy(), b, None, 0.0)
        assert out == pytest.approx(r + rows.T @ y, abs=1e-8)
        assert side.multipliers() == pytest.approx(y[:3], abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "sgs-inpadmm"])
@pytest.mark.parametrize("direct", [True, False])
def test_inequalities_solve_on_the_column_side_with_and_without_a_factor(monkeypatch, method, direct):
    def side(A, G):
        return affine.ColumnSide(A, G, Fill.of_dense(sum(A.shape)) if direct else None)

    monkeypatch.setattr(affine, "_with_inequalities", side)
    planted = plant(inequalities=15, bounds=True)
    result = sdpadmm.solve(planted.problem(), method=method, newton=False)
    assert verified(planted.problem(), result, planted.value).phase == "admm"
