"""Models as people type them, each with a planted point at which its constraints are exactly tight.

All numbers are short decimals, and the right-hand sides are computed in exact arithmetic before they are rounded to
doubles. So each model is feasible as it was typed, though often not in the doubles that the solver gets.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

import cvxpy as cp
import numpy as np

from sdpadmm.cvxpy import relax

from .cvxpy_solving import solved

SENSES = operator.le, operator.ge, operator.eq
ACCURACY = 1e-5  # ten times the default tolerance


@dataclass
class Variable:
    planted: Fraction
    lower: Fraction | None
    upper: Fraction | None
    kind: str = "real"  # or "integer", or "boolean"
    bounds_are_rows: bool = False

    @property
    def attached_bounds(self):
        is_attached = not (self.bounds_are_rows or self.lower is None or self.kind == "boolean")
        return [float(self.lower), float(self.upper)] if is_attached else None


@dataclass
class TypedModel:
    """Minimise costs'x. Each of the `rows` takes the variables and a dialect, and returns a constraint."""

    variables: list[Variable] = field(default_factory=list)
    rows: list[Callable] = field(default_factory=list)
    costs: list[Fraction] = field(default_factory=list)

    @property
    def planted_value(self):
        return float(sum(cost * one.planted for cost, one in zip(self.costs, self.variables, strict=True)))

    @property
    def size(self):
        """The sum of the absolute values of the objective's terms, to which its accuracy is relative."""
        return 1 + float(sum(abs(cost * one.planted) for cost, one in zip(self.costs, self.variables, strict=True)))

    def stated(self, x, dialect):
        """The objective and the constraints in a modelling layer's own variables."""
        rows = [row(x, dialect) for row in self.rows]
        for entry, one in zip(x, self.variables, strict=True):
            rows += [entry >= float(one.lower), entry <= float(one.upper)] if one.bounds_are_rows else []
        return sum(float(cost) * entry for cost, entry in zip(self.costs, x, strict=True)), rows


