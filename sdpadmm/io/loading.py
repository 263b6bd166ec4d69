"""Building a `Problem` from a file and the name of a model."""

import os
from collections.abc import Sequence

from .. import models
from ..models.common import Graph
from ..problem import Problem
from ..support.arrays import whole
from ..support.errors import InputError, PathLike, file_error
from .boxqp import parse_boxqp
from .cbf import parse_cbf
from .detection import GRAPH_MODELS, MODELS_OF, default_reading, detected
from .graphs import parse_graph
from .layouts import Reading
from .notes import noted
from .qaplib import parse_qaplib
from .qubo import parse_qubo
from .sdpa import parse_sdpa
from .sedumi import parse_sedumi
from .source import read_source
from .table import parse_csv
from .text import Text
from .weighted import parse_biqmac, parse_fap

MODELS = ("sdp", "theta", "theta+", "biq", "biq+", "maxcut", "maxkcut", "qap", "kmeans", "fap", "boxqp", "qubo")

# For each option of `load`, the models that it applies to.
_OPTION_OWNERS = {
    "nonneg": ("sdp",),
    "complement": ("theta", "theta+"),
    "triangles": ("maxcut",),
    "parts": ("maxkcut",),
    "clusters": ("kmeans",),
    "columns": ("kmeans",),
    "rows": ("kmeans",),
}
_AS_BIQ_MAC = (
    "The file was read in Biq Mac's format: minimise x'Qx, where each listed entry off the diagonal counts twice. "
    "MQLib's files look the same but maximise, so negate the entries of such a file."
)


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
    parts: int | None = None,
) -> Problem:
    r"""Read a file in any supported format, and build a model's problem from it, as `sdpadmm solve` does.

    If something in the file was left out, or could be read in another way, the result's `message` says so.

    Args:
        path: The file, which may be compressed. "-" is standard input.
        model: The problem to build: "sdp", "theta", "theta+", "biq", "biq+", "qubo", "maxcut", "maxkcut", "qap",
            "kmeans", "fap" or "boxqp". By default it follows from `triangles`, `complement`, `clusters` or `parts` if
            one is given, and otherwise from the file's format, its suffix or the layout of its numbers.
        nonneg: If True, add the entrywise bound X >= 0 to an SDPA or SeDuMi file. The default is False.
        complement: If True, "theta" and "theta+" use the complement of the graph, and so bound its clique number
            instead of its stable set number. The default is False.
        clusters: The number of clusters. The model "kmeans" needs it.
        columns: For "kmeans", the columns of the table to use, counted from 1. By default all columns of numbers are.
        rows: For "kmeans", how many of the table's rows to use, from the top. By default all are.
        triangles: If True, add the triangle inequalities to "maxcut". The default is False.
        parts: The most parts of a cut. The model "maxkcut" needs it.

    Returns:
        The problem.

    Raises:
        InputError: If the file cannot be read or breaks its format, if its model is not clear, or if an option does not
            apply to the model. The message names any faulty line.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        The Lovász number of a cycle of five vertices is √5.

        >>> from pathlib import Path
        >>> from sdpadmm import io, solve
        >>> _ = Path("cycle.clq").write_text("p edge 5 5\ne 1 2\ne 2 3\ne 3 4\ne 4 5\ne 5 1\n")
        >>> round(solve(io.load("cycle.clq", "theta")).objective, 3)
        2.236
    """
    if model is not None and model not in MODELS:
        raise InputError(f"model must be one of {', '.join(MODELS)}, not {model!r}")
    data, suffix = read_source(path)
    kind, text = detected(path, data, suffix)
    if model is None and parts is not None:
        model = "maxkcut"
    if model is None and kind not in ("MATLAB", "CBF", "QUBO"):
        model = "maxcut" if triangles else "theta+" if complement else "kmeans" if clusters is not None else None
    reading = Reading(model) if model else default_reading(kind, text, suffix)
    model = reading.model
    if kind is not None and model not in MODELS_OF[kind]:
        raise file_error(path, f"a {kind} file does not fit the model {model}; use {' or '.join(MODELS_OF[kind])}")
    if nonneg and kind == "CBF":
        raise file_error(path, "--nonneg goes with an SDPA or SeDuMi file, not with CBF")
    given = {"nonneg": nonneg, "complement": complement, "clusters": clusters, "columns": columns, "rows": rows}
    given |= {"triangles": triangles, "parts": parts}
    for option, owners in _OPTION_OWNERS.items():
        if given[option] is not None and given[option] is not False and model not in owners:
            raise file_error(path, f"--{option} goes with the model {' or '.join(owners)}, not {model}")
    try:
        if kind == "MATLAB":
            return parse_sedumi(data, path, nonneg=nonneg)
        if model == "sdp":
            return parse_cbf(text) if kind == "CBF" else parse_sdpa(text, suffix, nonneg=nonneg)
        labels = None
        if model in GRAPH_MODELS:
            edges = parse_graph(data, text, suffix, weighted=(is_cut := model in ("maxcut", "maxkcut")))
            problem, labels = _of_graph(edges.graph(), model, triangles, complement, parts), edges.labels
            notices = edges.all_notices(weighted=is_cut)
        elif model == "kmeans":
            problem, notices = _clustering(text, clusters, columns, rows)
        else:
            problem, notices = _of_numbers(text, model, kind)
        return noted(problem, [*reading.notices, *notices], labels)
    except InputError as error:
        if str(error).startswith(os.fspath(path)):
            raise
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def _of_graph(graph: Graph, model: str, triangles: bool, complement: bool, parts: int | None) -> Problem:
    """Return the SDP relaxation of a graph that `model` names: "maxcut", "maxkcut", "theta" or "theta+".

    `triangles` adds the triangle inequalities to max-cut, and max-k-cut needs its number of `parts`. `complement` makes
    the other two use the complement graph.
    """
    if model == "maxkcut":
        if parts is None:
            raise InputError("max-k-cut needs the number of parts: give --parts K")
        return models.max_k_cut(graph, whole(parts, "parts", 1))
    if model == "maxcut":
        return models.maxcut(graph, triangles=triangles)
    return (models.theta if model == "theta" else models.theta_plus)(graph, complement=complement)


