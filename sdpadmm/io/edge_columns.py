"""Which row of an edge list is its header, and which columns hold the two ends and the weight."""

import re
from collections import Counter

from .cells import Row, is_number, usual_width
from .text import Text

_END = re.compile(
    r"(?i)(source|target|from|to|src|dst|dest|head|tail|start|end|node|vertex)([ _.-]?(node|id|\d|[ab])){0,2}"
)
_PAIRS = {("u", "v"), ("i", "j"), ("v1", "v2")}
_WEIGHTS = {"weight", "weights", "w", "value", "cost", "distance", "length", "capacity", "strength", "count", "score"}
_NEITHER = re.compile(r"(edge[ _.-]?)?(id|index|key|no)|edge|row|unnamed: 0|time(stamp)?|unixts|date|year|label|type")
_QUANTITY = re.compile(r"\d[\d.,]*+(/\d++| ?[^\W\d]++)")  # a fraction, or a number with a unit
_SAMPLE = 200  # rows
_REMEDY = "name the columns in a header, as 'source', 'target' and 'weight'"


def named_ends(header: list[str]) -> list[int]:
    """The two columns whose names say that they hold vertices, if there are such."""
    names = [name.lower() for name in header]
    named = [k for k, name in enumerate(names) if _END.fullmatch(name)]
    pairs = ([k, k + 1] for k in range(len(names) - 1) if (names[k], names[k + 1]) in _PAIRS)
    return named if len(named) == 2 else next(pairs, [])


def below_header(text: Text, rows: list[Row]) -> tuple[list[Row], list[str] | None]:
    """The rows of edges, and the header if there is one."""
    width = usual_width(rows)
    if width < 2:
        raise text.error("no edges were found: each row should have two vertices, and perhaps a weight")
    tail = [cells for _, cells in rows[len(rows) // 2 :][:_SAMPLE] if len(cells) == width]
    numeric = [k for k in range(width) if tail and all(is_number(cells[k]) for cells in tail)]
    degrees = Counter(cell for _, cells in rows for cell in cells[:2])
    vertices_sound_so = len(rows) > 1 and bool(named_ends(rows[-1][1]))  # such as node7 and node8
    header, start = None, 0
    for _, cells in rows[:20]:
        strange = all(degrees[cell] == 1 for cell in cells[:2])
        all_words = not any(map(is_number, cells))
        names_ends = all_words and bool(named_ends(cells)) and (bool(numeric) or not vertices_sound_so)
        wordy = all_words and bool(numeric)
        if len(cells) == width - 1 and names_ends and width > 2 and _numbers_its_rows(rows[start + 1 :]):
            return rows[start + 1 :], ["", *cells]  # as R writes it
        if len(cells) == width and not cells[0] and _numbers_its_rows(rows[start + 1 :]):
            return rows[start + 1 :], cells  # as pandas writes it
        title = len(cells) != width and strange and not all(map(is_number, cells[:2]))
        if not (title or (strange and (wordy or names_ends)) or (wordy and names_ends)):
            break
        start += 1
        # A title of as many words as there are columns is followed by more words.
        last = start == len(rows) or not numeric or any(map(is_number, rows[start][1]))
        if len(cells) >= width and (names_ends or (len(cells) == width and last)):
            header = cells
            break
    if start == len(rows):
        raise text.error("no edges were found below the header")
    alone = [number for number, cells in rows[start:] if all(degrees[cell] == 1 for cell in cells[:2])]
    if header is None and not numeric and alone[:1] == [rows[start][0]] and len(rows) > max(3, len(alone) + 1):
        raise text.error(
            f"the row {' '.join(rows[start][1])[:60]!r} may be a header, or an edge that touches no other. "
            "Make 'source' and 'target' the first row, in its place or above it",
            alone[0],
        )
    return rows[start:], header


def _numbers_its_rows(rows: list[Row]) -> bool:
    first = [cells[0] for _, cells in rows]
    return bool(rows) and all(map(str.isdecimal, first)) and len(set(first)) == len(first)


def columns_of(text: Text, rows: list[Row], header: list[str] | None) -> tuple[list[int], int | None]:
    """Those of the two ends, and that of the weight."""
    names = [name.lower() for name in header or [""] * usual_width(rows)]
    first = int(header is not None and not header[0])  # past a data frame's row numbers
    values = {k: {cells[k] for _, cells in rows[:_SAMPLE] if k < len(cells)} - {""} for k in range(first, len(names))}
    columns = [k for k in values if any(map(str.isalnum, "".join(values[k])))]  # an arrow between the ends is none
    candidates = [k for k in columns if names[k] != "weight"]
    if len(candidates) < 2:
        raise text.error("there must be two columns of vertices", rows[0][0])
    ends = named_ends(names) or candidates[:2]
    if not named_ends(names) and len(candidates) > 2 and names[third := candidates[2]] not in _WEIGHTS:
        left, middle, right = (values[k] for k in candidates[:3])
        beside_ends = any(_NEITHER.fullmatch(names[k]) for k in ends)
        between_ends = left & right and not middle & (left | right) and not any(map(is_number, right))
        if beside_ends or between_ends:
            raise text.error(f"column {third + 1} could hold vertices too; {_REMEDY}", rows[0][0])
    others = [k for k in columns if k not in ends and not _NEITHER.fullmatch(names[k])]
    weights = [k for k in others if names[k] == "weight"] or [k for k in others if names[k] in _WEIGHTS]
    weights = weights or [k for k in others if any(is_number(c) or _QUANTITY.fullmatch(c) for c in values[k])]
    if len(weights) > 1:
        raise text.error(
            f"columns {weights[0] + 1} and {weights[1] + 1} could both be the weight; {_REMEDY}", rows[0][0]
        )
    return ends, weights[0] if weights else None
