"""Sloane's graphs of codes that correct one error. Two words are adjacent if errors can make the same word of both."""

import numpy as np
import scipy.sparse as sp

import sdpadmm
from sdpadmm.support.arrays import Array, Sparse

# θ+. Up to order 1,024 a solve without symmetry confirms it.
VALUES = {
    "1dc.512": 52.695117,
    "1tc.1024": 204.20407,
    "1et.1024": 182.07153,
    "1zc.1024": 128.0,
    "1et.2048": 338.1652,
    "1zc.2048": 237.4,
    "1zc.4096": 443.73558,
}


def _received(kind: str, length: int) -> Array:
    """For each word, as a number, a row of what it may arrive as."""
    word, bit = np.arange(2**length)[:, None], 1 << np.arange(length)
    if kind == "1dc":  # a deletion
        return (word >> 1) & -bit | word & (bit - 1)
    if kind == "1zc":  # the Z-channel
        return np.hstack([word, word & ~bit])
    pair = (bit | np.roll(bit, 1))[0 if kind == "1et" else 1 :]  # a transposition, with or without the ends
    return np.hstack([word, np.where(np.bitwise_count(word & pair) == 1, word ^ pair, word)])


def graph(name: str) -> Sparse:
    kind, order = name.split(".")
    received = _received(kind, int(order).bit_length() - 1)
    sent = np.random.default_rng(0).permutation(int(order)).repeat(received.shape[1])
    channel = sp.csr_array((np.ones(received.size), (sent, received.ravel())))
    return (channel @ channel.T > 0) * 1.0


def theta_plus(name: str) -> sdpadmm.Problem:
    return sdpadmm.models.theta_plus(graph(name))
