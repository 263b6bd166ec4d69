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
from .shares import Cliques, Entries, Joint, Share

_LONG = 40  # a second-order cone of this size, with more rows than this, is kept in low-rank form in a sparse system
LARGEST = 1.5e8  # the most numbers that one array may hold


def _entries(form: Form) -> Iterator[Entries]:
    """Yield the entries of A in each stack of cones, sorted by column."""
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
        self.stack, self.entries = stack, entries
        height = int(entries.row.max(initial=0)) + 1
        self.pair_cone, self.pair_row = np.divmod(ranked(entries.cone * height + entries.row)[0], height)
        self.rows = np.bincount(self.pair_cone, minlength=stack.count)
        self._starts = entries.cone.searchsorted(np.arange(stack.count + 1))
        self.long = (self.rows > _LONG) & (isinstance(stack.cone, SecondOrder) and stack.cone.width >= _LONG)

    def of(self, members: Array) -> Entries:
        """Return the entries of A that lie in these cones of the stack."""
        return self.entries.part(csr.ranges(self._starts[members], self._starts[members + 1] - self._starts[members]))

    def crowded_places(self) -> Array:
        """Return the columns of the cones that far more rows touch than they have entries, such as dense ones."""
        width = self.stack.cone.width
        crowded = (self.rows > max(4 * width, 100)).nonzero()[0]
        return (self.stack.span.start + width * crowded[:, None] + np.arange(width)).ravel()

    def shares(self, wanted: Array, dense: bool) -> Iterator[tuple[float, Callable[[], Share]]]:
        """Yield the contributions of the `wanted` cones to the Schur complement, as (modelled seconds, builder) pairs.

        Cones that about equally many rows touch form a group, and each group gets the cheapest of `Cliques`, `Joint`
        and `Crosses`. `dense` says whether the system is dense.
        """
        stack, cones = self.stack, wanted.nonzero()[0]
        for _, alike in split_by(np.ceil(np.log(self.rows[cones]) / np.log(1.25)).astype(int)):
            members = cones[alike]
            entries, count, height = self.of(members), len(members), int(self.rows[members].max())
            options: list[tuple[float, Callable[[], Share]]] = [(math.inf, partial(Cliques, stack, entries))]
            if count * height * max(height, stack.cone.width) <= LARGEST:
                options.append((Cliques.cost(stack, count, height), partial(Cliques, stack, entries)))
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
    return share


def touches_of(form: Form) -> list[Touches]:
    """Return, for each stack of the form, which rows touch which of its cones."""
    return [Touches(stack, entries) for stack, entries in zip(form.stacks, _entries(form), strict=True)]


def pattern(form: Form, touches: list[Touches]) -> tuple[Sparse, Sparse]:
    """Return the sparsity pattern of a step's system as (E, C), where the pattern is that of E + CC'.

    E holds the entries of the free columns, of Q, and of the long cones' borders. C has a column for each cone, with
    the rows that touch it. A long cone has one for each of its entries instead.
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
