"""A file's bytes, from a path or from standard input, and out of their archive."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePath
from typing import IO, Any

from ..support import memory
from ..support.errors import PathLike, TooLargeError, file_error

_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_ANY_RATIO_UP_TO = 128 << 20  # bytes; beyond this an archive may unpack to _LARGEST_RATIO times its size
_LARGEST_RATIO = 200
_COPIES = 10  # parsing holds about this many times a file's size
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError, OverflowError, NotImplementedError)


def is_standard_input(path: PathLike) -> bool:
    return isinstance(path, str) and path == "-" and not os.path.isfile(path)


def read_bytes(path: PathLike) -> bytes:
    return read_source(path)[0]


def read_source(path: PathLike) -> tuple[bytes, str]:
    """The contents, unpacked whatever the name says, and their suffix in lower case, without that of a compressor."""
    name = os.fspath(path)
    try:
        with _opened(path) as raw:
            data = _drained(raw, path)
        packed = len(data)
        if data.startswith(_ZIP):
            data, inner = _unzipped(data, path)
            name = inner if PurePath(inner).suffix else name
        for magic, unpack in _COMPRESSED.items():
            if data.startswith(magic):
                stream = io.BytesIO(data)
                data = _drained(unpack(stream), path, lambda: min(stream.tell(), packed))  # noqa: B023
                break
    except _DAMAGE as error:
        raise file_error(path, f"the archive is damaged or cut off ({error})") from None
    except OSError as error:
        raise file_error(path, f"cannot be read: {error.strerror or error}") from None
    return data, PurePath(re.sub(r"\.(gz|bz2|xz|zip)$", "", name.lower())).suffix


def _opened(path: PathLike) -> contextlib.AbstractContextManager[IO[bytes]]:
    if not is_standard_input(path):
        memory.require(_COPIES * os.stat(path).st_size, f"{os.fspath(path)}: reading the file")
        return open(path, "rb")
    if not hasattr(sys.stdin, "buffer"):
        raise file_error(path, "there is no standard input to read")
    return contextlib.nullcontext(sys.stdin.buffer)


def _drained(stream: IO[bytes], path: PathLike, packed: Callable[[], int] | None = None) -> bytes:
    """All of a stream. `packed` tells how many bytes of an archive it has come from."""
    chunks, size = [], 0
    while chunk := stream.read(16 << 20):
        chunks.append(chunk)
        size += len(chunk)
        if packed is not None and size > max(_ANY_RATIO_UP_TO, _LARGEST_RATIO * packed()):
            raise TooLargeError(
                f"{os.fspath(path)}: the archive unpacks to over {_LARGEST_RATIO} times its size. "
                "If that is intended, unpack it first"
            )
        memory.require(_COPIES * size, f"{os.fspath(path)}: reading the file")
    return b"".join(chunks)


def _unzipped(data: bytes, path: PathLike) -> tuple[bytes, str]:
    """The one file of a zip, and its name. Folders, and what file managers slip in, do not count."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        litter = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$)|/$")
        members = [member for member in archive.infolist() if not litter.search(member.filename)]
        if len(members) != 1:
            names = ", ".join(repr(member.filename[:40]) for member in members[:4]) + ", ..." * (len(members) > 4)
            raise file_error(path, f"a zip must hold one file, and this holds {len(members)}: {names}".rstrip(": "))
        member = members[0]
        # zipfile cannot limit what its other methods unpack in one step.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise file_error(path, "the zip is encrypted, or packed by another method than deflate; unpack it first")
        if member.header_offset < 0:
            raise zipfile.BadZipFile("its directory points outside it")
        with archive.open(member) as stream:
            return _drained(stream, path, lambda: len(data)), member.filename
