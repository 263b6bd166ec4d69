"""The matrices of an SDPA file: an entry on each line if it is sparse, and every number in turn if it is dense."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...linalg import packing
from ...support.arrays import Array
from ..text import COMPLEX, NOT_IN_NUMBERS, NUMBER, Text
from .header import Header

FIELDS = "matrix block i j value"

_VALUE = rf"(?:{COMPLEX.pattern}|{NUMBER.pattern})"
_ENDS = r"(?![^\s=\"*#%])"
# Words after a line's numbers are a remark, and are dropped. Text that may continue the last number, or be another
# number, is not a remark. Examples are "1 e-3", "2 j", "1 / 3", "nan", "1 + j2" and "1*^-3".
_IMAGINARY = r"[-+*][ \t]*+[ijIJ][ \t*]*+(?:[\d.]|$)"
_GOES_ON = rf"(?:[eEdD][-+]?\d++|[ijIJ]|(?i:nan|inf|infinity))[ \t]*+$|[-+/.][ \t]*+[\d.]|{_IMAGINARY}"
_REMARK = rf"(?!{_GOES_ON})(?:[=\"#%]|\*++(?!\S)|(?<=\s)(?:[^\d\s]|\d++[^\W\d]{{2}}))"
_WITH_REMARK = re.compile(rf"(?m)^((?:[ \t]*+{_VALUE}{_ENDS})++)[ \t]*+{_REMARK}.*")
# A dense matrix's triangles may differ by this much relative to its largest entry, as printing may round them apart.
_ASYMMETRY = 1e-10


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries F_matrix[block][i, j] = value of an SDPA file, with i <= j. Each is listed once, and counts from 0.

    `words` says which of the text's words each value is. One that `is_mirrored` was given below the diagonal.
    """

    matrix: Array
    block: Array
    i: Array
    j: Array
    values: Array
    words: Array
    is_mirrored: Array
    is_dense: bool = False


def without_remarks(text: Text) -> Text:
    """Return the text without its comments, and without any words that follow the numbers of a line."""
    text = text.without_comments()
    return replace(text, body=_WITH_REMARK.sub(r"\1", text.body)) if NOT_IN_NUMBERS.search(text.body) else text


def sparse_entries(text: Text, header: Header) -> Entries:
    """Parse the lines `matrix block i j value` of a sparse SDPA file, and check their indices against the header.

    Values may be complex. An entry below the diagonal is moved above it, and conjugated.
    """
    is_complex = any(unit in text.body for unit in "ijIJ")
    table, m = text.table(FIELDS, complex if is_complex else float), len(header.cost)
    places, values = table[:, :4].real, table[:, 4]
    if is_complex:
        _refuse(
            text,
            np.count_nonzero(table[:, :4].imag, axis=1) > 0,
            "only an entry's value may be complex, not its indices",
        )
    matrix = text.indices(places[:, 0], "the matrix number", 0, m)
    block = text.indices(places[:, 1], "the block number", 1, len(header.sizes)) - 1
    order = np.abs(header.sizes)[block]
    i, j = (text.indices(places[:, k], "the index", 1, order) - 1 for k in (2, 3))
    _refuse(
        text,
        (header.sizes[block] < 0) & (i != j),
        "an entry off the diagonal is not allowed in a diagonal block, which the header gives a negative size",
    )
    if is_complex:
        _refuse(text, (i == j) & (values.imag != 0), "an entry on the diagonal of a Hermitian matrix must be real")
        values = np.where(i > j, values.conj(), values)
    if m and matrix.max(initial=0) < m:
        raise text.error(
            f"the file seems cut off: it declares {m} matrices, and the entries end with matrix "
            f"{matrix.max(initial=0)}. If the last matrix is zero, give it one zero entry",
            text.line_of(len(table) - 1) if len(table) else text.first_line - 1,
        )
    kept = text.distinct((matrix * len(header.sizes) + block, packing.position(order, i, j)), values)
    i, j, words = i[kept], j[kept], (kept + 1) * table.shape[1] - 1
    return Entries(matrix[kept], block[kept], np.minimum(i, j), np.maximum(i, j), values[kept], words, i > j)


def _refuse(text: Text, wrong: Array, cause: str) -> None:
    """Raise `InputError` with the message `cause` if any line of data is `wrong`, and name the first such line.

    `wrong` has a Boolean for each line of data in `text`.
    """
    if wrong.any():
        raise text.error(cause, text.line_of(int(wrong.argmax())))


def numbers_in_a_matrix(header: Header) -> int:
    """Return how many numbers a dense file has for each matrix: n² for a block of order n, or n if it is diagonal."""
    return sum(size * size if size > 0 else -size for size in header.sizes.tolist())


def dense_entries(text: Text, header: Header, *, zeros: bool = False) -> Entries:
    """Parse the matrices F_0, ..., F_m of a dense SDPA file, and return the nonzero entries of their upper triangles.

    A wrong count of numbers, or a block that is not symmetric, is an error. With `zeros`, the entries that are 0 in
    double precision are returned too.
    """
    values, count, length = text.values(), len(header.cost) + 1, numbers_in_a_matrix(header)
    if len(values) != count * length:
        message = f"{count} dense matrices with these blocks have {count * length} numbers, but there are {len(values)}"
        cause = "; is the file cut off?" * (len(values) < count * length)
        raise text.error(message + cause, _line_of_number(text, min(len(values) - 1, count * length)))
    lengths = np.where(header.sizes > 0, header.sizes**2, -header.sizes)
    block = np.arange(len(lengths)).repeat(lengths)
    size, start = header.sizes[block], (lengths.cumsum() - lengths)[block]
    local = np.arange(length) - start
    i, j = np.where(size > 0, np.divmod(local, np.abs(size)), local)
    F = values.reshape(count, length)
    mirrored = F[:, np.where(size > 0, start + j * size + i, start + local)]
    apart = np.abs(F / 2 - mirrored / 2) > _ASYMMETRY / 2 * np.abs(F).max(axis=1, keepdims=True, initial=0.0)
    if apart.any():
        matrix, k = divmod(first := int(apart.argmax()), length)
        raise text.error(
            f"block {block[k] + 1} of matrix {matrix} is not symmetric: entry ({i[k] + 1}, {j[k] + 1}) is "
            f"{F[matrix, k]:.12g}, and ({j[k] + 1}, {i[k] + 1}) is {mirrored[matrix, k]:.12g}",
            _line_of_number(text, first),
        )
    matrices, upper = np.nonzero(((F != 0) | zeros) & (i <= j))
    words, is_mirrored = matrices * length + upper, np.zeros(len(upper), bool)
    return Entries(matrices, block[upper], i[upper], j[upper], F[matrices, upper], words, is_mirrored, is_dense=True)


def _line_of_number(text: Text, place: int) -> int:
    """Return the line that holds the text's number with the index `place`, where its first number has the index 0.

    If the text has too few numbers, return the number of the line just before the text begins.
    """
    for number, line, _ in text.lines():
        if (place := place - len(line.split())) < 0:
            return number
    return text.first_line - 1
