"""From a file and a model's name to a `Problem`."""

import os
from collections.abc import Sequence

from .. import models
from ..problem import Problem
from ..support.errors import InputError, PathLike, file_error
from .boxqp import parse_boxqp
from .cbf import parse_cbf
from .detection import CONIC, GRAPH_MODELS, default_model, detected
from .graphs import labelled, parse_graph
from .qaplib import parse_qaplib
from .sdpa import parse_sdpa
from .sedumi import parse_sedumi
from .source import read_source
from .table import parse_csv
from .weighted import parse_fap, parse_pairs

MODELS = ("sdp", "theta", "theta+", "biq", "biq+", "maxcut", "qap", "kmeans", "fap", "boxqp")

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
    data, suffix = read_source(path)
    kind, text = detected(path, data, suffix)
    if model is None:
        hint = "maxcut" if triangles else "theta+" if complement else "kmeans" if clusters is not None else None
        model = "sdp" if kind in CONIC else hint or default_model(kind, text, suffix)
    if kind is not None and model not in (("sdp",) if kind in CONIC else GRAPH_MODELS):
        raise file_error(path, f"a {kind} file does not fit the model {model}")
    if nonneg and kind == "CBF":
        raise file_error(path, "--nonneg goes with an SDPA or SeDuMi file, not with CBF")
    given = {"nonneg": nonneg, "complement": complement, "clusters": clusters, "columns": columns, "rows": rows}
    given["triangles"] = triangles
    for option, owners in _OPTION_OWNERS.items():
        if given[option] is not None and given[option] is not False and model not in owners:
            raise file_error(path, f"--{option} goes with the model {' or '.join(owners)}, not {model}")
    try:
        match model:
            case "sdp" if kind == "MATLAB":
                return parse_sedumi(data, path, nonneg=nonneg)
            case "sdp":
                return parse_cbf(text) if kind == "CBF" else parse_sdpa(text, suffix, nonneg=nonneg)
            case "maxcut":
                edges, labels = parse_graph(data, text, suffix)
                return labelled(models.maxcut(edges, triangles=triangles), labels)
            case "theta" | "theta+":
                edges, labels = parse_graph(data, text, suffix)
                relaxation = models.theta if model == "theta" else models.theta_plus
                return labelled(relaxation(edges, complement=complement), labels)
            case "biq" | "biq+":
                return (models.biq if model == "biq" else models.biq_plus)(parse_pairs(text, "n entries")[0])
            case "qap":
                return models.qap(*parse_qaplib(text))
            case "boxqp":
                return models.quadratic_program(*parse_boxqp(text), lower=0, upper=1, maximize=True)
            case "fap":
                return models.fap(*parse_fap(text))
        if clusters is None:
            raise InputError("clustering needs the number of clusters: give --clusters K, or for a graph --model")
        return models.kmeans(parse_csv(text, columns, rows), clusters)
    except InputError as error:
        if str(error).startswith(os.fspath(path)):
            raise
        raise type(error)(f"{os.fspath(path)}: {error}") from None
