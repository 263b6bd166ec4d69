"""Text from files and paths, made harmless to a terminal."""

import unicodedata

# Control codes, marks that reorder or hide text, the bytes of a name that is not UTF-8, and breaks of line.
_UNSAFE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """One line, with each character that a terminal would act on written as Python escapes it."""
    return "".join(ascii(mark)[1:-1] if unicodedata.category(mark) in _UNSAFE else mark for mark in text)
