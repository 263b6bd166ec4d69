"""Each kernel on vectors against its twin: on empty, strided, huge and non-finite input too."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sdpadmm.checks import residuals
from sdpadmm.extensions import kernels
from sdpadmm.linalg import affine, csr
from sdpadmm.linalg.panel import Multiplier
from sdpadmm.phases.admm import anderson
from sdpadmm.phases.admm.kernels import douglas_rachford


@st.composite
def vectors(draw, count, *, strided=False):
    """Some of one length. The first may have an entry that is not finite."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.sampled_from([0, 1, 7, 1001]))
    values = draw(st.sampled_from([1e-100, 1.0, 1e100])) * rng.standard_normal((count, 2 * n))
    values[0, :1] = draw(st.sampled_from([0.0, 0.0, np.nan, np.inf]))
    return [row[::2] if strided else row[:n].copy() for row in values]


def assert_alike(ours, theirs, tolerance=1e-12):
    """Up to rounding beside the largest. What is not finite must be so in both."""
    ours, theirs = np.array(ours, float), np.array(theirs, float)
    finite = np.isfinite(theirs)
    assert (np.isfinite(ours) == finite).all()
    assert (np.abs(ours - theirs)[finite] <= tolerance * np.abs(theirs[finite]).max(initial=0.0)).all()


def assert_twins(name, module, arguments, tolerance=1e-12):
    """They return the same, and leave the same in their arguments."""
    copies = [one.copy() if isinstance(one, np.ndarray) else one for one in arguments]
    ours, theirs = getattr(kernels.passes, name)(*arguments), getattr(module, name)(*copies)
    for one, other in zip(np.atleast_1d(ours or 0), np.atleast_1d(theirs or 0), strict=True):
        assert_alike(one, other, 1e-8)
    for one, other in zip(arguments, copies, strict=True):
        if one is not None:
            assert_alike(one, other, tolerance)


@given(parts=vectors(6), share=st.sampled_from([0.0, 0.5, 1.0]))
def test_reflect(parts, share):
    v, projected, c, floor, dual, x = parts
    n = int(share * len(v))
    assert_twins("reflect", douglas_rachford, [v, projected, c[:n], 0.7, floor[n:], dual, x])


@given(parts=vectors(3))
def test_relax(parts):
    new, v, old = parts
    assert_twins("relax", douglas_rachford, [v, 1.8, new, old])
    expected = old + 1.8 * (new - old)
    kernels.passes.relax(old, 1.8, new, old)
    assert_alike(old, expected)


@given(parts=vectors(4))
def test_anderson_sizes(parts):
    assert_twins("anderson_sizes", anderson, parts)


@given(parts=vectors(2))
def test_scaled_difference(parts):
    new, old = (part / np.abs(parts[1]).max(initial=1e-300) for part in parts)
    assert_twins("scaled_difference", anderson, [new, old, 0.3, np.zeros(len(new), np.float32)], 1e-6)


@given(parts=vectors(4), spoilt=st.sampled_from([1.0, -1.0, np.nan]))
def test_extrapolate(parts, spoilt):
    dG, gram = np.float32(np.sign(parts[1:])), (spoilt * np.eye(4) + 0.1)[:3, :3]
    arguments = [np.sign(parts[0]), dG, gram, np.full(3, 0.01), np.arange(3.0)]
    assert_twins("extrapolate", anderson, arguments, 1e-6)


@given(parts=vectors(3), share=st.sampled_from([0.0, 0.5, 1.0]), remembers=st.booleans())
def test_shortfall(parts, share, remembers):
    image, b, memory = parts
    assert_twins("shortfall", affine, [image, b[: int(share * len(b))], memory if remembers else None])


@given(parts=vectors(3))
def test_clip(parts):
    v, lower, upper = parts[0], np.minimum(*parts[1:]), np.where(parts[1] > 0, np.inf, np.maximum(*parts[1:]))
    expected = v.clip(lower, upper)
    kernels.passes.clip(v, lower, upper)
    assert np.array_equal(v, expected, equal_nan=True)


@given(parts=vectors(1, strided=True))
def test_row_sums(pure, parts):
    count = len(parts[0])
    A = csr.from_entries(np.arange(count) // 3 * 2, np.arange(count), 1.0, (count + 1, count))
    ours = csr.row_sums(A, parts[0])
    with pure():
        assert_alike(ours, csr.row_sums(A, parts[0]))


@given(parts=vectors(4, strided=True))
def test_cone_sums(parts):
    assert_twins("cone_sums", residuals, [*parts[:3], parts[3].copy()])


@given(parts=vectors(4, strided=True), sides=st.sampled_from([(1, 1), (1, 0), (0, 1)]))
def test_bound_sums(parts, sides):
    x, z, middle, width = parts
    lower, upper = np.where(z > width, -np.inf, middle), np.where(z < -width, np.inf, middle + np.abs(width))
    assert_twins("bound_sums", residuals, [x, z, lower if sides[0] else None, upper if sides[1] else None])


@given(parts=vectors(2, strided=True), density=st.sampled_from([0.0, 0.01]), wide=st.booleans())
def test_products(parts, density, wide):
    x, y = parts[0], parts[1][:40]
    entries = np.random.default_rng(0).standard_normal((len(y), len(x)))
    A = sp.csr_array(entries * (np.abs(entries) < 10 * density))
    A.indices, A.indptr = (part.astype(np.int64 if wide else np.int32) for part in (A.indices, A.indptr))
    assert_alike(Multiplier(A).times(x), A @ x)
    assert_alike(Multiplier(A).transposed_times(y), A.T @ y)


@given(parts=vectors(1, strided=True), seed=st.integers(0, 10**6), shape=st.sampled_from([(1, 1), (5, 9), (300, 40)]))
def test_a_matrix_from_entries(pure, parts, seed, shape):
    values, rng = np.append(parts[0], [0.0, 0.0]), np.random.default_rng(seed)
    rows, columns = (rng.integers(size, size=len(values)) for size in shape)
    ours = csr.from_entries(rows, columns, values, shape)
    with pure():
        theirs = csr.from_entries(rows, columns, values, shape)
    ours.check_format()
    assert csr.same_pattern(ours, theirs) and ours.has_canonical_format
    assert_alike(ours.data, theirs.data)


def test_arrays_that_do_not_fit_are_refused():
    short, long, A = np.zeros(2), np.zeros(3), Multiplier(sp.eye_array(3, format="csr"))
    calls = [
        lambda: kernels.passes.relax(long, 1.0, short, long),
        lambda: kernels.passes.relax(np.zeros(6)[::2], 1.0, long, long),
        lambda: kernels.passes.bound_sums(long, long, None, short),
        lambda: kernels.spectra.project(np.zeros((1, 4)), 2, False),
        lambda: A.times(short),
        lambda: A.add_transposed_times(long, short),
        lambda: csr.from_entries([3], [0], 1.0, (3, 3)),
    ]
    for call in calls:
        with pytest.raises(ValueError):
            call()
