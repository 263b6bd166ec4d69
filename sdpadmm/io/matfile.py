"""Reading MATLAB files. Their structure is checked first, as SciPy trusts it and a damaged tag can crash Python."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import scipy.io
import scipy.sparse as sp

from ..support import memory
from ..support.errors import PathLike, file_error
from ..support.printable import printable

# The format's codes for the type of an element: an array, compressed data, and the types of numbers and characters.
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# Its codes for the class of an array: cell, structure and object; sparse; and the last of the numeric classes.
_CONTAINERS, _SPARSE, _LAST_NUMERIC = (1, 2, 3), 5, 15


def variables(data: bytes, path: PathLike, wanted: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """Read a MATLAB file's bytes. Return those of the `wanted` variables that it has, and the names of its others."""
    try:
        # SciPy warns of its own future changes as well as of faults in files. Those faults are tested for here instead.
        with warnings.catch_warnings(action="ignore"):
            sound = _checked(data)
            names = [name for name, _, _ in scipy.io.whosmat(io.BytesIO(sound))]
            loaded = scipy.io.loadmat(io.BytesIO(sound), variable_names=wanted)
            found = {name: loaded[name] for name in wanted if name in loaded}
            for name, value in found.items():
                _check_variable(name, value, names.count(name))
    except Exception as error:  # the MATLAB reader fails on damaged files in many ways
        raise file_error(path, printable(f"is not a readable MATLAB file of version 5 to 7: {error}")) from None
    return found, [printable(name[:40]) for name in names if name not in wanted]


def _check_variable(name: str, value: Any, count: int) -> None:
    """Raise `ValueError` if the MATLAB variable `name` is unreadable, is a damaged sparse matrix, or is repeated.

    `value` is what SciPy loaded for it, and `count` is how often the file holds that name.
    """
    if count > 1:
        raise ValueError(f"it holds {name} more than once")
    if isinstance(value, str):  # SciPy puts an error message in the place of a variable that it cannot read
        raise ValueError(f"{name}: {value}")
    if sp.issparse(value) and hasattr(value, "check_format"):  # a COO matrix is checked when it is built
        value.check_format(full_check=True)


def _checked(data: bytes) -> bytes:
    """Check every tag of a MATLAB file, and return the file with its variables decompressed. Raises `ValueError`."""
    if data[124:128] not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise ValueError("its header is not that of such a file. In MATLAB, save it with -v7")
    order = "<" if data[126:128] == b"IM" else ">"
    parts = [data[:128]]
    for kind, body, whole in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            tag = unpacker.decompress(body, 8)
            size = struct.unpack(order + "II", tag)[1]
            memory.require(10.0 * size, "unpacking a variable")
            whole = memoryview(tag + unpacker.decompress(unpacker.unconsumed_tail, size + 8))
            if not unpacker.eof:
                raise ValueError("a compressed variable is cut off, or longer than it declares")
        for inner, contents, _ in _elements(whole, order):
            _check_array(inner, contents, order)
        parts.append(bytes(whole))
    return b"".join(parts)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview, memoryview]]:
    """Yield each data element of a MATLAB file as its type code, its contents, and its whole bytes with the tag.

    `order` is the byte order, "<" or ">". Raises `ValueError` if an element runs past the end of the data.
    """
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        first, end = start + 8, start + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # a small element, held within its tag
            kind, size, first, end = kind & 0xFFFF, kind >> 16, start + 4, start + 8
        if first + size > min(len(data), end):
            raise ValueError("it is cut off, or declares more data than it holds")
        yield kind, data[first : first + size], data[start:end]
        start = end


def _check_array(kind: int, body: memoryview, order: str) -> None:
    """Raise `ValueError` unless an element is a well-formed array. Cells and structures are checked recursively.

    `kind` is the element's type code, `body` its contents, and `order` the byte order.
    """
    if kind != _MATRIX:
        raise ValueError("a variable has an unknown type")
    if not body:
        return
    (_, flags, _), (_, dimensions, _), _, *parts = _elements(body, order)
    word = struct.unpack(order + "II", flags)[0]
    category, imaginary = word & 0xFF, bool(word & 0x800)
    shape = struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions)
    if category in _CONTAINERS:
        if not 0 <= math.prod(shape) <= len(body):
            raise ValueError("a structure declares more entries than it holds")
        for inner, contents, _ in parts[2 * (category == 2) + 3 * (category == 3) :]:
            _check_array(inner, contents, order)
    elif category <= _LAST_NUMERIC:
        expected = (3 if category == _SPARSE else 1) + imaginary
        if not category or len(parts) != expected or any(inner not in _NUMERIC for inner, _, _ in parts):
            raise ValueError("an array is damaged")
    else:
        raise ValueError("it holds a MATLAB object")
