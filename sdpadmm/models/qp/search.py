"""Local searches that turn a relaxation's X into good points of its model, whose two-valued variables are 0 or 1."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...support import costs, deadline
from ...support.arrays import Array
from ..common import gaussian_samples
from .descent import Descent, by_coordinates
from .flips import flipped
from .forms import Forms
from .model import Model
from .ranges import linear_rows, tightened

_SAMPLES = 200  # random points that are drawn around the relaxation's z
_STARTS = 12  # the number of starts for local searches, at the default effort
_DIVES = 6  # the number of starts that `_dives` makes, at the default effort
_BOXES = 20  # the number of unit boxes in which general integers are searched, at the default effort
_UNLIKELY = 0.02  # a binary variable with a relaxed value under this is not tried at 1 in a dive
_EFFORT = 0.5  # the default budget in modelled seconds. The search of a mixed model ends there if it has a point


def good_points(model: Model, X: Array, rng: np.random.Generator, effort: float = _EFFORT) -> Iterator[Array]:
    """Yield points of a quadratic program that local searches find from its relaxation's X = [Z z; z' 1].

    They need not be feasible. `effort` is the budget in seconds, as estimated from operation counts.
    """
    if not model.n:
        yield np.zeros(0)
        return
    starts = _starts(model, X := np.nan_to_num(X, posinf=0.0, neginf=0.0), rng, effort)
    if model.constrained and model.two_valued.any():
        starts = np.vstack([starts[:1], *_dives(model, X, max(int(_DIVES * effort / _EFFORT), 1)), starts[1:]])
    yield from (_in_unit_boxes if model.integer.any() else _from_starts)(model, starts, rng, effort)


def _from_starts(model: Model, starts: Array, rng: np.random.Generator, effort: float) -> Iterator[Array]:
    """Yield the points that a local search finds from the rows of `starts`, for a model with no general integers.

    A binary model gets a tabu search, one with only bounds gets coordinate descent, and a continuous one gets an
    augmented Lagrangian method. Any other gets flips of its binary variables, each with a descent in the continuous
    ones. `effort` is the budget in seconds, as estimated from operation counts.
    """
    if model.two_valued.all():
        yield from flipped(model, starts[: max(int(_STARTS * effort / _EFFORT), 1)], rng, effort)
    elif not model.constrained:
        points = by_coordinates(model, starts, rng)
        yield from points
        yield Descent(model).from_point(points[0])[0]
    elif not model.two_valued.any():
        descent = Descent(model)
        for k in deadline.steps(0, min(len(starts), 3 * _STARTS)):
            yield descent.from_point(starts[k])[0]
            if descent.work > effort and k >= 2 * (effort >= _EFFORT):
                return
    else:
        yield from _Mixed(model, rng, effort).points(starts)


def _in_unit_boxes(model: Model, starts: Array, rng: np.random.Generator, effort: float) -> Iterator[Array]:
    """Yield points of a model with general integers, by searching boxes in which each has two neighbouring values.

    Within such a box the integers are binary, and local searches begin at the rows of `starts`. The first box lies
    around starts[0], the relaxation's point. Later ones have the best feasible point so far at a corner. `effort` is
    the budget in estimated seconds.
    """
    integer, centre, least = model.integer, starts[0], np.inf
    for _ in deadline.steps(0, boxes := max(int(_BOXES * effort / _EFFORT), 1)):
        below = np.where(centre % 1, np.floor(centre), centre - rng.integers(2, size=model.n))
        origin = np.clip(below, model.lower, model.upper - 1).round() * integer
        box = model.substituted(origin, np.ones(model.n))
        ends = np.where(integer, 0.0, box.lower), np.where(integer, 1.0, box.upper)
        box = replace(box.within(*ends), two_valued=box.discrete, integer=np.zeros(model.n, bool))
        inside = np.vstack([centre, starts]) - origin
        for z in _from_starts(box, np.where(integer, inside > 0.5, inside), rng, effort / boxes):
            yield (z := origin + z)
            if (value := model.objective(z)[0]) < least and model.holds_at(z):
                centre, least = z, value


def _starts(model: Model, X: Array, rng: np.random.Generator, effort: float) -> Array:
    """Return distinct starting points within the bounds, one in each row, from the relaxation's X = [Z z; z' 1].

    First come z, and z plus and minus the leading principal component of the covariance Z - zz'. Random draws with that
    mean and covariance follow, ranked by their violation and their objective. Binary variables are rounded. `effort`, a
    budget in estimated seconds, limits the number of points.
    """
    z = X[-1, :-1]
    spread = X[:-1, :-1] - np.outer(z, z)
    draws = gaussian_samples(spread, _SAMPLES, rng)
    leading = draws[0]
    for _ in range(20):
        leading = spread @ leading
        leading /= np.linalg.norm(leading) + 1e-300
    leading *= np.sqrt(max(leading @ spread @ leading, 0.0))
    draws[:_STARTS] += rng.uniform(-1, 1, (_STARTS, model.n))  # so that starts differ even if Z = zz'
    points = np.clip(z + np.vstack([0 * z, leading, -leading, draws]), model.lower, model.upper)
    points = np.where(model.two_valued, points > 0.5, points)
    terms = len(model.objective.value) + len(model.equal.value) + len(model.above.value)
    points = points[: max(_STARTS, int(effort / (costs.calls(12) + costs.gathers(3 * terms))))]
    errors = [np.abs(model.equal(x)).sum() + np.maximum(-model.above(x), 0.0).sum() for x in points[3:]]
    ranks = sum(np.unique(key, return_inverse=True)[1] for key in (errors, [model.objective(x)[0] for x in points[3:]]))
    points[3:] = points[3:][np.argsort(ranks, kind="stable")]
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _dives(model: Model, X: Array, count: int) -> Iterator[Array]:
    """Yield up to `count` starting points, each made by fixing binary variables in turn and propagating bounds.

    X = [Z z; z' 1] solves the relaxation. The variables are taken in descending order of a guide vector. Each becomes 1
    if the linear constraints allow that, until the guide falls below `_UNLIKELY`. The first guide is z. The others are
    Z[k] / z_k for the largest fractional z_k, which is the mean of the variables given that variable k is 1.
    """
    rows, binary, z = linear_rows(model), np.flatnonzero(model.two_valued), X[-1, :-1]
    undecided = binary[(z[binary] > _UNLIKELY) & (z[binary] < 1 - _UNLIKELY)]
    given = undecided[np.argsort(-z[undecided], kind="stable")[: count - 1]]
    for guide in (z, *(X[given, :-1] / z[given, None])):
        box = model.lower, model.upper
        for k in binary[np.argsort(-guide[binary], kind="stable")].tolist():
            if guide[k] < _UNLIKELY or deadline.passed():
                break
            if box[0][k] < box[1][k]:  # not yet fixed: try 1, and fall back on 0
                lower = np.where(np.arange(model.n) == k, 1.0, box[0])
                box = tightened(rows, lower, box[1], model.discrete) or (box[0], np.where(lower > box[0], 0.0, box[1]))
        yield np.where(model.two_valued, box[0], np.clip(guide, *box))


class _Mixed:
    """A local search over the binary variables, with a descent in the continuous ones for each choice of them.

    Points are compared by their violation first, and then by their objective.
    """

    def __init__(self, model: Model, rng: np.random.Generator, effort: float) -> None:
        """Prepare a local search on a quadratic program with both binary and continuous variables.

        It sets aside the constraints on binary variables alone, which can rule out a start cheaply. `effort` is the
        budget in seconds, as estimated from operation counts.
        """
        self._model, self._rng, self._descent, self._effort = model, rng, Descent(model), effort
        self._tried: set[bytes] = set()
        self._best, self._merit = np.zeros(model.n), (np.inf, np.inf)
        binary = np.append(model.two_valued, [True])

        def on_binaries(forms: Forms) -> Forms:
            """Return those of the constraint functions `forms` that involve only binary variables."""
            return forms.taken(forms.sums(1.0 * ~(binary[forms.i] & binary[forms.j])) == 0)

        self._outline = replace(model, equal=on_binaries(model.equal), above=on_binaries(model.above))

    @property
    def _spent(self) -> bool:
        """Whether the time limit has passed, or the search has used up its budget of estimated seconds.

        The budget is six times larger while no feasible point has been found.
        """
        return deadline.passed() or self._descent.work > self._effort * (1 if self._merit[0] == 0 else 6)

    def points(self, starts: Array) -> Iterator[Array]:
        """Yield points of a mixed binary program, each from a descent in the continuous variables alone.

        The descents begin at the first rows of `starts`, then at the best point with some binary variables flipped, for
        as long as that improves on it, and then at the remaining rows. The points need not be feasible.
        """
        model, binary = self._model, np.flatnonzero(self._model.two_valued)
        # Find binary values that meet the purely binary rows, with the continuous variables at their relaxed values.
        held = self._outline.substituted(starts[0] * ~model.two_valued, 1.0 * model.two_valued)
        repaired = np.tile(starts[0], (len(choices := flipped(held, starts[:4, binary], self._rng, self._effort)), 1))
        repaired[:, binary] = choices
        for start in [starts[0], *repaired, *starts[1:_STARTS]]:
            yield from self._attempt(start, again=not self._spent and self._descent.work < self._effort / 3)
        before = None
        while before != self._merit and not self._spent:
            before, centre = self._merit, self._best
            for move in self._moves(centre):
                start = centre.copy()
                start[move] = 1 - start[move]
                yield from self._attempt(start, again=False)
                if self._merit != before or self._spent:
                    break
        for start in starts[_STARTS:]:
            yield from self._attempt(start, again=False)

    def _moves(self, centre: Array) -> Iterator[list[int]]:
        """Yield lists of binary variables to flip in `centre`: single ones, swaps of a 1 and a 0, then larger sets."""
        binary = self._rng.permutation(np.flatnonzero(self._model.two_valued))
        yield from ([k] for k in binary)
        yield from map(list, itertools.product(binary[centre[binary] == 1], binary[centre[binary] == 0]))
        for count in range(2, len(binary) + 1):
            yield from map(list, itertools.combinations(binary, count))

    def _attempt(self, start: Array, *, again: bool) -> Iterator[Array]:
        """Descend from a start with its binary variables fixed, record the end point if it is the best, and yield it.

        After the first attempt, nothing is yielded if the budget is spent, if the start violates a purely binary row,
        or if its binary values were tried before. With `again` those may be repeated, for the sake of another start of
        the continuous variables.
        """
        key = start[self._model.two_valued].tobytes()
        if self._tried and (self._spent or (key in self._tried and not again)):
            return
        self._descent.work += costs.calls(40)
        if self._tried and not self._outline.holds_at(start):
            return
        self._tried.add(key)
        x, error = self._descent.from_point(start)
        if (merit := (error, float(self._model.objective(x)[0]))) < self._merit:
            self._best, self._merit = x, merit
        yield x
