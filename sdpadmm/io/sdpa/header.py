"""The top of an SDPA file, and the punctuation that may stand anywhere in it."""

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
    sizes: Array  # of the blocks; a diagonal one's is negative
    cost: Array


def with_braces(text: Text) -> Text:
    """With SDPA's comments, and without other punctuation than braces."""
    return replace(text, comments=_COMMENTS).spaced()


def plain_sdpa(text: Text) -> Text:
    """Without punctuation and a title. Counted from the end, each character has its place in `with_braces`."""
    text = with_braces(text)
    text = replace(text, body=text.body.translate(_BRACES))
    return text.below_title(lambda line: NUMBER.fullmatch(re.split(r'[\s="*#%]', line, maxsplit=1)[0]))


def below_header(text: Text) -> tuple[Header, Text]:
    """The header, and the text of the entries. Lists may wrap, and words may follow the numbers."""
    lines = text.lines()
    number = end = 0

    def take(count: int, what: str) -> list[str]:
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
    b = text.numbers(take(m, "the cost vector"), number)
    return Header(sizes, b), text.after(number, end)
