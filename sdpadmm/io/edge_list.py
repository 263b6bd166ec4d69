"""Edge lists, as NetworkX, SNAP and spreadsheets write them: two vertices in each row, and perhaps a weight."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.csr import from_entries
from ..support import memory
from ..support.arrays import Array, Sparse
from .cells import Row, is_number, numbers, split, usual_width
from .text import NUMBER, Text

_END = re.compile(
    r"(?i)(source|target|from|to|src|dst|dest|head|tail|start|end|node|vertex)([ _.-]?(node|id|\d|[ab])){0,2}"
)
_WEIGHTS = {"weight", "weights", "w", "value", "cost", "distance", "length", "capacity", "strength", "count", "score"}
_NO_WEIGHTS = {"id", "key", "time", "timestamp", "date", "year", "label", "type"}
_ATTRIBUTES = re.compile(r"(?m)^([^{\n]*+)\{(.*)")
_WEIGHT = re.compile(r"""(?i)['"]weight['"]: ?(?:np\.\w{1,9}\()?([^,})]{1,99}+)""")


def parse_edge_list(text: Text) -> tuple[Sparse, list[Any]]:
    """The weights and the labels. Whole numbers are in their order, and names in that of the file."""
    delimiter, rows = split(_plain(text))
    if delimiter == "\t" and usual_width(rows) == 2 and all(len(cells[-1].split()) == 2 for _, cells in rows[-3:]):
        delimiter, rows = split(_plain(replace(text, body=re.sub(r"\t", " ", text.body))))  # both kinds of space
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    rows, header = _body(text, [(number, _trimmed(cells[margin:])) for number, cells in rows])
    ends, weight = _columns(text, rows, header)
    for number, cells in rows:
        if len(cells) <= max(*ends, weight or 0) or not all(cells[k] for k in ends):
            wanted = "two vertices" + " and a weight" * (weight is not None)
            raise text.error(f"expected {wanted}, but found {' '.join(cells)[:60]!r}; the line may be cut off", number)
        if len(cells) > max(len(rows[0][1]), len(header or [])):
            raise text.error(f"the row {' '.join(cells)[:60]!r} has more cells than the first", number)
    labels, (i, j) = _vertices([cells[k] for _, cells in rows for k in ends])
    memory.require_sparse_solve(f"a graph of {len(labels):,} vertices", [len(labels)])
    memory.require(8.0 * len(labels) * max(len(str(label)) for label in labels), "the names of the vertices")
    if header is None:
        _refuse_counts(text, rows, labels)
    weights = np.ones(len(rows)) if weight is None else np.ravel(numbers(text, rows, [weight], delimiter))
    kept = text.distinct((np.minimum(i, j), np.maximum(i, j)), weights, [number for number, _ in rows])
    kept = kept[(i != j)[kept]]
    return from_entries([i[kept], j[kept]], [j[kept], i[kept]], weights[kept], (len(labels),) * 2), labels


def _plain(text: Text) -> Text:
    """Without comments, with NetworkX's attributes reduced to the weight, and with its tuples as single cells."""

    def with_weight(match: re.Match[str]) -> str:
        weight = _WEIGHT.search(match[2])
        return match[1] + (weight[1] if weight else "1") if "}" in match[2] else match[0] + " cut off"

    body = re.sub(r"(?m)^[ \t]*+[#%].*|[ \t]#[ \t].*", "", text.body)
    body = _ATTRIBUTES.sub(with_weight, body) if re.search(r"\{[}'\"]", body) else body
    if re.match(r"\s*+\(", body):
        body = re.sub(r'\([^()"\n]*+\)', r'"\g<0>"', body)
    return replace(text, body=body)


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1]:
        cells.pop()
    return cells


