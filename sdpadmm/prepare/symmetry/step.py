"""The step that reduces a program to one variable for each class of entries, and one row for each class of rows."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...linalg import csr
from ...linalg.operator import Operator
from ...program import Face, Layout, Point, Program, bounds_or_none, no_rows
from ...program.algebra import Algebra
from ...program.layout import split_by
from ...program.projection import typical_projection_cost
from ...support import costs
from ...support.arrays import Array, Sparse
from ...support.records import replace
from .. import congruence
from ..step import Step, Uncarried
from . import colours
from .classes import Classes, find_classes, unit_rows
from .components import Reduction, reduction

_WHOLLY = 1 - 1e-8  # an eigenvector of a mean of projectors is in the range of all if its eigenvalue exceeds this
_PASSES = 30  # the modelled number of passes over the entries in one sweep


class Symmetry(Step):
    """The step that substitutes x = B x̃ and y = R ỹ, where B and R have an orthonormal column for each class.

    The rows are scaled to unit norm first. So the sweeps on the new program are those on the old one, in other
    coordinates.
    """

    def _analyse(self) -> bool:
        """Search for a symmetry within the context's budget of seconds, and return whether one was found that saves
        work.

        If so, it builds the orthonormal bases B and R of the symmetric x and y, and the reduced constraints.
        """
        source, budget = self.source, self.context.storage.symmetry
        if not budget:
            return False
        Q = None if source.Q is None else source.Q.as_matrix()
        data = source.layout.signature, source.A, source.G, source.c, source.b, source.h, source.lower, source.upper, Q
        if (found := self.context.cache.remember("symmetry", data, partial(_found, source, budget))) is None:
            return False
        self._entries, self._rows, self._reduction = found
        self._B, self._R = self._entries.basis(self._reduction.leaders), self._rows.basis(self._rows.first)
        self._equalities = int(self._rows.first.searchsorted(len(source.b)))
        rows, _, self._weights = unit_rows(source)
        leading = csr.rescaled(csr.take_rows(rows, self._rows.first), np.sqrt(self._rows.sizes))
        self._matrix = _on_classes(leading, self._B)
        self._roots = np.sqrt(self._entries.sizes[np.abs(self._entries.signed[self._reduction.leaders]) - 1])
        return True

    def _holds_for(self, source: Program) -> bool:
        """Return whether the symmetry reduction can be reused for the new data `source`. It can if none was found.

        Otherwise the constraint matrices and the quadratic term must be unchanged, and the costs, right-hand sides and
        bounds must have the symmetry.
        """
        if self.idle:
            return True
        return (
            source.has_matrices_of(self.source)
            and _same_operator(source.Q, self.source.Q)
            and _is_constant(source.c, self._entries)
            and _is_constant(np.append(source.b, source.h) * self._weights, self._rows)
            and _keeps_bounds(source, self._entries)
        )

    def _load(self) -> Program:
        """Return the symmetry-reduced program, with the cost B'c, the rows R'[A; G]B and the quadratic term B'QB.

        A and G are the equalities and inequalities, with their rows scaled to unit norm. B and R are orthonormal bases
        of the variables x and the multipliers y that have the symmetry.
        """
        source, layout, leaders = self.source, self._reduction.layout, self._reduction.leaders
        sides = self._R.T @ (np.append(source.b, source.h) * self._weights)
        equalities, inequalities = np.split(np.arange(len(sides)), [self._equalities])
        lower, upper = (
            None if side is None else bounds_or_none(side[leaders] * self._roots)
            for side in (source.lower, source.upper)
        )
        Q = None if source.Q is None else source.Q.as_matrix()
        return replace(
            source,
            layout=layout,
            c=self._B.T @ source.c,
            A=csr.take_rows(self._matrix, equalities),
            b=sides[equalities],
            G=csr.take_rows(self._matrix, inequalities),
            h=sides[inequalities],
            lower=lower,
            upper=upper,
            Q=None if Q is None else Operator.from_matrix(_on_classes(csr.rescaled(Q[leaders], self._roots), self._B)),
            faces=self._faces(),
            first_factors=partial(_first_factors, source, self._reduction.factors),
        )

    def _faces(self) -> tuple[Face, ...]:
        """Restate the faces of the PSD cone that facial reduction has found in terms of the symmetry-reduced blocks."""
        if not self.source.faces:
            return ()
        projectors, identity = np.zeros((2, self.source.size))
        identity[self.source.layout.diagonals] = 1.0
        for group in self.source.groups:
            if group.null is not None:
                projectors[group.where] = group.cone.pack(group.null @ group.null.conj().mT).ravel()
        return tuple(_faces(self._reduction.layout, self._B.T @ projectors, self._B.T @ identity))

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a symmetry-reduced point back to the whole program, by spreading each coordinate over its class of equal
        entries.
        """
        y = (self._R @ np.append(point.y, point.y_ineq)) * self._weights
        return Point(self._B @ point.x, self._B @ point.s, self._B @ point.z, *np.split(y, [len(self.source.b)]))

    def apply(self, point: Point) -> Point:
        """Map a point to the symmetry-reduced program, which averages it over each class of equal or
        opposite entries.
        """
        mean, y = self._B.T, self._R.T @ (np.append(point.y, point.y_ineq) / self._weights)
        return Point(mean @ point.x, mean @ point.s, mean @ point.z, *np.split(y, [self._equalities]))

    def units(self, units: Array) -> Array:
        """Return a typical magnitude of each variable before symmetry reduction, from the `units` of the reduced ones.

        A variable gets that of the reduced variable that stands for it, or the largest if the symmetry makes it zero.
        """
        by_class = np.full(self._entries.count + 1, units.max())
        by_class[np.abs(self._entries.signed[self._reduction.leaders])] = units
        return by_class[np.abs(self._entries.signed)]

    def rows(self, G: Sparse, h: Array) -> tuple[Sparse, Array]:
        """Raise `Uncarried` if the extra inequalities G x >= h have any rows, and otherwise return an empty set of
        rows.

        Such rows may break the symmetry, and so cannot be restated in the symmetry-reduced variables.
        """
        if len(h):
            raise Uncarried
        return no_rows(self.program.size)

    def describe(self) -> str:
        """Return one line of text on the symmetry reduction.

        It counts the variables and the constraints before and after, and gives the order of the largest matrix block
        left.
        """
        source, program = self.source, self.program
        cones = [cone.blocks if isinstance(cone, Algebra) else program.layout for cone in program.layout.distinct]
        largest = max(layout.orders.max() for layout in cones)
        entries = f"{source.size:,} entries in {program.size:,} classes"
        rows = f"{len(self._weights):,} rows in {self._rows.count:,}"
        return f"{entries}, {rows}" + f", blocks of order up to {largest:,}" * bool(largest)


