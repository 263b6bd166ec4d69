"""A CBF file's own problem with its decimals as they are written, for a proof."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...certify.conic_program import Block, ExactProgram
from ...certify.subject import Unproved
from ...exact.rationals import Rationals, Table
from ...support.arrays import Array
from .sections import Sections

_NAMES = {"F": "free", "L=": "zero", "L+": "nonneg", "L-": "nonneg", "Q": "soc", "QR": "soc"}


def exact_program(sections: Sections, places: Callable[[str], tuple[Array, ...]], scalars: int) -> ExactProgram:
    """Return the problem of a file that has been checked, and whose first variables are so many `scalars`.

    `places(name)` gives the constraint and the variable of each distinct line of a section, its number among the lines,
    and whether it is off a matrix's diagonal.
    """

    def terms(name: str) -> tuple[Array, Array, Rationals]:
        """Return a section's terms (row, j, value) in w = (1, x). A matrix variable has each such entry twice."""
        rows, columns, lines, is_off_diagonal = places(name)
        words = np.array([line.split()[-1] for _, line, _ in sections.counted(name, "count")[1].lines()], object)
        values = Rationals.of(words[lines]) * (1 + is_off_diagonal * name.endswith("FCOORD"))
        return rows, columns + (name not in ("BCOORD", "DCOORD")), values

    objective: list[Any] = [terms("OBJACOORD"), terms("OBJFCOORD")]
    if "OBJBCOORD" in sections:
        objective.append((0, 0, np.array([sections.word("OBJBCOORD")[0]], object)))
    rows, k = Table.of(*map(terms, ("ACOORD", "FCOORD", "HCOORD", "BCOORD", "DCOORD"))), np.arange(scalars)
    matrices = {name: [("psd", order) for order in sections.orders(name).tolist()] for name in ("PSDVAR", "PSDCON")}
    blocks, turned = _turned(_cones(sections, "CON"), rows)
    constraints = [(blocks + matrices["PSDCON"], turned)]
    cones = _cones(sections, "VAR")
    variables = [(_NAMES[name], count) for name, count in cones]
    if any(name in ("L-", "QR") for name, _ in cones):  # the checker has these only as constraints
        variables = [("free", scalars)]
        constraints.append(_turned(cones, Table.of((k, k + 1, 1))))
    maximize = sections.word("OBJSENSE")[0].upper() == "MAX"
    return ExactProgram.of(variables + matrices["PSDVAR"], objective, constraints, maximize)


def _cones(sections: Sections, name: str) -> list[tuple[str, int]]:
    """Return the names and sizes of the cones in the section VAR or CON, or raise `Unproved` for an unknown one."""
    body = sections.counted(name, "entries cones")[1]
    cones = [(line.split()[0].upper(), int(body.number(line.split()[1], number))) for number, line, _ in body.lines()]
    for cone, _ in cones:
        if cone not in _NAMES:
            raise Unproved(f"the checker does not take the cone {cone}")
    return cones


def _turned(cones: list[tuple[str, int]], rows: Table) -> tuple[list[Block], list[Any]]:
    """Return the checker's blocks for some cones, and the terms of their `rows` after the change that this needs.

    A row of L- changes its sign. The rotated cone 2uv >= ‖w‖² holds if (u + v/2, u - v/2, w) is in the plain one.
    """
    row, column, values = rows.terms
    starts = np.cumsum([0, *(size for _, size in cones)])
    names = np.array([*(name for name, _ in cones), ""])[block := starts.searchsorted(row, side="right") - 1]
    u, v = ((names == "QR") & (row == starts[block] + k) for k in (0, 1))
    terms = [(row, column, values * np.where(names == "L-", -1, np.where(v, -0.5, 1)))]
    terms += [(row[u] + 1, column[u], values[u]), (row[v] - 1, column[v], values[v] * 0.5)]
    return [(_NAMES[name], size) for name, size in cones], terms
