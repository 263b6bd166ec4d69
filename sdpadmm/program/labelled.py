"""Matching the pandas labels in data that are shaped like a problem's variable, or like its rows."""

from collections.abc import Hashable
from typing import Any

from ..cones import Cone, Exponential, Power
from ..support.labels import Matcher, holds_labels, is_labelled
from .blocks import label, per_block
from .layout import Layout


def matched_data(layout: Layout, match: Matcher, **data: Any) -> list[Any]:
    """Return some of `Problem`'s arguments as a list, with any pandas objects reordered so that their labels agree.

    `data` has C, lower and upper, and may have each matrix of constraints with its right-hand side. `match` remembers
    the labels of each axis.
    """
    for name in ("C", "lower", "upper"):
        data[name] = matched_blocks(data[name], name, layout, match)
    for A, b in (("A_eq", "b_eq"), ("A_ineq", "b_ineq")):
        if A in data:
            data[A], data[b] = matched_rows(data[A], data[b], (A, b), layout, match)
    return list(data.values())


def matched_blocks(value: Any, name: str, layout: Layout, match: Matcher) -> Any:
    """Return a value that has one item per block, with each pandas item reordered to match its block's labels.

    `match` remembers the labels of each block, under the block's number. `name` is the argument's name in error
    messages. A value without pandas labels is returned as it is.
    """
    if not holds_labels(value):
        return value
    parts = enumerate(per_block(value, layout, name))
    blocks = [match(part, label(name, k, layout), *_axes(layout.cones[k], k)) for k, part in parts]
    return blocks if layout.count > 1 else blocks[0]


def _axes(cone: Cone, block: int) -> tuple[Hashable, ...]:
    """Return the keys under which a `Matcher` keeps the labels of each axis of a block.

    A symmetric block has the same labels on both axes. In an exponential or a power block each row is one cone, so the
    columns have labels of their own.
    """
    if isinstance(cone, Exponential | Power):
        return block, f"the columns of block {block}"
    return (block,) * len(cone.shape)


def is_one_vector(layout: Layout) -> bool:
    """Return whether the variable is a single vector, so that its flattened entries still have labels."""
    return layout.count == 1 and len(layout.cones[0].shape) == 1


def matched_rows(A: Any, b: Any, names: tuple[str, str], layout: Layout, match: Matcher) -> tuple[Any, Any]:
    """Return constraints A and right-hand sides b, with A's labels matched to the blocks' and b's to the rows of A.

    `names` has the names of the two arguments. The columns of a DataFrame A are matched only if the variable is a
    single vector. Otherwise they run over the flattened blocks, which have no labels.
    """
    rows, sides = names
    if is_labelled(A):
        A = match(A, rows, rows, 0 if is_one_vector(layout) else f"the columns of {rows}")
    elif holds_labels(A):
        A = [matched_blocks(row, f"{rows}[{k}]", layout, match) for k, row in enumerate(A)]
    return A, match(b, sides, rows)
