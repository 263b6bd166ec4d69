import pytest

from sdpadmm.tree import patience, search
from sdpadmm.tree.assignment import kind as assignment
from sdpadmm.tree.partitions import kind as partitions
from sdpadmm.tree.spins import kind as spins


@pytest.fixture
def deep(monkeypatch):
    """Small problems grow real trees: no node is enumerated until it is tiny, and each gives up after a few rounds."""
    monkeypatch.setattr(spins, "_ENUMERATED", 2)
    monkeypatch.setattr(assignment, "_ENUMERATED", 2)
    monkeypatch.setattr(partitions, "_TRIED", 0)
    monkeypatch.setattr(patience, "_ROOTS_LEAST", 3)
    monkeypatch.setattr(patience, "_TRUST", 0.0)


@pytest.fixture
def unaided(monkeypatch):
    """No node above the leaves is rounded, so a wrong bound would lose the optimum."""
    monkeypatch.setattr("sdpadmm.tree.spins.relaxation.SpinRelaxation.rounded", lambda _: [])
    monkeypatch.setattr("sdpadmm.tree.assignment.relaxation.AssignmentRelaxation.rounded", lambda _: [])
    monkeypatch.setattr("sdpadmm.tree.partitions.relaxation.PartitionRelaxation.rounded", lambda _: [])
    monkeypatch.setattr(partitions.Partitions, "guess", lambda _: [])


@pytest.fixture
def visited(monkeypatch):
    """Lists each node when its visit has ended."""
    nodes, replace, shelve = [], search.Frontier.replace, search.Frontier.shelve
    monkeypatch.setattr(search.Frontier, "replace", lambda s, n, *a, **k: nodes.append(n) or replace(s, n, *a, **k))
    monkeypatch.setattr(search.Frontier, "shelve", lambda s, n: nodes.append(n) or shelve(s, n))
    return nodes
