"""Box QP files, which hold n, then c, then Q in full. The problem is to maximise ½x'Qx + c'x with 0 <= x <= 1."""

import os

import numpy as np

from ..support import memory
from ..support.arrays import Array
from .text import Text


def parse_boxqp(text: Text) -> tuple[Array, Array]:
    """Parse a file for max ½x'Qx + c'x with 0 <= x <= 1, and return (Q + Q') / 2 and c.

    The file holds n, then the n entries of c, and then the n² entries of Q.
    """
    text = text.spaced().below_title()
    lines = [(number, line.split()) for number, line, _ in text.lines()]
    if not lines:
        raise text.error("the file holds only comments, and no data")
    n = text.count(lines[0][1][0], "the number of variables", lines[0][0], 1)
    memory.require_solve(f"{os.fspath(text.path)}, line {lines[0][0]}: a problem of order {n:,}", [n + 1])
    values = np.array([text.number(token, number) for number, tokens in lines for token in tokens][1:])
    if len(values) != n + n * n:
        message = f"c and Q for {n} variables have {n + n * n} entries, but there are {len(values)}"
        raise text.error(message + "; is the file cut off?" * (len(values) < n + n * n), lines[-1][0])
    Q = values[n:].reshape(n, n)
    return Q / 2 + Q.T / 2, values[:n]
