"""Splitting text into rows of cells, and cells into numbers: for CSV, and what spreadsheets save under that name."""

import csv
import re
from collections import Counter

from .text import NUMBER, Text

Row = tuple[int, list[str]]  # a line number and its cells

_MISSING = {"", "?", "-", ".", "na", "n/a", "#n/a", "nan", "null", "none"}
COMMA_DECIMAL = re.compile(r"[-+]?\d*+,\d++(?:[eE][-+]?\d++)?", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}", re.ASCII)
# A number with a currency, a percent sign, brackets or grouped digits. It is recognised, but its value is not guessed.
_DECORATED = re.compile(r"[-+('$€£ ]*+\d[\d.,' ]*+[%)$€£ -]*+")


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number: a plain one, one with a decimal comma, or one such as $1,200 or 5%."""
    return bool(NUMBER.fullmatch(cell) or COMMA_DECIMAL.fullmatch(cell) or _DECORATED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or is a mark for a missing value, such as NA or ?."""
    return cell.lower() in _MISSING


def is_word(cell: str) -> bool:
    """Return whether a cell holds text, and neither a number nor a mark for a missing value."""
    return not is_number(cell) and not is_missing(cell)


def usual_width(rows: list[Row]) -> int:
    """Return the most common number of cells in a row: the larger in a tie, and 0 if there are no rows."""
    return max(Counter(len(cells) for _, cells in rows).items(), key=lambda item: item[::-1], default=(0, 0))[0]


def split(text: Text, delimiter: str | None = None) -> tuple[str, list[Row]]:
    """Split a text into rows of cells. Return the delimiter, and the rows that are neither empty nor comments.

    Unless it is given, the delimiter is the first of semicolon, tab, bar and comma that occurs in most of the first 200
    lines. Failing that, it is white space.
    """
    lines = [(number, line) for number, line in enumerate(text.body.split("\n"), 1) if line.strip()]
    lines = [(number, line) for number, line in lines if not re.match(r'(?i)\s*+(#(\s|$)|"?sep=."?\s*+$)', line)]
    sample = [re.sub(r'"[^"]*+"', "", line).strip(" ") for _, line in lines[:200]]
    # The comma comes last: in a file that has another delimiter too, it is a decimal mark.
    common = (mark for mark in ";\t|," if 2 * sum(mark in line for line in sample) > len(sample))
    delimiter = delimiter or next(common, " ")
    rows = []
    for number, line in lines:
        try:
            source = " ".join(line.split()) if delimiter == " " else line
            cells = [cell.strip() for cell in next(csv.reader([source], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error as error:
            raise text.error(str(error), number) from None
        if any(cells):
            rows.append((number, cells))
    return delimiter, rows


def numbers(text: Text, rows: list[Row], columns: list[int], delimiter: str) -> list[list[float]]:
    """Return the values in the given columns of each row, as floats. Decimal commas are accepted.

    A cell that is missing, or is no plain number, raises an `InputError` that names the file of `text`. So do commas
    that could all separate thousands, as in 1,234, unless the cells' `delimiter` is a semicolon.
    """
    found = [(number, cells[k]) for number, cells in rows for k in columns if COMMA_DECIMAL.fullmatch(cells[k])]
    if found and delimiter != ";":
        refuse_thousands(text, [cell for _, cell in found], found[0][0])
    return [[_value(text, row, place, k, bool(found)) for k in columns] for place, row in enumerate(rows, 1)]


def refuse_thousands(text: Text, with_commas: list[str], first_line: int) -> None:
    """Raise `InputError` if the comma in every one of the numbers `with_commas` could separate thousands, as in 1,234.

    Commas are taken to mark decimals only if some of them cannot mark thousands. The error names `first_line`, the line
    of `text` that has the first of these numbers.
    """
    if all(map(_THOUSANDS.fullmatch, with_commas)):
        message = f"the comma in {with_commas[0]!r} may mark decimals or thousands; write numbers without commas"
        raise text.error(message, first_line)


def _value(text: Text, row: Row, place: int, k: int, commas: bool) -> float:
    """Return the number in cell k of a row, or raise `InputError` with the cell's row and column.

    `place` is the row's number in the table, from 1. `commas` says that the table uses decimal commas.
    """
    number, cell = row[0], row[1][k]
    if is_missing(cell):
        raise text.error(f"the cell in row {place}, column {k + 1} is missing (it holds {cell!r})", number)
    if commas and "." in cell:
        message = f"row {place}, column {k + 1}: {cell[:40]!r} has a decimal point, but other cells use decimal commas"
        raise text.error(message, number)
    plain = cell.replace(",", ".") if commas else cell
    if not NUMBER.fullmatch(plain):
        raise text.error(f"row {place}, column {k + 1}: {cell[:40]!r} is not a plain number, such as 12 or 0.5", number)
    return text.number(plain, number)
