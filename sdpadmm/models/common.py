"""What the models share: reading a graph, and wrapping one PSD block as a problem."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..cones import PSD
from ..exact.given import GivenMatrix, as_given, fits_doubles
from ..exact.rationals import Rationals
from ..linalg import csr, packing
from ..program import Program, no_rows
from ..program.layout import Layout
from ..support import arrays, costs, deadline, memory
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from ..support.labels import is_labelled, square_labels, with_columns_as_rows


class Graph(sp.csr_array):
    """A symmetric weight matrix from a file, with the file's name for each vertex."""

    labels: list[Any]
    weightless: Sparse | None = None  # the 0/1 matrix of the edges of weight 0, which the weights cannot show


def symmetric_data(value: Any, name: str) -> Array:
    """Return a caller's symmetric matrix as a checked dense array.

    A sparse one is expanded only after checking that a problem of its order fits in memory.
    """
    if sp.issparse(value):
        memory.require_solve(f"a problem of order {value.shape[0]:,}", value.shape[:1])
    return arrays.symmetric(value, name)


def _is_networkx(graph: Any) -> bool:
    """Return whether the object has the attributes of a NetworkX graph, without importing NetworkX."""
    return hasattr(graph, "nodes") and hasattr(graph, "is_directed")


def vertex_labels(graph: Any) -> list[Any] | None:
    """Return the names of the vertices of a NetworkX graph or of a DataFrame, or None for a plain matrix."""
    return list(graph.nodes) if _is_networkx(graph) else square_labels(graph) if is_labelled(graph) else None


def vertex_weight_notice(*graphs: Any) -> str:
    """Return a sentence which warns that vertex weights are ignored, if a NetworkX graph has any but 1, or else ""."""
    weights = (weight for graph in graphs if _is_networkx(graph) for _, weight in graph.nodes(data="weight", default=1))
    if all(isinstance(weight, numbers.Real) and weight == 1 for weight in weights):
        return ""
    return "The attribute 'weight' of the graph's vertices was left out: this model has no vertex weights."


def sparse_weights(graph: Any, name: str = "graph", *, weighted: bool = True) -> Sparse:
    """Return the sparse symmetric weight matrix of an adjacency matrix or a NetworkX graph, without loops.

    The vertices keep the graph's order. If `weighted` is false, only the pattern of the result has a meaning, and it
    includes the edges of weight 0 of a NetworkX graph or a file. `name` is the argument's name in error messages.
    """
    if _is_networkx(graph):
        if graph.is_directed():
            raise InputError(f"{name} must be undirected")
        index = {node: k for k, node in enumerate(graph.nodes)}
        edges = [(index[u], index[v], w if weighted else 1) for u, v, w in graph.edges(data="weight", default=1)]
        i, j, w = arrays.dense(edges, f"{name}'s weights").reshape(-1, 3).T
        graph = csr.from_entries([i, j], [j, i], [w, w], (len(index), len(index)))
    if isinstance(graph, Graph) and graph.weightless is not None and not weighted:
        graph = abs(graph) + graph.weightless
    if sp.issparse(graph):
        memory.require_sparse_solve(f"a problem of order {graph.shape[0]:,}", graph.shape[:1])
    W = arrays.sparse_symmetric(graph, name)
    return csr.take_entries(W, W.indices != csr.row_of_entry(W))


def exact_edges(graph: Any, W: Sparse) -> Callable[[], tuple[Array, Array, Any]]:
    """Return a function that gives the ends and the exact weights of a graph's edges. `W` is its `sparse_weights`.

    It reads W, unless doubles may have rounded the weights. Then they are copied now, as they were given.
    """
    if _is_networkx(graph):
        index, edges = {node: k for k, node in enumerate(graph.nodes)}, list(graph.edges(data="weight", default=1))
        i, j = np.array([(index[u], index[v]) for u, v, _ in edges], int).reshape(-1, 2).T
        return partial(_edges, i, j, as_given([weight for *_, weight in edges]), 1.0)
    given = graph.tocoo().data if sp.issparse(graph) else as_given(graph := with_columns_as_rows(graph, "graph"))
    if fits_doubles(given):
        return partial(_upper_triangle, W)
    matrix = GivenMatrix.of(graph)
    return partial(_edges, matrix.rows, matrix.columns, matrix.values, 0.5)


def _edges(i: Array, j: Array, weights: Array, share: float) -> tuple[Array, Array, Any]:
    """Return the ends of some edges, and this `share` of their weights: a half if each is listed from both ends."""
    return i, j, Rationals.of(weights) * share


def _upper_triangle(W: Sparse) -> tuple[Array, Array, Any]:
    """Return the rows, the columns and the values of a sparse matrix's entries above its diagonal."""
    upper = sp.triu(W, 1, format="coo")
    return upper.row, upper.col, upper.data


def exact_matrix(value: Any, doubles: Array) -> Array:
    """Return a checked matrix with its numbers as they were given: `doubles` if that has them all, or else a copy."""
    given = as_given(value)
    return doubles if fits_doubles(given) and np.array_equal(given, doubles) else given.copy()


def weights_of(graph: Any, name: str = "graph", *, weighted: bool = True) -> Array:
    """Return the weight matrix that `sparse_weights` gives for a graph, as a dense array."""
    return symmetric_data(sparse_weights(graph, name, weighted=weighted), name)


def unit_diagonal(n: int) -> tuple[Sparse, Array]:
    """Return the packed rows A and the right-hand side b of the constraints diag(X) = 1, for X of order n."""
    k = np.arange(n)
    return packing.entry_rows(n, n, (k, k, k, 1.0)), np.ones(n)


def one_block(C: Array, A: Sparse, b: Array, *, nonneg: bool = False) -> Program:
    """Return the program that minimises <C, X> over one PSD matrix, subject to the packed rows A x = b.

    With `nonneg`, the entries of X are also at least 0.
    """
    layout = Layout([PSD(len(C))])
    return Program(layout, packing.pack(C), A, b, *no_rows(layout.size), np.zeros(layout.size) if nonneg else None)


def is_integral(*matrices: Array) -> bool:
    """Return whether all entries of all the arrays are whole numbers."""
    return all((np.round(M) == M).all() for M in matrices)


def gaussian_samples(X: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` rows that are drawn from the normal distribution N(0, X).

    If the time limit leaves no time for a square root of X, they come from N(0, X²), which has the same range.
    """
    if not deadline.fits(costs.eigh(len(X))):
        return rng.standard_normal((count, len(X))) @ X
    values, vectors = np.linalg.eigh(X)
    return (rng.standard_normal((count, len(X))) * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
