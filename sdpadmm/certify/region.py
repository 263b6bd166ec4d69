"""The geometry of one side of a cone program in doubles: how far inside its cones a point is, and which way is in."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..linalg import csr, packing
from ..linalg.cache import FactorCache
from ..linalg.gram import Gram
from ..support.arrays import Array, Sparse, reciprocal
from .conic_program import Inclusion, size_of, starts_of

_REFINEMENTS = 4  # of a projection on the equalities
_NOISE = 1e-6  # a row's terms under this fraction of the size that the data suggest may be only the solver's error


class Region:
    """The set of u for which G u + h lies in some cones. An `Inclusion` gives it exactly.

    Each row of a cone has two diagonal rows, `first` and `second`, which bound it: those of (i, i) and (j, j) in a
    matrix, the head of a second-order cone, or a non-negative row itself.
    """

    def __init__(self, exact: Inclusion) -> None:
        """Round the data to doubles, and group the blocks that have the same cone."""
        self.exact, count = exact, size_of(exact.blocks)
        rows = exact.rows.floats(count, exact.count + 1)
        self.h, self.G = rows[:, [0]].toarray().ravel(), csr.canonical(rows[:, 1:])
        self.starts = starts_of(exact.blocks)
        members = defaultdict(list)
        for k, block in enumerate(exact.blocks):
            members[block].append(k)
        self._kinds = {block: np.array(own) for block, own in members.items()}
        self.first, self.second = np.arange(count), np.arange(count)
        self.is_equation, self.is_diagonal = np.zeros(count, bool), np.zeros(count, bool)
        self.is_linear = np.zeros(count, bool)
        for name, size, _, at in self.stacks():
            self.is_equation[at], self.is_linear[at] = name == "zero", name == "nonneg"
            if name == "psd":
                diagonal, (i, j) = at[:, packing.diagonal_positions(size)], np.triu_indices(size)
                self.first[at], self.second[at] = diagonal[:, i], diagonal[:, j]
            elif name == "soc":
                self.first[at] = self.second[at] = at[:, :1]
            if name not in ("zero", "free"):
                self.is_diagonal[self.first[at]] = True
        self.in_cone = self.is_diagonal[self.first]

    def stacks(self) -> Iterator[tuple[str, int, Array, Array]]:
        """Yield each distinct cone's name and size, the numbers of its blocks, and their rows, a block in each line."""
        for (name, size), blocks in self._kinds.items():
            yield name, size, blocks, self.starts[blocks, None] + np.arange(size_of([(name, size)]))

    def values(self, u: Array) -> Array:
        """Return G u + h."""
        return self.G @ u + self.h

    def terms(self, u: Array) -> Array:
        """Return |G| |u| + |h|, by which the rounding error of each row is measured."""
        return csr.terms_by_row(self.G, np.abs(u)) + np.abs(self.h)

    def units(self, u: Array, multipliers: Array, objective: float) -> Array:
        """Return a positive unit for each row, in which margins and shifts are measured, from an optimum u.

        A diagonal row's unit is at least its value. Shifting it by a unit costs about its multiplier. So otherwise the
        unit is such that all shifts together cost about the `objective`, but it is at most a typical row's terms.
        """
        diagonal, lengths = self.is_diagonal, csr.row_norms(self.G)
        given, varying = (self.h != 0) & (lengths > 0), diagonal & (lengths > 0)
        # The data alone suggest a size, which serves if all rows are tight.
        natural = _median(np.abs(self.h[given]) / lengths[given], 1.0) * _median(lengths[varying], 1.0)
        terms = self.terms(u)[diagonal]
        typical = _median(terms[terms > _NOISE * natural], natural)
        affordable = objective / (int(diagonal.sum()) or 1) / np.maximum(np.abs(multipliers), 1e-300)
        return self.spread(np.maximum(np.abs(self.values(u)), np.clip(affordable, _NOISE**2 * typical, typical)))

    def spread(self, units: Array) -> Array:
        """Return the units in which each row has the geometric mean of the units of its two diagonal rows."""
        return np.sqrt(units[self.first] * units[self.second])

    def margins(self, scaled: Array, null: dict[int, Array]) -> Array:
        """Return for each row how far its cone's point is inside, given the rows' values in their units.

        That is a matrix's least eigenvalue, t - ‖w‖, or a non-negative row's value. It is inf outside the cones. A
        matrix whose block is a key of `null` is measured only on the complement of those orthonormal columns.
        """
        margins = np.where(self.is_linear, scaled, np.inf)
        for name, size, blocks, at in self.stacks():
            if name == "soc":
                margins[at] = scaled[at[:, :1]] - np.linalg.norm(scaled[at[:, 1:]], axis=1, keepdims=True)
            elif name == "psd":
                stack = scaled[at[:, packing.position(size, *np.indices((size, size)))]]
                for k in np.flatnonzero(np.isin(blocks, list(null))).tolist():
                    P = np.eye(size) - null[blocks[k]] @ null[blocks[k]].T
                    stack[k] = P @ stack[k] @ P + np.eye(size) - P
                margins[at] = np.linalg.eigvalsh(stack)[:, :1]
        return margins


def _median(values: Array, default: float) -> float:
    """Return the median of some values, or the default if there are none."""
    return float(np.median(values)) if values.size else default


class Projection:
    """The projection on the solutions of E (1, u) = 0, in the norm in which each unknown is divided by its scale."""

    def __init__(self, E: Sparse, scales: Array) -> None:
        """Factorise the Gram matrix of the scaled equations. They may be dependent."""
        A = csr.rescaled(csr.canonical(E[:, 1:]), columns=scales)
        self._E, self._scales, self._weights = E, scales, reciprocal(csr.row_norms(A))
        self._A = csr.rescaled(A, self._weights)
        self._gram = Gram(self._A, FactorCache())

    def __call__(self, u: Array) -> Array:
        """Return the nearest solution to u."""
        for _ in range(_REFINEMENTS * bool(self._A.nnz)):
            u = u - self._scales * (self._A.T @ self._gram.solve(self._weights * (self._E @ np.append([1.0], u))))
        return u
