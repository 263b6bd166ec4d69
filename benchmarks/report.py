"""Tables, performance profiles and plots, from the harness's CSV."""

import argparse
import csv
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from .harness.table import markdown

Row = dict[str, str]
CONCLUSIVE = ("optimal", "infeasible", "unbounded", "no solution")


def read(path: Path) -> list[Row]:
    """The complete rows. A later run of the same thing replaces an earlier one."""
    rows = csv.DictReader(path.read_text().splitlines()) if path.exists() else []
    return list({tuple(row.values())[:6]: row for row in rows if row["hardware"]}.values())


def solved(row: Row) -> bool:
    """A conclusive status, and for `optimal` a recomputed η and gap within the tolerance."""
    return row["status"] in CONCLUSIVE and row["accurate"] != "False"


def _seconds(row: Row) -> float:
    """An unfinished run counts as its time limit, which favours it."""
    return (
        min(float(row["seconds"]), float(row["time_limit"]))
        if row["status"] in CONCLUSIVE
        else float(row["time_limit"])
    )


def _by_solver(rows: list[Row]) -> dict[str, dict[str, Row]]:
    solvers: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in rows:
        name = row["solver"] if row["threads"] == "1" else f"{row['solver']}, {row['threads']} threads"
        solvers[name][row["instance"]] = row
    return solvers


def _details(rows: list[Row]) -> str:
    def line(row: Row) -> list[object]:
        value = {
            name: float(row[name]) if row[name] else None
            for name in ("seconds", "eta", "gap", "objective", "published")
        }
        objective, published = value.pop("objective"), value.pop("published")
        distance = (
            None if objective is None or published is None else abs(objective - published) / (abs(published) or 1)
        )
        status = row["status"] + " (misses tol)" * (row["status"] == "optimal" and not solved(row))
        figures = [row["iterations"], *value.values(), objective and f"{objective:.8g}", distance, row["peak_mb"]]
        return [row["instance"], status, *figures, row["q_products"].strip("0") and row["q_products"]]

    header = [
        "instance",
        "status",
        "iterations",
        "seconds",
        "η",
        "gap",
        "objective",
        "from published",
        "peak MB",
        "Q products",
    ]
    return markdown(header, map(line, rows)) + f"\n{sum(map(solved, rows))} of {len(rows)} solved.\n"


def _comparison(solvers: dict[str, dict[str, Row]]) -> str:
    def cell(row: Row | None) -> str:
        if row is None or row["status"] not in CONCLUSIVE:
            return "" if row is None else row["status"]
        return f"{_seconds(row):.3g}" + "*" * (not solved(row))

    base = solvers.get("sdpadmm") or list(solvers.values())[-1]
    lines = [[name, *(cell(runs.get(name)) for runs in solvers.values())] for name in base]
    ratios = [
        [
            _seconds(row) / _seconds(base[name])
            for name, row in runs.items()
            if name in base and row["status"] != "skipped"
        ]
        for runs in solvers.values()
    ]
    lines.append(["solved", *(f"{sum(map(solved, runs.values()))} of {len(runs)}" for runs in solvers.values())])
    at_limit = (
        sum(row["status"] not in (*CONCLUSIVE, "skipped") for row in runs.values()) for runs in solvers.values()
    )
    lines.append(["counted at the time limit", *map(str, at_limit)])
    for label, summary in (("time ratio, geometric mean", geometric_mean), ("time ratio, least", min)):
        lines.append([label, *(f"{summary(values):.3g}" if values else "" for values in ratios)])
    if len(others := [runs for runs in solvers.values() if runs is not base]) > 1:
        ran = {
            name: [runs[name] for runs in others if name in runs and runs[name]["status"] != "skipped"] for name in base
        }
        nearest = [min(map(_seconds, rows)) / _seconds(base[name]) for name, rows in ran.items() if rows] or [np.nan]
        summary_cells = [f"{geometric_mean(nearest):.3g}, least {min(nearest):.3g}", *[""] * len(others)]
        lines.append(["the fastest other on each row", *summary_cells])
    return (
        markdown(["seconds", *solvers], lines)
        + "\n* The solver claims success, but its η or gap misses the tolerance.\n"
    )


