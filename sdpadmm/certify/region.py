"""The geometry of one side of a cone program in doubles: how far inside its cones a point is, and which way is in."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..linalg import csr, packing
from ..linalg.cache import FactorCache
from ..linalg.gram import Gram
from ..support.arrays import Array, Sparse, reciprocal
from .conic_program import Inclusion, size_of

_REFINEMENTS = 4  # of a projection on the equalities
_NEGLIGIBLE = 1e-9  # no size is under this fraction of the mean of the diagonal entries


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
        self.starts = np.cumsum([0, *(size_of([block]) for block in exact.blocks)])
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

    def sizes(self, own: Array, other: Array, objective: float) -> Array:
        """Return a positive unit for each row, in which margins and shifts are measured.

        `own` has the rows' values at an optimum, and `other` their multipliers. A diagonal row's unit is at least its
        value. Shifting it by a unit costs about its multiplier, so otherwise the unit is such that all shifts together
        cost about the `objective`, but it is at most the mean value. Any other row has the mean of its diagonal ones.
        """
        own, other, count = np.abs(own), np.abs(other), int(self.is_diagonal.sum()) or 1
        mean = own[self.is_diagonal].sum() / count
        mean = mean if mean > _NEGLIGIBLE * np.abs(self.h).max(initial=0.0) and mean else 1.0
        d = np.maximum(own, np.clip(objective / count / np.maximum(other, 1e-300), _NEGLIGIBLE * mean, mean))
        return np.sqrt(d[self.first] * d[self.second])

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
                    stack[k] += null[blocks[k]] @ null[blocks[k]].T
                margins[at] = np.linalg.eigvalsh(stack)[:, :1]
        return margins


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
