"""The commands and their flags."""

import argparse
import re
from importlib import metadata
from typing import NoReturn

from ..extensions import kernels
from ..io.loading import MODELS
from ..support.printable import printable
from ..support.settings import METHODS

MODEL_FLAGS = ("model", "nonneg", "complement", "triangles", "parts", "clusters", "columns", "rows")

_EXIT_OF_CHECK = "exit status: 0 if the proof holds, 1 if it is refused, 2 for bad input."
_EXIT = """exit status: 0 for a conclusive answer, 1 at a limit or a stall, 2 for bad input, 130 when interrupted.
With several files it is the highest of theirs."""


class _Parser(argparse.ArgumentParser):
    """An argument parser whose error messages are safe to print on a terminal."""

    def error(self, message: str) -> NoReturn:
        """Print the usage and the message, with its control characters escaped, and exit with status 2."""
        super().error(printable(message))  # it quotes arguments, which a shell may have made from names of files


def _columns(text: str) -> list[int]:
    """Parse a list of columns such as "1,3-5" into [1, 3, 4, 5], without repeats."""
    columns: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,6})(?:-(\d{1,6}))?\s*", part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise argparse.ArgumentTypeError(f"{text!r} is not a list of columns such as 2-14 or 1,3-5")
        columns += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(columns))


def _positive(text: str) -> int:
    """Parse a positive whole number."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _version() -> str:
    """Return the installed version of the package, or a remark that it is not installed."""
    try:
        return metadata.version("sdpadmm")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _add_model(command: argparse.ArgumentParser) -> None:
    """Add the flags that say how a file is read. `MODEL_FLAGS` has their names."""
    add = command.add_argument_group("the model").add_argument
    add("--model", choices=MODELS, help="by default it is inferred from the file")
    add("--nonneg", action="store_true", help="add X >= 0 to an SDPA or SeDuMi file")
    add("--complement", action="store_true", help="bound the clique number instead of the stable set number")
    add("--triangles", action="store_true", help="add the triangle inequalities to a max-cut")
    add("--parts", type=_positive, metavar="K", help="cut a graph into at most K parts")
    add("--clusters", type=_positive, metavar="K", help="the number of clusters")
    add("--columns", type=_columns, metavar="2-14", help="the table's columns to use, counted from 1")
    add("--rows", type=_positive, metavar="N", help="use the table's first N rows")


def parser() -> argparse.ArgumentParser:
    """Return the parser for the commands `demo`, `solve` and `check`, with all their flags."""
    # Abbreviations are off, because a later flag could make one that worked ambiguous.
    top = _Parser(prog="sdpadmm", description="Solve large semidefinite programs.", allow_abbrev=False)
    path = "with compiled kernels" if kernels.ON else "pure Python"
    path += f" ({kernels.TROUBLE})".replace("%", "%%") if kernels.TROUBLE else ""
    top.add_argument("--version", action="version", version=f"sdpadmm {_version()}, {path}")
    commands = top.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="bound the stable set number of a random graph", allow_abbrev=False)
    solve = commands.add_parser("solve", help="solve the problems in files", epilog=_EXIT, allow_abbrev=False)
    solve.add_argument("files", nargs="+", metavar="FILE", help="- reads standard input")

    check = commands.add_parser("check", help="verify a proof", epilog=_EXIT_OF_CHECK, allow_abbrev=False)
    check.add_argument("proof", metavar="PROOF", help="a file that --proof has written")
    check.add_argument(
        "file", nargs="?", metavar="FILE", help="also verify that the proof is about this file's problem"
    )
    for command in (solve, check):
        _add_model(command)

    add = solve.add_argument_group("the solver").add_argument
    add("--method", choices=METHODS, help="by default the phases are chosen by their modelled cost")
    add("--tol", type=float, metavar="T", help="the limit on eta and the relative gap (default 1e-6)")
    add(
        "--digits", type=_positive, metavar="N", help="solve to N significant digits, on the file's decimals as written"
    )
    add("--time-limit", type=float, metavar="S", help="seconds for each file")
    add("--max-iter", type=int, metavar="N", help="iterations for each file")
    add("--threads", type=_positive, metavar="N", help="the most threads to use (by default the idle cores)")

    add = solve.add_argument_group("the tree").add_argument
    add("--global", dest="prove", action="store_true", help="prove the model's own optimum, by branch and bound")
    add("--gap", type=float, metavar="G", help="the relative gap to reach (default 0 for whole numbers, or else 1e-4)")
    add("--node-limit", type=int, metavar="N", help="nodes for each file")

    add = solve.add_argument_group("files, for a single problem").add_argument
    add("--output", metavar="FILE", help="save the result as .npz: at the end, on an interrupt, and every two minutes")
    add("--proof", metavar="FILE", help="make an exact proof of the result, and save it for `sdpadmm check`")
    add("--warm-start", metavar="FILE", help="resume from a saved result")
    add("--plot", metavar="FILE", help="draw the run (needs the plot extra)")

    add = solve.add_argument_group("batches").add_mutually_exclusive_group().add_argument
    add("--jobs", type=_positive, default=1, metavar="N", help="solve N files, or N parts of one tree, at a time")
    add("--scheduler", metavar="ADDRESS", help="solve on a Dask cluster (needs the dask extra)")
    for command in (demo, solve, check):
        command.add_argument("--json", action="store_true", help="print one line of JSON for each problem, and no more")
    return top
