"""Small problems with a known verdict, and the three ways in which users state them."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest

import sdpadmm
from sdpadmm.cones import PSD, Free, NonNegative, SecondOrder

from .cvxpy_solving import CONCLUSIVE, solved
from .planted_problems import complementary, random_block

MIXTURES = [
    [PSD(5)],
    [NonNegative(9)],
    [NonNegative(6), Free(2)],
    [PSD(4), NonNegative(3), Free(1)],
    [PSD(3), PSD(2), SecondOrder(4), Free(2)],
]
EQUALITIES = 3


@dataclass(frozen=True)
class Flat:
    """Minimise c x over the cones. The first `equalities` rows have A x = b, and the others A x >= b."""

    cones: list
    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    value: float | None = None
    equalities: int = EQUALITIES
    x_limit: np.ndarray | None = None
    y_limit: np.ndarray | None = None
    shift: float = 0.0  # about how far from zero the user's variables begin

    def origin(self, shape):
        """Symmetric, if it is a matrix."""
        origin = self.shift * np.random.default_rng(0).uniform(-1, 1, shape)
        return (origin + origin.T) / 2

    def blocks(self, vector):
        ends = np.cumsum([0, *(np.prod(cone.shape) for cone in self.cones)])
        return [vector[ends[k] : ends[k + 1]].reshape(cone.shape, order="C") for k, cone in enumerate(self.cones)]


def joined(blocks):
    return np.concatenate([block.ravel() for block in blocks])


def random_vector(rng, cones):
    return joined(random_block(rng, cone) for cone in cones)


def interior_block(rng, cone, dual):
    V = random_block(rng, cone)
    if isinstance(cone, PSD):
        return V @ V / cone.order + np.eye(cone.order) / 2
    if isinstance(cone, NonNegative):
        return np.abs(V) + 0.5
    if isinstance(cone, SecondOrder):
        return np.append(np.linalg.norm(V[1:]) + 0.5, V[1:])
    return 0 * V if dual else V


def interior(rng, cones, dual=False):
    return joined(interior_block(rng, cone, dual) for cone in cones)


def rows_along(rng, cones, direction, inequalities):
    """Half-empty rows. The direction keeps the equalities, and gains in each inequality."""
    rows = []
    for gain in [0.0] * EQUALITIES + list(rng.uniform(0.5, 2, inequalities)):
        support = joined((random_block(rng, cone) > 0) | isinstance(cone, Free) for cone in cones)
        support[[0, -1]] = True
        row, part = random_vector(rng, cones) * support, direction * support
        rows.append(row + (gain - row @ direction) * part / (part @ part))
    return np.array(rows)


def planted(rng, cones, inequalities, verdict):
    """Both sides are strictly feasible, or else one is and the other has a strict ray against it."""
    direction, inner_s = interior(rng, cones), interior(rng, cones, dual=True)
    A = rows_along(rng, cones, direction, inequalities)
    y = np.append(rng.standard_normal(EQUALITIES), rng.uniform(0.5, 2, inequalities))
    if verdict == "unbounded":
        b = A @ interior(rng, cones) - (np.arange(len(A)) >= EQUALITIES)
        c = random_vector(rng, cones)
        return Flat(cones, A, b, c - (1 + c @ direction) * direction / (direction @ direction))
    if verdict == "infeasible":
        b = rng.standard_normal(len(A))
        A[0], b[0] = -inner_s - y[1:] @ A[1:], 1 - y[1:] @ b[1:]  # the ray is (1, y[1:])
        return Flat(cones, A, b, interior(rng, cones, dual=True) + y @ A)
    x, s = map(joined, zip(*(complementary(rng, cone) for cone in cones), strict=True))
    if not s.any():
        x[0], s[0] = 0.0, 1.0
    # x + direction and s + A[0] are then strictly feasible.
    A[0] = inner_s * (s @ direction) / (inner_s @ direction) - s
    c = s + y @ A
    return Flat(cones, A, A @ x, c, value=c @ x)


def rescaled(rng, data, decades, extreme):
    """Each row and each variable gets its own unit, in a way that keeps the cones."""

    def factors(count):
        return 10.0 ** (decades * (rng.integers(-1, 2, count) if extreme else rng.uniform(-1, 1, count)))

    def units(cone):
        if isinstance(cone, PSD):
            roots = np.sqrt(factors(cone.order))
            return np.outer(roots, roots)
        return factors(1 if isinstance(cone, SecondOrder) else cone.size) * np.ones(cone.size)

    rows, columns = factors(len(data.b)), joined(map(units, data.cones))
    return replace(
        data,
        A=rows[:, None] * data.A * columns,
        b=rows * data.b,
        c=columns * data.c,
        x_limit=None if data.x_limit is None else data.x_limit / columns,
        y_limit=None if data.y_limit is None else data.y_limit / rows,
    )


def membership(block, cone, dual):
    if isinstance(cone, PSD):
        return [block >> 0]
    if isinstance(cone, NonNegative):
        return [block >= 0]
    if isinstance(cone, SecondOrder):
        return [cp.SOC(block[0], block[1:])]
    return [block == 0] if dual else []


def natively(data, **options):
    (A, G), (b, h) = np.split(data.A, [data.equalities]), np.split(data.b, [data.equalities])
    upper = None if data.x_limit is None else data.blocks(data.x_limit)
    result = sdpadmm.solve(sdpadmm.Problem(data.blocks(data.c), A, b, G, h, upper=upper, cones=data.cones), **options)
    return result.status, result.objective


def in_standard_form(data, **options):
    blocks = [cp.Variable(cone.shape, symmetric=isinstance(cone, PSD)) for cone in data.cones]
    if data.shift:
        blocks = [block - data.origin(block.shape) for block in blocks]
    x = cp.hstack([cp.vec(block, order="C") for block in blocks])
    surplus = data.A @ x - data.b
    constraints = [surplus[: data.equalities] == 0]
    if len(data.b) > data.equalities:
        constraints.append(surplus[data.equalities :] >= 0)
    if data.x_limit is not None:
        constraints.append(x <= data.x_limit)
    for block, cone in zip(blocks, data.cones, strict=True):
        constraints += membership(block, cone, dual=False)
    model = cp.Problem(cp.Minimize(data.c @ x), constraints)
    solved(model, **options)
    return model.status, model.value


def as_an_lmi(data, **options):
    """The dual problem, with its verdict translated back."""
    y = cp.Variable(len(data.b))
    y = y - data.origin(y.shape) if data.shift else y
    constraints = [y[data.equalities :] >= 0] if len(data.b) > data.equalities else []
    if data.y_limit is not None:
        constraints.append(y <= data.y_limit)
    for block, cone in zip(data.blocks(data.c - data.A.T @ y), data.cones, strict=True):
        constraints += membership(block, cone, dual=True)
    model = cp.Problem(cp.Maximize(data.b @ y), constraints)
    solved(model, **options)
    return {"infeasible": "unbounded", "unbounded": "infeasible"}.get(model.status, model.status), model.value


def is_right(data, verdict, status, value):
    assert status == verdict
    if verdict == "optimal":
        assert value == pytest.approx(data.value, rel=1e-4, abs=1e-4)


def is_not_wrong(data, verdict, status, value):
    """Whether the answer is conclusive. If so, it is right."""
    if status in CONCLUSIVE:
        is_right(data, verdict, status, value)
    return status in CONCLUSIVE


each_spelling = pytest.mark.parametrize("solve", [natively, in_standard_form, as_an_lmi])
