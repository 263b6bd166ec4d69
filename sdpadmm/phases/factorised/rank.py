"""Changing the rank of the factor R, after Wang and Hu, "Solving low-rank semidefinite programs via manifold
optimization".

Negligible columns are dropped. Eigenvectors of S with negative eigenvalues become new columns, which is also the way to
escape a saddle point.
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
    """An estimate from above of S's least eigenvalue, the columns to add to R, and the modelled seconds spent."""

    least: float
    directions: Array
    work: float


def low_spectrum(S: Array | Sparse, R: Array, resolution: float, most: int, effort: float) -> Spectrum:
    """Estimate the dual slack S's least eigenvalue to about `resolution`, and find up to `most` new columns for R.

    R is the low-rank factor of X = RR', and its columns must be orthogonal. The new columns are eigenvectors of S with
    eigenvalues under -`resolution` that do not lie mostly in the range of R. They come from Lanczos steps, or from a
    dense eigensolver if that is cheaper. `effort` limits the modelled seconds of Lanczos steps, though 100 steps are
    always allowed, and too little makes the estimate rougher.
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
        # An eigenvalue far under 0 needs fewer steps.
        while run.steps < steps and not run.exhausted and run.steps**2 * -run.least() < 40 * width:
            before = run.steps
            run.advance(math.ceil(min(2 * before, steps)))
            steps = steps if run.steps > before else 0
        least, work = run.least(), run.steps * each
        vectors = run.vectors_under(-resolution, 2 * most) if least < -resolution else np.zeros((n, 0))
    # Along a column that R has already, a negative eigenvalue only shows that the steps have not converged.
    lengths = np.linalg.norm(R, axis=0)
    strong = lengths > 1e-3 * lengths.max()
    vectors = vectors[:, np.linalg.norm((R.T @ vectors)[strong] / lengths[strong, None], axis=0) < 0.7]
    if vectors.shape[1] > most:  # the last column returned is the mean of all the remaining eigenvectors
        vectors = np.column_stack([vectors[:, : most - 1], vectors[:, most - 1 :].mean(axis=1)])
    return Spectrum(least, vectors, work)


def principal_axes(R: Array, negligible: float, least_rank: int) -> Array:
    """Return orthonormal columns V such that R V has orthogonal columns, longest first, and no negligible ones.

    A column is dropped if its squared norm is under `negligible` times the largest. At least `least_rank` are kept.
    """
    values, vectors = np.linalg.eigh(R.T @ R)
    return vectors[:, ::-1][:, : max(np.count_nonzero(values > negligible * values[-1]), least_rank)]


def grown(lagrangian: Lagrangian, here: Iterate, directions: Array) -> Iterate:
    """Return the iterate `here` with `directions` added as new columns to the low-rank factor R of X = RR'.

    The new columns are divided by 3 until the augmented Lagrangian falls, and then while it falls further, in at most
    15 trials. The multiplier that keeps X on a face of the cone is padded, in `lagrangian`, to the new rank.
    """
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
