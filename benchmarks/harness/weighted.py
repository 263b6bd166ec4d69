"""Nearest correlation matrices of order 200, with weights in several patterns."""

import numpy as np

import sdpadmm
from sdpadmm import models

ORDER, HEAVY = 200, 1e5
PATTERNS = (
    "even",
    "block",
    "indefinite-block",
    "few-entries",
    "few-rows",
    "light-rows",
    "scattered",
    "graded",
    "rotated",
)


def problem(pattern: str) -> sdpadmm.Problem:
    """The weights H are 1, `HEAVY` or its reciprocal, or are spread between those evenly in their logarithms."""
    rng, n, k = np.random.default_rng(0), ORDER, ORDER // 10
    noise, H, logs = np.triu(rng.normal(0, 0.1, (n, n)), 1), np.ones((n, n)), np.triu(rng.uniform(-1, 1, (n, n)))
    noise[:k, :k] *= 5 * (pattern == "indefinite-block")
    G = np.corrcoef(rng.standard_normal((n, 1)) * rng.standard_normal(2 * n) + rng.standard_normal((n, 2 * n)))
    G, by_row, logs = (G + G.T) / 2 + noise + noise.T, logs[0], logs + np.triu(logs, 1).T
    match pattern:
        case "block" | "indefinite-block":
            H[:k, :k] = HEAVY
        case "few-entries":
            H[logs > 0.95] = HEAVY
        case "few-rows":
            H[:3] = H[:, :3] = HEAVY
        case "light-rows":
            H[:k] = H[:, :k] = 1 / HEAVY
        case "scattered":
            H = HEAVY**logs
        case "graded":
            H = HEAVY ** (np.add.outer(by_row, by_row) / 2)
        case "rotated":  # Q has the eigenvalues from 1 / HEAVY to HEAVY
            U = np.linalg.qr(rng.standard_normal((n, n)))[0] * HEAVY ** (by_row / 4)
            return models.nearest_correlation(G, weight_matrix=U @ U.T)
    return models.nearest_correlation(G, weights=H)
