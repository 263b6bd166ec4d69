"""The modelled seconds of the operations that everything else is built from.

Choices between methods use these and never a clock, so that a run repeats. `benchmarks.fit_costs` measures
the rates; they are those of one thread of an AMD EPYC. Only their ratios matter, except where
work is weighed against a time limit. Every function takes arrays as well as numbers.
"""

from typing import Any

CALL = 4e-6  # seconds per small NumPy call, with the Python around it
PASS = 1e-9  # per entry of an entrywise operation
GATHER = 3e-9  # per entry that is read or written through an index
SPARSE_ENTRY = 1.5e-9  # per stored entry in the product of a sparse matrix and a vector
DENSE_ENTRY = 3e-10  # per entry in the product of a dense matrix and a vector
SPARSE_PAIR = 1e-8  # per multiplication in a product of two sparse matrices
DENSE_FLOP = 2.5e-11  # per floating-point operation in a product of dense matrices
FACTOR_FLOP = 3.5e-11  # per operation in a dense or supernodal factorisation
SIMPLICIAL_FLOP = 4e-10  # per operation in a sparse factorisation that works column by column
EIGH_CUBE = 1.3e-10  # the coefficient of n³ in the time of an eigendecomposition of order n
EIGH_SQUARE = 7e-8  # the coefficient of n² in that time

# The iterations that a run is assumed to take before it starts. The choices of storage and of a phase both use these.
TYPICAL_STEPS = 20  # of the interior-point phase
TYPICAL_SWEEPS = 600
SWEEPS_WHEN_CONVEX = 50  # with the identity as Q
SWEEPS_WHEN_SPARSE = 1600  # information crosses a sparse pattern slowly
FIRST_LOOK = 50  # the number of sweeps before which no rate of convergence can be estimated


def calls(count: Any) -> Any:
    """Return the modelled seconds of the overhead of `count` small NumPy calls."""
    return CALL * count


def passes(entries: Any) -> Any:
    """Return the modelled seconds of entrywise operations on so many entries in all."""
    return PASS * entries


def gathers(entries: Any) -> Any:
    """Return the modelled seconds of reading or writing so many entries through an index array."""
    return GATHER * entries


def sparse_products(entries: Any) -> Any:
    """Return the modelled seconds of sparse matrix-vector products with so many stored entries in all."""
    return SPARSE_ENTRY * entries


def dense_products(entries: Any) -> Any:
    """Return the modelled seconds of dense matrix-vector products with so many matrix entries in all."""
    return DENSE_ENTRY * entries


def sparse_pairs(multiplications: Any) -> Any:
    """Return the modelled seconds of a product of two sparse matrices that takes so many multiplications."""
    return SPARSE_PAIR * multiplications


def product(rows: Any, inner: Any, columns: Any) -> Any:
    """Return the modelled seconds of the product of dense matrices of shapes (rows, inner) and (inner, columns)."""
    return DENSE_FLOP * 2.0 * rows * inner * columns


def cholesky(order: Any) -> Any:
    """Return the modelled seconds of a dense Cholesky factorisation of this order."""
    return FACTOR_FLOP * (1.0 * order) ** 3 / 3 + passes(3.0 * order * order)


def by_columns(entries: Any, flops: Any) -> Any:
    """Return the modelled seconds of a sparse Cholesky factorisation that works column by column.

    The factor has so many `entries`, and `flops` is the sum of the squared lengths of its columns.
    """
    return gathers(5.0 * entries) + SIMPLICIAL_FLOP * flops


def by_fronts(entries: Any, flops: Any, fronts: Any, updates: Any) -> Any:
    """Return the modelled seconds of a multifrontal Cholesky factorisation.

    The factor has so many `entries`, and `flops` is the sum of the squared lengths of its columns. There are so many
    dense `fronts`, and the update matrices that they pass on have `updates` entries in all.
    """
    return calls(10 * fronts) + gathers(2.0 * entries + 2.0 * updates) + FACTOR_FLOP * flops


def ordering(edges: Any, largest_front: Any) -> Any:
    """Return the modelled seconds of a minimum-degree ordering at its slowest: on a graph with no small separators.

    The graph has so many `edges`, and `largest_front` is the order of the largest dense block that elimination creates.
    """
    return gathers(10.0 * edges + 30.0 * largest_front * largest_front)


def counting(edges: Any, nodes: Any) -> Any:
    """Return the modelled seconds of counting the fill of a graph's Cholesky factor, for a given elimination order."""
    return calls(500 + nodes) + gathers(40.0 * edges)


def eigh(order: Any) -> Any:
    """Return the modelled seconds of all eigenvalues and eigenvectors of a real symmetric matrix of this order."""
    return (EIGH_CUBE * order + EIGH_SQUARE) * order * order
