"""The parts of an exact proof about the user's polynomials. docs/proof-format.md describes them."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..certify.subject import NO_SOLUTION, NearlyFeasible, Unproved, within_order
from ..exact.equations import Unsolved, correction
from ..exact.rationals import Rationals, Table
from ..proofs import checker
from ..support.arrays import Array
from ..support.cached import cached_property
from .frame import Frame
from .hierarchy import Relaxation
from .model import Model
from .points import Points
from .ranges import Number, Ranges, Reason, Tangent
from .terms import words_listed

_GRID_BITS = 64  # the unknowns are rounded to so many bits of the largest, which is far within their margins
_SPARE_BITS = 16  # of the checker's Cholesky factors, beyond the precision of the unknowns
_POINT_BITS, _MARGIN = 60, 64.0  # a point is refined to so many bits, and its inequalities hold by so many of the last
_DENOMINATORS = 1, 1000, 10**6  # a point is first tried as fractions with these limits on their denominators
_NEAR = 1e-9  # but only if that changes no coordinate by more than this fraction


def _listed(*values: Number) -> list[Any]:
    """Return some numbers as a proof file's vector."""
    over = math.lcm(*(value.denominator for value in values))
    return Rationals(
        np.array([value.numerator * (over // value.denominator) for value in values], object), over
    ).listed()


def _constant(rows: list[int], value: Number) -> list[Any]:
    """Return the part of an identity that is a number times the product of some rows."""
    return [rows, [[]], _listed(value), _SPARE_BITS]


@dataclass(frozen=True, eq=False)
class Prover:
    """Makes the statement of a model, and the evidence for it."""

    model: Model
    ranges: Ranges

    def caveat(self) -> str:
        """Return "", as the statement is exactly the user's problem."""
        return ""

    def statement(self) -> dict[str, Any]:
        """Return the model as a proof file states it."""
        alphabet, (objective, *rows) = self.model.alphabet, self.model.polynomials.listed()
        letters = [[one.kind.value, alphabet.index[one.site], alphabet.index[one.setting]] for one in alphabet.letters]
        head = {"kind": "polynomial", "maximize": int(self.model.maximize), "letters": letters, "objective": objective}
        return head | {"rows": rows, "equalities": (np.flatnonzero(self.model.is_equality) - 1).tolist()}

    @cached_property
    def checker(self) -> checker.Polynomial:
        """The checker for this model's statement."""
        return checker.Polynomial(self.statement())

    @cached_property
    def _lemmas(self) -> "_Lemmas":
        """The proofs of the variables' limits."""
        return _Lemmas(self.model, self.ranges)

    def contradiction(self) -> dict[str, Any]:
        """Return the evidence that the limits of the variables contradict a constraint."""
        assert self.ranges.contradiction is not None
        parts, ones = self._lemmas.parts(self.ranges.contradiction, None, 1), [1] * self.model.alphabet.pad
        return {
            "lemmas": self._lemmas.listed,
            "centre": _listed(*(0 * v for v in ones)),
            "radius": _listed(*ones),
            "parts": parts,
        }

    def from_floats(self, relaxation: Relaxation, x: Array, sign: int) -> dict[str, Any]:
        """Return the evidence from packed unknowns whose Gram matrices are definite. For a ray, the `sign` is 0."""
        if not np.isfinite(x).all():
            raise Unproved("the multipliers are not finite")
        exponent = _GRID_BITS - int(np.frexp(np.abs(x).max(initial=0.0))[1])
        rounded = Rationals.of(np.rint(np.ldexp(x / relaxation.identity.scales, exponent)))
        return self.from_exact(relaxation, rounded.shifted(np.full(len(x), -exponent)), sign, _GRID_BITS)

    def from_exact(self, relaxation: Relaxation, unknowns: Rationals, sign: int, bits: int) -> dict[str, Any]:
        """Return the evidence from exact unknowns, whose Gram matrices are definite to so many bits."""
        identity, frame, bases = relaxation.identity, relaxation.frame, relaxation.identity.bases
        within_order(int(bases.sizes.max(initial=0)))
        values = _repaired(relaxation, unknowns * (1 + identity.is_doubled), sign)
        words, multiples = words_listed(frame.alphabet, bases.words), words_listed(frame.alphabet, bases.multiples)
        # The checker takes a triangle by the rows of its lower half.
        lower, starts, ends = np.lexsort((identity.left, identity.right)), identity.layout.starts, bases.sizes.cumsum()
        groups = [
            (row, words[ends[k] - bases.sizes[k] : ends[k]], lower[starts[k] : starts[k + 1]])
            for k, row in enumerate(bases.rows.tolist())
        ]
        rows, firsts, counts = np.unique(bases.equalities, return_index=True, return_counts=True)
        for row, first, end in zip(rows.tolist(), firsts.tolist(), (firsts + counts).tolist(), strict=True):
            groups.append((row, multiples[first:end], len(lower) + np.arange(first, end)))
        parts = []
        for row, own, at in groups:
            origin = frame.origins[row]
            factors = [self._lemmas.rows[k] for k in origin.limits] if origin.row is None else [origin.row - 1]
            parts.append(
                [factors, own, values[at].shifted(np.full(len(at), origin.exponent)).listed(), bits + _SPARE_BITS]
            )
        shift = {"centre": frame.centre.listed(), "radius": frame.radius.listed()}
        return {"lemmas": self._lemmas.listed, **shift, "parts": parts}

    def point(self, frame: Frame, points: Points, bits: int = 0) -> dict[str, Any]:
        """Return the evidence for an exactly feasible point next to the best one, to at least so many bits."""
        if not points.best:
            raise Unproved(NO_SOLUTION)
        values = {}
        for k, x in enumerate(self._near_points(frame, points, max(bits, _POINT_BITS))):
            with contextlib.suppress(checker.Refused):
                evidence = {"x": x.listed()}
                values[self.model.sign * self.checker.value(evidence), k] = evidence
        if not values:
            raise NearlyFeasible("no point in rational numbers near the solution satisfies the constraints exactly")
        return values[min(values)]

    def _near_points(self, frame: Frame, points: Points, bits: int) -> Iterator[Rationals]:
        """Yield rational points next to the best ones: short fractions, the very floats, and one that is refined."""
        for _, x in points.best:
            for limit in _DENOMINATORS:
                short = [Fraction(v).limit_denominator(limit) for v in x.tolist()]
                if np.allclose(np.array(short, float), x, _NEAR, _NEAR):
                    yield Rationals.of(np.array(short, object))
                    break
        yield Rationals.of(x := points.best[0].x)
        refined = frame.users_point(points.descent(frame).refined(points.scaled(frame, x), bits, _MARGIN))
        with contextlib.suppress(Unsolved):
            yield _on_equalities(self.model, refined, ~frame.is_fixed)


def _repaired(relaxation: Relaxation, values: Rationals, sign: int) -> Rationals:
    """Return the coefficients of the unknowns' polynomials, moved so that the identity holds at each unbounded moment."""
    identity, is_unbounded = relaxation.identity, np.isinf(relaxation.bounder.moment_sizes)
    if not is_unbounded.any():
        return values
    number, (unknown, moment, coefficients) = (
        is_unbounded.cumsum() - 1,
        identity.exact.taken(is_unbounded[identity.exact.indices[1]]).terms,
    )
    sides = number[is_unbounded], 0, relaxation.exact_f[is_unbounded] * -abs(sign)
    equations, sizes = Table.of((number[moment], unknown + 1, coefficients), sides), np.abs(values.floats())
    # An entry of a constraint's Gram matrix has only as much room as its diagonal entries have.
    scales, roots = np.ones(identity.count), np.sqrt(sizes[identity.is_diagonal] / (sizes.max(initial=0.0) or 1.0))
    own = slice(identity.plain_entries, len(identity.left))
    scales[own] = np.maximum(roots[identity.left[own]] * roots[identity.right[own]], 2.0**-_GRID_BITS)
    return values + correction(equations, int(is_unbounded.sum()), values, scales)


def _on_equalities(model: Model, x: Rationals, may_move: Array) -> Rationals:
    """Return x moved onto the equalities, by real variables in which they are jointly affine, or raise `Unsolved`."""
    terms, pad = model.polynomials.taken(model.is_equality), model.alphabet.pad
    is_chosen = np.append(model.alphabet.is_real[:-1] & may_move, [False])
    for word in terms.words[is_chosen[terms.words].sum(axis=1) > 1].tolist():
        is_chosen[[k for k in word if word.count(k) > 1]] = False
        is_chosen[[k for k in word if is_chosen[k]][1:]] = False
    if not is_chosen[terms.words].any():
        return x
    columns = np.where(is_chosen[terms.words], terms.words + 1, 0).max(axis=1)
    others = type(terms)(
        model.alphabet,
        len(columns),
        np.arange(len(columns)),
        np.where(is_chosen[terms.words], pad, terms.words),
        terms.values,
    )
    return x + correction(Table.of((terms.rows, columns, others.exactly_at(x))), terms.count, x, np.ones(pad))


class _Lemmas:
    """The checker's lemmas for the limits of a model's variables. `rows` has the checker's number of each limit."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        """Write a lemma for each limit, after those for the squares that it needs."""
        self._first, self._over = model.polynomials.count - 1, model.in_spins.values.over
        self.listed, self.rows, self._squares = list[Any](), list[int](), dict[tuple[int, Number], int]()
        for own, reason in ranges.limits:
            sign = 1 if own.slope > 0 else -1
            parts = self.parts(reason, own, abs(own.slope))
            self.rows.append(self._added([[[own.variable], []], _listed(sign, -sign * own.point)], parts))

    def _added(self, polynomial: list[Any], parts: list[Any] | None) -> int:
        """Add a lemma, and return the number of its row."""
        self.listed.append([polynomial, parts])
        return self._first + len(self.listed) - 1

    def parts(self, reason: Reason, own: Tangent | None, divisor: Number) -> list[Any]:
        """Return a constraint plus what its concave parts lack of their tangents, all divided by `divisor`.

        Each of those parts is a x² + b x = its value at p, plus slope (x - p) + a (x - p)². So this sum has only the
        constraint's other terms, a constant, and the linear term of the tangent `own`.
        """
        parts = [_constant([reason.row - 1], Fraction(reason.sign * self._over) / divisor)]
        for tangent in [one for one in reason.tangents if own is None or one.variable != own.variable] + [own] * bool(
            own
        ):
            variable, a, point, slope, limit = tangent  # type: ignore[misc]
            if limit is not None and slope:
                parts.append(_constant([self.rows[limit]], Fraction(abs(slope)) / divisor))
            if a:
                if (variable, point) not in self._squares:
                    self._squares[variable, point] = self._added([[[variable], []], _listed(1, -point)], None)
                parts.append(_constant([self._squares[variable, point]], Fraction(-a) / divisor))
        return parts
