"""Getting a file's bytes from a path or from standard input, and decompressing them."""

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
# An archive may unpack to so many bytes, or to _LARGEST_RATIO times its size if that is more. Otherwise it is refused.
_ANY_RATIO_UP_TO = 128 << 20
_LARGEST_RATIO = 200
_COPIES = 10  # parsing takes about this many times a file's size in memory
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError, OverflowError, NotImplementedError)


def is_standard_input(path: PathLike) -> bool:
    """Return whether a path stands for standard input: it is the string "-", and no file has that name."""
    return isinstance(path, str) and path == "-" and not os.path.isfile(path)


def read_bytes(path: PathLike) -> bytes:
    """Return a file's contents, decompressed if need be."""
    return read_source(path)[0]


def read_source(path: PathLike) -> tuple[bytes, str]:
    """Return a file's decompressed contents, and its suffix in lower case, without that of a compressor such as .gz.

    gzip, bzip2, xz and zip are recognised by the contents, whatever the name says. For a zip, the suffix is that of the
    file inside, if it has one.
    """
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
    """Open a file, or standard input, for reading bytes. A file's size is first checked against the free memory."""
    if not is_standard_input(path):
        memory.require(_COPIES * os.stat(path).st_size, f"{os.fspath(path)}: reading the file")
        return open(path, "rb")
    if not hasattr(sys.stdin, "buffer"):
        raise file_error(path, "there is no standard input to read")
    return contextlib.nullcontext(sys.stdin.buffer)


def _drained(stream: IO[bytes], path: PathLike, packed: Callable[[], int] | None = None) -> bytes:
    """Read a stream to its end, and raise `TooLargeError` as soon as its contents are too large to parse.

    For a stream that decompresses, `packed` returns how many bytes of the archive have been used. An archive that
    expands too much is refused too.
    """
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
    """Return the contents and the name of the one file in a zip archive.

    Folders do not count, nor do the hidden files that file managers add, such as .DS_Store.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        litter = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$)|/$")
        members = [member for member in archive.infolist() if not litter.search(member.filename)]
        if len(members) != 1:
            names = ", ".join(repr(member.filename[:40]) for member in members[:4]) + ", ..." * (len(members) > 4)
            raise file_error(path, f"a zip must hold one file, and this holds {len(members)}: {names}".rstrip(": "))
        member = members[0]
        # With other compression methods, zipfile cannot limit how much it unpacks in one step.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise file_error(
                path, "the zip is encrypted, or compressed by a method other than deflate; unpack it first"
            )
        if member.header_offset < 0:
            raise zipfile.BadZipFile("its directory points outside it")
        with archive.open(member) as stream:
            return _drained(stream, path, lambda: len(data)), member.filename
