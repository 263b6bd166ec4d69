"""Telling the model of a file that holds only numbers, from how they are laid out."""

import itertools
import re
from dataclasses import dataclass

from .edge_counts import may_be_an_edge
from .sdpa import plain_sdpa
from .text import NUMBER, Text
from .triples import plain_triples

_QAP_SUFFIXES = (".dat", ".qap")
_FAP_SUFFIXES = (".dat", ".fap")
_SEVERAL = 2  # entries on the diagonal; one is a graph's stray loop
_AS_GRAPH = "The file was read as a graph, for its largest cut. For a binary problem, give --model biq or qubo."


@dataclass(frozen=True)
class Reading:
    model: str
    notices: tuple[str, ...] = ()  # if the layout cannot tell it from another


def by_layout(text: Text, suffix: str) -> Reading | None:
    """From the numbers on the first two lines, and from how many there are in all. A tie is an error."""
    if re.match(r"[^{\n]*+\{(\}|')", next(text.lines(), (0, "", 0))[1]):
        return Reading("maxcut")  # NetworkX's attributes
    plain = plain_sdpa(text)
    if _widths(plain) == [1, 1] and len(plain.body.split(maxsplit=3)) > 3:
        return Reading("sdp")
    text = plain_sdpa(plain_triples(text)).without_comments()
    widths = _widths(text)
    if widths == [3, 3]:
        _refuse_a_diagonal(text, suffix)
    tokens = text.body.split() if widths[:1] and widths[0] else []
    if not tokens or not _is_whole(tokens[0]):
        return _as_edge_list(text, widths)
    n = int(tokens[0])
    if n > 1 and widths == [1, n] and len(tokens) == 1 + n + n * n and suffix not in _QAP_SUFFIXES:  # or a cut-off QAP
        return Reading("boxqp")
    if widths[0] == 1:
        return Reading("qap")
    # A QAP's first line may have more than n. Rows of two or three are its own only if n is as much.
    is_qap = n > 1 and len(tokens) - 2 * n * n in (1, widths[0]) and (widths[1:] == [n] or not _are_edges(widths))
    if widths == [2, 3]:
        return Reading("qap") if is_qap and tokens[1] != str(len(tokens) // 3) else _below_counts(tokens)
    if widths == [3, 3] and (fap := _as_fap(text, tokens, suffix)):
        return fap
    if not is_qap:
        return _as_edge_list(text, widths)
    if all(_is_edge(line.split(), widths[0]) for _, line, _ in text.lines()):
        return _by_library(text, suffix, _QAP_SUFFIXES, "qap", f"a QAP of size {n}")
    return Reading("qap")


def _widths(text: Text) -> list[int]:
    """How many numbers begin each of the first two lines."""
    lines = (line.split() for _, line, _ in itertools.islice(text.lines(), 2))
    return [len(list(itertools.takewhile(NUMBER.fullmatch, words))) for words in lines]


def _is_whole(token: str) -> bool:
    return token.isdecimal() and len(token) < 9


def _are_edges(widths: list[int]) -> bool:
    return widths in ([2, 2], [2, 3], [3, 3])


def _is_edge(words: list[str], width: int) -> bool:
    return len(words) == width <= 3 and all(map(str.isdecimal, words[:2]))


def _below_counts(tokens: list[str]) -> Reading:
    """Biq Mac's layout is rudy's, but only a matrix has a diagonal."""
    if any(i == j for i, j in zip(tokens[2::3], tokens[3::3], strict=False)):
        return Reading("biq")
    return Reading("maxcut", (_AS_GRAPH,))


def _as_edge_list(text: Text, widths: list[int]) -> Reading | None:
    ends = [word for _, line, _ in itertools.islice(text.lines(), 2) for word in line.split()[:2]]
    if widths not in ([2, 2], [3, 3]) or not all(map(str.isdecimal, ends)):
        return None
    return Reading("maxcut", (_AS_GRAPH,) * (widths == [3, 3]))


def _refuse_a_diagonal(text: Text, suffix: str) -> None:
    """A FAP's first line counts its vertices and edges, so it is no entry."""
    entries = text.after(*next(text.lines())[::2]) if suffix in _FAP_SUFFIXES else text
    diagonal = list(itertools.islice(re.finditer(r"(?m)^[ \t]*+(\d++)[ \t]++\1[ \t]++\S", entries.body), _SEVERAL))
    if len(diagonal) == _SEVERAL:
        raise text.error(
            "there are several entries on the diagonal, so this may be a QUBO, or a graph with loops: "
            "give --model qubo or --model maxcut",
            entries.line_at(diagonal[-1].start()),
        )


def _as_fap(text: Text, tokens: list[str], suffix: str) -> Reading | None:
    """Whole or damaged, if the first line looks like `n edges k`."""
    if not _is_whole(tokens[1]):
        return None
    n, declared, lines = int(tokens[0]), int(tokens[1]), len(tokens) // 3 - 1
    within = all(_is_within(token, n) for token in tokens[3::3] + tokens[4::3])
    by_chance = may_be_an_edge(n, declared, lines)
    if declared == lines or (within and (declared > lines or 2 * declared == lines)):
        what = "a FAP" + ("" if within else " with an index out of range") + " that is cut off" * (declared > lines)
        return _by_library(text, suffix, _FAP_SUFFIXES, "fap", what) if by_chance else Reading("fap")
    return Reading("fap") if within and (suffix in _FAP_SUFFIXES or not by_chance) else None


def _is_within(token: str, n: int) -> bool:
    return not token.isdecimal() or (_is_whole(token) and 1 <= int(token) <= n)


def _by_library(text: Text, suffix: str, suffixes: tuple[str, ...], model: str, what: str) -> Reading:
    """An edge list that fits a library's format too. Only that library's suffix settles it."""
    if suffix not in suffixes:
        raise text.error(f"this may be a list of edges, or {what}: give --model maxcut or --model {model}")
    return Reading(model, (f"The file was read as {what}, by its suffix. For a list of edges, give --model maxcut.",))
