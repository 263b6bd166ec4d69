"""Runs a command: it turns the arguments into jobs, prints what they report, and gives the exit status."""

import argparse
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .. import models
from ..io.source import is_standard_input
from ..result.plot import check_plottable
from ..support.atomic import check_writable
from ..support.errors import InputError, file_error
from ..support.settings import Settings
from ..tree.interface import checked
from . import signals, workers
from .arguments import MODEL_FLAGS, parser
from .check import checked_proof
from .job import BAD_INPUT, INTERRUPTED, LIMIT, Job, Printout, Printouts
from .streams import OutputLost, Stream, complain, guarded_streams
from .tree_job import TreeJob


def main(argv: Sequence[str] | None = None) -> int:
    """Run `sdpadmm` with these arguments, and return its exit status."""
    with guarded_streams() as out:
        out.essential = True
        try:
            status = _run(parser().parse_args(argv), out)
        except OutputLost:
            status = LIMIT
        if out.failure is None:
            return status
        if isinstance(out.failure, BrokenPipeError):  # the reader has left, as `head` does
            return max(status, LIMIT)
        complain(f"standard output cannot be written: {out.failure.strerror or out.failure}")
        return max(status, BAD_INPUT)


def _run(arguments: argparse.Namespace, out: Stream) -> int:
    """Run the parsed command, print the output for each problem as it arrives, and return the highest exit status.

    `out` is standard output. If writing to it fails, the run goes on only if a result, a plot or a proof is to be saved
    to a file.
    """
    command, status = {"demo": _demo, "solve": _solve, "check": _check}[arguments.command], 0
    out.essential = command is not _solve or not (arguments.output or arguments.plot or arguments.proof)
    try:
        with signals.signals_interrupt(), closing(command(arguments)) as printouts:
            for printout in printouts:
                _show(printout)
                status = max(status, printout.status)
    except (InputError, ImportError) as error:
        complain(str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        complain("interrupted")
        return INTERRUPTED
    return status


def _show(printout: Printout) -> None:
    """Print a job's text to standard output, and its error to standard error."""
    if printout.out:
        print(printout.out)
    if printout.error:
        complain(printout.error)


def _demo(arguments: argparse.Namespace) -> Printouts:
    """Yield the demo's output. It computes theta+, the Lovász number with X >= 0, of a seeded random graph."""
    edges = np.triu(np.random.default_rng(0).random((200, 200)) < 0.3, 1)
    name = f"theta+ of a random graph with 200 vertices and {edges.sum():,} edges"
    problem = models.theta_plus(edges | edges.T)
    yield Job(name, arguments.json, problem=problem, live=not arguments.json).run()


def _check(arguments: argparse.Namespace) -> Printouts:
    """Yield the output of verifying a proof."""
    model = {name: vars(arguments)[name] for name in MODEL_FLAGS}
    try:
        yield checked_proof(arguments.proof, arguments.file, model, arguments.json)
    except MemoryError:
        raise file_error(arguments.proof, "checking it does not fit in memory") from None


def _solve(arguments: argparse.Namespace) -> Printouts:
    """Check the flags of `solve` against each other, and return a generator that runs a job for each file.

    The jobs run in turn, in processes, or on a cluster. With --global, which asks for branch and bound, and a single
    file, the workers share that file's search tree.
    """
    files, given = arguments.files, vars(arguments)
    if sum(map(is_standard_input, files)) > 1:
        raise InputError("- stands for standard input, which can be read only once")
    shares_a_tree = arguments.prove and len(files) == 1
    paths = {name: given[name] for name in ("output", "warm_start", "plot", "proof")}
    for name, path in paths.items():
        if path is not None and (len(files) > 1 or (arguments.scheduler and not shares_a_tree)):
            raise InputError(f"--{name.replace('_', '-')} goes with a single file that is solved here")
    for path, check in (
        (arguments.output, check_writable),
        (arguments.plot, check_plottable),
        (arguments.proof, check_writable),
    ):
        if path is not None:
            if os.path.realpath(path) == os.path.realpath(files[0]):
                raise file_error(path, "is the input file, and would be overwritten")
            check(path)
    others = (path for name, path in paths.items() if name != "proof" and path is not None)
    if arguments.proof is not None and os.path.realpath(arguments.proof) in map(os.path.realpath, others):
        raise file_error(arguments.proof, "is named by --proof and by another flag, and would be overwritten")
    count = min(arguments.jobs, len(files))
    side_by_side = count > 1 or bool(arguments.scheduler and not shares_a_tree)
    settings = _tree_settings(given) if arguments.prove else _settings(given, side_by_side)
    model = {name: given[name] for name in MODEL_FLAGS}
    live = not (side_by_side or arguments.json)
    if shares_a_tree:
        shared = {"processes": arguments.jobs, "scheduler": arguments.scheduler}
        return _in_turn([TreeJob(files[0], arguments.json, model, settings, **paths, live=live, **shared)])
    kind = TreeJob if arguments.prove else Job
    jobs = [kind(file, arguments.json, model, settings, **paths, live=live) for file in files]
    if count > 1:  # a worker has no standard input
        jobs = [replace(job, problem=job.read()) if is_standard_input(job.name) else job for job in jobs]
    if arguments.scheduler:
        return workers.on_cluster(jobs, arguments.scheduler)
    return workers.in_processes(jobs, count) if count > 1 else _in_turn(jobs)


def _settings(given: dict[str, Any], side_by_side: bool) -> dict[str, Any]:
    """Return the checked keyword settings of a solve, from the command-line flags `given` by name.

    If several files are solved `side_by_side`, each gets one thread by default.
    """
    _refuse(given, ("gap", "node_limit"), "goes with --global")
    settings = {name: given[name] for name in ("method", "tol", "time_limit", "max_iter", "threads", "digits")}
    if side_by_side:
        settings["threads"] = given["threads"] or 1
    Settings.of(settings)
    return settings


def _tree_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Return the checked keyword settings of a branch and bound, from the command-line flags `given` by name."""
    _refuse(given, ("method", "tol", "max_iter", "digits"), "is for a relaxation; --global has --gap and --node-limit")
    checked(settings := {name: given[name] for name in ("gap", "time_limit", "node_limit")})
    return settings


def _refuse(given: dict[str, Any], names: tuple[str, ...], reason: str) -> None:
    """Raise `InputError` with this reason if any of the named flags was given."""
    for name in names:
        if given[name] is not None:
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def _in_turn(jobs: list[Job]) -> Printouts:
    """Run the jobs one after another in this process, and yield the output of each. A signal ends the series."""
    with signals.held() as hold:  # also while a result is printed
        for job in jobs:
            try:
                printout = job.run()
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                printout = job.failure(error)
            yield printout
            if printout.status == INTERRUPTED:
                return
    if hold.signalled:
        raise KeyboardInterrupt
