"""Proofs for a quadratic program: its exact statement, an exactly feasible point, and a bound.

The relaxation that users solve has rows that were derived in doubles, which the checker could not follow. So the bound
comes from a second relaxation, whose rows are only products of the stated ones.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...certify.auxiliary import Solves
from ...certify.binary import InSpins
from ...certify.leaves import ROOM, Leaf, one_leaf
from ...certify.quadratic_program import ExactQuadratic, View
from ...certify.subject import NearlyFeasible, Sides, Unproved, within_order
from ...checks.safe_bound import Extent
from ...cones import PSD
from ...exact.equations import Unsolved, correction
from ...exact.rationals import Rationals, Table
from ...linalg import csr, packing
from ...problem import Statement
from ...program import Layout, Program
from ...result import Result
from ...support.arrays import Array, Sparse, reciprocal
from ...support.settings import Settings
from ...support.status import BY_THE_USER, Status, ended_by_ctrl_c
from .forms import Forms
from .products import MOST_PRODUCTS, affordable
from .rounding import Rounding

_ACTIVE = 1e-7  # an inequality is active at a solution if its value is under this, relative to its terms
_INSIDE = 1e-11  # an active inequality that is not held as an equality is moved this far inside, likewise
_LOOSE = 1e3  # stated bounds are not used for scaling if they are this many times wider than a variable's own scale
# Relative to the cost, the margins that are asked for in turn in the variables that have no stated range.
_CURVATURES = 1e-10, 1e-8, 1e-6, 1e-4
_NEGLIGIBLE = 1e-13  # a term under this fraction of its row's largest is left out of the solve, but not of the proof
_SMALL_ROW = 3  # a row on at most so many variables is always multiplied by their own bounds
_MULTIPLIED_OUT = "The proof is about the model as it is multiplied out in double precision."


@dataclass(frozen=True, eq=False)
class Quadratics(InSpins):
    """The quadratic program of `rounding`, whose relaxation has all products of rows if `all_products`."""

    rounding: Rounding
    all_products: bool = False

    def _program(self) -> ExactQuadratic:
        """Return the program with the caller's exact numbers if they were kept, and otherwise as it is held."""
        return self.rounding.exact(self.exact) if self.rounding.exact else _as_held(self.rounding)

    def caveat(self) -> str:
        """Return a sentence that says how the statement may differ from the user's model, or "" if it does not."""
        return super().caveat() if self.rounding.exact else _MULTIPLIED_OUT

    def sides(self, result: Result, solution: Callable[[], Array], settings: Settings) -> Sides:
        """Return the functions that make the point and the bound, or else the ray. The last two solve again."""
        make = partial(self.bound, result, settings)
        return (
            {"ray": make}
            if result.status == Status.infeasible
            else {"point": lambda: self.point(solution()), "bound": make}
        )

    def point(self, solution: Array) -> dict[str, Any]:
        """Return the evidence for the solution. Its real variables are moved a little if it is feasible only nearly."""
        program, x = self.program, Rationals.of(solution)
        for hold in (True, False):
            if not program.holds_at(x) and "r" in program.kinds:
                with contextlib.suppress(Unsolved):
                    x = _repaired(program, solution.astype(float), hold=hold)
        if not program.holds_at(x):
            raise NearlyFeasible(
                "the solution meets the constraints only up to rounding. A float or a quotient counts at its binary "
                "value, so give a constraint that is exactly tight in whole numbers"
            )
        return {"x": x.listed()}

    def bound(self, result: Result, settings: Settings | None = None) -> dict[str, Any]:
        """Return the evidence for a bound that is as good as the result's if that can be reached, or for infeasibility.

        The further solve stops at that bound, so it need not keep to the user's limit on iterations.
        """
        if ended_by_ctrl_c(result.status, result.message):
            raise Unproved(f"it needs a further solve, and the first was stopped {BY_THE_USER}")
        if result.status == Status.unbounded:
            raise Unproved("the relaxation is unbounded")
        goal = math.inf if result.status == Status.infeasible else result.bound and self.rounding.sign * result.bound
        return self.relaxed(
            Solves(replace(settings or Settings(), max_iter=Settings.max_iter), result.iterations), goal
        )

    def relaxed(self, solves: Solves, goal: float | None) -> dict[str, Any]:
        """Return the evidence for a lower bound on the minimised objective, from a solve that stops at the `goal`.

        A goal of inf asks for the evidence that no point is feasible.
        """
        within_order(len(self.program.kinds) + 1)
        relaxation = _Relaxation(self.program, self.rounding, self.all_products)
        leaves, failure = list[tuple[float, dict[str, Any]]](), None
        for curvature in (0.0,) if relaxation.bounded.all() else _CURVATURES:
            try:
                leaf = relaxation.leaf(solves, goal, curvature)
            except Unproved as error:
                failure = error
                continue
            leaves.append((bound := sum(leaf["diagonal"]) / leaf["over"], leaf))
            if goal is not None and (bound > 0 if goal == math.inf else bound >= goal):
                break
        if not leaves and failure:
            raise failure
        return one_leaf(max(leaves, key=lambda pair: pair[0])[1])


