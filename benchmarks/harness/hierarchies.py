"""Seeded relaxations from the moment hierarchies, each in the moment form and as a sum of squares.

A relaxation minimises <C, M> over the PSD matrices M whose entries are equal wherever they stand for the same monomial,
subject to a few equalities. A monomial is named by a row of integers.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import sdpadmm
from sdpadmm.cones import PSD, Free
from sdpadmm.support.arrays import Array, Sparse


@dataclass(frozen=True)
class Hierarchy:
    """`moment[i, j]` numbers the monomial of an entry. The equalities are `rows` times the flattened M = `sides`."""

    moment: Array
    C: Array
    rows: Sparse
    sides: Array

    def as_moments(self) -> sdpadmm.Problem:
        """M is the variable, and each entry is tied to the first one of its monomial."""
        n = len(self.C)
        i, j = np.triu_indices(n)
        first = np.unique(self.moment[i, j], return_index=True)[1][self.moment[i, j]]
        later = np.flatnonzero(first != np.arange(len(i)))
        ties = _entries(n, i[later], j[later]) - _entries(n, i[first[later]], j[first[later]])
        sides = np.append(self.sides, np.zeros(len(later)))
        return sdpadmm.Problem(self.C, sp.vstack([self.rows, ties], format="csr"), sides)

    def as_squares(self) -> sdpadmm.Problem:
        """The dual: the Gram matrix and the equalities' multipliers have to add up to each coefficient of the cost."""
        size = self.moment.size
        sums = sp.csr_array((np.ones(size), (self.moment.ravel(), np.arange(size))))
        A, cones = sp.hstack([sums, sums @ self.rows.T], format="csr"), [PSD(len(self.C)), Free(len(self.sides))]
        return sdpadmm.Problem([0 * self.C, self.sides], A, sums @ self.C.ravel(), cones=cones, maximize=True)


def _entries(n: int, i: Array, j: Array) -> Sparse:
    """A row for each pair, which reads M[i, j] from a flattened symmetric M."""
    rows, columns = np.tile(np.arange(len(i)), 2), np.append(i * n + j, j * n + i)
    return sp.csr_array((np.full(len(rows), 0.5), (rows, columns)), shape=(len(i), n * n))


def _numbered(names: Array) -> Array:
    """The number of each entry's monomial, for names of the shape (n, n, length)."""
    keys = np.ravel_multi_index(tuple(names.T), [names.max() + 1] * names.shape[2])
    return np.unique(keys, return_inverse=True)[1].reshape(names.shape[:2])


def _products(basis: Array) -> Array:
    """The variables of the product of each two monomials, sorted. Variable 0 is the constant 1."""
    return np.sort(np.concatenate(np.broadcast_arrays(basis[:, None], basis), axis=2), axis=2)


def _with_unit_corner(moment: Array, C: Array) -> Hierarchy:
    return Hierarchy(moment, C, _entries(len(C), np.zeros(1, int), np.zeros(1, int)), np.ones(1))


def spin_couplings(n: int, seed: int = 0) -> Array:
    """A matrix J of order n + 1. The energy of n spins is s'Js, with s[0] = 1."""
    J = np.triu(np.random.default_rng(seed).standard_normal((n + 1, n + 1)), 1)
    return (J + J.T) / 2


def spins(J: Array) -> Hierarchy:
    """The least s'Js over signs s with s[0] = 1, at order 2."""
    basis = np.array([(0, 0), *itertools.combinations(range(len(J)), 2)])
    names = _products(basis)
    for k in range(3):  # a square is 1
        names[names[..., k] == names[..., k + 1], k : k + 2] = 0
    return _with_unit_corner(_numbered(np.sort(names, axis=2)), np.pad(J, (0, len(basis) - len(J))))


def sphere(n: int, seed: int = 0) -> Hierarchy:
    """A quartic with normal coefficients on the unit sphere in n variables, at order 2."""
    basis = np.array(list(itertools.combinations_with_replacement(range(n + 1), 2)))
    moment, every = _numbered(_products(basis)), np.arange(len(basis))
    coefficients = np.random.default_rng(seed).standard_normal(moment.max() + 1)
    plain = _with_unit_corner(moment, (coefficients / np.bincount(moment.ravel()))[moment])
    # Each monomial of the basis, times the sum of the squares less 1, has the moment 0.
    one, *squares = (_entries(len(basis), every, 0 * every + k) for k in every[basis[:, 0] == basis[:, 1]])
    rows = sp.vstack([plain.rows, sum(squares) - one], format="csr")
    return Hierarchy(moment, plain.C, rows, np.append([1.0], np.zeros(len(basis))))


