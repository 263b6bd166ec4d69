"""The modelled seconds of the operations that everything else is built from.

Choices between methods use these and never a clock, so that a run repeats. `benchmarks.fit_costs` measures
the rates; they are those of one thread of an AMD EPYC. Only their ratios matter, except where
work is weighed against a time limit. Every function takes arrays as well as numbers.
"""

from typing import Any

CALL = 4e-6  # a small NumPy call, with the Python around it
PASS = 1e-9  # an entry of an entrywise operation
GATHER = 3e-9  # an entry that is read or written through an index
SPARSE_ENTRY = 1.5e-9  # a stored entry of a sparse matrix, times a vector
DENSE_ENTRY = 3e-10  # the same of a dense matrix
SPARSE_PAIR = 1e-8  # a multiplication in a product of two sparse matrices
DENSE_FLOP = 2.5e-11  # in a product of matrices
FACTOR_FLOP = 3.5e-11  # in a dense or supernodal factorisation
SIMPLICIAL_FLOP = 4e-10  # in a sparse factorisation that works column by column
EIGH_CUBE = 1.3e-10  # times n³, in an eigendecomposition
EIGH_SQUARE = 7e-8  # times n², in the same

# The length of a run, before anything is known of it. The choice of storage and that of a phase both go by these.
TYPICAL_STEPS = 20  # of the interior-point phase
TYPICAL_SWEEPS = 600
SWEEPS_WHEN_CONVEX = 50  # with the identity as Q
SWEEPS_WHEN_SPARSE = 1600  # information crosses a sparse pattern slowly


def calls(count: Any) -> Any:
    return CALL * count


def passes(entries: Any) -> Any:
    return PASS * entries


def gathers(entries: Any) -> Any:
    return GATHER * entries


def sparse_products(entries: Any) -> Any:
    return SPARSE_ENTRY * entries


def dense_products(entries: Any) -> Any:
    return DENSE_ENTRY * entries


def sparse_pairs(multiplications: Any) -> Any:
    return SPARSE_PAIR * multiplications


def product(rows: Any, inner: Any, columns: Any) -> Any:
    """Of two dense matrices."""
    return DENSE_FLOP * 2.0 * rows * inner * columns


def cholesky(order: Any) -> Any:
    return FACTOR_FLOP * (1.0 * order) ** 3 / 3 + passes(3.0 * order * order)


def by_columns(entries: Any, flops: Any) -> Any:
    """A sparse factor with this many entries, where `flops` is the sum of its columns' squared lengths."""
    return gathers(5.0 * entries) + SIMPLICIAL_FLOP * flops


def by_fronts(entries: Any, flops: Any, fronts: Any, updates: Any) -> Any:
    """The same by dense fronts, which pass on so many entries."""
    return calls(10 * fronts) + gathers(2.0 * entries + 2.0 * updates) + FACTOR_FLOP * flops


def ordering(edges: Any, largest_front: Any) -> Any:
    """Minimum degree, at its slowest: on a graph with no small separators."""
    return gathers(10.0 * edges + 30.0 * largest_front * largest_front)


def counting(edges: Any, nodes: Any) -> Any:
    """The fill of a graph, given an order."""
    return calls(500 + nodes) + gathers(40.0 * edges)


def eigh(order: Any) -> Any:
    """Eigenvalues and vectors of a real symmetric matrix."""
    return (EIGH_CUBE * order + EIGH_SQUARE) * order * order
