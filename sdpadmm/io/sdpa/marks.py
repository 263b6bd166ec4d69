"""SCIP-SDP's integer and rank-one marks: a line `*INTEGER` or `*RANK1`, then `*k` for each variable or block.

Other readers of SDPA files take these lines for comments.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ..notes import Marks
from ..text import NUMBER, Text
from .header import Header

# Words may follow the keyword only if it is in capitals, so that an ordinary comment on integers begins no section.
_SECTION = re.compile(r'(?m)^[ \t"]*+\*++[ \t]*+(?:(INTEGER|RANK1)S?\b|(?i:(integer|rank1)s?)(?=[ \t*:"]*+$))')
_SPACES = str.maketrans('*"', "  ")


def parse_marks(text: Text, header: Header) -> Marks:
    """Return the variables that an SDPA file marks as integer, and the blocks that it marks as of rank one.

    These are SCIP-SDP's comments: a line `*INTEGER` or `*RANK1`, and then `*k` for each. They are checked against the
    sizes in `header`, and returned counted from 0. The text must have its commas and semicolons removed, but still have
    its comments.
    """
    integers, blocks = [], []
    for section, token, line in _marks(text):
        k = text.count(token, f"a mark under *{section}", line, 1)
        if section == "INTEGER":
            if k > len(header.cost):
                raise text.error(f"*INTEGER marks variable {k}, but there are only {len(header.cost)}", line)
            integers.append(k - 1)
        else:
            if k > len(header.sizes) or header.sizes[k - 1] < 0:
                raise text.error(f"*RANK1 marks block {k}, which is not a matrix block of this file", line)
            blocks.append(k - 1)
    return Marks(np.unique(np.array(integers, int)), rank_one_constraints=np.unique(np.array(blocks, int)))


def _marks(text: Text) -> Iterator[tuple[str, str, int]]:
    """Yield ("INTEGER" or "RANK1", k as text, line number) for each comment `*k` under `*INTEGER` or `*RANK1`.

    This is how SCIP-SDP marks variable k of an SDPA file as integer, or block k as of rank one. A line of data ends
    such a section.
    """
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
