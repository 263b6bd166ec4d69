"""Bounds on operators, against explicit quantum strategies, exact diagonalisation and published values."""

import itertools
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm.polynomial import maximize, minimize, observables, paulis, projectors

from .plain import DECIMALS

SIGMA = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
A, B = observables(2, 2)
CHSH = A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1])


def see_saw(table, rng):
    """The value of a strategy on two qubits, whose state and observables are improved in turn."""
    parties = [
        [np.eye(2), *(np.tensordot(v / np.linalg.norm(v), SIGMA[1:], 1) for v in rng.normal(size=(n - 1, 3)))]
        for n in table.shape
    ]
    for turn in range(30):
        values, vectors = np.linalg.eigh(np.einsum("ij,iab,jcd->acbd", table, *parties).reshape(4, 4))
        state, rows = (vectors[:, -1].reshape(2, 2).T, table.T) if turn % 2 else (vectors[:, -1].reshape(2, 2), table)
        for k in range(1, len(rows)):
            w, V = np.linalg.eigh(state @ np.tensordot(rows[k], parties[1 - turn % 2], 1).T @ state.conj().T)
            parties[turn % 2][k] = (V * np.where(w < 0, -1, 1)) @ V.conj().T
    return values[-1]


@settings(max_examples=15)
@given(st.lists(DECIMALS, min_size=12, max_size=12), st.sampled_from([1, "1+AB", 2]), st.sampled_from([1e-1, 1e-6]))
def test_no_bound_passes_a_strategy_on_two_qubits(entries, level, tol):
    table, (left, right) = np.reshape(entries, (3, 4)), observables(2, 3)
    table[1, 1] = table[1, 1] or 1  # so that both parties occur
    result = maximize(np.array([1, *left]) @ table @ np.array([1, *right]), order=level, tol=tol, certify=True)
    assert min(result.bound, result.proof.upper) >= see_saw(table.astype(float), np.random.default_rng(0)) - 1e-12


@settings(max_examples=15)
@given(st.lists(st.tuples(st.tuples(*[st.integers(0, 3)] * 3), DECIMALS), min_size=1, max_size=6))
def test_no_bound_passes_a_ground_state(terms):
    own = [np.ones(3, int), *paulis(3)]
    H = sum(own[i][0] * own[j][1] * own[k][2] * c for (i, j, k), c in terms) + 0 * own[1][0]
    energy = np.linalg.eigvalsh(sum(float(c) * reduce(np.kron, SIGMA[list(word)]) for word, c in terms))[0]
    result = minimize(H, order=2, certify=True)
    assert type(result.moment(H)) is float
    assert energy - 1e-3 < result.proof.lower <= energy + 1e-12 and result.bound <= energy + 1e-12


def test_tsirelsons_bound_is_proved_and_its_moments_are_read():
    result = maximize(CHSH, certify=True)
    assert 8 <= result.proof.upper**2 < 8.0001 and result.solutions == [] and not result.proved_optimal
    assert result.moment(np.outer(A, B)) == pytest.approx(np.array([[1, 1], [1, -1]]) / 2**0.5, abs=1e-4)
    assert 8 <= maximize(CHSH, order=1, digits=30, certify=True).proof.upper ** 2 < 8 + Fraction(1, 10**27)


def test_the_tilted_inequality_needs_the_level_between_two_orders():
    """The quantum value is √(8 + 2α²), by Acín, Massar and Pironio."""
    tilted, products = CHSH + A[0], np.outer(A, B)
    assert maximize(tilted, order=1).bound > 10**0.5 + 0.1
    first = maximize(tilted, order="1+AB")
    for result in (
        first,
        maximize(tilted, monomials=[A, products]),
        maximize(tilted),
        maximize(tilted, warm_start=first),
    ):
        assert 10**0.5 <= result.bound < 10**0.5 + 1e-4
    assert len(first.relaxed.X) == 9


def test_i3322_has_its_published_bounds():
    left, right = (np.array([1, *party]) for party in observables(3, 3))
    f = left @ np.array([[-4, -1, -1, 0], [1, 1, 1, 1], [1, 1, 1, -1], [0, 1, -1, 0]]) @ right / 4
    values = [maximize(f, order=level, tol=1e-8).bound for level in (1, "1+AB", 2, 3)]
    assert values == pytest.approx([0.375, 0.2514709, 0.2509397, 0.2508756], abs=5e-7)


def test_three_outcomes_give_the_value_of_cglmp():
    """It is 1 + √(11/3), by Acín, Durt, Gisin and Latorre."""
    P, Q = projectors([3, 3], [3, 3])

    def shifted(s, t, k):
        return P[s] @ np.roll(Q[t], k)

    pairs = [(0, 0, 0, -1), (1, 0, -1, 0), (1, 1, 0, -1), (0, 1, 0, 1)]
    f = sum(shifted(s, t, wins) - shifted(s, t, loses) for s, t, wins, loses in pairs)
    assert 0 <= maximize(f, order="1+AB").bound - (1 + (11 / 3) ** 0.5) < 1e-4


def test_three_parties_reach_mermins_value():
    a, b, c = observables(2, 2, 2)
    f = a[0] * (b[0] * c[1] + b[1] * c[0]) + a[1] * (b[0] * c[0] - b[1] * c[1])
    assert 4 <= maximize(f, order="1+AB").bound < 4.0001


def test_a_constraint_on_a_moment_limits_the_guessing_probability():
    """With a CHSH value S, a marginal is at most √(2 - S²/4), by Pironio and others."""
    for rule in (CHSH == 2.5, CHSH >= 2.5):
        result = maximize(A[0], rule, order=2, certify=True)
        assert Fraction(7, 16) <= result.proof.upper**2 < 0.4376 and result.moment(CHSH) == pytest.approx(2.5, abs=1e-4)
    beyond = maximize(A[0], CHSH >= 2.83, certify=True)
    assert beyond.status == "infeasible" and beyond.proof.infeasible


def test_complex_coefficients_give_a_hermitian_moment_matrix():
    (X,), (Y,), (Z,) = paulis(1)
    result = maximize(X + 2 * Y + 2 * Z, order=1, certify=True)
    assert 3 <= result.proof.upper < 3.0001 and result.moment([Y, Z * X]) == pytest.approx([2 / 3, 2j / 3], abs=1e-3)
    assert 2 <= maximize(1j * (A[0] * A[1] - A[1] * A[0]), order=1).bound < 2.0001


def test_a_ring_of_six_qubits_is_bounded_near_its_ground_state():
    H = sum(P[i - 1] * P[i] for P, i in itertools.product(paulis(6), range(6))) / 4
    energy = -(2 + 13**0.5) / 2
    assert energy - 0.01 < minimize(H, order=2).bound <= energy
