"""Scaling: a diagonal congruence inside each block, rows of unit norm, and right-hand sides and costs of unit size."""

from typing import Any, NamedTuple

import numpy as np

from ..linalg.csr import rescaled, row_lengths, row_norms
from ..linalg.noise import NOISE_LEVEL
from ..program import Face, Layout, Point, Program
from ..program.algebra import Algebra
from ..support.arrays import Array, Sparse, norm, reciprocal
from ..support.records import replace
from . import congruence
from .profile import Profile
from .step import Scales, Step

_IDLE_FROM = 1e4  # a non-negative entry whose cost is this many times the others most likely ends at zero
# A right-hand side or a bound under this fraction of the quadratic term's minimiser says nothing of the size of x.
_NEGLIGIBLE = 1e-4
_LOOSE = 1e8  # the largest guess at the size of x that is taken from a bound or an inequality that allows 0


class _Rows(NamedTuple):
    """A constraint matrix as `stated` and as `scaled`, with the factors of its `columns` and the `weights`
    of its rows.
    """

    stated: Sparse
    columns: Array | float
    scaled: Sparse
    weights: Array


class Scaling(Step):
    """The step that substitutes x = size * columns * x̃, divides the objective by size * cost, and normalises the rows.

    `columns` is about d[i] d[j] for the entry (i, j), where d has the scale factors of the congruence. The numbers
    `size` and `cost` begin as low as the data allow: a solution of larger norm shows in the iterate, and `widened` then
    corrects them. One of far smaller norm would not show.
    """

    _rows: tuple[Any, ...]  # the `_Rows` of the equalities and of the inequalities, as they were last loaded

    def _analyse(self) -> bool:
        """Choose the diagonal matrix D that rescales each block of the variable as X = D X̃ D, and return True.

        D is taken from an earlier run if one is known, and otherwise from the data. True says that this presolve step
        changes the program, as there is always something to scale.
        """
        layout, self.known = self.source.layout, self.context.scales
        d = self.known.congruence
        self.d = d if d is not None and len(d) == layout.scale_starts[-1] else congruence.from_data(self.source)
        self._by_congruence: Array | float = 1.0
        if self.d is not None:
            i, j = layout.scale_groups()
            self._by_congruence = self.d[i] * self.d[j]
        self.profile, self._rows = Profile(self.source, self._by_congruence), (None, None)
        return True

    def _holds_for(self, source: Program) -> bool:
        """Return whether the new data have roughly the magnitudes for which the scale factors were chosen."""
        return self.profile.fits(source)

    def _load(self) -> Program:
        """Return the scaled program, with rows of unit norm, and with right-hand sides and costs of about unit size.

        It chooses a factor for each entry of x, `columns`, and two numbers, `size` for the norm of x and `cost` for
        that of the cost vector. It substitutes x = size * columns * x̃, divides the objective by size * cost, and drops
        the objective's constant.
        """
        source, d, known = self.source, self.d, self.known
        self.columns = self._by_congruence * _idle_columns(source, source.c * self._by_congruence, known.cost)
        Q, c, layout = source.Q, source.c * self.columns, source.layout
        Q = Q.congruent(self.columns) if Q is not None and isinstance(self.columns, np.ndarray) else Q
        self._rows = tuple(map(self._unit_rows, (source.A, source.G), (source.b, source.h), self._rows))
        (_, _, A, self._eq), (_, _, G, self._ineq) = self._rows
        b, h = source.b * self._eq, source.h * self._ineq
        lower, upper = (None if side is None else side / self.columns for side in (source.lower, source.upper))
        pull, curvature = _objective_sizes(replace(source, c=c, Q=Q))
        self.size = max(_size(b, h, lower, upper, pull / curvature if curvature else 0.0), known.size)
        self.cost = max(pull or self.size * curvature, known.cost) or 1.0
        return replace(
            source,
            c=c / self.cost,
            A=A,
            b=b / self.size,
            G=G,
            h=h / self.size,
            lower=None if lower is None else lower / self.size,
            upper=None if upper is None else upper / self.size,
            Q=None if Q is None else Q.congruent(np.full(layout.size, np.sqrt(self.size / self.cost))),
            offset=0.0,
            faces=source.faces if d is None else tuple(_scaled_face(layout, face, d) for face in source.faces),
        )

    def _unit_rows(self, A: Sparse, b: Array, last: _Rows | None) -> _Rows:
        """Return a record of the constraint matrix A with its columns scaled and its rows normalised, and those
        factors.

        The right-hand side b only sets the factors of empty rows. `last` is the previous result, which is reused if it
        is for the same A and the same column factors.
        """
        if (
            last is not None
            and last.stated is A
            and np.array_equal(last.columns, self.columns)
            and row_lengths(A).all()
        ):
            return last
        scaled = rescaled(A, columns=self.columns) if isinstance(self.columns, np.ndarray) else A
        return _Rows(A, self.columns, rescaled(scaled, weights := row_weights(scaled, b)), weights)

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Convert a point of the scaled program to the original units. A `ray` is treated alike.

        `columns` has each variable's scale factor, and the numbers `size` and `cost` are the units of x and of the
        cost. x is multiplied by size * columns, the dual slack s and the bounds' multipliers z by cost / columns, and a
        constraint's multiplier by cost times the factor that normalised its row.
        """
        primal, dual = self.size * self.columns, self.cost / self.columns
        y, y_ineq = point.y * (self.cost * self._eq), point.y_ineq * (self.cost * self._ineq)
        return Point(point.x * primal, point.s * dual, point.z * dual, y, y_ineq)

    def apply(self, point: Point) -> Point:
        """Convert a point in the original units to one of the scaled program.

        `columns` has each variable's scale factor, and the numbers `size` and `cost` are the units of x and of the
        cost. x is divided by size * columns, the dual slack s and the bounds' multipliers z by cost / columns, and a
        constraint's multiplier by cost times the factor that normalised its row.
        """
        primal, dual = self.size * self.columns, self.cost / self.columns
        y, y_ineq = point.y / (self.cost * self._eq), point.y_ineq / (self.cost * self._ineq)
        return Point(point.x / primal, point.s / dual, point.z / dual, y, y_ineq)

    def units(self, units: Array) -> Array:
        """Return a typical magnitude of each variable in the original units, from those of the scaled ones, `units`."""
        return units * self.size * self.columns

    def rows(self, G: Sparse, h: Array) -> tuple[Sparse, Array]:
        """Restate extra inequalities G x >= h, such as cuts, in the scaled variables. Their rows are not normalised."""
        return rescaled(G, columns=self.columns) if isinstance(self.columns, np.ndarray) else G, h / self.size

    @property
    def sigma_unit(self) -> float:
        """Return the penalty σ in the user's units that corresponds to σ = 1 on the scaled program."""
        return self.size / self.cost

    def value(self, objective: float) -> float:
        """Convert an objective value of the scaled program to that of the user's minimisation, with its offset."""
        return objective * self.size * self.cost + self.source.offset

    def times(self, factors: Array, size: float = 0.0, cost: float = 0.0) -> Scales:
        """Return the settings for scaling the program again, with the diagonal D of X = D X̃ D multiplied by `factors`.

        The new scaling will also divide x by one number, and the cost vector by another. Those numbers have to be at
        least `size` and `cost` times their present values.
        """
        return Scales(factors if self.d is None else factors * self.d, size * self.size, cost * self.cost)


