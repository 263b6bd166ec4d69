"""Newton's method on the optimality conditions, with residuals to many digits and a factorisation in doubles.

The conditions are F*X + E'f = c, e + E y = 0 and X S + S X = 0, with S = F0 + F y. Near a strictly complementary
solution each step gains up to 13 digits. Elsewhere the method soon gives up. It does not keep X and S in the cone, so
only the judge can tell whether it has found the optimum.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..linalg import csr
from ..support import deadline, memory
from ..support.arrays import Array, Sparse
from .digits import Arithmetic, Digits, count_for
from .form import Form, Point
from .saved import State

REFINEMENT = "refinement"  # the name of the phase

_NEGLIGIBLE = 1e-4  # an eigenvalue of X or S counts as 0 if it is under this fraction of the other's
# The system may be singular, so its diagonal gets this many times the error, or at least the second number.
_SHIFT, _LEAST_SHIFT = 10.0, 1e-14
# The system is factorised anew while log₂ of the error is over the first of these. Down to the second, that is done
# only after a step that gained under so many bits. From there on, doubles cannot tell the points apart.
_FRESH, _FROZEN, _SLOW = -44, -80, 12
_PROGRESS = 4  # the bits that any two steps must gain
_SPARE_BITS = 110  # of the arithmetic beyond the error: those that a step can gain, and those of the next residual
_FLOPS = 1e10  # in a second, to tell whether a factorisation would end within the time limit


class _System:
    """The linearised conditions at a point whose X and S are divided by their sizes, and whose y has unit columns.

    X and S nearly commute. Let them have the diagonals x and s in the eigenvectors Q of S - X. There the third
    condition is (s_i + s_j) dX_ij + (x_i + x_j) dS_ij = -r_ij. It gives dX_ij unless s_i = s_j = 0. Those entries are
    the optimal face, and stay unknowns, like f.
    """

    def __init__(self, form: Form, scaled: Sparse, X: Array, S: Array, shift: float) -> None:
        """Factorise [M B'; B 0], where B has E and the face's rows of F. `scaled` is the sparse matrix (F; E)."""
        self._space, self._F, count = form.space, scaled[: form.space.size], form.count
        pairs = [np.linalg.eigh(M) for M in self._space.matrices(S - X)]
        self._Q, self.separation = [pair[1] for pair in pairs], min(float(np.abs(pair[0]).min()) for pair in pairs)
        xs, ss, ranks = [], [], []
        for Q, *both in zip(self._Q, self._space.matrices(X), self._space.matrices(S), strict=True):
            x, s = (np.abs(np.vecdot(Q.mT, Q.mT @ M)) for M in both)
            xs.append(x * (x >= _NEGLIGIBLE * s))
            ss.append(s * (s >= _NEGLIGIBLE * x))
            ranks.append(int(np.flatnonzero(((xs[-1] > 0) | (ss[-1] == 0)).any(axis=0)).max(initial=-1)) + 1)
        self._x, s = (self._space.vector([v[:, None] + v[..., None] for v in part]) for part in (xs, ss))
        self._face, self._inverse, self._roots = s == 0, 1 / np.where(s > 0, s, np.inf), self._space.weights**0.5
        places, rows = self._turned_rows(ranks)
        weighted = rows * (self._roots * (self._x * self._inverse) ** 0.5)[places, None]
        B = (rows * self._roots[places, None])[self._face[places]]
        # More rows than unknowns are dependent. Their QR factorisation replaces them by as many as there are unknowns.
        self._compression: Array | None = None
        if len(B) > count:
            self._compression, B = np.linalg.qr(B)
        B = np.vstack([B, scaled[form.space.size :].toarray()])
        deadline.require((count + len(B)) ** 3 / _FLOPS)
        K = np.block([[weighted.T @ weighted, B.T], [B, np.zeros((len(B), len(B)))]])
        K.flat[:: len(K) + 1] += np.where(np.arange(len(K)) < count, shift, -shift)
        self._factors = scipy.linalg.lapack.dgetrf(K.T, overwrite_a=True)[:2]

    def _turned_rows(self, ranks: list[int]) -> tuple[Array, Array]:
        """Return the places of the entries in each stack's first so many rows, and those rows of Q'F Q."""
        places, rows, count = [], [], self._F.shape[1]
        for stack, Q, rank in zip(self._space.stacks, self._Q, ranks, strict=True):
            n, entries = stack.order, csr.take_rows(self._F, stack.span.start + stack.whole.ravel())
            memory.require(32.0 * stack.depth * n * rank * count, "Newton's method with `digits`")
            deadline.require(stack.depth * n * rank * count * (2 * n + count) / _FLOPS)
            line, j = np.divmod(csr.row_of_entry(entries), n)
            shape = stack.depth * n * count, stack.depth * n
            lines = csr.from_entries(line * count + entries.indices, line - line % n + j, entries.data, shape)
            half = (lines @ Q[..., :rank].reshape(stack.depth * n, rank)).reshape(stack.depth, n, count * rank)
            i, j = np.triu_indices(rank, m=n)
            turned = (Q.mT @ half).reshape(stack.depth, n, count, rank).swapaxes(2, 3)
            rows.append(turned[:, j, i].reshape(stack.depth * len(i), count))
            places.append(stack.span.start + stack.whole[:, i, j].ravel())
        return np.concatenate(places), np.vstack(rows)

    def _turned(self, v: Array, *, back: bool = False) -> Array:
        """Return Q'M Q for the matrices M in a vector, or Q M Q'."""
        pairs = zip(self._Q, self._space.matrices(v), strict=True)
        return self._space.vector([Q @ M @ Q.mT if back else Q.mT @ M @ Q for Q, M in pairs])

    def step(self, costs: Array, equations: Array, products: Array) -> tuple[Array, Array, Array]:
        """Return dy, dX and df for the residuals c - F*X - E'f, e + E y and X S + S X."""
        r, face, count = self._turned(products), self._face, len(costs)
        known = csr.transposed_times(self._F, self._space.weights * self._turned(r * self._inverse, back=True))
        on_face = self._roots[face] * r[face] / np.maximum(self._x[face], _LEAST_SHIFT)
        on_face = on_face if self._compression is None else on_face @ self._compression
        u = scipy.linalg.lapack.dgetrs(*self._factors, -np.concatenate([costs + known, on_face, equations]))[0]
        dy, inside, df = u[:count], -u[count : count + len(on_face)], -u[count + len(on_face) :]
        dX = -(r + self._x * self._turned(self._F @ dy)) * self._inverse
        dX[face] = (inside if self._compression is None else self._compression @ inside) / self._roots[face]
        return dy, self._turned(dX, back=True), df


class Newton:
    """The refinement of one point. An error is log₂ of the largest relative residual, and 0 if it is unknown."""

    def __init__(self, form: Form, start: Point, error: float = 0.0) -> None:
        """Measure the sizes of X and S, and scale the columns of (F; E) and then the rows of E to length 1."""
        self._form, self.point, self._errors, self._level = form, start, [math.inf, math.inf], error
        self._system: _System | None = None
        self._size_of_X = round(max(start.X.log2, form.size_of_X))
        self._size_of_S = round(max(start.S.log2, form.size_of_S))
        scaled = csr.rescaled(csr.canonical(form.doubles[:-1, 1:]), columns=1 / form.norms)
        self._rows = 1 / csr.row_norms(scaled)[form.space.size :]
        self._scaled = csr.rescaled(scaled, np.append(np.ones(form.space.size), self._rows))
        lengths = np.log2(np.concatenate([[1.0], form.norms, self._rows]))
        self._spread = float(lengths.max() - lengths.min())

    def state(self) -> State:
        """Return the present point, for saving."""
        return State(REFINEMENT, self.point, [self._level])

    def present(self) -> Point:
        """Return the present point with S = F0 + F y. It may be just outside the cones."""
        at, y = Arithmetic(count_for(self._spread + _SPARE_BITS - self._level) + 1), self.point.y
        return self.point._replace(S=self._form.slack(at, y))

    def _residuals(self, at: Arithmetic, level: int) -> tuple[Digits, tuple[Array, Array, Array]]:
        """Return S, and the three residuals in their units, divided by 2^level."""
        form, space, (y, _, X, f) = self._form, self._form.space, self.point
        S, products = form.slack(at, y), []
        for stack in space.stacks:
            half = at.product(*(space.long_matrices(stack, v) for v in (X, S)))
            products.append(at.sum(half, half.T).floats(-level - self._size_of_X - self._size_of_S))
        terms, equations = [form.c, -at.applied(form.Ft, X)], np.zeros(0)
        if form.equations:
            terms.append(-at.applied(form.Et, f))
            equations = at.sum(form.e, at.applied(form.E, y)).floats(-level - self._size_of_S) * self._rows
        return S, (at.sum(*terms).floats(-level - self._size_of_X) / form.norms, equations, space.vector(products))

    def refined(self, goal: float, count_step: Callable[[], None]) -> Point | None:
        """Return a point whose error is about 2^goal, or None if the method fails. Each step calls `count_step`.

        A small multiple of the identity is added to X and S, which brings them into the cone if the point is optimal.
        """
        form, space = self._form, self._form.space
        while True:
            level = int(self._level)
            at = Arithmetic(count_for(self._spread + _SPARE_BITS - max(level, goal + _SPARE_BITS / 2)) + 1)
            S, residuals = self._residuals(at, level)
            largest = max(float(np.abs(part).max(initial=0.0)) for part in residuals)
            (y, _, X, f), error = self.point, level + math.log2(largest or 1e-300)
            if error <= goal and self._system is not None:
                break
            if error > goal and not error <= min(self._errors[-2] - _PROGRESS, 0):
                return None
            if self._system is None or error > max(min(_FRESH, self._errors[-1] - _SLOW), _FROZEN):
                point = X.floats(-self._size_of_X), S.floats(-self._size_of_S)
                self._system = _System(form, self._scaled, *point, max(_SHIFT * 2.0**error, _LEAST_SHIFT))
            dy, dX, df = self._system.step(*residuals)
            y = at.sum(y, Digits.of_floats(dy / form.norms, level + self._size_of_S, self._spread))
            X = at.sum(X, Digits.of_floats(dX, level + self._size_of_X))
            if form.equations:
                f = at.sum(f, Digits.of_floats(df * self._rows, level + self._size_of_X, self._spread))
            self.point, self._errors = Point(y, S, X, f), [self._errors[-1], max(error, goal)]
            self._level = self._errors[-1]
            count_step()
        self._errors[0] = math.inf
        margin = math.ceil(goal + math.log2(space.stacks[-1].order / max(self._system.separation, _LEAST_SHIFT))) + 1
        X, S = (
            at.sum(v, Digits.of_floats(space.identity, margin + size))
            for v, size in ((X, self._size_of_X), (S, self._size_of_S))
        )
        return Point(y, S, X, f)
