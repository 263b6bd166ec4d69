"""Text for messages: harmless to a terminal, and of a readable length."""

import unicodedata
from collections.abc import Sequence
from typing import Any

# Control codes, marks that reorder or hide text, the bytes of a name that is not UTF-8, and breaks of line.
_UNSAFE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_MOST_LISTED = 6  # items in one message


def printable(text: str) -> str:
    """Return the text as one line, with Python's escape for each character that a terminal would act on."""
    return "".join(ascii(mark)[1:-1] if unicodedata.category(mark) in _UNSAFE else mark for mark in text)


def listed(items: Sequence[Any]) -> str:
    """Return the first few items as text, separated by commas, with a count of the others."""
    more = len(items) - _MOST_LISTED
    return ", ".join(map(str, items[:_MOST_LISTED])) + f" and {more:,} more" * (more > 0)