def _scaled_face(layout: Layout, face: Face, d: Array) -> Face:
    """Restate a face {X PSD: X N = 0} in the scaled variable X̃, where X = D X̃ D and D = Diag(d).

    Its null vectors N become an orthonormal basis of the range of D N.
    """
    if isinstance(cone := layout.distinct[layout.kind_of[face.blocks[0]]], Algebra):
        d = d[layout.scale_starts[face.blocks[0]] + cone.orbit_of_row]
        return Face(face.blocks, tuple(_scaled_face(cone.blocks, inner, d) for inner in face.null))
    factors = d[layout.scale_starts[face.blocks, None] + np.arange(face.null.shape[1])]
    return Face(face.blocks, np.linalg.qr(face.null * factors[:, :, None])[0])


def row_weights(A: Sparse, b: Array) -> Array:
    """Return the factors that scale each row of A to unit norm.

    An empty row that presolve has left is a contradiction, and is scaled to a unit right-hand side instead.
    """
    norms = row_norms(A)
    return reciprocal(np.where(norms > 0, norms, np.abs(b)))


def _idle_columns(program: Program, c: Array, least: float) -> Array | float:
    """Return column factors that shrink to a reference size each cost of a non-negative variable over `_IDLE_FROM`
    times it.

    Such variables most likely end at zero. If the user stated the dual, an LMI, they are the multipliers of
    inequalities with huge right-hand sides. The reference is at least `least`, and at least the norm of the costs in c
    other than the positive ones of non-negative variables. Returns 1.0 if no cost is so large.
    """
    scalars = program.layout.scalars
    if not (limits := scalars[c[scalars] > 0]).size:
        return 1.0
    others = c.copy()
    others[limits] = 0.0
    # In an LMI most of these costs may be huge, so their median is no guide. Otherwise it is.
    lower_median = np.sort(c[limits])[(len(limits) - 1) // 2]
    typical = (norm(others) or c[limits].min()) if program.dualised else max(norm(others), lower_median)
    cap = max(typical, least)
    if not (idle := limits[c[limits] > _IDLE_FROM * cap]).size:
        return 1.0
    factors = np.ones(len(c))
    factors[idle] = cap / c[idle]
    return factors


def _objective_sizes(program: Program) -> tuple[float, float]:
    """Return the sizes of the cost c and of the Hessian Q, from which the units of the multipliers and of x follow.

    They are the norms of c and Q, unless Q has entrywise weights W. An entry of a large weight ends near -c / W, where
    its cost and its term in Q x cancel, so that neither shows in the multipliers. Each entry of c therefore counts as
    if its weight were at most the median, and that median is the size of Q.
    """
    if program.Q is None or program.Q.diagonal is None or not (typical := program.typical_weight):
        return norm(program.c), 0.0 if program.Q is None else program.Q.norm
    return norm(program.c * (typical / np.maximum(program.Q.diagonal, typical))), typical


def _size(b: Array, h: Array, lower: Array | None, upper: Array | None, from_cost: float) -> float:
    """Estimate the norm of x from the right-hand sides of A x = b and G x >= h, with unit rows, and from the bounds.

    The estimate is the norm of the constants that force x away from 0. `from_cost` is |c| / |Q| for an objective ½ x'Qx
    + c'x, or 0 for a linear one. If those constants are negligible beside it, it is used instead, up to a large
    multiple of the distance from 0 to the nearest inequality or bound. If both are 0, the estimate is that distance,
    capped at `_LOOSE`, or 1 if there is no such constraint.
    """
    floors = np.concatenate([h, *([] if lower is None else [lower]), *([] if upper is None else [-upper])])
    nearest_limit = -float(floors.max(initial=-np.inf, where=floors < 0))
    noise = NOISE_LEVEL * min(nearest_limit, 1.0) if nearest_limit < np.inf else 0.0
    forced = float(np.hypot(norm(b), norm(floors[floors > noise])))
    if from_cost and forced <= _NEGLIGIBLE * from_cost:
        return max(forced, min(from_cost, nearest_limit / _NEGLIGIBLE))
    return forced or (min(nearest_limit, _LOOSE) if nearest_limit < np.inf else 1.0)
