"""Lists of weighted pairs under a line of counts: Biq Mac, rudy and Gset, and FAP files."""

import os

import numpy as np

from ..support import memory
from ..support.arrays import Sparse
from ..support.errors import PathLike
from .edges import Edges
from .text import Text
from .triples import plain_triples

_HARD = 1000.0  # the weight that marks a hard edge in FAP files


def read_biqmac(path: PathLike) -> Sparse:
    """Read a Biq Mac file, which lists each off-diagonal entry once. It counts twice.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The symmetric Q of min x'Qx.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If what it describes cannot fit in memory.
    """
    return parse_biqmac(Text.read(path))


def parse_biqmac(text: Text) -> Sparse:
    entries = parse_pairs(text, "n entries")[0]
    return entries.matrix(entries.weights)


def read_rudy(path: PathLike) -> Sparse:
    """Read a rudy or Gset graph.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The symmetric weight matrix.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If what it describes cannot fit in memory.
    """
    return parse_pairs(Text.read(path), "vertices edges")[0].graph(loops=True)


def read_fap(path: PathLike) -> tuple[Sparse, Sparse, int]:
    """Read a frequency assignment problem.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The soft edges' weights, the hard edges and the number of frequencies, as `models.fap` takes them.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If what it describes cannot fit in memory.
    """
    return parse_fap(Text.read(path))[0]


def parse_fap(text: Text) -> tuple[tuple[Sparse, Sparse, int], list[str]]:
    """The model's arguments, and notices."""
    edges, counts = parse_pairs(text, "vertices edges frequencies")
    if counts[2] < 2:
        raise text.error("there must be at least 2 frequencies")
    is_hard = edges.weights == _HARD
    soft = edges.matrix(edges.weights * ~is_hard).tocoo()
    # A listed edge of weight 0 still carries a bound, so it stays as a stored zero.
    pattern = edges.matrix(~is_hard * 1.0).tocoo()
    values = np.append(soft.data, np.zeros(pattern.nnz))
    soft = type(soft)((values, np.hstack([soft.coords, pattern.coords])), shape=soft.shape)
    return (soft.tocsr(), edges.matrix(is_hard * 1.0), counts[2]), edges.all_notices(weighted=True)


def parse_pairs(text: Text, header: str) -> tuple[Edges, list[int]]:
    """The pairs, and the header's counts."""
    text = plain_triples(text).below_title()
    number, line, end = next(text.lines(), (1, "", 0))
    if len(line.split()) != len(header.split()):
        raise text.error(f"expected '{header}', but found {line[:60]!r}", number)
    counts = [text.count(token, name, number) for token, name in zip(line.split(), header.split(), strict=True)]
    n = text.count(line.split()[0], "the order", number, 1)
    memory.require_sparse_solve(f"{os.fspath(text.path)}, line {number}: a problem of order {n:,}", [n])
    body = text.after(number, end)
    table = body.table("i j weight")
    i, j = (body.indices(table[:, k], "index", 1, n) - 1 for k in (0, 1))
    kept = body.distinct((np.minimum(i, j), np.maximum(i, j)), table[:, 2])
    if counts[1] not in (len(table), len(kept)):
        raise text.error(
            f"the header declares {counts[1]} lines, but {len(table)} follow; is the file cut off?", number
        )
    return Edges(n, i[kept], j[kept], table[kept, 2]), counts