def _as_held(rounding: Rounding) -> ExactQuadratic:
    """Return the exact form of a program that is held only in doubles, in the user's own variables."""
    model, n = rounding.stated, rounding.stated.n

    def terms(forms: Forms) -> tuple[Array, ...]:
        """Return the terms (row, i, j, value) of some functions, with the constant as variable 0."""
        return forms.row, (forms.i + 1) % (n + 1), (forms.j + 1) % (n + 1), forms.value

    _, i, j, costs = terms(model.objective)
    rows = Forms.stacked(model.equal, model.above)
    kinds = "".join(np.where(rounding.is_binary, "b", np.where(model.integer, "i", "r")))
    objective, counts = [(i, j, rounding.sign * costs)], (rows.count, model.equal.count)
    program = ExactQuadratic.of(kinds, objective, [terms(rows)], *counts, maximize=rounding.sign < 0)
    lower, upper = (
        np.where(model.integer, whole(side), side) for whole, side in ((np.ceil, model.lower), (np.floor, model.upper))
    )
    return program.with_bounds(lower, upper, Rationals.of).shifted(Rationals.of(-rounding.centre))


def _repaired(program: ExactQuadratic, x: Array, *, hold: bool) -> Rationals:
    """Return a point next to x at which the affine equalities hold exactly, with only its real variables changed.

    The active inequalities are moved just inside. But those on one variable, and with `hold` all affine ones, are held
    as equalities too.
    """
    (row, i, j), v, is_real = program.rows.indices, program.rows.values.floats(), program.marked("r")
    count, w = program.count, np.append([1.0], x)
    sizes = np.bincount(row, np.abs(v * w[i] * w[j]), count)
    is_equality = np.arange(count) < program.equalities
    active = is_equality | (np.bincount(row, v * w[i] * w[j], count) <= _ACTIVE * sizes)
    held = active & program.is_affine & (is_equality | hold | (np.bincount(row, j > 0, count) == 1))
    target = _INSIDE * sizes * ~(held | is_equality)
    for _ in range(3):  # Gauss-Newton steps
        J = csr.from_entries([row, row], [i, j], [v * w[j], v * w[i]], (count, len(w)))[active][:, is_real].toarray()
        units = reciprocal(np.linalg.norm(J, axis=1))
        w[is_real] += np.linalg.lstsq(
            units[:, None] * J, units * (target - np.bincount(row, v * w[i] * w[j], count))[active]
        )[0]
    own, fixed = program.rows.taken(held[row]), np.flatnonzero(~is_real)[1:]
    pins = count + np.arange(len(fixed))
    equations = Table.of((own.indices[0], own.indices[2], own.values), (pins, fixed, 1), (pins, 0, -w[fixed]))
    return (base := Rationals.of(w[1:])) + correction(equations, count + len(fixed), base, np.ones(len(x)))


