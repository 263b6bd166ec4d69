"""Lines `i j value`, which most formats of graphs and of binary problems share."""

import re
from dataclasses import replace

from .cells import COMMA_DECIMAL, refuse_thousands
from .text import Text

# A line of two whole numbers and a value with a decimal comma: `1 2 0,5` or `1,2,"0,5"`. DIMACS puts `e` before them.
_WITH_COMMA = re.compile(
    rf'(?m)^([ \t]*+(?:[eE][ \t,]++)?\d++(?:[ \t]++\d++[ \t]++|,\d++,"))({COMMA_DECIMAL.pattern})(?="?[ \t]*+$)',
    re.ASCII,
)
_REMARK = re.compile(r"(?<=[\d.])[ \t]++(?:#|%[ \t]*+\S).*")  # a comment after a number; a lone % is a percent sign


def plain_triples(text: Text) -> Text:
    """Return a text of triples with spaces for its separators, and without comments at the ends of lines.

    A comma within the third number is a decimal mark, as there can be no fourth number. It becomes a point.
    """
    if "#" in text.body or "%" in text.body:
        text = replace(text, body=_REMARK.sub("", text.body))
    if "," in text.body and (first := _WITH_COMMA.search(text.body)):
        refuse_thousands(text, [match[2] for match in _WITH_COMMA.finditer(text.body)], text.line_at(first.start()))
        text = replace(text, body=_WITH_COMMA.sub(lambda match: match[1] + match[2].replace(",", "."), text.body))
    return text.spaced()
