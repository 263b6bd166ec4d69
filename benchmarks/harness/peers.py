"""Other solvers, each given the formulation that suits it, with its answer put into our form."""

import importlib.util
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import sdpadmm
from sdpadmm.cones import PSD, Free, NonNegative, SecondOrder
from sdpadmm.io.standard_form import StandardForm
from sdpadmm.linalg import packing
from sdpadmm.linalg.csr import stacked
from sdpadmm.problem import statement_of
from sdpadmm.program import Point, Program
from sdpadmm.program.blocks import unpack_blocks
from sdpadmm.program.layout import Layout
from sdpadmm.support.arrays import Array


class Skipped(Exception):
    """The peer cannot take this problem."""


@dataclass(frozen=True)
class Answer:
    status: str
    seconds: float
    iterations: int
    X: Any
    S: Any
    Z: Any
    y_eq: Array
    y_ineq: Array


def _program(problem: sdpadmm.Problem) -> Program:
    return statement_of(problem).program.expanded()


def _answer(program: Program, point: Point, status: str, seconds: float, iterations: int) -> Answer:
    X, S, Z = (unpack_blocks(part, program.layout) for part in (point.x, point.s, point.z))
    return Answer(status, seconds, iterations, X, S, Z, point.y, point.y_ineq)


class _ConeForm:
    """min ½ x'Px + c'x with b - A x in a product of cones, as SCS and Clarabel take it.

    With `dual`, x is our y and the cone is an LMI. Otherwise x is the packed matrix. No row is given twice, a fixed
    entry is one equality, and no bound is put on the diagonal.
    """

    def __init__(self, program: Program, *, dual: bool, by_columns: bool = False) -> None:
        self.program, self.dual, layout = program, dual, program.layout
        self.P = None if program.Q is None else program.Q.as_matrix()
        if program.Q is not None and self.P is None:
            raise Skipped("it needs Q as a matrix")
        entries: dict[type, list[Array]] = {kind: [np.zeros(0, int)] for kind in (Free, NonNegative, SecondOrder, PSD)}
        for block, cone in enumerate(layout.cones):
            span = layout.span(block)
            index = np.arange(span.start, span.stop)
            if by_columns and isinstance(cone, PSD):
                index = span.start + packing.position(cone.order, *np.tril_indices(cone.order))
            entries[type(cone)].append(index)
        free, signs, *rest = (np.concatenate(parts) for parts in entries.values())
        self.soc, self.psd = ([c.shape[0] for c in layout.cones if isinstance(c, kind)] for kind in (SecondOrder, PSD))
        if dual:
            self.order = np.concatenate([free, signs, *rest])
            self.A, self.b, self.c = program.A.T.tocsr()[self.order], program.c[self.order], -program.b
            self.zero, self.nonneg = len(free), len(signs)
            return
        lower, upper = program.box()
        fixed, identity = np.flatnonzero(lower == upper), sp.eye_array(program.size, format="csr")
        values, lower[fixed], upper[fixed] = lower[fixed], -np.inf, np.inf
        B, d = replace(program, lower=lower, upper=upper).bound_rows()
        self.order, self.bounds = np.concatenate([signs, *rest]), stacked(identity[fixed], B)
        self.A = -stacked(program.A, self.bounds, program.G, identity[self.order])
        self.b, self.c = -np.concatenate([program.b, values, d, program.h, np.zeros(len(self.order))]), program.c
        self.zero, self.nonneg = len(program.b) + len(fixed), len(d) + len(program.h) + len(signs)

    def point(self, x: Array, y: Array, slack: Array) -> Point:
        program = self.program
        first, second = np.zeros((2, program.size))
        if self.dual:
            first[self.order], second[self.order] = y, slack
            return Point(first, second, np.zeros(program.size), x, np.zeros(0))
        y_eq, y_bounds, y_ineq, second[self.order] = np.split(
            y, np.cumsum([len(program.b), self.bounds.shape[0], len(program.h)])
        )
        return Point(x, second, self.bounds.T @ y_bounds, y_eq, y_ineq)


def _is_plain(program: Program) -> bool:
    return not program.bounded and not len(program.h) and program.Q is None


def _scs(program: Program, dual: bool, tol: float, limit: float) -> Answer:
    import scs

    standard = StandardForm(program) if dual and not _is_plain(program) else None
    form = _ConeForm(standard.program if standard else program, dual=dual)
    data = {
        "A": sp.csc_matrix(form.A),
        "b": form.b,
        "c": form.c,
        "P": None if form.P is None else sp.csc_matrix(sp.triu(form.P)),
    }
    cone = {"z": form.zero, "l": form.nonneg, "q": form.soc, "s": form.psd}
    options = {"eps_abs": tol, "eps_rel": tol, "max_iters": 10**8, "time_limit_secs": limit, "linear_solver": "qdldl"}
    started = time.perf_counter()
    out = scs.solve(data, cone, verbose=False, **options)
    seconds, info = time.perf_counter() - started, out["info"]
    status = {1: "optimal", -1: "no solution", -2: "no solution"}.get(info["status_val"], "time_limit")
    point = form.point(out["x"], out["y"], out["s"])
    return _answer(program, standard.undo(point) if standard else point, status, seconds, info["iter"])


def scs(problem: sdpadmm.Problem, tol: float, limit: float) -> Answer:
    """With the matrix as its variable."""
    return _scs(_program(problem), False, tol, limit)


def scs_lmi(problem: sdpadmm.Problem, tol: float, limit: float) -> Answer:
    """On the dual, as an LMI. Which of the two forms is faster depends on the problem."""
    if problem.Q is not None:
        raise Skipped("a quadratic problem has no LMI form")
    return _scs(_program(problem), True, tol, limit)


