"""Models from other fields, written in CVXPY as their users would. Each takes a generator and a size."""

import itertools
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray


def _symmetric(rng: Generator, n: int) -> NDArray:
    M = rng.standard_normal((n, n))
    return (M + M.T) / np.sqrt(2 * n)


def _complex(rng: Generator, *shape: int) -> NDArray:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def _stable(rng: Generator, n: int) -> NDArray:
    return rng.standard_normal((n, n)) / np.sqrt(n) - 1.6 * np.eye(n)


def _gram_distances(G: cp.Expression, i: NDArray, j: NDArray) -> cp.Expression:
    return G[i, i] + G[j, j] - 2 * G[i, j]


def _sparse_graph(rng: Generator, n: int, extra: int) -> tuple[NDArray, NDArray]:
    """A path, with chords between vertices that are near on it."""
    starts = rng.integers(n - 8, size=extra)
    pairs = np.vstack(
        [np.column_stack([np.arange(n - 1), np.arange(1, n)]), np.c_[starts, starts + rng.integers(2, 8, extra)]]
    )
    i, j = np.unique(pairs, axis=0).T
    return i, j


def system_gain(rng: Generator, n: int) -> cp.Problem:
    """The H∞ norm of a linear system, by the bounded real lemma."""
    A, B, C = _stable(rng, n), rng.standard_normal((n, 2)), rng.standard_normal((2, n)) / np.sqrt(n)
    P, squared = cp.Variable((n, n), PSD=True), cp.Variable()
    lmi = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -squared * np.eye(2)]])
    return cp.Problem(cp.Minimize(squared), [lmi << 0])


def switched_system(rng: Generator, n: int) -> cp.Problem:
    """One Lyapunov function for eight modes."""
    P, centre = cp.Variable((n, n), symmetric=True), _stable(rng, n)
    modes = centre + 0.15 * rng.standard_normal((8, n, n)) / np.sqrt(n)
    return cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(n), *(A.T @ P + P @ A << -np.eye(n) for A in modes)])


def banded_lmi(rng: Generator, n: int) -> cp.Problem:
    """The least top eigenvalue in an affine family of banded matrices."""

    def banded() -> sp.sparray:
        M = sp.diags_array([rng.standard_normal(n - k) for k in range(4)], offsets=range(4))
        return sp.csc_array(M + M.T)

    x, top = cp.Variable(min(20, n // 4)), cp.Variable()
    family = banded() + sum(x[k] * banded() for k in range(x.size))
    return cp.Problem(cp.Minimize(top), [top * sp.eye_array(n) - family >> 0])


def power_network(rng: Generator, n: int) -> cp.Problem:
    """The cheapest generation for given loads, with W in place of the voltages' products."""
    i, j = _sparse_graph(rng, n, n // 2)
    Y = np.zeros((n, n), complex)
    Y[i, j] = Y[j, i] = -1 / (rng.uniform(0.01, 0.03, len(i)) + 1j * rng.uniform(0.05, 0.15, len(i)))
    Y -= np.diag(Y.sum(axis=1))
    W, plants = cp.Variable((n, n), hermitian=True), np.arange(n) % 3 == 0
    made = cp.sum(cp.multiply(sp.csr_array(Y.conj()), W), axis=1) + rng.uniform(0.05, 0.2, n) * (1 + 0.3j)
    active, reactive, squares = cp.real(made), cp.imag(made), cp.real(cp.diag(W))
    limits = [active[~plants] == 0, reactive[~plants] == 0, active[plants] >= 0, active[plants] <= 1.5]
    cost = rng.uniform(1, 3, plants.sum()) @ active[plants]
    return cp.Problem(cp.Minimize(cost), [W >> 0, squares >= 0.9, squares <= 1.1, *limits])


def unfolding(rng: Generator, n: int) -> cp.Problem:
    """Positions from noisy distances to near neighbours."""
    points = rng.random((n, 2))
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    i, j = np.repeat(np.arange(n), 6), squares.argsort(axis=1)[:, 1:7].ravel()
    G, measured = cp.Variable((n, n), PSD=True), squares[i, j] * rng.uniform(0.95, 1.05, len(i))
    return cp.Problem(cp.Minimize(cp.norm1(_gram_distances(G, i, j) - measured) + 1e-3 * cp.trace(G)))


def completion(rng: Generator, n: int) -> cp.Problem:
    M, X = rng.standard_normal((n, 3)) @ rng.standard_normal((3, n)), cp.Variable((n, n))
    seen = np.nonzero(rng.random((n, n)) < 0.3)
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [X[seen] == M[seen]])


def robust_pca(rng: Generator, n: int) -> cp.Problem:
    M = rng.standard_normal((n, 2)) @ rng.standard_normal((2, n)) + 6 * (rng.random((n, n)) < 0.06)
    L = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + cp.sum(cp.abs(M - L)) / np.sqrt(n)))


def sparse_precision(rng: Generator, n: int) -> cp.Problem:
    """The graphical lasso."""
    samples, K = rng.standard_normal((3 * n, n)), cp.Variable((n, n), symmetric=True)
    samples[:, 1:] += 0.6 * samples[:, :-1]
    return cp.Problem(cp.Minimize(cp.trace(np.cov(samples.T) @ K) - cp.log_det(K) + 0.1 * cp.sum(cp.abs(K))))


