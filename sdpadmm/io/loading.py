"""From a file and a model's name to a `Problem`."""

import os
from collections.abc import Sequence

from .. import models
from ..models.common import Graph
from ..problem import Problem
from ..support.errors import InputError, PathLike, file_error
from .boxqp import parse_boxqp
from .cbf import parse_cbf
from .detection import MODELS_OF, default_reading, detected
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

MODELS = ("sdp", "theta", "theta+", "biq", "biq+", "maxcut", "qap", "kmeans", "fap", "boxqp", "qubo")

_OPTION_OWNERS = {
    "nonneg": ("sdp",),
    "complement": ("theta", "theta+"),
    "triangles": ("maxcut",),
    "clusters": ("kmeans",),
    "columns": ("kmeans",),
    "rows": ("kmeans",),
}
_AS_BIQ_MAC = (
    "The file was read as Biq Mac's: minimise x'Qx, with each entry off the diagonal twice. "
    "MQLib's files look the same but maximise, so negate their entries."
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
) -> Problem:
    """Read a file and build a model's problem, as `sdpadmm solve` does.

    Args:
        path: The file, which may be compressed. "-" is standard input.
        model: "sdp", "theta", "theta+", "biq", "biq+", "qubo", "maxcut", "qap", "kmeans", "fap" or "boxqp". By default
            the file decides.
        nonneg: Add X >= 0 to an SDPA or SeDuMi file.
        complement: Bound the clique number instead of the stable set number.
        clusters: Their number, for "kmeans".
        columns: Those of a table to use, counted from 1.
        rows: How many of its rows to use.
        triangles: Add the triangle inequalities to a max-cut.

    Returns:
        The problem.

    Raises:
        InputError: If the file cannot be read, or breaks its format. The message names the line.
        TooLargeError: If what it describes cannot fit in memory.
    """
    if model is not None and model not in MODELS:
        raise InputError(f"model must be one of {', '.join(MODELS)}, not {model!r}")
    data, suffix = read_source(path)
    kind, text = detected(path, data, suffix)
    if model is None and kind not in ("MATLAB", "CBF", "QUBO"):
        model = "maxcut" if triangles else "theta+" if complement else "kmeans" if clusters is not None else None
    reading = Reading(model) if model else default_reading(kind, text, suffix)
    model = reading.model
    if kind is not None and model not in MODELS_OF[kind]:
        raise file_error(path, f"a {kind} file does not fit the model {model}")
    if nonneg and kind == "CBF":
        raise file_error(path, "--nonneg goes with an SDPA or SeDuMi file, not with CBF")
    given = {"nonneg": nonneg, "complement": complement, "clusters": clusters, "columns": columns, "rows": rows}
    given["triangles"] = triangles
    for option, owners in _OPTION_OWNERS.items():
        if given[option] is not None and given[option] is not False and model not in owners:
            raise file_error(path, f"--{option} goes with the model {' or '.join(owners)}, not {model}")
    try:
        if kind == "MATLAB":
            return parse_sedumi(data, path, nonneg=nonneg)
        if model == "sdp":
            return parse_cbf(text) if kind == "CBF" else parse_sdpa(text, suffix, nonneg=nonneg)
        labels = None
        if model in ("maxcut", "theta", "theta+"):
            edges = parse_graph(data, text, suffix, weighted=model == "maxcut")
            problem, labels = _of_graph(edges.graph(), model, triangles, complement), edges.labels
            notices = edges.all_notices(weighted=model == "maxcut")
        elif model == "kmeans":
            problem, notices = _clustering(text, clusters, columns, rows)
        else:
            problem, notices = _of_numbers(text, model, kind)
        return noted(problem, [*reading.notices, *notices], labels)
    except InputError as error:
        if str(error).startswith(os.fspath(path)):
            raise
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def _of_graph(graph: Graph, model: str, triangles: bool, complement: bool) -> Problem:
    if model == "maxcut":
        return models.maxcut(graph, triangles=triangles)
    return (models.theta if model == "theta" else models.theta_plus)(graph, complement=complement)


def _clustering(
    text: Text, clusters: int | None, columns: Sequence[int] | None, rows: int | None
) -> tuple[Problem, list[str]]:
    if clusters is None:
        raise InputError("clustering needs the number of clusters: give --clusters K, or for a graph --model")
    points, notices = parse_csv(text, columns, rows)
    return models.kmeans(points, clusters), notices


def _of_numbers(text: Text, model: str, kind: str | None) -> tuple[Problem, list[str]]:
    """The models that have no options, with their notices."""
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
