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
        """Set up the PSD cone of a symmetry-reduced matrix, with a coordinate for each class of equal or opposite
        entries.

        U maps those coordinates to the packed block-diagonal form, whose small blocks `blocks` describes. Indices with
        equal diagonal entries form an orbit. `ends` has the orbits of each class's row and column, `diagonal` the class
        of each orbit's diagonal entries, and `orbit_of_row` the orbit of each row of the small blocks.
        """
        self.U, self.blocks, self.orbit_of_row = U, blocks, orbit_of_row
        self._ends, self._diagonal = ends, diagonal
        self._on_faces: tuple[Sequence[Face], list[Group]] = (), []  # caches the last call of `groups`

    @property
    def shape(self) -> tuple[int, ...]:
        """Return (k,), as the symmetry-reduced matrix is a vector over its k classes of equal or opposite entries."""
        return (len(self._ends[0]),)

    @property
    def matrix_rows(self) -> int:
        """Return how many rows the symmetry-reduced matrix counts as having: one for each orbit of its indices."""
        return len(self._diagonal)

    @property
    def scale_count(self) -> int:
        """Return the number of factors d[k] in a scaling X → DXD that keeps the symmetry: one for each orbit of
        indices.
        """
        return len(self._diagonal)

    def scale_groups(self) -> tuple[Array, Array]:
        """Return, for each coordinate of the symmetry-reduced X, the orbit i of its row index and j of its column
        index.

        A scaling X → DXD that keeps the symmetry has one factor d[k] for each orbit k, and multiplies the coordinate by
        d[i] d[j].
        """
        return self._ends[0], self._ends[1]

    def unsigned(self) -> Array:
        """Return the indices of the symmetry-reduced coordinates that are diagonal entries, and so non-negative."""
        return self._diagonal

    @cached_property
    def back(self) -> Sparse:
        """Return U', which maps the packed small blocks of the block-diagonal form to the symmetry-reduced
        coordinates.
        """
        return csr.transposed(self.U)

    @cached_property
    def _products(self) -> tuple[Multiplier, Multiplier]:
        """Return the map U from symmetry-reduced coordinates to block-diagonal form, and U', for fast products."""
        return Multiplier(self.U), Multiplier(self.back)

    def to_blocks(self, v: Array) -> Array:
        """Return U v: the block-diagonal form, as packed small blocks, of the matrix with the symmetry-reduced
        coordinates v.
        """
        return self._products[0].times(v)

    def to_classes(self, w: Array) -> Array:
        """Return U'w: the symmetry-reduced coordinates of the matrix whose block-diagonal form has the
        packed blocks w.
        """
        return self._products[1].times(w)

    def groups(self, faces: Sequence[Face] | None = None) -> list[Group]:
        """Return the small blocks of the symmetry-reduced matrix's block-diagonal form, in groups of identical cones.

        One call can project a whole group. Blocks that `faces` names are restricted to those faces of their PSD cones.
        """
        if not faces:
            return self.blocks.groups
        if (known := self._on_faces)[0] is not faces:
            self._on_faces = known = faces, self.blocks.groups_on(faces)
        return known[1]

    def project(self, v: Array, faces: Sequence[Face] | None = None) -> Array:
        """Return the projection U'Π(U v) of v on the cone, where U block-diagonalises and Π projects each small block.

        v has the shape (1, coordinates). Blocks that `faces` names are projected on those faces of their PSD cones.
        """
        w = self.to_blocks(v[0])
        for group in self.groups(faces):
            w[group.where] = group.project(w)
        return self.to_classes(w)[None]

    def distance(self, v: Array, dual: bool) -> float:
        """Return the distance from the PSD cone of the matrix with the symmetry-reduced coordinates v[0].

        It is computed on the small blocks of the block-diagonal form. The cone is self-dual, so `dual` is ignored.
        """
        return distance(self.groups(), self.to_blocks(v[0]))

    def on_face(self, s: Array, faces: Sequence[Face], padded: bool = False) -> Array:
        """Return the symmetry-reduced dual slack s with each small block S of its block-diagonal form replaced by P S
        P.

        `faces` confines blocks of the primal X to faces of their PSD cones, and P projects on the range that the block
        of X may then have. If `padded`, the result is positive definite on the complement of that range, and not zero.
        """
        w = self.to_blocks(s[0])
        for group in self.groups(faces):
            w[group.where] = group.on_face(w, padded=padded).ravel()
        return self.to_classes(w)[None]

    def sizes(self, v: Array) -> Array:
        """Return the scale against which a change in each coordinate of v, a symmetry-reduced matrix X, is measured.

        For the coordinate that stands for X_ij it is max(√|X_ii X_jj|, |X_ij|), with each entry read as its coordinate.
        """
        roots = np.sqrt(np.abs(v[:, self._diagonal]))
        return np.maximum(roots[:, self._ends[0]] * roots[:, self._ends[1]], np.abs(v))

    def contains(self, v: Array, allowance: Array, dual: bool, faces: Sequence[Face] | None = None) -> bool:
        """Return whether the matrix with the symmetry-reduced coordinates v is PSD, up to their tolerances `allowance`.

        The test is on the block-diagonal form U v, whose entries get the tolerances |U| `allowance`. Blocks that
        `faces` names are tested only on the range that their face of the PSD cone allows. `dual` asks for each block's
        dual cone.
        """
        w, room = self.to_blocks(v[0]), csr.terms_by_row(self.U, allowance[0])
        return all(group.contains(w, room, dual=dual) for group in self.groups(faces))

    @property
    def rotation_cost(self) -> float:
        """Return the modelled seconds of mapping symmetry-reduced coordinates to the block-diagonal form, and back."""
        return costs.calls(6) + costs.sparse_products(2 * self.U.nnz)

    def projection_cost(self, count: int) -> float:
        """Return the modelled seconds of one projection of a symmetry-reduced matrix on the PSD cone.

        `count`, the number of such matrices, is ignored, as there is only ever one.
        """
        return self.rotation_cost + sum(group.cone.projection_cost(group.count) for group in self.groups())
