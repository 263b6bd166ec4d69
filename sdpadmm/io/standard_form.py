"""Restating a program with equalities only, as the SDPA format needs it."""

import numpy as np
import scipy.sparse as sp

from ..cones import Free, NonNegative
from ..linalg.csr import from_entries, stacked
from ..program import Point, Program, no_rows
from ..program.layout import Layout


class StandardForm:
    """A `program` that is equivalent to the `source`, but has no inequalities, bounds or free entries.

    Inequalities and bounds become equalities with non-negative slacks. A free entry becomes the difference of two
    non-negative ones.
    """

    def __init__(self, source: Program) -> None:
        """Build `self.program`, a conic program equivalent to `source` with no inequalities, bounds or free entries.

        Inequalities and bounds become equalities with non-negative slacks, and a free entry becomes the difference of
        two non-negative ones. The new variables form one last block.
        """
        self.source = source
        self._B, d = source.bound_rows()
        self.free = source.layout.free
        rows, slacks = stacked(source.A, source.G, self._B), len(source.h) + len(d)
        surplus = from_entries(len(source.b) + np.arange(slacks), np.arange(slacks), -1.0, (rows.shape[0], slacks))
        A = sp.hstack([rows, -rows[:, self.free], surplus], format="csr")
        cones = [NonNegative(cone.size) if isinstance(cone, Free) else cone for cone in source.layout.distinct]
        layout = Layout([*cones, NonNegative(len(self.free) + slacks)], np.append(source.layout.kind_of, [len(cones)]))
        c = np.concatenate([source.c, -source.c[self.free], np.zeros(slacks)])
        b = np.concatenate([source.b, source.h, d])
        self.program = Program(layout, c, A, b, *no_rows(layout.size), offset=source.offset, faces=source.faces)

    def undo(self, point: Point) -> Point:
        """Map a primal-dual point of the equality-only form back to the original program.

        The two non-negative parts of each free entry are subtracted, and the slack variables are dropped. Their dual
        slacks give the multipliers of the inequalities and the bounds.
        """
        source = self.source
        x, s = point.x[: source.size].copy(), point.s[: source.size].copy()
        x[self.free] -= point.x[source.size : source.size + len(self.free)]
        s[self.free] = 0.0
        y_ineq, y_bounds = np.split(point.s[source.size + len(self.free) :], [len(source.h)])
        return Point(x, s, self._B.T @ y_bounds, point.y[: len(source.b)], y_ineq)
