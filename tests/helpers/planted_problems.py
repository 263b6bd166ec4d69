"""Problems built around a known answer, and the outside check that the tests share."""

from dataclasses import dataclass

import numpy as np
import pytest

import sdpadmm
from benchmarks.harness.accuracy import flat, listed, measure, outside
from sdpadmm.cones import PSD, Exponential, Free, Hermitian, NonNegative, Power, SecondOrder
from sdpadmm.quadratic import Weights


def verified(problem, result, value=None, tol=1e-6, rel=2e-5):
    """The result is optimal by residuals that are recomputed here, and has the expected value."""
    assert result.status == "optimal", result.message
    accuracy = measure(problem, result, result.face)
    assert accuracy.eta <= tol * 1.01, accuracy.terms
    assert accuracy.gap <= tol * 1.01
    assert result.objective == pytest.approx(accuracy.objective, rel=1e-9, abs=1e-12)
    if value is not None:
        assert result.objective == pytest.approx(value, rel=rel, abs=1e-5 * (abs(value) < 1e-12))
    return result


def certified(problem, result, kind):
    """The certificate proves its claim on the problem's data."""
    proof, norm = result.certificate, np.linalg.norm
    assert proof is not None and proof.kind == kind, result.message
    size = len(flat(proof.X))
    lower = np.full(size, -np.inf) if problem.lower is None else flat(problem.lower)
    upper = np.full(size, np.inf) if problem.upper is None else flat(problem.upper)
    blocks, z, x = listed(proof.S if kind == "farkas" else proof.X), flat(proof.Z).real, flat(proof.X)
    scale = 1e-6 * (1 + norm(flat(blocks)) + norm(z))
    assert all(outside(cone, M, dual=kind == "farkas") <= scale for cone, M in zip(problem.cones, blocks, strict=True))
    if kind == "farkas":
        assert norm(flat(proof.S) + z + problem.A_eq.T @ proof.y_eq + problem.A_ineq.T @ proof.y_ineq) <= scale
        assert (proof.y_ineq >= 0).all()
        support = z[z > 0] @ lower[z > 0] + z[z < 0] @ upper[z < 0]
        assert problem.b_eq @ proof.y_eq + problem.b_ineq @ proof.y_ineq + support == pytest.approx(1)
    else:
        assert np.vdot(flat(problem.C), x).real == pytest.approx(1 if problem.maximize else -1)
        assert norm(problem.A_eq.conj() @ x) <= scale
        assert ((problem.A_ineq.conj() @ x).real >= -scale)[problem.b_ineq > -1e100].all()
        assert (x.real[lower > -np.inf] >= -scale).all() and (x.real[upper < np.inf] <= scale).all()


def random_block(rng, cone):
    M = rng.standard_normal(cone.shape) + (1j * rng.standard_normal(cone.shape) if isinstance(cone, Hermitian) else 0)
    return (M + M.conj().T) / 2 if isinstance(cone, PSD | Hermitian) else M


def complementary(rng, cone):
    """X in the cone and S in its dual, strictly complementary."""
    V = random_block(rng, cone)
    if isinstance(cone, PSD | Hermitian):
        Q, values = np.linalg.eigh(V)[1], rng.uniform(0.5, 2, cone.order)
        rank = (cone.order + 2) // 3
        return tuple((Q[:, part] * values[part]) @ Q[:, part].conj().T for part in (slice(rank), slice(rank, None)))
    if isinstance(cone, NonNegative):
        return np.maximum(V, 0), np.maximum(-V, 0)
    if isinstance(cone, Free):
        return V, 0 * V
    if isinstance(cone, SecondOrder):
        return np.append(np.linalg.norm(V[1:]), V[1:]), np.append(np.linalg.norm(V[1:]), -V[1:])
    x, y = np.exp(V[:, 0] / 2), np.exp(V[:, 1] / 2)
    if isinstance(cone, Exponential):
        r = V[:, 2] / 2
        return np.column_stack([r * y, y, y * np.exp(r)]), x[:, None] * np.column_stack(
            [-np.exp(r), (r - 1) * np.exp(r), r**0]
        )
    a = np.array(cone.alpha)
    z = x**a * y ** (1 - a)
    return np.column_stack([x, y, z]), np.column_stack([a * z / x, (1 - a) * z / y, -(z**0)])


def dot(U, V):
    return float(np.vdot(flat(U), flat(V)).real)


@dataclass
class Planted:
    """`data` are the arguments of `Problem`, with a list of blocks throughout."""

    data: dict
    X: list
    value: float

    def problem(self, **changes):
        return sdpadmm.Problem(**(self.data | changes))


ALL_CONES = (PSD(4), Hermitian(3), NonNegative(3), Free(2), SecondOrder(4), Exponential(2), Power([0.3, 0.6]))


def plant(seed=0, cones=(PSD(8),), equalities=10, inequalities=0, bounds=False, Q=None):
    """A problem with a known KKT point. `Q` is None, "weights" or "operator"."""
    rng = np.random.default_rng(seed)
    X, S = map(list, zip(*(complementary(rng, cone) for cone in cones), strict=True))
    data, C = {"cones": list(cones)}, list(S)
    for kind, count in (("eq", equalities), ("ineq", inequalities)):
        rows = [[random_block(rng, cone) for cone in cones] for _ in range(count)]
        y = rng.standard_normal(count)
        slack, y = (np.maximum(-y, 0), np.maximum(y, 0)) if kind == "ineq" else (0, y)
        C = [block + sum(weight * row[k] for weight, row in zip(y, rows, strict=True)) for k, block in enumerate(C)]
        if count:
            data |= {f"A_{kind}": rows, f"b_{kind}": np.array([dot(row, X) for row in rows]) - slack}
    if bounds:
        pulls = [random_block(rng, cone).real for cone in cones]
        Z = [np.where(np.abs(pull) > 1.1, pull, 0) for pull in pulls]
        data["lower"] = [np.where(z > 0, x.real, x.real - 1) for x, z in zip(X, Z, strict=True)]
        data["upper"] = [np.where(z < 0, x.real, np.inf) for x, z in zip(X, Z, strict=True)]
        C = [c + z for c, z in zip(C, Z, strict=True)]
    QX = [0 * x for x in X]
    if Q == "weights":
        W = [np.maximum(random_block(rng, cone).real, 0) for cone in cones]
        data["Q"], QX = Weights(W), [w * x for w, x in zip(W, X, strict=True)]
    elif Q == "operator":
        factors = [[random_block(rng, cone) / 2 for cone in cones] for _ in range(5)]

        def apply(V):
            image = [sum(dot(B, V) * B[k] for B in factors) for k in range(len(cones))]
            return image if isinstance(V, list) else image[0]

        data["Q"], QX = apply, apply(X)
    data["C"] = [c - q for c, q in zip(C, QX, strict=True)]
    return Planted(data, X, dot(data["C"], X) + dot(X, QX) / 2)


def unit(n, i, j):
    """The symmetric matrix whose inner product with X is X[i, j]."""
    E = np.zeros((n, n))
    E[i, j] += 0.5
    E[j, i] += 0.5
    return E


def random_graph(n, density=0.3, seed=0):
    edges = np.triu(np.random.default_rng(seed).random((n, n)) < density, 1)
    return edges | edges.T


def cycle(n):
    return np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)