class _Relaxation:
    """The relaxation of an exact program whose rows the checker knows. Its matrix stands for zz', with z_0 = 1.

    A variable is `bounded` if it is binary, or has two bounds that are not loose. Its z then lies in [-1, 1].
    """

    def __init__(self, program: ExactQuadratic, rounding: Rounding, all_products: bool) -> None:
        """Scale the variables, and choose the products of the affine inequalities."""
        origin, scale = rounding.centre + rounding.origin, np.abs(rounding.scale) + (rounding.scale == 0)
        (low, high), self._ends = _stated_ranges(program)
        self._ranged = np.flatnonzero((low < high) & (high - low <= _LOOSE * scale) & ~program.marked("b")[1:])
        origin[self._ranged], scale[self._ranged] = (low + high)[self._ranged] / 2, (high - low)[self._ranged] / 2
        # Far from zero, a double is not the middle of a narrow range. What is left is found after a first shift.
        first = Rationals.of(origin * ~program.marked("b")[1:])
        rest = np.zeros(len(origin))
        rest[self._ranged] = _stated_ranges(program.shifted(first))[0][:, self._ranged].mean(axis=0)
        self._view = view = View(program, first + rest, scale)
        self.bounded = view.is_spin.copy()
        self.bounded[1 + self._ranged] = True
        self._more_bits = 2 * math.ceil(math.log2(len(origin) + 1 + np.abs(origin / scale).sum())) + 4
        self._curved, self._equalities = np.flatnonzero(~view.is_affine), program.equalities
        self._first, self._second = _pairs(view, program, all_products)

    def leaf(self, solves: Solves, goal: float | None, curvature: float) -> dict[str, Any]:
        """Solve the relaxation up to the `goal`, and return its multipliers as the checker takes them.

        The cost is lowered by `curvature` times its norm in the squares of the variables that are not bounded, so that
        the slack has a margin there.
        """
        view, n, is_ray = self._view, len(self.bounded), goal == math.inf
        F = view.F.toarray() * (not is_ray)
        margin = curvature * (np.linalg.norm(F[1:]) or 1.0)
        program, extent = (
            self._program(F - np.diag(margin * ~self.bounded)),
            Extent(n if self.bounded.all() else math.inf),
        )
        cutoff = goal if self.bounded.all() and not is_ray else None
        result = solves(Statement(program, extent=extent), solves.tol, cutoff)
        if result.status == Status.unbounded or is_ray != (result.status == Status.infeasible):
            raise Unproved(f"the relaxation that the checker can follow ended with the status {result.status}")
        answer, spins = result.certificate or result, np.flatnonzero(view.is_spin)
        leaf = Leaf(F, view.factors, np.ones(n), 1e-3 if is_ray else ROOM * abs(result.objective) * self.bounded.all())
        y, y_ineq = answer.y_eq, np.maximum(answer.y_ineq, 0.0)
        leaf.subtract_squares(np.bincount(spins, y[: len(spins)], n))
        equal = np.count_nonzero(self._curved < self._equalities)
        multipliers = np.append(y[len(spins) :][:equal], y_ineq[: len(self._curved) - equal])
        for row, multiplier in zip(self._curved.tolist(), multipliers.tolist(), strict=True):
            leaf.subtract_row(row, view.form(row), multiplier)
        leaf.subtract_products(self._first, self._second, y_ineq[len(self._curved) - equal :])
        leaf.subtract_equalities(view.equalities, view.literal(np.arange(n)))
        # The product of a variable's two bounds is a multiple of 1 - z², so it can lend the slack a square too.
        # That holds only up to rounding, which a second pass makes up for.
        lower, upper = self._ends[:, self._ranged]
        slopes = view.factors[np.append(lower, upper)][:, 1:].sum(axis=1).reshape(2, -1)
        for _ in range(2):
            shortfall = min(leaf.surplus(self.bounded), 0.0)
            leaf.subtract_products(lower, upper, shortfall / slopes.prod(axis=0))
            leaf.subtract_squares(shortfall * (view.is_spin + (np.arange(n) == 0) * len(lower)))
        return leaf.written(self._more_bits)

    def _program(self, F: Array) -> Program:
        """Return the SDP with the cost F. Its rows are the spins' squares, the quadratic rows, and the products."""
        view, n = self._view, len(F)
        k = np.flatnonzero(view.is_spin)
        forms = [_packed(view.form(row)) for row in self._curved.tolist()]
        equal, E = np.count_nonzero(self._curved < self._equalities), csr.take_rows(view.factors, view.equalities)
        A = [packing.entry_rows(n, len(k), (np.arange(len(k)), k, k, 1.0)), *forms[:equal]]
        if E.nnz:  # the first row exposes the face X E' = 0, and the others help an interior-point method to keep to it
            E = csr.rescaled(E, reciprocal(csr.row_norms(E)))
            A.append(_packed(E.T @ E))
            rows, variables = np.divmod(np.arange(E.shape[0] * n * (E.shape[0] * n <= MOST_PRODUCTS)), n)
            A.append(
                _products(
                    csr.take_rows(E, rows), csr.from_entries(np.arange(len(rows)), variables, 1.0, (len(rows), n))
                )
            )
        products = _products(*(csr.take_rows(view.factors, rows) for rows in (self._first, self._second)))
        # The product of a variable's two bounds has a linear term that is only rounding, and would upset the scaling.
        largest = csr.row_maxima(products, np.abs(products.data))[csr.row_of_entry(products)]
        products = csr.take_entries(products, np.abs(products.data) > _NEGLIGIBLE * largest)
        rows_of_A, G = csr.stacked(*A), csr.stacked(*forms[equal:], products)
        b = np.pad(np.ones(len(k)), (0, rows_of_A.shape[0] - len(k)))
        return Program(Layout([PSD(n)]), packing.pack(F), rows_of_A, b, G, np.zeros(G.shape[0]))


