"""Kronecker forms of Q are recognised from the numbers, and what only comes near one is not."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm.cones import PSD, Hermitian, NonNegative
from sdpadmm.conic import objective
from sdpadmm.conic.kronecker import kronecker_operator
from sdpadmm.program import Layout

from ..helpers.cvxpy_solving import has_value
from ..helpers.planted_problems import random_block


def sandwich_rows(rng, cone):
    U, V = random_block(rng, cone)[:, :5], random_block(rng, cone)
    images = U.conj().T @ cone.unpack(np.eye(cone.dim)) @ V
    return rng.permutation(images.reshape(cone.dim, -1).view(float).T)


def tensor_rows(rng, cone):
    first, second = ([random_block(rng, type(cone)(order)) for _ in range(count)] for order, count in ((2, 5), (4, 12)))
    return rng.permutation(cone.pack(np.array([np.kron(A, B) for A in first for B in second])))


@pytest.mark.parametrize(("rows", "kind"), [(sandwich_rows, Hermitian), (tensor_rows, Hermitian), (tensor_rows, PSD)])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), before=st.sampled_from([0, 3]))
def test_the_operator_is_that_of_the_rows(rows, kind, seed, before):
    rng, layout = np.random.default_rng(seed), Layout([NonNegative(3)] * bool(before) + [kind(8)])
    B, x = np.pad(rows(rng, kind(8)), ((0, 0), (before, 0))), rng.standard_normal(layout.size)
    quick = kronecker_operator(sp.csr_array(B), layout).congruent(np.ones(layout.size))
    assert quick(x) == pytest.approx(B.T @ (B @ x), rel=1e-8, abs=1e-8)
    B[1, -1] += 1e-7
    assert kronecker_operator(sp.csr_array(B), layout) is None


@pytest.mark.parametrize("form", ["sandwich", "subsystems"])
def test_a_planted_state_is_fitted(form, monkeypatch):
    monkeypatch.setattr(objective, "gram_operator", None)
    rng, X = np.random.default_rng(0), cp.Variable((12, 12), hermitian=True)
    root = random_block(rng, Hermitian(12))[:, :2]
    truth = root @ root.conj().T / np.linalg.norm(root) ** 2
    if form == "sandwich":
        U, V = (np.eye(12) + 0.1 * random_block(rng, Hermitian(12)) for _ in range(2))
        error = U @ (X - truth) @ V
    else:
        first, second = ([random_block(rng, Hermitian(order)) for _ in range(2 * order**2)] for order in (3, 4))
        rows = np.array([np.kron(A, B).conj().ravel() for A in first for B in second])
        error = cp.real(rows @ cp.vec(X - truth, order="C"))
    has_value(cp.Problem(cp.Minimize(cp.sum_squares(error)), [X >> 0, cp.real(cp.trace(X)) == 1]), 0.0)
    assert X.value == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("scale", [30, 1e3])
def test_a_faint_term_beside_a_sandwich_is_kept(scale):
    rng = np.random.default_rng(0)
    U, V = (scale * np.pad(random_block(rng, Hermitian(8)), ((0, 2), (0, 0))) for _ in range(2))
    B = (U.conj().T @ Hermitian(10).unpack(np.eye(100)) @ V).reshape(100, -1).view(float).T
    faint = np.eye(100)[Hermitian(10).unsigned()[-1:]]
    assert kronecker_operator(sp.csr_array(np.vstack([B, faint])), Layout([Hermitian(10)])) is None
