"""Local searches over vectors of ±1, which round both max-cut and binary quadratic problems."""

from collections.abc import Iterator

import numpy as np

from ..linalg import csr
from ..support import deadline
from ..support.arrays import Array, Sparse

_STARTS = 16  # the number of candidates from which tabu searches run side by side
_ANNEALING = 3e8  # the budget of an annealing run, as the number of entries of W that it reads in all


def lowest_energy(W: Array, candidates: Array, rng: np.random.Generator) -> Array:
    """Return a vector s of ±1 with a low s'Ws, found by tabu search. W is symmetric and has a zero diagonal.

    The signs of each row of `candidates` are a possible start, and the best starts are searched side by side. Each step
    flips the best entry that has not been flipped recently, or any that gives a new best value.
    """
    spins = np.where(candidates >= 0, 1.0, -1.0)
    spins = spins[np.argsort(((spins @ W) * spins).sum(axis=1))[:_STARTS]]
    field = spins @ W
    energy = (field * spins).sum(axis=1)
    best, least = spins[0].copy(), energy[0]
    n, runs = len(W), np.arange(len(spins))
    barred = np.zeros(spins.shape, int)
    for step in deadline.steps(1, min(4 * n, 3000) + 100):
        change = -4 * spins * field
        allowed = (barred < step) | (energy[:, None] + change < least)
        flip = np.where(allowed, change, np.inf).argmin(axis=1)
        energy += change[runs, flip]
        spins[runs, flip] *= -1
        field += 2 * spins[runs, flip, None] * W[flip]
        barred[runs, flip] = step + min(n // 4, 3 + n // 50) + rng.integers(min(n // 4, 10) + 1, size=len(runs))
        if energy.min() < least:
            best, least = spins[energy.argmin()].copy(), energy.min()
    return best


def lowest_bits(Q: Array, candidates: Array, rng: np.random.Generator) -> Array:
    """Return a vector x of 0 and 1 with a low x'Qx, found by tabu search on the equivalent problem in ±1.

    `candidates` has shape (k, n + 1), and the signs of each row are a start. A row's last entry homogenises the
    problem: x_i is 1 where entry i has the same sign as the last.
    """
    W = np.pad(Q, (0, 1))
    W[-1, :-1] = W[:-1, -1] = Q.sum(axis=1)
    np.fill_diagonal(W, 0.0)
    spins = lowest_energy(W, candidates, rng)
    return (spins[:-1] == spins[-1]).astype(int)


def annealed(W: Sparse, candidates: Array, rng: np.random.Generator) -> Array:
    """Return a vector s of ±1 with a low s'Ws, for a large sparse W, by simulated annealing.

    It starts from the signs of the best row of `candidates`. Vertices that are not neighbours are updated at once.
    """
    starts = np.where(candidates >= 0, 1.0, -1.0)
    start = min(starts, key=lambda spins: spins.dot(W @ spins))
    spins, classes = start.copy(), [(members, W[members]) for members in _independent_sets(W, rng)]
    sweeps = int(np.clip(_ANNEALING / (W.nnz + 5000 * len(classes) + 10 * len(spins)), 20, 1000))
    heat = 0.6 * np.median(csr.row_norms(W)[csr.row_lengths(W) > 0]) if W.nnz else 0.0
    for sweep in range(sweeps + 20):  # the last 20 sweeps are at temperature 0
        temperature = heat * max(1 - sweep / sweeps, 0.0) * (not deadline.passed())
        if deadline.passed() and sweep < sweeps + 17:
            continue
        for members, rows in classes:
            # Flipping s_i changes s'Ws by -4 s_i (W s)_i, of which this is half.
            change = -2 * spins[members] * (rows @ spins)
            spins[members[change < temperature * rng.standard_exponential(len(members))]] *= -1
    return min(spins, start, key=lambda spins: spins.dot(W @ spins))


def _independent_sets(W: Sparse, rng: np.random.Generator) -> Iterator[Array]:
    """Yield independent sets of the graph W that partition its vertices.

    The vertices get random ranks. Each set has those remaining vertices that outrank all their remaining neighbours.
    """
    left, rank = np.ones(W.shape[0], bool), rng.permutation(W.shape[0])
    row, column = csr.row_of_entry(W), W.indices
    outranked = rank[row] < rank[column]
    row, column = row[outranked], column[outranked]
    while left.any():
        members = left.copy()
        members[row] = False
        yield np.flatnonzero(members)
        left &= ~members
        row, column = row[left[column]], column[left[column]]
