"""The findings of Li, Sun and Toh, and of Cipolla and Gondzio, beside their own figures."""

import argparse
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpadmm import composite

from .harness.table import markdown

# Iterations of the indefinite method as a percentage of the semidefinite one's, in Tables 1 to 3: τ = 1.618, τ = 1.
PUBLISHED = {
    (2000, 1000): {86: (95.5, 84.7), 88: (69.2, 73.1), 91: (27.6, 29.8)},
    (2000, 2000): {86: (77.8, 71.0), 88: (55.4, 56.8), 91: (27.5, 30.6)},
    (2000, 4000): {86: (58.3, 62.5), 88: (53.8, 58.5), 91: (33.0, 36.5)},
    (2000, 8000): {86: (55.7, 58.7), 88: (53.9, 56.8), 91: (42.6, 46.1)},
}


def l1_data(m: int, n: int) -> tuple[Any, ...]:
    """Q, b, H, c and ϱ, drawn as in section 6 of the paper. Q stays factored, which makes its products cheaper."""
    rng = np.random.default_rng(0)
    root, H = (
        sp.random_array(shape, density=d, random_state=rng, data_sampler=rng.standard_normal).tocsr()
        for shape, d in (((n // 10, n), 0.1), ((m, n), 0.2))
    )
    x, Q = rng.standard_normal(n), sp.linalg.aslinearoperator(root.T) @ sp.linalg.aslinearoperator(root)
    return Q, Q @ x, H, H @ x + np.maximum(rng.standard_normal(m), 0), 5 * n**0.5


def _indefinite(m: int, n: int) -> list[list[Any]]:
    data, lines = l1_data(m, n), []
    for chi, choices in ((0.0, (86, 88)), (2 * data[4], (91,))):
        options = {"chi": chi, "d": data[3] - 5, "tol": 1e-6, "threads": 1}
        # The paper does not state its σ. A pilot run finds one, which all runs then keep.
        options |= {"sigma": composite.l1_qp(*data, **options).sigma, "adaptive": False, "accelerate": False}
        for k, tau in enumerate((1.618, 1.0)):
            options["tau"] = tau
            plain, *others = (
                composite.l1_qp(*data, proximal=choice, **options) for choice in ("semidefinite", *choices)
            )
            for choice, result in zip(choices, others, strict=True):
                counts = [
                    r.iterations if r.status == "optimal" else f"{r.status} at {r.iterations}" for r in (plain, result)
                ]
                share = 100 * result.iterations / plain.iterations
                lines.append([f"{m} × {n}", f"({choice})", f"{tau:g}", *counts, share, PUBLISHED[m, n][choice][k]])
    return sorted(lines, key=lambda line: line[1])


def _inexact() -> list[list[Any]]:
    rng = np.random.default_rng(0)
    points = np.where(np.arange(13) < 6, rng.uniform(-1, 1, (270, 13)), rng.choice([-1.0, 1.0], (270, 13)))
    kernel = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 0.5**2)
    problems = {
        "kernel, 270 points": (kernel, rng.random(270), np.ones((1, 270)), np.ones(1)),
        "3 by 3": (0.05 * np.eye(3), rng.random(3), np.array([[1, 1, 1], [1, 1, 2], [1, 2, 2]]), rng.random(3)),
    }
    methods = {
        "ADMM": ("sor", 1),
        "randomised ADMM": ("rssor", 1),
        "10 Gauss-Seidel sweeps": ("sor", 10),
        "10 shuffled sweeps": ("rssor", 10),
        "forcing, Gauss-Seidel": ("sor", None),
        "forcing, shuffled": ("rssor", None),
        "forcing, CG": ("cg", None),
    }
    lines = []
    for name, method in methods.items():
        results = [
            composite.equality_qp(*data, *method, sigma=1.0, tol=1e-8, max_iter=30_000) for data in problems.values()
        ]
        lines.append(
            [
                name,
                *(
                    f"{r.iterations:,} ({r.inner_iterations:,})"
                    if r.status == "optimal"
                    else "diverges"
                    if "diverge" in r.message
                    else r.status
                    for r in results
                ),
            ]
        )
    return [["outer (inner) iterations, β = 1", *problems], *lines]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=4000, help="the most columns of H")
    largest = parser.parse_args().largest
    header, *lines = _inexact()
    print(markdown(header, lines), flush=True)
    header = ["H", "choice", "τ", "semidefinite", "indefinite", "ratio, %", "the paper's, %"]
    print(markdown(header, (line for m, n in PUBLISHED if n <= largest for line in _indefinite(m, n))))


if __name__ == "__main__":
    main()
