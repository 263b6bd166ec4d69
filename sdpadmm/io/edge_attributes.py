"""The dictionary of attributes, such as {'weight': 2}, with which NetworkX ends each line of an edge list."""

import re
from dataclasses import replace

from ..support.printable import listed
from .edge_columns import WEIGHTS
from .text import Text

_ATTRIBUTES = re.compile(r"""(?m)^([^{\n]*?)"?\{(.*)""")
_KEY = re.compile(r"""['"]([^'"\n]{1,99}+)['"]{1,2}+ ?:""")
_WEIGHT = re.compile(r"""(?i)['"]weight['"]{1,2}+ ?: *+(?:np\.\w{1,9}\()?([^,})]{1,99}+)""")
_STRING = re.compile(r"""'[^']*+'""" + r'|"[^"]*+"')


def _closes_at_the_end(rest: str) -> bool:
    """Return whether a dictionary closes exactly at the end of its line. `rest` is the line after its opening brace."""
    rest, depth = _STRING.sub("", rest.rstrip(' \t",;')), 1
    for brace in re.finditer("[{}]", rest):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end() == len(rest)
    return False


def with_plain_weights(text: Text, *, weighted: bool) -> tuple[Text, list[str]]:
    """In an edge list from NetworkX, replace each dictionary such as {'weight': 2} by its weight, or else by 1.

    Returns the new text, and a notice that names any other attributes. `weighted` says that the weights will be used.
    It is then an error if no edge has a 'weight' but some have a similar attribute, such as 'cost'.
    """
    if not re.search(r"\{[}'\"]", text.body):
        return text, []
    keys: dict[str, int] = {}  # each attribute's name, with the offset of the first line that has it

    def with_weight(match: re.Match[str]) -> str:
        """Return an edge's line with its weight, or else 1, in place of its dictionary of attributes.

        `match` has the line before the opening brace, and the line after it. The attributes' names are recorded, and a
        dictionary that does not close at the end of the line raises `InputError`.
        """
        if not _closes_at_the_end(match[2]):
            message = f"the edge's attributes {'{' + match[2][:60]!r} are cut off, or other text follows them"
            raise text.error(message, text.line_at(match.start()))
        for key in _KEY.findall(match[2]):
            keys.setdefault(key.lower(), match.start())
        weight = _WEIGHT.search(match[2])
        return match[1] + (weight[1] if weight else "1")

    plain = replace(text, body=_ATTRIBUTES.sub(with_weight, text.body))
    if weighted and "weight" not in keys and (key := next((key for key in keys if key in WEIGHTS), None)):
        message = f"no edge has a weight, but the attribute {key!r} may be one; name it 'weight', or leave it out"
        raise text.error(message, text.line_at(keys[key]))
    unused = [repr(key[:40]) for key in keys if key != "weight"]
    return plain, [f"These attributes of the edges were not used: {listed(unused)}."] * bool(unused)
