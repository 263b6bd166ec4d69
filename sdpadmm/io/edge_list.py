"""Edge lists, as NetworkX, SNAP and spreadsheets write them: two vertices in each row, and perhaps a weight."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..support import memory
from ..support.arrays import Array
from .cells import COMMA_DECIMAL, Row, numbers, split, usual_width
from .edge_attributes import with_plain_weights
from .edge_columns import check_unused, columns_of
from .edge_counts import check_first_row, refuse_captions, without_totals
from .edge_header import below_header, check_titles, refuse_later_headers
from .edges import Edges
from .text import NUMBER, Text, is_numeric

# A line of two vertices and a weight with a decimal comma, separated by white space, such as `a b 0,5`.
_DECIMAL_WEIGHT = re.compile(rf'[ \t]*+(?:(?:"[^"]*+"|[^\s,;|"]++)[ \t]++){{2}}{COMMA_DECIMAL.pattern}[ \t]*+')


def parse_edge_list(text: Text, *, weighted: bool) -> Edges:
    """Return the graph of an edge list, with notices of whatever was left out. Anything ambiguous is an error.

    Vertices are numbered in increasing order if all are whole numbers, and otherwise in the order in which the file
    first names them. `weighted` says whether the weights will be used.
    """
    plain, notices = with_plain_weights(_without_comments(text), weighted=weighted)
    delimiter, rows = _rows(plain)
    rows, on_totals = without_totals(text, rows)
    body = below_header(text, rows)
    rows, header = body.rows, body.header
    ends, weight = columns_of(text, rows, header)
    _refuse_odd_rows(text, rows, header, ends, weight)
    _refuse_odd_names(text, rows, ends)
    refuse_captions(text, rows, ends, below_header=header is not None)
    refuse_later_headers(text, rows, ends)
    notices += [*on_totals, *check_titles(text, body, ends)]
    notices += check_unused(text, rows, header, ends, weight, spaced=delimiter == " ")
    labels, (i, j) = _vertices([cells[k] for _, cells in rows for k in ends])
    memory.require_sparse_solve(f"a graph of {len(labels):,} vertices", [len(labels)])
    memory.require(8.0 * len(labels) * max(len(str(label)) for label in labels), "the names of the vertices")
    if header is None and isinstance(labels[0], int):
        notices += check_first_row(text, rows, ends)
    weights = np.ones(len(rows)) if weight is None else np.ravel(numbers(text, rows, [weight], delimiter))
    kept = text.distinct((np.minimum(i, j), np.maximum(i, j)), weights, lambda k: rows[k][0])
    return Edges(len(labels), i[kept], j[kept], weights[kept], labels, tuple(notices))


def _without_comments(text: Text) -> Text:
    """Return the text without lines that begin with # or %, and without a # comment after a line's last number."""
    return replace(text, body=re.sub(r"(?m)^[ \t]*+[#%].*|(?<=[\d}])[ \t]++#[ \t].*", "", text.body))


def _rows(text: Text) -> tuple[str, list[Row]]:
    """Split an edge list into cells, and return the delimiter and the rows.

    Empty columns on the left, and empty cells at the end of a row, are removed.
    """
    if re.match(r"\s*+\(", text.body):  # NetworkX's tuples are single cells
        text = replace(text, body=re.sub(r'\([^()"\n]*+\)', r'"\g<0>"', text.body))
    delimiter, rows = split(text)
    last = [cells for _, cells in rows[-3:]]
    both_kinds_of_space = delimiter == "\t" and all(is_numeric(" ".join(cells)) for cells in last)
    if (
        delimiter == " "
        or (both_kinds_of_space and any(" " in cell for cells in last for cell in cells))
        or (delimiter == "," and _commas_mark_decimals(text))
    ):
        # Here no name has a space in it, so a lone # begins a comment.
        delimiter, rows = split(replace(text, body=re.sub(r" # .*", "", text.body.replace("\t", " "))), " ")
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return delimiter, [(number, _trimmed(cells[margin:])) for number, cells in rows]


