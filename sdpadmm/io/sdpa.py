"""The SDPA sparse format: min c'x with Σ F_i x_i - F_0 PSD. We hold its dual, max <F_0, Y> with <F_i, Y> = c_i."""

import os
import re
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..cones import PSD, Free, NonNegative
from ..linalg import packing
from ..linalg.csr import from_entries, stacked
from ..prepare.standard_form import StandardForm
from ..problem import Problem, Statement, problem_of, statement_of
from ..program.layout import Layout
from ..program.program import from_rows
from ..support import memory
from ..support.arrays import Array
from ..support.atomic import replacing
from ..support.errors import InputError, PathLike
from .text import NUMBER, Text

COMMENTS = '"*#%'
_PUNCTUATION = str.maketrans("{}()", "    ")


def read_sdpa(path: PathLike, *, nonneg: bool = False) -> Problem:
    """Read an SDPA sparse file. `nonneg` adds X >= 0. Values keep SDPA's sign, and verdicts speak of its LMI."""
    return parse_sdpa(Text.read(path), nonneg=nonneg)


def parse_sdpa(text: Text, *, nonneg: bool) -> Problem:
    sizes, b, entries = _header(plain_sdpa(text))
    distinct, kind_of = np.unique(sizes, return_inverse=True)
    layout = Layout([PSD(n) if n >= 0 else NonNegative(-n) for n in distinct.tolist()], kind_of)
    table = entries.table("matrix block i j value")
    row = entries.indices(table[:, 0], "the matrix number", 0, len(b))
    block = entries.indices(table[:, 1], "the block number", 1, len(sizes)) - 1
    order = sizes[block]
    i, j = (entries.indices(table[:, k], "the index", 1, np.abs(order)) - 1 for k in (2, 3))
    if (wrong := np.flatnonzero((order < 0) & (i != j))).size:
        raise entries.error("an entry off the diagonal of a diagonal block", entries.line_of(int(wrong[0])))
    if len(b) and row.max(initial=0) < len(b):
        raise entries.error(
            f"the file seems cut off: it declares {len(b)} matrices, and the entries end with matrix "
            f"{row.max(initial=0)}. If the last matrix is zero, give it one zero entry",
            text.body.rstrip().count("\n") + 1,
        )
    column = layout.starts[block] + np.where(order < 0, i, packing.position(order, i, j))
    kept = entries.distinct((row, column), table[:, 4])
    values = np.where(i == j, 1.0, packing.ROOT2) * table[:, 4]
    F = from_entries(row[kept], column[kept], values[kept], (len(b) + 1, layout.size))
    program = from_rows(layout, F, b, dualised=True)
    program = replace(program, c=-program.c)
    if nonneg:
        program = replace(program.expanded(), lower=np.zeros(layout.size))
    return problem_of(Statement(program, maximize=True))


def plain_sdpa(text: Text) -> Text:
    """Without punctuation and a title."""
    text = replace(text, body=text.body.translate(_PUNCTUATION), comments=COMMENTS).spaced()
    return text.below_title(lambda line: NUMBER.fullmatch(re.split(r'[\s="*#%]', line, maxsplit=1)[0]))


def _header(text: Text) -> tuple[Array, Array, Text]:
    """The block sizes, the cost, and the text of the entries. Lists may wrap, and words may follow the numbers."""
    lines = text.lines()
    number = end = 0

    def take(count: int, what: str) -> list[str]:
        nonlocal number, end
        tokens: list[str] = []
        while len(tokens) < count:
            if (found := next(lines, None)) is None:
                raise text.error(f"the file is cut off: it ends before {what} is complete", number or None)
            number, line, end = found
            words = re.split(r'[="*#%]', line, maxsplit=1)[0].split()
            numbers = next((k for k, word in enumerate(words) if not NUMBER.fullmatch(word)), len(words))
            if numbers < len(words) and len(tokens) + numbers < count:
                text.number(words[numbers], number)
            tokens += words[:numbers]
        if len(tokens) > count:
            raise text.error(f"{what} should have {count} numbers, but there are {len(tokens)} up to here", number)
        return tokens

    m = text.count(take(1, "the number of matrices")[0], "the number of matrices", number)
    count = text.count(take(1, "the number of blocks")[0], "the number of blocks", number, 1)
    sizes = text.counts(take(count, "the block list"), "a block size", number, -(10**15))
    what = f"{os.fspath(text.path)}, line {number}: the problem that this header declares"
    memory.require_sparse_solve(what, sizes[sizes > 0], -sizes[sizes < 0].sum(dtype=float), m)
    b = text.numbers(take(m, "the cost vector"), number)
    return sizes, b, text.after(number, end)


def write_sdpa(problem: Problem, path: PathLike) -> None:
    """Write a problem for another solver. Bounds and inequalities become rows with slacks, and free entries are split.

    The file maximises, so a minimisation's value changes sign. An offset is carried by an extra entry fixed at 1.
    """
    program = statement_of(problem).program.written_out().expanded()
    if program.Q is not None or not program.layout.marks(PSD | NonNegative | Free).all():
        raise InputError("the SDPA format holds only linear problems with real PSD, non-negative and free blocks")
    program = StandardForm(program).program
    F, b = stacked(sp.csr_array(-program.c[None, :]), program.A), program.b
    layout = program.layout
    kinds = layout.kind_of[layout.dims > 0]
    if program.offset or not len(b):
        corner = sp.csr_array(([-program.offset], ([0], [0])), shape=(F.shape[0], 1))
        F, b = sp.block_array([[F, corner], [None, sp.eye_array(1)]], format="csr"), np.append(b, 1.0)
        kinds = np.append(kinds, len(layout.distinct))
    layout = Layout([*layout.distinct, NonNegative(1)], kinds)
    sizes = np.where(layout.orders > 0, layout.orders, -layout.dims).tolist()
    entries = F.tocoo()
    block, i, j, _ = layout.entries(entries.col)
    table = np.column_stack([entries.row, block + 1, i + 1, j + 1, entries.data / np.where(i == j, 1, packing.ROOT2)])
    if F.indptr[-1] == F.indptr[-2]:  # mark an empty last row, so that the file does not look cut off
        table = np.vstack([table, [len(b), 1, 1, 1, 0]])
    with replacing(path, compress=True) as file:
        header = [[len(b)], [len(sizes)], sizes, b.tolist()]
        file.write("".join(" ".join(map(repr, line)) + "\n" for line in header).encode())
        np.savetxt(file, table, fmt="%d %d %d %d %.17g")
