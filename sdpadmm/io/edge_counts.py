"""Rows of an edge list that are not edges but describe it: a first line of counts, totals, and captions."""

import math
from collections import Counter

from ..support.printable import listed
from .cells import Row, is_number, is_word
from .margins import TOTAL
from .text import NUMBER, Text

_SHORT = 20  # in a list of at most so many lines, a vertex's number may equal the number of lines by chance
_ROUNDING = 5e-3  # a total may differ from the true sum by this fraction, as it may be shown rounded


def may_be_an_edge(vertices: float, edges: float, lines: int) -> bool:
    """Return whether an edge list's first row, which seems to count the `vertices` and `edges`, may be an edge itself.

    Such a match could be chance if `lines`, the number of rows that follow, is small, or if edges <= vertices + 1.
    """
    return lines <= _SHORT or edges <= vertices + 1


def check_first_row(text: Text, rows: list[Row], ends: list[int]) -> list[str]:
    """Raise `InputError` if the first row of an edge list may be the counts of its vertices and edges.

    This is for a list of numbered vertices with no header, and `ends` gives its two columns of vertices. A row of three
    or more cells whose match with the counts could be chance is kept as an edge, and a notice of that is returned. If
    there is no doubt, the result is empty.
    """
    number, cells = rows[0]
    if len(rows) < 2 or ends != [0, 1]:
        return []
    vertices, edges, lines = text.number(cells[0], number), text.number(cells[1], number), len(rows) - 1
    highest = max(text.number(edge[k], line) for line, edge in rows[1:] for k in ends)
    whole = lines > 1 and lines in (edges, 2 * edges) and highest <= vertices
    cut_off = lines < edges and highest < vertices
    if not (whole or cut_off):
        return []
    row = " ".join(cells)[:60]
    # Only a frequency assignment (FAP) file has three counts, and the user has asked for a graph instead.
    if len(cells) > 2 and may_be_an_edge(vertices, edges, lines):
        return [f"The first row, {row!r}, was read as an edge, and not as the numbers of vertices and edges."]
    raise text.error(
        f"the row {row!r} may count the vertices and the edges. If it does, delete it; "
        f"if it is an edge, put the header 'source target{' weight' * (len(cells) > 2)}' above it",
        number,
    )


def without_totals(text: Text, rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Return the rows of an edge list without those that are totals, and a notice of any that were dropped.

    A total has a label such as "Total", and figures that count the other rows or sum one of their columns. A row with
    such a label and other figures is an error, unless the label also occurs as a vertex.
    """
    named = {number: cells for number, cells in rows if _is_named_total(cells)}
    if not named:
        return rows, []
    edges = [(number, cells) for number, cells in rows if number not in named]
    names = {cell for _, cells in edges for cell in cells}
    if not edges or any(cells[0] in names for cells in named.values()):  # it is a vertex
        return rows, []
    # The first row may be a header, which a count of the edges would leave out.
    sums = [len(edges), len(edges) - all(map(is_word, edges[0][1])), *_column_sums(edges)]
    for number, cells in named.items():
        figures = [_figure(cell) for cell in cells[1:] if cell]
        if not all(any(math.isclose(figure, total, rel_tol=_ROUNDING) for total in sums) for figure in figures):
            raise text.error(
                f"the row {' '.join(cells)[:60]!r} is named as a total, but neither counts nor sums the others. "
                "Delete it, or rename the vertex if it is an edge",
                number,
            )
    return edges, [f"The total on line {listed(list(named))} is not an edge, and was left out."]


def _is_named_total(cells: list[str]) -> bool:
    """Return whether a row's first cell is a word such as "Total", and no other cell holds text."""
    return bool(TOTAL.fullmatch(cells[0].rstrip(":. "))) and not any(map(is_word, cells[1:]))


def _figure(cell: str) -> float:
    """Return a cell's number, which may have a decimal comma or Fortran's exponent D, or NaN if it holds none."""
    plain = cell.replace(",", ".").lower().replace("d", "e")
    return float(plain) if NUMBER.fullmatch(plain) else math.nan


def _column_sums(rows: list[Row]) -> list[float]:
    """Return the sum of the numbers in each column that has any."""
    sums: dict[int, float] = {}
    for _, cells in rows:
        for k, cell in enumerate(cells):
            if not math.isnan(figure := _figure(cell)):  # a header adds nothing
                sums[k] = sums.get(k, 0.0) + figure
    return list(sums.values())


def refuse_captions(text: Text, rows: list[Row], ends: list[int], *, below_header: bool) -> None:
    """Raise `InputError` for a row at the top or the bottom of an edge list that may be a caption, such as `Edges 4`.

    `ends` gives the two columns of vertices. A suspect row begins with a word that no other edge has, and differs from
    most rows in which of its two vertices are numbers. The top is not checked if the rows are `below_header`.
    """
    u, v = ends
    degrees = Counter(cells[k] for _, cells in rows for k in ends)
    numeric = {name: is_number(name) for name in degrees}
    kinds = [(numeric[cells[u]], numeric[cells[v]]) for _, cells in rows]
    usual = kinds[len(kinds) // 2]
    odd = [place for place, kind in enumerate(kinds) if kind != usual]
    if usual[0] != usual[1] or 2 * len(odd) >= len(rows):
        return
    if any(kinds[place][0] or degrees[rows[place][1][u]] > 1 for place in odd):  # the graph mixes names and numbers
        return
    for rank, place in enumerate(odd):
        on_top, at_foot = place == rank and not below_header, place == len(rows) - len(odd) + rank
        if on_top or at_foot:
            raise text.error(
                f"the row {' '.join(rows[place][1])[:60]!r} is unlike the others, so it may be a caption, or an edge. "
                "Delete it, or if it is an edge, move it between two others",
                rows[place][0],
            )