def _commas_mark_decimals(text: Text) -> bool:
    """Return whether the commas in an edge list are decimal marks, and not delimiters.

    The line `a b 0,5` is either an edge of weight 0.5, or an edge between `a b 0` and `5`. The result is False unless
    every line with a comma has that form. It is then True if some line has three words and no comma, which rules the
    second reading out. Otherwise the file is ambiguous, and `InputError` is raised.
    """
    lines = [(number, line) for number, line, _ in text.lines()]
    with_commas = [(number, line) for number, line in lines if "," in line]
    if not all(_DECIMAL_WEIGHT.fullmatch(line) for _, line in with_commas):
        return False
    if any("," not in line and len(line.split()) == 3 for _, line in lines):
        return True
    number, line = with_commas[0]
    raise text.error(
        f"{line.partition(',')[0][:40]!r} does not look like one vertex: the comma may separate two columns, or mark "
        "decimals. For decimals, put the header 'source target weight' on top; "
        "otherwise put the names in double quotes",
        number,
    )


def _trimmed(cells: list[str]) -> list[str]:
    """Remove the empty cells at the end of a row, in place, and return the row."""
    while not cells[-1]:
        cells.pop()
    return cells


def _refuse_odd_rows(
    text: Text, rows: list[Row], header: list[str] | None, ends: list[int], weight: int | None
) -> None:
    """Raise `InputError` for a row of an edge list that lacks a vertex or its weight, or has too many cells.

    `ends` gives the two columns of vertices, and `weight` that of the weights, if there is one. A row may have as many
    cells as the header or, without a header, as most rows.
    """
    needed, width = max(*ends, weight or 0) + 1, len(header) if header else usual_width(rows)
    for number, cells in rows:
        if len(cells) < needed or not (cells[ends[0]] and cells[ends[1]]):
            wanted = "two vertices" + " and a weight" * (weight is not None)
            raise text.error(f"expected {wanted}, but found {' '.join(cells)[:60]!r}; the line may be cut off", number)
        if len(cells) > width:
            raise text.error(
                f"the row {' '.join(cells)[:60]!r} has more cells than the {'header' if header else 'others'}, so "
                f"column {width + 1} has no meaning. If a name has a space in it, put it in double quotes",
                number,
            )


def _refuse_odd_names(text: Text, rows: list[Row], ends: list[int]) -> None:
    """Raise `InputError` for a vertex's name, in the two columns `ends`, that suggests that an edge list was misread.

    Unbalanced square brackets, a final colon, several numbers, or a stray " # " in one name show that a line was split
    in the wrong place. A name that begins with # shows that an edge may have been taken for a comment, if `text` has a
    line that begins with # and a letter.
    """
    comment = re.search(r"(?m)^[ \t]*+#[^\W\d].*", text.body)
    names_have_marks = any(" # " in cells[ends[0]] for _, cells in rows)
    for number, cells in rows:
        for name in (cells[k] for k in ends):
            if comment and name.startswith("#"):
                message = f"{comment[0][:40]!r} may be a comment, or an edge of a vertex such as {name[:40]!r}"
                raise text.error(f"{message}; put the names in double quotes, or delete the comment", number)
            half_a_pair = name.count("[") != name.count("]") or name.endswith(":")
            if half_a_pair or (" " in name and is_numeric(name)) or (" # " in name and not names_have_marks):
                raise text.error(f"{name[:40]!r} does not look like one vertex; write rows such as '1,2,0.5'", number)


def _vertices(names: list[str]) -> tuple[list[Any], Array]:
    """Number the vertices from 0. Return their labels, and the ends of the edges in an array of shape (2, edges).

    `names` has the two ends of each edge in turn. If all are whole numbers, the labels are sorted integers. Otherwise
    they are the names, in the order in which they first occur.
    """
    if all(map(NUMBER.fullmatch, set(names))):  # a data frame may write one column as 1, and the other as 1.0
        names = [name.removesuffix(".0") for name in names]
    labels: list[Any] = list(dict.fromkeys(names))
    values = [float(name) if NUMBER.fullmatch(name) and "d" not in name.lower() else np.nan for name in labels]
    whole = all(value.is_integer() and abs(value) < 2**53 for value in values) and len(set(values)) == len(values)
    if whole:
        labels = [name for _, name in sorted(zip(values, labels, strict=True))]
    number = {name: k for k, name in enumerate(labels)}
    ends = np.array([number[name] for name in names]).reshape(-1, 2).T
    return sorted(map(int, values)) if whole else labels, ends