def tables(rows: list[Row]) -> str:
    """For each tolerance: our own runs in detail, and the times side by side if several solvers ran."""
    parts = []
    for tol in dict.fromkeys(row["tol"] for row in rows):
        solvers = _by_solver([row for row in rows if row["tol"] == tol])
        parts.append(f"tol = {tol}\n")
        parts += [_details(list(runs.values())) for name, runs in solvers.items() if name.startswith("sdpadmm")]
        parts += [_comparison(solvers)] if len(solvers) > 1 else []
    return "\n".join(parts)


def profile(rows: list[Row], path: Path) -> None:
    """Dolan and Moré's profile: the share of instances that each solver finishes within a factor of the fastest."""
    from matplotlib.figure import Figure

    solvers, names = _by_solver(rows), list(dict.fromkeys(row["instance"] for row in rows))
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()

    def seconds(runs: dict[str, Row], strict: bool) -> list[float]:
        counts = {name for name, row in runs.items() if (solved(row) if strict else row["status"] in CONCLUSIVE)}
        return [_seconds(runs[name]) if name in counts else np.inf for name in names]

    best = np.min([seconds(runs, False) for runs in solvers.values()], axis=0).clip(max=1e9)
    factors = np.geomspace(1, 1000, 400)
    for k, (solver, runs) in enumerate(solvers.items()):
        for strict in (True, False):
            share = (seconds(runs, strict) / best <= factors[:, None]).mean(axis=1)
            axes.semilogx(factors, share, f"C{k}" + ("-" if strict else ":"), label=solver if strict else None)
    axes.set(xlabel="time, as a multiple of the fastest solver's", ylabel="share of instances", ylim=(0, 1.02))
    axes.legend(title="solid: verified; dotted: by its own test")
    figure.savefig(path, dpi=90)


def times(rows: list[Row], path: Path) -> None:
    """Each solver's seconds on each instance. A run that did not finish is an arrow at its limit."""
    from matplotlib.figure import Figure

    solvers, names = _by_solver(rows), list(dict.fromkeys(row["instance"] for row in rows))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes = figure.subplots()
    for k, (solver, runs) in enumerate(solvers.items()):
        for finished, marker in ((True, "o"), (False, "^")):
            own = [name for name in names if name in runs and (runs[name]["status"] in CONCLUSIVE) == finished]
            places, seconds = [names.index(name) + (k - 1) / 6 for name in own], [_seconds(runs[name]) for name in own]
            axes.semilogy(places, seconds, f"C{k}{marker}", label=solver if finished else None)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
    axes.set(ylabel="seconds; ▲ stopped unsolved")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(solvers), frameon=False)
    figure.savefig(path, dpi=90)


def scaling(rows: list[Row], path: Path) -> None:
    """Our time and peak memory against the order."""
    from matplotlib.figure import Figure

    ours = sorted(
        (row for row in rows if row["solver"] == "sdpadmm" and solved(row)), key=lambda row: int(row["order"])
    )
    figure = Figure(figsize=(9, 4), layout="constrained")
    for axes, (column, label) in zip(
        figure.subplots(1, 2), {"seconds": "seconds", "peak_mb": "peak memory, MB"}.items(), strict=True
    ):
        points = {row["instance"]: (int(row["order"]), float(row[column])) for row in ours}
        series = [point for name, point in points.items() if name.startswith("random")]
        axes.loglog(*np.reshape(series, (-1, 2)).T, "o-", label="θ+ of random graphs")
        for name, point in points.items():
            if not name.startswith("random"):
                axes.loglog(*point, "s", label=name)
        axes.set(xlabel="order n", ylabel=label)
        axes.set_xticks([200, 500, 1000, 2000], ["200", "500", "1,000", "2,000"])
        axes.set_xticks([], minor=True)
    figure.axes[0].legend()
    figure.savefig(path, dpi=90)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", type=Path)
    parser.add_argument("--profile", type=Path, metavar="IMAGE")
    parser.add_argument("--times", type=Path, metavar="IMAGE")
    parser.add_argument("--scaling", type=Path, metavar="IMAGE")
    given = parser.parse_args(argv)
    rows = read(given.csv)
    if not rows:
        parser.error(f"{given.csv} holds no results")
    print(tables(rows))
    for draw, path in ((profile, given.profile), (times, given.times), (scaling, given.scaling)):
        if path:
            draw(rows, path)


if __name__ == "__main__":
    main()
