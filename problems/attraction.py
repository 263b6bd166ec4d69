"""A region of attraction of the Van der Pol oscillator in reversed time, by sums of squares.

The origin attracts all points inside an unstable limit cycle. If V is positive, and falls along the flow wherever
V <= 1, then that set is a part of the region. Asking for V and for the multipliers that prove this is bilinear, so they
are improved in turn, as in "Control applications of sum of squares programming" by Jarvis-Wloszek, Feeley, Tan, Sun and
Packard. Each round makes the set hold a larger ellipse.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import sdpadmm.cvxpy  # noqa: F401  # registers the solver
from sdpadmm.polynomial import Polynomial, maximize, sos, unknown, variables

x = variables(2)
FLOW = np.array([-x[1], x[0] + (x[0] ** 2 - 1) * x[1]])
SHAPE = 1.5 * x[0] ** 2 - x[0] * x[1] + x[1] ** 2  # the Lyapunov function of the linear part
MARGIN = 1e-3 * (x @ x)  # V and its rate of descent are at least this


def descent(V: Polynomial) -> Polynomial:
    return -(V.diff(x) @ FLOW)


def solved(objective: Any, rules: list[Any]) -> bool:
    problem = cp.Problem(cp.Maximize(objective), rules)
    problem.solve(solver="SDPADMM")
    return problem.status == "optimal"


def with_most_room(condition: Callable[[Polynomial], Polynomial], least: int, degree: int) -> Polynomial:
    """The multiplier s, a sum of squares, for which condition(s) is one with the most room."""
    s, room = unknown(x, degree, least=least), cp.Variable()
    assert solved(room, [*sos(s), *sos(condition(s) - (x @ x) * room)])
    assert s.value is not None
    return s.value


def grown(V: Polynomial, size: float) -> tuple[Polynomial, float]:
    """A quartic whose set V <= 1 holds a larger ellipse SHAPE <= size, with the multipliers of the present one."""
    falls = with_most_room(lambda s: descent(V) - s * (1 - V), 2, 4)
    holds = with_most_room(lambda s: 1 - V - s * (size - SHAPE), 0, 2)
    W, larger = unknown(x, 4, least=2), cp.Variable()
    rules = [*sos(W - MARGIN), *sos(descent(W) - MARGIN - falls * (1 - W)), *sos(1 - W - holds * (-SHAPE + larger))]
    assert solved(larger, rules)
    assert W.value is not None
    return (V + 9 * W.value) / 10, (size + 9 * float(larger.value)) / 10  # short of the edge, which leaves room


def region(rounds: int) -> tuple[Polynomial, float]:
    V, size = SHAPE / 2, 1.9
    for _ in range(rounds):
        V, size = grown(V, size)
    return V, size


if __name__ == "__main__":
    V, size = region(rounds=8)
    print(f"V = {V}\nThe set V <= 1 holds the ellipse {SHAPE} <= {size:.3f}.")
    # A check by another route, with a safe bound: the highest rate of change of V on the edge of the set.
    rate = maximize(-descent(V), [V == 1, x @ x <= 16])
    assert rate.bound is not None
    print(
        f"On its edge, dV/dt is at most {rate.bound:.2g}, so the flow points {'in' if rate.bound < 0 else 'out'}wards."
    )