def _clustering(
    text: Text, clusters: int | None, columns: Sequence[int] | None, rows: int | None
) -> tuple[Problem, list[str]]:
    """Return the k-means SDP relaxation for the points in a table, and notices of any rows and columns dropped.

    `columns` chooses the columns, counted from 1, and `rows` says how many rows to use from the top. None means all.
    The number of `clusters` is required, so None raises `InputError`.
    """
    if clusters is None:
        raise InputError(
            "clustering needs the number of clusters: give --clusters K. If the file is a graph, give --model instead"
        )
    points, notices = parse_csv(text, columns, rows)
    return models.kmeans(points, clusters), notices


def _of_numbers(text: Text, model: str, kind: str | None) -> tuple[Problem, list[str]]:
    """Parse a file, and return the SDP relaxation that `model` names, with notices on how the file was read.

    `model` is "qap" (quadratic assignment), "boxqp" (box-constrained QP), "fap" (frequency assignment), or one of the
    binary quadratic problems "qubo", "biq" and the tighter "biq+". The last two read Biq Mac's format, unless `kind`,
    the detected format, is "QUBO".
    """
    match model:
        case "qap":
            return models.qap(*parse_qaplib(text)), []
        case "boxqp":
            return models.quadratic_program(*parse_boxqp(text), lower=0, upper=1, maximize=True), []
        case "fap":
            network, notices = parse_fap(text)
            return models.fap(*network), notices
    Q, notices = parse_qubo(text) if model == "qubo" or kind == "QUBO" else (parse_biqmac(text), [_AS_BIQ_MAC])
    return (models.biq_plus if model == "biq+" else models.biq)(Q), notices
