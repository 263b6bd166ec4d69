"""Saved trees: a `.npz` of plain arrays, with the scalars as JSON. docs/formats.md describes it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..result.storage import TREE, opened, proof_entry, proof_in
from ..support.arrays import Array
from ..support.atomic import replacing
from ..support.errors import PathLike, file_error
from ..support.status import Status
from .kind import Found, Kind, Node
from .ledger import Visit

FORMAT_VERSION = 4
HISTORY = ("seconds", "nodes", "solution_value", "bound", "gap")

_SCALARS = ("message", "solution_value", "bound", "gap", "nodes", "seconds", "maximize")


@dataclass(frozen=True)
class Part:
    """The saved state of one search tree: its incumbent, and the bounds and decisions of its open nodes.

    `visits` lets a proof go on from an unfinished search that kept a ledger. It is not written to files.
    """

    best: Found | None
    bounds: Array
    decisions: list[Array]
    visits: list[Visit] | None = None

    def nodes(self) -> list[Node]:
        """Return a saved tree's open nodes, rebuilt from their lower bounds and branches. They have no warm starts."""
        return list(map(Node, self.bounds.tolist(), self.decisions))


@dataclass(frozen=True)
class Snapshot:
    """All that is needed to resume a search: the model's fingerprint, and the state of each part's tree."""

    fingerprint: str
    parts: list[Part]
    version: int = 3  # of the format; a tree that was pickled without this field has the first one


def fingerprint_of(kinds: Sequence[Kind]) -> str:
    """Return the SHA-256 hash by which a saved search is matched to its model.

    `kinds` are the model's independent parts, and the hash covers the class name and the data arrays of each.
    """
    digest = hashlib.sha256()
    for kind in kinds:
        digest.update(type(kind).__name__.encode())
        for array in kind.data():
            digest.update(repr(array.shape).encode() + (np.asarray(array, "<f8") + 0.0).tobytes())
    return digest.hexdigest()


def write(fields: Mapping[str, Any], path: PathLike) -> None:
    """Write the fields of a `GlobalResult`, with its open nodes, to a compressed `.npz` file, atomically."""
    snapshot: Snapshot = fields["_snapshot"]
    values = {f"history.{name}": column for name, column in fields["history"].items()}
    for k, part in enumerate(snapshot.parts):
        values[f"bounds.{k}"], values[f"depths.{k}"] = part.bounds, np.array(list(map(len, part.decisions)), int)
        values[f"decisions.{k}"] = np.vstack([np.zeros((0, 3)), *part.decisions])
        values |= {f"value.{k}": part.best.value, f"point.{k}": part.best.point} if part.best else {}
    values |= {} if fields["solution"] is None else {"solution": fields["solution"]}
    values |= proof_entry(fields.get("proof"))
    summary = {name: fields[name] for name in ("status", *_SCALARS)}
    tree = {"fingerprint": snapshot.fingerprint, "parts": len(snapshot.parts)}
    values |= {"summary": json.dumps(summary), TREE: json.dumps(tree)}
    with replacing(path) as file:
        np.savez_compressed(file, format_version=snapshot.version, **values)


def read(path: PathLike) -> dict[str, Any]:
    """Read a file that `write` has made, and return the fields of its `GlobalResult`."""
    with opened(path, FORMAT_VERSION) as stored:
        if TREE not in stored:
            raise file_error(path, "holds the result of a relaxation, and no tree; `Result.load` reads it")
        summary, tree = (json.loads(str(stored[name])) for name in ("summary", TREE))
        parts = [_part(stored, k) for k in range(min(tree["parts"], len(stored)))]
        return {name: summary[name] for name in _SCALARS} | {
            "status": Status(summary["status"]),
            "solution": stored.get("solution"),
            "proof": proof_in(stored),
            "history": {name: stored[f"history.{name}"] for name in HISTORY},
            "_snapshot": Snapshot(str(tree["fingerprint"]), parts, int(stored["format_version"])),
        }


def _part(stored: Mapping[str, Array], k: int) -> Part:
    """Return the incumbent and the open nodes of the k-th branch-and-bound tree in a saved search's arrays `stored`.

    Raises `ValueError` if the nodes' bounds, depths and branching decisions do not match in number, or a bound is NaN.
    """
    bounds, depths, decisions = (stored[f"{name}.{k}"] for name in ("bounds", "depths", "decisions"))
    if bounds.shape != depths.shape or decisions.shape != (depths.sum(), 3) or np.isnan(bounds).any():
        raise ValueError("the nodes do not fit their decisions")
    best = Found(float(stored[f"value.{k}"]), stored[f"point.{k}"]) if f"value.{k}" in stored else None
    return Part(best, bounds, np.split(decisions, depths.cumsum())[:-1])
