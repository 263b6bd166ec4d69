"""Complex SeDuMi files, against the same problems in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import solve
from sdpadmm.io import load

from .test_readers import matlab


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), transposed=st.booleans())
def test_every_kind_of_complex_part(write, seed, transposed):
    rng = np.random.default_rng(seed)

    def drawn(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    # A complex free entry, a cone (t, complex, real), a real block and a Hermitian one.
    K = {"f": 1, "q": 3, "s": [2, 3], "xcomplex": [1, 3], "scomplex": 2, "ycomplex": [1, 3]}
    inside = np.concatenate([[0, 1, 0, 0], np.eye(2).ravel(), np.eye(3).ravel()])
    A, c = drawn(4, 17), 6 * inside + drawn(17) * (np.arange(17) > 0)
    b = A @ inside
    b[[1, 3]] = b[[1, 3]].real
    f, w, t, r = cp.Variable(1, complex=True), cp.Variable(1, complex=True), cp.Variable(1), cp.Variable(1)
    Y, H = cp.Variable((2, 2), PSD=True), cp.Variable((3, 3), hermitian=True)
    x = cp.hstack([f, t, w, r, cp.vec(Y, order="F"), cp.vec(H, order="F")])
    rows = [cp.real(A @ x) == b.real, cp.imag(A[[0, 2]] @ x) == b[[0, 2]].imag, H >> 0]
    peer = cp.Problem(cp.Minimize(cp.real(c.conj() @ x)), [*rows, cp.norm(cp.hstack([cp.real(w), cp.imag(w), r])) <= t])
    saved = {"At": A.conj().T} if transposed else {"A": A}
    result = solve(load(write("a.mat", matlab(b=b[:, None], c=c[:, None], K=K, **saved))))
    assert result.objective == pytest.approx(peer.solve(solver="SCS", eps=1e-9), rel=1e-5, abs=1e-5)
