"""Tables of points: CSV, and what spreadsheets save under that name."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..support.arrays import Array, whole
from ..support.errors import PathLike
from .text import NUMBER, Text

Row = tuple[int, list[str]]  # a line number and its cells

_MISSING = {"", "?", "-", ".", "na", "n/a", "#n/a", "nan", "null", "none"}
_COMMA_DECIMAL = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}", re.ASCII)
_DECORATED = re.compile(r"[-+('$€£ ]*\d[\d.,' ]*[%)$€£ -]*")  # a number in a spelling that we do not guess at


def read_csv(path: PathLike, *, columns: Sequence[int] | None = None, rows: int | None = None) -> Array:
    """The numbers of a table, a point in each row. A title, a header and columns of text are dropped.

    `columns` counts the file's columns from 1, text included. `rows` keeps that many from the top.
    """
    return parse_csv(Text.read(path), columns, rows)


def parse_csv(text: Text, columns: Sequence[int] | None, rows: int | None) -> Array:
    delimiter, records = _split(text)
    records, header = _body(text, records)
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
    commas = _has_decimal_commas(text, records, kept, delimiter)
    return np.array([[_cell(text, record, row, k, commas) for k in kept] for row, record in enumerate(records, 1)])


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or _COMMA_DECIMAL.fullmatch(cell) or _DECORATED.fullmatch(cell))


def _is_word(cell: str) -> bool:
    return not _is_number(cell) and cell.lower() not in _MISSING


def _holds_numbers(cells: list[str]) -> bool:
    """A stray word among numbers is an error to report, not a reason to drop the column."""
    words, numbers = sum(map(_is_word, cells)), sum(map(_is_number, cells))
    return numbers >= words and (numbers > 0 or any(cells))


def _split(text: Text) -> tuple[str, list[Row]]:
    lines = [(number, line) for number, line in enumerate(text.body.split("\n"), 1) if line.strip()]
    lines = [(number, line) for number, line in lines if not re.match(r'\s*(#(\s|$)|"?sep=."?\s*$)', line)]
    sample = [re.sub(r'"[^"]*"', "", line).strip(" ") for _, line in lines[:200]]
    # The comma comes last: beside another delimiter it is a decimal mark.
    delimiter = next((mark for mark in ";\t|," if 2 * sum(mark in line for line in sample) > len(sample)), " ")
    records = []
    for number, line in lines:
        try:
            source = " ".join(line.split()) if delimiter == " " else line
            cells = [cell.strip() for cell in next(csv.reader([source], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error as error:
            raise text.error(str(error), number) from None
        if any(cells):
            records.append((number, cells))
    return delimiter, records


def _body(text: Text, records: list[Row]) -> tuple[list[Row], list[str] | None]:
    """The rows of data, all of one width, and the header if there is one."""
    width = max(Counter(len(cells) for _, cells in records).items(), key=lambda item: item[::-1], default=(0, 0))[0]
    full = [cells for _, cells in records if len(cells) == width]
    tail = full[len(full) // 2 :][:200]
    numeric = [k for k in range(width) if any(_is_number(cells[k]) for cells in tail)]
    header, start = None, 0
    for _, cells in records:
        judged = [cells[k] for k in numeric] if len(cells) == width else cells
        words, numbers = sum(map(_is_word, judged)), sum(map(_is_number, judged))
        if (numbers >= words and numbers) or not any(map(_is_word, cells)):
            break
        header, start = (cells if len(cells) == width else None), start + 1
    if start == len(records):
        raise text.error("no row of numbers was found")
    for number, cells in records[start:]:
        if len(cells) < width or any(cells[width:]):
            column = f"column {len(cells) + 1} is missing" if len(cells) < width else "there are extra cells"
            raise text.error(f"{column}: this row has {len(cells)} cells, and most have {width}", number)
    return [(number, cells[:width]) for number, cells in records[start:]], header


def _has_decimal_commas(text: Text, records: list[Row], kept: list[int], delimiter: str) -> bool:
    found = [(number, cells[k]) for number, cells in records for k in kept if _COMMA_DECIMAL.fullmatch(cells[k])]
    if found and delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in found):
        number, cell = found[0]
        raise text.error(f"the comma in {cell!r} may mark decimals or thousands; write plain numbers", number)
    return bool(found)


def _cell(text: Text, record: Row, row: int, k: int, commas: bool) -> float:
    number, cell = record[0], record[1][k]
    if cell.lower() in _MISSING:
        raise text.error(f"the cell in row {row}, column {k + 1} is missing (it holds {cell!r})", number)
    if commas and "." in cell:
        raise text.error(f"row {row}, column {k + 1}: {cell!r} has a point, but other cells use decimal commas", number)
    plain = cell.replace(",", ".") if commas else cell
    if not NUMBER.fullmatch(plain):
        raise text.error(f"row {row}, column {k + 1}: {cell[:40]!r} is not a plain number", number)
    return text.number(plain, number)
