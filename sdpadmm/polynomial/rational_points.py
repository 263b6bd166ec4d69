"""Points in rational numbers next to a solution, of which a proof takes one that is exactly feasible.

An inequality only needs some room. An equality may have no rational point at all, as x² = 2 shows. It is met exactly if
the solution is a short fraction, if it is affine in some variables, or if it is a quadric with a simple rational point.
"""

import contextlib
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ..exact.equations import Unsolved, correction
from ..exact.rationals import Rationals, Table
from ..support.arrays import Array
from .frame import Frame
from .points import Points
from .terms import Terms

_MARGIN = 64.0  # an active inequality of a refined point holds by so many of its last bits
_DENOMINATORS = 1, 1000, 10**6  # a point is first tried as fractions with these limits on their denominators
_NEAR = 1e-9  # but only if that changes no coordinate by more than this fraction
_POLES = 3  # so many axes are tried for a rational point of a quadric


def near_points(frame: Frame, points: Points, bits: int) -> Iterator[Rationals]:
    """Yield rational points next to the best ones: short fractions, the very floats, and one refined to some bits."""
    for _, x in points.best:
        for limit in _DENOMINATORS:
            short = np.array([Fraction(v).limit_denominator(limit) for v in x.tolist()], object)
            if np.allclose(short.astype(float), x, _NEAR, _NEAR):
                yield Rationals.of(short)
                break
    yield Rationals.of(x := points.best[0].x)
    refined = frame.users_point(points.descent(frame).refined(points.scaled(frame, x), bits, _MARGIN)[0])
    equalities = frame.model.polynomials.taken(frame.model.is_equality)
    may_move = frame.alphabet.is_real & np.append(~frame.is_fixed, [False])
    for row in np.flatnonzero(equalities.degrees == 2).tolist():
        if (moved := _on_quadric(equalities, row, refined, frame, may_move)) is not None:
            refined, may_move[equalities.supports[row]] = moved, False
    with contextlib.suppress(Unsolved):
        yield on_affine_parts(equalities, refined, may_move)


def _on_quadric(equalities: Terms, row: int, x: Rationals, frame: Frame, may_move: Array) -> Rationals | None:
    """Return x moved onto a quadratic equality h = 0, or None if no rational point p is known on that.

    On the line p + s (x - p), h is a s² + b s, whose other root is rational too. For p, an end of the variables' ranges
    on an axis is tried, which suits a sphere. It should be far from x.
    """
    own, support = equalities.taken(np.arange(equalities.count) == row), equalities.supports[row]
    ranges = [frame.ranges.of(k) for k in support]
    if not may_move[support].all() or any(None in ends for ends in ranges):
        return None
    base, floats = np.array([Fraction(v, x.over) for v in x.numerators.tolist()], object), x.floats()
    base[support] = [Fraction(low + high, 2) for low, high in ranges]
    poles = [(k, end) for k, ends in zip(support[:_POLES], ranges, strict=False) for end in ends]
    for k, end in sorted(poles, key=lambda pole: -abs(pole[1] - floats[pole[0]])):
        p = Rationals.of(np.where(np.arange(len(base)) == k, end, base))
        at_p, ahead, behind = (own.exactly_at(p + (x + -p) * s) for s in (0, 1, -1))
        a, b = ahead + behind, ahead + -behind
        if not at_p.numerators[0] and a.numerators[0]:
            return (p + (x + -p) * Fraction(-b.numerators[0] * a.over, a.numerators[0] * b.over)).reduced()
    return None


def on_affine_parts(equalities: Terms, x: Rationals, may_move: Array) -> Rationals:
    """Return x moved onto some equalities, by variables in which they are jointly affine, or raise `Unsolved`."""
    alphabet, words, is_chosen = equalities.alphabet, equalities.words, may_move.copy()
    for word in words[is_chosen[words].sum(axis=1) > 1].tolist():
        is_chosen[[k for k in word if word.count(k) > 1]] = False
        is_chosen[[k for k in word if is_chosen[k]][1:]] = False
    if not is_chosen[words].any():
        return x
    columns, others = (
        np.where(is_chosen[words], words + 1, 0).max(axis=1),
        np.where(is_chosen[words], alphabet.pad, words),
    )
    factors = Terms(alphabet, len(words), np.arange(len(words)), others, equalities.values).exactly_at(x)
    return x + correction(Table.of((equalities.rows, columns, factors)), equalities.count, x, np.ones(len(x)))
