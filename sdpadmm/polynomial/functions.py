"""The values and the derivatives of several polynomials in variables, in floats."""

from typing import NamedTuple

import numpy as np

from ..exact.rationals import Rationals
from ..linalg import csr
from ..result.precise import rounded
from ..support.arrays import Array, Sparse, ranked
from ..support.cached import cached_property
from .terms import Terms


class Derivatives(NamedTuple):
    """Terms of partial derivatives. Each is `factor` times `words`, from the term `source` by the letter `variable`."""

    source: Array
    variable: Array
    factor: Array
    words: Array


def _products(words: Array, point: Array) -> Array:
    """Return the value of each word at a point."""
    coordinates = np.append(point, [1.0])
    products = coordinates[words[:, 0]]
    for column in words.T[1:]:
        products *= coordinates[column]
    return products


class Functions:
    """Some polynomials as functions of their `size` variables. Only real variables have derivatives."""

    def __init__(self, terms: Terms) -> None:
        """Keep the terms."""
        self.terms, self.size = terms, terms.alphabet.pad

    def _differentiated(self, words: Array) -> Derivatives:
        """Return the derivatives of some sorted words. A power gives one term, with its exponent as the factor."""
        is_first = self.terms.alphabet.is_real[words]
        is_first[:, 1:] &= words[:, 1:] != words[:, :-1]
        source, column = is_first.nonzero()
        variable, padded = words[source, column], np.pad(words, ((0, 0), (0, 1)), constant_values=self.size)[source]
        others = np.arange(max(words.shape[1] - 1, 1))
        rest = np.take_along_axis(padded, others + (others >= column[:, None]), axis=1)
        return Derivatives(source, variable, (padded == variable[:, None]).sum(axis=1), np.asfortranarray(rest))

    @cached_property
    def _first(self) -> Derivatives:
        """The terms of the first derivatives."""
        return self._differentiated(self.terms.words)

    @cached_property
    def _second(self) -> Derivatives:
        """The terms of the second derivatives, whose sources are those of the first."""
        return self._differentiated(self._first.words)

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The polynomial and the coefficient of each term of the first derivatives."""
        return self.terms.rows[self._first.source], self.terms.floats[self._first.source] * self._first.factor

    def values_of_terms(self, point: Array) -> Array:
        """Return the value of each term at a point."""
        return self.terms.floats * _products(self.terms.words, point)

    def values(self, point: Array) -> Array:
        """Return the value of each polynomial at a point."""
        return self.terms.sums(self.values_of_terms(point))

    def jacobian(self, point: Array) -> tuple[Array, Array, Array]:
        """Return the Jacobian's entries (polynomial, variable, value) at a point. Those in one place add up."""
        return self._slopes[0], self._first.variable, self._slopes[1] * _products(self._first.words, point)

    def gradient(self, point: Array, weights: Array) -> Array:
        """Return the gradient of a weighted sum of the polynomials."""
        rows, variables, values = self.jacobian(point)
        return np.bincount(variables, weights[rows] * values, self.size)

    def hessian(self, point: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return the entries (variable, variable, value) of a weighted sum's Hessian. Those in one place add up."""
        second, (rows, slopes) = self._second, self._slopes
        values = (weights[rows] * slopes)[second.source] * second.factor * _products(second.words, point)
        return self._first.variable[second.source], second.variable, values

    def rounded_jacobian(self, point: Rationals) -> Sparse:
        """Return the Jacobian at a point. Each entry is rounded only once, however much its terms cancel."""
        first, (rows, _) = self._first, self._slopes
        places, entry = ranked(rows * self.size + first.variable)
        entries = Terms(
            self.terms.alphabet, len(places), entry, first.words, self.terms.values[first.source] * first.factor
        )
        values = rounded(entries.exactly_at(point))
        return csr.from_entries(*np.divmod(places, self.size), values, (self.terms.count, self.size))

    def exact_gradient(self, point: Rationals, weights: Rationals) -> Rationals:
        """Return the gradient of a weighted sum of the polynomials, exactly."""
        first, terms = self._first, self.terms
        values = terms.values[first.source] * first.factor * weights[self._slopes[0]]
        return Terms(terms.alphabet, self.size, first.variable, first.words, values).exactly_at(point)
