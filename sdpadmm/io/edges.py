"""A graph as its file lists it: with its loops, and with its edges of weight 0."""

from dataclasses import dataclass
from typing import Any

from ..linalg.csr import from_entries
from ..models.common import Graph
from ..support.arrays import Array, Sparse
from .notes import counted


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges (i[k], j[k]) of a graph on n vertices, each listed once, with their weights. Vertices count from 0."""

    n: int
    i: Array
    j: Array
    weights: Array
    labels: list[Any] | None = None  # the file's name for each vertex, or None if those are 1, ..., n
    notices: tuple[str, ...] = ()

    def matrix(self, values: Array) -> Sparse:
        """Return the sparse symmetric matrix that has `values[k]` at (i, j) and (j, i), where edge k joins i and j.

        A loop's value goes on the diagonal once.
        """
        i, j = self.i, self.j
        return from_entries([i, j], [j, i], [values, values * (i != j)], (self.n, self.n))

    def graph(self, *, loops: bool = False) -> Graph:
        """Return the weight matrix, with the vertices' labels and any edges of weight 0 as attributes.

        The diagonal is zero unless `loops` is set.
        """
        graph = Graph(self.matrix(self.weights * (loops | (self.i != self.j))))
        graph.labels = list(range(1, self.n + 1)) if self.labels is None else self.labels
        if (zero := self.weights == 0).any():
            graph.weightless = self.matrix(zero * 1.0)
        return graph

    def all_notices(self, *, weighted: bool) -> list[str]:
        """Return sentences for the user on how the graph was read: the file reader's, and those on what is ignored.

        Loops are always ignored. Weights other than 1 are too, unless the problem to be built is `weighted`.
        """
        notices, loops = list(self.notices), int((self.i == self.j).sum())
        if loops:
            notices.append(f"The graph was read without its {counted(loops, 'loop')}.")
        if not weighted and (self.weights[self.i != self.j] != 1).any():
            notices.append("Each listed edge counts, whatever its weight; --model maxcut uses the weights.")
        return notices
