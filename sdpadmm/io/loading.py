"""From a file and a model's name to a `Problem`."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import replace

from .. import models
from ..problem import Problem
from ..support.arrays import Sparse
from ..support.errors import InputError, PathLike, file_error
from . import dimacs
from .boxqp import parse_boxqp
from .qaplib import parse_qaplib
from .sdpa import COMMENTS, parse_sdpa
from .sedumi import parse_sedumi
from .table import parse_csv
from .text import NUMBER, Text, decode, read_bytes, suffix
from .weighted import parse_fap, parse_pairs

MODELS = ("sdp", "theta", "theta+", "biq", "biq+", "maxcut", "qap", "kmeans", "fap", "boxqp")

_BY_SUFFIX = {".dat-s": "sdp", ".sdpa": "sdp", ".mat": "sdp", ".sparse": "biq", ".csv": "kmeans", ".tsv": "kmeans"}
_OPTION_OWNERS = {
    "nonneg": ("sdp",),
    "complement": ("theta", "theta+"),
    "triangles": ("maxcut",),
    "clusters": ("kmeans",),
    "columns": ("kmeans",),
    "rows": ("kmeans",),
}


def load(
    path: PathLike,
    model: str | None = None,
    *,
    nonneg: bool = False,
    complement: bool = False,
    clusters: int | None = None,
    columns: Sequence[int] | None = None,
    rows: int | None = None,
    triangles: bool = False,
) -> Problem:
    """Read a file and build a model's problem, as `sdpadmm solve` does. Without `model`, the file decides."""
    if model is not None and model not in MODELS:
        raise InputError(f"model must be one of {', '.join(MODELS)}, not {model!r}")
    data = read_bytes(path)
    matlab = data.startswith(b"MATLAB") or suffix(path) == ".mat"
    binary_graph = bool(dimacs.BINARY.match(data))
    text = Text(path, "" if matlab or binary_graph else decode(data, path))
    graph = binary_graph or bool(re.match(r"p\s+(edge|col|clq)", _first_line(text, dimacs.COMMENTS), re.IGNORECASE))
    if model is None:
        model = (
            "sdp"
            if matlab
            else "maxcut"
            if triangles
            else "theta+"
            if graph
            else "kmeans"
            if clusters is not None
            else _infer(text)
        )
    if (matlab and model != "sdp") or (graph and model not in ("theta", "theta+", "maxcut")):
        raise file_error(path, f"a {'MATLAB' if matlab else 'DIMACS graph'} file does not fit the model {model}")
    given = {"nonneg": nonneg, "complement": complement, "clusters": clusters, "columns": columns, "rows": rows}
    given["triangles"] = triangles
    for option, owners in _OPTION_OWNERS.items():
        if given[option] is not None and given[option] is not False and model not in owners:
            raise file_error(path, f"--{option} goes with the model {' or '.join(owners)}, not {model}")
    try:
        match model:
            case "sdp":
                return parse_sedumi(data, path, nonneg=nonneg) if matlab else parse_sdpa(text, nonneg=nonneg)
            case "theta" | "theta+" | "maxcut":
                edges = dimacs.parse_dimacs(data, path) if graph else _rudy_or_refuse(data, text)
                if model == "maxcut":
                    return models.maxcut(edges, triangles=triangles)
                return (models.theta if model == "theta" else models.theta_plus)(edges, complement=complement)
            case "biq" | "biq+":
                return (models.biq if model == "biq" else models.biq_plus)(parse_pairs(text, "n entries")[0])
            case "qap":
                return models.qap(*parse_qaplib(text))
            case "boxqp":
                return models.quadratic_program(*parse_boxqp(text), lower=0, upper=1, maximize=True)
            case "fap":
                return models.fap(*parse_fap(text))
        points = parse_csv(text, columns, rows)
        if clusters is None:
            raise InputError("clustering needs the number of clusters: give --clusters K")
        return models.kmeans(points, clusters)
    except InputError as error:
        if str(error).startswith(os.fspath(path)):
            raise
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def _first_line(text: Text, comments: str) -> str:
    return next(replace(text, comments=comments).lines(), (0, "", 0))[1]


def _rudy_or_refuse(data: bytes, text: Text) -> Sparse:
    """A file with no `p` line is a list of weighted pairs, unless it is a DIMACS file that has lost that line."""
    if _first_line(text, text.comments)[:1].isalpha():
        return dimacs.parse_dimacs(data, text.path)
    return parse_pairs(text, "vertices edges")[0].tocsr()


def _infer(text: Text) -> str:
    if model := _BY_SUFFIX.get(suffix(text.path)):
        return model
    if suffix(text.path) in (".clq", ".col", ".gph"):
        return "theta+"
    head = [line.split() for _, line, _ in itertools.islice(replace(text, comments=COMMENTS).lines(), 2)]
    counts = [len(list(itertools.takewhile(NUMBER.fullmatch, words))) for words in head]
    tokens = text.body.split() if counts[:1] and counts[0] else []
    n = int(tokens[0]) if tokens and tokens[0].isdecimal() and len(tokens[0]) < 9 else 0
    if n > 1 and counts == [1, n] and len(tokens) == 1 + n + n * n:
        return "boxqp"
    if counts == [1, 1] and len(tokens) > 3:
        return "sdp"
    if tokens and tokens[0].isdecimal() and len(tokens[0]) < 9:
        square = len(tokens) - 2 * int(tokens[0]) ** 2 in (1, counts[0])
        if counts[0] == 1 or (square and counts[1:] != [3]):
            return "qap"
        if counts == [3, 3]:
            return "fap"
        if counts == [2, 3]:
            return "biq" if any(i == j for i, j in zip(tokens[2::3], tokens[3::3], strict=False)) else "maxcut"
    raise text.error(f"the kind of problem is not clear from the file: give --model ({', '.join(MODELS)})")
