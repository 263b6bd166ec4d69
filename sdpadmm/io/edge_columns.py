"""Finding the columns of an edge list that hold the two vertices and the weight, and checking the other columns."""

import re

from ..support.printable import listed
from .cells import Row, is_missing, is_number, usual_width
from .text import Text

# Names in a header that stand for one end of an edge, such as "source" or "node_1".
_END = re.compile(
    r"(?i)(source|target|from|to|src|dst|dest|head|tail|start|end|node|vertex)([ _.-]?(node|id|\d|[ab])){0,2}"
)
_PAIRS = {("u", "v"), ("i", "j"), ("v1", "v2")}  # names that stand for the two ends only when side by side
WEIGHTS = {"weight", "weights", "w", "value", "cost", "distance", "length", "capacity", "strength", "count", "score"}
# Names of columns that hold neither a vertex nor a weight.
_NEITHER = re.compile(r"(edge[ _.-]?)?(id|index|key|no)|edge|row|unnamed: 0|time(stamp)?|unixts|date|year|label|type")
_QUANTITY = re.compile(r"\d[\d.,]*+(/\d++| ?[^\W\d]++)")  # a fraction, or a number with a unit
_REMEDY = "name the columns in a header, as 'source', 'target' and 'weight'"


def named_ends(header: list[str]) -> list[int]:
    """Return the indices of the two columns whose names say that they hold vertices, or [] if there is no such pair."""
    names = [name.lower() for name in header]
    named = [k for k, name in enumerate(names) if _END.fullmatch(name)]
    pairs = ([k, k + 1] for k in range(len(names) - 1) if (names[k], names[k + 1]) in _PAIRS)
    return named if len(named) == 2 else next(pairs, [])


def _values(rows: list[Row], column: int) -> set[str]:
    """Return the distinct cells in a column, other than empty ones."""
    return {cells[column] for _, cells in rows if column < len(cells)} - {""}


def columns_of(text: Text, rows: list[Row], header: list[str] | None) -> tuple[list[int], int | None]:
    """Return the indices of the two columns of vertices, and that of the column of weights, or None if there is none.

    Names in the header decide if they can. Otherwise the vertices are in the first two columns that hold anything, and
    the weight is in the one other column with numbers. If the choice is ambiguous, `InputError` is raised.
    """
    names = [name.lower() for name in header or [""] * usual_width(rows)]
    first = int(header is not None and not header[0])  # skip a data frame's unnamed column of row numbers
    values = {k: _values(rows, k) for k in range(first, len(names))}
    columns = [k for k in values if any(map(str.isalnum, "".join(values[k])))]  # not one of arrows, such as ->
    candidates = [k for k in columns if names[k] != "weight"]
    if len(candidates) < 2:
        raise text.error("an edge list must have two columns of vertices", rows[0][0])
    ends = named_ends(names) or candidates[:2]
    if not named_ends(names) and len(candidates) > 2 and names[third := candidates[2]] not in WEIGHTS:
        left, middle, right = (values[k] for k in candidates[:3])
        next_to_ends = any(_NEITHER.fullmatch(names[k]) for k in ends)
        between_ends = left & right and not middle & (left | right) and not any(map(is_number, right))
        if next_to_ends or between_ends:
            raise text.error(f"column {third + 1} could hold vertices too; {_REMEDY}", rows[0][0])
    others = [k for k in columns if k not in ends and not _NEITHER.fullmatch(names[k])]
    weights = [k for k in others if names[k] == "weight"] or [k for k in others if names[k] in WEIGHTS]
    weights = weights or [k for k in others if _may_be_weights(values[k])]
    if len(weights) > 1:
        raise text.error(
            f"columns {weights[0] + 1} and {weights[1] + 1} could both be the weight; {_REMEDY}", rows[0][0]
        )
    return ends, weights[0] if weights else None


def _may_be_weights(values: set[str]) -> bool:
    """Return whether any of a column's cells is a number, a fraction, a number with a unit, or infinity."""
    return any(is_number(cell) or _QUANTITY.fullmatch(cell) or cell.lower().lstrip("+-") == "inf" for cell in values)


def check_unused(
    text: Text, rows: list[Row], header: list[str] | None, ends: list[int], weight: int | None, *, spaced: bool
) -> list[str]:
    """Check the other columns of an edge list than the two of vertices, `ends`, and that of the weights, `weight`.

    Returns a notice for the user that lists them, or [] if there are none. One that may hold weights, vertices or the
    rest of a name raises `InputError`, unless the header names the two columns of vertices. `spaced` says that the
    cells are separated by white space.
    """
    width = len(header) if header else usual_width(rows)
    others = [k for k in range(width) if k not in (*ends, weight)]
    vertices = {cells[k] for _, cells in rows for k in ends} if others else set()
    unused = []
    for k in others:
        values = _values(rows, k)
        is_arrow = len(values) == 1 and ends[0] < k < ends[1] and not any(map(str.isalnum, "".join(values)))
        if not values or is_arrow:
            continue
        if header and k == 0 and not header[0]:
            unused.append("1, which numbers the rows")
            continue
        if not (header and named_ends(header)) and (doubt := _doubt(values, vertices, spaced and not header)):
            number = next(number for number, cells in rows if k < len(cells) and cells[k])
            raise text.error(f"column {k + 1} {doubt}; otherwise {_REMEDY}", number)
        unused.append(repr(header[k][:40]) if header and header[k] else str(k + 1))
    return [f"These columns were not used: {listed(unused)}."] * bool(unused)


def _doubt(values: set[str], vertices: set[str], spaced: bool) -> str | None:
    """Return why an unused column of an edge list may matter to the graph, or None if it can be ignored.

    `values` are its distinct cells, and `vertices` the names of all vertices. `spaced` says that the cells are
    separated by white space, so that a vertex's name may have been split. The reason continues an error message that
    begins "column k".
    """
    if values <= {"+", "-"} or all(map(is_missing, values)):
        return "may stand for weights. Write them as numbers"
    if spaced and not all(map(is_number, vertices)):
        return "may be the rest of a name with a space. Put such names in double quotes"
    if any(not is_number(name) for name in values & vertices):
        return "could hold vertices too. Give each edge a row of its own"
    return None
