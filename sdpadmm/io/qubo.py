"""QUBO files, which minimise the sum of q x_i x_j over binary x: qbsolv's format, and dimod's triples `i j q`.

A coupler is a term with i ≠ j.
"""

import itertools
import os
import re
from dataclasses import replace

import numpy as np

from ..support import memory
from ..support.arrays import Array, Sparse
from ..support.errors import PathLike
from .edges import Edges
from .text import NUMBER, Text, is_numeric, summed
from .triples import plain_triples

_COMMENTS = "cC#%"
_PROGRAM = re.compile(r"(?i)p\s++qubo\b")
_FIELDS = "p qubo 0 VARIABLES DIAGONALS COUPLERS"
_VARTYPE = re.compile(r"(?im)^[ \t\"]*+#[^\n]{0,80}?vartype[ \t]*+[:=][ \t]*+([\w.]++)")
_NAMES_OF_Q = {"q", "w", "weight", "value", "bias", "coefficient"}
_LAST_INDEX = 10**9  # indices are clipped to this when the size is found; no such problem fits in memory


def read_qubo(path: PathLike) -> Sparse:
    r"""Read a quadratic unconstrained binary problem (QUBO), in qbsolv's format or as lines `i j q`.

    The problem is to minimise the sum of the terms q x_i x_j over x in {0, 1}ⁿ. So for i ≠ j, Q has q / 2 in both
    (i, j) and (j, i). The lines may follow a header, which is qbsolv's line `p qubo ...` or a line `n entries`.

    Below a header, a repeated line is dropped, and a different q for the same `i j` is an error. With no header, the
    values for the same `i j` add up. It is an error if `i j` and `j i` both have a nonzero q, except in a file with no
    header that has dimod's comment `# vartype=BINARY`. There they add up too.

    Variables count from 0, so that variable k has row k. The exception is a file with the header `n entries` in which
    no index is 0. Its variables count from 1, and variable k has row k - 1.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The sparse symmetric Q of min x'Qx, of shape (n, n), as `models.biq` takes it.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        This file minimises -x_0 - 2 x_1 + 3 x_0 x_1.

        >>> from pathlib import Path
        >>> from sdpadmm import io
        >>> _ = Path("tiny.qubo").write_text("0 0 -1\n1 1 -2\n0 1 3\n")
        >>> io.read_qubo("tiny.qubo").toarray().tolist()
        [[-1.0, 1.5], [1.5, -2.0]]
    """
    return parse_qubo(Text.read(path))[0]


def is_qbsolv(text: Text) -> bool:
    """Return whether the first line after any title and comments is qbsolv's program line, `p qubo ...`."""
    return any(_PROGRAM.match(line) for _, line, _ in itertools.islice(_below_title(text.spaced()).lines(), 1))


def only_entries(text: Text) -> Text:
    """Return a qbsolv file's text with its comments and its header `p qubo ...` blanked, which keeps line numbers."""
    return replace(text, body=re.sub(r"(?im)^[ \t]*+(?:c|p\s++qubo\b).*", "", text.body))


def names_a_vartype(text: Text) -> bool:
    """Return whether a comment gives the type of the variables, as dimod's `# vartype=BINARY` does."""
    return bool(_VARTYPE.search(text.body))


def _below_title(text: Text) -> Text:
    """Return a QUBO file's text without any title above its data, and with c, C, # and % set as comment marks."""
    return replace(text, comments=_COMMENTS).below_title(_begins)


def _begins(line: str) -> bool:
    """Return whether a line is the start of a QUBO's data, and not a title.

    Two numbers among its first three words are enough, so that a damaged first entry does not pass for a title.
    """
    numbers = sum(bool(NUMBER.fullmatch(word)) for word in line.split()[:3])
    return numbers >= 2 or is_numeric(line) or _PROGRAM.match(line) is not None


def parse_qubo(text: Text) -> tuple[Sparse, list[str]]:
    """Return the symmetric Q of min x'Qx over binary x from the text of a QUBO file, and notices of how it was read.

    Each line `i j q` is a term q x_i x_j. The lines may follow qbsolv's line `p qubo ...`, a line `n entries`, or no
    header at all. The notices say where the variables count from, except for qbsolv's format, and whether repeated
    entries were added up.
    """
    for vartype in _VARTYPE.finditer(text.body):
        if not vartype[1].upper().endswith("BINARY"):
            message = f"vartype {vartype[1][:40]} is not supported: a QUBO's variables are 0 or 1; save it as BINARY"
            raise text.error(message, text.line_at(vartype.start()))
    is_dimods = names_a_vartype(text)
    whole = plain_triples(replace(text, comments=_COMMENTS))
    text = _below_title(whole)
    number, line, end = next(text.lines(), (text.first_line, "", 0))
    notices = []
    if _PROGRAM.match(line):
        terms = _qbsolv(text.after(number, end), line.split(), number)
    else:
        if len(line.split()) == 2:
            terms, first = _below_counts(text.after(number, end), line.split(), number)
        else:
            terms, first = _bare(text, _column_of_q(whole, number), is_dimods=is_dimods), 0
        notices.append(
            "The file was read as a QUBO: minimise the sum of q x_i x_j over its lines 'i j q', "
            f"with the variables counting from {first}."
        )
    return terms.matrix(np.where(terms.i == terms.j, terms.weights, terms.weights / 2)), [*notices, *terms.notices]


