"""The inequalities that a `Solver`'s user has added."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg import csr
from ..program import no_rows
from ..support.arrays import Array, Sparse
from ..support.errors import InputError
from .problem import Statement, inequalities_for, with_rows


@dataclass(frozen=True, eq=False)
class Cuts:
    """Packed rows G x >= h. Their ids ascend from the number of the problem's own rows, and none is given twice."""

    G: Sparse
    h: Array
    ids: Array
    first_id: int
    next_id: int

    @classmethod
    def none(cls, statement: Statement) -> "Cuts":
        program = statement.program
        own = len(program.h) + (0 if program.family is None else program.family.rule.count)
        return cls(*no_rows(program.size), np.zeros(0, np.int64), own, own)

    def added(self, statement: Statement, A: Any, b: Any) -> tuple["Cuts", Array]:
        """With more rows, and their ids."""
        G, h = inequalities_for(statement, A, b)
        ids = self.next_id + np.arange(len(h))
        rows = csr.stacked(self.G, G), np.append(self.h, h), np.append(self.ids, ids)
        return Cuts(*rows, self.first_id, self.next_id + len(h)), ids

    def removed(self, ids: Any) -> tuple["Cuts", Array]:
        """Without some rows, and the places that they had in `y_ineq`."""
        try:
            given = np.asarray(list(ids) if isinstance(ids, set | frozenset) else ids).ravel()
        except ValueError:
            given = np.array([None])
        if given.size and given.dtype.kind not in "iu":
            raise InputError("ids must be whole numbers, as add_inequalities returns them")
        if (unknown := given[~np.isin(given, self.ids)]).size:
            raise InputError(f"no added inequality has the id {unknown[0]}: it was never given, or is removed already")
        gone = np.isin(self.ids, given)
        kept = np.flatnonzero(~gone)
        rest = replace(self, G=csr.take_rows(self.G, kept), h=self.h[kept], ids=self.ids[kept])
        return rest, self.first_id + np.flatnonzero(gone)

    def after(self, statement: Statement) -> Statement:
        """The statement with these rows after its own."""
        if not len(self.h):
            return statement
        whole = with_rows(statement, self.G, self.h)
        return replace(whole, program=replace(whole.program, added=len(self.h)))
