"""Reading a graph from a file in any of the supported formats."""

import itertools
from dataclasses import replace

from ..models.common import Graph
from ..support.errors import PathLike
from . import dimacs
from .edge_list import parse_edge_list
from .edges import Edges
from .matrix_market import is_matrix_market, parse_matrix_market
from .qubo import is_qbsolv, only_entries
from .source import read_source
from .text import Text, decode, is_numeric
from .triples import plain_triples
from .weighted import parse_pairs

_COUPLERS_AS_EDGES = "The file is a QUBO, but its couplers (terms in two variables) were read as the edges of a graph."


def read_graph(path: PathLike) -> Graph:
    r"""Read a graph from an edge list, or from a Matrix Market, DIMACS, rudy or Gset file.

    The format is detected from the contents. Loops are dropped, and an edge that has no weight gets the weight 1.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The sparse symmetric weight matrix, of shape (n, n). Its attribute `labels` is a list of the file's name for
            each vertex, in the order of the rows.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If a problem on this graph cannot fit in memory.

    Example:
        >>> from pathlib import Path
        >>> from sdpadmm import io
        >>> _ = Path("roads.csv").write_text("source,target,weight\nYork,Leeds,2\nLeeds,Hull,3\n")
        >>> graph = io.read_graph("roads.csv")
        >>> graph.labels
        ['York', 'Leeds', 'Hull']
        >>> graph.toarray().tolist()
        [[0.0, 2.0, 0.0], [2.0, 0.0, 3.0], [0.0, 3.0, 0.0]]
    """
    data, suffix = read_source(path)
    text = Text(path, "" if dimacs.BINARY.match(data) else decode(data, path))
    return parse_graph(data, text, suffix, weighted=True).graph()


def parse_graph(data: bytes, text: Text, suffix: str, *, weighted: bool) -> Edges:
    """Detect the format of a graph's file, and return its edges. What fits no other format is read as an edge list.

    `data` is the file's bytes, and `text` its decoded text, which is empty if it is binary. A `suffix` of .clq or .col
    means DIMACS if the contents do not decide. `weighted` says whether the weights will be used.
    """
    if dimacs.BINARY.match(data) or dimacs.is_dimacs(text.top()):
        return dimacs.parse_dimacs(data, text.path)
    if is_matrix_market(text):
        return parse_matrix_market(text)
    if is_qbsolv(text.top()):
        edges = parse_edge_list(only_entries(text), weighted=weighted)
        return replace(edges, notices=(_COUPLERS_AS_EDGES, *edges.notices))
    head = [line for _, line, _ in itertools.islice(plain_triples(text.top()).below_title().lines(), 2)]
    widths = [len(line.split()) * is_numeric(line) for line in head]
    if (widths == [2, 3] and head[0].split()[0] != "0") or (widths == [2] and head[0].split()[1] == "0"):
        return parse_pairs(text, "vertices edges")[0]
    if suffix in dimacs.SUFFIXES:  # almost any words make an edge list, and so would the remains of a damaged file
        return dimacs.parse_dimacs(data, text.path)
    return parse_edge_list(text, weighted=weighted)
