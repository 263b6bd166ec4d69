"""DIMACS graphs, as text and in the binary form of the DIMACS challenge."""

import itertools
import os
import re
from dataclasses import replace

import numpy as np

from ..support import memory
from ..support.arrays import Array, Sparse
from ..support.errors import PathLike, file_error
from .edges import Edges
from .source import read_bytes
from .text import Text, decode
from .triples import plain_triples

COMMENTS = "cC#%"
SUFFIXES = (".clq", ".col")
BINARY = re.compile(rb"(\d{1,9})[ \r]*+\n(?=[cp]\s)")  # a binary file begins with the length of its text preamble
_KINDS = "edges?|col|clq|t[dw]|ds|cep"  # the last few are those of the PACE challenges
_PROBLEM = re.compile(rf"p\s++({_KINDS})\b", re.IGNORECASE)
# The first letters of lines that the format allows but that are refused, with what such a line gives.
_DESCRIPTORS = {
    "n": "a vertex's weight",
    "v": "a vertex's coordinates or weight",
    "d": "a metric",
    "x": "a parameter",
    "a": "an arc",
}
_DESCRIPTOR = re.compile(rf"(?im)^[ \t]*+([{''.join(_DESCRIPTORS)}])[ \t]++\S")


def read_dimacs(path: PathLike) -> Sparse:
    r"""Read a graph from a DIMACS file, in text or binary form. Repeated edges count once, and loops are dropped.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The sparse symmetric adjacency matrix, of shape (n, n). Its entries are 0 or 1, unless the file gives the edges
            weights. The file's vertex k has row k - 1.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If a problem on this graph cannot fit in memory.

    Example:
        >>> from pathlib import Path
        >>> from sdpadmm import io
        >>> _ = Path("path.clq").write_text("p edge 3 2\ne 1 2\ne 2 3\n")
        >>> io.read_dimacs("path.clq").toarray().tolist()
        [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]
    """
    return parse_dimacs(read_bytes(path), path).graph()


def parse_dimacs(data: bytes, path: PathLike) -> Edges:
    """Return the edges in the bytes of a DIMACS file, text or binary, and check their number against the header."""
    if binary := BINARY.match(data):
        end = binary.end() + int(binary[1])
        text = Text(path, decode(data[binary.end() : end].rstrip(b"\x00"), path), 2, COMMENTS)
        n, declared, line, rest = _problem_line(text)
        _refuse_descriptors(rest)
        i, j = _bits(data[end:], n, path)
        edges, lines = Edges(n, i, j, np.ones(len(i))), len(i)
    else:
        text = _below_title(plain_triples(Text(path, decode(data, path), 1, COMMENTS)))
        n, declared, line, rest = _problem_line(text)
        _refuse_descriptors(rest)
        edges, lines = _edge_lines(rest, n)
    distinct = np.count_nonzero(edges.i != edges.j)
    # Real files count their lines, their distinct edges, or each edge from both ends.
    if declared not in (lines, distinct) and not (binary and declared == 2 * distinct):
        raise text.error(f"the header declares {declared} edges, but there are {lines}; is the file cut off?", line)
    return edges


def _edge_lines(text: Text, n: int) -> tuple[Edges, int]:
    """Parse the lines `e i j` or `e i j weight` of a graph on n vertices. Return its edges, and the number of lines.

    The first line decides whether all of them have a weight.
    """
    # Lines of words are dropped, as Sloane's benchmark graphs end with one. If a damaged edge is dropped too, the
    # check against the header's number of edges shows it.
    text = replace(text, body=re.sub(r"(?m)^[ \t]*+(?:[eE](?=[ \t]++\S)|[A-Za-z]{2}.*)", "", text.body))
    weighted = len(next(text.lines(), (0, "", 0))[1].split()) > 2
    table = text.table("i j weight" if weighted else "i j")
    i, j = (text.indices(table[:, k], "vertex", 1, n) - 1 for k in (0, 1))
    weights = table[:, 2] if weighted else np.ones(len(table))
    kept = text.distinct((np.minimum(i, j) * n + np.maximum(i, j),), weights)
    return Edges(n, i[kept], j[kept], weights[kept]), len(table)


def _refuse_descriptors(text: Text) -> None:
    """Raise `InputError` at the first line that gives data other than an edge, such as a vertex's weight."""
    if found := _DESCRIPTOR.search(text.body):
        letter = found[1].lower()
        message = f"a line that begins with {letter!r} gives {_DESCRIPTORS[letter]}, which sdpadmm cannot use"
        raise text.error(f"{message}; delete such lines to solve without them", text.line_at(found.start()))


def _below_title(text: Text) -> Text:
    """Return the text without any title above its first line of DIMACS data.

    Lines that begin with c, C, # or % count as comments in the result.
    """
    text = replace(text, comments=COMMENTS)
    return text.below_title(lambda line: re.match(r"(?i)(e|n\s++\d++)\s++\d", line) or _PROBLEM.match(line))


def is_dimacs(text: Text) -> bool:
    """Return whether a text looks like a DIMACS graph, even a damaged one.

    It does if it begins with a problem line `p edge n m`, is cut off within that line, or begins with edge lines as if
    that line were lost.
    """
    lines = [line for _, line, _ in itertools.islice(_below_title(text.spaced()).lines(), 3)]
    lost = len(lines) > 1 and all(re.fullmatch(r"[eE]\s++\d++\s++\d++", line) for line in lines)
    cut_off = len(lines) == 1 and _PROBLEM.match(lines[0]) is not None
    return lost or cut_off or any(re.fullmatch(rf"(?i)p\s++({_KINDS})(\s++\S++){{2}}", line) for line in lines[:1])


def _problem_line(text: Text) -> tuple[int, int, int, Text]:
    """Parse the first line, `p edge n m`. Return n, m, the line's number, and the text below it."""
    number, line, end = next(text.lines(), (text.first_line, "", 0))
    words = line.split()
    if len(words) != 4 or not _PROBLEM.fullmatch(" ".join(words[:2])):
        raise text.error(f"expected 'p edge VERTICES EDGES', but found {line[:60]!r}", number)
    n = text.count(words[2], "the number of vertices", number, 1)
    memory.require_sparse_solve(f"{os.fspath(text.path)}, line {number}: a graph of {n:,} vertices", [n])
    return n, text.count(words[3], "the number of edges", number), number, text.after(number, end)


def _bits(data: bytes, n: int, path: PathLike) -> tuple[Array, Array]:
    """Return the ends (i, j), with j <= i, of the edges in a binary file's bitmap of the adjacency matrix.

    The bitmap has the lower triangle row by row, and each row is padded to whole bytes.
    """
    starts = np.concatenate([[0], np.cumsum(np.arange(n) // 8 + 1)]) * 8
    if len(data) * 8 != starts[-1]:
        raise file_error(
            path, f"a binary graph of {n} vertices needs {starts[-1] // 8} bytes of edges, but there are {len(data)}"
        )
    ones = np.flatnonzero(np.unpackbits(np.frombuffer(data, np.uint8)))
    i = np.searchsorted(starts, ones, side="right") - 1
    j = ones - starts[i]
    return i[j <= i], j[j <= i]
