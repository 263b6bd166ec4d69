"""The rule that gives each row of a matrix block a penalty of its own, for an objective with entrywise weights.

The scaling X = D X̃ D turns the penalty σ into σ d_i⁴ for row i. With uneven weights, the ratio of S_ii to X_ii can
differ by twenty orders of magnitude from row to row. It depends on which entries can be fitted exactly, so only the
iterates show it.
"""

import numpy as np

from ...prepare.scaling import Scaling
from ...program import Point, Program
from ...support.arrays import Array
from .penalty import TINY

_SPACING = 0.1  # in a long run, the interval between two reviews is this fraction of the sweeps so far
_BY_MOVEMENT, _BY_DIAGONAL = 1.1, 0.3  # the gains of the rule's two terms
_PROPORTION = 0.2  # the σ S_ii / X_ii at which the sweeps are fastest
_MOST_EVIDENCE = 5.0  # each logarithm in the rule is clipped to this size
_LEAST_CHANGE = 2.0  # nothing changes unless the logarithm of some penalty would change by more than this
_BEYOND = 1e4  # each row's penalty stays within this factor of the range of the reciprocals of the weights


class RowPenalties:
    """A rule that matches how far each row of X and of σS moves, and partly puts their diagonals in proportion.

    Movement shows at once when a multiplier has far to go, but it is erratic near a solution. The diagonals are steady,
    but follow only slowly. The scaling may change only at the iteration `due`.
    """

    interval = 5  # the least number of sweeps between two reviews

    def __init__(self, program: Program, scaling: Scaling, iteration: int, point: Point) -> None:
        """Begin to observe ADMM from this iteration and `point`. `scaling` is the step that has made the `program`."""
        self._program, layout = program, program.layout
        self._in_matrices = (layout.matrix_rows > 1).repeat(np.diff(layout.scale_starts))
        weights = None if scaling.source.Q is None else scaling.source.Q.diagonal
        assert weights is not None
        # The logarithms of each row's penalty at σ = 1, and of the limits on it, all in the user's units.
        self._logs = np.log(scaling.sigma_unit) + (0.0 if scaling.d is None else 4 * np.log(scaling.d))
        self._limits = -np.log(_BEYOND * weights.max()), np.log(_BEYOND / weights[weights > 0].min())
        self._restart(iteration, point)

    def _restart(self, iteration: int, point: Point) -> None:
        """Remember X and S, and begin a new interval of measuring how far they move, which ends at `due`."""
        self.due = iteration + max(self.interval, int(_SPACING * iteration))
        self._x, self._s = point.x, self._program.on_faces(point.s)

    def _log_norms(self, v: Array) -> Array:
        """Return the logarithm of the norm of each row of the packed matrices v, for each factor of the scaling."""
        layout = self._program.layout
        squares = sum(np.bincount(index, v * v, layout.scale_starts[-1]) for index in layout.scale_groups())
        return np.log(squares + TINY) / 2

    def review(self, iteration: int, point: Point, sigma: float) -> Array | None:
        """Return factors for the diagonal D of the scaling, or None if it should stay as it is.

        At the iteration `due`, the penalty of row i is multiplied by exp(g), within limits and unless all g are small:

            g = 1.1 log(|ΔX_i| / σ|ΔS_i|) + 0.3 log(0.2 X_ii / σ S_ii).

        ΔX_i and ΔS_i are the changes of that row since the last review. Blocks that are no matrices take the median g.
        """
        if iteration < self.due:
            return None
        x, s, layout = self._x, self._s, self._program.layout
        self._restart(iteration, point)
        if not x.any():  # the first steps from the origin say nothing about the solution
            return None
        movement = self._log_norms(self._x - x) - self._log_norms(sigma * (self._s - s))
        x_ii, s_ii = layout.scale_sizes(self._x) + TINY, layout.scale_sizes(self._s) + TINY
        evidence = np.clip([movement, np.log(_PROPORTION * x_ii / (sigma * s_ii))], -_MOST_EVIDENCE, _MOST_EVIDENCE)
        g = _BY_MOVEMENT * evidence[0] + _BY_DIAGONAL * evidence[1]
        present = self._logs + np.log(sigma)
        g = np.clip(g, np.minimum(self._limits[0] - present, 0.0), np.maximum(self._limits[1] - present, 0.0))
        g = np.where(self._in_matrices, g, np.median(g[self._in_matrices]))
        return np.exp(g / 4) if np.abs(g).max() > _LEAST_CHANGE else None
