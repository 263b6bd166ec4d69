"""The settings of `solve` in a search, and the arguments that are refused."""

import cvxpy as cp
import numpy as np
import pytest

from sdpadmm import InputError, TooLargeError
from sdpadmm.polynomial import maximize, minimize, observables, paulis, relaxation, variables

x = variables(2)
ELLIPSES = (
    -((x[0] - 1) ** 2) - (x[0] - x[1]) ** 2 - (x[1] - 3) ** 2,
    [(x[0] - 1) ** 2 <= 1, (x[0] - x[1]) ** 2 <= 1, (x[1] - 3) ** 2 <= 1],
)  # the minimum is -2, and order 1 gives -3


def ctrl_c(progress):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("given", "status"),
    [
        ({"max_iter": 2}, "max_iter"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: True}, "interrupted"),
        ({"callback": ctrl_c}, "interrupted"),
    ],
)
def test_a_limit_gives_its_status_and_still_a_safe_bound(given, status):
    result = minimize(*ELLIPSES, method="spadmm3c", **given)
    assert (result.status, result.proved_optimal) == (status, False) and result.bound <= -2
    assert result.solution is None or result.solution_value >= -2 - 1e-8


def test_the_limit_on_iterations_is_for_all_orders_together():
    most = minimize(*ELLIPSES, order=1).iterations + 2
    result = minimize(*ELLIPSES, max_iter=most)
    assert (result.status, result.iterations) == ("max_iter", most) and -3.001 < result.bound <= -2


def test_a_cutoff_ends_the_search_once_the_bound_has_passed_it():
    result = minimize(*ELLIPSES, cutoff=-3.5)
    assert result.order == 1 and -3.5 <= result.bound <= -3 and "cutoff" in result.message


def test_a_point_that_is_proved_with_no_iterations_gives_the_objective_and_the_moments():
    result = minimize(x[0], [x[0] >= -1, x[0] <= 1], max_iter=0)
    assert result.proved_optimal and (result.objective, result.moment(x[0])) == pytest.approx((-1, -1))


def test_a_warm_start_begins_at_the_order_and_the_point_that_were_reached():
    cold = minimize(*ELLIPSES)
    warm = minimize(*ELLIPSES, warm_start=cold)
    assert warm.proved_optimal and warm.order == 2 and warm.iterations < cold.iterations
    assert minimize(*ELLIPSES, warm_start=cold, max_order=1).order == minimize(*ELLIPSES, 1, warm_start=cold).order == 1


def test_a_small_gap_makes_the_solves_finer():
    result = minimize(x[0] * x[1] + x[0], x @ x <= 1, gap=1e-9, tol=1e-3)
    assert result.proved_optimal and 0 <= result.solution_value - result.bound < 2e-9
    assert result.solution_value == pytest.approx(-(27**0.5) / 4, abs=1e-9)


def test_nothing_is_printed_unless_asked(capsys):
    result = minimize(*ELLIPSES)
    assert capsys.readouterr() == ("", "")
    assert "at 3 points: proved optimal" in str(result) and "order=2" in repr(result)
    minimize(*ELLIPSES, verbose=True)
    assert "proved optimal" in capsys.readouterr().out


def test_the_point_of_a_local_search_is_pinned():
    s, rng = variables(16, "spin"), np.random.default_rng(0)
    Q, c = rng.normal(size=(16, 16)), rng.normal(size=16)
    points = 1 - 2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1)
    result = minimize(s @ Q @ s + c @ s, order=2)
    assert result.proved_optimal and result.solution_value == pytest.approx(((points @ Q + c) * points).sum(1).min())
    assert "pinning" in result.relaxed.timings


def test_a_relaxation_that_cannot_fit_is_refused_with_its_size():
    many = variables(200)
    for function in (minimize, relaxation):
        with pytest.raises(
            TooLargeError, match=r"order 5 has a moment matrix of order 2,872,408,791.*Try a lower order"
        ):
            function(many.sum(), many @ many <= 1, order=5)
    with pytest.raises(TooLargeError, match=r"GB.*1\+AB"):
        maximize(sum(map(np.sum, observables(30, 30))), order=6)


A, B = observables(2, 2)
REFUSED = {
    "the objective must be a single polynomial": lambda: minimize(x),
    "but one is the polynomial": lambda: minimize(x[0], [x[0] - 1]),
    "must use <=, >= or ==": lambda: minimize(x[0], [x != 0]),
    "the bool False": lambda: minimize(x[0], [False]),
    "order must be at least 2 for polynomials of degree 3": lambda: minimize(x[0] ** 3, order=1),
    "order must be at most": lambda: minimize(x[0], order=10**30),
    "order or max_order": lambda: minimize(x[0], order=1, max_order=2),
    "only for operators": lambda: minimize(x[0], order="1+AB"),
    "gap": lambda: minimize(x[0], gap=-1),
    "max_order": lambda: minimize(x[0], max_ordr=2),
    "warm_start must be": lambda: minimize(x[0], warm_start=[1, 2]),
    "real coefficients": lambda: minimize(1j * x[0]),
    "use `sos`": lambda: minimize(x[0] * cp.Variable()),
    "both variables and operators": lambda: minimize(x[0] * A[0]),
    "not self-adjoint": lambda: minimize(A[0] * A[1]),
    "no party of the problem": lambda: minimize(A[0] * B[0], order="1+AC"),
    "a level such as": lambda: minimize(A[0] * B[0], order="AB"),
    r"for Y\[0\]\*Y\[1\]\*Y\[2\]\. Order 2 is enough": lambda: minimize(np.prod(paulis(3)[1]), order=1),
    "A higher order has more": lambda: minimize(x[0], x @ x <= 1).moment(x[0] ** 3),
    "no part of the problem": lambda: minimize(x[0], x @ x <= 1).moment(variables()),
    "no moments after the status infeasible": lambda: minimize(x[0], x @ x <= -1).moment(x[0]),
}


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_is_refused_with_its_cause(words):
    with pytest.raises(InputError, match=words):
        REFUSED[words]()
