"""The rates of the cost model, measured on one thread, beside the constants in use."""

import argparse
import functools
import timeit
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpadmm.linalg import cholesky
from sdpadmm.linalg.fill import Fill, product_work
from sdpadmm.support import costs, threads
from sdpadmm.support.arrays import Array, Sparse

from .harness.table import markdown

_ENTRIES = 500_000  # of a packed block of order 1,000


def _seconds(operation: Callable[[], object], number: int = 1) -> float:
    """The best of several timings, since other work can only add to one."""
    return min(timeit.repeat(operation, number=number, repeat=5)) / number


def _definite(order: int) -> Array:
    root = np.random.default_rng(0).standard_normal((order, order))
    return root @ root.T + np.eye(order)


def _scattered(order: int, per_row: int) -> Sparse:
    rng, rows = np.random.default_rng(0), np.arange(order).repeat(per_row)
    columns = rng.integers(order, size=len(rows))
    return sp.csr_array((rng.standard_normal(len(rows)), (rows, columns)), shape=(order, order))


def call() -> float:
    """The mean over a mix of calls such as the solver makes on tiny arrays."""
    v, M = np.arange(6.0), _definite(3)
    mix: list[Callable[[], object]] = [
        lambda: v + 2 * v,
        lambda: M @ M,
        lambda: np.concatenate([v, v]),
        lambda: np.abs(v).max(),
        lambda: np.linalg.norm(v),
        lambda: np.linalg.cholesky(M),
        lambda: np.linalg.eigh(M),
    ]
    return float(np.mean([_seconds(operation, 1000) for operation in mix]))


def entrywise_pass() -> float:
    u, v = np.ones((2, _ENTRIES))
    return _seconds(lambda: u + v, 20) / _ENTRIES


def gather() -> float:
    v, index = np.ones(_ENTRIES), np.random.default_rng(0).permutation(_ENTRIES)
    return _seconds(lambda: v[index], 10) / _ENTRIES


def sparse_entry() -> float:
    A, v = _scattered(50_000, 10), np.ones(50_000)
    return _seconds(lambda: A @ v, 10) / A.nnz


def dense_entry() -> float:
    A, v = np.ones((1000, 1000)), np.ones(1000)
    return _seconds(lambda: A @ v, 10) / A.size


def sparse_pair() -> float:
    A = _scattered(20_000, 10)
    return _seconds(lambda: A @ A.T) / product_work(np.bincount(A.indices))


def dense_flop() -> float:
    order = 500
    A, B = np.random.default_rng(0).standard_normal((2, order, order))
    return _seconds(lambda: A @ B, 3) / (2 * order**3)


def factor_flop() -> float:
    """What is left of a Cholesky factor's time after the passes that the model adds."""
    order = 2000
    M = _definite(order)
    seconds = _seconds(lambda: scipy.linalg.cho_factor(M, check_finite=False))
    return (seconds - 3 * order**2 * entrywise_pass()) / (order**3 / 3)


def simplicial_flop() -> float:
    """On a full matrix, whose factor's columns have known lengths."""
    order = 1200
    M = sp.csr_array(_definite(order))
    seconds = _seconds(lambda: cholesky.solver(M, Fill.of_dense(order)))
    return (seconds - 5 * order**2 / 2 * gather()) / (order**3 / 3)


@functools.cache
def _eigh_rates() -> Array:
    """The a and b of a n³ + b n² with the least relative errors."""
    orders = np.array([30, 60, 120, 250, 500, 1000])

    def timed(order: int) -> float:
        M = _definite(order)
        return _seconds(lambda: np.linalg.eigh(M))

    seconds = np.array([timed(order) for order in orders])
    terms = np.column_stack([orders**3, orders**2]) / seconds[:, None]
    return np.linalg.lstsq(terms, np.ones(len(orders)))[0]


MEASURES: dict[str, Callable[[], float]] = {
    "CALL": call,
    "PASS": entrywise_pass,
    "GATHER": gather,
    "SPARSE_ENTRY": sparse_entry,
    "DENSE_ENTRY": dense_entry,
    "SPARSE_PAIR": sparse_pair,
    "DENSE_FLOP": dense_flop,
    "FACTOR_FLOP": factor_flop,
    "SIMPLICIAL_FLOP": simplicial_flop,
    "EIGH_CUBE": lambda: float(_eigh_rates()[0]),
    "EIGH_SQUARE": lambda: float(_eigh_rates()[1]),
}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    lines = []
    with threads.limited(1):
        for name, measure in MEASURES.items():
            in_use, measured = getattr(costs, name), measure()
            lines.append([name, in_use, measured, measured / in_use])
    print(markdown(["rate", "in use, s", "measured, s", "ratio"], lines))


if __name__ == "__main__":
    main()
