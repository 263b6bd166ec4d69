"""Pinning, against brute force and closed forms, and the projection by classes."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from benchmarks.harness import hierarchies
from sdpadmm.linalg import packing
from sdpadmm.linalg.cache import FactorCache
from sdpadmm.phases.admm.pinning import flips, moments
from sdpadmm.problem import problem_of, statement_of
from sdpadmm.problem.presentation import Presentation

from ...helpers.phase_watching import last_phase
from ...helpers.planted_problems import certified, unit, verified

each_form = pytest.mark.parametrize("form", ["as_moments", "as_squares"])
SWEEPS = {"newton": False, "symmetry": False}


def ranked_states(J):
    """All sign vectors with s[0] = 1, from the least energy up, and their energies."""
    states = np.array(list(itertools.product([1], *[[1, -1]] * (len(J) - 1))))
    energies = np.vecdot(states @ J, states)
    return states[energies.argsort()], np.sort(energies)


def lifted(s):
    return np.array([1.0, *(a * b for a, b in itertools.combinations(s, 2))])


@dataclass
class Offering(Presentation):
    v: np.ndarray
    size: int

    def moment_guess(self):
        packed = packing.pack(np.outer(self.v, self.v))
        return np.pad(packed, (0, self.size - len(packed)))


def offering(problem, s):
    statement = statement_of(problem)
    return problem_of(replace(statement, presentation=Offering(lifted(s), statement.program.size)))


@each_form
def test_spins_are_pinned_at_their_ground_state(form):
    J = hierarchies.spin_couplings(18)
    problem = getattr(hierarchies.spins(J), form)()
    result, phase = last_phase(problem, tol=1e-8, **SWEEPS)
    verified(problem, result, ranked_states(J)[1][0], tol=1e-8, rel=1e-8)
    assert (phase, result.phase) == ("pinning", "admm") and result.iterations < 300


@each_form
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), gap=st.sampled_from([0, 1e-5, 1e-3]))
def test_a_near_tie_never_gives_the_second_best(form, seed, gap):
    J = hierarchies.spin_couplings(9, seed).round(1)
    (first, second, *_), energies = ranked_states(J)
    k = np.flatnonzero(first != second)[0]
    J[0, k] = J[k, 0] = J[0, k] + first[k] * (energies[1] - energies[0] - gap) / 4
    problem = offering(getattr(hierarchies.spins(J), form)(), second)
    result = verified(problem, sdpadmm.solve(problem, tol=1e-8, **SWEEPS), tol=1e-8)
    assert result.objective <= ranked_states(J)[1][0] + 2e-6


def test_a_rotation_is_pinned_with_its_inliers():
    losses = hierarchies.rotation_losses(16)
    problem = hierarchies.rotation(losses).as_moments()
    result, phase = last_phase(problem, **SWEEPS)
    verified(problem, result, np.linalg.eigvalsh(losses[::2].sum(axis=0))[0] + 8)
    assert phase == "pinning"


@each_form
def test_a_relaxation_that_is_not_tight_is_left_to_the_sweeps(form):
    """Tsirelson's bound for the chained Bell inequality. The best point of rank one has the classical value, -6."""
    table = np.zeros((5, 5))
    table[1:, 1:] = np.eye(4) + np.eye(4, k=1) - np.eye(4, k=-3)
    problem = getattr(hierarchies.bell(table), form)()
    verified(problem, sdpadmm.solve(problem, **SWEEPS), -8 * np.cos(np.pi / 8))


@each_form
@pytest.mark.parametrize("rank", [0, 1, -1])
def test_an_offered_point_is_tried_first_and_need_not_be_right(form, rank):
    J = hierarchies.spin_couplings(14)
    (states, energies), plain = ranked_states(J), getattr(hierarchies.spins(J), form)()
    problem = offering(plain, states[rank])
    result = verified(problem, sdpadmm.solve(problem, **SWEEPS), energies[0])
    assert rank or result.iterations < sdpadmm.solve(plain, **SWEEPS).iterations


@each_form
def test_the_flips_are_the_negations_of_the_variables(form):
    program = statement_of(getattr(hierarchies.spins(hierarchies.spin_couplings(8)), form)()).program.expanded()
    F = flips.generators(moments.read(program, FactorCache()).moments, np.random.default_rng(0))
    negations = [1 - lifted(1 - 2 * np.eye(9)[k]) > 0 for k in range(1, 9)]
    assert np.array_equal(F[:, 1:].T, negations) and F.shape[1] == 9


def test_limits_hold_while_pinning():
    problem, seen = hierarchies.spins(hierarchies.spin_couplings(18)).as_moments(), []
    stopped = sdpadmm.solve(problem, callback=lambda at: seen.append(at.iteration) or at.phase == "pinning", **SWEEPS)
    assert stopped.status == "interrupted" and seen == sorted(set(seen))
    limited = sdpadmm.solve(problem, max_iter=stopped.iterations - 3, **SWEEPS)
    assert (limited.status, limited.iterations) == ("max_iter", stopped.iterations - 3)


@pytest.mark.parametrize("given", [{}, {"lower": -1}, {"lower": -1, "method": "spadmm3c"}])
def test_many_ties_are_projected_on_by_classes(given, capsys):
    J, given = hierarchies.spin_couplings(15), dict(given)
    problem = hierarchies.spins(J).as_moments().replace(lower=given.pop("lower", None))
    verified(problem, sdpadmm.solve(problem, verbose=True, tol=1e-5, **given, **SWEEPS), tol=1e-5)
    assert "classes" in capsys.readouterr().out


def test_many_ties_that_contradict_another_row():
    plain = hierarchies.spins(hierarchies.spin_couplings(15)).as_moments()
    n = len(plain.C)
    rows = (unit(n, 0, 0) + unit(n, 1, 1) + unit(n, 2, 2)).reshape(1, -1)
    problem = sdpadmm.Problem(plain.C, sp.vstack([plain.A_eq, rows]), np.append(plain.b_eq, [2.9]))
    certified(problem, sdpadmm.solve(problem, **SWEEPS), "farkas")
