"""Standard output and standard error, which may be full, closed, or unable to encode a name."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from ..support.printable import printable


class OutputLost(Exception):
    """Nothing more can be printed. It is no OSError, so that nobody takes it for a fault of some file."""


class Stream:
    """A stand-in for a standard stream that survives errors in writing. After its first `failure` it drops all text."""

    def __init__(self, stream: TextIO | None) -> None:
        """Wrap a standard stream so that errors in writing are recorded. If it is None, all text is dropped."""
        self._stream = stream
        self.failure: OSError | None = None
        self.essential = False  # if set, an error in writing raises `OutputLost`, to end the command

    def write(self, text: str) -> int:
        """Write and flush the text, with escapes for characters that the stream cannot encode, and return its length.

        An `OSError` is recorded in `failure`, and all later text is dropped. If the stream is marked as `essential`,
        that error also raises `OutputLost`.
        """
        if self._stream is None or self.failure is not None:
            return len(text)
        try:
            try:
                self._stream.write(text)
            except UnicodeEncodeError:
                encoding = self._stream.encoding or "ascii"
                self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
            self._stream.flush()
        except OSError as failure:
            self.failure = failure
            _silence(self._stream)
            if self.essential:
                raise OutputLost from None
        return len(text)

    def flush(self) -> None:
        """Do nothing, as each write has flushed."""

    def isatty(self) -> bool:
        """Return whether the wrapped stream exists and is a terminal."""
        return self._stream is not None and self._stream.isatty()

    def __getattr__(self, name: str) -> Any:
        """Take any attribute that this wrapper lacks from the wrapped stream."""
        return getattr(self._stream, name)


def _silence(stream: TextIO) -> None:
    """Redirect a failed stream to the null device. Python flushes it once more at exit, and would report the failure
    again.
    """
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def guarded_streams() -> Iterator[Stream]:
    """Within this context, wrap standard output and standard error so that errors in writing are recorded.

    Such an error, as from a closed pipe or a full disk, raises no `OSError`. Yields the wrapper of standard output.
    """
    before = sys.stdout, sys.stderr
    out = Stream(sys.stdout)
    sys.stdout, sys.stderr = out, Stream(sys.stderr)
    try:
        yield out
    finally:
        sys.stdout, sys.stderr = before


def complain(message: str) -> None:
    """Print a message to standard error, after the program's name."""
    print(f"sdpadmm: {printable(message)}", file=sys.stderr)
