"""Finding the title and the header of an edge list, and telling them from edges."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from .cells import Row, is_missing, is_number, usual_width
from .edge_columns import named_ends
from .text import Text

_SAMPLE = 200  # so many rows, from the middle of the file on, show which columns hold numbers
_TOP = 20  # a title and a header are sought only in so many first rows


@dataclass(frozen=True)
class Body:
    """An edge list, divided into the rows of its edges, its header if it has one, and the rows of its title."""

    rows: list[Row]
    header: list[str] | None
    titles: list[Row]


def below_header(text: Text, rows: list[Row]) -> Body:
    """Divide the rows of an edge list into its title, its header and its edges.

    Where several exports were joined into one file, the title and the header appear again further down. Those rows are
    dropped too. A header may also be in the comment just above the first edge.
    """
    if usual_width(rows) < 2:
        raise text.error("no edges were found: each row should have two vertices, and perhaps a weight")
    firsts: dict[tuple[str, ...], Row] = {}
    for row in rows:
        firsts.setdefault(tuple(row[1]), row)
    first_export = list(itertools.takewhile(lambda row: row is rows[0] or row[1] != rows[0][1], rows))
    top, header = _top(text, list(firsts.values()), first_export, usual_width(rows))
    spellings = {tuple(cells) for _, cells in top}
    edges = [row for row in rows if tuple(row[1]) not in spellings] if top else rows
    titles = top if header is None else top[:-1]
    return Body(edges, header or _header_in_comment(text, edges), titles)


def _top(text: Text, rows: list[Row], first_export: list[Row], width: int) -> tuple[list[Row], list[str] | None]:
    """Return the rows above the first edge of an edge list, and the columns' names if the last of them is a header.

    `rows` are the file's distinct rows, and most have `width` cells. A row is a title or a header if its words name the
    ends of an edge, such as "source" and "target", or if its first two cells occur in no other row and it has another
    width, or words where others have numbers. A first row that could be either a header or an edge is an error.

    `first_export` has the rows up to the first repeat of the top row, which is the first table if several were joined.
    It shows whether the first column just numbers the rows, as a data frame's does.
    """
    tail = [cells for _, cells in rows[len(rows) // 2 :][:_SAMPLE] if len(cells) == width]
    numeric = [k for k in range(width) if tail and all(is_number(cells[k]) for cells in tail)]
    degrees = Counter(cell for _, cells in rows for cell in cells[:2])
    # The vertices' own names, such as node7 and node8, may sound like those of columns.
    vertices_sound_so = len(rows) > 1 and bool(named_ends(rows[-1][1]))
    header, start = None, 0
    for _, cells in rows[:_TOP]:
        strange = all(degrees[cell] == 1 for cell in cells[:2])
        all_words = not any(map(is_number, cells))
        names_ends = all_words and bool(named_ends(cells)) and (bool(numeric) or not vertices_sound_so)
        lacks_a_weight = len(cells) == width > 2 and all(cells) and is_missing(cells[-1])
        wordy = all_words and bool(numeric) and not lacks_a_weight
        if len(cells) == width - 1 and names_ends and width > 2 and _numbers_its_rows(first_export[start + 1 :]):
            return rows[: start + 1], ["", *cells]  # R writes no header cell for the column of row numbers
        if len(cells) == width and not cells[0] and _numbers_its_rows(first_export[start + 1 :]):
            return rows[: start + 1], cells  # pandas writes an empty header cell for it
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
        raise text.error("no edges were found below the title or header")
    alone = [number for number, cells in rows[start:] if all(degrees[cell] == 1 for cell in cells[:2])]
    if header is None and not numeric and alone[:1] == [rows[start][0]] and len(rows) > max(3, len(alone) + 1):
        raise text.error(
            f"the row {' '.join(rows[start][1])[:60]!r} may be a header, or an edge that touches no other. "
            "If it is a header, name its columns of vertices 'source' and 'target'; "
            "otherwise put such a header above it",
            alone[0],
        )
    return rows[:start], header


def _numbers_its_rows(rows: list[Row]) -> bool:
    """Return whether the first cells of the rows are distinct whole numbers, as a data frame's row numbers are."""
    first = [cells[0] for _, cells in rows]
    return bool(rows) and all(map(str.isdecimal, first)) and len(set(first)) == len(first)


def _header_in_comment(text: Text, rows: list[Row]) -> list[str] | None:
    """Return the columns' names from the comment just above the first edge, where SNAP's files have them, or None."""
    number, cells = rows[0]
    above = text.body.split("\n", number - 1)[: number - 1][-1:]
    names = re.findall(r"[^\s,;|#%]++", "".join(above))
    return names if len(names) == len(cells) and named_ends(names) else None


def check_titles(text: Text, body: Body, ends: list[int]) -> list[str]:
    """Check the rows of an edge list that were taken for a title with no header below it, and return a notice of them.

    `body` is the list divided into title, header and edges, and `ends` gives its two columns of vertices. Where
    vertices have names, a supposed title may be an edge whose vertex has a space in its name. So it is an error if it
    contains the name of a vertex. There is no notice if all vertices are numbers.
    """
    if body.header is not None or not body.titles:
        return []
    names = {name for name in {cells[k] for _, cells in body.rows for k in ends} if not is_number(name)}
    for number, cells in body.titles:
        if name := next((cell for cell in cells if cell in names), None):
            raise text.error(
                f"the row {' '.join(cells)[:60]!r} may be a title, or an edge of {name[:40]!r}. "
                "Begin a title with #, and put a name with a space in double quotes",
                number,
            )
    return [f"The text up to line {body.titles[-1][0]} was taken for a title."] * bool(names)


def refuse_later_headers(text: Text, rows: list[Row], ends: list[int]) -> None:
    """Raise `InputError` for a row among the edges that may be the header of a second table joined to the first.

    That header may be spelt differently, and have its columns in another order. A row is suspect if its two vertices,
    in the columns `ends`, are words that no other edge has, and they either sound like names of columns or are among
    mostly numbered vertices.
    """
    vertices = {cells[k] for _, cells in rows for k in ends}
    words = {name for name in vertices if not is_number(name)}
    if not words:
        return
    rows_of = Counter(name for pair in {(cells[ends[0]], cells[ends[1]]) for _, cells in rows} for name in pair)
    among_numbers = len(vertices) > 2 * len(words)
    for number, cells in rows:
        pair = [cells[k] for k in ends]
        alone = all(name in words and rows_of[name] == 1 for name in pair)
        # Names with digits, such as node7, are those of vertices as often as of columns.
        sounds_so = alone and bool(named_ends(pair)) and not re.search(r"\d", "".join(pair))
        if len(rows) > 1 and (sounds_so or (alone and among_numbers)):
            raise text.error(
                f"the row {' '.join(cells)[:60]!r} may be another header, or an edge that touches no other. "
                "If it is a header, delete it; if it is an edge, rename its vertices",
                number,
            )