class Writer:
    """Adds one kind of constraint after another to a model."""

    def __init__(self, seed, integers):
        self.rng, self.model, self.integers = np.random.default_rng(seed), TypedModel(), integers
        self.unit = Fraction(1, 10 ** int(self.rng.choice([1, 1, 2, 3])))

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def decimal(self, largest=None):
        """A positive short decimal."""
        largest = largest or self.pick([1, 1, 10, 1000, 1000, 10**5])
        return self.unit * int(self.rng.integers(1, largest / self.unit + 1))

    def signed(self, largest=None):
        return self.pick([1, -1]) * self.decimal(largest)

    def add(self, variable, cost=None):
        self.model.variables.append(variable)
        self.model.costs.append(self.signed(5) if cost is None else cost)
        return len(self.model.variables) - 1

    def real(self, planted=None, below=None, above=None):
        """By default each bound is tight about a third of the time."""
        planted = self.pick([0, 1, 1, 1]) * self.decimal() if planted is None else planted
        below, above = (self.pick([0, 1, 1]) * self.decimal(10) if gap is None else gap for gap in (below, above))
        return self.add(Variable(planted, planted - below, planted + above, bounds_are_rows=self.pick([True, False])))

    def whole(self):
        planted = Fraction(int(self.rng.integers(4)) + self.pick([0, 0, 1000]))
        lower, upper = planted - int(self.rng.integers(3)), planted + int(self.rng.integers(3))
        return self.add(Variable(planted, lower, upper, "integer", self.pick([True, False])))

    def some(self, count):
        """Distinct variables, of which about half are new."""
        new = [self.whole() if self.integers and self.rng.random() < 0.3 else self.real() for _ in range(count // 2)]
        old = [k for k in self.rng.permutation(len(self.model.variables)).tolist() if k not in new]
        return new + old[: count - len(new)]

    def at(self, k):
        return self.model.variables[k].planted

    def row(self, build):
        self.model.rows.append(build)

    def chain(self):
        """Stock balances, which end at exactly the stock that has to be kept."""
        sold = [self.decimal() for _ in range(self.rng.integers(1, 5))]
        level = sum(sold) + (kept := self.pick([0, 1, 1]) * self.decimal(1))
        is_bounded = self.pick([True, False])

        def stock():
            return self.real(level, 9, 9) if is_bounded else self.add(Variable(level, None, None))

        last = first = stock()
        self.row(lambda x, _, level=level: x[first] == float(level))
        for amount in sold:
            level -= amount
            before, last = last, stock()
            self.row(lambda x, _, i=before, j=last, amount=amount: x[j] == x[i] - float(amount))
        sense = self.pick(SENSES)
        self.row(lambda x, _: sense(x[last], float(kept)))

    def fixed(self):
        k = self.some(2)[-1]
        self.row(lambda x, _: x[k] == float(self.at(k)))

    def tight(self):
        """A row with decimal coefficients, and often with a constant on its left too."""
        terms = [(self.pick([1, -1, self.signed(10)]), k) for k in self.some(int(self.rng.integers(2, 5)))]
        constants, sense = [self.signed() for _ in range(self.rng.integers(3))], self.pick(SENSES)
        side = float(sum(a * self.at(k) for a, k in terms) + sum(constants))
        self.row(lambda x, _: sense(sum([*(float(a) * x[k] for a, k in terms), *map(float, constants)]), side))

    def at_capacity(self):
        """A sum that is reached only at all its upper bounds."""
        parts = [self.real(above=0) for _ in range(self.rng.integers(2, 4))]
        total, sense = float(sum(map(self.at, parts))), self.pick(SENSES[1:])
        self.row(lambda x, _: sense(sum(x[k] for k in parts), total))

    def big_m(self):
        """The boolean is planted where it switches its row on. Another row holds the sum from the other side."""
        on, M, sign = self.pick([0, 1]), self.pick([100, 1000, 10**4, 10**6, 10**8]), self.pick([1, -1])
        switch = Variable(Fraction(on), Fraction(0), Fraction(1), "boolean" if self.integers else "real")
        z = self.add(switch, Fraction(-500 if on else 500))  # to lose the planted value then shows in the bound
        parts = [self.real() for _ in range(self.rng.integers(1, 3))]
        total, sense = float(sign * sum(map(self.at, parts))), self.pick(SENSES[1:])
        self.row(lambda x, _: sign * sum(x[k] for k in parts) <= total + M * (1 - x[z] if on else x[z]))
        self.row(lambda x, _: sense(sign * sum(x[k] for k in parts), total))
        if not self.integers:
            self.row(lambda x, _: x[z] == on)

    def disc(self):
        """The planted point is on its edge."""
        (i, j), t = (self.real(), self.some(2)[-1]), self.decimal(1)
        centre = float(self.at(i) - 3 * t), float(self.at(j) - 4 * t)
        self.row(lambda x, dialect: dialect.norm(x[i] - centre[0], x[j] - centre[1]) <= float(5 * t))

    def lmi(self):
        """The matrix has rank one at the planted point."""
        (i, j), a, b = (self.real(), self.some(2)[-1]), self.decimal(1), self.decimal(1)
        p, q = float(self.at(i) - a * a), float(self.at(j) - b * b)
        self.row(lambda x, dialect: dialect.matrix([[x[i] - p, float(a * b)], [float(a * b), x[j] - q]]) >> 0)

    def product(self):
        i, j, sense = self.real(self.decimal(10)), self.some(2)[-1], self.pick(SENSES)
        self.row(lambda x, _: sense(x[i] * x[j], float(self.at(i) * self.at(j))))

    def two_values(self):
        """A variable that is 0, or equal to a fixed one."""
        u = self.real(value := self.decimal(1), 0, 0)
        k = self.real(planted := self.pick([0, 1]) * value, planted, 1 - planted)
        self.row(lambda x, _: x[k] * (x[k] - x[u]) == 0)


LINEAR = Writer.chain, Writer.fixed, Writer.tight, Writer.tight, Writer.at_capacity, Writer.big_m
CONIC, QUADRATIC = (*LINEAR, Writer.disc, Writer.lmi), (*LINEAR, Writer.product, Writer.two_values)


def typed_model(seed, kinds, *, integers):
    writer = Writer(seed, integers)
    if integers:
        writer.whole()
    for _ in range(writer.rng.integers(1, 4)):
        writer.pick(kinds)(writer)
    return writer.model


class Cvxpy:
    matrix = staticmethod(cp.bmat)

    @staticmethod
    def norm(*entries):
        return cp.norm(cp.hstack(entries))

    @classmethod
    def problem(cls, model):
        def variable(one):
            bounds = one.attached_bounds
            return cp.Variable(boolean=one.kind == "boolean", integer=one.kind == "integer", bounds=bounds)

        objective, rows = model.stated(list(map(variable, model.variables)), cls)
        return cp.Problem(cp.Minimize(objective), rows)


def through_cvxpy(model):
    """Return the status, the lower bound that the answer claims, and the message. So do the next three."""
    result = solved(problem := Cvxpy.problem(model))
    return result.status, _claim(result, problem.value), result.message


def through_picos(model):
    import picos

    import sdpadmm.picos  # noqa: F401

    class Picos:
        matrix = staticmethod(picos.block)

        @staticmethod
        def norm(first, second):
            return abs(first // second)

    def variable(k, one):
        if one.kind == "boolean":
            return picos.BinaryVariable(f"x{k}")
        bounds = dict(zip(("lower", "upper"), one.attached_bounds or (), strict=False))
        return (picos.IntegerVariable if one.kind == "integer" else picos.RealVariable)(f"x{k}", **bounds)

    problem = picos.Problem()
    problem.minimize, rows = model.stated([variable(*pair) for pair in enumerate(model.variables)], Picos)
    problem.add_list_of_constraints(rows)
    solution = problem.solve(solver="sdpadmm", primals=None, duals=None)
    result = solution.info["result"]
    return result.status, _claim(result, solution.reportedValue), result.message


def through_relax(model):
    result = relax(Cvxpy.problem(model)).solve(max_iter=2000)
    return result.status, _claim(result, -np.inf), result.message


def through_a_tree_of_relax(model):
    result = relax(Cvxpy.problem(model)).solve_global(node_limit=50)
    return result.status, result.bound, result.message


def _claim(result, value):
    """A tree's bound, or the higher of a solve's safe bound and its optimal value."""
    is_optimal = result.status == "optimal" and not hasattr(result, "nodes")
    return max(-np.inf if result.bound is None else result.bound, value if is_optimal else -np.inf)


ROUTES = {
    "cvxpy": (through_cvxpy, CONIC),
    "picos": (through_picos, CONIC),
    "relax": (through_relax, QUADRATIC),
    "relax's tree": (through_a_tree_of_relax, QUADRATIC),
}


def fault_in(route, seed, *, integers):
    """Describe what is false in a route's answer to a typed model, or return an empty string."""
    through, kinds = route
    status, claim, message = through(model := typed_model(seed, kinds, integers=integers))
    if status in ("infeasible", "unbounded"):
        return f"a bounded model with a planted point was called {status}: {message}"
    if claim > model.planted_value + ACCURACY * model.size:
        return f"the claim {claim} passes the planted value {model.planted_value}: {message}"
    return ""
