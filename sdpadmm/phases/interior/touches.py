"""Which rows touch which cones, that is, have an entry in them.

From that follow the formula for each contribution to the Schur complement, and the sparsity pattern of the system.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...cones import SecondOrder
from ...cones.psd import Semidefinite
from ...linalg import csr
from ...program.layout import split_by
from ...support import costs
from ...support.arrays import Array, Sparse, ranked
from .form import Form, Stack
from .large_block import Crosses
from .shares import Cliques, Entries, Entrywise, Joint, Share

_LONG = 40  # a second-order cone of this size, with more rows than this, is kept in low-rank form in a sparse system
LARGEST = 1.5e8  # the most numbers that one array may hold


def _entries(form: Form) -> Iterator[Entries]:
    """Yield the nonzeros of the standard form's A in each run of identical cones, sorted by column."""
    columns = csr.transposed(form.A)
    column = csr.row_of_entry(columns).astype(np.int64)
    for stack in form.stacks:
        own = slice(columns.indptr[stack.span.start], columns.indptr[stack.span.stop])
        cone, local = np.divmod(column[own] - stack.span.start, stack.cone.width)
        yield Entries(columns.indices[own].astype(np.int64), cone, local, columns.data[own])


class Touches:
    """Which rows of A have entries in which cones of a stack.

    `pair_cone` and `pair_row` list the pairs, and `rows` counts them for each cone. `long` marks the second-order cones
    that a sparse system keeps in low-rank form.
    """

    def __init__(self, stack: Stack, entries: Entries) -> None:
        """Find which constraint rows involve each of the identical cones `stack`, from A's nonzeros `entries` in them.

        Large second-order cones with many rows are marked as `long`. A sparse Newton system holds the Hessian of such a
        cone as a diagonal plus low-rank terms, which avoids a dense block in the Schur complement.
        """
        self.stack, self.entries = stack, entries
        height = int(entries.row.max(initial=0)) + 1
        self.pair_cone, self.pair_row = np.divmod(ranked(entries.cone * height + entries.row)[0], height)
        self.rows = np.bincount(self.pair_cone, minlength=stack.count)
        self._starts = entries.cone.searchsorted(np.arange(stack.count + 1))
        self.long = (self.rows > _LONG) & (isinstance(stack.cone, SecondOrder) and stack.cone.width >= _LONG)

    def of(self, members: Array) -> Entries:
        """Return the nonzeros of A in the cones that have the indices `members` within this run of identical cones."""
        return self.entries.part(csr.ranges(self._starts[members], self._starts[members + 1] - self._starts[members]))

    def crowded_places(self) -> Array:
        """Return the indices of the columns of A whose cone occurs in far more rows than it has entries.

        Such columns, like dense ones, would fill the Schur complement.
        """
        width = self.stack.cone.width
        crowded = (self.rows > max(4 * width, 100)).nonzero()[0]
        return (self.stack.span.start + width * crowded[:, None] + np.arange(width)).ravel()

    def shares(self, wanted: Array, dense: bool) -> Iterator[tuple[float, Callable[[], Share]]]:
        """Yield the contributions to the Schur complement of the cones in the mask `wanted`.

        Each is a pair of its modelled seconds and a function that builds it. Cones that occur in about equally many
        rows are taken together, by the cheapest formula: a dense block for each cone (`Cliques` or `Entrywise`), one
        dense product for all (`Joint`), or a PSD block's sparse or low-rank terms (`Crosses`). `dense` says whether the
        Schur complement is stored as a dense array.
        """
        stack, cones = self.stack, wanted.nonzero()[0]
        for _, alike in split_by(np.ceil(np.log(self.rows[cones]) / np.log(1.25)).astype(int)):
            members = cones[alike]
            entries, count, height = self.of(members), len(members), int(self.rows[members].max())
            options: list[tuple[float, Callable[[], Share]]] = [(math.inf, partial(Cliques, stack, entries))]
            if count * height * max(height, stack.cone.width) <= LARGEST:
                options.append((Cliques.cost(stack, count, height), partial(Cliques, stack, entries)))
            if count > 1 and len(options) > 1:  # `Cliques` has to fit too, as it may take over
                seconds = Entrywise.cost(stack, count, height, len(entries.row))
                options.append((seconds, partial(Entrywise, stack, entries)))
            union = np.count_nonzero(np.bincount(entries.row))
            if (dense or count == 1) and count * union * stack.cone.width <= LARGEST:
                options.append((Joint.cost(stack, count, int(union)), partial(Joint, stack, entries)))
            best = min(options, key=lambda option: option[0])
            if isinstance(stack.cone, Semidefinite) and best[0] > count * costs.calls(60):
                singly = [Crosses(stack.cone, self.of(members[k : k + 1]), dense=dense) for k in range(count)]
                if sum(share.cost for share in singly) < best[0]:
                    yield from ((share.cost, partial(_itself, share)) for share in singly)
                    continue
            yield best


def _itself(share: Share) -> Share:
    """Return the argument, so that a finished object can stand where a function to build it is expected."""
    return share


def touches_of(form: Form) -> list[Touches]:
    """Return, for each run of identical cones in the standard form, which rows of A have entries in which cone."""
    return [Touches(stack, entries) for stack, entries in zip(form.stacks, _entries(form), strict=True)]


def pattern(form: Form, touches: list[Touches]) -> tuple[Sparse, Sparse]:
    """Return sparse matrices (E, C) such that an interior-point step's linear system has the pattern of E + CC'.

    `touches` says which constraint rows have entries in which cones. C has a column for each cone, which marks those
    rows. A large second-order cone whose Hessian is held as a diagonal plus low-rank terms has a column for each of its
    variables instead, and adds two unknowns to the system. E holds the entries of those unknowns, of the free
    variables' columns, and of the objective's Hessian Q.
    """
    m, order = len(form.b), len(form.b) + form.size - form.conic
    rows, cliques, count = [np.zeros(0, int)], [np.zeros(0, int)], 0
    free = form.A[:, form.conic :].tocoo()
    edges = [(free.row, m + free.col)]
    if form.Q is not None:
        edges.append((m + csr.row_of_entry(form.Q), m + form.Q.indices))
    for touch in touches:
        short, long = ~touch.long[touch.pair_cone], touch.entries.part(touch.long[touch.entries.cone])
        rows += [touch.pair_row[short], long.row]
        width = touch.stack.cone.width
        cliques += [count + width * touch.pair_cone[short], count + width * long.cone + long.local]
        count += width * touch.stack.count
        border = order + 2 * (touch.long.cumsum() - 1)[touch.pair_cone[~short]]
        edges += [(touch.pair_row[~short], border), (touch.pair_row[~short], border + 1)]
        order += 2 * int(touch.long.sum())
    i, j = map(np.concatenate, zip(*edges, strict=True))
    incidence = csr.from_entries(np.concatenate(rows), np.concatenate(cliques), 1.0, (order, count))
    return csr.from_entries([i, j], [j, i], 1.0, (order, order)), incidence
