"""Writing a file so that a crash leaves the old one whole."""

import bz2
import contextlib
import gzip
import lzma
import os
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from .errors import PathLike, file_error


def _gzip(raw: IO[bytes], mode: str) -> gzip.GzipFile:
    """Open a gzip stream on `raw` with no file name in its header.

    By default the header would have the scratch file's name, which `gunzip -N` restores.
    """
    return gzip.GzipFile("", mode, fileobj=raw)


_COMPRESSORS: dict[str, Callable[..., Any]] = {".gz": _gzip, ".bz2": bz2.open, ".xz": lzma.open}


def _target_and_scratch(path: PathLike) -> tuple[Path, Path]:
    """Return the path with its links resolved, and a random name for a hidden scratch file in the same directory.

    Raises `InputError` if the path exists and is not a regular file.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise file_error(path, "cannot be written: it is a directory or a device, not a file")
    return target, target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")


@contextlib.contextmanager
def _named_errors(path: PathLike) -> Iterator[None]:
    """Turn any `OSError` in the `with` block into an `InputError` which says that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise file_error(path, f"cannot be written: {error.strerror or error}") from None


def check_writable(path: PathLike) -> None:
    """Raise `InputError` unless `path` could be written atomically, by way of a scratch file in its directory.

    The test leaves no file behind.
    """
    with _named_errors(path):
        _, scratch = _target_and_scratch(path)
        scratch.touch(exist_ok=False)
        scratch.unlink()


@contextlib.contextmanager
def replacing(path: PathLike, *, compress: bool = False) -> Iterator[IO[bytes]]:
    """Open a binary scratch file, which atomically replaces `path` if the `with` block ends without an error.

    With `compress`, a suffix of .gz, .bz2 or .xz chooses that compression.
    """
    with _named_errors(path):
        target, scratch = _target_and_scratch(path)
        compressor = _COMPRESSORS.get(target.suffix.lower()) if compress else None
        try:
            with open(scratch, "xb") as raw:
                with compressor(raw, "wb") if compressor else contextlib.nullcontext(raw) as file:
                    yield file
                raw.flush()
                os.fsync(raw.fileno())
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
