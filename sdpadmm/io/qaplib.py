"""QAPLIB files, which hold n and then the matrices A and B, with line breaks anywhere."""

import os

import numpy as np

from ..support import memory
from ..support.arrays import Array
from ..support.errors import PathLike
from .text import Text


def read_qaplib(path: PathLike) -> tuple[Array, Array]:
    r"""Read a quadratic assignment problem from a QAPLIB file.

    Args:
        path: The file, which may be compressed. "-" is standard input.

    Returns:
        The arrays A and B, each of shape (n, n), as `models.qap` takes them. The problem is to minimise Σ A[i, j]
            B[p(i), p(j)] over the permutations p.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If the matrices cannot fit in memory.

    Example:
        >>> from pathlib import Path
        >>> from sdpadmm import io
        >>> _ = Path("tiny.dat").write_text("2\n0 1\n1 0\n0 5\n5 0\n")
        >>> A, B = io.read_qaplib("tiny.dat")
        >>> A.tolist(), B.tolist()
        ([[0.0, 1.0], [1.0, 0.0]], [[0.0, 5.0], [5.0, 0.0]])
    """
    return parse_qaplib(Text.read(path))


def parse_qaplib(text: Text) -> tuple[Array, Array]:
    """Return the matrices A and B, each of shape (n, n), from the text of a QAPLIB file."""
    text = text.spaced().below_title()
    lines = [(number, line.split()) for number, line, _ in text.lines()]
    if not lines:
        raise text.error("the file holds only comments, and no data")
    first, header = lines[0]
    n = text.count(header[0], "the size", first, 1)
    memory.require(16.0 * n * n, f"{os.fspath(text.path)}, line {first}: a problem of size {n:,}")
    values = [text.number(token, number) for number, tokens in lines for token in tokens]
    # Some files put a known objective value after n. But a first line of over min(3, n) numbers begins A.
    start = len(header) if len(header) <= min(3, n) else 1
    if len(values) - start != 2 * n * n:
        message = f"two matrices of order {n} have {2 * n * n} entries, but there are {len(values) - start}"
        raise text.error(message + "; is the file cut off?" * (len(values) - start < 2 * n * n), lines[-1][0])
    A, B = np.reshape(values[start:], (2, n, n))
    return A, B
