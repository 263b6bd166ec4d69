"""Colours: random 64-bit integers that stand for values in the search for symmetry.

Their arithmetic wraps around, so sums of them are exact, in whatever order. Equal values get equal colours, opposite
values opposite ones, and zero gets 0. Others agree only by a chance of 2⁻⁶⁴.
"""

import numpy as np

from ...linalg.noise import NOISE_LEVEL
from ...support.arrays import Array

# Two magnitudes are equal if they differ by at most SAME times themselves, plus NOISE_LEVEL times a typical magnitude.
SAME = 1e-12
_ODD = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9], np.uint64).view(np.int64)  # SplitMix64's multipliers
_ORDINARY = 1e3  # the cap on the typical magnitude: larger data may be limits or penalties, unrelated to noise
_SAMPLE = 1000  # the typical magnitude is estimated from at most so many values


def mixed(colours: Array) -> Array:
    """Return a pseudo-random hash f of each 64-bit integer, with f(-c) = -f(c).

    It is not linear, so that different sums of hashes are unlikely to be equal.
    """
    out = np.abs(colours)
    out *= _ODD[0]
    out ^= out >> 31
    out *= _ODD[1]
    out ^= out >> 29
    out *= np.sign(colours)
    return out


def drawn(rng: np.random.Generator, count: int) -> Array:
    """Return `count` random 64-bit integers, positive and odd, to serve as new labels in colour refinement."""
    return rng.integers(1, 2**63, count) | 1


def noise_level(magnitudes: Array) -> float:
    """Return the level up to which a value among these magnitudes counts as a zero with rounding error.

    It is the tiny fraction `NOISE_LEVEL` of a typical magnitude: the upper quartile of a sample of the positive, finite
    ones, capped at `_ORDINARY`. It is 0 if the sample has none.
    """
    sample = magnitudes[:: len(magnitudes) // _SAMPLE + 1]
    sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
    return NOISE_LEVEL * min(float(sample[3 * len(sample) // 4]), _ORDINARY) if sample.size else 0.0


def of_values(values: Array, rng: np.random.Generator) -> Array:
    """Return a random 64-bit label for each value, the same for values that differ only by rounding.

    Opposite values get opposite labels. Near values are found by sorting, as rounding to a grid would separate a few.
    """
    magnitudes = np.abs(values)
    in_order = np.append([0.0], np.sort(magnitudes))
    starts = in_order[1:][in_order[1:] * (1 - SAME) > in_order[:-1] + noise_level(magnitudes)]
    colours = np.append([0], drawn(rng, len(starts)))[starts.searchsorted(magnitudes, side="right")]
    return np.negative(colours, out=colours, where=values < 0)


def distinct(colours: Array) -> Array:
    """Return the distinct absolute values of some integer labels in ascending order, without 0."""
    in_order = np.abs(colours)
    in_order.sort()
    is_first = np.append(in_order[:1] != 0, in_order[1:] != in_order[:-1])
    return in_order[is_first]
