import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm import InputError, TooLargeError
from sdpadmm.polynomial import Polynomial, from_terms, minimize, observables, paulis, projectors, variables

from .plain import DECIMALS, at, polynomials

VALUES = {"real": DECIMALS, "binary": st.sampled_from([0, 1]), "spin": st.sampled_from([-1, 1])}


@given(st.data(), st.sampled_from(list(VALUES)), polynomials(3, 4), polynomials(3, 3))
def test_arithmetic_agrees_exactly_with_that_of_fractions(data, domain, p, q):
    x, point = variables(3, domain), data.draw(st.lists(VALUES[domain], min_size=3, max_size=3))

    def formula(a, b):
        return (a - 2 * b) ** 2 * b / 3 - (1 - a)

    assert formula(at(p, x), at(q, x))(point) == formula(at(p, point), at(q, point))
    assert from_terms(x, *zip(*p, strict=True)) == at(p, x) == from_terms(x, *at(p, x).terms())


@given(polynomials(2, 4), polynomials(2, 3))
def test_derivatives_follow_the_rules_for_powers_and_products(p, q):
    x = variables(2)
    f, g = at(p, x), at(q, x)
    assert f.diff(x[0]) == at([([max(i - 1, 0), j], i * c) for (i, j), c in p], x)
    assert all((f * g).diff(x) == f.diff(x) * g + f * g.diff(x))


def test_arrays_have_the_habits_of_numpy():
    X, x, rng = variables((2, 3), name="X"), variables(3), np.random.default_rng(0)
    M, v, A = rng.integers(-5, 5, (2, 3)), rng.integers(-5, 5, 3), rng.integers(-5, 5, (3, 3))
    formulas = [
        lambda X, x: X @ x,
        lambda X, x: A @ x - x @ A,
        lambda X, x: (X * x + 1) ** 2,
        lambda X, x: X.T @ X - np.outer(x, x) * x[0],
        lambda X, x: np.concatenate([X.sum(axis=0), np.diff(x), x[0] ** np.arange(3)]),
        lambda X, x: X @ sp.csr_array(A),
        lambda X, x: np.trace(X @ X.T) + np.prod(x) - sum(x) + np.dot(x, x),
    ]
    for formula in formulas:
        own = formula(X, x) + 0 * (X.sum() + x.sum())
        assert np.array_equal(own([*M.ravel(), *v]), formula(M, v))
    assert (x**2).diff(x)([1, 2, 3]).tolist() == [[2, 0, 0], [0, 4, 0], [0, 0, 6]]


def test_a_polynomial_is_evaluated_on_a_grid_and_at_polynomials():
    x, y = variables("x y")
    p, (u, v) = x**2 * y - 3, np.meshgrid([0.5, 1.0, 2.0], [-1.0, 4.0])
    assert np.allclose(p(u, v), u**2 * v - 3) and np.allclose(p(np.stack([u, v], -1)), u**2 * v - 3)
    assert p(y, x + 1) == y**2 * (x + 1) - 3
    assert repr(p.variables) == "[x, y]" and p.degree == 3


def test_integers_and_fractions_stay_exact_and_floats_count_at_their_binary_value():
    x = variables()
    assert (x / 3 + Decimal("0.1") + 10**30)(1) == Fraction(13, 30) + 10**30
    assert type((2 * x)(2)) is int and type((2.0 * x)(2)) is float
    assert ((x - 1000.1) ** 6)(1000.1) == 0
    assert (x - variables())(2**53 + 1, 2.0**53) == 1 and (x**3)([2**21 + 1, -1]).tolist() == [(2**21 + 1) ** 3, -1]
    assert (x**4)(np.float16([20, 1])).tolist() == [160_000, 1]


def test_complex_polynomials_have_real_and_imaginary_parts():
    x = variables(2)
    z = x @ np.array([[1, 2], [1j, -3j]])
    assert all(z.real == [x[0], 2 * x[0]]) and all(np.imag(z) == [x[1], -3 * x[1]])
    assert np.real(z[0] ** 2) == x[0] ** 2 - x[1] ** 2 and (z[0] ** 2).imag == 2 * x[0] * x[1]


def test_a_polynomial_prints_as_it_would_be_written():
    x, y = variables("x y")
    assert [repr(p) for p in (0 * x, -x, 1 - x * y**2 / 2, 0.25 * y - 1)] == [
        "0",
        "-x",
        "-1/2*x*y**2 + 1",
        "0.25*y - 1",
    ]
    assert [repr(rule) for rule in (x <= 1, x * y == 2)] == ["-x + 1 >= 0", "x*y - 2 == 0"]
    long = variables(500).sum()
    assert len(repr(long)) < 2000 < len(str(long))


def test_a_long_sum_needs_no_recursion_and_can_be_pickled():
    x = variables(3000)
    p = pickle.loads(pickle.dumps(sum(x)))
    assert p == x.sum() and p(np.ones(3000, int)) == 3000


