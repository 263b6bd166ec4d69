"""Colours are 64-bit integers, whose arithmetic wraps around. So sums of them are exact, in whatever order.

Equal things get equal colours, opposite things opposite ones, and zero gets 0. Others agree only by a chance of 2⁻⁶⁴.
"""

import numpy as np

from ...linalg.noise import ROUNDING
from ...support.arrays import Array

# Two magnitudes are the same if they differ by this share of themselves, or by this share of most others.
SAME, NOISE = 1e-12, ROUNDING
_ODD = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9], np.uint64).view(np.int64)  # those of SplitMix64
_ORDINARY = 1e3  # larger data may be limits or penalties, which say nothing of the others' noise
_SAMPLE = 1000  # values, that tell the size of most


def mixed(colours: Array) -> Array:
    """A random function with f(-c) = -f(c). Without it, different sums of colours could be equal."""
    out = np.abs(colours)
    out *= _ODD[0]
    out ^= out >> 31
    out *= _ODD[1]
    out ^= out >> 29
    out *= np.sign(colours)
    return out


def drawn(rng: np.random.Generator, count: int) -> Array:
    """New colours."""
    return rng.integers(1, 2**63, count) | 1


def noise_level(magnitudes: Array) -> float:
    """What rounding leaves of a zero among these."""
    sample = magnitudes[:: len(magnitudes) // _SAMPLE + 1]
    sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
    return NOISE * min(float(sample[3 * len(sample) // 4]), _ORDINARY) if sample.size else 0.0


def of_values(values: Array, rng: np.random.Generator) -> Array:
    """Values that differ by rounding alone get one colour. Sorting finds them, where a grid would part a few."""
    magnitudes = np.abs(values)
    in_order = np.append(0.0, np.sort(magnitudes))
    starts = in_order[1:][in_order[1:] * (1 - SAME) > in_order[:-1] + noise_level(magnitudes)]
    colours = np.append(0, drawn(rng, len(starts)))[starts.searchsorted(magnitudes, side="right")]
    return np.negative(colours, out=colours, where=values < 0)


def distinct(colours: Array) -> Array:
    """The magnitudes that occur, in order, without 0."""
    in_order = np.abs(colours)
    in_order.sort()
    is_first = np.append(in_order[:1] != 0, in_order[1:] != in_order[:-1])
    return in_order[is_first]
