"""Rows of a table that look like data points but are not: a header of years or other numbers, totals, and means."""

import re
from typing import Any

import numpy as np

from ..support.arrays import Array
from .cells import Row, is_number, is_word
from .text import NUMBER, Text

# Words in a table's top left cell that suggest that its first row is a header.
_CORNERS = {
    *("id", "name", "label", "index", "item", "category", "class", "group", "type", "kind", "species", "sample"),
    *("region", "country", "city", "state", "area", "product", "company", "year", "month", "date", "subject"),
}
TOTAL = re.compile(
    r"(?i)((grand|sub|overall)[ -]?)?(totals?|totale|totaal|sum|suma|summe|(ins)?gesamt|итого|合计|合計)\b"
)
_OTHER_SUMMARY = re.compile(r"(?i)(all|overall|mean|average|avg|σ)\W*+$")


def _figures(cells: list[str], columns: list[int]) -> Array:
    """Return the numbers in these columns of a row, with NaN for any cell that is not a plain number."""
    plain = (cells[k].replace(",", ".").lower().replace("d", "e") for k in columns)
    return np.array([float(cell) if NUMBER.fullmatch(cell) else np.nan for cell in plain])


def _are_years(values: Array) -> Any:
    """Return, for each row of values, whether all are whole numbers from 1800 to 2200."""
    return ((values >= 1800) & (values <= 2200) & (values == values.round())).all(axis=-1)


def _run_closely(values: Array) -> Any:
    """Return, for each row of values, whether they all rise or all fall in steps of at most 10, as a
    table's years do.
    """
    steps = np.diff(values)
    return ((steps > 0) & (steps <= 10)).all(axis=-1) | ((steps < 0) & (steps >= -10)).all(axis=-1)


def is_header(text: Text, row: Row, below: list[list[str]]) -> bool:
    """Return whether a first row that has numbers in it is a header, given the rows `below` it.

    The signs are years above other kinds of number, evenly spaced numbers, and a first cell that is empty or is a word
    such as "name". If a header is likely but not certain, `InputError` is raised.
    """
    number, cells = row
    columns = [k for k, cell in enumerate(cells) if NUMBER.fullmatch(cell)]
    if not columns:
        return False
    if not below:
        return 0 not in columns and cells[0].lower() in _CORNERS
    first, rest = _figures(cells, columns), np.array([_figures(other, columns) for other in below])
    if len(set(first.tolist())) < len(first) or not np.isfinite(first).all():
        return False
    years = bool(_are_years(first))
    series = len(first) > 1 and years and _run_closely(first) and (_are_years(rest) & _run_closely(rest)).mean() < 0.5
    among_words = any(is_word(cell) and is_number(other) for cell, other in zip(cells, below[0], strict=True))
    if (series or (years and among_words)) and not _are_years(rest).any():
        return True
    corner = 0 not in columns and cells[0].lower() in _CORNERS and all(row[0].lower() not in _CORNERS for row in below)
    with np.errstate(all="ignore"):
        even = len(first) > 2 and np.allclose(np.diff(first), first[1] - first[0], rtol=1e-9, atol=0)
        counting = first.tolist() == list(range(len(first))) and len(first) > 1  # a data frame's default names
        unlike = (first == first.round()).all() and not (rest == rest.round()).all(axis=1).any()
        apart = years and not (np.abs(rest - 2000) < 1000).any()
        rising = bool((np.diff(first) > 0).all())
    if not cells[0] and (counting or even or years) and all(other[0] for other in below):
        return True
    if corner and (years or (unlike and rising)):
        return True
    if series or apart or (corner and rising) or ((even or counting) and unlike and len(below) > 2):
        raise text.error(
            f"the row {', '.join(cells)[:60]!r} may be a header. If it is, delete it or put a letter in its names; "
            "if it is a data point, add a header above it",
            number,
        )
    return False


def _matches(row: Array, exact: Array, tolerance: float) -> bool:
    """Return whether each entry of a row equals that of `exact`, to within a relative tolerance."""
    return bool((np.abs(row - exact) <= tolerance * np.abs(exact)).all())


def is_summary(text: Text, rows: list[Row], points: Array) -> Array:
    """Return, for each row, whether it is labelled as a total or a mean and really is that of the other rows.

    `points` has the rows' numbers. A row that is labelled "Total" but does not add up is an error.
    """
    labels = [next((cell for cell in cells if is_word(cell)), "") for _, cells in rows]
    totals = np.array([bool(TOTAL.match(label)) for label in labels])
    named = totals | [bool(_OTHER_SUMMARY.match(label)) for label in labels]
    named = totals | np.logical_and.accumulate(named[::-1])[::-1]  # a mean counts only at the bottom of the table
    if named.all() or named.sum() > max(4, len(rows) / 2):  # so common a label is one of the table's categories
        return np.zeros(len(rows), bool)
    with np.errstate(all="ignore"):
        sums, plain = points[~named].sum(axis=0), np.count_nonzero(~named)
        for k in np.flatnonzero(named).tolist():
            # The figures that are shown may be rounded.
            named[k] = any(_matches(points[k], sums / count, 5e-3) for count in (1, 1 if totals[k] else plain))
            if TOTAL.fullmatch(labels[k].rstrip(":. ")) and not named[k]:
                raise text.error(
                    f"the row {labels[k][:40]!r} is named as a total, but is not the sum of all the others. "
                    "Delete it, or rename it if it is a data point",
                    rows[k][0],
                )
    return named


def refuse_unnamed_total(text: Text, last: Row, points: Array) -> None:
    """Raise `InputError` if the last of the points is the sum of the others, as it may be a total with no label.

    `last` is its row in the file. Sums of so few terms that they could match by chance are let through.
    """
    others, labelled = points[:-1], len(last[1]) > points.shape[1]
    with np.errstate(all="ignore"):
        terms = np.count_nonzero(others, axis=0)
        if terms[terms > 1].sum() >= (4 if labelled else 6) and _matches(points[-1], others.sum(axis=0), 1e-9):
            raise text.error(
                f"the last row, {', '.join(last[1])[:60]!r}, is the sum of the others, so it may be a total. "
                f"Give --rows {len(others)} to leave it out, or --rows {len(points)} to keep it",
                last[0],
            )
