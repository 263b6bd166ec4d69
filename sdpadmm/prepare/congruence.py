"""Choosing the diagonal scaling X = D X̃ D: from the data before the iterations, and from the iterate during them.

D = Diag(d) has the scale factors that `Layout.scale_groups` describes. Factors are taken from the data only if they
explain why the entries within rows differ in size. What they cannot explain is small or large by nature, and fitting it
would only mislead.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..linalg import csr
from ..linalg.cg import conjugate_gradients, diagonal_map
from ..linalg.noise import NOISE_LEVEL, may_hold_noise, rounding_of_one
from ..linalg.packing import ROOT2
from ..program import Layout, Point, Program
from ..support.arrays import Array, Sparse, reciprocal
from .lifted import lifted_blocks
from .parts import balancing_parts

_EXPLAINED = 0.65  # fitted factors are used only if they remove this fraction of `_Entries.unevenness`
# Data need no scaling if each row's entries differ by at most _EVEN, and the right-hand sides by at most _EVEN_SIDES.
_EVEN, _EVEN_SIDES = 4.0, 64.0
# With _DENSE nonzeros in all, a column of at least _FULL_COLUMN nonzeros is judged by their mean, or by a sample.
_DENSE, _FULL_COLUMN = 100_000, 30
# Factors whose largest is under these multiples of the smallest are not used: well-scaled problems solve sooner as is.
_WORTHWHILE_FOR_DATA, _WORTHWHILE_FOR_ITERATE = 5.0, 2.0
# The weights in the fit of the costs and of the right-hand sides. Those are often tiny by nature, so they only settle
# what the coefficients leave open.
_COST_WEIGHT, _SIDE_WEIGHT = 0.01, 0.1
_DIRECT_UP_TO = 2e7  # the fit uses a dense Cholesky factor if rows times (scale factors)² is at most this
_EFFORT = 5e6  # otherwise it uses conjugate gradients, with about this many nonzeros times iterations
_REWEIGHTINGS, _RUIZ_PASSES = 3, 6  # the number of reweighted fits, and the most passes of Ruiz's equilibration
_SETTLED = 0.02  # Ruiz's passes end once no log d changes by this much
_LARGEST_LOG = 25.0  # the limit on |log d|
# This fraction of the mean size is added to each size, so that one that tends to 0 does not get an extreme factor.
_MEAN_SHARE = 0.15


def from_data(program: Program) -> Array | None:
    """Return the factors d of a scaling X = D X̃ D, with D = Diag(d), that suits a program's data, or None for I.

    They equilibrate badly scaled data, rescale the corner entry 1 of each block of the form [Y x; x' 1], and balance
    independent subproblems against each other.
    """
    if program.first_factors is not None:
        return program.first_factors()
    layout = program.layout
    d = None if _is_even(program) else _equilibrate(program)
    if lifted := lifted_blocks(program):
        d = np.ones(layout.scale_starts[-1]) if d is None else d
        # The dual slack's corner entry grows with the block's order, and X's does not. This puts them in proportion.
        d[layout.scale_starts[lifted.blocks] + lifted.corners] /= layout.orders[lifted.blocks] ** 0.25
    if (factors := balancing_parts(program, d)) is not None:
        d = factors if d is None else d * factors
    return d


def from_iterate(program: Program, point: Point) -> Array | None:
    """Return factors d for a further scaling X = D X̃ D that makes the diagonals of X and S proportional.

    D = Diag(d), and X and S are the primal matrices and the dual slacks at `point`. One ADMM penalty serves all matrix
    blocks, so X and S have to be in proportion both along each diagonal and from block to block. Returns None if they
    nearly are, or if there is no matrix block.
    """
    layout, s = program.layout, program.on_faces(point.s)
    logs, places, sizes = np.zeros(layout.scale_starts[-1]), [], []
    for kind in layout.kinds:
        if order := kind.cone.matrix_rows:
            both = np.array([kind.take(point.x), kind.take(s)])
            own = layout.scale_starts[kind.blocks, None] + np.arange(order)
            logs[own] = _balancing_logs(np.abs(both[..., kind.cone.unsigned()]))
            places.append(own.ravel())
            sizes.append(np.linalg.norm(both, axis=2).repeat(order, axis=1) / order**0.5)
    if not places:
        return None
    logs[np.concatenate(places)] += _balancing_logs(np.hstack(sizes))
    return np.exp(logs) if np.ptp(logs) > np.log(_WORTHWHILE_FOR_ITERATE) else None


def _balancing_logs(sizes: Array) -> Array:
    """Return the logarithms of scale factors d that even out x / s along the last axis, where `sizes` stacks x and s.

    x and s are magnitudes in the primal variable and in its dual slack. A factor d divides x by d² and multiplies s by
    d², so log d = log(x / s) / 4, less its mean. Each magnitude is first raised by a fraction of the mean one, so that
    a tiny one gets no extreme factor.
    """
    x, s = np.log(sizes + _MEAN_SHARE * sizes.mean(axis=-1, keepdims=True) + 1e-300)
    return (x - s - (x - s).mean(axis=-1, keepdims=True)) / 4


def _is_even(program: Program) -> bool:
    """Return whether the constraints need no equilibration, as the nonzeros within each row are alike in size.

    The right-hand sides, each divided by its row's largest entry, must be alike too. Large dense data also pass if
    their columns have about the same mean magnitude.
    """
    rows, sides = csr.stacked(program.A, program.G), np.append(np.abs(program.b), program.h)
    filled = csr.row_lengths(rows).nonzero()[0]
    if not filled.size:
        return program.Q is None
    largest, least = (ufunc.reduceat(np.abs(rows.data), rows.indptr[filled]) for ufunc in (np.maximum, np.minimum))
    sides = (sides[filled] / largest)[sides[filled] > 0]
    even = (largest <= _EVEN * least).all() and sides.max(initial=0.0) <= _EVEN_SIDES * sides.min(initial=np.inf)
    return bool(even) or _even_on_average(rows)


def _even_on_average(rows: Sparse) -> bool:
    """Return whether the constraint matrix `rows` is large and dense, with a like mean magnitude in each column.

    Each row is first divided by the sum of its magnitudes. If so, single entries differ only by chance, and scaling the
    columns would not help.
    """
    counts = np.bincount(rows.indices, minlength=rows.shape[1])
    if rows.nnz < _DENSE or counts.min() < _FULL_COLUMN:
        return False
    sizes = np.abs(rows.data)
    means = csr.column_sums(rows, sizes * reciprocal(csr.row_sums(rows, sizes))[csr.row_of_entry(rows)]) / counts
    return bool(means.max() <= _EVEN * means.min())


@dataclass(frozen=True)
class _Entries:
    """The nonzeros of a matrix, for a least-squares fit of u = log d.

    Each has its `row`, the logarithm of its magnitude in `size`, and its `weight` in the fit. Scaling by d = exp(u)
    adds u[first] + u[second] to its size.
    """

    row: Array
    first: Array
    second: Array
    size: Array
    weight: Array

    def part(self, kept: Array) -> "_Entries":
        """Return this record of a matrix's nonzeros, for fitting scale factors, with only those that `kept` selects."""
        return _Entries(self.row[kept], self.first[kept], self.second[kept], self.size[kept], self.weight[kept])

    def under(self, u: Array) -> Array:
        """Return log|a| for each nonzero a of the data, after the scaling X = D X̃ D with D = Diag(exp(u))."""
        return self.size + u[self.first] + u[self.second]

    def below_top(self, u: Array) -> Array:
        """Return log(|a| / the largest magnitude in its row) for each nonzero a of the problem's data.

        The data are taken after the scaling X = D X̃ D with D = Diag(exp(u)).
        """
        size, top = self.under(u), np.full(self.row.max(initial=0) + 1, -np.inf)
        np.maximum.at(top, self.row, size)
        return size - top[self.row]

    def centred(self, values: Array, weight: Array) -> Array:
        """Return `values`, one for each nonzero of a matrix, less their mean in each row, weighted by `weight`.

        For logarithms of magnitudes, that removes what a scaling of the rows could remove.
        """
        return values - (np.bincount(self.row, weight * values) * reciprocal(np.bincount(self.row, weight)))[self.row]

    def unevenness(self, u: Array) -> float:
        """Return the weighted sum of the squared deviations of log|a| from its row's mean, over the data's nonzeros a.

        The data are taken after the scaling X = D X̃ D with D = Diag(exp(u)).
        """
        return float(self.weight.dot(self.centred(self.under(u), self.weight) ** 2))

    def fit(self, u: Array, weight: Array) -> Array:
        """Return u = log d for the scaling X = D X̃ D, with D = Diag(d), that makes each row's nonzeros most alike.

        It minimises the sum of `weight` times the squared deviation of each scaled log|entry| from its row's mean,
        starting from the given u. The normal equations are solved by a Cholesky factor if they are small, and otherwise
        by conjugate gradients.
        """
        count, rows = len(u), int(self.row.max()) + 1

        def spread(values: Array) -> Array:
            """Return for each scale factor the sum of `values` over the data's nonzeros that it multiplies.

            A nonzero is multiplied by two factors, so it counts twice if they are the same.
            """
            return np.bincount(self.first, values, count) + np.bincount(self.second, values, count)

        def normal(v: Array) -> Array:
            """Return (N + 1e-9 I) v, for the normal matrix N of the least-squares fit of the log scale factors."""
            return spread(weight * self.centred(v[self.first] + v[self.second], weight)) + 1e-9 * v

        residual = -spread(weight * self.centred(self.under(u), weight))
        if max(rows, count) * count**2 <= _DIRECT_UP_TO:
            _, step, failed = lapack.dposv(self._normal_matrix(count, rows, weight), residual)
            if not failed:
                return u + step
        limit = int(np.clip(_EFFORT / len(weight), 5, 200))
        return u + conjugate_gradients(normal, residual, 1e-4, limit, diagonal_map(reciprocal(spread(weight))))[0]

    def _normal_matrix(self, count: int, rows: int, weight: Array) -> Array:
        """Return the dense normal matrix of the least-squares fit of the logarithms of `count` scale factors.

        The fit evens out the nonzeros within each row of a matrix of so many `rows`. The result is E'WE, less the part
        that the rows' means explain, plus 1e-7 I. E counts how often each factor multiplies each nonzero, and W =
        Diag(`weight`).
        """
        ends, partners = np.append(self.first, self.second), np.append(self.second, self.first)
        twice = np.append(weight, weight)
        by_row = np.bincount(np.append(self.row, self.row) * count + ends, twice, rows * count).reshape(rows, count)
        M = np.bincount(ends * count + partners, twice, count * count).reshape(count, count)
        M.flat[:: count + 1] += by_row.sum(axis=0) + 1e-7
        return M - by_row.T @ (by_row * reciprocal(np.bincount(self.row, weight))[:, None])


def _shares(layout: Layout, rows: Sparse) -> Array:
    """Return a weight for each nonzero of the constraint `rows`, for the least-squares fit of the scaling X = D X̃ D.

    It is min(1, its block's number of scale factors in D / its row's nonzeros in that block). So a row's total weight
    in a block is at most that number of factors, however dense the row is. Otherwise one constraint on <vv', X> would
    outweigh one on the trace, and D would become Diag(1 / |v|).
    """
    block = layout.block_of(rows.indices)
    begins = np.diff(csr.row_of_entry(rows).astype(np.int64) * layout.count + block, prepend=-1) != 0
    run = begins.cumsum() - 1
    return np.minimum(np.diff(layout.scale_starts)[block] / np.bincount(run)[run], 1.0)


def _thinned(rows: Sparse) -> Sparse:
    """Return the matrix `rows` with a random sample of its nonzeros, or unchanged if it has fewer than `_DENSE`.

    A nonzero can be dropped only if its row and its column both have more than `_FULL_COLUMN`. Such rows and columns
    keep about that many or more.
    """
    if rows.nnz < _DENSE:
        return rows
    lengths = csr.row_lengths(rows)
    company = np.minimum(lengths.repeat(lengths), np.bincount(rows.indices)[rows.indices])
    return csr.take_entries(rows, company * np.random.default_rng(0).random(rows.nnz, np.float32) < _FULL_COLUMN)


def _entries(program: Program, count: int) -> _Entries:
    """Return the nonzeros to which the `count` factors of the scaling X = D X̃ D are fitted, with a weight for each.

    Their rows are the constraints, the cost, and the square root of the diagonal of the objective's Hessian. The
    right-hand side is one more column, which gets an extra factor with the index `count`. Rounding noise is left out.
    """
    rows, sides = csr.stacked(program.A, program.G), np.append(np.abs(program.b), program.h)
    m, Q = len(sides), None if program.Q is None else program.Q.as_matrix()
    costs = np.array([program.c] if Q is None else [program.c, Q.diagonal() ** 0.5])
    cost_row, cost_column = costs.nonzero()
    rows = _thinned(rows)
    row, column = np.append(csr.row_of_entry(rows), m + cost_row), np.append(rows.indices, cost_column)
    size = np.abs(np.append(rows.data, costs[cost_row, cost_column]))
    cost_weight = _COST_WEIGHT * min(1.0, count / max(len(cost_row), 1))
    weight = np.append(_shares(program.layout, rows), np.full(len(cost_row), cost_weight))
    if may_hold_noise(size):  # an entry that is at rounding level in its row, and in its column, says nothing
        neighbours = np.minimum(csr.maxima(row, size, m + 2)[row], csr.maxima(column, size, program.size)[column])
        real = (size > NOISE_LEVEL * neighbours) & ~rounding_of_one(size)
        row, column, size, weight = row[real], column[real], size[real], weight[real]
    i, j = program.layout.scale_groups()
    first, second = i[column], j[column]
    size /= np.where(first == second, 1.0, ROOT2)
    sided = np.flatnonzero(sides > 0)  # a constraint that x = 0 satisfies says nothing about the size of x
    last = np.full(len(sided), count)
    return _Entries(
        np.append(row, sided),
        np.append(first, last),
        np.append(second, last),
        np.log(np.append(size, sides[sided])),
        np.append(weight, np.where(sided < len(program.b), 1.0, _SIDE_WEIGHT)),
    )


def _equilibrate(program: Program) -> Array | None:
    """Return the factors d of a scaling X = D X̃ D that brings the entries of each constraint to a like size.

    D = Diag(d), and the result is None if the factors hardly vary. They come from Ruiz's equilibration, which has many
    fixed points. So it starts from a least-squares fit to the logarithms of the entries, whose outcome does not depend
    on how the problem was scaled, provided that this fit removes most of their spread within the rows.
    """
    count = int(program.layout.scale_starts[-1])
    entries, u = _entries(program, count), np.zeros(count + 1)
    if not count or not entries.row.size:
        return None
    coefficients = replace(entries, weight=np.where(entries.first == count, _SIDE_WEIGHT, 1.0) * entries.weight)
    fitted = coefficients.fit(u, coefficients.weight)
    # Right-hand sides have little weight in the fit, but any spread that it adds to them counts in full against it.
    gain = min(part.unevenness(u) - part.unevenness(fitted) for part in (coefficients, entries))
    if gain > _EXPLAINED * coefficients.unevenness(u):
        u = fitted
        for _ in range(_REWEIGHTINGS):  # let each row's large entries count for more
            u = entries.fit(u, entries.weight * np.exp(entries.below_top(u)))
    constraints = entries.part((entries.row < len(program.b) + len(program.h)) & (entries.first < count))
    for _ in range(_RUIZ_PASSES):
        reach, below = np.full(count + 1, -np.inf), constraints.below_top(u)
        np.maximum.at(reach, constraints.first, below)
        np.maximum.at(reach, constraints.second, below)
        u -= (step := np.where(np.isfinite(reach), reach, 0.0) / 4)
        if step.min() > -_SETTLED:
            break
    u = u[:count] - np.median(u[:count])
    return np.exp(u.clip(-_LARGEST_LOG, _LARGEST_LOG)) if np.ptp(u) >= np.log(_WORTHWHILE_FOR_DATA) else None
