"""Matching the labels of pandas objects between the arguments of one call.

pandas users expect two objects to be aligned by label, and not by position. The first labelled argument of a call
sets the order of each axis, and the answer comes in that order. pandas itself is never imported here.
"""

import functools
import inspect
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ParamSpec, TypeVar

from .errors import InputError
from .printable import listed

P = ParamSpec("P")
T = TypeVar("T")


def is_labelled(value: Any) -> bool:
    """Return whether a value is a pandas Series or DataFrame. If pandas has not been imported, nothing can be."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def holds_labels(value: Any) -> bool:
    """Return whether a value is a pandas Series or DataFrame, or a list or tuple that has one at any depth."""
    if "pandas" not in sys.modules:
        return False
    return any(map(holds_labels, value)) if isinstance(value, list | tuple) else is_labelled(value)


class Matcher:
    """Puts the arguments of one call into a common order, axis by axis. An axis is named by any key."""

    def __init__(self) -> None:
        """Start to align the pandas arguments of one call, with no order of labels fixed yet for any axis."""
        self._first: dict[Hashable, tuple[list[Any], str]] = {}  # each axis's labels, and the argument that set them

    def __call__(self, value: Any, name: str, *axes: Hashable) -> Any:
        """Return a pandas argument reordered to agree with the labels of earlier arguments. Others stay as they are.

        `axes` has a key for what each dimension runs over, such as "row" or "variable". The first labels seen for a key
        set its order. A matrix has the same key twice if its rows and its columns stand for the same things, and may be
        a list of labelled rows. Labels that do not match raise an `InputError` that calls the argument `name`.
        """
        if not is_labelled(value):
            if len(axes) == 2 and holds_labels(value):  # a list of rows
                return [self(row, f"{name}[{k}]", axes[1]) for k, row in enumerate(value)]
            return value
        if value.ndim == 2 and len(axes) == 1 and 1 in value.shape:  # a single row or column counts as a vector
            value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
        if value.ndim == 1 and len(axes) == 2 and axes[0] != axes[1]:  # and a vector as a matrix of one row
            axes = axes[1:]
        if value.ndim != len(axes):
            return value  # whoever reads it will refuse its shape
        if len(axes) == 2 and axes[0] == axes[1]:
            value = with_columns_as_rows(value, name)
            if value.shape[0] != value.shape[1]:
                return value
            order = self.order(square_labels(value), name, axes[0])
            return value.iloc[order, order]
        return value.iloc[tuple(self.order(own, name, axis) for own, axis in zip(value.axes, axes, strict=True))]

    def only(self, axis: Hashable, renamed: Hashable) -> "Matcher":
        """Return a new aligner of pandas labels that knows only the order for the key `axis`, under the key `renamed`.

        If no labels have been seen for `axis`, it knows none.
        """
        other = Matcher()
        other._first = {renamed: self._first[axis]} if axis in self._first else {}
        return other

    def order(self, labels: Sequence[Any], name: str, axis: Hashable) -> list[int]:
        """Return the permutation that puts the pandas `labels` of the argument `name` in the order set for `axis`.

        `axis` is a key for what they run over, such as "variable", and the first labels seen for it set its order.
        Default labels 0, 1, 2, ... that match no others are taken by position. Any other mismatch raises `InputError`.
        """
        labels, unchanged = list(labels), list(range(len(labels)))
        first, source = self._first.setdefault(axis, (labels, name))
        if (order := _reordering(labels, first)) is not None:
            return order
        if _is_default(first):  # these are the first real names
            self._first[axis] = labels, name
        elif not _is_default(labels):
            raise _mismatch(labels, name, first, source)
        return unchanged


def square_labels(frame: Any) -> list[Any]:
    """Return the row labels of a square DataFrame, or its column labels if the rows are just numbered from 0."""
    return list(frame.columns if _is_default(list(frame.index)) else frame.index)


def first_names(*candidates: list[Any]) -> list[Any] | None:
    """Return the first of these lists of pandas labels that is not the default 0, 1, 2, ..., or else the first of all.

    Those are the labels that several arguments share once they are aligned. With no lists, the result is None.
    """
    return min(candidates, key=_is_default, default=None)


def with_columns_as_rows(value: Any, name: str) -> Any:
    """Return a square DataFrame with its columns in the order of its rows. Any other value stays as it is.

    Rows and columns that have no label in common are taken by position, as two namings of the same things. So are those
    that do not match where one side has the default labels 0, 1, 2, and so on. Any other mismatch raises an
    `InputError` that calls the value `name`.
    """
    if not is_labelled(value) or value.ndim != 2 or value.shape[0] != value.shape[1]:
        return value
    rows, columns = list(value.index), list(value.columns)
    if (order := _reordering(columns, rows)) is not None:
        return value.iloc[:, order]
    if _is_default(rows) or _is_default(columns) or set(map(str, rows)).isdisjoint(map(str, columns)):
        return value
    raise _mismatch(columns, f"the columns of {name}", rows, f"the rows of {name}")


def _is_default(labels: list[Any]) -> bool:
    """Return whether the labels are 0, 1, 2 and so on, which pandas gives to data that have none."""
    return labels == list(range(len(labels)))


def _reordering(labels: list[Any], wanted: list[Any]) -> list[int] | None:
    """Return the position in `labels` of each `wanted` label, or None if one list is no reordering of the other.

    Repeated labels are allowed only if the lists are equal. Labels that print alike also match, as a CSV file gives the
    number 7 for a row and the text "7" for a column.
    """
    for ours, theirs in ((labels, wanted), (list(map(str, labels)), list(map(str, wanted)))):
        if ours == theirs:
            return list(range(len(ours)))
        places = {label: place for place, label in enumerate(ours)}
        if len(places) == len(ours) == len(theirs) and places.keys() == set(theirs):
            return [places[label] for label in theirs]
    return None


def _mismatch(labels: list[Any], name: str, first: list[Any], source: str) -> InputError:
    """Return the error for the `labels` of the argument `name`, which do not match the labels `first` of `source`.

    It lists the labels that only one of them has, or else those that are repeated.
    """
    faults = []
    for own, owner, others in ((labels, name, first), (first, source, labels)):
        known = set(map(str, others))
        if alone := [repr(label) for label in own if str(label) not in known]:
            faults.append(f"only in {owner}: {listed(alone)}")
    if not faults:
        counts = Counter(map(str, labels)) | Counter(map(str, first))
        faults.append(f"repeated: {listed([repr(label) for label, count in counts.items() if count > 1])}")
    return InputError(
        f"the labels of {name} do not match those of {source} ({'; '.join(faults)}). "
        "Give both the same labels, or pass plain arrays to match them by position"
    )


def matching(**axes: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Return a decorator that reorders a function's pandas arguments before each call, so that their labels agree.

    Each keyword is an argument, and its value says what that argument's dimensions run over, as in `A="row variable",
    b="row"`. Dimensions with the same word are aligned with the first labelled one that is named here.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        """Wrap a function so that its pandas arguments are reordered to agree in their labels before each call."""

        @functools.wraps(function)
        def matched(*arguments: P.args, **keywords: P.kwargs) -> T:
            """Reorder any pandas arguments so that their labels agree, and call the function with them."""
            if not any(map(holds_labels, (*arguments, *keywords.values()))):
                return function(*arguments, **keywords)
            call, match = inspect.signature(function).bind(*arguments, **keywords), Matcher()
            for name in axes:
                if name in call.arguments:
                    call.arguments[name] = match(call.arguments[name], name, *axes[name].split())
            return function(*call.args, **call.kwargs)

        return matched

    return decorate
