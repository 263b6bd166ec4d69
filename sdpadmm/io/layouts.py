"""Guessing the model of a file that holds only numbers, from how they are laid out.

QAP stands for the quadratic assignment problem, and FAP for the frequency assignment problem.
"""

import itertools
import re
from dataclasses import dataclass

from .edge_counts import may_be_an_edge
from .sdpa import plain_sdpa
from .text import NUMBER, Text
from .triples import plain_triples

_QAP_SUFFIXES = (".dat", ".qap")
_FAP_SUFFIXES = (".dat", ".fap")
_SEVERAL = 2  # so many entries on the diagonal suggest a QUBO, while a single one is taken for a graph's stray loop
_AS_GRAPH = (
    "The file was read as a graph, for its maximum cut. For a binary quadratic problem, give --model biq or qubo."
)


@dataclass(frozen=True)
class Reading:
    """The name of the model to build from a file, with notices for the user about that choice."""

    model: str
    notices: tuple[str, ...] = ()  # given if the layout fits another model too


def by_layout(text: Text, suffix: str) -> Reading | None:
    """Guess which problem a file states, from how many numbers its first two lines have, and how many it has in all.

    The candidates are an SDP, max-cut, a binary or box-constrained quadratic program (QP), quadratic assignment (QAP)
    and frequency assignment. Returns None if none fits. If two fit and neither is the default for such files, the
    suffix has to decide, or `InputError` is raised.
    """
    if re.match(r"[^{\n]*+\{(\}|')", next(text.lines(), (0, "", 0))[1]):
        return Reading("maxcut")  # an edge list from NetworkX, with a dictionary of attributes on each line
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
    # A QAP file that is cut off can have a box QP's number of entries, so a QAP's suffix rules a box QP out.
    if n > 1 and widths == [1, n] and len(tokens) == 1 + n + n * n and suffix not in _QAP_SUFFIXES:
        return Reading("boxqp")
    if widths[0] == 1:
        return Reading("qap")
    # A QAP's first line may have other numbers after n. Rows of two or three numbers fit a QAP only if that is its n.
    is_qap = n > 1 and len(tokens) - 2 * n * n in (1, widths[0]) and (widths[1:] == [n] or not _are_edges(widths))
    if widths == [2, 3]:
        return Reading("qap") if is_qap and tokens[1] != str(len(tokens) // 3) else _below_counts(tokens)
    if widths == [3, 3] and (fap := _as_fap(text, tokens, suffix)):
        return fap
    if not is_qap:
        return _as_edge_list(text, widths)
    if all(_is_edge(line.split(), widths[0]) for _, line, _ in text.lines()):
        return _by_library(text, suffix, _QAP_SUFFIXES, "qap", f"a quadratic assignment problem of size {n}")
    return Reading("qap")


def _widths(text: Text) -> list[int]:
    """Return how many numbers begin each of the first two lines."""
    lines = (line.split() for _, line, _ in itertools.islice(text.lines(), 2))
    return [len(list(itertools.takewhile(NUMBER.fullmatch, words))) for words in lines]


def _is_whole(token: str) -> bool:
    """Return whether a token is a whole number of at most eight digits, with no sign."""
    return token.isdecimal() and len(token) < 9


def _are_edges(widths: list[int]) -> bool:
    """Return whether a file could be a graph's edge list, given how many numbers begin each of its first two lines.

    The lines may be `i j` twice, `i j weight` twice, or a header `n count` and then `i j weight`.
    """
    return widths in ([2, 2], [2, 3], [3, 3])


def _is_edge(words: list[str], width: int) -> bool:
    """Return whether a line could be an edge: it has `width` words, at most three, and two whole numbers come first."""
    return len(words) == width <= 3 and all(map(str.isdecimal, words[:2]))


def _below_counts(tokens: list[str]) -> Reading:
    """Choose the problem for a file whose `tokens` are a line `n count` followed by triples `i j value`.

    It is "biq", a binary quadratic problem, if some triple has i = j. Otherwise it is "maxcut", with a notice of that
    choice. Biq Mac's matrices and rudy's graphs have the same layout, but only a matrix has a diagonal.
    """
    if any(i == j for i, j in zip(tokens[2::3], tokens[3::3], strict=False)):
        return Reading("biq")
    return Reading("maxcut", (_AS_GRAPH,))


def _as_edge_list(text: Text, widths: list[int]) -> Reading | None:
    """Choose the problem "maxcut" if the first two lines look like edges between numbered vertices, or return None.

    `widths` says how many numbers begin each of those lines. Lines of three could also be a binary quadratic problem,
    so the choice then comes with a notice for the user.
    """
    ends = [word for _, line, _ in itertools.islice(text.lines(), 2) for word in line.split()[:2]]
    if widths not in ([2, 2], [3, 3]) or not all(map(str.isdecimal, ends)):
        return None
    return Reading("maxcut", (_AS_GRAPH,) * (widths == [3, 3]))


def _refuse_a_diagonal(text: Text, suffix: str) -> None:
    """Raise `InputError` if a file of triples has two or more of the form `i i value`.

    It may then be a binary quadratic problem (QUBO), or a graph with loops. With the suffix of a frequency assignment
    file, .dat or .fap, the first line is skipped, as it counts the vertices and edges and is not an entry.
    """
    entries = text.after(*next(text.lines())[::2]) if suffix in _FAP_SUFFIXES else text
    diagonal = list(itertools.islice(re.finditer(r"(?m)^[ \t]*+(\d++)[ \t]++\1[ \t]++\S", entries.body), _SEVERAL))
    if len(diagonal) == _SEVERAL:
        raise text.error(
            "there are several entries on the diagonal, so this may be a QUBO, or a graph with loops: "
            "give --model qubo or --model maxcut",
            entries.line_at(diagonal[-1].start()),
        )


def _as_fap(text: Text, tokens: list[str], suffix: str) -> Reading | None:
    """Choose "fap", frequency assignment, if the first line looks like `vertices edges frequencies`, or return None.

    `tokens` has all the words of the file. A damaged file of that kind counts too, so that its reader can say what is
    wrong. If the first line could also be a weighted edge `i j w`, the suffix must be .dat or .fap. With another suffix
    the result is None, unless the declared number of edges fits the file, or would fit if the file had been cut short.
    The file is then ambiguous, and `InputError` is raised.
    """
    if not _is_whole(tokens[1]):
        return None
    n, declared, lines = int(tokens[0]), int(tokens[1]), len(tokens) // 3 - 1
    within = all(_is_within(token, n) for token in tokens[3::3] + tokens[4::3])
    by_chance = may_be_an_edge(n, declared, lines)
    if declared == lines or (within and (declared > lines or 2 * declared == lines)):
        what = (
            "a frequency assignment problem"
            + ("" if within else " with an index out of range")
            + " that is cut off" * (declared > lines)
        )
        return _by_library(text, suffix, _FAP_SUFFIXES, "fap", what) if by_chance else Reading("fap")
    return Reading("fap") if within and (suffix in _FAP_SUFFIXES or not by_chance) else None


def _is_within(token: str, n: int) -> bool:
    """Return False if a token is a whole number outside the range 1 to n, and True for any other token."""
    return not token.isdecimal() or (_is_whole(token) and 1 <= int(token) <= n)


def _by_library(text: Text, suffix: str, suffixes: tuple[str, ...], model: str, what: str) -> Reading:
    """Decide on a file that could be an edge list or an instance of `model`, which `what` describes for the user.

    If its suffix is one of that model's `suffixes`, return the model with a notice. Otherwise raise `InputError`.
    """
    if suffix not in suffixes:
        raise text.error(f"this may be a list of edges, or {what}: give --model maxcut or --model {model}")
    return Reading(
        model, (f"The file was read as {what}, because of its suffix. For a list of edges, give --model maxcut.",)
    )
