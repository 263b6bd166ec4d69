"""Lines `i j value`, which most formats of graphs and of binary problems share."""

import re
from dataclasses import replace

from .cells import COMMA_DECIMAL, refuse_thousands
from .text import Text

# Two whole numbers and one with a comma, which is set apart by blanks or by quotes. DIMACS puts `e` before them.
_WITH_COMMA = re.compile(
    rf'(?m)^([ \t]*+(?:[eE][ \t,]++)?\d++(?:[ \t]++\d++[ \t]++|,\d++,"))({COMMA_DECIMAL.pattern})(?="?[ \t]*+$)',
    re.ASCII,
)
_REMARK = re.compile(r"(?<=[\d.])[ \t]++(?:#|%[ \t]*+\S).*")  # a lone % is a unit


def plain_triples(text: Text) -> Text:
    """As `Text.spaced`, and without comments at the ends of lines.

    A comma within the third number is a decimal mark, as there can be no fourth.
    """
    if "#" in text.body or "%" in text.body:
        text = replace(text, body=_REMARK.sub("", text.body))
    if "," in text.body and (first := _WITH_COMMA.search(text.body)):
        refuse_thousands(text, [match[2] for match in _WITH_COMMA.finditer(text.body)], text.line_at(first.start()))
        text = replace(text, body=_WITH_COMMA.sub(lambda match: match[1] + match[2].replace(",", "."), text.body))
    return text.spaced()