def _found(program: Program, budget: float) -> tuple[Classes, Classes, Reduction] | None:
    """Search for a symmetry, and return the classes of equal entries, those of the rows, and the reduced blocks.

    Returns None unless an ADMM sweep is then cheaper. Finding the classes and block-diagonalising may each take
    `budget` modelled seconds.
    """
    if (classes := find_classes(program, budget)) is None:
        return None
    if (reduced := reduction(program.layout, classes[0], budget)) is None:
        return None
    return (*classes, reduced) if pays(reduced.layout, program.layout) else None


def pays(reduced: Layout, whole: Layout) -> bool:
    """Return whether an ADMM iteration has a lower modelled cost on the symmetry-`reduced` blocks than on
    the `whole`.
    """
    new, old = (typical_projection_cost(one.groups) + costs.passes(_PASSES * one.size) for one in (reduced, whole))
    return new < old


def _on_classes(rows: Sparse, B: Sparse) -> Sparse:
    """Return the product `rows` @ B, without the entries that are only the rounding of a cancellation."""
    product = csr.product(rows, B)
    norms = csr.row_norms(rows).repeat(csr.row_lengths(product))
    if np.abs(product.data).min(initial=np.inf) > colours.SAME * norms.max(initial=0.0):
        return product
    terms = csr.product(abs(rows), abs(B))[csr.row_of_entry(product), product.indices]
    return csr.take_entries(product, np.abs(product.data) > colours.SAME * terms)


def _first_factors(source: Program, factors: Array) -> Array | None:
    """Return the diagonal D of the scaling X = D X̃ D for a symmetry-reduced program, or None if it needs none.

    A diagonal is chosen from the data of the unreduced program, `source`. The result is its entries at the indices
    `factors`, which name one row of the unreduced blocks for each scale factor of the reduced ones.
    """
    d = congruence.from_data(source)
    return None if d is None else d[factors]


def _faces(layout: Layout, projectors: Array, identity: Array) -> Iterator[Face]:
    """Yield the faces of the PSD cone to which the symmetry-reduced blocks in `layout` are confined.

    Each unreduced block satisfies X N = 0, for some orthonormal N. `projectors` and `identity` are the matrices NN' and
    I, mapped to the reduced variable. A reduced block stands for several equal copies, so it annihilates the null
    vectors that all of them share. Those are the eigenvectors with the eigenvalue 1 of the mean of their projectors.
    Dividing by `identity` gives that mean.
    """
    for kind in layout.kinds:
        if isinstance(cone := kind.cone, Algebra):
            if inner := tuple(_faces(cone.blocks, cone.U @ projectors[kind.where], cone.U @ identity[kind.where])):
                yield Face(kind.blocks, inner)
        elif cone.matrix_rows and kind.take(projectors).any():
            values, vectors = np.linalg.eigh(cone.unpack(kind.take(projectors) / kind.take(identity)[:, :1]))
            for rank, alike in split_by((values > _WHOLLY).sum(axis=1)):
                if rank:
                    yield Face(kind.blocks[alike], vectors[alike, :, -rank:])


def _same_operator(Q: Operator | None, other: Operator | None) -> bool:
    """Return whether two quadratic terms are both None, the same object, or equal as matrices."""
    return Q is other or (Q is not None and other is not None and csr.same_matrix(Q.as_matrix(), other.as_matrix()))


def _alike(values: Array, expected: Any) -> bool:
    """Return whether the values equal the expected ones up to rounding."""
    return bool(np.allclose(values, expected, colours.SAME, colours.noise_level(np.abs(values))))


def _is_constant(values: Array, classes: Classes) -> bool:
    """Return whether the vector `values` has a symmetry, up to rounding.

    Within each of the `classes` its entries must be equal or opposite, as the class says. Entries in no class must be
    0.
    """
    leading = values[classes.first]
    return _alike(values, np.concatenate([[0.0], leading, -leading[::-1]])[classes.signed])


def _keeps_bounds(program: Program, classes: Classes) -> bool:
    """Return whether the program's bounds have the symmetry that these classes of equal or opposite entries describe.

    Each entry must have the bounds of the first in its class, mirrored if it is opposite to that. The bounds of an
    entry that is taken as zero must allow 0.
    """
    if not program.bounded:
        return True
    (lower, upper), signed = program.box(), classes.signed
    low, high = lower[classes.first], upper[classes.first]
    for own, same, mirrored in ((lower, low, -high), (upper, high, -low)):
        if not _alike(own[signed != 0], np.concatenate([[0.0], same, mirrored[::-1]])[signed[signed != 0]]):
            return False
    return not program.clip(np.zeros(program.size))[signed == 0].any()
