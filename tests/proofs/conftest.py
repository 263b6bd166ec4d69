import pytest

from ..tree.conftest import deep, unaided  # noqa: F401


@pytest.fixture
def real_leaves(deep, monkeypatch):  # noqa: F811
    """Small problems grow real trees, and their proofs have multipliers where they could try all points."""
    monkeypatch.setattr("sdpadmm.tree.spins.proof.MOST_ENUMERATED", 2)
    monkeypatch.setattr("sdpadmm.tree.assignment.proof.MOST_PERMUTED", 2)
