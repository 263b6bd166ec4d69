"""The face of the cones on which a point with many digits lies, if fractions describe it, and exact points on it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..certify.conic_program import Block, ExactProgram, Inclusion, starts_of
from ..certify.faces import face_equations
from ..exact.equations import Unsolved, correction
from ..exact.lifting import solution_of
from ..exact.rationals import Rationals, Table, TooLong, logs
from ..linalg import packing
from ..support import deadline
from ..support.arrays import Array
from .balance import balancing
from .rank import first_independent, independent
from .sides import Answer, marks

_DENOMINATOR = 0.45  # a denominator may have this fraction of the bits to which its number is known
_MOST_SCALE = 200  # log₂ of an unknown's scale, so that products of scales stay doubles
_MOST_DENSE = 500  # equations that are solved as one dense system if doubles cannot find their rank
_CLEAR = 12  # a fraction p/q is taken for a number if it is nearer than 1/q² by this many bits


class Irrational(Exception):
    """The error for a face that no small fractions describe."""


UNREPAIRED = Irrational, Unsolved, TooLong  # the errors that say that no exact point was found on a face


class Half(NamedTuple):
    """The primal or the dual of a program, as a proof has it. Its unknowns are x, or zeros and the multipliers y."""

    program: ExactProgram
    is_dual: bool

    def inclusion(self) -> Inclusion:
        """Return the condition that the unknowns are feasible."""
        return self.program.dual() if self.is_dual else self.program.primal()

    def unknowns(self, answer: Answer) -> Rationals:
        """Return the unknowns in an answer."""
        n = self.program.n
        return Rationals.joined(np.zeros(n), answer.multipliers[n:]) if self.is_dual else answer.values[:n]

    def values(self, answer: Answer) -> Rationals:
        """Return the values of the inclusion's rows in an answer."""
        return answer.multipliers * self.program.doubling() if self.is_dual else answer.values

    def answer(self, inclusion: Inclusion, u: Rationals) -> Answer:
        """Return the answer that has the unknowns u on this side, with this `inclusion`, and zeros on the other."""
        rows = inclusion.rows.times(Rationals.joined([1], u), self.program.n + self.program.m)
        return Answer(rows * 0, rows * (1 / self.program.doubling())) if self.is_dual else Answer(rows, rows * 0)

    def cost(self) -> tuple[Any, ...]:
        """Return the terms of the objective that this side minimises."""
        return (self.program.dual_objective() if self.is_dual else self.program.minimised()).terms


class Face(NamedTuple):
    """A face of the cones of an inclusion.

    The rows in the mask `zero` vanish on it. Some matrix blocks M have integer `kernels`, as rows v with M v = 0. For
    those, `pivots` has indices on which M is definite. Some second-order cones are confined to integer `rays`.
    """

    inclusion: Inclusion
    zero: Array
    kernels: dict[int, Array]
    pivots: dict[int, Array]
    rays: dict[int, Array]

    @classmethod
    def whole(cls, inclusion: Inclusion) -> "Face":
        """Return the face that is all of the cones."""
        return cls(inclusion, marks(inclusion.blocks, "zero"), {}, {}, {})

    @classmethod
    def of(cls, inclusion: Inclusion, values: Rationals, bits: float) -> "Face":
        """Return the face of the limit that some values of the rows approach, or raise `Irrational`.

        They are optimal to so many `bits`. What is under half as many bits of the largest value counts as zero.
        """
        face, starts = cls.whole(inclusion), starts_of(inclusion.blocks).tolist()
        largest = logs(values[~marks(inclusion.blocks, "free")]).max(initial=0.0)
        scaled = values.shifted(np.full(len(values), round(2 * bits - largest)))
        whole, small = scaled.numerators // scaled.over, 1 << round(1.5 * bits)
        for block, ((name, size), start, end) in enumerate(zip(inclusion.blocks, starts, starts[1:], strict=False)):
            own = whole[start:end]
            if name == "nonneg":
                face.zero[start:end] = own < small
            elif name == "soc" and own[0] < small:
                face.zero[start:end] = True
            elif name == "soc" and own[0] - math.isqrt(own[1:].dot(own[1:])) < small:
                face.rays[block] = _multiple(own, own[0], bits)
            elif name == "psd":
                M, (i, j) = own[packing.position(size, *np.indices((size, size)))], np.triu_indices(size)
                is_used = M.diagonal() >= small
                face.zero[start:end] = ~(is_used[i] & is_used[j])
                face.pivots[block], kernel = _kernel(M, np.flatnonzero(is_used), small, bits)
                face.kernels.update({block: kernel} if len(kernel) else {})
        return face

    def equations(self) -> tuple[Table, int]:
        """Return the equations E (1, u) = 0 that hold on the face, and their number."""
        rows, starts = self.inclusion.rows, starts_of(self.inclusion.blocks)
        table, count = face_equations(self.inclusion, self.zero, self.kernels)
        terms: list[Any] = [table.terms]
        for block, ray in self.rays.items():  # each later entry times the ray's first is the first entry times its own
            k, first = np.arange(1, len(ray)), starts[block]
            terms.append(
                Table.of((count + k - 1, first + k, ray[:1]), (count + k - 1, first, -ray[1:])).composed(rows).terms
            )
            count += len(k)
        return Table.of(*terms), count

    def repair(self, u: Rationals) -> Rationals:
        """Return a small change after which u satisfies the face's equations exactly, or raise `Unsolved`."""
        equations, count = self.equations()
        rows, columns = equations.indices
        exponents = balancing(rows, rows, columns, logs(equations.values), (count, len(u) + 1))[1][1:]
        try:
            return correction(equations, count, u, np.ldexp(1.0, np.clip(exponents, -_MOST_SCALE, _MOST_SCALE)))
        except Unsolved:
            if count > _MOST_DENSE:
                raise
        return _by_exact_rank(equations, count, u)

    def cones(self) -> tuple[list[Block], Table]:
        """Return the cones that are left once the equations hold, with their rows. They may have an interior."""
        blocks, places, starts = list[Block](), [np.zeros(0, int)], starts_of(self.inclusion.blocks).tolist()
        for block, ((name, size), start, end) in enumerate(
            zip(self.inclusion.blocks, starts, starts[1:], strict=False)
        ):
            own = start + np.flatnonzero(~self.zero[start:end])
            if block in self.rays:
                name, own = "nonneg", own[:1]
            elif name == "psd":
                kept = self.pivots.get(block, np.arange(size))
                own = start + packing.position(size, *kept[np.array(np.triu_indices(len(kept)))])
            if name != "free":
                blocks.append((name, math.isqrt(2 * len(own)) if name == "psd" else len(own)))
                places.append(own)
        chosen = np.concatenate(places)
        return blocks, Table.of((np.arange(len(chosen)), chosen, 1)).composed(self.inclusion.rows)


