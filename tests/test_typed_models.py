"""A model that is feasible as it was typed is never called infeasible, and no bound passes its planted value."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from .helpers.decimal_models import ROUTES, fault_in

SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize("integers", [False, True], ids=["continuous", "integer"])
class TestNoFalseVerdict:
    @settings(max_examples=40)
    @given(seed=SEEDS)
    def test_through_cvxpy(self, integers, seed):
        assert not fault_in(ROUTES["cvxpy"], seed, integers=integers)

    @pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:SDPADMM's solution may be inaccurate")
    @given(seed=SEEDS)
    def test_through_picos(self, integers, seed):
        pytest.importorskip("picos")
        assert not fault_in(ROUTES["picos"], seed, integers=integers)

    @pytest.mark.parametrize("route", ["relax", "relax's tree"])
    @settings(max_examples=5)
    @given(seed=SEEDS)
    def test_through_relax(self, route, integers, seed):
        assert not fault_in(ROUTES[route], seed, integers=integers)
