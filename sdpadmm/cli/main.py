"""From the arguments to an exit status."""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .. import models
from ..io.source import is_standard_input
from ..result.plot import check_plottable
from ..settings import Settings
from ..support.atomic import check_writable
from ..support.errors import InputError, file_error
from . import workers
from .arguments import parser
from .job import INTERRUPTED, Job, Printout, signals_interrupt


def main(argv: Sequence[str] | None = None) -> int:
    """Run `sdpadmm` with these arguments, and return its exit status."""
    arguments, status = parser().parse_args(argv), 0
    try:
        with signals_interrupt():
            for printout in _demo(arguments) if arguments.command == "demo" else _solve(arguments):
                if printout.out:
                    print(printout.out, flush=True)
                if printout.error:
                    print(printout.error, file=sys.stderr, flush=True)
                status = max(status, printout.status)
    except (InputError, ImportError) as error:
        print(f"sdpadmm: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sdpadmm: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status


def _demo(arguments: argparse.Namespace) -> Iterator[Printout]:
    edges = np.triu(np.random.default_rng(0).random((200, 200)) < 0.3, 1)
    name = f"theta+ of a random graph with 200 vertices and {edges.sum():,} edges"
    problem = models.theta_plus(edges | edges.T)
    yield Job(name, arguments.json, settings={"verbose": not arguments.json}, problem=problem).run()


def _solve(arguments: argparse.Namespace) -> Iterator[Printout]:
    files, given = arguments.files, vars(arguments)
    if sum(map(is_standard_input, files)) > 1:
        raise InputError("- stands for standard input, which can be read only once")
    paths = {name: given[name] for name in ("output", "warm_start", "plot")}
    for name, path in paths.items():
        if path is not None and (len(files) > 1 or arguments.scheduler):
            raise InputError(f"--{name.replace('_', '-')} goes with a single file that is solved here")
    for path, check in ((arguments.output, check_writable), (arguments.plot, check_plottable)):
        if path is not None:
            if os.path.realpath(path) == os.path.realpath(files[0]):
                raise file_error(path, "is the input file, and would be overwritten")
            check(path)
    count = min(arguments.jobs, len(files))
    settings = {name: given[name] for name in ("method", "tol", "time_limit", "max_iter", "threads")}
    if count > 1 or arguments.scheduler:
        settings["threads"] = arguments.threads or 1
    else:
        settings["verbose"] = not arguments.json
    Settings.of(settings)
    model = {
        name: given[name] for name in ("model", "nonneg", "complement", "triangles", "clusters", "columns", "rows")
    }
    jobs = [Job(file, arguments.json, model, settings, **paths) for file in files]
    if count > 1:  # a worker has no standard input
        jobs = [replace(job, problem=job.read()) if is_standard_input(job.name) else job for job in jobs]
    if arguments.scheduler:
        return workers.on_cluster(jobs, arguments.scheduler)
    return workers.in_processes(jobs, count) if count > 1 else _in_turn(jobs)


def _in_turn(jobs: list[Job]) -> Iterator[Printout]:
    for job in jobs:
        try:
            printout = job.run()
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            printout = job.failure(error)
        yield printout
        if printout.status == INTERRUPTED:
            return
