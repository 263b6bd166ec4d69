"""The sections of a CBF file. Each is a keyword on a line of its own, usually then a count and that many lines."""

import itertools
import re
from dataclasses import replace

import numpy as np

from ...support.arrays import Array
from ..text import Text

# A line that holds one word, other than MIN or MAX, begins a section.
_KEYWORD = re.compile(r"(?im)^[ \t]*+(?!(?:min|max)[ \t]*+$)([a-z][\w*]*+)[ \t]*+$")
_KNOWN = (
    *("VER", "OBJSENSE", "POWCONES", "POW*CONES", "PSDVAR", "VAR", "INT", "PSDCON", "CON"),
    *("OBJFCOORD", "OBJACOORD", "OBJBCOORD", "FCOORD", "ACOORD", "BCOORD", "HCOORD", "DCOORD"),
    *("PSDVARRANK1", "PSDCONRANK1"),  # SCIP-SDP's extensions
)
_CHANGE = re.compile(r"(?im)^[ \t]*+CHANGE[ \t]*+$")


def _plain(text: Text) -> Text:
    """Return the text from its first keyword on, with spaces for separators, and with # as the mark of a comment."""
    return replace(text, comments="#").spaced().below_title(lambda line: line.upper() in _KNOWN)


def is_cbf(text: Text) -> bool:
    """Return whether a text begins as a CBF file does, with the keyword VER and a whole number."""
    lines = [line.upper() for _, line, _ in itertools.islice(_plain(text).lines(), 2)]
    return len(lines) == 2 and lines[0] == "VER" and lines[1].isdecimal()


def _first_problem(text: Text) -> tuple[Text, list[str]]:
    """Return the text up to the first CHANGE keyword, and a notice if there is one.

    CHANGE begins the next problem of a sequence, and the format lets a reader take it for the end of the file.
    """
    if (change := _CHANGE.search(text.body)) is None:
        return text, []
    notice = f"Only the file's first problem was solved, which ends at CHANGE on line {text.line_at(change.start())}."
    return replace(text, body=text.body[: change.start()]), [notice]


class Sections:
    """The text of a CBF file's first problem, split by keyword. An unknown or repeated keyword is an error."""

    def __init__(self, text: Text) -> None:
        """Split the text of a CBF file's first problem into sections, each below its keyword.

        Raises `InputError` unless the first keyword is VER, or if a keyword is unknown or repeated.
        """
        text, self.notices = _first_problem(_plain(text))
        self.text = text
        self._parts: dict[str, Text] = {}
        number, first, _ = next(text.lines(), (text.first_line, "", 0))
        if first.upper() != "VER":
            raise text.error(f"expected the keyword VER, but found {first[:60]!r}", number)
        for match, following in itertools.pairwise([*itertools.islice(_KEYWORD.finditer(text.body), 99), None]):
            assert match is not None
            name, number = match[1].upper(), text.line_at(match.start())
            if name not in _KNOWN:
                raise text.error(f"the keyword {name[:40]} is not supported", number)
            if name in self._parts:
                raise text.error(f"the section {name} appears a second time", number)
            body = text.body[match.end() : following.start() if following else None]
            self._parts[name] = replace(text, body=body, first_line=number)

    def __contains__(self, name: str) -> bool:
        """Return whether the file has a section with this keyword."""
        return name in self._parts

    def word(self, name: str) -> tuple[str, int]:
        """Return the single value in a section, and its line number. The section has to be present."""
        if name not in self:
            raise self.text.error(f"there is no {name} section; is the file cut off?")
        part = self._parts[name]
        tokens = [(token, number) for number, line, _ in part.lines() for token in line.split()]
        if len(tokens) != 1:
            raise part.error(f"{name} must be followed by one value, but there are {len(tokens)}", part.first_line)
        return tokens[0]

    def counted(self, name: str, header: str) -> tuple[list[int], Text]:
        """Return the counts on a section's first line, and the text below that line.

        `header` has a word for each count, such as "entries cones". An absent section gives zeros and an empty text.
        """
        if name not in self:
            return [0] * len(header.split()), replace(self.text, body="")
        part = self._parts[name]
        number, line, end = next(part.lines(), (part.first_line, "", 0))
        if len(line.split()) != len(header.split()):
            raise part.error(f"expected '{header}' after {name}, but found {line[:60]!r}", number)
        return [part.count(token, f"a count of {name}", number) for token in line.split()], part.after(number, end)

    def require(self, name: str, declared: int, found: int, what: str = "lines") -> None:
        """Raise `InputError` unless the section `name` has as many of `what` as it declares."""
        if declared != found:
            message = f"{name} declares {declared} {what}, but there are {found}"
            raise self.text.error(message + "; is the file cut off?" * (found < declared), self._parts[name].first_line)

    def table(self, name: str, fields: str) -> tuple[Array, Text]:
        """Return the lines below a section's count as rows of numbers, and their text. The count is checked.

        `fields` has a word for each column, such as "variable value". An absent section has no rows.
        """
        (count,), body = self.counted(name, "count")
        table = body.table(fields)
        self.require(name, count, len(table))
        return table, body

    def marked(self, name: str, what: str, count: int) -> Array:
        """Return the sorted, distinct indices that a section lists. Each must be from 0 to `count` - 1.

        `what` is the word for them in an error message: "variable" or "constraint".
        """
        table, body = self.table(name, what)
        return np.unique(body.indices(table[:, 0], f"the {what}", 0, count - 1))

    def orders(self, name: str) -> Array:
        """Return the orders of the matrices that the section PSDVAR or PSDCON declares."""
        table, body = self.table(name, "order")
        return body.indices(table[:, 0], "the order", 1, 10**9)

    def weights(self, name: str) -> list[Array]:
        """Return the vectors in the CBF section `name`, POWCONES or POW*CONES, each divided by its largest entry.

        Each is positive, and is proportional to the exponents of a power cone. The file gives it as its length,
        followed by its values.
        """
        (count, total), body = self.counted(name, "cones weights")
        values, weights, start = body.table("value")[:, 0], list[Array](), 0
        self.require(name, count + total, len(values))
        while start < len(values):
            own = values[start + 1 : start + 1 + int(np.clip(values[start], 0, len(values)))]
            if len(own) != values[start] or not len(own) or not (own.min() > 1e-15 * own.max() > 0):
                raise body.error(
                    "expected the number of a power cone's weights, followed by that many positive weights",
                    body.line_of(start),
                )
            weights.append(own / own.max())
            start += 1 + len(own)
        self.require(name, count, len(weights), "cones")
        return weights
