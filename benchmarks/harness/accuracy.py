"""η and the gap, recomputed from plain arrays by code that shares nothing with the solver.

Every solver's output is judged by `measure`, and so are the answers in the tests.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray


@dataclass(frozen=True)
class Accuracy:
    terms: dict[str, float]
    objective: float
    dual_objective: float

    @property
    def eta(self) -> float:
        return float(np.max(list(self.terms.values())))

    @property
    def gap(self) -> float:
        return abs(self.objective - self.dual_objective) / (1 + abs(self.objective) + abs(self.dual_objective))


def listed(blocks: Any) -> list[Any]:
    return blocks if isinstance(blocks, list) else [blocks]


def flat(blocks: Any) -> NDArray:
    return np.concatenate([np.ravel(block) for block in listed(blocks)])


def inner(u: NDArray, v: NDArray) -> float:
    return float(np.vdot(u, v).real)


def outside(cone: Any, V: NDArray, *, dual: bool) -> float:
    """How far a block is from its cone, or from the dual cone. For the three-dimensional cones, an upper bound."""
    kind = type(cone).__name__
    if kind in ("PSD", "Hermitian"):
        return float(norm(np.minimum(np.linalg.eigvalsh(V), 0)))
    if kind == "NonNegative":
        return float(norm(np.minimum(V, 0)))
    if kind == "Free":
        return float(norm(V)) if dual else 0.0
    if kind == "SecondOrder":
        return max(float(norm(V[1:]) - V[0]), 0.0)
    x, y, z = V.T
    with np.errstate(all="ignore"):
        if kind == "Power":
            a = np.array(cone.alpha)
            x, y = (x / a, y / (1 - a)) if dual else (x, y)
            lift = 1e-12 * np.abs(V).max(axis=1)
            height = (np.maximum(x, 0) + lift) ** a * (np.maximum(y, 0) + lift) ** (1 - a)
            return float(norm([np.minimum(x, 0), np.minimum(y, 0), np.maximum(np.abs(z) - height, 0)]))
        x, y = (x - y, -x) if dual else (x, y)
        curved = np.fmin(np.maximum(y * np.exp(x / y) - z, 0), np.maximum(x - y * np.log(z / y), 0))
        edge = np.maximum(x, 0) + np.abs(y) + np.maximum(-z, 0)
        return float(norm(np.fmin(np.where(y > 0, curved, np.inf), edge)))


def measure(problem: Any, answer: Any, face: Any = None) -> Accuracy:
    """`answer` has X, S, Z, y_eq and y_ineq as a `Result` does. With a `face` V, the terms in S use V'SV as well."""
    sign = -1.0 if problem.maximize else 1.0
    x, s, z, y, u = flat(answer.X), flat(answer.S), flat(answer.Z), answer.y_eq, answer.y_ineq
    c, A, b, G, h = sign * flat(problem.C), problem.A_eq, problem.b_eq, problem.A_ineq, problem.b_ineq
    Qx = 0 * x if problem.Q is None else flat(problem.Q(answer.X))
    lower = np.full(len(x), -np.inf) if problem.lower is None else flat(problem.lower)
    upper = np.full(len(x), np.inf) if problem.upper is None else flat(problem.upper)
    allowed = np.where(((z.real > 0) & (lower > -np.inf)) | ((z.real < 0) & (upper < np.inf)), z.real, 0.0)
    support = allowed[allowed > 0] @ lower[allowed > 0] + allowed[allowed < 0] @ upper[allowed < 0]
    surplus = (G.conj() @ x).real - h
    faces = [None] * len(problem.cones) if face is None else listed(face)
    reduced = [S if V is None else V.T @ S @ V for S, V in zip(listed(answer.S), faces, strict=True)]

    def distance(blocks: Any, dual: bool) -> float:
        parts = [outside(cone, block, dual=dual) for cone, block in zip(problem.cones, listed(blocks), strict=True)]
        return float(norm(parts) / (1 + norm(flat(blocks))))

    terms = {
        "P": norm((A.conj() @ x).real - b) / (1 + norm(b)),
        "D": norm(s + z + A.T @ y + G.T @ u - Qx - c) / (1 + norm(c)),
        "K": distance(answer.X, False),
        "K*": max(distance(answer.S, True), 0.0 if face is None else distance(reduced, True)),
        "box": norm(x.real - np.clip(x.real, lower, upper)) / (1 + norm(x)),
        "box*": norm(z - allowed) / (1 + norm(z)),
        "C1": abs(inner(x, s)) / (1 + norm(x) + norm(flat(reduced))),
        "C2": abs(inner(x, z) - support) / (1 + norm(x) + norm(z)),
        "I": norm(np.minimum(surplus, 0)) / (1 + norm(h)),
        "I*": norm(np.minimum(u, 0)) / (1 + norm(u)),
        "C3": abs(surplus @ u) / (1 + norm(surplus) + norm(u)),
    }
    objective = float(sign * (inner(x, Qx) / 2 + inner(c, x)) + problem.offset)
    # With large weights, Qx and c cancel entry by entry, so the two objectives' difference is summed from that.
    dual_objective = float(objective - sign * (inner(x, Qx + c) - b @ y - h @ u - support))
    return Accuracy({name: float(value) for name, value in terms.items()}, objective, dual_objective)
