"""The equations e + E y = 0 of the standard form, which the interior-point method keeps satisfied to all digits."""

from collections.abc import Callable

import numpy as np

from ..support import deadline
from ..support.arrays import Array
from .digits import BITS, Arithmetic, Digits, count_for
from .form import Form
from .scaled import inverse_root

SPARE_BITS = 64  # beyond those that cancel, so that what is left fills a double
_SHIFT = 1e-13  # on the diagonal of a Gram matrix of unit vectors, which rounding may have made indefinite
_ORTHONORMAL = 30.0  # vectors are near enough to that if no entry of their inverse Cholesky factor is over this
_GAIN = 25  # the least number of bits that a pass of refinement is expected to gain


def orthonormalised(basis: Digits, image: Callable[[Digits], tuple[Array, Array]]) -> tuple[Digits, Array, Array]:
    """Return a basis of the same span whose images under a linear map are well conditioned, and `image` of it.

    That returns them as columns of doubles, with their Gram matrix. Each pass takes up to 6 digits of the
    condition number into the basis, which grows as many digits as it needs.
    """
    while True:
        deadline.require()
        columns, gram = image(basis)
        if not len(gram):
            return basis, columns, gram
        U, lengths = inverse_root(gram, _SHIFT), gram.diagonal() ** 0.5
        spread = float(np.log2(lengths.max() / lengths.min()))
        if np.abs(U * lengths[:, None]).max() < _ORTHONORMAL and np.abs(np.log2(lengths)).max() < 4:
            return basis, columns, gram
        change = Digits.of_floats(U, spread=spread)
        basis = Arithmetic(len(basis.stack) + len(change.stack)).product(basis, change)


class Equations:
    """Projections for E, by iterative refinement. E' V = Q has orthonormal columns, and Q is held in doubles."""

    def __init__(self, form: Form) -> None:
        """Find V, with as many digits as the conditioning of E needs."""
        self._form, self._V, self._Q = form, Digits.of_floats(np.eye(form.equations)), np.zeros((form.count, 0))
        if form.equations:
            V, Q, gram = orthonormalised(self._V, self._image)
            U = inverse_root(gram, 0.0)
            self._V, self._Q = Arithmetic(len(V.stack) + 4).product(V, Digits.of_floats(U)), Q @ U
        self._extra = count_for(max(self._V.log2 + BITS * (form.E.top + 1), 0.0) + BITS)

    def _image(self, V: Digits) -> tuple[Array, Array]:
        """Return E' V in doubles, and its Gram matrix."""
        Q = Arithmetic(len(V.stack) + len(self._form.Et.stack)).applied(self._form.Et, V).floats()
        return Q, Q.T @ Q

    def null_basis(self) -> Digits:
        """Return a basis of the null space of E, to double precision."""
        whole = np.linalg.qr(self._Q, "complete").Q if self._form.equations else np.eye(self._form.count)
        return Digits.of_floats(whole[:, self._form.equations :])

    def projected(self, at: Arithmetic, y: Digits, *, homogeneous: bool = False) -> Digits:
        """Return the nearest solution of e + E y = 0. If `homogeneous`, do so for E y = 0 and each column of y."""
        form, fine = self._form, Arithmetic(at.count + self._extra)
        for _ in range(BITS * at.count // _GAIN if form.equations else 0):
            deadline.require()
            residual = fine.applied(form.E, y) if homogeneous else fine.sum(fine.applied(form.E, y), form.e)
            error = Arithmetic(self._extra + 4).product(self._V.T, residual)
            if error.log2 <= y.log2 - BITS * (at.count - 1):
                break
            values, shift = error.normalised()
            y = Arithmetic(at.count + 1).sum(y, Digits.of_floats(-(self._Q @ values), shift))
        return y

    def fitted(self, at: Arithmetic, f: Digits, target: Digits) -> tuple[Digits, Digits]:
        """Return the f for which E'f is nearest to a target, refined from the one that is given, and the residual."""
        form, fine, last = self._form, Arithmetic(at.count + self._extra), np.inf
        if not form.equations:
            return f, target
        floor = max(target.log2, fine.applied(form.Et, f).log2) - BITS * at.count
        while True:
            residual = fine.sum(target, -fine.applied(form.Et, f))
            values, shift = residual.normalised()
            step = Digits.of_floats(values @ self._Q, shift)
            if not floor < step.log2 < last - 1:
                return f, residual
            f, last = fine.sum(f, fine.product(self._V, step)), step.log2
