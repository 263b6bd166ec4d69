"""SCIP-SDP's sections, which other readers take for comments: `*INTEGER` or `*RANK1`, then `*k` for each mark."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ..notes import Marks
from ..text import NUMBER, Text
from .header import Header

# Only the keyword in capitals may have words after it, so that a comment on integers begins no section.
_SECTION = re.compile(r'(?m)^[ \t"]*+\*++[ \t]*+(?:(INTEGER|RANK1)S?\b|(?i:(integer|rank1)s?)(?=[ \t*:"]*+$))')
_SPACES = str.maketrans('*"', "  ")


def parse_marks(text: Text, header: Header) -> Marks:
    """From the text without punctuation, but with its comments."""
    integers, blocks = [], []
    for section, token, line in _marks(text):
        k = text.count(token, f"a mark under *{section}", line, 1)
        if section == "INTEGER":
            if k > len(header.cost):
                raise text.error(f"*INTEGER marks variable {k}, but there are only {len(header.cost)}", line)
            integers.append(k - 1)
        else:
            if k > len(header.sizes) or header.sizes[k - 1] < 0:
                raise text.error(f"*RANK1 marks block {k}, which is no matrix block of this file", line)
            blocks.append(k - 1)
    return Marks(np.unique(np.array(integers, int)), rank_one_constraints=np.unique(np.array(blocks, int)))


def _marks(text: Text) -> Iterator[tuple[str, str, int]]:
    """The section, the number and the line of each mark. A section ends at the next line of data."""
    if "*" not in text.body or (first := _SECTION.search(text.body)) is None:
        return
    section = None
    for number, line in enumerate(text.body[first.start() :].split("\n"), text.line_at(first.start())):
        if keyword := _SECTION.match(line):
            section, line = (keyword[1] or keyword[2]).upper(), "*" + line[keyword.end() :]
        line = line.strip()
        if line and line[0] not in text.comments:
            section = None
        elif section and line.lstrip('"').startswith("*"):
            for token in itertools.takewhile(NUMBER.fullmatch, line.translate(_SPACES).split()):
                yield section, token, number
