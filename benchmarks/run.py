"""Run solvers over a suite. Rows go to a CSV as they finish, and a sweep that was broken off resumes from it."""

import argparse
import contextlib
import csv
import json
import os
import platform
import re
import signal
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from . import report
from .harness import ablation, peers, suites

KEY = ("suite", "instance", "solver", "tol", "time_limit", "threads")
OUTCOME = ("status", "accurate", "seconds", "iterations", "objective", "published", "eta", "gap", "peak_mb", "order")
FIELDS = (*KEY, *OUTCOME, "bound", "q_products", "note", "versions", "hardware")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = psutil.virtual_memory().total / 2**30
    kernel = f", OpenBLAS kernel {os.environ['OPENBLAS_CORETYPE']}" if "OPENBLAS_CORETYPE" in os.environ else ""
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB{kernel}"


def versions(solver: str) -> str:
    found = [f"python {platform.python_version()}"]
    for package in ("sdpadmm", "numpy", "scipy", *filter(None, [peers.PACKAGES.get(solver)])):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found.append(f"{package} {metadata.version(package)}")
    if solver in ("csdp", "sdpa"):
        banner = subprocess.run(
            [solver, *["--version"] * (solver == "sdpa")], capture_output=True, text=True, check=False
        )
        found += [f"{solver} {number}" for number in re.findall(r"\d+\.\d+\.\d+", banner.stdout)[:1]]
    return ", ".join(found)


def in_process(arguments: list[Any], memory_gb: float) -> dict[str, Any]:
    """Run the worker under its caps. One that overruns or dies becomes a row like any other."""
    limit, threads = arguments[-2:]
    pools = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
    command = [sys.executable, "-m", "benchmarks.harness.worker", json.dumps([int(memory_gb * 1e9), *arguments])]
    options: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[1], env=os.environ | pools, text=True, **options
    ) as worker:
        try:
            # The solver stops itself. The rest is for reading, for checking, and for CSDP's second run.
            out, errors = worker.communicate(timeout=(3 if arguments[2] == "csdp" else 1.5) * limit + 30)
        except (subprocess.TimeoutExpired, KeyboardInterrupt) as stop:
            os.killpg(worker.pid, signal.SIGKILL)
            if isinstance(stop, KeyboardInterrupt):
                raise
            return {"status": "time_limit", "seconds": limit, "note": "killed"}
    if worker.returncode:
        return {"status": "out of memory" if "memory" in errors.lower() else "failed", "note": errors.strip()[-200:]}
    return json.loads(out.splitlines()[-1])


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("suite", choices=suites.SUITES)
    add("--solvers", nargs="+", default=["sdpadmm"], choices=["sdpadmm", *peers.NAMES, "ablation"])
    add("--only", nargs="+", metavar="PATTERN", help="instances, as shell patterns")
    add("--redo", nargs="+", default=[], metavar="SOLVER", help="run these again, and keep the other solvers' rows")
    add("--tol", type=float, default=1e-6)
    add("--time-limit", type=float, default=100.0)
    add("--memory-gb", type=float, default=16.0)
    add("--threads", type=int, default=1)
    add("--csv", type=Path, help="by default results/SUITE.csv")
    given = parser.parse_args(argv)
    path = given.csv or Path("results", f"{given.suite}.csv")
    path.parent.mkdir(parents=True, exist_ok=True)
    solvers = [step for name in given.solvers for step in (ablation.STEPS if name == "ablation" else [name])]
    for missing in [name for name in solvers if name in peers.NAMES and not peers.installed(name)]:
        print(f"{missing} is not installed, and is skipped")
        solvers.remove(missing)
    done = {tuple(row[name] for name in KEY) for row in report.read(path) if row["solver"] not in given.redo}
    text = path.read_text() if path.exists() else ""
    with path.open("a", newline="") as file:
        writer = csv.DictWriter(file, FIELDS)
        if not text:
            writer.writeheader()
        elif not text.endswith("\n"):  # the last sweep was killed within a row
            file.write("\n")
        for instance in suites.select(given.suite, given.only):
            for solver in solvers:
                key = [given.suite, instance.name, solver, given.tol, given.time_limit, given.threads]
                if tuple(map(str, key)) not in done:
                    row = dict(zip(KEY, key, strict=True)) | in_process(key, given.memory_gb)
                    row["note"] = " ".join(row.get("note", "").split())
                    writer.writerow(
                        row | {"published": instance.value, "versions": versions(solver), "hardware": hardware()}
                    )
                    file.flush()
                    print(instance.name, solver, row["status"], f"{row.get('seconds', 0):.2f} s", file=sys.stderr)
    print(report.tables(report.read(path)))


if __name__ == "__main__":
    main()
