"""QAPLIB files: n, then A and B, as free tokens."""

import os

import numpy as np

from ..support import memory
from ..support.arrays import Array
from ..support.errors import PathLike
from .text import Text


def read_qaplib(path: PathLike) -> tuple[Array, Array]:
    """Read a QAPLIB file.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The matrices A and B of min Σ A[i, j] B[p(i), p(j)].

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If what it describes cannot fit in memory.
    """
    return parse_qaplib(Text.read(path))


def parse_qaplib(text: Text) -> tuple[Array, Array]:
    text = text.spaced().below_title()
    lines = [(number, line.split()) for number, line, _ in text.lines()]
    if not lines:
        raise text.error("the file holds only comments")
    first, header = lines[0]
    n = text.count(header[0], "the size", first, 1)
    memory.require(16.0 * n * n, f"{os.fspath(text.path)}, line {first}: a problem of size {n:,}")
    values = [text.number(token, number) for number, tokens in lines for token in tokens]
    # Some files put a known value beside n. More than a row's worth there is the start of A.
    start = len(header) if len(header) <= min(3, n) else 1
    if len(values) - start != 2 * n * n:
        message = f"two matrices of order {n} have {2 * n * n} entries, but there are {len(values) - start}"
        raise text.error(message + "; is the file cut off?" * (len(values) - start < 2 * n * n), lines[-1][0])
    A, B = np.reshape(values[start:], (2, n, n))
    return A, B
