"""Saved results: a `.npz` of plain arrays, with the scalars as JSON. docs/formats.md describes it."""

import contextlib
import json
import os
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..proofs.proof import Proof, packed
from ..support import memory
from ..support.atomic import replacing
from ..support.errors import InputError, PathLike, file_error
from ..support.status import Status
from . import factored, precise
from .record import HISTORY, Certificate, Record, Rounded, Scattered, Tuning, inequality_multipliers, private_fields

FORMAT_VERSION = 2
TREE = "tree"  # the entry that only a saved tree has

_SCALARS = (
    "message",
    "objective",
    "dual_objective",
    "bound",
    "eta",
    "gap",
    "iterations",
    "seconds",
    "method",
    "maximize",
)
_POINT = ("X", "S", "Z", "y_eq", "y_ineq")


def write(result: Record, path: PathLike, *, solution: bool = True) -> None:
    """Write a result to a `.npz` file atomically.

    By default that includes the rounded solution, whose search runs now if it has not yet. With `solution=False` it is
    left out, and the file is written at once.
    """
    rounded = result._rounded if solution else Rounded()
    tuning, certificate = result._tuning, result.certificate
    values: dict[str, Any] = {} if result._factored is None else factored.to_arrays(result._factored)
    values |= _point(result, "", _POINT[3:] if values else _POINT) | {"face": result.face}
    values |= {} if certificate is None else _point(certificate, "certificate.", _POINT)
    values |= {f"history.{name}": column for name, column in result.history.items()}
    values |= {"solution": rounded.solution, "congruence": tuning.congruence} | proof_entry(result.proof)
    values |= precise.to_arrays(result.precise)
    lists = {name: len(value) for name, value in values.items() if isinstance(value, list)}
    for name in lists:
        values |= {f"{name}.{k}": block for k, block in enumerate(values.pop(name))}
    summary = {name: getattr(result, name) for name in ("status", "phase", "restarts", *_SCALARS)} | {
        "residuals": dict(result.residuals),
        "timings": dict(result.timings),
        "certificate": certificate and certificate.kind,
        "solution_value": rounded.value,
        "sought": rounded.sought,
        "integral": bool(rounded.integral),
        "sigma": tuning.sigma,
        "age": tuning.age,
        "reduced": tuning.reduced,
        "relaxed": result._relaxed,
        "opposite": result._opposite,
        "lists": lists,
    }
    arrays = {name: value for name, value in values.items() if value is not None}
    with replacing(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, summary=json.dumps(summary), **arrays)


def _point(answer: Record | Certificate, prefix: str, names: tuple[str, ...]) -> dict[str, Any]:
    """Return the attributes `names` of a result or a certificate for saving, each under its name with this prefix.

    The inequalities' multipliers `y_ineq` are always included. If they are many and mostly zero, they are saved as
    their number, and the indices and values of the nonzero ones.
    """
    values = {prefix + name: getattr(answer, name) for name in names if name != "y_ineq"}
    y = inequality_multipliers(answer, "y_ineq")
    if y.size < 1000 + 4 * len(y.places):
        return values | {f"{prefix}y_ineq": y.blocks()}
    return values | {f"{prefix}y_ineq.{name}": part for name, part in vars(y).items()}


def proof_entry(proof: Proof | None) -> dict[str, Any]:
    """Return the entry of a saved result that holds the bytes of its proof's file, or none if it has no proof."""
    return {} if proof is None else {"proof": np.frombuffer(packed(proof), np.uint8)}


def proof_in(stored: dict[str, Any]) -> Proof | None:
    """Return the proof among a saved result's arrays, or None. It is checked when its first figure is read."""
    return Proof(stored["proof"].tobytes()) if "proof" in stored else None


def read(path: PathLike) -> dict[str, Any]:
    """Return the fields of a saved result, as keywords for `Result`."""
    with opened(path, FORMAT_VERSION) as stored:
        return _fields(stored)


@contextlib.contextmanager
def opened(path: PathLike, newest: int) -> Iterator[dict[str, Any]]:
    """Yield the arrays of a saved file by name, if its format version is at most `newest`.

    Any exception, here or in the caller's block, becomes an `InputError` that names the file.
    """
    try:
        with open(path, "rb") as file:
            with zipfile.ZipFile(file) as archive:
                memory.require(
                    2.0 * sum(entry.file_size for entry in archive.infolist()), f"{os.fspath(path)}: loading"
                )
            file.seek(0)
            with np.load(file, allow_pickle=False) as stored:
                if not 1 <= (version := int(stored["format_version"])) <= newest:
                    if TREE in stored and newest == FORMAT_VERSION:
                        raise file_error(path, "holds a tree; `GlobalResult.load` and --global read it")
                    raise file_error(path, f"has format version {version}; this sdpadmm reads up to {newest}")
                yield dict(stored)
    except InputError:
        raise
    except Exception as error:  # zipfile and NumPy fail on damaged files in many ways
        if isinstance(error, OSError) and error.strerror:
            raise file_error(path, f"cannot be read: {error.strerror}") from None
        raise file_error(path, f"is not a saved result, or is damaged ({type(error).__name__}: {error})") from None


def _fields(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords for `Result` from a file's arrays. What an earlier release did not save gets its default."""
    summary = json.loads(str(stored["summary"]))

    def get(name: str, *, optional: bool = False) -> Any:
        """Return the value that is saved under a name: an array, a list of blocks, or a sparse vector.

        A missing array is None if it is `optional`, and otherwise raises `KeyError`.
        """
        if f"{name}.places" in stored:
            y = Scattered(int(stored[f"{name}.size"]), stored[f"{name}.places"], stored[f"{name}.values"])
            if y.places.shape != y.values.shape or not ((y.places >= 0) & (y.places < y.size)).all():
                raise ValueError("the multipliers do not fit their places")
            return y
        find = stored.get if optional else stored.__getitem__
        count = summary["lists"].get(name)
        return find(name) if count is None else [find(f"{name}.{k}") for k in range(min(count, 10**7))]

    kind = summary["certificate"]
    tuning = Tuning(
        float(summary["sigma"]), stored.get("congruence"), int(summary["age"]), summary.get("reduced", False)
    )
    rounding = partial(
        Rounded, stored.get("solution"), summary["solution_value"], summary["integral"], summary.get("sought", False)
    )
    point: dict[str, Any] = factored.from_arrays(stored) if "factor" in stored else {}
    point |= {name: get(name) for name in _POINT if name not in point}
    return dict(
        proof=proof_in(stored),
        precise=precise.from_arrays(stored),
        phase=summary.get("phase"),
        restarts=tuple(summary.get("restarts", ())),
        _relaxed=bool(summary.get("relaxed")),
        _opposite=bool(summary.get("opposite")),
        status=Status(summary["status"]),
        **{name: summary[name] for name in (*_SCALARS, "residuals", "timings")},
        face=get("face", optional=True),
        certificate=kind and Certificate(kind, *(get(f"certificate.{name}") for name in _POINT)),
        history={name: get(f"history.{name}") for name in HISTORY},
        **private_fields(tuning, rounding, point),
    )
