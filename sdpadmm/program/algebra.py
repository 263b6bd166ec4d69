"""The cone of symmetry-reduced matrix blocks, with one coordinate for each class of equal or opposite entries."""

from collections.abc import Sequence

import numpy as np

from ..cones import Cone
from ..linalg import csr
from ..linalg.panel import Multiplier
from ..support import costs
from ..support.arrays import Array, Sparse
from ..support.cached import cached_property
from .layout import Face, Group, Layout, distance


class Algebra(Cone):
    """The cone {x : U x lies in the cones of `blocks`}, where U block-diagonalises a matrix that has a symmetry.

    x has one coordinate for each class of equal or opposite entries of the matrix. U'U = I, and the small `blocks` of U
    x have the eigenvalues of that matrix.

    Indices whose diagonal entries are equal form an orbit, and count as one matrix row here. `ends`, of shape (2,
    classes), has the orbits of each class's row and column. `diagonal` has the class of each orbit's diagonal entries,
    and `orbit_of_row` the orbit of each row of the small blocks. Methods that take `faces` work on those faces of the
    small blocks.
    """

    def __init__(self, U: Sparse, blocks: Layout, ends: Array, diagonal: Array, orbit_of_row: Array) -> None:
        self.U, self.blocks, self.orbit_of_row = U, blocks, orbit_of_row
        self._ends, self._diagonal = ends, diagonal
        self._on_faces: tuple[Sequence[Face], list[Group]] = (), []  # caches the last call of `groups`

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self._ends[0]),)

    @property
    def matrix_rows(self) -> int:
        return len(self._diagonal)

    @property
    def scale_count(self) -> int:
        return len(self._diagonal)

    def scale_groups(self) -> tuple[Array, Array]:
        return self._ends[0], self._ends[1]

    def unsigned(self) -> Array:
        return self._diagonal

    @cached_property
    def back(self) -> Sparse:
        """Return U', which maps the packed small blocks to the coordinates of the classes."""
        return csr.transposed(self.U)

    @cached_property
    def _products(self) -> tuple[Multiplier, Multiplier]:
        return Multiplier(self.U), Multiplier(self.back)

    def to_blocks(self, v: Array) -> Array:
        """Return U v, the packed small blocks for the coordinates v of the classes."""
        return self._products[0].times(v)

    def to_classes(self, w: Array) -> Array:
        """Return U'w, the coordinates of the classes for the packed small blocks w."""
        return self._products[1].times(w)

    def groups(self, faces: Sequence[Face] | None = None) -> list[Group]:
        """Return the groups of the small blocks, restricted to `faces` if any are given."""
        if not faces:
            return self.blocks.groups
        if (known := self._on_faces)[0] is not faces:
            self._on_faces = known = faces, self.blocks.groups_on(faces)
        return known[1]

    def project(self, v: Array, faces: Sequence[Face] | None = None) -> Array:
        """Return U'Π(U v), where Π projects on the cones of the small blocks. v is a stack of one row."""
        w = self.to_blocks(v[0])
        for group in self.groups(faces):
            w[group.where] = group.project(w)
        return self.to_classes(w)[None]

    def distance(self, v: Array, dual: bool) -> float:
        """Return the distance of U v from the cones of the small blocks, which are self-dual."""
        return distance(self.groups(), self.to_blocks(v[0]))

    def on_face(self, s: Array, faces: Sequence[Face], padded: bool = False) -> Array:
        """Return a dual slack without its parts outside the faces, which are removed from each small block of U s."""
        w = self.to_blocks(s[0])
        for group in self.groups(faces):
            w[group.where] = group.on_face(w, padded=padded).ravel()
        return self.to_classes(w)[None]

    def sizes(self, v: Array) -> Array:
        """Return max(√|X_ii X_jj|, |X_ij|) for each class, with the classes' coordinates in place of the entries."""
        roots = np.sqrt(np.abs(v[:, self._diagonal]))
        return np.maximum(roots[:, self._ends[0]] * roots[:, self._ends[1]], np.abs(v))

    def contains(self, v: Array, allowance: Array, dual: bool, faces: Sequence[Face] | None = None) -> bool:
        """Return whether U v lies in the cones of the small blocks, if its entries may move by |U| `allowance`."""
        w, room = self.to_blocks(v[0]), csr.terms_by_row(self.U, allowance[0])
        return all(group.contains(w, room, dual=dual) for group in self.groups(faces))

    @property
    def rotation_cost(self) -> float:
        """Return the modelled seconds of one product with U and one with U'."""
        return costs.calls(6) + costs.sparse_products(2 * self.U.nnz)

    def projection_cost(self, count: int) -> float:
        return self.rotation_cost + sum(group.cone.projection_cost(group.count) for group in self.groups())
