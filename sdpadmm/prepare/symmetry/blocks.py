"""The program with an `Algebra`'s small blocks as its variable, as the interior-point phase needs it.

The sweeps keep the classes as their variable, because bounds on entries are then still bounds. On the small blocks they
become inequalities, as they would in that phase anyway.
"""

import numpy as np
import scipy.sparse as sp

from ...linalg import csr
from ...linalg.operator import Operator
from ...program import Layout, Point, Program, bounds_or_none
from ...program.algebra import Algebra
from ...support.arrays import Array, Sparse
from ...support.records import replace
from ..step import Step


class InBlocks(Step):
    """The step that replaces an `Algebra`, which is the last block, by its small PSD blocks.

    It substitutes x = V w, where V is U' on the algebra and I on the other blocks.
    """

    coupled = 0  # the number of classes if bounds or a quadratic term couple all the small blocks, and else 0

    def _analyse(self) -> bool:
        """Prepare to replace a symmetry-reduced matrix by the small PSD blocks of its block diagonalisation.

        The matrix is held as its coordinates x in an algebra of invariant matrices. This lays out the small blocks w,
        builds the matrix V with x = V w, and collects the bounds on x. Returns False if the program has no such matrix.
        """
        source, layout = self.source, self.source.layout
        if not isinstance(cone := layout.distinct[-1], Algebra):
            return False
        self._plain, inner = source.size - cone.dim, cone.blocks
        kind_of = np.append(layout.kind_of[:-1], len(layout.distinct) - 1 + inner.kind_of)
        self._layout = Layout([*layout.distinct[:-1], *inner.distinct], kind_of)
        self._V = sp.block_diag([sp.eye_array(self._plain), cone.back], format="csr") if self._plain else cone.back
        columns, signs, sides = source.limits()
        own = columns >= self._plain
        self._columns, self._signs, self._sides = columns[own], signs[own], sides[own]
        self.coupled = cone.dim if own.any() or source.Q is not None else 0
        return True

    def _load(self) -> Program:
        """Return the program in the small PSD blocks w that block-diagonalise a symmetry-reduced matrix.

        The old variable is x = V w, and bounds on that matrix's coordinates in x become inequalities on w.
        """
        source, V, last = self.source, self._V, self.source.layout.count - 1
        bounds = csr.rescaled(V[self._columns], self._signs)
        faces = [face for face in source.faces if face.blocks[0] != last]
        for outer in (face for face in source.faces if face.blocks[0] == last):
            faces += [replace(face, blocks=last + face.blocks) for face in outer.null]
        Q: Sparse = None if source.Q is None else source.Q.as_matrix()
        return replace(
            source,
            layout=self._layout,
            c=V.T @ source.c,
            A=csr.product(source.A, V),
            G=csr.stacked(csr.product(source.G, V), bounds),
            h=np.append(source.h, self._sides),
            lower=self._plain_side(source.lower, -np.inf),
            upper=self._plain_side(source.upper, np.inf),
            Q=None if Q is None else Operator.from_matrix(csr.product(csr.transposed(V), csr.product(Q, V))),
            faces=tuple(faces),
        )

    def _plain_side(self, side: Array | None, absent: float) -> Array | None:
        """Return the lower or upper bounds `side`, once a symmetry-reduced matrix is split into small PSD blocks.

        Those blocks get `absent`, the infinity that means no bound, and the other variables keep their bounds. The
        result is None if no bound is left.
        """
        if side is None:
            return None
        return bounds_or_none(np.append(side[: self._plain], np.full(self._layout.size - self._plain, absent)))

    def undo(self, point: Point, *, ray: bool = False) -> Point:
        """Map a point from the PSD blocks w of a block diagonalisation back to symmetry-reduced coordinates x = V w.

        Bounds on x were inequalities on w, and their multipliers go into the bounds' multiplier z. `ray` is ignored.
        """
        if self.idle:
            return point
        V, (y_ineq, of_bounds) = self._V, np.split(point.y_ineq, [len(self.source.h)])
        z = V @ point.z + np.bincount(self._columns, self._signs * of_bounds, self.source.size)
        return Point(V @ point.x, V @ point.s, z, point.y, y_ineq)

    def apply(self, point: Point) -> Point:
        """Map a point from symmetry-reduced coordinates x to the PSD blocks w = V'x of their block diagonalisation.

        Bounds on x become inequalities on w, whose multipliers come from the bounds' multiplier z.
        """
        if self.idle:
            return point
        U, z = self._V.T, np.pad(point.z[: self._plain], (0, self._layout.size - self._plain))
        of_bounds = np.maximum(self._signs * point.z[self._columns], 0.0)
        return Point(U @ point.x, U @ point.s, z, point.y, np.append(point.y_ineq, of_bounds))
