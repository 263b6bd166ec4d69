"""Anderson acceleration, type II, of any map on a flat vector."""

import numpy as np
from scipy.linalg import lapack

from ...extensions import kernels
from ...support.arrays import Array, norm

CYCLE = 5  # sweeps for each step; a step after every sweep costs more than it saves
_RIDGE, _DRIFT_RIDGE = 1e-6, 1e-8  # times |ΔF|² and |ΔG|², column by column


def anderson_sizes(g: Array, f: Array, last_f: Array, last_g: Array) -> tuple[float, float, float, float]:
    """f holds u, and becomes g - u. Returns |f|, |Δf|, |Δg| and Δf'f."""
    change = np.subtract(g, f, out=f) - last_f
    size, overlap = norm(change), float(change.dot(f))
    return norm(f), size, norm(np.subtract(g, last_g, out=change)), overlap


def scaled_difference(new: Array, old: Array, weight: float, out: Array) -> None:
    np.subtract(new, old, out=out, casting="same_kind")
    out *= weight


def extrapolate(state: Array, dG: Array, gram: Array, shift: Array, products: Array) -> bool:
    """state -= ΔG w, where (gram + Diag(shift)) w = products. Returns whether there is such a w."""
    _, weights, failed = lapack.dposv(gram + np.diag(shift), products)
    if failed or not np.isfinite(weights).all():
        return False
    state -= weights.astype(np.float32) @ dG
    return True


class Anderson:
    """Call `begin` before the map is applied to the state, and `step` after it.

    The history holds differences in single precision, each scaled to a unit change of the residual f = g(u) - u.
    """

    def __init__(self, size: int, memory: int | None = None) -> None:
        if memory is None:  # on a huge state the history is most of the memory that a solve takes
            memory = 12 if size < 10**6 else 8
        self._memory = memory
        self._dF, self._dG = np.zeros((2, memory, size), np.float32)
        self._gram, self._g_squares, self._products = np.zeros((memory, memory)), np.zeros(memory), np.zeros(memory)
        self._f, self._last_f, self._last_g = np.zeros((3, size))
        self.residual = np.inf
        self.reset()

    def reset(self) -> None:
        """Forget the history, as the map has changed."""
        self._count, self._linked, self._extrapolated = 0, False, False

    def begin(self, state: Array) -> None:
        np.copyto(self._f, state)

    def step(self, state: Array) -> None:
        """Replace the state, in place, by the extrapolated one."""
        f, sizes = self._f, kernels.passes.anderson_sizes if kernels.ON else anderson_sizes
        residual, *changes = sizes(state, f, self._last_f, self._last_g)
        if self._extrapolated and not residual <= 2 * self.residual:
            np.copyto(state, self._last_g)  # undo the last extrapolation
            self.reset()
            return
        self.residual, self._extrapolated = residual, False
        if not self._memory:
            return
        if self._linked:
            self._record(f, state, *changes)
        self._f, self._last_f, self._linked = self._last_f, f, True
        np.copyto(self._last_g, state)
        if used := min(self._count, self._memory):
            # Without the term in ΔG the weights grow without bound where f is nearly constant.
            shift = _RIDGE + _DRIFT_RIDGE * self._g_squares[:used]
            system = self._gram[:used, :used], shift, self._products[:used]
            extrapolation = kernels.passes.extrapolate if kernels.ON else extrapolate
            self._extrapolated = extrapolation(state, self._dG[:used], *system)

    def _record(self, f: Array, g: Array, size: float, length: float, overlap: float) -> None:
        if not size > max(1e-12 * length, 1e-30):
            self._count = 0
            return
        slot, self._count = self._count % self._memory, self._count + 1
        used = min(self._count, self._memory)
        difference = kernels.passes.scaled_difference if kernels.ON else scaled_difference
        difference(f, self._last_f, 1 / size, self._dF[slot])
        difference(g, self._last_g, 1 / size, self._dG[slot])
        column = self._dF[:used] @ self._dF[slot]
        self._gram[slot, :used] = self._gram[:used, slot] = column
        self._g_squares[slot] = (length / size) ** 2
        # ΔF'f follows from its last value, which spares a second pass over the history.
        self._products[:used] += size * column
        self._products[slot] = overlap / size
