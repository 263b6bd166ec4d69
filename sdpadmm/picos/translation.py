"""Translates a PICOS problem into a flat cone program, and the flat answer back into PICOS's terms."""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxopt
import numpy as np
from picos import constraints as kinds

from ..conic.assembly import Assembly
from ..linalg import csr
from ..support import arrays
from ..support.arrays import Array, Sparse

SUPPORTED = [
    kinds.DummyConstraint,
    kinds.AffineConstraint,
    kinds.ComplexAffineConstraint,
    kinds.SOCConstraint,
    kinds.RSOCConstraint,
    kinds.LMIConstraint,
    kinds.ExpConeConstraint,
]


def _expressions(constraint: Any) -> list[Any]:
    """Return the affine expressions that a constraint puts into its cone, in the order of the entries of its dual."""
    match constraint:
        case kinds.AffineConstraint():
            return [constraint.greater - constraint.smaller]
        case kinds.ComplexAffineConstraint():
            difference = constraint.rhs - constraint.lhs
            return [difference.real, difference.imag]
        case kinds.SOCConstraint():
            return [constraint.ub, constraint.ne]
        case kinds.RSOCConstraint():
            return [constraint.ub1, constraint.ub2, constraint.ne]
        case kinds.LMIConstraint():
            return [constraint.psd]
        case kinds.ExpConeConstraint():
            return [constraint.x, constraint.y, constraint.z]
    return []


def is_equality(constraint: Any) -> bool:
    """Return whether a PICOS constraint is a real or complex affine equality."""
    return _is_complex(constraint) or (isinstance(constraint, kinds.AffineConstraint) and constraint.is_equality())


def _is_complex(constraint: Any) -> bool:
    """Return whether a PICOS constraint is an equality of complex affine expressions."""
    return isinstance(constraint, kinds.ComplexAffineConstraint)


def _add(assembly: Assembly, constraint: Any, entries: Array) -> None:
    """Add a PICOS constraint to `assembly`, the builder of the cone program, as a cone of the matching kind.

    `entries` has the indices of its scalar affine expressions, in the vector that stacks those of all the constraints.
    """
    match constraint:
        case kinds.AffineConstraint() | kinds.ComplexAffineConstraint():
            (assembly.zero if is_equality(constraint) else assembly.nonnegative)(entries)
        case kinds.SOCConstraint():
            assembly.second_order(entries)
        case kinds.RSOCConstraint():
            assembly.rotated(entries, 1.0)
        case kinds.LMIConstraint():
            assembly.psd(entries.reshape(constraint.size))
        case kinds.ExpConeConstraint():
            assembly.exponential(entries[::-1])