def test_variables_with_one_name_are_still_different():
    x, y = variables(), variables()
    assert x != y and (x - y)(3, 1) == 2 and repr(x * y) == "x*x"


def test_the_callers_arrays_stay_as_they_are():
    x, exponents, values = variables(2, "spin"), np.array([[3, 2], [2, 2]]), np.array([1.5, 2.0])
    assert from_terms(x, exponents, values) == 1.5 * x[0] + 2
    assert exponents.tolist() == [[3, 2], [2, 2]] and values.tolist() == [1.5, 2.0]


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1)), max_size=8))
def test_pauli_operators_multiply_as_their_matrices_do(word):
    sigma = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    own = [np.ones(2, int), *paulis(2)]
    factors = (np.kron(*sigma[[k + 1, 0] if site == 0 else [0, k + 1]]) for k, site in word)
    matrix, product = reduce(np.matmul, factors, np.eye(4)), reduce(lambda p, f: p * own[f[0] + 1][f[1]], word, 1)
    weights = {(a, b): np.trace(np.kron(sigma[a], sigma[b]) @ matrix) / 4 for a, b in np.ndindex(4, 4)}
    assert sum(weight * own[a][0] * own[b][1] for (a, b), weight in weights.items()) == product


def test_observables_and_projectors_follow_their_rules():
    (A, B), (P, Q) = observables(2, 2), projectors([3, 2], [2])
    assert A[0] * A[0] == 1 and A[0] * B[1] == B[1] * A[0] and A[0] * A[1] != A[1] * A[0]
    assert (1j * A[0] * A[1]).adjoint() == -1j * A[1] * A[0]
    assert P[0].sum() == 1 and all((np.outer(P[0], P[0]) == np.diag(P[0])).flat)
    assert P[0][0] * Q[0][1] == Q[0][1] * P[0][0] and P[0][0] * P[1][0] != P[1][0] * P[0][0]


x = variables(2)
REFUSED = {
    "whole number of at least 0": lambda: x[0] ** 0.5,
    "at least 0, not -1": lambda: x[0] ** -1,
    "only by a real number": lambda: x[0] / x[1],
    "only finite numbers": lambda: x[0] + np.nan,
    "must use <=, >= or ==": lambda: x[0] < 1,
    "is not a variable": lambda: x[0].diff(2 * x[1]),
    "each of the 2 variables, not 3": lambda: x[0]([1, 2, 3]),
    "no value at a point": lambda: observables(1)[0][0](1),
    "domain": lambda: variables(2, "integer"),
    "shape": lambda: variables(-1),
    r"must have the shape \(1, 2\)": lambda: from_terms(x, [[1, 2, 3]], [1]),
    "whole numbers of at least 0": lambda: from_terms(x, [[1, -2]], [1]),
    "a variable twice": lambda: from_terms([x[0], x[0]], [[1, 2]], [1]),
    "from 1 to 26 parties": observables,
    "a list with the number of outcomes": lambda: projectors(2, 2),
    "qubits": lambda: paulis(0),
}


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_is_refused_with_its_cause(words):
    with pytest.raises(InputError, match=words):
        REFUSED[words]()


def test_a_chain_of_comparisons_cannot_lose_one_of_them():
    with pytest.raises(TypeError, match="as two constraints"):
        minimize(x[0], [0 <= x[0] <= 1])
    with pytest.raises(InputError, match="as two constraints"):
        minimize(x[0], [x[0] == x[1] == 1])


def test_too_many_variables_are_refused_before_they_are_made():
    with pytest.raises(TooLargeError, match="variables"):
        variables((10**6, 10**6))


def test_sympy_expressions_are_read_exactly_in_the_order_of_their_names():
    sympy = pytest.importorskip("sympy")
    a10, a2 = sympy.symbols("a10 a2")
    p = 0 * variables(name="t") + (a10 - a2 / 3) ** 2
    assert isinstance(p, Polynomial) and repr(p.variables) == "[t, a2, a10]" and p(0, 1, 1) == Fraction(4, 9)
    assert sympy.Rational(1, 3) * p == p / 3 and (a2 >= p).polynomial == -p + a2
    result = minimize(a10 + 2 * a2, [sympy.Eq(a10**2 + a2**2, 5), a2 >= -1])
    assert result.proved_optimal and result.solution == pytest.approx([-1, -2])
    positive = sympy.Symbol("p", positive=True)  # SymPy turns the first constraint into True
    assert minimize(positive, [positive >= 0, positive**2 <= 4]).solution_value == pytest.approx(0, abs=1e-9)
    for words, given_ in {"not a polynomial": (sympy.sin(a2), []), "sympy.Eq": (a2, [a2**2 == 1])}.items():
        with pytest.raises(InputError, match=words):
            minimize(*given_)


def test_neither_sympy_nor_cvxpy_is_imported_by_a_search():
    code = "from sdpadmm.polynomial import *; import sys; x = variables(); minimize(x, x * x <= 1); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "sdpadmm.polynomial" in modules and not {"sympy", "cvxpy"} & set(modules)
