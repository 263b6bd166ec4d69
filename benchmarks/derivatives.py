"""Layers under PyTorch, forward and backward, beside diffcp with SCS. It needs `torch` and the `cvxpylayers` extra."""

import argparse
import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import sdpadmm
from sdpadmm.quadratic import Identity
from sdpadmm.support.arrays import Array

from .harness.table import markdown


def max_cut(X: Any, M: Any) -> Any:
    return cp.Minimize(cp.sum(cp.multiply(M, X)))


def correlation(X: Any, M: Any) -> Any:
    return cp.Minimize(cp.sum_squares(X - M))


def draw(n: int, seed: int) -> tuple[Array, Array]:
    """The parameter, and the loss's gradient in X."""
    M, loss = np.random.default_rng(seed).uniform(-1, 1, (2, n, n))
    return (M + M.T) / 2, (loss + loss.T) / 2


def native(model: Callable[..., Any], M: Array) -> sdpadmm.Problem:
    diagonal = sdpadmm.models.maxcut(M)
    if model is max_cut:
        return sdpadmm.Problem(M, diagonal.A_eq, diagonal.b_eq)
    return sdpadmm.Problem(-M, diagonal.A_eq, diagonal.b_eq, Q=Identity())


def by_differences(model: Callable[..., Any], M: Array, loss: Array) -> Array:
    """The derivative of X in M is symmetric, so one central difference gives the whole gradient."""
    step = 1e-5
    ends = [sdpadmm.solve(native(model, M + h * loss), method="spadmm3c", tol=1e-12).X for h in (step, -step)]
    return (ends[0] - ends[1]) / (2 * step)


def layers(model: Callable[..., Any], n: int, draws: int) -> list[float]:
    """Our seconds and diffcp's, and then the errors of the gradients. Each is a median over unrelated problems."""
    import torch
    from cvxpylayers.torch import CvxpyLayer

    from sdpadmm.cvxpylayers import SDPADMM

    M, X, both = cp.Parameter((n, n)), cp.Variable((n, n), PSD=True), []
    # The default of cvxpylayers 1.3 is Moreau, which runs out of memory at order 100.
    for solver in (SDPADMM(warm_start=False), "DIFFCP"):
        both.append(CvxpyLayer(cp.Problem(model(X, M), [cp.diag(X) == 1]), [M], [X], solver=solver))
    figures = []
    for seed in range(draws):
        (value, loss), seconds, errors = draw(n, seed), [], []
        exact = by_differences(model, value, loss)
        for layer in both:
            parameter, started = torch.tensor(value, requires_grad=True), time.perf_counter()
            (layer(parameter)[0] * torch.tensor(loss)).sum().backward()
            seconds.append(time.perf_counter() - started)
            errors.append(float(np.linalg.norm(parameter.grad.numpy() - exact) / np.linalg.norm(exact)))
        figures.append(seconds + errors)
    return list(map(statistics.median, zip(*figures, strict=True)))


def large(model: Callable[..., Any], n: int) -> list[float]:
    """The seconds of a solve and of its first backward pass, and the peak of that in matrices of order n."""
    value, loss = draw(n, 0)
    result = sdpadmm.solve(problem := native(model, value))
    started = time.perf_counter()
    _ = sdpadmm.derivative(problem, result).backward(X=loss).C
    seconds = time.perf_counter() - started
    tracemalloc.start()
    _ = sdpadmm.derivative(problem, result).backward(X=loss).C
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [result.seconds, seconds, peak / (8 * n * n)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5)
    draws, models = parser.parse_args().draws, (max_cut, correlation)
    with threadpool_limits(1):
        rows = [[model.__name__, n, *layers(model, n, draws)] for model in models for n in (20, 100)]
        print(markdown(["layer", "order", "seconds", "diffcp", "error", "diffcp"], rows))
        rows = [[model.__name__, n, *large(model, n)] for model in models for n in (250, 500, 1000)]
        print(markdown(["problem", "order", "solve", "backward", "peak / n²"], rows))


if __name__ == "__main__":
    main()