def _stated_ranges(program: ExactQuadratic) -> tuple[Array, Array]:
    """Return the tightest lower and upper limit that rows on single variables set, and the numbers of those rows."""
    (row, _, j), v, n = program.rows.indices, program.rows.values.floats(), len(program.kinds)
    alone = (
        program.is_affine
        & (np.bincount(row, j > 0, program.count) == 1)
        & (np.arange(program.count) >= program.equalities)
    )
    constants, entries = np.bincount(row, v * (j == 0), program.count), np.flatnonzero(alone[row] & (j > 0))
    limits, rows = np.array([[-np.inf], [np.inf]]).repeat(n, axis=1), np.zeros((2, n), int)
    entries = entries[np.argsort(-constants[row[entries]] / np.abs(v[entries]))]  # the tightest is written last
    place = (v[entries] < 0).astype(int), j[entries] - 1
    limits[place], rows[place] = -constants[row[entries]] / v[entries], row[entries]
    return limits, rows


def _pairs(view: View, program: ExactQuadratic, all_products: bool) -> tuple[Array, Array]:
    """Return the two factors of each product in the relaxation.

    The constant 1 and the bounds are multiplied with each other. The other affine inequalities are multiplied by 1, and
    short ones by their own variables' bounds. They get all other products if `all_products`, or within a budget.
    """
    L, own = view.factors, np.flatnonzero(view.is_affine & (np.arange(program.count) >= program.equalities))
    slopes = csr.canonical(abs(L[:, 1:]))
    is_bound, spins = csr.row_lengths(slopes)[own] <= 1, np.flatnonzero(view.is_spin)[1:]
    bounds = np.concatenate(
        [view.literal(np.zeros(1, int)), view.literal(spins), view.literal(spins, 1), own[is_bound]]
    )
    factors = np.append(bounds, rows := own[~is_bound])
    leading, count = (len(factors),) * 2 if all_products else affordable(csr.row_lengths(L)[factors], len(bounds))
    first, second = (factors[index] for index in np.triu_indices(leading, 1, count))
    needed = (first < view.count) | (second != first + 1)  # x (1 - x) is zero already
    first, second = first[needed], second[needed]
    if count < len(factors):
        short = rows[csr.row_lengths(slopes)[rows] <= _SMALL_ROW]
        i, j = (slopes[short] @ slopes[bounds].T).tocoo().coords
        first, second = (
            np.concatenate([first, rows, short[i]]),
            np.concatenate([second, 0 * rows + bounds[0], bounds[j]]),
        )
    return first, second


def _packed(M: Sparse) -> Sparse:
    """Return the packed row of the function <M, X>."""
    entries = M.tocoo()
    return packing.entry_rows(M.shape[0], 1, (0, entries.row, entries.col, entries.data))


def _products(A: Sparse, B: Sparse) -> Sparse:
    """Return the packed rows of the functions (A z)_k (B z)_k of X = zz', one for each row k of A and B."""
    forms = Forms.products(A, B)
    return packing.entry_rows(A.shape[1], forms.count, (forms.row, forms.i, forms.j, forms.value))
