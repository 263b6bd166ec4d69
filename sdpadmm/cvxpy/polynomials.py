"""Reads CVXPY's expressions as polynomials of degree two in the model's variables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.quad_over_lin import quad_over_lin

from ..linalg import csr
from ..linalg.cancellation import Sums
from ..models.qp.forms import Forms
from ..support import arrays
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from .terms import sizes_at, value_of

_FEW_ROWS = 30  # up to so many entries are expanded one by one, each by a sparse matrix product


@dataclass(frozen=True)
class Polynomial:
    """The entries of an expression, column by column, as A w + W ((L w) ∘ (R w)) with w = (x, 1).

    Products are expanded only at the end, when most have been summed or dropped. `constants` has, for each entry, the
    sum of the user's own constants and the size of its terms. That sum is part of A too.
    """

    A: Sparse
    W: Sparse
    L: Sparse
    R: Sparse
    constants: Sums

    @classmethod
    def affine(cls, A: Sparse) -> "Polynomial":
        """Return the vector of affine functions A w, with w = (x, 1), as a polynomial in x."""
        return cls(A, sp.csr_array((A.shape[0], 0)), A[:0], A[:0], Sums.of(np.zeros(A.shape[0])))

    @classmethod
    def products(cls, W: Sparse, L: Sparse, R: Sparse) -> "Polynomial":
        """Return the vector of quadratics W ((L w) ∘ (R w)) in w = (x, 1), where ∘ is the entrywise product."""
        return cls(sp.csr_array((W.shape[0], L.shape[1])), W, L, R, Sums.of(np.zeros(W.shape[0])))

    def mapped(self, M: Sparse) -> "Polynomial":
        """Return M p, where p is this vector of quadratic polynomials.

        The quadratic part is kept as a list of products of two affine functions, and those that M does not use are
        dropped.
        """
        W = sp.csr_array(M @ self.W)
        used = np.unique(W.indices)
        constants = Sums(M @ self.constants.values, csr.terms_by_row(M, self.constants.terms))
        return Polynomial(sp.csr_array(M @ self.A), W[:, used], self.L[used], self.R[used], constants)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        """Return the entrywise sum of two vectors of quadratic polynomials, without multiplying out their products."""
        W = sp.hstack([self.W, other.W], format="csr")
        constants = Sums(*np.add(self.constants, other.constants))
        return Polynomial(self.A + other.A, W, csr.stacked(self.L, other.L), csr.stacked(self.R, other.R), constants)

    def __call__(self, x: Array) -> Array:
        """Evaluate this vector of quadratic polynomials at x, without multiplying out its products."""
        w = np.append(x, [1.0])
        return self.A @ w + self.W @ ((self.L @ w) * (self.R @ w))

    def forms(self) -> Forms:
        """Multiply out this vector of quadratic polynomials in x, and return each entry as a quadratic form in (x, 1).

        The forms also record the total magnitude of the terms in each constant, which tells how much rounding error it
        has.
        """
        count, n = self.A.shape[0], self.A.shape[1] - 1
        terms: list[tuple[Any, Any, Any, Any]] = [(csr.row_of_entry(self.A), self.A.indices, n, self.A.data)]
        if count <= _FEW_ROWS:
            for row in range(count):
                M = (self.L.T @ csr.rescaled(self.R, self.W[[row]].toarray()[0])).tocoo()
                terms.append((row, M.row, M.col, M.data))
        else:
            each = Forms.products(csr.rescaled(self.L[self.W.indices], self.W.data), self.R[self.W.indices])
            terms.append((csr.row_of_entry(self.W)[each.row], each.i, each.j, each.value))
        affine, left, right = (np.abs(M @ np.eye(1, n + 1, n)[0]) for M in (self.A, self.L, self.R))
        forms = Forms.of(count, n, *terms).with_constants_from(Sums.of(*self.constants))
        return forms.expanded_from(affine + self.constants.terms + csr.terms_by_row(self.W, left * right))


def refusal(expression: Any, reason: str) -> InputError:
    """Return the error that says that a CVXPY expression cannot go into a semidefinite relaxation, for this `reason`.

    A long expression is abridged in the message.
    """
    text = " ".join(str(expression).split())
    return InputError(f"relax cannot take {text if len(text) < 400 else text[:200] + ' ... ' + text[-150:]}: {reason}")


class Reader:
    """Turns CVXPY expressions into polynomials in x, the distance of the variables from a `centre`.

    `places` maps each variable's id to the indices in x of its entries, column by column.
    """

    def __init__(self, places: Mapping[int, Array], centre: Array) -> None:
        """Prepare to turn CVXPY expressions into polynomials in x, the vector of all variables minus `centre`.

        `places` maps each variable's id to the indices in x of its entries, column by column.
        """
        self._places, self._centre, self._n = places, centre, len(centre)

    def __call__(self, expression: Any) -> Polynomial:
        """Return the entries of a CVXPY expression, column by column, as polynomials of degree at most two.

        Raise `InputError` if the expression is complex or is no such polynomial.
        """
        if expression.is_complex():
            raise refusal(expression, "it is complex")
        if not expression.variables():
            return self._constant(value_of(expression), expression, expression)
        if isinstance(expression, cp.Variable):
            rows, places = np.arange(expression.size), self._places[expression.id]
            distance = Polynomial.affine(csr.from_entries(rows, places, 1.0, (len(rows), self._n + 1)))
            return distance + self._constant(self._centre[places], expression)
        varying = [bool(argument.variables()) for argument in getattr(expression, "args", [])]
        if isinstance(expression, MulExpression) and all(varying):
            return self._product(expression)
        if isinstance(expression, AffAtom) and (expression.is_atom_affine() or isinstance(expression, MulExpression)):
            return self._linear(expression)
        if isinstance(expression, DivExpression | QuadForm | quad_over_lin) and not any(varying[1:]):
            return self._linear(expression) if isinstance(expression, DivExpression) else self._squares(expression)
        if isinstance(expression, Power) and (power := float(expression.p.value)) in (1, 2):
            return self(expression.args[0]) if power == 1 else self._squares(expression)
        raise refusal(expression, "it is not a polynomial of degree two")

    def _constant(self, value: Any, expression: Any, source: Any = None) -> Polynomial:
        """Return the entries of `value` as constant polynomials. The CVXPY `expression` is named in any error.

        `source` is the user's expression that has this value where its variables are zero, if there is one. The total
        magnitude of its terms is then recorded, to bound the constant's rounding error.
        """
        values = _numbers(value, expression).ravel(order="F")
        rows = np.arange(len(values))
        constant = Polynomial.affine(csr.from_entries(rows, self._n, values, (len(rows), self._n + 1)))
        if source is None:
            return constant
        terms = sizes_at(source, 0.0) if isinstance(source, AddExpression) else np.abs(values)
        return replace(constant, constants=Sums(values, np.ravel(terms, order="F")))

    def _factor(self, argument: Any, product: Any) -> Sparse:
        """Return the matrix A with `argument` = A (x, 1), for one factor of the CVXPY expression `product`.

        x is the vector of all variables. Raise `InputError`, which names the product, if the factor is not affine.
        """
        if (polynomial := self(argument)).W.nnz:
            raise refusal(product, "its degree is over two")
        return polynomial.A

    def _linear(self, atom: Any) -> Polynomial:
        """Return the polynomial of a CVXPY atom that is affine in its non-constant arguments, which may be quadratic.

        CVXPY itself gives the atom's matrix, as its gradient with respect to new variables that stand in for those
        arguments.
        """
        # The constant factor of a matrix product stays sparse, as it can be far larger than the product.
        is_matrix_product = type(atom) is MulExpression and atom.ndim <= 2
        stand_ins = [
            cp.Variable(one.shape, value=np.zeros(one.shape))
            if one.variables()
            else cp.Constant(_numbers(value_of(one), one, may_be_sparse=is_matrix_product))
            for one in atom.args
        ]
        plain = atom.copy(stand_ins)
        try:
            total, gradients = self._constant(plain.value, atom, plain), plain.grad
        except NotImplementedError:
            raise refusal(atom, "CVXPY gives no matrix for this atom") from None
        for argument, stand_in in zip(atom.args, stand_ins, strict=True):
            if argument.variables():
                slopes = gradients[stand_in]
                slopes = slopes if sp.issparse(slopes) else np.reshape(slopes, (stand_in.size, atom.size))
                total += self(argument).mapped(sp.csr_array(slopes.T))
        return total

    def _product(self, atom: Any) -> Polynomial:
        """Return the polynomial of an entrywise or a matrix product of two affine expressions."""
        left, right = (_numbered(argument.shape) for argument in atom.args)
        if isinstance(atom, multiply):
            left, right = np.broadcast_arrays(left, right)
            entry = _numbered(left.shape)
        elif max(left.ndim, right.ndim) > 2:
            raise refusal(atom, "it multiplies stacks of matrices")
        else:  # a matrix product has a term left[i, k] right[k, j] for each (i, k, j)
            left, right = np.atleast_2d(left), right.reshape(len(np.atleast_1d(right)), -1)
            left, right, entry = np.broadcast_arrays(
                left[:, :, None], right, _numbered((len(left), right.shape[1]))[:, None]
            )
        W = csr.from_entries(entry.ravel(), np.arange(entry.size), 1.0, (atom.size, entry.size))
        L, R = (self._factor(argument, atom) for argument in atom.args)
        return Polynomial.products(W, L[left.ravel()], R[right.ravel()])

    def _squares(self, atom: Any) -> Polynomial:
        """Return the polynomial of a square, a `quad_form` or a `quad_over_lin` of an affine expression."""
        L, argument = self._factor(atom.args[0], atom), atom.args[0]
        if isinstance(atom, Power):
            return Polynomial.products(sp.eye_array(atom.size, format="csr"), L, L)
        constant = _numbers(value_of(atom.args[1]), atom.args[1], may_be_sparse=isinstance(atom, QuadForm))
        if isinstance(atom, QuadForm):
            return Polynomial.products(
                sp.csr_array(np.ones((1, argument.size))), L, sp.csr_array(constant.reshape(argument.size, -1)) @ L
            )
        if not constant.item() > 0:
            raise refusal(atom, "its denominator is not positive")
        summed = np.sum(np.zeros(argument.shape), axis=getattr(atom, "axis", None), keepdims=True).shape
        entry = np.broadcast_to(_numbered(summed), argument.shape).ravel(order="F")
        W = csr.from_entries(entry, np.arange(argument.size), 1 / constant.item(), (atom.size, argument.size))
        return Polynomial.products(W, L, L)


def _numbered(shape: tuple[int, ...]) -> Array:
    """Return an array of this shape whose entries are their own indices, counted column by column."""
    return np.arange(np.prod(shape, dtype=int)).reshape(shape, order="F")


def _numbers(value: Any, expression: Any, *, may_be_sparse: bool = False) -> Any:
    """Check that `value`, the value of a constant CVXPY `expression`, is finite numbers, and return it as an array.

    A sparse matrix stays sparse if `may_be_sparse`. A bad or missing value raises `InputError`, which names the
    expression.
    """
    if value is None:
        raise refusal(expression, "a parameter has no value")
    try:
        stays_sparse = may_be_sparse and sp.issparse(value) and value.ndim == 2
        return arrays.sparse(value, "it") if stays_sparse else arrays.dense(value, "it")
    except InputError as error:
        raise refusal(expression, str(error)) from None
