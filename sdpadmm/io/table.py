"""Tables of data, such as CSV files, with a point in each row."""

from collections.abc import Sequence

import numpy as np

from ..support.arrays import Array, whole
from ..support.errors import PathLike
from ..support.printable import listed
from .cells import Row, is_number, is_word, numbers, split, usual_width
from .margins import is_header, is_summary, refuse_unnamed_total
from .text import Text


def read_csv(path: PathLike, *, columns: Sequence[int] | None = None, rows: int | None = None) -> Array:
    r"""Read the numbers in a table. A title, a header, rows of totals and columns of text are dropped.

    Cells may be separated by commas, semicolons, tabs, bars or spaces.

    Args:
        path: The file, which may be compressed. "-" is standard input.
        columns: The columns to use, counted from 1. Columns of text are included in that count. By default all columns
            of numbers are used, except an unnamed first one under a header.
        rows: How many rows of data to keep, from the top. By default all are kept.

    Returns:
        An array of shape (points, columns), with a point in each row.

    Raises:
        InputError: If the file cannot be read, or a cell is missing or ambiguous. The message names the line.
        TooLargeError: If the file cannot fit in memory.

    Example:
        >>> from pathlib import Path
        >>> from sdpadmm import io
        >>> _ = Path("points.csv").write_text("name,x,y\nAda,1,2.5\nBen,3,4\n")
        >>> io.read_csv("points.csv").tolist()
        [[1.0, 2.5], [3.0, 4.0]]
        >>> io.read_csv("points.csv", columns=[3]).tolist()
        [[2.5], [4.0]]
    """
    return parse_csv(Text.read(path), columns, rows)[0]


def parse_csv(text: Text, columns: Sequence[int] | None, rows: int | None) -> tuple[Array, list[str]]:
    """Return a table's points, one in each row, and notices of the columns and rows that were dropped unasked.

    `columns` chooses the columns, counted from 1, and `rows` says how many rows of data to keep from the top. None
    means all. Titles, headers, totals and columns of text are dropped.
    """
    delimiter, all_records = split(text)
    records, header = _body(text, all_records)
    width = len(records[0][1])
    kept = [k for k in range(width) if _holds_numbers([cells[k] for _, cells in records])]
    if columns is not None:
        for column in columns:
            if whole(column, "a column number", 1) > width:
                raise text.error(f"there is no column {column}: the table has {width}")
        kept = [int(column) - 1 for column in columns if column - 1 in kept]
    elif header and not header[0] and 0 in kept:
        kept.remove(0)  # the unnamed column of row numbers that data frames write
    if not kept:
        raise text.error("no column of numbers was found")
    if rows is not None and whole(rows, "rows", 1) > len(records):
        raise text.error(f"{rows} rows were asked for, but the table has {len(records)}")
    records = records[: rows and int(rows)]
    points = np.array(numbers(text, records, kept, delimiter))
    summaries = is_summary(text, records, points)
    if rows is None and not summaries[-1]:
        refuse_unnamed_total(text, records[-1], points[~summaries])
    asked = range(width) if columns is None else [int(column) - 1 for column in columns]
    unused = [k + 1 for k in asked if k not in kept and any(cells[k] for _, cells in records)]
    # The header needs no notice, nor does a title, which is narrower than the table. Other rows above the data do.
    above = [number for number, cells in all_records if number < records[0][0] and len(cells) == width and all(cells)]
    dropped = above[:-1] + [number for (number, _), summary in zip(records, summaries, strict=True) if summary]
    notices = [f"These columns hold text or number the rows, and were not used: {listed(unused)}."] * bool(unused)
    notices += [f"These lines are headings or totals, and were not used: {listed(dropped)}."] * bool(dropped)
    return points[~summaries], notices


def _holds_numbers(cells: list[str]) -> bool:
    """Return whether a column is one of numbers: it is not empty, and has at least as many numbers as words.

    A stray word among numbers is an error to report, not a reason to drop the column.
    """
    words, figures = sum(map(is_word, cells)), sum(map(is_number, cells))
    return figures >= words and (figures > 0 or any(cells))


def _body(text: Text, records: list[Row]) -> tuple[list[Row], list[str] | None]:
    """Return a table's rows of data, all of one width, and its header, or None if it has none.

    A title and any repeats of the header are dropped. A row with too few or too many cells is an error.
    """
    width = usual_width(records)
    full = [cells for _, cells in records if len(cells) == width]
    tail = full[len(full) // 2 :][:200]
    numeric = [k for k in range(width) if any(is_number(cells[k]) for cells in tail)]
    header, start = None, 0
    for _, cells in records:
        judged = [cells[k] for k in numeric] if len(cells) == width else cells
        words, figures = sum(map(is_word, judged)), sum(map(is_number, judged))
        if (figures >= words and figures) or not any(map(is_word, cells)):
            break
        header, start = (cells if len(cells) == width else None), start + 1
    if header is None or not all(header[k] for k in numeric if k):  # no full header was found, so try the next row
        below = [cells for _, cells in records[start + 1 :][:200] if len(cells) == width]
        if start < len(records) and len(records[start][1]) == width and is_header(text, records[start], below):
            header, start = records[start][1], start + 1
    # The header is repeated where several tables were joined into one file.
    records = [row for row in records[start:] if row[1] != header or not any(map(is_word, row[1]))]
    if not records:
        raise text.error("no row of numbers was found")
    for number, cells in records:
        if len(cells) < width or any(cells[width:]):
            column = f"column {len(cells) + 1} is missing" if len(cells) < width else "there are extra cells"
            raise text.error(f"{column}: this row has {len(cells)} cells, and most have {width}", number)
    return [(number, cells[:width]) for number, cells in records], header