def clarabel(problem: sdpadmm.Problem, tol: float, limit: float) -> Answer:
    import clarabel

    form = _ConeForm(_program(problem), dual=_is_plain(_program(problem)), by_columns=True)
    cones = [clarabel.ZeroConeT(form.zero), clarabel.NonnegativeConeT(form.nonneg)]
    cones += [*map(clarabel.SecondOrderConeT, form.soc), *map(clarabel.PSDTriangleConeT, form.psd)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, 1
    settings.tol_feas = settings.tol_gap_rel = settings.tol_gap_abs = tol / 10
    P = sp.csc_matrix((len(form.c),) * 2 if form.P is None else sp.triu(form.P))
    started = time.perf_counter()
    out = clarabel.DefaultSolver(P, form.c, sp.csc_matrix(form.A), form.b, cones, settings).solve()
    seconds, status = time.perf_counter() - started, {"Solved": "optimal"}.get(str(out.status), str(out.status))
    return _answer(form.program, form.point(*map(np.array, (out.x, out.z, out.s))), status, seconds, out.iterations)


class _SdpaFile:
    """The problem as a file in a scratch folder, and the way back from that file's blocks."""

    def __init__(self, problem: sdpadmm.Problem, folder: str) -> None:
        self.folder, self.form = Path(folder), StandardForm(_program(problem))
        if len(self.form.program.b) > 20_000:
            raise Skipped(f"its dense system would have order {len(self.form.program.b):,}")
        try:
            sdpadmm.io.write_sdpa(problem, self.folder / "problem.dat-s")
        except sdpadmm.InputError as error:
            raise Skipped(str(error)) from None
        self.layout: Layout = _program(sdpadmm.io.read_sdpa(self.folder / "problem.dat-s")).layout

    def run(self, command: list[str], limit: float) -> str:
        return subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, timeout=limit, check=False
        ).stdout

    def answer(self, X: list[Array], S: list[Array], y: Array, *report: Any) -> Answer:
        size, m = self.form.program.size, len(self.form.program.b)
        point = Point(self.layout.pack(X)[:size], self.layout.pack(S)[:size], np.zeros(0), -y[:m], np.zeros(0))
        return _answer(self.form.source, self.form.undo(point), *report)


def csdp(problem: sdpadmm.Problem, tol: float, limit: float) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        file = _SdpaFile(problem, folder)
        (file.folder / "param.csdp").write_text(
            "".join(f"{name}={tol / 2}\n" for name in ("axtol", "atytol", "objtol"))
        )
        started = time.perf_counter()
        log = file.run(["csdp", "problem.dat-s"], limit)
        seconds = time.perf_counter() - started  # writing the solution takes a while, so a second run does that
        file.run(["csdp", "problem.dat-s", "solution"], 2 * limit)
        first, *entries = (file.folder / "solution").read_text().splitlines()
    S, X = ([np.zeros(cone.shape) for cone in file.layout.cones] for _ in range(2))
    for line in entries:
        which, block, i, j, value = line.split()
        M = (S if which == "1" else X)[int(block) - 1]
        index = (int(i) - 1, int(j) - 1)[: M.ndim]
        M[index] = M[index[::-1]] = float(value)
    status = "optimal" if "Success: SDP solved" in log else "no solution" if "infeasible" in log else "stalled"
    return file.answer(X, S, np.array(first.split(), float), status, seconds, log.count("Iter:"))


def sdpa(problem: sdpadmm.Problem, tol: float, limit: float) -> Answer:
    # Iterations, accuracy, starting scale, growth, objective limits, three step parameters, accuracy, print formats.
    parameters = [100, tol / 2, 1e3, 2.0, -1e20, 1e20, 0.1, 0.2, 0.9, tol / 2, *["%+.15e"] * 4]
    with tempfile.TemporaryDirectory() as folder:
        file = _SdpaFile(problem, folder)
        (file.folder / "param").write_text("".join(f"{value} -\n" for value in parameters))
        file.run(["sdpa", "-ds", "problem.dat-s", "-o", "solution", "-p", "param", "-numThreads", "1"], limit)
        text = (file.folder / "solution").read_text()

    def numbers(pattern: str) -> Array:
        found = re.search(pattern, text, re.DOTALL)
        return np.array(re.sub("[{},]", " ", found[1] if found else "nan").split(), float)

    ends = np.cumsum([np.prod(cone.shape) for cone in file.layout.cones])[:-1]
    S, X = (
        [part.reshape(cone.shape) for part, cone in zip(np.split(values, ends), file.layout.cones, strict=True)]
        for values in (numbers(r"xMat =(.*?)yMat"), numbers(r"yMat =(.*?)main loop"))
    )
    seconds, iterations = numbers(r"main loop time = *(\S+)")[0], int(numbers(r"Iteration = *(\d+)")[0])
    return file.answer(
        X, S, numbers(r"xVec =(.*?)xMat"), "optimal" if "pdOPT" in text else "stalled", seconds, iterations
    )


PEERS: dict[str, Callable[[sdpadmm.Problem, float, float], Answer]] = {
    peer.__name__: peer for peer in (scs, scs_lmi, clarabel, csdp, sdpa)
}
PACKAGES = {"scs": "scs", "scs_lmi": "scs", "clarabel": "clarabel", "scip": "pyscipopt"}
NAMES = (*PEERS, "scip")  # that one proves optima, and solves no SDP


def installed(name: str) -> bool:
    return bool(shutil.which(name) if name in ("csdp", "sdpa") else importlib.util.find_spec(PACKAGES[name]))
