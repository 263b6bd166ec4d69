"""The forms of the interior-point phase for large problems: on the null space, and with HKM steps."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm
from sdpadmm.cones import PSD, Free, Hermitian, NonNegative, SecondOrder
from sdpadmm.phases.interior import path, phase
from sdpadmm.phases.interior.null_space import Swapped
from sdpadmm.phases.interior.sparse_block import HkmBarrier

from ...helpers.planted_problems import certified, cycle, plant, random_block, unit, verified

CONES = [PSD(30), Hermitian(3), NonNegative(3), Free(2), SecondOrder(4)]
SIZE = sum(cone.dim for cone in CONES)


@pytest.fixture
def forms(monkeypatch):
    """The standard forms on which a path was followed."""
    seen, system = [], phase._system
    monkeypatch.setattr(phase, "_system", lambda plan: seen.append(plan.form) or system(plan))
    return seen


def by_interior(problem, **settings):
    return sdpadmm.solve(problem, method="interior", symmetry=False, **settings)


@pytest.mark.parametrize("inequalities", [0, 5])
def test_dense_rows_that_leave_little_freedom(forms, inequalities):
    planted = plant(0, CONES, SIZE - 20, inequalities)
    problem = planted.problem()
    result = verified(problem, by_interior(problem, tol=1e-8), planted.value, tol=1e-8, rel=1e-6)
    assert [type(form) for form in forms] == [Swapped]
    assert result.history["objective"][-2:] == pytest.approx([planted.value] * 2, rel=1e-3)
    assert by_interior(problem, tol=1e-9, warm_start=result).iterations < result.iterations


def toeplitz(n, b, C):
    """X is Toeplitz, by rows that tie neighbours on a diagonal. `b` has the values of some of its first row."""
    ties = [unit(n, i, j) - unit(n, i + 1, j + 1) for i in range(n - 1) for j in range(i, n - 1)]
    rows = sp.csr_array([M.ravel() for M in [*ties, *(unit(n, 0, j) for j in range(len(b)))]])
    return sdpadmm.Problem(C, rows, np.append(np.zeros(len(ties)), b))


def test_ties_become_classes_and_new_values_keep_them(forms):
    """A Toeplitz X mixes the matrices cos(θ (i - j)). With X_01 = cos θ, the least X_02 is cos 2θ."""
    solver = sdpadmm.Solver(problem := toeplitz(40, [1, 0.6], unit(40, 0, 2) + np.eye(40)), method="interior")
    verified(problem, solver.solve(symmetry=False), 40 + 2 * 0.6**2 - 1)
    solver.update(b_eq=np.append(problem.b_eq[:-1], [0.9]))
    assert solver.solve(symmetry=False).objective == pytest.approx(40 + 2 * 0.9**2 - 1)
    assert all(isinstance(form, Swapped) for form in forms)


@pytest.mark.parametrize(("b", "kind"), [([1, 1.1], "farkas"), ([], "ray")])
def test_rays_come_back_from_the_null_space(forms, b, kind):
    problem = toeplitz(40, b, -np.eye(40) + random_block(np.random.default_rng(0), PSD(40)) / 100)
    certified(problem, by_interior(problem), kind)
    assert isinstance(forms[0], Swapped)


def test_ties_that_contradict_each_other_are_found_on_the_side_of_the_rows(forms):
    ties = toeplitz(40, [1], np.eye(40) + unit(40, 0, 1))
    rows = sp.vstack([ties.A_eq, (unit(40, 0, 3) - unit(40, 2, 5)).reshape(1, -1)])
    problem = sdpadmm.Problem(ties.C, rows, np.append(ties.b_eq, [0.5]))
    certified(problem, by_interior(problem), "farkas")
    assert isinstance(forms[0], Swapped) and not isinstance(forms[-1], Swapped)


@pytest.fixture
def hkm_steps(monkeypatch, steps_in_python):
    """For each step, whether it was in the HKM direction."""
    seen, move = [], path.Path._move

    def watched(self, direction):
        seen.append(isinstance(self._barriers[0], HkmBarrier))
        move(self, direction)

    monkeypatch.setattr(path.Path, "_move", watched)
    return seen


def test_a_large_sparse_block_takes_hkm_steps(hkm_steps):
    n, order = 301, np.random.default_rng(0).permutation(301)
    problem = sdpadmm.models.maxcut(cycle(n)[np.ix_(order, order)])
    result = verified(problem, by_interior(problem, decompose=False), n * (1 + np.cos(np.pi / n)) / 2)
    assert all(hkm_steps) and result.iterations < 20


def test_the_other_scaling_takes_over_when_an_hkm_step_fails(hkm_steps, monkeypatch):
    reach = HkmBarrier.reach

    def failing(*given, **named):
        if len(hkm_steps) == 3:
            raise np.linalg.LinAlgError
        return reach(*given, **named)

    monkeypatch.setattr(HkmBarrier, "reach", failing)
    problem = sdpadmm.models.maxcut(cycle(301))
    verified(problem, by_interior(problem, decompose=False), 301 * (1 + np.cos(np.pi / 301)) / 2)
    assert hkm_steps[0] and not hkm_steps[-1]
