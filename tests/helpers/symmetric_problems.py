"""Problems with a planted group of signed permutations, around a known answer."""

import itertools

import numpy as np
import scipy.linalg

from sdpadmm.cones import PSD, Free, Hermitian, NonNegative
from sdpadmm.quadratic import Weights

from .planted_problems import Planted, dot, random_block


def generated(*generators):
    """All products of some matrices of whole numbers."""
    elements = {np.eye(len(generators[0]), dtype=int).tobytes(): np.eye(len(generators[0]), dtype=int)}
    while new := {(g @ e).tobytes(): g @ e for g in generators for e in elements.values()}.keys() - elements.keys():
        elements |= {key: np.frombuffer(key, int).reshape(generators[0].shape) for key in sorted(new)}
    return list(elements.values())


def permutation(*images):
    return np.eye(len(images), dtype=int)[list(images)]


_I = np.array([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, -1], [0, 0, 1, 0]])
_J = np.array([[0, 0, -1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, -1, 0, 0]])
GROUPS = {
    "cyclic": generated(permutation(1, 2, 3, 4, 0)),
    "dihedral": generated(permutation(1, 2, 3, 0), permutation(3, 2, 1, 0)),
    "symmetric": generated(permutation(1, 2, 3, 0), permutation(1, 0, 2, 3)),
    "quaternion": generated(permutation(1, 4, 3, 6, 5, 0, 7, 2), permutation(2, 7, 4, 1, 6, 3, 0, 5)),
    "signed quaternion": generated(_I, _J),
    "signs": generated(np.diag([1, -1, 1, -1]), np.diag([1, 1, -1, -1])),
    "signed swap": generated(np.array([[0, -1], [1, 0]])),
}


class Action:
    """The group on a matrix block with copies of its indices, two twin blocks, and two vector blocks."""

    def __init__(self, group, rng, copies=3, hermitian=False):
        self.order, kind = copies * len(group[0]) + 1, Hermitian if hermitian else PSD
        shuffle = np.eye(self.order)[rng.permutation(self.order)]
        self._elements = [(g, shuffle @ scipy.linalg.block_diag(*[g] * copies, 1) @ shuffle.T) for g in group]
        self.cones = [kind(self.order), PSD(3), PSD(3), NonNegative(len(group[0])), Free(len(group[0]))]

    def images(self, blocks, *, signed=True):
        M, first, second, u, v = blocks
        for g, P in self._elements if signed else [(abs(g), abs(P)) for g, P in self._elements]:
            twins = (first, second) if np.linalg.det(abs(g)) > 0 else (second, first)
            yield [P @ M @ P.T, *twins, abs(g) @ u, g @ v]

    def mean(self, blocks, *, signed=True):
        return [np.mean(parts, axis=0) for parts in zip(*self.images(blocks, signed=signed), strict=True)]

    def random(self, rng):
        return [random_block(rng, cone) for cone in self.cones]

    def in_cones(self, V):
        """The projection."""
        spectra = map(np.linalg.eigh, V[:3])
        return [*((Q * np.maximum(w, 0)) @ Q.conj().T for w, Q in spectra), np.maximum(V[3], 0), V[4]]


def combined(*terms):
    return [sum(weight * blocks[k] for weight, blocks in terms) for k in range(len(terms[0][1]))]


def plant_group(name, seed=0, *, status="optimal", bounds=False, weights=False, **shape):
    """Rows come in whole orbits. With another status the value is None."""
    rng = np.random.default_rng(seed)
    action = Action(GROUPS[name], rng, **shape)
    V = action.mean(action.random(rng))
    X = action.in_cones(V)
    S, data = combined((1, X), (-1, V)), {"cones": action.cones}
    C = S
    for kind, multipliers in (("eq", rng.standard_normal(2)), ("ineq", [1.0, 0.0])):
        rows, sides = [], []
        for y in multipliers:
            row = action.random(rng)
            if status == "unbounded":  # X is a ray
                row = combined((1, row), (-dot(row, X) / dot(X, X), X))
            orbit = list(action.images(row))
            rows, sides = rows + orbit, sides + [dot(row, X) - (y == 0)] * len(orbit)
            C = combined((1, C), (y, action.mean(row)))
        data |= {f"A_{kind}": rows, f"b_{kind}": np.array(sides)}
    if bounds:  # mirrored where the group changes a sign
        limits = [
            np.abs(x.real) + np.where(np.minimum(w, np.abs(x.real)) > 0.05, 0.0, 0.5)
            for x, w in zip(X, _unsigned(action, rng), strict=True)
        ]
        data |= {"lower": [-limit for limit in limits], "upper": limits}
        C = combined((1, C), (-1, [x.real * (limit == np.abs(x.real)) for x, limit in zip(X, limits, strict=True)]))
    QX = [0 * x for x in X]
    if weights:
        W = [np.abs(w) for w in _unsigned(action, rng)]
        data["Q"], QX = Weights(W), [w * x for w, x in zip(W, X, strict=True)]
    data["C"] = combined((1, C), (-1, QX))
    if status == "unbounded":
        data["C"] = combined((1, C), (-1, X))
    if status == "infeasible":  # it says that <S + I, X> is negative
        inside = [np.eye(len(s)) + s if s.ndim == 2 else s for s in S]
        orbit = list(action.images(combined((1, inside), (1, data["A_eq"][0]))))
        data["A_eq"], data["b_eq"] = data["A_eq"] + orbit, np.append(data["b_eq"], [data["b_eq"][0] - 1] * len(orbit))
    return Planted(data, X, dot(data["C"], X) + dot(X, QX) / 2 if status == "optimal" else None)


def _unsigned(action, rng):
    return [block.real for block in action.mean(action.random(rng), signed=False)]


def cube(dimension, distances):
    """The graph on the words of so many bits, with edges at these distances."""
    words = np.array(list(itertools.product((0, 1), repeat=dimension)))
    return np.isin((words[:, None] != words).sum(axis=2), distances)
