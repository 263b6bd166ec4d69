"""Matrix Market files, read as the weight matrix of a graph."""

import os
import re

import numpy as np

from ..support import memory
from .edges import Edges
from .text import Text, summed
from .triples import plain_triples

_BANNER = re.compile(r"(?im)^[ \t\"]*+%%?MatrixMarket(.*)")
# The supported choices for each of the four words in the banner line.
_KINDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric"),
)


def is_matrix_market(text: Text) -> bool:
    """Return whether a line in the first 2,000 characters begins with the banner `%%MatrixMarket`."""
    return bool(_BANNER.search(text.body, 0, 2000))


def parse_matrix_market(text: Text) -> Edges:
    """Read a Matrix Market file as the weight matrix of a graph, and return the edges.

    Repeated entries add up, as in SciPy's reader. A zero is an edge only if the coordinate format lists it. A general
    matrix may list an edge from either end, or from both with one weight. In a symmetric one, (i, j) and (j, i) are the
    same entry.
    """
    banner = _BANNER.search(text.body)
    assert banner is not None
    words, line = re.findall(r"[\w-]++", banner[1].lower()), text.line_at(banner.start())
    if len(words) != len(_KINDS):
        raise text.error("expected a header line such as '%%MatrixMarket matrix coordinate real symmetric'", line)
    for word, known in zip(words, _KINDS, strict=True):
        if word not in known:
            raise text.error(
                f"a graph's matrix cannot be {word[:40]!r}; that word of the header must be {' or '.join(known)}", line
            )
    text, is_dense = plain_triples(text.after(line, banner.end() + 1)), words[1] == "array"
    number, sizes, end = next(text.lines(), (line, "", 0))
    if len(sizes.split()) != (2 if is_dense else 3):
        raise text.error(f"expected 'rows columns{'' if is_dense else ' entries'}', but found {sizes[:60]!r}", number)
    n, columns, *declared = (text.count(token, "a size", number) for token in sizes.split())
    if n != columns or not n:
        raise text.error(f"a graph's matrix must be square and not empty, but this is {n} by {columns}", number)
    memory.require_sparse_solve(f"{os.fspath(text.path)}, line {number}: a graph of {n:,} vertices", [n])
    body = text.after(number, end)
    table = body.table("weight" if is_dense else "i j" if words[2] == "pattern" else "i j weight")
    count = declared[0] if declared else n * n if words[3] == "general" else n * (n + 1) // 2
    if len(table) != count:
        raise text.error(f"the header declares {count} entries, but {len(table)} follow; is the file cut off?", number)
    if is_dense:
        j, i = np.divmod(np.arange(count), n) if words[3] == "general" else np.triu_indices(n)
    else:
        i, j = (body.indices(table[:, k], "index", 1, n) - 1 for k in (0, 1))
    weights = np.ones(count) if table.shape[1] == 2 else table[:, -1]
    pairs = np.minimum(i, j) * n + np.maximum(i, j)
    rows, weights, notices = summed(i * n + j if words[3] == "general" else pairs, weights)
    i, j, kept = i[rows], j[rows], body.distinct((pairs[rows],), weights, lambda k: body.line_of(int(rows[k])))
    if is_dense:
        kept = kept[weights[kept] != 0]
    return Edges(n, i[kept], j[kept], weights[kept], notices=tuple(notices))
