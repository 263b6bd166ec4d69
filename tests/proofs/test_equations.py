"""The exact repair of linear equations, and the rationals that it works on."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm.exact.equations import Unsolved, correction
from sdpadmm.exact.lifting import solution_of
from sdpadmm.exact.rationals import Rationals, Table


def fractions(vector):
    return np.array([Fraction(v, vector.over) for v in vector.numerators], object)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=6))
def test_doubles_keep_their_binary_values(values):
    assert fractions(Rationals.of(np.array(values))).tolist() == list(map(Fraction, values))


@given(st.integers(0, 1000), st.integers(1, 12), st.sampled_from([0.15, 0.4, 1.0]), st.integers(0, 3))
def test_a_nearly_feasible_point_is_made_feasible_by_a_small_change(seed, m, density, dependent):
    rng = np.random.default_rng(seed)
    A = rng.integers(-9, 10, (m, 15)) * (rng.random((m, 15)) < density)
    A = np.vstack([A, rng.integers(-2, 3, (dependent, m)) @ A])
    x = rng.integers(-20, 20, 15).astype(object) * Fraction(1, 21)
    E = np.column_stack([-A @ x, A])
    point = Rationals.of(x.astype(float))
    change = fractions(correction(Table.of((*np.indices(E.shape), E)), len(E), point, np.ones(15)))
    assert (A @ (fractions(point) + change) == A @ x).all() and np.abs(change).max() < 1e-8


def test_rows_that_depend_on_each_other_only_up_to_rounding_are_refused():
    E = np.array([[-0.1, 1, 0], [-0.2, 0, 1], [-0.3, 1, 1]])
    with pytest.raises(Unsolved, match="only up to rounding"):
        correction(Table.of((*np.indices(E.shape), E)), 3, Rationals.of([0.1, 0.2]), np.ones(2))


def test_a_system_that_is_singular_modulo_one_prime_is_solved_and_a_singular_one_is_not():
    assert fractions(solution_of(np.array([[1_048_573]], object), np.array([1], object))) == [Fraction(1, 1_048_573)]
    assert solution_of(np.array([[1, 2], [2, 4]], object), np.array([1, 2], object)) is None
