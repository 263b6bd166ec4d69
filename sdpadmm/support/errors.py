"""The errors that bad input raises."""

import os
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


class InputError(ValueError):
    """The error for an argument, a setting or a file that cannot be used. The message names it.

    It is a subclass of `ValueError`.

    Example:
        >>> from sdpadmm import InputError, cones
        >>> try:
        ...     cones.PSD(2.5)
        ... except InputError as error:
        ...     print(error)
        the order of PSD must be a whole number, not 2.5
    """


class TooLargeError(InputError):
    r"""The error for a problem that cannot fit in the memory that is available. It is a subclass of `InputError`.

    Example:
        This file declares a matrix block of order 10¹², which is refused before anything is allocated.

        >>> from pathlib import Path
        >>> from sdpadmm import TooLargeError, io
        >>> _ = Path("huge.dat-s").write_text("1\n1\n1000000000000\n1\n1 1 1 1 1\n")
        >>> try:
        ...     io.read_sdpa("huge.dat-s")
        ... except TooLargeError:
        ...     print("too large")
        too large
    """


def file_error(path: PathLike, message: str, line: int | None = None) -> InputError:
    """Return an `InputError` whose message begins with a file's path, and with the faulty line if one is given."""
    place = os.fspath(path) if line is None else f"{os.fspath(path)}, line {line}"
    return InputError(f"{place}: {message}")
