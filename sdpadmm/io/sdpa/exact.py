"""An SDPA file's own problem with its decimals as they are written, for a proof."""

from typing import Any

import numpy as np

from ...certify.conic_program import Block, ExactProgram, embedded, starts_of, within_limits
from ...exact.rationals import Rationals
from ...linalg import packing
from ..text import COMPLEX, Text
from .entries import Entries
from .header import Header


def exact_lmi(header: Header, entries: Entries, body: Text, *, nonneg: bool) -> ExactProgram:
    """Return min c'x with Σ F_i x_i - F_0 PSD, for a file whose `entries` have been read from the text `body`.

    With `nonneg`, the dual's matrices have no negative entry. Here that subtracts a new non-negative variable from
    each entry above a diagonal.
    """
    within_limits(header.sizes)
    words = np.array(body.without_comments().body.split(), object)[entries.words].tolist()
    pairs = [
        found.groups("0") if word[-1] in "ijIJ" and (found := COMPLEX.fullmatch(word)) else (word, "0")
        for word in words
    ]
    signs = np.where(entries.matrix == 0, -1, 1)
    real, imaginary = (Rationals.of(part) * signs for part in np.array(pairs, object).reshape(-1, 2).T)
    imaginary *= np.where(entries.is_mirrored, -1, 1)
    is_hermitian = np.bincount(entries.block, imaginary.numerators != 0, len(header.sizes)) > 0
    sizes = zip(header.sizes.tolist(), is_hermitian.tolist(), strict=True)
    blocks: list[Block] = [("nonneg", -size) if size < 0 else ("psd", size * (1 + twice)) for size, twice in sizes]
    starts = starts_of(blocks)
    start, order, i, j, twice = (
        starts[entries.block],
        header.sizes[entries.block],
        entries.i,
        entries.j,
        is_hermitian[entries.block],
    )
    place = start + np.where(order < 0, i, packing.position(order, i, j))
    terms: list[Any] = [(place[~twice], entries.matrix[~twice], real[~twice])]
    for values, own, is_imaginary in ((real, twice, False), (imaginary, twice & (i != j), True)):
        parts = embedded(order[own], i[own], j[own], np.full(own.sum(), is_imaginary), entries.matrix[own], values[own])
        terms += [(start[own] + rows, *rest) for rows, *rest in parts]
    m, above = len(header.cost), [np.zeros(0, int)]
    if nonneg:
        above += [
            at + packing.position(n, *np.triu_indices(n, 1))
            for at, n in zip(starts, header.sizes, strict=False)
            if n > 0
        ]
    rows = np.concatenate(above)
    terms.append((rows, 1 + m + np.arange(len(rows)), -1))
    objective = [(0, 1 + np.arange(m), np.array(header.cost_words, object))]
    return ExactProgram.of([("free", m), ("nonneg", len(rows))], objective, [(blocks, terms)], False)
