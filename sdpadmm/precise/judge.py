"""The test of an answer to many digits. It sees only the user's exact program, and computes in integers.

Logarithms only compare the results with their limits. All are binary, and an `excess` is by how many bits a test fails.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..certify.conic_program import Block, ExactProgram, size_of, starts_of
from ..exact.rationals import Rationals, Table, logs
from ..linalg import packing
from ..support.arrays import Array
from .sides import Answer

Kernels = dict[int, Array]  # integer vectors, as rows, for the matrix blocks with some numbers

_LEAST_DIGITS = 20  # with fewer, an ill-posed problem can pass at a wrong value
_GUARD_DIGITS = 1  # so that the last digit that was asked for is off by at most one

_bit_length, _root = np.frompyfunc(int.bit_length, 1, 1), np.frompyfunc(math.isqrt, 1, 1)


def log(value: Fraction) -> float:
    """Return log₂ of a fraction's absolute value, or -inf for 0."""
    return math.log2(abs(value.numerator)) - math.log2(value.denominator) if value else -math.inf


def _dot(a: Rationals, b: Rationals) -> Fraction:
    """Return the dot product of two vectors."""
    return Fraction(int(a.numerators.dot(b.numerators)), a.over * b.over)


def _largest(rows: Array, values: Array, count: int) -> Array:
    """Return for each of `count` rows the largest of its values, or -inf."""
    out = np.full(count, -np.inf)
    np.maximum.at(out, rows, values)
    return out


class Measures(NamedTuple):
    """An answer's two objectives in the user's sign, with log₂ of its relative residuals and of the objective's error.

    `is_zero` says that the optimum is nearer to passing as 0 than as a number with significant digits. `worst` is the
    largest of the error and the residuals as they are tested.
    """

    objective: Fraction
    dual_objective: Fraction
    primal: float
    dual: float
    error: float
    is_zero: bool
    worst: float
    excess: float


class _Equations:
    """The `count` equations T (1, u) = v of one side, with log₂ of the scale against which each is measured.

    Row i has the scale max(|h_i|, ‖a_i‖ s), where h is T's constant column and ‖a_i‖ its largest other entry. The size
    s is the least nonzero |h_i| / ‖a_i‖, so that a small constant is not overlooked. No scale is over max(1, |h_i|).
    """

    def __init__(self, table: Table, count: int) -> None:
        """Measure the data."""
        self._table, self._count, (rows, columns), sizes = table, count, table.indices, logs(table.values)
        constants, norms = (_largest(rows[own], sizes[own], count) for own in (columns == 0, columns > 0))
        both = np.isfinite(constants + norms)
        ratios = constants[both] - norms[both]
        self.least, self.most = (float(ratios.min()), float(ratios.max())) if ratios.size else (0.0, 0.0)
        scales = np.minimum(np.maximum(constants, norms + self.least), np.maximum(constants, 0.0))
        self._scales = np.where(np.isfinite(scales), scales, scales.min(initial=0.0, where=np.isfinite(scales)))
        self.constants = table.times(Rationals.of(np.arange(columns.max(initial=0) + 1) == 0), count)

    def residual(self, u: Rationals, v: Rationals, constant: int = 1) -> Rationals:
        """Return T (constant, u) - v."""
        return self._table.times(Rationals.joined([constant], u), self._count) + -v

    def relative(self, residual: Rationals) -> float:
        """Return log₂ of the largest relative residual."""
        return float((logs(residual) - self._scales).max(initial=-np.inf))


