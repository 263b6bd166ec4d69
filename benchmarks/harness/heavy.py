"""CVXPY models whose time goes into linear algebra: long chains, dense rows, more rows than unknowns, a costly Q."""

import itertools
from collections import Counter
from collections.abc import Callable
from functools import reduce

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray


def _squares(V: NDArray) -> NDArray:
    """A row with the entries of v v' for each row v."""
    return (V[:, :, None] * V[:, None].conj()).reshape(len(V), -1)


def variance_control(rng: Generator, stages: int) -> cp.Problem:
    """Finite-horizon LQG with a limit on each input's variance. A stage is the joint covariance of state and input."""
    states, inputs = 14, 6
    A = np.linalg.qr(rng.standard_normal((states, states)))[0]
    dynamics = np.hstack([0.98 * A, rng.standard_normal((states, inputs)) / 3])
    joint = [cp.Variable((states + inputs,) * 2, PSD=True) for _ in range(stages)]
    constraints = [joint[0][:states, :states] == np.eye(states), *(cp.diag(Z)[states:] <= 0.2 for Z in joint)]
    for now, after in itertools.pairwise(joint):
        constraints.append(after[:states, :states] == dynamics @ now @ dynamics.T + 0.01 * np.eye(states))
    return cp.Problem(cp.Minimize(sum(cp.trace(Z) for Z in joint)), constraints)


def ellipsoidal_margin(rng: Generator, n: int) -> cp.Problem:
    """A soft-margin classifier whose boundary is an ellipsoid, for 3,000 points."""
    points = rng.standard_normal((3000, n))
    score = points**2 @ rng.uniform(0, 2, n) + rng.standard_normal(3000)
    P, level = cp.Variable((n, n), PSD=True), cp.Variable()
    margins = cp.multiply(np.sign(score - n), _squares(points) @ cp.vec(P, order="C") - level)
    return cp.Problem(cp.Minimize(cp.trace(P) + cp.sum(cp.pos(1 - margins)) / 10))


def _information(rng: Generator, n: int, sensors: int) -> tuple[cp.Expression, list[cp.Constraint]]:
    shares = cp.Variable(sensors, nonneg=True)
    gains = rng.standard_normal((sensors, n)) / np.linspace(1, 4, n)
    return cp.reshape(_squares(gains).T @ shares, (n, n), order="C"), [cp.sum(shares) <= 1]


def worst_direction(rng: Generator, n: int) -> cp.Problem:
    """Sensor selection by the least eigenvalue of the information."""
    information, budget = _information(rng, n, 1200)
    return cp.Problem(cp.Maximize(cp.lambda_min(information)), budget)


def total_variance(rng: Generator, n: int) -> cp.Problem:
    """The same by the trace of its inverse."""
    information, budget = _information(rng, n, 250)
    return cp.Problem(cp.Minimize(cp.tr_inv(information)), budget)


def local_tomography(rng: Generator, qubits: int) -> cp.Problem:
    """The state that best fits noisy products of four measurements on each qubit."""
    local = [_squares(rng.standard_normal((4, 4)).view(complex) / 2) for _ in range(qubits)]
    by_side = [*range(0, 2 * qubits, 2), *range(1, 2 * qubits, 2)]
    rows = reduce(np.kron, local)[:, np.arange(4**qubits).reshape([2] * 2 * qubits).transpose(by_side).ravel()]
    pure = rng.standard_normal((1, 2 ** (qubits + 1))).view(complex)
    seen = (rows @ _squares(pure / np.linalg.norm(pure))[0]).real * rng.normal(1, 0.02, len(rows))
    state = cp.Variable((2**qubits,) * 2, hermitian=True)
    misfit = cp.sum_squares(cp.real(rows @ cp.vec(state, order="C")) - seen)
    return cp.Problem(cp.Minimize(misfit), [state >> 0, cp.real(cp.trace(state)) == 1])


def sextic_on_a_ball(rng: Generator, n: int) -> cp.Problem:
    """A lower bound on a sextic in the unit ball, as p - t = s₀ + (1 - |x|²) s₁ with sums of squares s."""
    numbers: dict[frozenset, int] = {}

    def coefficients(degree: int, factor: tuple[int, ...]) -> list[int]:
        basis = list(itertools.combinations_with_replacement(range(n + 1), degree))  # the variable 0 stands for 1
        return [
            numbers.setdefault(frozenset(Counter(a + b + factor).items()), len(numbers)) for a in basis for b in basis
        ]

    def polynomial(rows: list[int], gram: cp.Variable) -> cp.Expression:
        sums = sp.csr_array((np.ones(len(rows)), (rows, range(len(rows)))), (len(numbers), len(rows)))
        return sums @ cp.vec(gram, order="C")

    plain, times_squares = coefficients(3, ()), [coefficients(2, (k, k)) for k in range(n + 1)]
    first, second = (cp.Variable((round(len(rows) ** 0.5),) * 2, PSD=True) for rows in (plain, times_squares[0]))
    one, *squares = (polynomial(rows, second) for rows in times_squares)
    p, bound = rng.standard_normal(len(numbers)), cp.Variable()
    matching = polynomial(plain, first) + one - sum(squares) == p - bound * (np.arange(len(p)) == 0)
    return cp.Problem(cp.Maximize(bound), [matching])


MODELS: dict[Callable[[Generator, int], cp.Problem], int] = {
    variance_control: 80,
    ellipsoidal_margin: 25,
    worst_direction: 35,
    total_variance: 24,
    local_tomography: 5,
    sextic_on_a_ball: 8,
}
