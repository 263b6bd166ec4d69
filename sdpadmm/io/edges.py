"""A graph as its file lists it: with its loops, and with its edges of weight 0."""

from dataclasses import dataclass
from typing import Any

from ..linalg.csr import from_entries
from ..models.common import Graph
from ..support.arrays import Array, Sparse
from .notes import counted


@dataclass(frozen=True, eq=False)
class Edges:
    """Each edge once, between vertices that count from 0."""

    n: int
    i: Array
    j: Array
    weights: Array
    labels: list[Any] | None = None  # unless the format counts its vertices from 1
    notices: tuple[str, ...] = ()

    def matrix(self, values: Array) -> Sparse:
        """The symmetric matrix with a value for each edge. Those of the loops are its diagonal."""
        i, j = self.i, self.j
        return from_entries([i, j], [j, i], [values, values * (i != j)], (self.n, self.n))

    def graph(self, *, loops: bool = False) -> Graph:
        graph = Graph(self.matrix(self.weights * (loops | (self.i != self.j))))
        graph.labels = list(range(1, self.n + 1)) if self.labels is None else self.labels
        if (zero := self.weights == 0).any():
            graph.weightless = self.matrix(zero * 1.0)
        return graph

    def all_notices(self, *, weighted: bool) -> list[str]:
        """The reader's, and those on what a model leaves out."""
        notices, loops = list(self.notices), int((self.i == self.j).sum())
        if loops:
            notices.append(f"The graph was taken without its {counted(loops, 'loop')}.")
        if not weighted and (self.weights[self.i != self.j] != 1).any():
            notices.append("Each listed edge counts, whatever its weight; --model maxcut uses the weights.")
        return notices