class Judge:
    """Decides whether an answer is optimal to so many digits, or is a ray. `bits` is -log₂ of the tolerance."""

    def __init__(self, program: ExactProgram, digits: int) -> None:
        """Prepare the equations of both sides: rows = h + G x, and s = c - G'y."""
        self.program, self.digits = program, max(digits, _LEAST_DIGITS)
        self.bits = (self.digits + _GUARD_DIGITS) * math.log2(10)
        (_, j, costs), (rows, columns, values) = program.minimised().terms, program.rows.terms
        self._offset, own = Fraction(sum(costs.numerators[j == 0]), costs.over), columns > 0
        slack = Table.of((j[j > 0] - 1, 0, costs[j > 0]), (columns[own] - 1, rows[own] + 1, -values[own]))
        self._sides = _Equations(program.rows, program.m), _Equations(slack, program.n)
        self.has_objective = bool((j > 0).any())
        # An optimum counts as 0 under the tolerance squared, times the least size that the data suggest for it.
        self.zero = min(logs(costs[j > 0]).min(initial=0.0) + self._sides[0].least, 0.0) - 2 * self.bits
        blocks, self._kinds = program.variables + program.constraints, dict[Block, list[int]]()
        self._starts = starts_of(blocks)
        for number, block in enumerate(blocks):
            self._kinds.setdefault(block, []).append(number)

    def _value_excess(self, value: float, error: float) -> tuple[float, bool]:
        """Return by how many bits an objective's `error` is too large for its `value`, and whether that counts as 0.

        Both are given as log₂. The value must have its significant digits, or be under the limit for 0 with its error.
        """
        relative, absolute = error - value + self.bits if error > -math.inf else error, max(value, error) - self.zero
        return min(relative, absolute), absolute < relative

    def measures(self, answer: Answer) -> Measures:
        """Return the measures of an answer. Its place in the cones is not tested.

        With the residuals r of the rows and d of the slack, the two objectives differ by <values, multipliers> + y'r +
        x'd. These can cancel, so the objective's error is the sum of their absolute values.
        """
        (values, multipliers), n, (primal, dual) = answer, self.program.n, self._sides
        x, y, sign = values[:n], multipliers[n:], -1 if self.program.maximize else 1
        r, d = primal.residual(x, values[n:]), dual.residual(y, multipliers[:n])
        objective, bound = self._offset + _dot(dual.constants, x), self._offset - _dot(primal.constants, y)
        error = log(abs(_dot(values, multipliers)) + abs(_dot(y, r)) + abs(_dot(x, d)))
        excess, is_zero = self._value_excess(log(objective), error)
        residuals = primal.relative(r), dual.relative(d)
        # If a point is far larger than the data suggest, its residual must be that much smaller. A problem that is
        # infeasible, but only just, has points with any small residual, far enough out.
        growth = (max(logs(u).max(initial=0.0) - side.most, 0.0) for u, side in ((x, primal), (y, dual)))
        tested = max(residual + far for residual, far in zip(residuals, growth, strict=True))
        worst, excess = max(error, tested), max(excess, tested + self.bits)
        return Measures(sign * objective, sign * bound, residuals[0], residuals[1], error, is_zero, worst, excess)

    def in_cones(self, v: Rationals, *, dual: bool, bits: int | None = None, kernels: Kernels | None = None) -> bool:
        """Return whether the values of an answer are exactly in their cones, or its multipliers in the `dual` ones.

        A matrix has to be definite to so many `bits`, by default all that it has, except for its rows of zeros and the
        vectors that `kernels` lists for its block. If M z = 0 and M + c z z' is PSD, then so is M.
        """
        for (name, size), members in self._kinds.items():
            own = v.numerators[np.add.outer(self._starts[members], np.arange(size_of([(name, size)])))]
            if name == "psd":
                stack, k = own[:, packing.position(size, *np.indices((size, size)))], np.arange(size)
                stack[:, k, k] *= 1 + dual
                for M, block in zip(stack, members, strict=True):
                    if kernels and block in kernels:
                        if (kernels[block] @ M).any():
                            return False
                        M += M.diagonal().max() * (kernels[block].T @ kernels[block])
                holds: Any = _semidefinite(stack, bits)
            elif name == "soc":
                holds = (own[:, 0] >= 0).all() and (own[:, 0] ** 2 >= (own[:, 1:] ** 2).sum(axis=1)).all()
            else:
                holds = (own >= 0).all() if name == "nonneg" else name != ("free" if dual else "zero") or not own.any()
            if not holds:
                return False
        return True

    def gain(self, ray: Answer, *, farkas: bool) -> Fraction:
        """Return -h'y for a Farkas ray's multipliers y, or -c'x for an improving ray's variables x."""
        n, (primal, dual) = self.program.n, self._sides
        return -(_dot(primal.constants, ray.multipliers[n:]) if farkas else _dot(dual.constants, ray.values[:n]))

    def is_ray(self, ray: Answer, kernels: Kernels, bits: int, *, farkas: bool) -> bool:
        """Return whether an answer's multipliers are exactly a Farkas ray, or else its values an improving ray.

        The first has G'y + s = 0, and the second has G x = rows. Each lies in its cones, and has a positive gain.
        """
        n, (primal, dual), v = self.program.n, self._sides, ray.multipliers if farkas else ray.values
        residual = dual.residual(v[n:], v[:n], 0) if farkas else primal.residual(v[:n], v[n:], 0)
        is_balanced = not residual.numerators.any() and self.gain(ray, farkas=farkas) > 0
        return is_balanced and self.in_cones(v, dual=farkas, bits=bits, kernels=kernels)


def _semidefinite(stack: Array, bits: int | None) -> bool:
    """Return True if each integer matrix of a stack is zero in some rows and columns, and definite in the others.

    The matrices are scaled to diagonals just under 4^b, where b is a few more than `bits`, and lose n 2^b
    there. Cholesky's method then runs with rounding down. The remainders are under 2^b, so what it leaves is diagonally
    dominant. A matrix that is definite by fewer bits, or by less than its last one, may be refused.
    """
    n, k = stack.shape[1], np.arange(stack.shape[1])
    stack[:, k, k] += ~stack.astype(bool).any(axis=2)
    if not (stack[:, k, k] > 0).all():
        return False
    halves: Any = (_bit_length(stack[:, k, k]) + 1) // 2
    bits = (bits or 2 * halves.max()) + 2 * n.bit_length() + 2
    T, L = stack << 2 * bits >> halves[:, :, None] + halves[:, None], np.zeros_like(stack)
    for j in range(n):
        column = T[:, j:, j] - (L[:, j:, :j] @ L[:, j, :j, None])[..., 0] if j else T[:, :, 0]
        if not ((pivots := column[:, :1] - (n << bits)) > 0).all():
            return False
        L[:, j + 1 :, j] = column[:, 1:] // _root(pivots)
    return True