def ellipsoid(rng: Generator, count: int) -> cp.Problem:
    """The smallest one around points in eight dimensions."""
    points, shape, shift = rng.standard_normal((count, 8)), cp.Variable((8, 8), PSD=True), cp.Variable((1, 8))
    images = points @ shape + np.ones((count, 1)) @ shift
    return cp.Problem(cp.Maximize(cp.log_det(shape)), [cp.norm(images, axis=1) <= 1])


def sparse_component(rng: Generator, n: int) -> cp.Problem:
    samples, X = rng.standard_normal((2 * n, n)), cp.Variable((n, n), PSD=True)
    samples[:, :8] += rng.standard_normal((2 * n, 1))
    return cp.Problem(cp.Maximize(cp.trace(np.cov(samples.T) @ X) - 0.15 * cp.sum(cp.abs(X))), [cp.trace(X) == 1])


def phase_retrieval(rng: Generator, n: int) -> cp.Problem:
    probes, X = _complex(rng, 5 * n, n), cp.Variable((n, n), hermitian=True)
    intensities = cp.real(cp.sum(cp.multiply(probes @ X, probes.conj()), axis=1))
    return cp.Problem(
        cp.Minimize(cp.real(cp.trace(X))), [X >> 0, intensities == np.abs(probes @ _complex(rng, n)) ** 2]
    )


def separable_energy(rng: Generator, d: int) -> cp.Problem:
    """The least energy of a state of two parts, with a positive partial transpose."""
    H, state = _complex(rng, d * d, d * d), cp.Variable((d * d, d * d), hermitian=True)
    constraints = [state >> 0, cp.partial_transpose(state, (d, d), 1) >> 0, cp.real(cp.trace(state)) == 1]
    return cp.Problem(cp.Minimize(cp.real(cp.trace((H + H.conj().T) @ state))), constraints)


def quartic_bound(rng: Generator, variables: int) -> cp.Problem:
    """The largest t for which a quartic less t is a sum of squares."""
    basis = list(itertools.combinations_with_replacement(range(variables + 1), 2))
    monomials: dict[tuple[int, ...], int] = {}
    rows = [monomials.setdefault(tuple(sorted(a + b)), len(monomials)) for a in basis for b in basis]
    collect, n = sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows))))), len(basis)
    root, G, t = rng.standard_normal((n, n)), cp.Variable((n, n), PSD=True), cp.Variable()
    quartic = collect @ (root @ root.T / n).ravel()
    return cp.Problem(cp.Maximize(t), [collect @ cp.vec(G, order="C") + t * np.eye(1, len(monomials))[0] == quartic])


def synchronisation(rng: Generator, count: int) -> cp.Problem:
    """Rotations from noisy relative ones."""
    frames, X = (
        np.linalg.qr(rng.standard_normal((count, 3, 3)))[0].reshape(-1, 3),
        cp.Variable((3 * count,) * 2, PSD=True),
    )
    seen = np.kron(np.triu(rng.random((count, count)) < 0.2, 1), np.ones((3, 3)))
    measured = seen * (frames @ frames.T + 0.3 * rng.standard_normal(seen.shape))
    blocks = [X[k : k + 3, k : k + 3] == np.eye(3) for k in range(0, 3 * count, 3)]
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(measured, X))), blocks)


def mixing_chain(rng: Generator, n: int) -> cp.Problem:
    """The edge weights with which averaging on a graph converges fastest."""
    i, j = np.nonzero(np.triu((rng.random((n, n)) < 4 / n) | np.eye(n, k=1, dtype=bool), 1))
    incidence, weights, rate = np.eye(n)[i] - np.eye(n)[j], cp.Variable(len(i)), cp.Variable()
    error = np.eye(n) - 1 / n - incidence.T @ cp.diag(weights) @ incidence
    return cp.Problem(cp.Minimize(rate), [error << rate * np.eye(n), error >> -rate * np.eye(n)])


def knockoffs(rng: Generator, n: int) -> cp.Problem:
    correlation, s = np.corrcoef(rng.standard_normal((n, 3 * n))), cp.Variable(n, bounds=[0, 1])
    return cp.Problem(cp.Maximize(cp.sum(s)), [cp.diag(s) << correlation + correlation.T])


def many_lmis(rng: Generator, count: int) -> cp.Problem:
    """Blocks of order 4, each in three of the variables."""
    x = cp.Variable(count // 2, bounds=[-5, 5])
    blocks = [
        np.eye(4) + sum(x[k] * _symmetric(rng, 4) for k in rng.choice(x.size, 3, replace=False)) >> 0
        for _ in range(count)
    ]
    return cp.Problem(cp.Minimize(rng.standard_normal(x.size) @ x), blocks)


# Each model, with its size in the suite of applications and in that of small problems.
MODELS: dict[Callable[[Generator, int], cp.Problem], tuple[int, int]] = {
    system_gain: (50, 6),
    switched_system: (40, 4),
    banded_lmi: (300, 12),
    power_network: (80, 9),
    unfolding: (100, 9),
    completion: (100, 6),
    robust_pca: (60, 5),
    sparse_precision: (60, 5),
    ellipsoid: (1000, 20),
    sparse_component: (150, 9),
    phase_retrieval: (40, 4),
    separable_energy: (7, 2),
    quartic_bound: (11, 2),
    synchronisation: (80, 5),
    mixing_chain: (100, 8),
    knockoffs: (200, 8),
    many_lmis: (400, 8),
}
