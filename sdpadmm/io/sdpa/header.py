"""The header of an SDPA file, and the removal of the punctuation that the format allows anywhere."""

import os
import re
from dataclasses import dataclass, replace

from ...support import memory
from ...support.arrays import Array
from ..text import NUMBER, Text

_COMMENTS = '"*#%'
_BRACES = str.maketrans("{}()", "    ")


@dataclass(frozen=True, eq=False)
class Header:
    """The block sizes of an SDPA file, and its cost vector c, which has an entry for each of F_1, ..., F_m."""

    sizes: Array  # a diagonal block has a negative size
    cost: Array
    cost_words: list[str]  # c as it is written


def with_braces(text: Text) -> Text:
    """Return an SDPA file's text with spaces for its commas and semicolons, but with its braces and brackets kept.

    Lines that begin with ", *, # or % count as comments in the result.
    """
    return replace(text, comments=_COMMENTS).spaced()


def plain_sdpa(text: Text) -> Text:
    """Return an SDPA file's text without its title, and with spaces for its separators, braces and round brackets.

    Each brace becomes one space. So, counted from the end, each character has the same position as in the text from
    `with_braces`, which keeps them.
    """
    text = with_braces(text)
    text = replace(text, body=text.body.translate(_BRACES))
    return text.below_title(lambda line: NUMBER.fullmatch(re.split(r'[\s="*#%]', line, maxsplit=1)[0]))


def below_header(text: Text) -> tuple[Header, Text]:
    """Parse the header of an SDPA file, and return it with the text of the entries below it.

    The header has the number of matrices, the number of blocks, the block sizes and the cost vector. A list may run
    over several lines, and words may follow the numbers of a line.
    """
    lines = text.lines()
    number = end = 0

    def take(count: int, what: str) -> list[str]:
        """Read on until `count` numbers are found, and return them as text. `what` names them in an error message."""
        nonlocal number, end
        tokens: list[str] = []
        while len(tokens) < count:
            if (found := next(lines, None)) is None:
                raise text.error(f"the file is cut off: it ends before {what} is complete", number or None)
            number, line, end = found
            words = re.split(r'[="*#%]', line, maxsplit=1)[0].split()
            numbers = next((k for k, word in enumerate(words) if not NUMBER.fullmatch(word)), len(words))
            if numbers < len(words) and len(tokens) + numbers < count:
                text.number(words[numbers], number)
            tokens += words[:numbers]
        if len(tokens) > count:
            raise text.error(f"{what} should have {count} numbers, but there are {len(tokens)} up to here", number)
        return tokens

    m = text.count(take(1, "the number of matrices")[0], "the number of matrices", number)
    count = text.count(take(1, "the number of blocks")[0], "the number of blocks", number, 1)
    sizes = text.counts(take(count, "the block list"), "a block size", number, -(10**15))
    what = f"{os.fspath(text.path)}, line {number}: the problem that this header declares"
    memory.require_sparse_solve(what, sizes[sizes > 0], -sizes[sizes < 0].sum(dtype=float), m)
    words = take(m, "the cost vector")
    return Header(sizes, text.numbers(words, number), words), text.after(number, end)
