"""DIMACS graphs, as text and in the challenge's binary form."""

import itertools
import os
import re
from dataclasses import replace

import numpy as np

from ..linalg.csr import from_entries
from ..support import memory
from ..support.arrays import Array, Sparse
from ..support.errors import PathLike, file_error
from .source import read_bytes
from .text import Text, decode

COMMENTS = "cC#%"
SUFFIXES = (".clq", ".col")
BINARY = re.compile(rb"(\d{1,9})[ \r]*+\n(?=[cp]\s)")
_KINDS = "edges?|col|clq|t[dw]|ds|cep"  # the last few are those of the PACE challenges
_PROBLEM = re.compile(rf"p\s++({_KINDS})\b", re.IGNORECASE)


def read_dimacs(path: PathLike) -> Sparse:
    """The 0/1 adjacency matrix of a DIMACS graph. Repeated edges count once, and loops are dropped."""
    return parse_dimacs(read_bytes(path), path)


def parse_dimacs(data: bytes, path: PathLike) -> Sparse:
    if binary := BINARY.match(data):
        end = binary.end() + int(binary[1])
        text = Text(path, decode(data[binary.end() : end].rstrip(b"\x00"), path), 2, COMMENTS)
        n, declared, line, _ = _problem_line(text)
        i, j = _bits(data[end:], n, path)
    else:
        text = _plain(Text(path, decode(data, path)))
        n, declared, line, rest = _problem_line(text)
        # Sloane's files end with a remark in words. A damaged edge line that looks like one upsets the count below.
        edges = replace(rest, body=re.sub(r"(?m)^[ \t]*+(?:[eE](?=[ \t]++\S)|[A-Za-z]{2}.*)", "", rest.body))
        table = edges.table("i j")
        i, j = (edges.indices(table[:, k], "vertex", 1, n) - 1 for k in (0, 1))
    adjacency = from_entries(np.append(i, j), np.append(j, i), np.tile(i != j, 2), (n, n))
    adjacency.data[:] = 1.0
    # Real files count their lines, their distinct edges, or each edge from both ends.
    if declared not in (len(i), adjacency.nnz // 2) and not (binary and declared == adjacency.nnz):
        raise text.error(f"the header declares {declared} edges, but there are {len(i)}; is the file cut off?", line)
    return adjacency


def _plain(text: Text) -> Text:
    return (
        replace(text, comments=COMMENTS)
        .spaced()
        .below_title(lambda line: re.match(r"(?i)e\s++\d", line) or _PROBLEM.match(line))
    )


def is_dimacs(text: Text) -> bool:
    """Whether it begins with a problem line, ends within one, or begins with an edge as if that line were lost."""
    lines = [line for _, line, _ in itertools.islice(_plain(text).lines(), 3)]
    lost = len(lines) > 1 and all(re.fullmatch(r"[eE]\s++\d++\s++\d++", line) for line in lines)
    cut_off = len(lines) == 1 and _PROBLEM.match(lines[0]) is not None
    return lost or cut_off or any(re.fullmatch(rf"(?i)p\s++({_KINDS})(\s++\S++){{2}}", line) for line in lines[:1])


def _problem_line(text: Text) -> tuple[int, int, int, Text]:
    number, line, end = next(text.lines(), (text.first_line, "", 0))
    words = line.split()
    if len(words) != 4 or not _PROBLEM.fullmatch(" ".join(words[:2])):
        raise text.error(f"expected 'p edge VERTICES EDGES', but found {line[:60]!r}", number)
    n = text.count(words[2], "the number of vertices", number, 1)
    memory.require_sparse_solve(f"{os.fspath(text.path)}, line {number}: a graph of {n:,} vertices", [n])
    return n, text.count(words[3], "the number of edges", number), number, text.after(number, end)


def _bits(data: bytes, n: int, path: PathLike) -> tuple[Array, Array]:
    starts = np.concatenate([[0], np.cumsum(np.arange(n) // 8 + 1)]) * 8
    if len(data) * 8 != starts[-1]:
        raise file_error(path, f"{n} vertices need {starts[-1] // 8} bytes of edges, but there are {len(data)}")
    ones = np.flatnonzero(np.unpackbits(np.frombuffer(data, np.uint8)))
    i = np.searchsorted(starts, ones, side="right") - 1
    j = ones - starts[i]
    return i[j < i], j[j < i]