def _qbsolv(body: Text, words: list[str], line: int) -> Edges:
    """Return the terms q x_i x_j in the `body` of a qbsolv file, as edges (i, j) of weight q.

    `words` is the header `p qubo 0 variables diagonals couplers`, split, and `line` is its number. Its counts of the
    terms with i = j and with i ≠ j are checked.
    """
    if len(words) != len(_FIELDS.split()):
        raise body.error(f"expected '{_FIELDS}', but found {' '.join(words)[:60]!r}", line)
    if words[2].lower() != "unconstrained" and not (NUMBER.fullmatch(words[2]) and not body.number(words[2], line)):
        raise body.error(f"the topology {words[2][:40]!r} is not supported; it must be 0 or 'unconstrained'", line)
    n = body.count(words[3], "the number of variables", line, 1)
    table = body.table("i j q")
    terms = _terms(body, table, n, 0)
    for what, word, kind in (("diagonal entries", words[4], np.equal), ("couplers", words[5], np.not_equal)):
        found = [int(kind(i, j).sum()) for i, j in (table.T[:2], (terms.i, terms.j))]
        _require(body, what, body.count(word, f"the number of {what}", line), found, line)
    return terms


def _below_counts(body: Text, words: list[str], line: int) -> tuple[Edges, int]:
    """Return a QUBO's terms `i j q` below a line `n entries`, as in Biq Mac's files, and the first variable's number.

    That number is 1, unless an index is 0. The terms are returned as edges of weight q, counted from 0. `words` is the
    line of counts, split, and `line` is its number.
    """
    n = body.count(words[0], "the number of variables", line, 1)
    table = body.table("i j q")
    first = int(table[:, :2].all())
    terms = _terms(body, table, n, first)
    _require(body, "lines", body.count(words[1], "the number of entries", line), [len(table), len(terms.i)], line)
    return terms, first


def _column_of_q(text: Text, first_entry: int) -> int:
    """Return which column of a QUBO's triples, from 0 to 2, holds the coefficient q of the term q x_i x_j.

    It is the last, unless a header just above line `first_entry` gives another a name such as "q", "weight" or "bias".
    """
    above = [line for _, line, _ in itertools.takewhile(lambda row: row[0] < first_entry, text.lines())]
    names = above[-1].lower().split() if above else []
    named = [k for k, name in enumerate(names) if name in _NAMES_OF_Q]
    return named[0] if len(names) == 3 and len(named) == 1 else 2


def _bare(text: Text, column_of_q: int, *, is_dimods: bool) -> Edges:
    """Return the terms q x_i x_j of a file of triples with no line of counts, as edges (i, j) of weight q.

    q is in the column `column_of_q`, and variables count from 0. Repeated entries add up, as in the dimod library's
    reader. `is_dimods` says that the file has dimod's vartype comment, and then `j i q` is added to `i j q` too. Any
    other file may instead list each edge both ways, so there such a pair is an error if both values are nonzero.
    """
    table = text.table("i j q")
    table = np.column_stack([np.delete(table, column_of_q, axis=1), table[:, column_of_q]])
    if not len(table):
        raise text.error("the file holds only comments, and no data")
    n = int(np.clip(table[:, :2].max(), 0, _LAST_INDEX)) + 1
    i, j = _variables(text, table, n, 0)
    pairs = np.minimum(i, j) * n + np.maximum(i, j)
    rows, q, notices = summed(pairs if is_dimods else i * n + j, table[:, 2])
    _refuse_mirrored(text, rows[q != 0], pairs)
    return Edges(n, i[rows], j[rows], q, notices=tuple(notices))


def _require(body: Text, what: str, declared: int, found: list[int], line: int) -> None:
    """Raise `InputError` unless the count of `what` that the header on this `line` has `declared` is one of `found`.

    `found` has the true count with repeated lines, and the count without them.
    """
    if declared not in found:
        cause = "; is the file cut off?" * (found[0] < declared)
        raise body.error(f"the header declares {declared} {what}, but there are {found[0]}{cause}", line)


def _variables(body: Text, table: Array, n: int, first: int) -> tuple[Array, Array]:
    """Return the indices i and j in a table of triples, counted from 0. The file's n variables count from `first`.

    Their range is checked, and so is the memory for a problem of that size.
    """
    memory.require_sparse_solve(f"{os.fspath(body.path)}: a problem of {n:,} variables", [n])
    i, j = (body.indices(table[:, k], "the variable", first, first + n - 1) - first for k in (0, 1))
    return i, j


def _terms(body: Text, table: Array, n: int, first: int) -> Edges:
    """Return the rows `i j q` of a QUBO's `table` as edges of weight q, for a file that has a header.

    The file's n variables count from `first`, and those returned from 0. A repeated entry counts once, as qbsolv
    assigns each entry and does not add. A different q for it is an error, and so are `i j` and `j i` both with a
    nonzero q. `body` is the table's text, for error messages.
    """
    i, j = _variables(body, table, n, first)
    kept = body.distinct((i, j), table[:, 2])
    _refuse_mirrored(body, kept[table[kept, 2] != 0], np.minimum(i, j) * n + np.maximum(i, j))
    return Edges(n, i[kept], j[kept], table[kept, 2])


def _refuse_mirrored(body: Text, rows: Array, pairs: Array) -> None:
    """Raise `InputError` if two lines of a QUBO give the same pair of variables, as `i j q` and `j i q`.

    Such lines are one term in a list of edges, but two terms in a whole matrix. `pairs` has a key for the unordered
    pair on each line of data in `body`, and `rows` has the indices of the lines to check.
    """
    rows = rows[pairs[rows].argsort(kind="stable")]
    for k in np.flatnonzero(np.diff(pairs[rows]) == 0)[:1]:
        earlier, later = (body.line_of(int(row)) for row in sorted(rows[k : k + 2]))
        raise body.error(
            f"line {earlier} has the same two variables in the other order, so the two may add up, or count once. "
            "List each pair of variables once, with its whole coefficient",
            later,
        )
