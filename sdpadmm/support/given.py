"""The types of the arrays, graphs and executors that callers give to public functions."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import scipy.sparse as sp
from numpy.typing import ArrayLike

VectorLike: TypeAlias = ArrayLike  # a list, a NumPy array or a pandas Series
MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix  # nested lists, an array, a DataFrame or a sparse matrix
BlocksLike: TypeAlias = MatrixLike | Sequence[MatrixLike | None]  # one block, or a list with an array for each block
RowsLike: TypeAlias = MatrixLike | Sequence[BlocksLike]  # a list of constraints, or a matrix with a row for each


class NetworkGraph(Protocol):
    """A NetworkX graph. It is described by its attributes, because NetworkX need not be installed."""

    @property
    def nodes(self) -> Any:
        """The view of the vertices."""

    @property
    def edges(self) -> Any:
        """The view of the edges."""


GraphLike: TypeAlias = MatrixLike | NetworkGraph  # an adjacency or weight matrix, or a NetworkX graph


class ExecutorLike(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any:
        """Schedule a call, and return its future."""
