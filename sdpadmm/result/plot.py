"""A picture of a run."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..support.atomic import check_writable, replacing
from ..support.errors import PathLike, file_error
from .record import Record


def _new_figure() -> Any:
    try:
        from matplotlib.figure import Figure  # not pyplot, which keeps global state and wants a screen
    except ImportError:
        raise ImportError('plots need Matplotlib: install the "plot" extra') from None
    return Figure(figsize=(10, 7), layout="constrained")


def check_plottable(path: PathLike) -> str:
    """The image format that a path asks for. Refuses what `plot` would fail on."""
    kind, known = Path(path).suffix.lower().lstrip(".") or "png", _new_figure().canvas.get_supported_filetypes()
    if kind not in known:
        raise file_error(path, f"unknown image format; use one of {', '.join(sorted(known))}")
    check_writable(path)
    return kind


def plot(result: Record, path: PathLike | None) -> Any:
    figure, history = _new_figure(), result.history
    (errors, values), (penalty, spectrum) = figure.subplots(2, 2)
    steps, style = history["iteration"], {"marker": "." if len(history["iteration"]) < 30 else ""}
    for name in ("primal", "dual", "gap"):
        errors.plot(steps, np.maximum(history[name], 1e-16), label=name, **style)
    errors.set(title="Residuals, on the normalised data", xlabel="iteration", yscale="log")
    errors.legend()
    for name in ("objective", "dual_objective"):
        values.plot(steps, history[name], label=name.replace("_", " "), **style)
    marks = [(result.bound, "safe bound", "--"), (result.solution_value, "rounded solution", ":")]
    for value, label, dashes in marks:
        if value is not None:
            values.axhline(value, color="black", linestyle=dashes, linewidth=1, label=f"{label} {value:.7g}")
    values.set(title="Objective", xlabel="iteration")
    values.legend()
    penalty.plot(steps, history["sigma"], drawstyle="steps-pre", **style)
    penalty.set(title="Penalty σ", xlabel="iteration", yscale="log")
    _spectrum(spectrum, result.X if isinstance(result.X, list) else [result.X])
    figure.suptitle(f"{result.status}: {result.objective:.8g} after {result.iterations:,} iterations")
    if path is not None:
        kind = check_plottable(path)
        with replacing(path) as file:
            figure.savefig(file, format=kind, dpi=110)
    return figure


def _spectrum(axes: Any, blocks: list[Any]) -> None:
    by_shape = defaultdict(list)
    for X in blocks:
        by_shape[X.shape].append(X)
    stacks = [np.array(alike) for shape, alike in by_shape.items() if len(shape) == 2 and shape[0] == shape[1]]
    spectra = [np.linalg.eigvalsh(X[np.isclose(X, X.conj().mT).all(axis=(1, 2))]).ravel() for X in stacks]
    values = np.sort(np.concatenate([np.zeros(0), *spectra]))[::-1]
    shown = values[values > 1e-12 * values.max(initial=0.0)]
    axes.plot(np.arange(1, len(shown) + 1), shown, ".")
    title = f"Spectrum of X: {len(shown)} of {len(values)} above rounding"
    axes.set(title=title, xlabel="index", yscale="log" if shown.size else "linear")
