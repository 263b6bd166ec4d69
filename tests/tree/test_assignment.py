import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm import models, solve_global
from sdpadmm.tree.assignment.orbits import orbit_leaders

from ..helpers.planted_problems import cycle
from .enumerated import WEIGHTS, assignment_values, proved, weights


def grid(rows, columns):
    places = np.array([(i, j) for i in range(rows) for j in range(columns)])
    return np.abs(places[:, None] - places).sum(axis=2) * 1.0


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_asymmetric_data_with_a_diagonal(n):
    A, B = np.random.default_rng(n).integers(-9, 10, (2, n, n))
    result = proved(solve_global(models.qap(A, B)), assignment_values(A, B)[1].min())
    assert (A * B[np.ix_(result.solution, result.solution)]).sum() == result.solution_value


@given(
    st.sampled_from(WEIGHTS), st.integers(0, 10**6), st.sampled_from(["grid", "ring", "skew", "random"]), st.booleans()
)
def test_the_tree_alone_finds_the_best_assignment(deep, unaided, kind, seed, places, swapped):
    rng = np.random.default_rng(seed)
    B = {"grid": grid(2, 3), "ring": cycle(6), "skew": np.roll(np.eye(6), 1, 0), "random": rng.integers(9, size=(6, 6))}
    A = weights(kind, 6, rng) + (seed % 2) * np.triu(weights(kind, 6, rng))
    pair = (B[places], A) if swapped else (A, B[places])
    proved(solve_global(models.qap(*pair), gap=0), assignment_values(*pair)[1].min(), 1e-11)


@pytest.mark.parametrize("sweeps", [1, 4, 15])
def test_each_nodes_bound_is_valid_however_few_its_sweeps(deep, unaided, visited, monkeypatch, sweeps):
    monkeypatch.setattr("sdpadmm.tree.rounds._SWEEPS", sweeps)
    A, B = np.random.default_rng(sweeps).standard_normal((2, 7, 7))
    orders, values = assignment_values(A, B)
    assert proved(solve_global(models.qap(A, B)), values.min(), 1e-4).nodes > 1
    for node in visited:
        i, j, _ = node.decisions.astype(int).T
        assert node.bound <= values[(orders[:, i] == j).all(axis=1)].min()


def test_places_that_are_equal_by_symmetry_have_one_leader():
    none = np.zeros((1, 12))
    assert orbit_leaders(grid(3, 4), none).tolist() == [0, 1, 4, 5]
    assert orbit_leaders(cycle(12), none).tolist() == [0]
    assert orbit_leaders(cycle(12), np.eye(1, 12)).tolist() == [0, 1, 2, 3, 4, 5, 6]


def test_places_that_only_look_alike_stay_apart():
    B = np.zeros((12, 12))
    B[:6, :6], B[6:9, 6:9], B[9:, 9:] = cycle(6), cycle(3), cycle(3)
    assert orbit_leaders(B, np.zeros((1, 12))).tolist() == [0, 6]


def test_the_children_of_a_symmetric_root_are_solved_once(deep, unaided, visited, monkeypatch):
    monkeypatch.setattr("sdpadmm.tree.rounds._SWEEPS", 1)
    A = weights("signed", 7, np.random.default_rng(0))
    proved(solve_global(models.qap(A, cycle(7))), assignment_values(A, cycle(7))[1].min())
    assert [len(node.decisions) for node in visited].count(1) == 1