def _by_exact_rank(equations: Table, count: int, u: Rationals) -> Rationals:
    """Return a change of u that solves equations which doubles take for dependent, or raise `Unsolved`."""
    kept, contradicting = independent(equations, count, len(u))
    if contradicting is not None:
        raise Unsolved("its equalities contradict each other")
    rows, columns, values = equations.taken(kept[equations.indices[0]] & (equations.indices[1] > 0)).terms
    used, columns = np.unique(columns - 1, return_inverse=True)
    M = np.zeros((count, len(used)), object)
    M[rows, columns] = values.numerators
    some = np.flatnonzero(first_independent(M[kept].T))
    rest = equations.times(Rationals.joined([1], u), count).numerators
    if len(some) != kept.sum() or (change := solution_of(M[kept][:, some], -rest[kept])) is None:
        raise Unsolved("the rank of its equalities was not found")
    return Rationals(change.numerators, change.over * u.over).scattered(used[some], len(u))


def _kernel(M: Array, used: Array, small: int, bits: float) -> tuple[Array, Array]:
    """Return a largest set of indices on which a PSD matrix is definite, and integer rows that span its kernel.

    Only the indices `used` count, and a pivot under `small` is zero. This is Gauss-Jordan elimination in fixed point.
    """
    T, rest, shift = M[np.ix_(used, used)], list(range(len(used))), round(2 * bits)
    while rest and T[k := max(rest, key=lambda k: T[k, k]), k] >= small:
        deadline.require()
        rest.remove(k)
        row = (T[k, rest] << shift) // T[k, k]
        T[:, rest] -= T[:, [k]] * row >> shift
        T[k, rest] = row
    pivots, kernel = np.delete(np.arange(len(used)), rest), np.zeros((len(rest), len(M)), object)
    for v, k in zip(kernel, rest, strict=True):
        v[used[[k, *pivots]]] = _multiple(np.array([1 << shift, *-T[pivots, k]], object), 1 << shift, bits)
    return used[pivots], kernel


def _multiple(numerators: Array, over: int, bits: float) -> Array:
    """Return a short vector of integers that is a multiple of numerators / over, or raise `Irrational`.

    Each entry times the multiple so far is expanded as a continued fraction. Its best convergent p/q is the one before
    the largest quotient, as that is about 1 / (q² times the error).
    """
    multiple = 1
    for numerator in numerators.tolist():
        a, b, q, before, best = over, numerator * multiple % over, 1, 0, (0, 1)
        while (q * multiple).bit_length() <= _DENOMINATOR * bits:
            best = max(best, (quotient := a // b if b else over, q))
            if not b:
                break
            a, b, q, before = b, a % b, quotient * q + before, q
        if best[0] < 1 << _CLEAR:
            raise Irrational
        multiple *= best[1]
    return (2 * multiple * numerators + over) // (2 * over)