class Translation:
    """A PICOS problem as a flat cone `program`. Its x holds PICOS's own vector of each variable, one after another.

    `functions` has the pair (M, d) for the entries M x + d of all constraints, and then that for the objective.
    """

    def __init__(self, problem: Any) -> None:
        """Translate a PICOS problem into a cone program that minimises over one vector x of all its variables.

        Bounds on variables become constraints, and a maximised objective is negated.
        """
        self._variables, self._constraints = list(problem.variables.values()), list(problem.constraints.values())
        self._starts = np.cumsum([0, *(variable.dim for variable in self._variables)]).tolist()
        self._start_of = dict(zip(self._variables, self._starts, strict=False))
        bounds = [bound for variable in self._variables if (bound := variable.bound_constraint) is not None]
        stated = [(constraint, _expressions(constraint)) for constraint in self._constraints + bounds]
        self._stated = [constraint for constraint, _ in stated]
        self._ends = np.cumsum([0, *(sum(map(len, parts)) for _, parts in stated)]).tolist()
        assembly = Assembly(self._ends[-1])
        for constraint, entries in self.entries():
            _add(assembly, constraint, entries)
        direction, objective = problem.no
        self.sign = -1.0 if direction == "max" else 1.0
        M, d = self._affine([part for _, parts in stated for part in parts], "the constraints")
        c, offsets = self._affine([objective], "the objective")
        self.functions, offset = ((M, d), (c, offsets)), offsets[0]
        program, self._to_duals = assembly.program(M, d, self.sign * c.toarray().ravel(), self.sign * offset)
        terms = partial(self._terms, M)
        self.program = replace(program, terms=terms, constant_terms=self._constant_terms, maximize=self.sign < 0)

    def entries(self) -> list[tuple[Any, Array]]:
        """Return each constraint, and each variable's bounds, with the numbers of its entries in M x + d."""
        return [(one, np.arange(*self._ends[k : k + 2])) for k, one in enumerate(self._stated)]

    def units(self) -> Array:
        """Return the factor by which each entry of x enters its variable. It is 1/√2 off a symmetric one's diagonal."""
        M, _ = self._affine([part for one in self._variables for part in (one.real, one.imag)], "the variables")
        return csr.maxima(M.indices, np.abs(M.data), M.shape[1])

    def _constant_terms(self) -> Array:
        """Return |left| + |right| for the constants on the two sides of each row's constraint, in the cone program.

        That bounds the rounding error in their difference. It is zero except for PICOS's real affine constraints.
        """
        terms = np.zeros(self._ends[-1])
        for constraint, start, end in zip(self._constraints, self._ends, self._ends[1:], strict=False):
            if isinstance(constraint, kinds.AffineConstraint):
                terms[start:end] = sum(np.abs(side.cst.np2d).ravel("F") for side in (constraint.lhs, constraint.rhs))
        return csr.terms_by_column(self._to_duals, terms)

    def _terms(self, M: Sparse) -> Array:
        """Return the sum of the absolute coefficients of each scalar equality, as a scale for telling rounding noise.

        M stacks the coefficients of all the PICOS constraints. The real and imaginary parts of a complex equality come
        from the same terms, so each gets the sum of both.
        """
        sizes, parts = csr.row_sums(M, np.abs(M.data)), [np.zeros(0)]
        for constraint, start, end in zip(self._constraints, self._ends, self._ends[1:], strict=False):
            if is_equality(constraint):
                own = sizes[start:end]
                parts.append(own + np.roll(own, len(own) // 2) if _is_complex(constraint) else own)
        return np.concatenate(parts)

    def _affine(self, expressions: list[Any], name: str) -> tuple[Sparse, Array]:
        """Return M and d such that M x + d lists the entries of these affine PICOS expressions.

        x is the vector of all the variables. `name` says in error messages what the expressions are.
        """
        entries, constants, first = [np.zeros((3, 0))], [np.zeros(0)], 0
        for expression in expressions:
            own = list(expression.variables)
            places = np.concatenate([[], *(self._start_of[variable] + np.arange(variable.dim) for variable in own)])
            offsets = np.cumsum([0, *(variable.dim for variable in own)]).tolist()
            M, d = expression.sparse_matrix_form(dict(zip(own, offsets, strict=False)), dense_b=True)
            rows, columns, values = (np.array(part).ravel() for part in (M.I, M.J, M.V))
            entries.append(np.array([first + rows, places[columns.astype(int)], values]))
            constants.append(np.array(d).ravel())
            first += len(expression)
        rows, columns, values = np.hstack(entries)
        values = arrays.dense(values, f"a coefficient of {name}")
        M = csr.from_entries(rows.astype(int), columns.astype(int), values, (first, self._starts[-1]))
        return M, arrays.dense(np.concatenate(constants), f"a constant of {name}")

    def places_of(self, kind: Any) -> Array:
        """Return the indices, in the vector of all variables, of the variables of the PICOS class `kind`."""
        own = [start + np.arange(one.dim) for one, start in self._start_of.items() if isinstance(one, kind)]
        return np.concatenate([np.zeros(0, int), *own])

    def primals(self, x: Array) -> dict[Any, list[float]]:
        """Split the solution vector x of all variables into a list of values for each PICOS variable."""
        return {variable: x[start : start + variable.dim].tolist() for variable, start in self._start_of.items()}

    def multipliers(self, y: Array) -> Array:
        """Return the multipliers of the entries of M x + d, from those of the cone program's rows."""
        return self._to_duals @ y

    def duals(self, multipliers: Array) -> dict[Any, Any]:
        """Return each PICOS constraint's dual as a CVXOPT matrix, from the multipliers of the entries of M x + d.

        The duals of equalities are negated, to follow PICOS's convention.
        """
        duals = {}
        for constraint, start, end in zip(self._constraints, self._ends, self._ends[1:], strict=False):
            dual = multipliers[start:end] * (-1 if is_equality(constraint) else 1)
            if _is_complex(constraint):
                dual = np.array([1, 1j]) @ dual.reshape(2, -1)
            duals[constraint] = cvxopt.matrix(dual.tolist() or 0.0, constraint.size)
        return duals
