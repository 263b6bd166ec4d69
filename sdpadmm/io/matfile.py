"""A check of a MATLAB file's structure. SciPy's reader trusts it, and a damaged tag can crash the interpreter."""

import math
import struct
import zlib
from collections.abc import Iterator

from ..support import memory

_MATRIX, _COMPRESSED = 14, 15
_NUMERIC = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS, _SPARSE, _LAST_NUMERIC = (1, 2, 3), 5, 15  # array classes


def checked(data: bytes) -> bytes:
    """The file with its variables unpacked, once every tag is known to be sound. Raises ValueError otherwise."""
    if data[124:128] not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise ValueError("its header is of another kind. In MATLAB, save it with -v7")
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
    """The type, the contents and the whole of each element."""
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
