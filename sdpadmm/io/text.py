"""Decoding text files, and parsing their lines and tables of numbers. All readers of text formats use this."""

import codecs
import contextlib
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.cancellation import ROUNDING
from ..support.arrays import Array
from ..support.errors import InputError, PathLike, file_error
from ..support.printable import printable
from .source import read_bytes

# Byte order marks, with the encodings that they announce.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# No-break spaces and the Unicode minus sign become their ASCII forms, and invisible characters are removed.
_LOOKALIKES = {0xA0: " ", 0x202F: " ", 0x2212: "-", 0xFEFF: None, 0x200B: None}
_TITLE_LINES = 20  # the data have to begin within so many lines, or no title is skipped
_TOP = 1_000_000  # a format is detected from at most so many first characters
# The patterns in this package use possessive quantifiers, so that none scans the same characters over and over.
NUMBER = re.compile(r"[-+]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
COMPLEX = re.compile(rf"(?:({NUMBER.pattern})(?=[-+]))?({NUMBER.pattern})[ijIJ]", re.ASCII)
NOT_IN_NUMBERS = re.compile(r"[^-+.0-9eEdD \t\n]")


def is_numeric(line: str) -> bool:
    """Return whether all the words on a line are numbers."""
    return all(map(NUMBER.fullmatch, line.split()))


def summed(keys: Array, values: Array) -> tuple[Array, Array, list[str]]:
    """Add up the values that have the same key.

    Returns the index of each distinct key's first row, in increasing order, the sum for each, and a notice if any key
    was repeated.
    """
    _, firsts, entry = np.unique(keys, return_index=True, return_inverse=True)
    repeats, order = len(keys) - len(firsts), firsts.argsort()
    notices = [f"Entries that the file gives more than once were added up (repeats: {repeats:,})."] * bool(repeats)
    return firsts[order], np.bincount(entry, values, len(firsts))[order].astype(float), notices


def decode(data: bytes, path: PathLike) -> str:
    """Decode a file's bytes to text with plain newlines. Raises `InputError` if the file is empty or binary.

    UTF-8, UTF-16 and UTF-32 are recognised, and anything else is read as Latin-1. Legacy code pages agree on digits, so
    it does not matter which one was meant.
    """
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise file_error(path, f"is not text, or is {encoding.upper()} text that is damaged or cut off") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    if "\r" in text:
        text = re.sub(r"(?<!\r)\r++\n", "\n", text).replace("\r", "\n")
    text = text.rstrip("\x1a")
    if "\x00" in text:
        raise file_error(path, "holds binary data where text is expected", text.count("\n", 0, text.index("\x00")) + 1)
    if not text or text.isspace():
        raise file_error(path, "the file is empty")
    return text


def _loaded(body: str, kind: type) -> Array:
    """Parse lines of numbers with NumPy, into a two-dimensional array of the type `kind`.

    This is fast, but its `ValueError` does not say what is wrong in a user's terms.
    """
    return np.loadtxt(io.BytesIO(body.replace("D", "e").replace("d", "e").encode()), kind, ndmin=2, comments=None)


@dataclass(frozen=True)
class Text:
    """A part of a file's text, with the path and the line numbers that error messages need.

    `body` begins on line `first_line` of the file. Lines that start with one of the characters in `comments` are
    skipped.
    """

    path: PathLike
    body: str
    first_line: int = 1
    comments: str = "#%"

    @classmethod
    def read(cls, path: PathLike) -> "Text":
        """Read, decompress and decode a whole file."""
        return cls(path, decode(read_bytes(path), path))

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return an `InputError` whose message begins with the file's path, and with the line if one is given."""
        return file_error(self.path, printable(message), line)

    def lines(self) -> Iterator[tuple[int, str, int]]:
        """Yield (line number, stripped content, offset of the next line) for each line but blank ones and comments."""
        for number, match in enumerate(re.finditer(r"^.*$", self.body, re.MULTILINE), self.first_line):
            line = match[0].strip()
            if line and line[0] not in self.comments:
                yield number, line, match.end() + 1

    def after(self, line: int, offset: int) -> "Text":
        """Return the text below a line, given that line's number and the offset at which the next one begins."""
        return Text(self.path, self.body[offset:], line + 1, self.comments)

    def top(self) -> "Text":
        """Return the beginning of the text: enough whole lines to detect the format from."""
        if len(self.body) <= _TOP:
            return self
        return replace(self, body=self.body[: self.body.rfind("\n", 0, _TOP) + 1 or _TOP])

    def spaced(self) -> "Text":
        """Return the text with spaces in place of the commas, semicolons and quotes that a spreadsheet writes.

        If the last line of data has a semicolon, commas are decimal marks, and become points. A quote is kept if it
        marks comments.
        """
        if not any(mark in self.body for mark in ',;"'):
            return self
        tail = (line.strip() for line in reversed(self.body.rsplit("\n", _TITLE_LINES)))
        last = next((line for line in tail if line and line[0] not in self.comments), "")
        decimal = ";" in re.split(r"\s[*#%]", last, maxsplit=1)[0]
        marks = str.maketrans(',;"', (". " if decimal else "  ") + ('"' if '"' in self.comments else " "))
        body = re.sub(r'(?i)\A\s*+"?sep=.', lambda match: "\n" * match[0].count("\n"), self.body)
        return replace(self, body=body.translate(marks))

    def below_title(self, begins: Callable[[str], object] = is_numeric) -> "Text":
        """Return the text from the first line for which `begins` is true, which drops any title above it.

        If no such line is near the top, the whole text is returned.
        """
        title = None
        for number, line, end in itertools.islice(self.lines(), _TITLE_LINES):
            if begins(line):
                return self if title is None else self.after(*title)
            title = number, end
        return self

    def without_comments(self) -> "Text":
        """Return the text with its comment lines blanked, so that line numbers are kept."""
        if not any(mark in self.body for mark in self.comments):
            return self
        return replace(self, body=re.sub(rf"(?m)^[ \t]*+[{re.escape(self.comments)}].*", "", self.body))

    def line_at(self, offset: int) -> int:
        """Return the number of the line that holds the character at this offset in the body."""
        return self.first_line + self.body.count("\n", 0, offset)

    def line_of(self, row: int) -> int:
        """Return the file's line number for a row of data. Rows count from 0, and skip blank lines and comments."""
        return next(itertools.islice(self.lines(), row, None))[0]

    def number(self, token: str, line: int) -> float:
        """Return a token as a finite float, or raise `InputError` for this line. Fortran's exponent D is accepted."""
        value = float(token.lower().replace("d", "e")) if NUMBER.fullmatch(token) else np.nan
        if not np.isfinite(value):
            raise self.error(f"{token[:40]!r} is not a finite number", line)
        return value

    def _complex(self, token: str, line: int) -> complex:
        """Return a token such as 1-2j, or a real one, as a complex number, or raise `InputError` for this line."""
        real, imaginary = parts.groups("0") if (parts := COMPLEX.fullmatch(token)) else (token, "0")
        return complex(self.number(real, line), self.number(imaginary, line))

    def count(self, token: str, what: str, line: int, least: int = 0) -> int:
        """Return a token as a whole number of at least `least`, or raise an `InputError` that calls it `what`."""
        value = self.number(token, line)
        if not value.is_integer() or not least <= value < 1e15:
            raise self.error(f"{what} must be a whole number of at least {least}, not {token[:40]}", line)
        return int(value)

    def numbers(self, tokens: list[str], line: int) -> Array:
        """Return the tokens as an array of floats, or raise `InputError` for this line if one is not finite.

        The caller must have checked that each is spelt as a number. Fortran's exponent D is accepted.
        """
        with contextlib.suppress(ValueError):
            if np.isfinite(values := np.array(tokens, float)).all():
                return values
        return np.array([self.number(token, line) for token in tokens])

    def counts(self, tokens: list[str], what: str, line: int, least: int) -> Array:
        """Return the tokens as an array of whole numbers, each at least `least` and below 1e15.

        Otherwise raise an `InputError` for this line that calls the value `what`. The caller must have checked that
        each token is spelt as a number.
        """
        values = self.numbers(tokens, line)
        for wrong in np.flatnonzero((values != values.round()) | (values < least) | (values >= 1e15))[:1]:
            self.count(tokens[wrong], what, line, least)
        return values.astype(np.int64)

    def values(self) -> Array:
        """Return the numbers on all lines as one vector. Any other word is an error."""
        body = self.without_comments().body
        if body.strip() and not NOT_IN_NUMBERS.search(body):
            with contextlib.suppress(ValueError):
                if np.isfinite(values := _loaded(body.replace(" ", "\n").replace("\t", "\n"), float)).all():
                    return values.ravel()
        return np.array([self.number(token, number) for number, line, _ in self.lines() for token in line.split()])

    def table(self, fields: str, kind: type = float) -> Array:
        """Return all lines as the rows of an array of numbers, whose `kind` is `float` or `complex`.

        `fields` has a word for each column, such as "i j weight". It gives the width, and is quoted in error messages.
        """
        width = len(fields.split())
        if next(self.lines(), None) is None:
            return np.zeros((0, width))
        with contextlib.suppress(ValueError):
            rows = _loaded(self.without_comments().body, kind)
            if rows.shape[1] == width and np.isfinite(rows).all():
                return rows
        return np.array([self._row(line, number, fields, kind) for number, line, _ in self.lines()])

    def _row(self, line: str, number: int, fields: str, kind: type) -> list[complex]:
        """Return the numbers on a `line`, each of the type `kind`, which is `float` or `complex`.

        `fields` has a word for each, such as "i j weight". Any other count raises `InputError` for line `number`.
        """
        tokens, width = line.split(), len(fields.split())
        if len(tokens) != width:
            cause = "; the line may be cut off" * (len(tokens) < width)
            raise self.error(f"expected '{fields}', but found {line[:60]!r}{cause}", number)
        return [(self._complex if kind is complex else self.number)(token, number) for token in tokens]

    def indices(self, values: Array, what: str, least: int, most: int | Array) -> Array:
        """Return `values`, which has a number from each line of data, as integers from `least` to `most`.

        For any other value, raise an `InputError` that names the line, and calls the value `what`. `most` may differ by
        row.
        """
        wrong = np.flatnonzero((values < least) | (values > most) | (values != np.round(values)))
        if wrong.size:
            row = int(wrong[0])
            limit = np.broadcast_to(most, values.shape)[row]
            message = f"{what} {values[row]:g} is out of range: it must be a whole number from {least} to {limit}"
            raise self.error(message, self.line_of(row))
        return values.astype(np.int64)

    def distinct(self, keys: tuple[Array, ...], values: Array, line_of: Callable[[int], int] | None = None) -> Array:
        """Return the index of one row for each distinct entry, in a table whose rows may repeat an entry.

        The arrays in `keys`, such as (i, j), together identify the entry of row k, and its value is `values[k]`. A
        different value for the same entry raises `InputError`, unless it differs only by rounding, as sums can. The
        error names both lines. By default row k is the text's k-th line of data, and otherwise `line_of(k)` gives its
        line.
        """
        order = np.lexsort(keys[::-1])
        repeated = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
        clashes = np.flatnonzero(repeated & ~np.isclose(values[order][1:], values[order][:-1], ROUNDING, 0.0))
        if clashes.size:
            first, second = (int(row) for row in order[clashes[0] : clashes[0] + 2])
            line_of = line_of or self.line_of
            message = f"this entry is {values[second]:g}, but line {line_of(first)} gave it as {values[first]:g}"
            raise self.error(message, line_of(second))
        return np.delete(order, np.flatnonzero(repeated) + 1)