def rotation_losses(count: int, seed: int = 0) -> Array:
    """For pairs of unit vectors, half of them outliers, the matrices L with q'Lq = |b - R(q) a|² / 0.05²."""
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((2, count, 3))
    a /= np.linalg.norm(a, axis=1, keepdims=True)
    turn = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    b[::2] = (a @ turn * np.linalg.det(turn) + 0.01 * b)[::2]
    b /= np.linalg.norm(b, axis=1, keepdims=True)
    K = np.zeros((count, 4, 4))  # Davenport's matrices, with q'Kq = b'R(q) a
    K[:, 0, 0], K[:, 0, 1:] = np.vecdot(a, b), 2 * np.cross(a, b)
    K[:, 1:, 1:] = 2 * a[:, :, None] * b[:, None] - K[:, :1, :1] * np.eye(3)
    return (2 * np.eye(4) - K - K.mT) / 0.05**2


def rotation(losses: Array) -> Hierarchy:
    """The least sum of min(q'Lq, 1) over unit quaternions q, in the products of q with a sign for each term.

    See Yang and Carlone, "A quaternion-based certifiably optimal solution to the Wahba problem with outliers".
    """
    sign, part = np.divmod(np.arange(4 * len(losses) + 4), 4)
    signs, parts = _products(sign[:, None]), _products(part[:, None])
    signs[sign[:, None] == sign] = 0
    # With the sign θ, a term is (1 + θ) / 2 q'Lq + (1 - θ) / 2 q'q.
    C = np.zeros((len(sign),) * 2)
    C[:4] = np.hstack([(losses + np.eye(4)).sum(axis=0), *(losses - np.eye(4))]) / 2
    trace = sp.csr_array(np.ones((1, 4))) @ _entries(len(C), part[:4], part[:4])
    return Hierarchy(_numbered(np.dstack([signs, parts])), (C + C.T) / 2, trace, np.ones(1))


def bell(table: Array) -> Hierarchy:
    """The least sum of table[a, b] <A_a B_b> over quantum strategies, with A_0 = B_0 = 1, at level 2 of NPA."""

    def words(count: int) -> list[tuple[int, ...]]:
        return [word for length in range(3) for word in itertools.permutations(range(1, count), length)]

    def product(left: tuple[int, ...], right: tuple[int, ...]) -> tuple[int, ...]:
        """The adjoint of the left word times the right one. An observable squares to 1."""
        while left and right and left[0] == right[0]:
            left, right = left[1:], right[1:]
        return left[::-1] + right

    basis = [(a, b) for a in words(len(table)) for b in words(table.shape[1]) if len(a + b) <= 2]
    known: dict[tuple[tuple[int, ...], ...], int] = {}
    pairs = itertools.product(basis, repeat=2)
    moment = np.reshape([known.setdefault(tuple(map(product, *pair)), len(known)) for pair in pairs], (len(basis), -1))
    C = np.zeros(moment.shape)
    C[0] = [table[sum(a), sum(b)] if max(len(a), len(b)) < 2 else 0 for a, b in basis]
    return _with_unit_corner(_numbered(np.minimum(moment, moment.T)[..., None]), (C + C.T) / 2)


def make(family: str, size: int, seed: int = 0) -> Hierarchy:
    if family == "bell":
        return bell(np.random.default_rng(seed).standard_normal((size + 1, size + 1)))
    if family == "sphere":
        return sphere(size, seed)
    return spins(spin_couplings(size, seed)) if family == "spins" else rotation(rotation_losses(size, seed))


def problem(family: str, size: int, form: str) -> sdpadmm.Problem:
    hierarchy = make(family, size)
    return hierarchy.as_moments() if form == "moments" else hierarchy.as_squares()


SIZES = {"spins": (15, 30), "sphere": (15, 30), "rotation": (20, 100), "bell": (8,)}
