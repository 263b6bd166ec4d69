"""Files of lines `i j weight` below a line of counts: Biq Mac, rudy, Gset, and frequency assignment (FAP)."""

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
    r"""Read a binary quadratic problem from a Biq Mac file: a line `n entries`, and then lines `i j q`, counted from 1.

    The file lists each entry off the diagonal once. It stands for both Q[i, j] and Q[j, i], so it counts twice in x'Qx.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The sparse symmetric Q of min x'Qx over x in {0, 1}ⁿ, of shape (n, n), as `models.biq` takes it.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        >>> from pathlib import Path
        >>> from sdpadmm import io
        >>> _ = Path("tiny.sparse").write_text("2 3\n1 1 -1\n1 2 3\n2 2 -2\n")
        >>> io.read_biqmac("tiny.sparse").toarray().tolist()
        [[-1.0, 3.0], [3.0, -2.0]]
    """
    return parse_biqmac(Text.read(path))


def parse_biqmac(text: Text) -> Sparse:
    """Return the sparse symmetric matrix Q in the text of a Biq Mac file."""
    entries = parse_pairs(text, "n entries")[0]
    return entries.matrix(entries.weights)


def read_rudy(path: PathLike) -> Sparse:
    r"""Read a graph from a rudy or Gset file: a line `vertices edges`, and then lines `i j weight`, counted from 1.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The sparse symmetric weight matrix, of shape (n, n). Any loops are on its diagonal.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If a problem on this graph cannot fit in memory.

    Example:
        >>> from pathlib import Path
        >>> from sdpadmm import io
        >>> _ = Path("path.rudy").write_text("3 2\n1 2 1\n2 3 -4\n")
        >>> io.read_rudy("path.rudy").toarray().tolist()
        [[0.0, 1.0, 0.0], [1.0, 0.0, -4.0], [0.0, -4.0, 0.0]]
    """
    return parse_pairs(Text.read(path), "vertices edges")[0].graph(loops=True)


def read_fap(path: PathLike) -> tuple[Sparse, Sparse, int]:
    r"""Read a frequency assignment problem: a line `vertices edges frequencies`, and then lines `i j weight`.

    Vertices count from 1. The weight 1000 marks a hard edge, whose ends must have different frequencies.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The three arguments of `models.fap`: the weights of the soft edges, the 0/1 matrix of the hard edges, and the
            number of frequencies. Both matrices are sparse and symmetric, of shape (n, n).

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        >>> from pathlib import Path
        >>> from sdpadmm import io
        >>> _ = Path("tiny.fap").write_text("3 2 2\n1 2 0.5\n2 3 1000\n")
        >>> soft, hard, frequencies = io.read_fap("tiny.fap")
        >>> float(soft[0, 1]), float(hard[1, 2]), frequencies
        (0.5, 1.0, 2)
    """
    return parse_fap(Text.read(path))[0]


def parse_fap(text: Text) -> tuple[tuple[Sparse, Sparse, int], list[str]]:
    """Parse a frequency assignment file, and return (soft, hard, number of frequencies) and notices for the user.

    `hard` is the 0/1 matrix of the edges of weight 1000, whose ends must have different frequencies. `soft` has the
    weights of the other edges. Both are sparse and symmetric.
    """
    edges, counts = parse_pairs(text, "vertices edges frequencies")
    if counts[2] < 2:
        raise text.error("there must be at least 2 frequencies")
    is_hard = edges.weights == _HARD
    soft = edges.matrix(edges.weights * ~is_hard).tocoo()
    # Each listed edge bounds an entry of the relaxation's matrix, so one of weight 0 stays as a stored zero.
    pattern = edges.matrix(~is_hard * 1.0).tocoo()
    values = np.append(soft.data, np.zeros(pattern.nnz))
    soft = type(soft)((values, np.hstack([soft.coords, pattern.coords])), shape=soft.shape)
    return (soft.tocsr(), edges.matrix(is_hard * 1.0), counts[2]), edges.all_notices(weighted=True)


def parse_pairs(text: Text, header: str) -> tuple[Edges, list[int]]:
    """Parse a line of counts followed by lines `i j weight`, and return the edges and the counts.

    `header` has a word for each count, such as "vertices edges". The first count is the number of vertices. The second
    must equal the number of lines that follow, or the number of distinct edges among them.
    """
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
