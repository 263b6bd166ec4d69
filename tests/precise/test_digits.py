"""The arithmetic with many digits, against Python's integers."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm.precise.digits import BITS, Arithmetic, Digits, SparseDigits


def integers(rng, bits, *shape):
    values = [int.from_bytes(rng.bytes(bits // 8 + 1), signed=True) for _ in range(int(np.prod(shape)))]
    return np.array(values, object).reshape(shape)


def exact(a):
    v = a.rationals()
    return (v.numerators * Fraction(1, v.over)).reshape(a.shape)


@given(st.integers(0, 999), st.integers(0, 300), st.integers(-2000, 2000))
def test_integers_and_doubles_are_held_exactly(seed, bits, shift):
    rng = np.random.default_rng(seed)
    whole, doubles = integers(rng, bits, 2, 3), rng.standard_normal(5) * 2.0 ** rng.integers(-40, 1, 5)
    held = Digits.of_integers(whole, shift)
    assert (exact(held) == whole * Fraction(2) ** shift).all()
    np.testing.assert_allclose(held.floats(-shift), whole.astype(float), rtol=1e-15)
    assert (Digits.of_floats(doubles, shift, spread=60).floats(-shift) == doubles).all()


@given(st.integers(0, 999), st.integers(0, 200), st.integers(0, 200))
def test_sums_and_products_are_exact_if_there_are_digits_enough(seed, first, second):
    rng, at = np.random.default_rng(seed), Arithmetic(30)
    A, B = integers(rng, first, 2, 3, 4), integers(rng, second, 2, 4, 3)
    a, b = Digits.of_integers(A, -7), Digits.of_integers(B)
    assert (exact(at.product(a, b)) * 128 == A @ B).all()
    assert (exact(at.sum(a, -b.T)) * 128 == A - 128 * B.mT).all()
    assert (exact(at.joined([a.reshaped(-1), b.reshaped(-1)])) * 128 == np.append(A, 128 * B)).all()
    rows, columns = np.nonzero(mask := rng.random((3, 4)) < 0.6)
    sparse = SparseDigits.of(rows, columns, Digits.of_integers(A[0][mask]), (3, 4))
    assert (exact(at.applied(sparse, b.part(0))) == (A[0] * mask) @ B[0]).all()


@given(st.integers(0, 999), st.integers(3, 9))
def test_a_short_product_loses_only_the_last_digits_of_its_terms(seed, count):
    rng = np.random.default_rng(seed)
    A, B = integers(rng, 300, 4, 4), integers(rng, 300, 4, 4)
    product = Arithmetic(count).product(Digits.of_integers(A), Digits.of_integers(B))
    assert abs(exact(product) - A @ B).max() * 2 ** (BITS * (count - 2) - 6) <= abs(A).max() * abs(B).max()


@pytest.mark.parametrize("sparse", [False, True])
def test_a_long_sum_of_the_largest_digits_stays_exact(sparse):
    n, value = 50_001, sum((2**19 - 1) << BITS * k for k in range(3))
    a, at = Digits.of_integers(np.full(n, value, object)), Arithmetic(9)
    row = SparseDigits.of(np.zeros(n, int), np.arange(n), a, (1, n))
    assert exact(at.applied(row, a) if sparse else at.product(a.reshaped(1, n), a))[0] == n * value**2
