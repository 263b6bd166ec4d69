"""The general methods do what their theorems say."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

from sdpadmm import InputError
from sdpadmm import composite as co
from sdpadmm.composite.subproblem import LinearSystem
from sdpadmm.cones import PSD, Free, SecondOrder

FIXED = {"adaptive": False, "tol": 1e-300}

# The example of Chen, He, Ye and Yuan, as Cipolla and Gondzio state it.
A3 = np.array([[1.0, 1, 1], [1, 1, 2], [1, 2, 2]])
H3, G3, B3 = 0.05 * np.eye(3), np.array([1.0, -2, 0.5]), np.array([1.0, 2, -1])
X3 = np.linalg.solve(A3, B3)


def three_blocks():
    return [co.Block(A3[:, [k]], smooth=co.Quadratic(0.05, G3[[k]])) for k in range(3)]


@pytest.mark.parametrize("answer", [True, np.True_])
def test_a_callback_that_returns_true_stops_the_run(answer):
    result = co.equality_qp(H3, G3, A3, B3, "sor", sweeps=1, callback=lambda _: answer)
    assert result.status == "interrupted" and "by the callback" in result.message


def test_the_direct_three_block_admm_diverges_at_its_spectral_radius():
    def size(iterations):
        return np.linalg.norm(co.equality_qp(H3, G3, A3, B3, "sor", sweeps=1, max_iter=iterations).multiplier)

    assert (size(1200) / size(400)) ** (1 / 800) == pytest.approx(1.0182, abs=2e-3)
    result = co.equality_qp(H3, G3, A3, B3, "sor", sweeps=1)
    assert result.status == "stalled"
    assert "diverge" in result.message


def two_groups():
    return [co.Block(A3[:, :2], smooth=co.Quadratic(0.05, G3[:2])), three_blocks()[2]]


@pytest.mark.parametrize(
    "solve",
    [
        lambda: co.spadmm3c(three_blocks(), B3),
        lambda: co.sgs_inpadmm(three_blocks(), B3),
        lambda: co.inpalm(three_blocks(), B3),
        lambda: co.spadmm(two_groups(), B3),
        lambda: co.ipadmm(two_groups(), B3),
        lambda: co.ipadmm(two_groups(), B3, proximal=88),
        lambda: co.sgs_admm(H3, G3, A3, B3, Free(3)),
        lambda: co.equality_qp(H3, G3, A3, B3, "cg", sigma=1.0),
        lambda: co.equality_qp(H3, G3, A3, B3, "sor", sigma=1.0),
        lambda: co.equality_qp(H3, G3, A3, B3, "rssor", sigma=1.0),
        lambda: co.equality_qp(H3, G3, A3, B3, "sor", sweeps=10),
    ],
)
def test_the_other_methods_converge_on_that_example(solve):
    result = solve()
    assert result.status == "optimal"
    assert np.hstack(result.x) == pytest.approx(X3, abs=1e-5)


def test_sgs_inpadmm_is_an_inpalm_with_the_sgs_proximal_term():
    rng, sigma, tau = np.random.default_rng(1), 0.7, 1.9
    F2, F3, G = (rng.standard_normal((7, n)) for n in (3, 2, 2))
    c, b, F = rng.standard_normal(7), rng.standard_normal(2), np.hstack([np.eye(7), F2, F3])
    blocks = [
        co.Block(1.0, co.L1(0.4)),
        co.Block(F2, smooth=co.Quadratic(2.0)),
        co.Block(F3, smooth=co.Quadratic(0.5, [1.0, -1.0])),
        co.Block(G, smooth=co.Quadratic(q=-b)),
    ]
    N, block = sigma * F.T @ F + np.diag([0] * 7 + [2] * 3 + [0.5] * 2), np.repeat([0, 1, 2], [7, 3, 2])
    upper, diagonal = N * (block[:, None] < block), N * (block[:, None] == block)
    S = upper @ np.linalg.solve(diagonal, upper.T) + sigma * F.T @ G @ np.linalg.pinv(G) @ F
    # The equivalence starts once the multiplier satisfies Gx = b and z is optimal for y.
    start = [np.zeros(7), np.zeros(3), np.zeros(2), np.linalg.pinv(G) @ c], np.linalg.pinv(G.T) @ b
    for iterations in (1, 4, 9):
        settings = {"sigma": sigma, "tau": tau, "max_iter": iterations, "start": start} | FIXED
        swept = co.sgs_inpadmm(blocks, c, **settings)
        with pytest.MonkeyPatch.context() as patch:  # exact inner solves
            step = co.sweep.Sweep.step
            patch.setattr(co.sweep.Sweep, "step", lambda self, _, step=step: step(self, 0.0))
            joint = co.inpalm(blocks, c, proximal=scipy.linalg.block_diag(S, np.zeros((2, 2))), **settings)
        assert np.hstack(joint.x) == pytest.approx(np.hstack(swept.x), abs=1e-9)
        assert joint.multiplier == pytest.approx(swept.multiplier, abs=1e-9)


def test_spadmm3c_takes_the_papers_steps():
    rng, sigma, tau = np.random.default_rng(2), 0.8, 1.5
    H, c, b = rng.standard_normal((6, 2)), rng.standard_normal(6), rng.standard_normal(2)
    fit = np.linalg.pinv(H)
    y, z, w, x = np.zeros(6), np.zeros(6), fit @ c, fit.T @ b
    blocks = [co.Block(1.0, co.L1(0.3)), co.Block(1.0, co.Box(0, 0.2)), co.Block(H, smooth=co.Quadratic(q=-b))]
    result = co.spadmm3c(blocks, c, start=([y, z, w], x), sigma=sigma, tau=tau, max_iter=7, **FIXED)
    for _ in range(7):
        v = c - z - H @ w - x / sigma
        y = np.sign(v) * np.maximum(np.abs(v) - 0.3 / sigma, 0)
        z = np.clip(c - y - H @ fit @ (c - y - z) - x / sigma, 0, 0.2)
        w = fit @ (c - y - z)
        x = x + tau * sigma * (y + z + H @ w - c)
    assert np.hstack([*result.x, result.multiplier]) == pytest.approx(np.hstack([y, z, w, x]), abs=1e-12)


def test_the_residual_falls_linearly_on_a_piecewise_quadratic_problem():
    rng = np.random.default_rng(3)
    fit = co.LeastSquares(rng.standard_normal((30, 12)), rng.standard_normal(30))
    blocks = [co.Block(1.0, co.L1(1.0)), co.Block(-1.0, smooth=fit)]
    steps, kkt = co.spadmm(blocks, np.zeros(12), tol=1e-12, adaptive=False).history.T
    tail = slice(len(steps) // 3, None)
    slope, intercept = np.polyfit(steps[tail], np.log10(kkt[tail]), 1)
    assert kkt[-1] <= 1e-12 and len(steps) > 8 and slope < 0
    assert np.log10(kkt[tail]) == pytest.approx(slope * steps[tail] + intercept, abs=0.3)


def test_two_block_admm_is_douglas_rachford():
    rng, sigma = np.random.default_rng(4), 0.6
    f, g = co.L1(0.5), co.LeastSquares(rng.standard_normal((9, 6)), rng.standard_normal(9))
    t = rng.standard_normal(6)
    v = g.prox(t, 1 / sigma)
    for iterations in (1, 5, 12):
        settings = {"max_iter": iterations} | FIXED
        start = [np.zeros(6), v], sigma * (t - v)
        admm = co.spadmm(
            [co.Block(1.0, f), co.Block(-1.0, g)], np.zeros(6), start=start, tau=1.0, sigma=sigma, **settings
        )
        splitting = co.douglas_rachford(f, g, t, sigma=1 / sigma, **settings)
        assert splitting.x == pytest.approx(admm.x[1], abs=1e-12)
        assert splitting.multiplier == pytest.approx(admm.x[1] + admm.multiplier / sigma, abs=1e-12)


def test_the_proximal_point_algorithm_finds_a_zero_of_a_skew_operator():
    T, q = np.array([[0.0, 1], [-1, 0]]), np.array([1.0, 2])
    result = co.proximal_point(lambda v, t: np.linalg.solve(np.eye(2) + t * T, v + t * q), [0, 0])
    assert T @ result.x == pytest.approx(q, abs=1e-6)


@pytest.mark.parametrize("method", [co.spadmm3c, co.inpalm])
def test_five_nonsmooth_blocks_agree_with_their_closed_form(method):
    # Every entry of c goes to the block with the least weight, as far as the box allows.
    c = np.array([3.0, -0.5, 1.5])
    terms = [co.L1(3.0), co.L1(1.0), co.Box(-1, 1), co.L1(2.0), co.Prox(lambda v, t: 0 * v)]
    result = method([co.Block(1.0, term) for term in terms], c)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2.5, abs=1e-5)
    assert sum(result.x) == pytest.approx(c, abs=1e-6)


def test_a_smooth_term_with_a_majorant_and_a_matrix_free_block():
    from scipy.optimize import minimize

    rng = np.random.default_rng(5)
    A, c = rng.standard_normal((20, 4)), rng.standard_normal(20)
    loss = co.Smooth(lambda r: np.logaddexp(r, -r).sum(), np.tanh, majorant=1.0)
    blocks = [co.Block(1.0, smooth=loss), co.Block(aslinearoperator(A))]
    best = minimize(lambda x: loss.value(c - A @ x), np.zeros(4)).fun
    for method in (co.sgs_inpadmm, co.spadmm, co.ipadmm):
        result = method(blocks, c)
        assert result.objective == pytest.approx(best, rel=1e-6)
        assert result.inner_iterations > 0


def test_the_restart_safeguard_rescues_a_step_that_is_too_long(monkeypatch):
    rng = np.random.default_rng(6)
    blocks = [co.Block(rng.standard_normal((8, 12)), co.L1(), co.Quadratic(0.1)), co.Block(1.0, co.Box(lower=0))]
    c = rng.standard_normal(8) - 1
    expected = co.ipadmm(blocks, c).objective
    monkeypatch.setitem(co.indefinite._FIRST_GAMMA, "88", 0.3)
    assert co.ipadmm(blocks, c, proximal=88, adaptive=False).objective == pytest.approx(expected, rel=1e-5)
    monkeypatch.setattr(co.indefinite.IndefiniteSweep, "_restart", lambda self: None)
    assert co.ipadmm(blocks, c, proximal=88, adaptive=False, max_iter=2000).status != "optimal"


L1, LINEAR = co.Block(1.0, co.L1()), co.Block(A3[:, :1])


@pytest.mark.parametrize(
    ("call", "condition"),
    [
        (lambda: co.spadmm([L1, L1], B3, tau=1.7), "tau < "),
        (lambda: co.spadmm3c([L1, L1, LINEAR], B3, tau=1.7), "tau < "),
        (lambda: co.ipadmm([L1, L1], B3, tau=1.7), "tau < "),
        (lambda: co.sgs_admm(H3, G3, A3, B3, Free(3), tau=1.7), "tau < "),
        (lambda: co.sgs_inpadmm([L1, LINEAR], B3, tau=2), "between 0 and 2"),
        (lambda: co.inpalm([L1], B3, tau=2), "between 0 and 2"),
        (lambda: co.proximal_point(co.L1(), B3, tau=2), "between 0 and 2"),
        (lambda: co.sgs_inpadmm([L1, L1], B3, tau=1.9), "linear last block"),
        (lambda: co.sgs_inpadmm([L1, L1, L1], B3), "use spadmm3c"),
        (lambda: co.spadmm([L1, co.Block(1.0, proximal=-0.1)], B3), "S >= 0"),
        (lambda: co.sgs_inpadmm([co.Block(1.0, smooth=co.Quadratic(1.0), proximal=-0.6), LINEAR], B3), "-majorant / 2"),
        (lambda: co.inpalm([L1], B3, proximal=-0.1), "-majorant / 2"),
        (lambda: co.spadmm([L1, co.Block(np.ones((3, 2)), proximal=0.0)], B3), "S > 0"),
        (lambda: co.equality_qp(H3, G3, A3, B3, "sor", omega=2), "SOR converges"),
        (lambda: co.equality_qp(H3, G3, A3, B3, forcing=1), "errors vanish"),
        (lambda: co.spadmm([L1, co.Block(A3[:2])], B3), r"blocks\[1\] has 2 rows"),
    ],
)
def test_what_lies_outside_a_theorem_is_refused_with_the_condition(call, condition):
    with pytest.raises(InputError, match=condition):
        call()


@given(seed=st.integers(0, 10**6), t=st.floats(0.01, 100))
def test_each_prox_minimises_its_definition(seed, t):
    rng = np.random.default_rng(seed)
    box, cone = co.Box(-1, rng.random(6)), co.InCone([PSD(2), SecondOrder(2)])
    for term in (
        co.L1(0.7),
        box,
        cone,
        co.Nuclear((2, 3), 0.5),
        co.Huber(0.4),
        co.Support(box),
        co.Quadratic(2.0, 1.0),
    ):
        v = 3 * rng.standard_normal(6)
        x = term.prox(v, t)
        for other in (term.prox(v + rng.standard_normal(6), t) for _ in range(5)):
            assert term.value(other) >= term.value(x) + (v - x) @ (other - x) / t - 1e-6


def test_the_prox_of_a_quadratic_operator_solves_its_system(monkeypatch):
    monkeypatch.setattr("sdpadmm.linalg.dense.LARGEST_FACTOR", 10)
    d, v = np.logspace(-3, 5, 3000), np.random.default_rng(0).standard_normal(3000)
    term = co.Quadratic(aslinearoperator(sp.diags_array(d)))
    assert term.prox(v, 2.0) == pytest.approx(v / (1 + 2 * d), abs=1e-7)


def test_a_prox_whose_system_cannot_be_solved_is_an_error(monkeypatch):
    monkeypatch.setattr(LinearSystem, "solve", lambda _, r, *__: r / 2)
    with pytest.raises(InputError, match="P of a Quadratic term could not be solved"):
        co.Quadratic(np.diag([1.0, 5.0, 9.0])).prox(np.ones(3), 1.0)
