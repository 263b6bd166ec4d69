"""A safe lower bound on a polynomial, from Gram matrices that satisfy its identity only roughly.

At a feasible point, f is at least f less the identity's right-hand side, if each Gram matrix Q is PSD. That difference
is a constant plus a small residual. The residual is moved into the Q of the plain squares, which may then have a
negative eigenvalue λ. That costs |λ| Σ b_i², and the ranges of the variables bound the monomials b_i.
"""

from typing import NamedTuple

import numpy as np

from ..cones import PSD
from ..linalg import csr
from ..support.arrays import Array, reciprocal
from .identity import Identity

_EPS = float(np.finfo(float).eps)
_LEAST_NORM = 2.0**-10  # a Gram matrix's margin is that for at least this fraction of the largest unknown
_ROOM = 1.5  # a mixture takes this multiple of the least weight that makes it PSD


class Squares(NamedTuple):
    """Packed unknowns x whose Gram matrices are positive definite, and the safe `bound` that they give, or -inf.

    `room` has each block's least eigenvalue less its margin for rounding, before any shift has made it definite.
    """

    x: Array
    bound: float
    room: Array


class Bounder:
    """Makes safe bounds from the unknowns of an identity, where the letters have absolute values up to `sizes`."""

    def __init__(self, identity: Identity, sizes: Array) -> None:
        """Bound each moment, and each sum Σ b_i² of a plain block."""
        self._identity, bases = identity, identity.bases
        with np.errstate(over="ignore", invalid="ignore"):
            self.moment_sizes = np.nan_to_num(sizes[identity.words].prod(axis=1), nan=np.inf, posinf=np.inf)
            self._traces = np.bincount(bases.owners, sizes[bases.words].prod(axis=1) ** 2)[: identity.plain]
        self._block = bases.owners[identity.left]
        self._plain = csr.take_entries(B := identity.matrix, B.indices < identity.plain_entries)
        self._squares = csr.row_sums(self._plain, self._plain.data**2)
        self._squares[0] = 0.0  # the constant is the bound itself, and is not moved
        self._counts = np.bincount(identity.moment, minlength=len(identity.words)) + 8.0

    def __call__(self, x: Array, f: Array) -> Squares:
        """Return the bound that some packed unknowns give on the polynomial whose moments have the coefficients f."""
        identity, count = self._identity, len(self._identity.bases.sizes)
        if not np.isfinite(x).all():
            return Squares(x, -np.inf, np.full(count, -np.inf))
        # 1. The Gram matrices of the constraints are shifted until they are definite.
        is_plain, floor = np.arange(count) < identity.plain, _LEAST_NORM * max(np.abs(x).max(initial=0.0), _EPS)
        room = self._room(x, ~is_plain, floor)
        x = self._shifted(x, room)
        # 2. The residual of each moment is spread evenly over the plain entries that have that moment.
        is_covered = self._squares > 0
        x += csr.transposed_times(self._plain, (f - identity.matrix @ x) * is_covered * reciprocal(self._squares))
        # 3. What is left, with the rounding errors of computing it, could move to any of those entries too.
        terms = np.bincount(identity.moment, np.abs(identity.coefficients * x[identity.unknown]), len(f))
        residual, rounding = f - identity.matrix @ x, _EPS * self._counts * (np.abs(f) + terms)
        errors, entries = np.abs(residual) + rounding, self._plain
        moved = (errors * is_covered)[csr.row_of_entry(entries)] ** 2
        room += self._room(x, is_plain, floor) - np.sqrt(np.bincount(self._block[entries.indices], moved, count))
        # 4. The ranges bound the cost of a negative eigenvalue, and the residual of a moment that no such entry has.
        short, loose = np.flatnonzero(room[is_plain] < 0), 1 + np.flatnonzero((~is_covered & (errors > 0))[1:])
        loss = rounding[0] - room[short].dot(self._traces[short]) + errors[loose].dot(self.moment_sizes[loose])
        bound = residual[0] - loss * (1 + _EPS * (len(f) + len(x)))
        return Squares(self._shifted(x, room * is_plain), float(np.nextafter(bound, -np.inf)), room)

    def _room(self, x: Array, chosen: Array, floor: float) -> Array:
        """Return each chosen block's least eigenvalue, less a margin for the error in that, and 0 for any other."""
        room = np.zeros(len(chosen))
        for kind in self._identity.layout.kinds:
            if isinstance(kind.cone, PSD) and (own := chosen[kind.blocks]).any():
                packed = kind.take(x)[own]
                margins = 4 * _EPS * (kind.cone.order + 4) * np.maximum(np.linalg.norm(packed, axis=1), floor)
                room[kind.blocks[own]] = np.linalg.eigvalsh(kind.cone.unpack(packed))[:, 0] - margins
        return room

    def _shifted(self, x: Array, room: Array) -> Array:
        """Return x with a multiple of I added to each Gram matrix whose `room` is negative."""
        x = x.copy()
        x[: len(self._block)] -= np.minimum(room, 0.0)[self._block] * self._identity.is_diagonal[: len(self._block)]
        return x

    def mixed(self, near: Array, inner: Array, f: Array) -> Squares:
        """Return the bound from the first point from `near` towards `inner` whose plain Gram matrices are definite.

        A least eigenvalue is concave, so interpolating it gives a weight that is enough.
        """
        start, end = (self(x, f).room[: self._identity.plain] for x in (near, inner))
        short = (start < 0) & (end > start)
        weight = min(_ROOM * (start[short] / (start - end)[short]).max(initial=0.0), 1.0)
        return self(near + weight * (inner - near), f)
