"""Detecting a file's format, and choosing the model to build from it if the user names none."""

from ..support.errors import PathLike
from . import dimacs
from .cbf import is_cbf
from .layouts import Reading, by_layout
from .matrix_market import is_matrix_market
from .qubo import is_qbsolv, names_a_vartype
from .sdpa import SPARSE_SUFFIXES
from .text import Text, decode

GRAPH_MODELS = ("theta", "theta+", "maxcut", "maxkcut")
# For each format that is recognised by how it begins, the models that can be built from it. The first is the default.
MODELS_OF = {
    "MATLAB": ("sdp",),
    "CBF": ("sdp",),
    "DIMACS graph": ("theta+", "theta", "maxcut", "maxkcut"),
    "Matrix Market": ("maxcut", "maxkcut", "theta", "theta+"),
    "QUBO": ("qubo", "biq", "biq+", *GRAPH_MODELS),
}
_BY_SUFFIX = {
    **dict.fromkeys((*SPARSE_SUFFIXES, ".sdpa"), "sdp"),
    **dict.fromkeys((".csv", ".tsv"), "kmeans"),
    **dict.fromkeys((*dimacs.SUFFIXES, ".gph"), "theta+"),
    **dict.fromkeys((".edgelist", ".edges", ".mtx"), "maxcut"),
    ".sparse": "biq",
    ".qubo": "qubo",
    ".qap": "qap",
}


def detected(path: PathLike, data: bytes, suffix: str) -> tuple[str | None, Text]:
    """Return the format of the file with the bytes `data`, and its decoded text, which is empty for a binary format.

    The format is "MATLAB", "CBF", "DIMACS graph", "Matrix Market" or "QUBO". It is None unless the file's beginning, or
    the suffix .mat or .cbf, shows it.
    """
    if data.startswith(b"MATLAB") or suffix == ".mat":
        return "MATLAB", Text(path, "")
    if dimacs.BINARY.match(data):
        return "DIMACS graph", Text(path, "")
    text = Text(path, decode(data, path))
    if suffix == ".cbf":
        return "CBF", text
    tests = {"CBF": is_cbf, "DIMACS graph": dimacs.is_dimacs, "Matrix Market": is_matrix_market, "QUBO": is_qbsolv}
    return next((kind for kind, fits in tests.items() if fits(text.top())), None), text


def default_reading(kind: str | None, text: Text, suffix: str) -> Reading:
    """Choose the kind of problem, such as "maxcut" or "qap", to build from a file whose user has named none.

    The first of these decides: the detected format `kind`, the comment `# vartype=...` that the dimod library writes in
    a QUBO, the suffix, and how the numbers are laid out. Raises `InputError` if none does.
    """
    if kind is not None:
        return Reading(MODELS_OF[kind][0])
    if names_a_vartype(text.top()):
        return Reading("qubo")
    if suffix in _BY_SUFFIX:
        return Reading(_BY_SUFFIX[suffix])
    if reading := by_layout(text, suffix):
        return reading
    raise text.error("the kind of problem is not clear from the file: give --model (in Python, the argument `model`)")
