"""Tabu search over vectors of ±1, which rounds both max-cut and binary quadratic problems."""

import numpy as np

from ..support import deadline
from ..support.arrays import Array

_STARTS = 16


def lowest_energy(W: Array, candidates: Array, rng: np.random.Generator) -> Array:
    """A vector s of ±1 with a low s'Ws, for W with a zero diagonal. The best of `candidates` are searched at once."""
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
