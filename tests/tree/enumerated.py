"""Optima by trying every point, with no code of the solver's."""

import itertools

import numpy as np
import pytest


def bits(n):
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(float)


def cut_value(W, sides):
    return np.einsum("...i,ij,...j->...", sides, W, 1 - sides)


def weights(kind, n, rng):
    """A symmetric matrix with a zero diagonal."""
    values = {
        "plain": rng.random((n, n)) < 0.5,
        "signed": rng.integers(-9, 10, (n, n)),
        "fractional": rng.standard_normal((n, n)),
        "halves": rng.integers(-9, 10, (n, n)) / 2,
        "tiny": 1e-12 * rng.standard_normal((n, n)),
        "zero": np.zeros((n, n)),
        "huge": rng.integers(-(10**12), 10**12, (n, n)),
        "lopsided": rng.integers(-9, 10, (n, n)) + 10**9 * (rng.random((n, n)) < 0.1),
        "ties": np.ones((n, n)),
        "sparse": rng.integers(-9, 10, (n, n)) * (rng.random((n, n)) < 3 / (n + 1)),
        "disconnected": rng.integers(1, 9, (n, n)) * (np.arange(n)[:, None] % 2 == np.arange(n) % 2),
    }[kind]
    upper = np.triu(values * 1.0, 1)
    return upper + upper.T


WEIGHTS = ["plain", "signed", "fractional", "halves", "tiny", "zero", "huge", "lopsided", "ties", "sparse"]
WEIGHTS += ["disconnected"]


def assignment_values(A, B):
    orders = np.array(list(itertools.permutations(range(len(A)))), int)
    return orders, (B[orders[:, :, None], orders[:, None]] * A).sum(axis=(1, 2))


def box_minimum(Q, c, lower, upper, A=None, b=None):
    """Of ½x'Qx + c'x with A x = b. It is a stationary point of some face of the box."""
    n, best = len(c), np.inf
    A, b = (np.zeros((0, n)), np.zeros(0)) if A is None else (A, b)
    for face in map(np.array, itertools.product((-1, 0, 1), repeat=n)):
        free, x = face == 0, np.where(face < 0, lower, upper) * (1.0 * (face != 0))
        K = np.block([[Q[free][:, free], A[:, free].T], [A[:, free], np.zeros((len(b), len(b)))]])
        if free.any():
            x[free] = np.linalg.lstsq(K, np.append(-(Q @ x + c)[free], b - A @ x))[0][: free.sum()]
        if np.allclose(A @ x, b, atol=1e-9) and (x >= lower - 1e-9).all() and (x <= upper + 1e-9).all():
            best = min(best, x @ Q @ x / 2 + c @ x)
    return best


def proved(result, optimum, gap=0.0):
    """The result is optimal, and the optimum lies between its value and its bound."""
    if not np.isfinite(optimum):
        assert (result.status, result.solution, result.solution_value) == ("infeasible", None, None), result
        assert result.bound == (-np.inf if result.maximize else np.inf)
        return result
    assert result.status == "optimal" and result.proved_optimal, result.message
    assert result.solution_value == pytest.approx(optimum, rel=max(gap, 1e-13), abs=1e-3 * gap)
    return brackets(result, optimum, 1e-7 if gap else 1e-13)


def brackets(result, optimum, rel=1e-13):
    assert type(result.bound) is type(result.gap) is float
    sign, slack = -1 if result.maximize else 1, rel * abs(optimum) + 1e-3 * rel * (rel > 1e-12)
    assert sign * result.bound <= sign * optimum + slack
    assert result.solution_value is None or sign * optimum - slack <= sign * result.solution_value
    return result
