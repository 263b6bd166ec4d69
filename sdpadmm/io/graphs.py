"""A graph in any format that we read, and solutions in its file's own labels."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..presentation import Combinatorial
from ..problem import Problem, problem_of, statement_of
from ..support.arrays import Array, Sparse
from ..support.errors import PathLike
from . import dimacs
from .edge_list import parse_edge_list
from .matrix_market import is_matrix_market, parse_matrix_market
from .source import read_source
from .text import Text, decode, is_numeric
from .weighted import parse_pairs


class Graph(sp.csr_array):
    """A symmetric weight matrix, with the file's name for each vertex."""

    labels: list[Any]


def read_graph(path: PathLike) -> Graph:
    """The weight matrix of an edge list, or of a Matrix Market, DIMACS, rudy or Gset file.

    Its attribute `labels` has the file's name for each vertex.
    """
    data, suffix = read_source(path)
    W, labels = parse_graph(data, Text(path, "" if dimacs.BINARY.match(data) else decode(data, path)), suffix)
    graph = Graph(W)
    graph.labels = list(range(1, W.shape[0] + 1)) if labels is None else labels
    return graph


def parse_graph(data: bytes, text: Text, suffix: str) -> tuple[Sparse, list[Any] | None]:
    """The weights, and the labels unless the format counts its vertices from 1."""
    if dimacs.BINARY.match(data) or dimacs.is_dimacs(text):
        return dimacs.parse_dimacs(data, text.path), None
    if is_matrix_market(text):
        return parse_matrix_market(text), None
    head = [line for _, line, _ in itertools.islice(text.spaced().below_title().lines(), 2)]
    widths = [len(line.split()) * is_numeric(line) for line in head]
    if (widths == [2, 3] and head[0].split()[0] != "0") or (widths == [2] and head[0].split()[1] == "0"):
        return parse_pairs(text, "vertices edges")[0].tocsr(), None
    if suffix in dimacs.SUFFIXES:  # almost any words make an edge list, and so would the remains of a damaged file
        return dimacs.parse_dimacs(data, text.path), None
    return parse_edge_list(text)


def labelled(problem: Problem, labels: list[Any] | None) -> Problem:
    statement = statement_of(problem)
    assert isinstance(statement.presentation, Combinatorial)
    if labels is None:
        return problem
    return problem_of(replace(statement, presentation=_Labelled(statement.presentation, np.array(labels))))


@dataclass(frozen=True)
class _Labelled(Combinatorial):
    model: Combinatorial
    labels: Array

    @property
    def integral(self) -> bool:  # type: ignore[override]  # nobody sets it
        return self.model.integral

    def _named(self, solution: Array, value: float) -> tuple[Array, float]:
        return self.labels[solution] if self.model.indices else solution, value

    def rounded(self, X: Array, rng: np.random.Generator) -> tuple[Array, float]:
        return self._named(*self.model.rounded(X, rng))

    def from_factor(self, R: Array, rng: np.random.Generator) -> tuple[Array, float]:
        return self._named(*self.model.from_factor(R, rng))

    def as_in_files(self, solution: Array) -> Any:
        """The chosen vertices, or the side of each."""
        return (
            solution.tolist() if self.model.indices else dict(zip(self.labels.tolist(), solution.tolist(), strict=True))
        )
