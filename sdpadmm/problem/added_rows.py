"""The inequalities that a `Solver`'s user has added."""

from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np

from ..linalg import csr
from ..program import no_rows
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from ..support.given import RowsLike, VectorLike
from .given import GivenRows
from .problem import Statement, inequalities_for, with_rows


@dataclass(frozen=True, eq=False)
class Cuts:
    """The added inequalities G x >= h on the packed variable, each with an id.

    The ids ascend from `first_id`, the number of the problem's own inequalities. None is given twice. `batches` has the
    rows as they were given, with their ids, for each call that added some that are still here.
    """

    G: Sparse
    h: Array
    ids: Array
    first_id: int
    next_id: int
    batches: tuple[tuple[GivenRows, Array], ...] = ()

    @classmethod
    def none(cls, statement: Statement) -> "Cuts":
        """Return an empty set of inequalities added to a problem. Their ids will begin at the count of its own ones."""
        program = statement.program
        own = len(program.h) + (0 if program.family is None else program.family.rule.count)
        return cls(*no_rows(program.size), np.zeros(0, np.int64), own, own)

    def added(self, statement: Statement, A: RowsLike, b: VectorLike) -> tuple["Cuts", Array]:
        """Return these added inequalities with the user's rows A X >= b appended, and the ids of the new rows.

        The rows are checked against the blocks of the problem `statement`, and packed.
        """
        G, h, given = inequalities_for(statement, A, b)
        ids = self.next_id + np.arange(len(h))
        rows = csr.stacked(self.G, G), np.append(self.h, h), np.append(self.ids, ids)
        batches = *self.batches, *((batch, ids) for batch in given)
        return Cuts(*rows, self.first_id, self.next_id + len(h), batches), ids

    def removed(self, ids: VectorLike | Set[int]) -> tuple["Cuts", Array]:
        """Return these added inequalities without the rows of some ids, and the positions that those rows had.

        The positions count the problem's own inequalities first, as a result's multipliers `y_ineq` do. An unknown id
        raises `InputError`.
        """
        try:
            given = np.asarray(list(ids) if isinstance(ids, Set) else ids).ravel()
        except ValueError:
            given = np.array([None])
        if given.size and given.dtype.kind not in "iu":
            raise InputError("ids must be whole numbers, as add_inequalities returns them")
        if (unknown := given[~np.isin(given, self.ids)]).size:
            raise InputError(f"no added inequality has the id {unknown[0]}: it was never given, or is removed already")
        gone = np.isin(self.ids, given)
        kept = np.flatnonzero(~gone)
        ids = self.ids[kept]
        masks = [np.isin(own, ids, assume_unique=True) for _, own in self.batches]
        batches = [
            (replace(rows, kept=mask), own) for (rows, own), mask in zip(self.batches, masks, strict=True) if mask.any()
        ]
        rest = replace(self, G=csr.take_rows(self.G, kept), h=self.h[kept], ids=ids, batches=tuple(batches))
        return rest, self.first_id + np.flatnonzero(gone)

    def after(self, statement: Statement) -> Statement:
        """Return the problem `statement` with these inequalities after its own, counted in `program.added`."""
        if not len(self.h):
            return statement
        whole = with_rows(statement, self.G, self.h, tuple(rows for rows, _ in self.batches))
        return replace(whole, program=replace(whole.program, added=len(self.h)))
