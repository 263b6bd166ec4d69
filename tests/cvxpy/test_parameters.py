"""The shortcut from a compiled model to its data reads CVXPY's private storage, and must survive changes to that."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from sdpadmm.cvxpy import parameters

BACKENDS = "SCIPY_CANON_BACKEND", "COO_CANON_BACKEND", "DIFFENGINE_CANON_BACKEND"  # the last is new in CVXPY 1.10


def solve_in_a_loop(**options):
    """The minimum of w x² + c x + c over a x >= b is at x = b / a. All but w and a start at zero."""
    x, w, (a, b, c) = cp.Variable(), cp.Parameter(nonneg=True), (cp.Parameter() for _ in range(3))
    prob = cp.Problem(cp.Minimize(w * cp.square(x) + c * x + c), [a * x >= b, x <= 50])
    for w.value, a.value, b.value, c.value in [(1, 1, 0, 0), (1, 1, 0, 0), (2, 4, 6, 1), (0.5, 0.1, 0.3, 2)]:
        at = b.value / a.value
        prob.solve(solver="SDPADMM", **options)
        assert prob.solution.opt_val == pytest.approx(w.value * at**2 + c.value * (at + 1), abs=1e-4)


def test_the_shortcut_serves_the_installed_cvxpy(monkeypatch):
    calls, public_way = [], ConicSolver.apply
    monkeypatch.setattr(ConicSolver, "apply", lambda *arguments: calls.append(1) or public_way(*arguments))
    solve_in_a_loop()
    assert len(calls) == 2  # the first solve, and the check


@pytest.mark.parametrize("part", ["A", "b", "c", "P", "offset"])
def test_a_sign_that_cvxpy_stores_the_other_way_is_noticed(monkeypatch, part):
    shortcut = parameters._shortcut

    def with_another_sign(*arguments):
        return tuple(one | {part: -one[part]} if part in one else one for one in shortcut(*arguments))

    monkeypatch.setattr(parameters, "_shortcut", with_another_sign)
    solve_in_a_loop()


@pytest.mark.parametrize("reader", ["_has_been_applied", "_with_random_values", "_shortcut"])
def test_an_internal_that_is_gone_leaves_the_public_way(monkeypatch, reader):
    monkeypatch.setattr(parameters, reader, lambda *arguments: arguments[-1].an_attribute_that_is_gone)
    solve_in_a_loop()


@pytest.mark.parametrize("backend", [name for key, name in vars(cp.settings).items() if key in BACKENDS])
def test_each_of_cvxpys_ways_to_compile(backend):
    solve_in_a_loop(canon_backend=backend)


def test_the_check_leaves_the_values_of_parameters_alone():
    x, target = cp.Variable(2), cp.Parameter(2, value=np.array([1.0, -2]))
    prob = cp.Problem(cp.Minimize(cp.norm(x - target)), [x <= np.array([np.inf, 0])])
    for _ in range(3):
        prob.solve(solver="SDPADMM")
        assert list(target.value) == [1, -2] and np.allclose(x.value, target.value, atol=1e-4)
