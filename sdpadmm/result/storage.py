"""Saved results: a `.npz` of plain arrays, with the scalars as JSON. docs/formats.md describes it."""

import json
import os
import zipfile
from functools import partial
from typing import Any

import numpy as np

from ..status import Status
from ..support import memory
from ..support.atomic import replacing
from ..support.errors import InputError, PathLike, file_error
from . import factored
from .record import HISTORY, Certificate, Record, Rounded, Tuning, private_fields

FORMAT_VERSION = 2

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


def write(result: Record, path: PathLike) -> None:
    rounded, tuning, certificate = result._rounded, result._tuning, result.certificate
    values: dict[str, Any] = {} if result._factored is None else factored.to_arrays(result._factored)
    values |= {name: getattr(result, name) for name in (*(_POINT[3:] if values else _POINT), "face")}
    values |= {f"certificate.{name}": getattr(certificate, name, None) for name in _POINT}
    values |= {f"history.{name}": column for name, column in result.history.items()}
    values |= {"solution": rounded.solution, "congruence": tuning.congruence}
    lists = {name: len(value) for name, value in values.items() if isinstance(value, list)}
    for name in lists:
        values |= {f"{name}.{k}": block for k, block in enumerate(values.pop(name))}
    summary = {name: getattr(result, name) for name in ("status", "phase", *_SCALARS)} | {
        "residuals": dict(result.residuals),
        "timings": dict(result.timings),
        "certificate": certificate and certificate.kind,
        "solution_value": rounded.value,
        "integral": bool(rounded.integral),
        "sigma": tuning.sigma,
        "age": tuning.age,
        "lists": lists,
    }
    arrays = {name: value for name, value in values.items() if value is not None}
    with replacing(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, summary=json.dumps(summary), **arrays)


def read(path: PathLike) -> dict[str, Any]:
    """The fields of a saved result."""
    try:
        with open(path, "rb") as file:
            with zipfile.ZipFile(file) as archive:
                memory.require(
                    2.0 * sum(entry.file_size for entry in archive.infolist()), f"{os.fspath(path)}: loading"
                )
            file.seek(0)
            with np.load(file, allow_pickle=False) as stored:
                if not 1 <= (version := int(stored["format_version"])) <= FORMAT_VERSION:
                    raise file_error(path, f"has format version {version}; this sdpadmm reads up to {FORMAT_VERSION}")
                return _fields(dict(stored))
    except InputError:
        raise
    except Exception as error:  # zipfile and NumPy fail on damaged files in many ways
        if isinstance(error, OSError) and error.strerror:
            raise file_error(path, f"cannot be read: {error.strerror}") from None
        raise file_error(path, f"is not a saved result, or is damaged ({type(error).__name__}: {error})") from None


def _fields(stored: dict[str, Any]) -> dict[str, Any]:
    summary = json.loads(str(stored["summary"]))

    def get(name: str, *, optional: bool = False) -> Any:
        find = stored.get if optional else stored.__getitem__
        count = summary["lists"].get(name)
        return find(name) if count is None else [find(f"{name}.{k}") for k in range(min(count, 10**7))]

    kind = summary["certificate"]
    tuning = Tuning(float(summary["sigma"]), stored.get("congruence"), int(summary["age"]))
    rounding = partial(Rounded, stored.get("solution"), summary["solution_value"], summary["integral"])
    point: dict[str, Any] = factored.from_arrays(stored) if "factor" in stored else {}
    point |= {name: get(name) for name in _POINT if name not in point}
    return dict(
        phase=summary.get("phase"),
        status=Status(summary["status"]),
        **{name: summary[name] for name in (*_SCALARS, "residuals", "timings")},
        face=get("face", optional=True),
        certificate=kind and Certificate(kind, *(get(f"certificate.{name}") for name in _POINT)),
        history={name: get(f"history.{name}") for name in HISTORY},
        **private_fields(tuning, rounding, point),
    )