def _body(text: Text, rows: list[Row]) -> tuple[list[Row], list[str] | None]:
    """The rows of edges, and the header if there is one."""
    width = usual_width(rows)
    if width < 2:
        raise text.error("no edges were found: each row should have two vertices, and perhaps a weight")
    tail = [cells for _, cells in rows[len(rows) // 2 :][:200] if len(cells) == width]
    numeric = [k for k in range(width) if tail and all(is_number(cells[k]) for cells in tail)]
    degrees = Counter(cell for _, cells in rows for cell in cells[:2])
    header, start = None, 0
    for _, cells in rows[:20]:
        strange = all(degrees[cell] == 1 for cell in cells[:2])
        names_ends = sum(map(bool, map(_END.fullmatch, cells))) >= 2 or [c.lower() for c in cells] in (
            ["u", "v"],
            ["i", "j"],
        )
        wordy = not any(map(is_number, cells)) and bool(numeric)
        title = len(cells) != width and strange and not all(map(is_number, cells[:2]))
        if header is not None or not (title or (strange and (wordy or names_ends)) or (wordy and names_ends)):
            break
        start += 1
        # A title of as many words as there are columns is followed by more words.
        last = start == len(rows) or not numeric or any(map(is_number, rows[start][1]))
        header = cells if len(cells) >= width and (names_ends or (len(cells) == width and last)) else None
    if start == len(rows):
        raise text.error("no edges were found below the header")
    alone = [number for number, cells in rows[start:] if all(degrees[cell] == 1 for cell in cells[:2])]
    if header is None and not numeric and len(rows) > 3 and alone == [rows[start][0]]:
        raise text.error(
            f"the row {' '.join(rows[start][1])[:60]!r} may be a header, or an edge that touches no other. "
            "Make 'source' and 'target' the first row, in its place or above it",
            alone[0],
        )
    return rows[start:], header


def _columns(text: Text, rows: list[Row], header: list[str] | None) -> tuple[list[int], int | None]:
    """Those of the two ends, and that of the weight."""
    names = [name.lower() for name in header or [""] * usual_width(rows)]
    columns = list(range(header is not None and not header[0], len(names)))  # less a data frame's row numbers
    columns = [k for k in columns if any(k < len(cells) and cells[k] for _, cells in rows[:200])]
    if len([k for k in columns if names[k] != "weight"]) < 2:
        raise text.error("there must be two columns of vertices", rows[0][0])
    named = [k for k in columns if _END.fullmatch(names[k])]
    ends = named if len(named) == 2 else [k for k in columns if names[k] != "weight"][:2]
    others = [k for k in columns if k not in ends and names[k] not in _NO_WEIGHTS]
    weights = [k for k in others if names[k] == "weight"] or [k for k in others if names[k] in _WEIGHTS]
    weights = weights or [k for k in others if any(k < len(cells) and is_number(cells[k]) for _, cells in rows[:200])]
    if len(weights) > 1:
        message = f"columns {weights[0] + 1} and {weights[1] + 1} could both be the weight"
        raise text.error(f"{message}; name the columns in a header, as 'source', 'target' and 'weight'", rows[0][0])
    return ends, weights[0] if weights else None


def _vertices(names: list[str]) -> tuple[list[Any], Array]:
    """The distinct labels, and the numbers of the edges' first and second ends."""
    labels: list[Any] = list(dict.fromkeys(names))
    values = [float(name) if NUMBER.fullmatch(name) and "d" not in name.lower() else np.nan for name in labels]
    whole = all(value.is_integer() and abs(value) < 2**53 for value in values) and len(set(values)) == len(values)
    if whole:
        labels = [name for _, name in sorted(zip(values, labels, strict=True))]
    number = {name: k for k, name in enumerate(labels)}
    ends = np.array([number[name] for name in names]).reshape(-1, 2).T
    return sorted(map(int, values)) if whole else labels, ends


def _refuse_counts(text: Text, rows: list[Row], labels: list[Any]) -> None:
    """A first row that gives the numbers of vertices and of edges must not become an edge."""
    number, cells = rows[0]
    if len(rows) < 3 or not isinstance(labels[0], int) or cells[:2] != [cells[0], str(len(rows) - 1)]:
        return
    if max(float(cell) for _, edge in rows[1:] for cell in edge[:2]) <= float(cells[0]):
        raise text.error(
            f"the row {' '.join(cells)[:60]!r} may count the vertices and the edges. If it does, delete it; "
            "if it is an edge, put the header 'source target' above it",
            number,
        )
