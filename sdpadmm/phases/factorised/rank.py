"""Changing the factor's rank, after Wang and Hu, "Solving low-rank semidefinite programs via manifold optimization".

Faint columns are dropped. Negative eigenvectors of S become new ones, which is also the way off a saddle.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...linalg import csr
from ...linalg.definite import step_cost
from ...linalg.lanczos import Lanczos
from ...support import costs
from ...support.arrays import Array, Sparse, as_dense
from .lagrangian import Iterate, Lagrangian


@dataclass(frozen=True)
class Spectrum:
    """An estimate of S's least eigenvalue, from above, and the directions in which R should grow."""

    least: float
    directions: Array
    work: float


def low_spectrum(S: Array | Sparse, R: Array, resolution: float, most: int, effort: float) -> Spectrum:
    """The directions have eigenvalues under -`resolution`. R's columns must be orthogonal.

    With too little `effort`, in modelled seconds, the estimate is rougher than that.
    """
    n = len(R)
    if isinstance(S, np.ndarray):
        width, each = np.abs(S).sum(axis=1).max(), costs.calls(4) + costs.passes(n * n / 2)
    else:
        width, each = csr.row_sums(S, np.abs(S.data)).max(), step_cost(S)
    steps = min(20 + 1.5 * math.sqrt(width / resolution), 4 * n, max(100, effort / each), 50_000)
    if (work := costs.eigh(n) / 3) < steps * each:
        values, vectors = scipy.linalg.eigh(as_dense(S), subset_by_index=(0, min(4 * most, n) - 1))
        least, vectors = float(values[0]), vectors[:, values < -resolution]
    else:
        run = Lanczos(S.__matmul__, n)
        run.advance(32)
        # A value far under 0 is found sooner.
        while run.steps < steps and not run.exhausted and run.steps**2 * -run.least() < 40 * width:
            before = run.steps
            run.advance(math.ceil(min(2 * before, steps)))
            steps = steps if run.steps > before else 0
        least, work = run.least(), run.steps * each
        vectors = run.vectors_under(-resolution, 2 * most) if least < -resolution else np.zeros((n, 0))
    # Where R has a column already, a negative value only shows that the steps have not ended.
    lengths = np.linalg.norm(R, axis=0)
    strong = lengths > 1e-3 * lengths.max()
    vectors = vectors[:, np.linalg.norm((R.T @ vectors)[strong] / lengths[strong, None], axis=0) < 0.7]
    if vectors.shape[1] > most:  # the last column stands for all the rest
        vectors = np.column_stack([vectors[:, : most - 1], vectors[:, most - 1 :].mean(axis=1)])
    return Spectrum(least, vectors, work)


def principal_axes(R: Array, faint: float, least_rank: int) -> Array:
    """The rotation that makes R's columns orthogonal, less those whose squares are under `faint` times the largest."""
    values, vectors = np.linalg.eigh(R.T @ R)
    return vectors[:, ::-1][:, : max(np.count_nonzero(values > faint * values[-1]), least_rank)]


def grown(lagrangian: Lagrangian, here: Iterate, directions: Array) -> Iterate:
    """With new columns, about as long as lowers the function most."""
    lagrangian.y_face = np.pad(lagrangian.y_face, ((0, 0), (0, directions.shape[1])))
    padded = lagrangian.at(np.hstack([here.R, 0 * directions]))
    length, best, gain = lagrangian.length(here) / math.sqrt(padded.R.shape[1]), padded, 0.0
    for _ in range(15):
        there = lagrangian.at(lagrangian.manifold.retracted(np.hstack([here.R, length * directions])))
        if (decrease := lagrangian.decrease(padded, there)) > gain or not gain:
            best, gain = there, max(decrease, 0.0)
        else:
            break
        length /= 3
    return best
