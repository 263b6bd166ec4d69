"""Telling a file's format, and the model that it stands for."""

import itertools
import re

from ..support.errors import PathLike
from . import dimacs
from .cbf import is_cbf
from .matrix_market import is_matrix_market
from .sdpa import plain_sdpa
from .text import NUMBER, Text, decode

CONIC = ("MATLAB", "CBF")
GRAPH_MODELS = ("theta", "theta+", "maxcut")

_BY_SUFFIX = {
    **dict.fromkeys((".dat-s", ".sdpa"), "sdp"),
    **dict.fromkeys((".csv", ".tsv"), "kmeans"),
    **dict.fromkeys((*dimacs.SUFFIXES, ".gph"), "theta+"),
    **dict.fromkeys((".edgelist", ".edges", ".mtx"), "maxcut"),
    ".sparse": "biq",
}


def detected(path: PathLike, data: bytes, suffix: str) -> tuple[str | None, Text]:
    """The format, if it is one that announces itself, and the text, which is empty for a binary file."""
    if data.startswith(b"MATLAB") or suffix == ".mat":
        return "MATLAB", Text(path, "")
    if dimacs.BINARY.match(data):
        return "DIMACS graph", Text(path, "")
    text = Text(path, decode(data, path))
    head = Text(path, text.body[:1_000_000])
    if suffix == ".cbf" or is_cbf(head):
        return "CBF", text
    return "DIMACS graph" if dimacs.is_dimacs(head) else "Matrix Market" if is_matrix_market(head) else None, text


def default_model(kind: str | None, text: Text, suffix: str) -> str:
    if kind is not None:
        return "theta+" if kind == "DIMACS graph" else "maxcut"
    if model := _BY_SUFFIX.get(suffix) or _by_shape(text, suffix):
        return model
    raise text.error("the kind of problem is not clear from the file: give --model")


def _by_shape(text: Text, suffix: str) -> str | None:
    """From the numbers on the first two lines, and from how many there are in all."""
    if re.match(r"[^{\n]*+\{(\}|')", next(text.lines(), (0, "", 0))[1]):
        return "maxcut"  # NetworkX's attributes
    text = plain_sdpa(text)
    head = [line.split() for _, line, _ in itertools.islice(text.lines(), 2)]
    counts = [len(list(itertools.takewhile(NUMBER.fullmatch, words))) for words in head]
    tokens = re.sub(r"(?m)^[ \t]*+[#%].*", "", text.body).split() if counts[:1] and counts[0] else []
    n = int(tokens[0]) if tokens and tokens[0].isdecimal() and len(tokens[0]) < 9 else None
    if counts == [1, 1] and len(tokens) > 3:
        return "sdp"
    if n is not None:
        if (
            n > 1 and counts == [1, n] and len(tokens) == 1 + n + n * n and suffix not in (".dat", ".qap")
        ):  # or a cut-off QAP
            return "boxqp"
        square = n > 1 and len(tokens) - 2 * n * n in (1, counts[0])
        edges = counts[1:] == [3] or (counts == [2, 2] and n > 2)
        if counts[0] == 1 or (square and not edges):
            return "qap"
        counted = tokens[1:2] == [str(len(tokens) // 3 - 1)]
        if counts == [3, 3] and (counted or all(_is_within(token, n) for token in tokens[3::3] + tokens[4::3])):
            return "fap"
        if counts == [2, 3]:
            return "biq" if any(i == j for i, j in zip(tokens[2::3], tokens[3::3], strict=False)) else "maxcut"
    return (
        "maxcut"
        if counts in ([2, 2], [3, 3]) and all(word.isdecimal() for words in head for word in words[:2])
        else None
    )


def _is_within(token: str, n: int) -> bool:
    return not (token.isdecimal() and (len(token) > 9 or not 1 <= int(token) <= n))
