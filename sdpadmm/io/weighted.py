"""Lists of weighted pairs under a line of counts: Biq Mac, rudy and Gset, and FAP files."""

import os

import numpy as np

from ..linalg.csr import from_entries
from ..support import memory
from ..support.arrays import Sparse
from ..support.errors import PathLike
from .text import Text

_HARD = 1000.0  # the weight that marks a hard edge in FAP files


def read_biqmac(path: PathLike) -> Sparse:
    """The symmetric Q of min x'Qx. The file lists each off-diagonal entry once, and it counts twice."""
    return parse_pairs(Text.read(path), "n entries")[0]


def read_rudy(path: PathLike) -> Sparse:
    """The symmetric weight matrix of a rudy or Gset graph."""
    return parse_pairs(Text.read(path), "vertices edges")[0]


def read_fap(path: PathLike) -> tuple[Sparse, Sparse, int]:
    """The soft edges' weights, the hard edges and the number of frequencies: the arguments of `models.fap`."""
    return parse_fap(Text.read(path))


def parse_fap(text: Text) -> tuple[Sparse, Sparse, int]:
    W, listed, counts = parse_pairs(text, "vertices edges frequencies")
    if counts[2] < 2:
        raise text.error("there must be at least 2 frequencies")
    hard = (W == _HARD) * 1.0
    soft = (W - _HARD * hard).tocoo()
    # A listed edge of weight 0 still carries a bound, so it stays as a stored zero.
    pattern = (listed - hard).tocoo()
    values = np.append(soft.data, np.zeros(pattern.nnz))
    soft = type(soft)((values, np.hstack([soft.coords, pattern.coords])), shape=W.shape)
    return soft.tocsr(), hard, counts[2]


def parse_pairs(text: Text, header: str) -> tuple[Sparse, Sparse, list[int]]:
    """The symmetric matrix, the 0/1 matrix of listed pairs, and the header's counts."""
    text = text.spaced().below_title()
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
    i, j, w = i[kept], j[kept], table[kept, 2]
    W, listed = (from_entries([i, j], [j, i], [v, v * (i != j)], (n, n)) for v in (w, np.ones(len(w))))
    return W, listed, counts
