"""The judge of many digits must refuse what is nearly right."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm.certify.conic_program import ExactProgram
from sdpadmm.exact.rationals import Rationals, Table
from sdpadmm.precise.judge import Judge
from sdpadmm.precise.rank import independent
from sdpadmm.precise.sides import Answer

from .planted import is_psd

TINY = Fraction(1, 10**24)


def vector(*values):
    return Rationals.of(np.array(values, object))


def at_least_one(scale=1):
    """Minimise x with scale (x - 1) >= 0."""
    rows = [([0, 0], [0, 1], vector(-scale, scale))]
    return ExactProgram.of([("free", 1)], [(0, 1, 1)], [([("nonneg", 1)], rows)], False)


@pytest.mark.parametrize("scale", [1, Fraction(1, 10**40), 10**40])
@pytest.mark.parametrize(("x", "row", "y"), [(1 - TINY, 0, 1), (1 + TINY, TINY, 1), (1, 0, 1 + TINY), (1, TINY, 1)])
def test_an_error_in_the_24th_digit_is_seen_at_any_scale(scale, x, row, y):
    answer = Answer(vector(x, row * scale), vector(0, Fraction(y) / scale))
    assert Judge(at_least_one(scale), 25).measures(answer).excess > 0
    right = Answer(vector(1, 0), vector(0, Fraction(1) / scale))
    assert Judge(at_least_one(scale), 25).measures(right).excess <= 0


@given(st.integers(0, 999), st.sampled_from([-1, 1]), st.booleans())
def test_a_matrix_is_in_the_cone_only_if_elimination_in_fractions_says_so(seed, sign, dual):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    V = rng.integers(-3, 4, (n, n - 1)).astype(object)
    M = V @ V.T + sign * TINY**2 * np.eye(n, dtype=int)
    judge = Judge(ExactProgram.of([("psd", n)], [], [], False), 20)
    entries = (M * (2 - np.eye(n, dtype=int)) if dual else M)[np.triu_indices(n)]
    assert judge.in_cones(Rationals.of(entries), dual=dual) == is_psd(M) == (sign > 0)


@pytest.mark.parametrize(
    ("cone", "values", "primal", "dual"),
    [
        ("soc", (5, 3, -4), True, True),
        ("soc", (5, 3, -4 - TINY), False, False),
        ("soc", (-5, 3, 4), False, False),
        ("nonneg", (0, -TINY), False, False),
        ("free", (TINY,), True, False),
        ("zero", (TINY,), False, True),
    ],
)
def test_the_other_cones_are_tested_exactly(cone, values, primal, dual):
    judge = Judge(ExactProgram.of([(cone, len(values))], [], [], False), 20)
    assert [judge.in_cones(vector(*values), dual=side) for side in (False, True)] == [primal, dual]


def test_a_ray_must_hold_exactly():
    """x >= 1 and 1e-70 z >= x have a solution, although y = (1, 1) leaves only 1e-70 of z."""

    def is_ray(small, constant=-1):
        rows = [([0, 0, 1, 1], [0, 1, 1, 2], vector(constant, 1, -1, small))]
        program = ExactProgram.of([("free", 2)], [], [([("nonneg", 2)], rows)], False)
        return Judge(program, 20).is_ray(Answer(vector(0, 0, 0, 0), vector(0, 0, 1, 1)), {}, 50, farkas=True)

    assert [is_ray(0), is_ray(Fraction(1, 10**70)), is_ray(0, constant=0)] == [True, False, False]


def test_a_singular_matrix_is_in_the_cone_only_with_its_true_kernel():
    judge, kernels = Judge(ExactProgram.of([("psd", 2)], [], [], False), 20), {0: np.array([[1, -1]], object)}
    assert judge.in_cones(vector(1, 1, 1), dual=False, kernels=kernels)
    assert not judge.in_cones(vector(1, 1, 1 - TINY), dual=False, kernels=kernels)


@pytest.mark.parametrize(
    ("last", "kept", "contradicting"),
    [((3, 5, 7, 9), 2, None), ((3 + TINY, 5, 7, 9), 2, 2), ((3, 5, 7, 9 + TINY), 3, None), ((1, 0, 0, 0), 2, 2)],
)
def test_only_an_exact_dependence_drops_an_equation(last, kept, contradicting):
    rows = Table.of((*np.indices((3, 4)), vector(1, 1, 2, 3, 2, 4, 5, 6, *last)))
    mask, found = independent(rows, 3, 3)
    assert (mask.sum(), found) == (kept, contradicting)
