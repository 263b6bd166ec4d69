"""Anderson acceleration, type II, of a fixed-point iteration u -> g(u) on a flat vector.

The residual is f = g(u) - u. The columns of ΔF and ΔG are the differences between successive values of f and of g. A
step finds the weights w that minimise |f - ΔF w|, with a ridge, and goes on from g - ΔG w.
"""

import numpy as np
from scipy.linalg import lapack

from ...extensions import kernels
from ...support.arrays import Array, norm

CYCLE = 5  # sweeps between two Anderson steps; a step after every sweep usually costs more than it saves
# The ridge on the weight of column k is _RIDGE |ΔF_k|² + _DRIFT_RIDGE |ΔG_k|².
_RIDGE, _DRIFT_RIDGE = 1e-6, 1e-8


def anderson_sizes(g: Array, f: Array, last_f: Array, last_g: Array) -> tuple[float, float, float, float]:
    """Compute the fixed-point residual f = g - u in place, and return |f|, |Δf|, |Δg| and Δf'f.

    `g` is the map's value at u. On entry `f` holds u, and on return g - u. Δf = f - last_f and Δg = g - last_g are the
    changes since the previous iteration.
    """
    change = np.subtract(g, f, out=f) - last_f
    size, overlap = norm(change), float(change.dot(f))
    return norm(f), size, norm(np.subtract(g, last_g, out=change)), overlap


def scaled_difference(new: Array, old: Array, weight: float, out: Array) -> None:
    """Write weight * (new - old) to `out`, which may be in single precision."""
    np.subtract(new, old, out=out, casting="same_kind")
    out *= weight


def extrapolate(state: Array, dG: Array, gram: Array, shift: Array, products: Array) -> bool:
    """Take an Anderson step: subtract ΔG w from the state in place, where (gram + Diag(shift)) w = products.

    The columns of ΔF and ΔG are the past changes in the fixed-point residual f and in the map's value. `gram` is ΔF'ΔF,
    `products` is ΔF'f, `shift` is a ridge, and `dG` is ΔG transposed. Returns True, or else False if the solve for w
    fails, which leaves the state alone.
    """
    _, weights, failed = lapack.dposv(gram + np.diag(shift), products)
    if failed or not np.isfinite(weights).all():
        return False
    state -= weights.astype(np.float32) @ dG
    return True


class Anderson:
    """The accelerator of one fixed-point iteration. Call `begin` before the map is applied, and `step` after it.

    The history holds the last `memory` columns of ΔF and ΔG in single precision, each pair scaled so that |Δf| = 1.
    With a memory of 0 nothing is extrapolated. `residual` is the norm of the last accepted f = g(u) - u.
    """

    def __init__(self, size: int, memory: int | None = None) -> None:
        """Allocate Anderson acceleration's history of `memory` past differences, for iterates of `size` entries.

        The default is 20 differences, 12 from 50,000 entries up, and 8 from a million up.
        """
        if memory is None:  # on a huge state the history is most of the memory that a solve takes
            memory = 20 if size < 50_000 else 12 if size < 10**6 else 8
        self._memory = memory
        self._dF, self._dG = np.zeros((2, memory, size), np.float32)
        self._gram, self._g_squares, self._products = np.zeros((memory, memory)), np.zeros(memory), np.zeros(memory)
        self._f, self._last_f, self._last_g = np.zeros((3, size))
        self.residual = np.inf
        self.reset()

    def reset(self) -> None:
        """Forget the past iterates that Anderson acceleration extrapolates from, as when the fixed-point
        map changes.
        """
        self._count, self._linked, self._extrapolated = 0, False, False

    def begin(self, state: Array) -> None:
        """Remember the iterate u before the fixed-point map g is applied, so that `step` can form the residual g(u) -
        u.
        """
        np.copyto(self._f, state)

    def step(self, state: Array) -> None:
        """Replace the state g(u), the map's value at the u given to `begin`, by the extrapolated g(u) - ΔG w in place.

        The columns of ΔF and ΔG are the past changes in the residual f = g(u) - u and in g, and w minimises |f - ΔF w|
        with a ridge. As a safeguard, if the residual has more than doubled since the last extrapolation, the state goes
        back to what it was before that extrapolation, and the history is cleared.
        """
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
        """Add the newest changes Δf and Δg to the history ΔF, ΔG in place of the oldest, and update ΔF'ΔF and ΔF'f.

        `g` is the fixed-point map's new value, and `f` its residual. `size` is |Δf|, `length` is |Δg|, and `overlap` is
        Δf'f. If Δf is negligible, the history is cleared instead.
        """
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
