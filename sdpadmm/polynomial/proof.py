"""The parts of an exact proof about the user's polynomials. docs/proof-format.md describes them."""

import contextlib
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..certify.subject import NO_SOLUTION, NearlyFeasible, Unproved, within_order
from ..exact.equations import correction
from ..exact.rationals import Rationals, Table
from ..proofs import checker
from ..support.arrays import Array
from ..support.cached import cached_property
from .frame import Frame
from .hierarchy import Relaxation
from .model import Model
from .points import Points
from .ranges import Number, Ranges, Reason, Tangent
from .rational_points import near_points
from .terms import words_listed

_GRID_BITS = 64  # the unknowns are rounded to so many bits of the largest, which is far within their margins
_SPARE_BITS = 16  # of the checker's Cholesky factors, beyond the precision of the unknowns
_POINT_BITS = 60  # a point is refined to at least so many bits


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

    def evidence(
        self, relaxation: Relaxation, unknowns: Array | Rationals, sign: int, largest: float = math.inf, bits: int = 0
    ) -> dict[str, Any]:
        """Return the evidence for a bound on `sign` times the objective. For a ray, that is 0.

        The unknowns are packed floats whose Gram matrices are definite, or else rationals that are so to some `bits`.
        They are moved so that the identity holds exactly at each moment that can reach `largest`.
        """
        identity, frame, bases = relaxation.identity, relaxation.frame, relaxation.identity.bases
        within_order(int(bases.sizes.max(initial=0)))
        if not isinstance(unknowns, Rationals):
            unknowns = _rounded(unknowns / identity.scales)
        values, bits = _repaired(relaxation, unknowns * (1 + identity.is_doubled), sign, largest), bits + _GRID_BITS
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
        for k, x in enumerate(near_points(frame, points, max(bits, _POINT_BITS))):
            with contextlib.suppress(checker.Refused):
                evidence = {"x": x.listed()}
                values[self.model.sign * self.checker.value(evidence), k] = evidence
        if not values:
            raise NearlyFeasible("no point in rational numbers near the solution satisfies the constraints exactly")
        return values[min(values)]


def _rounded(x: Array) -> Rationals:
    """Return floats as whole multiples of one power of two, or raise `Unproved` if some are not finite."""
    if not np.isfinite(x).all():
        raise Unproved("the multipliers are not finite")
    exponent = _GRID_BITS - int(np.frexp(np.abs(x).max(initial=0.0))[1])
    return Rationals.of(np.rint(np.ldexp(x, exponent))).shifted(np.full(len(x), -exponent))


def _repaired(relaxation: Relaxation, values: Rationals, sign: int, largest: float) -> Rationals:
    """Return the coefficients of the unknowns' polynomials, moved so that the identity holds at the large moments."""
    identity, is_large = relaxation.identity, relaxation.bounder.moment_sizes >= largest
    if not is_large.any():
        return values
    unknown, moment, coefficients = identity.exact.taken(is_large[identity.exact.indices[1]]).terms
    number = is_large.cumsum() - 1
    sides = number[is_large], 0, relaxation.exact_f[is_large] * -abs(sign)
    equations, sizes = Table.of((number[moment], unknown + 1, coefficients), sides), np.abs(values.floats())
    # An entry of a constraint's Gram matrix has only as much room as its diagonal entries have.
    scales, roots = np.ones(identity.count), np.sqrt(sizes[identity.is_diagonal] / (sizes.max(initial=0.0) or 1.0))
    own = slice(identity.plain_entries, len(identity.left))
    scales[own] = np.maximum(roots[identity.left[own]] * roots[identity.right[own]], 2.0**-_GRID_BITS)
    return values + correction(equations, int(is_large.sum()), values, scales)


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
        others = [one for one in reason.tangents if own is None or one.variable != own.variable]
        for variable, a, point, slope, limit in others if own is None else [*others, own]:
            if limit is not None and slope:
                parts.append(_constant([self.rows[limit]], Fraction(abs(slope)) / divisor))
            if a:
                if (variable, point) not in self._squares:
                    self._squares[variable, point] = self._added([[[variable], []], _listed(1, -point)], None)
                parts.append(_constant([self._squares[variable, point]], Fraction(-a) / divisor))
        return parts
