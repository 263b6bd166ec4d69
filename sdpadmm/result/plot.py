"""A picture of a run."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.atomic import check_writable, replacing
from ..support.errors import PathLike, file_error
from .record import Record


def new_figure(size: tuple[float, float] = (10, 7)) -> Any:
    """Return an empty Matplotlib figure of this size in inches. Without Matplotlib, raise a helpful `ImportError`."""
    try:
        from matplotlib.figure import Figure  # not pyplot, which keeps global state and wants a screen
    except ImportError:
        raise ImportError('plots need Matplotlib: install the "plot" extra') from None
    return Figure(figsize=size, layout="constrained")


def check_plottable(path: PathLike) -> str:
    """Return the image format that a path's suffix asks for, which is "png" if it has none.

    Raises `InputError` if the format is unknown, or the path is not writable.
    """
    kind, known = Path(path).suffix.lower().lstrip(".") or "png", new_figure().canvas.get_supported_filetypes()
    if kind not in known:
        raise file_error(path, f"unknown image format; use one of {', '.join(sorted(known))}")
    check_writable(path)
    return kind


def plot(result: Record, path: PathLike | None) -> Any:
    """Return a figure of a solve's residuals, objectives and penalty σ by iteration, and of the eigenvalues of X.

    It is saved too if there is a path.
    """
    figure, history = new_figure(), result.history
    (errors, values), (penalty, spectrum) = figure.subplots(2, 2)
    steps, style = history["iteration"], {"marker": "." if len(history["iteration"]) < 30 else ""}
    for name in ("primal", "dual", "gap"):
        errors.plot(steps, np.maximum(history[name], 1e-16), label=name, **style)
    errors.set(title="Residuals, on the scaled data", xlabel="iteration", yscale="log")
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
    _spectrum(spectrum, *_eigenvalues(result))
    figure.suptitle(f"{result.status}: {result.objective:.8g} after {result.iterations:,} iterations")
    return save_figure(figure, path)


def save_figure(figure: Any, path: PathLike | None) -> Any:
    """Write a figure to the path atomically, if there is one, and return the figure."""
    if path is not None:
        kind = check_plottable(path)
        with replacing(path) as file:
            figure.savefig(file, format=kind, dpi=110)
    return figure


def _eigenvalues(result: Record) -> tuple[Array, int]:
    """Return the eigenvalues of the matrix blocks of X, and how many there are in all.

    If X is held as a low-rank factor, the zero eigenvalues are counted but not returned.
    """
    blocks, by_shape = result.X if result.factor is None else result.factor, defaultdict(list)
    for block in blocks if isinstance(blocks, list) else [blocks]:
        if block is not None and block.ndim == 2:
            by_shape[block.shape].append(block)
    stacks = [np.array(alike) for alike in by_shape.values()]
    if result.factor is not None:
        spectra = [np.linalg.svd(R, compute_uv=False).ravel() ** 2 for R in stacks]
        return np.concatenate(spectra), sum(len(R) * R.shape[1] for R in stacks)
    stacks = [X for X in stacks if X.shape[1] == X.shape[2]]
    spectra = [np.linalg.eigvalsh(X[np.isclose(X, X.conj().mT).all(axis=(1, 2))]).ravel() for X in stacks]
    return np.concatenate([np.zeros(0), *spectra]), sum(map(len, spectra))


def _spectrum(axes: Any, values: Array, count: int) -> None:
    """Plot those eigenvalues of X in `values` that are above 1e-12 times the largest, in descending order.

    `count`, for the title, is how many X has in all, including zeros that `values` leaves out.
    """
    values = np.sort(values)[::-1]
    shown = values[values > 1e-12 * values.max(initial=0.0)]
    axes.plot(np.arange(1, len(shown) + 1), shown, ".")
    title = f"Spectrum of X: {len(shown)} of {count} above rounding"
    axes.set(title=title, xlabel="index", yscale="log" if shown.size else "linear")
