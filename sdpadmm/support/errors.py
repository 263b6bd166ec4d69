"""The errors that bad input raises."""

import os
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


class InputError(ValueError):
    """An argument, a setting or a file cannot be used. The message names it."""


class TooLargeError(InputError):
    """The problem cannot fit in the memory that is available."""


def file_error(path: PathLike, message: str, line: int | None = None) -> InputError:
    """Return an `InputError` whose message begins with a file's path, and with the faulty line if one is given."""
    place = os.fspath(path) if line is None else f"{os.fspath(path)}, line {line}"
    return InputError(f"{place}: {message}")
