"""Edge lists, as NetworkX, SNAP and spreadsheets write them: two vertices in each row, and perhaps a weight."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.csr import from_entries
from ..support import memory
from ..support.arrays import Array, Sparse
from .cells import Row, numbers, split
from .edge_columns import below_header, columns_of, named_ends
from .text import NUMBER, Text, is_numeric

_ATTRIBUTES = re.compile(r"(?m)^([^{\n]*+)\{(.*)")
_WEIGHT = re.compile(r"""(?i)['"]weight['"]: ?(?:np\.\w{1,9}\()?([^,})]{1,99}+)""")


def parse_edge_list(text: Text) -> tuple[Sparse, list[Any]]:
    """The weights and the labels. Whole numbers are in their order, and names in that of the file."""
    delimiter, rows = _rows(text)
    rows, header = below_header(text, rows)
    header = header or _header_in_comment(text, rows)
    ends, weight = columns_of(text, rows, header)
    for number, cells in rows:
        if len(cells) <= max(*ends, weight or 0) or not all(cells[k] for k in ends):
            wanted = "two vertices" + " and a weight" * (weight is not None)
            raise text.error(f"expected {wanted}, but found {' '.join(cells)[:60]!r}; the line may be cut off", number)
        if len(cells) > max(len(rows[0][1]), len(header or [])):
            raise text.error(f"the row {' '.join(cells)[:60]!r} has more cells than the first", number)
    _refuse_odd_names(text, rows, ends)
    labels, (i, j) = _vertices([cells[k] for _, cells in rows for k in ends])
    memory.require_sparse_solve(f"a graph of {len(labels):,} vertices", [len(labels)])
    memory.require(8.0 * len(labels) * max(len(str(label)) for label in labels), "the names of the vertices")
    if header is None and isinstance(labels[0], int):
        _refuse_counts(text, rows, ends)
    weights = np.ones(len(rows)) if weight is None else np.ravel(numbers(text, rows, [weight], delimiter))
    kept = text.distinct((np.minimum(i, j), np.maximum(i, j)), weights, [number for number, _ in rows])
    kept = kept[(i != j)[kept]]
    return from_entries([i[kept], j[kept]], [j[kept], i[kept]], weights[kept], (len(labels),) * 2), labels


def _rows(text: Text) -> tuple[str, list[Row]]:
    plain = _plain(text)
    delimiter, rows = split(plain)
    last = [cells for _, cells in rows[-3:]]
    both_kinds_of_space = delimiter == "\t" and all(is_numeric(" ".join(cells)) for cells in last)
    if delimiter == " " or (both_kinds_of_space and any(" " in cell for cells in last for cell in cells)):
        # Here no name has a space in it, so a lone # begins a comment.
        delimiter, rows = split(replace(plain, body=re.sub(r" # .*", "", plain.body.replace("\t", " "))))
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return delimiter, [(number, _trimmed(cells[margin:])) for number, cells in rows]


def _plain(text: Text) -> Text:
    """Without comments, with NetworkX's attributes reduced to the weight, and with its tuples as single cells."""

    def with_weight(match: re.Match[str]) -> str:
        weight = _WEIGHT.search(match[2])
        return match[1] + (weight[1] if weight else "1") if "}" in match[2] else match[0] + " cut off"

    body = re.sub(r"(?m)^[ \t]*+[#%].*|(?<=[\d}])[ \t]++#[ \t].*", "", text.body)
    body = _ATTRIBUTES.sub(with_weight, body) if re.search(r"\{[}'\"]", body) else body
    if re.match(r"\s*+\(", body):
        body = re.sub(r'\([^()"\n]*+\)', r'"\g<0>"', body)
    return replace(text, body=body)


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1]:
        cells.pop()
    return cells


def _header_in_comment(text: Text, rows: list[Row]) -> list[str] | None:
    """SNAP's files name their columns in the comment above the first edge."""
    number, cells = rows[0]
    above = text.body.split("\n", number - 1)[: number - 1][-1:]
    names = re.findall(r"[^\s,;|#%]++", "".join(above))
    return names if len(names) == len(cells) and named_ends(names) else None


def _refuse_odd_names(text: Text, rows: list[Row], ends: list[int]) -> None:
    """Names that show that the lines were cut in the wrong places, or that some were taken for comments."""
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
    """The distinct labels, and the numbers of the edges' first and second ends."""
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


def _refuse_counts(text: Text, rows: list[Row], ends: list[int]) -> None:
    """A first row that gives the numbers of vertices and of edges must not become an edge."""
    number, cells = rows[0]
    if len(rows) < 2 or ends != [0, 1]:
        return
    vertices, edges, lines = text.number(cells[0], number), text.number(cells[1], number), len(rows) - 1
    highest = max(text.number(edge[k], line) for line, edge in rows[1:] for k in ends)
    whole = lines > 1 and lines in (edges, 2 * edges) and highest <= vertices
    cut_off = lines < edges and highest < vertices
    if whole or cut_off:
        raise text.error(
            f"the row {' '.join(cells)[:60]!r} may count the vertices and the edges. If it does, delete it; "
            "if it is an edge, put the header 'source target' above it",
            number,
        )
