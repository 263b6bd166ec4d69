"""`sdpadmm.polynomial` next to other Python libraries that build such relaxations, and along a growing chain.

The peers come from `pip install ncpol2sdpa SumOfSquares ncpoleon qics`, and SDPA from Debian. A missing one is skipped.
Each runs with every open solver that it offers, and the soonest right answer counts. The exception is ncpol2sdpa's
route to CVXOPT, which fails with today's PICOS. A run has a process of its own, which first solves a tiny problem, so
that no import or compilation is timed. Nor is writing the polynomials down.
"""

import argparse
import fnmatch
import importlib.util
import itertools
import math
import multiprocessing
import resource
import shutil
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sdpadmm import polynomial

from .harness.table import markdown

MEMORY = 8 * 2**30
REPEAT_UNDER = 1.0  # a run of fewer seconds is made three times, and the quickest counts
AGREES = 1e-3  # a peer's value is right if it is this near to ours, relatively, as SCS stops early by default

Polynomials = tuple[Any, list[Any], list[Any]]  # the objective to minimise, those that are 0, and those that are >= 0
Steps = tuple[Callable[[], Any], Callable[[Any], float]]  # one builds the relaxation, and the other solves it


class Instance(NamedTuple):
    """A problem in so many "real" variables or "spin"s, or in that many observables for each party of a "bell" test."""

    kind: str
    size: int
    order: int
    write: Callable[[Any], Polynomials]
    is_sparse: bool = False


def i3322(operators: Any) -> Polynomials:
    A, B, table = (
        [1, *operators[:3]],
        [1, *operators[3:]],
        [[-4, -1, -1, 0], [1, 1, 1, 1], [1, 1, 1, -1], [0, 1, -1, 0]],
    )
    return sum(-table[i][j] / 4 * A[i] * B[j] for i in range(4) for j in range(4) if table[i][j]), [], []


def dense(x: Any, degree: int) -> Any:
    """A polynomial with all monomials up to a degree, and normal coefficients."""
    monomials = [m for d in range(1, degree + 1) for m in itertools.combinations_with_replacement(range(len(x)), d)]
    coefficients = np.random.default_rng(0).normal(size=len(monomials)).tolist()
    return sum(c * math.prod(x[k] for k in m) for c, m in zip(coefficients, monomials, strict=True))


def sphere(x: Any) -> Polynomials:
    return dense(x, 4), [1 - sum(v * v for v in x)], []


def box(x: Any) -> Polynomials:
    return dense(x, 4), [], [1 - v * v for v in x]


def spins(x: Any) -> Polynomials:
    return dense(x, 2), [], []


def rosenbrock(x: Any) -> Polynomials:
    f = sum(100 * (b - a * a) * (b - a * a) + (1 - a) * (1 - a) for a, b in itertools.pairwise(x))
    return f, [], [v * (2 - v) for v in x]


def camel(x: Any) -> Polynomials:
    u, v = x
    return 4 * u**2 - 2.1 * u**4 + u**6 / 3 + u * v - 4 * v**2 + 4 * v**4, [], [9 - u**2 - v**2]


INSTANCES = {
    "camel": Instance("real", 2, 3, camel),
    "sphere8": Instance("real", 8, 2, sphere),
    "sphere12": Instance("real", 12, 2, sphere),
    "box10": Instance("real", 10, 2, box),
    "spins12": Instance("spin", 12, 2, spins),
    "chain30": Instance("real", 30, 2, rosenbrock, is_sparse=True),
    "i3322-3": Instance("bell", 3, 3, i3322),
    "i3322-4": Instance("bell", 3, 4, i3322),
}
LARGE = {
    "sphere30": Instance("real", 30, 2, sphere),
    "box20": Instance("real", 20, 2, box),
    "spins40": Instance("spin", 40, 2, spins),
    "i3322-4": INSTANCES["i3322-4"],
}
TINY = Instance("real", 2, 2, sphere)


def ours(instance: Instance, solver: str) -> Steps:
    """Our answer comes from `minimize`, which builds the relaxation again, and also finds a bound and minimisers."""
    kind: Any = instance.kind
    x = np.concatenate(polynomial.observables(3, 3)) if kind == "bell" else polynomial.variables(instance.size, kind)
    f, zeros, others = instance.write(x)
    given = f, [h == 0 for h in zeros] + [g >= 0 for g in others], instance.order
    return partial(polynomial.relaxation, *given), lambda _: polynomial.minimize(*given).objective


def ncpol2sdpa(instance: Instance, solver: str) -> Steps:
    import ncpol2sdpa as ncp

    n, is_bell = instance.size, instance.kind == "bell"
    x = ncp.generate_operators("x", 2 * n, hermitian=True) if is_bell else ncp.generate_variables("x", n)
    f, zeros, others = instance.write(x)
    f, others = f.expand(), [g.expand() for g in others]
    rules = {v**2: 1 for v in x if instance.kind != "real"} | {b * a: a * b for a in x[:n] for b in x[n:]}

    def build() -> Any:
        sdp, options = ncp.SdpRelaxation(x), {"substitutions": rules, "chordal_extension": instance.is_sparse}
        sdp.get_relaxation(instance.order, objective=f, equalities=zeros or None, inequalities=others, **options)
        return sdp

    def solve(sdp: Any) -> float:
        sdp.solve(*(("cvxpy", {"solver": "CLARABEL"}) if solver == "clarabel" else (solver,)))
        return sdp.primal

    return build, solve


def sum_of_squares(instance: Instance, solver: str) -> Steps:
    import sympy
    from SumOfSquares import poly_opt_prob

    f, zeros, others = instance.write(x := list(sympy.symbols(f"x:{instance.size}")))
    zeros += [1 - v**2 for v in x if instance.kind == "spin"]
    build = partial(poly_opt_prob, x, f.expand(), eqs=zeros, ineqs=others, deg=instance.order)
    return build, lambda problem: problem.solve(solver=solver).value


def ncpoleon(instance: Instance, solver: str) -> Steps:
    import ncpoleon as ncp

    n, is_bell = instance.size, instance.kind == "bell"
    make: Any = partial(ncp.generate_noncommutative_variables, hermitian=True)
    make = make if is_bell else partial(ncp.generate_commutative_variables, real=True)
    x, one = make("x", n * (1 + is_bell), return_identity=True)
    f, zeros, others = instance.write(x)
    rules = {v * v: one for v in x if instance.kind != "real"} | {b * a: a * b for a in x[:n] for b in x[n:]}
    constraints = [h == 0 for h in zeros] + [g >= 0 for g in others]
    build = partial(ncp.get_relaxation, x, instance.order, f, substitutions=rules, operator_constraints=constraints)
    return build, lambda sdp: ncp.solve(sdp, "min", solver=f"picos-{solver}").value


Library = Callable[[Instance, str], Steps]
PEERS: dict[str, tuple[Library, list[str]]] = {
    "ncpol2sdpa": (ncpol2sdpa, ["sdpa", "scs", "clarabel"]),
    "SumOfSquares": (sum_of_squares, ["qics", "cvxopt"]),
    "ncpoleon": (ncpoleon, ["qics", "cvxopt"]),
}


class Run(NamedTuple):
    """The seconds of building and of the whole way to the `value`. A run that fails counts as its time limit."""

    building: float
    in_all: float
    value: float
    megabytes: float = math.nan


def timed(library: Library, solver: str, instance: Instance, report: Callable[[Run], None], limit: float) -> None:
    """Report a run as soon as it has built, and again when it has solved."""
    warnings.simplefilter("ignore")
    build, solve = library(TINY, solver)
    solve(build())
    before, best = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, Run(limit, limit, math.nan)
    for _ in range(3):
        build, solve = library(instance, solver)
        started, built, middle = time.perf_counter(), build(), time.perf_counter()
        report(best := best._replace(building=min(best.building, middle - started)))
        built = None if library is ours else built
        value, seconds = solve(built), time.perf_counter() - (middle if library is ours else started)
        megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
        report(best := Run(best.building, min(best.in_all, seconds), value, np.fmin(best.megabytes, megabytes)))
        if seconds > REPEAT_UNDER:
            break


def in_a_process(library: Library, solver: str, instance: Instance, queue: Any, limit: float) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    timed(library, solver, instance, queue.put, limit)


def alone(library: Library, solver: str, instance: Instance, limit: float) -> Run:
    """Return the last report of a run in a process of its own. The limit begins once that has had time to start."""
    context, last = multiprocessing.get_context("spawn"), Run(limit, limit, math.nan)
    process = context.Process(
        target=in_a_process, args=(library, solver, instance, queue := context.SimpleQueue(), limit)
    )
    process.start()
    process.join(limit + 10)
    process.kill()
    while not queue.empty():
        last = queue.get()
    return last


def soonest(name: str, instance: Instance, value: float, limit: float, run: Any) -> tuple[float, float, str]:
    """Return a peer's seconds of building and in all, and its best solver. None gets longer than the best so far."""
    (library, solvers), building, best = PEERS[name], limit, (limit, "no answer")
    for solver in (one for one in solvers if shutil.which(one) or importlib.util.find_spec(one)):
        own = run(library, solver, instance, best[0])
        building = min(building, own.building) if own.building < best[0] else building
        if abs(own.value - value) <= AGREES * (1 + abs(value)):
            best = min(best, (own.in_all, solver))
        if building >= limit:
            break
    return building, *best


def against_peers(
    instances: dict[str, Instance], peers: list[str], limit: float, run: Any = alone
) -> Iterator[list[Any]]:
    yield [
        "seconds",
        "we build",
        "we answer",
        *(f"{name} {what}" for name in peers for what in ("builds", "answers", "by")),
    ]
    ratios: dict[str, list[tuple[float, float]]] = {name: [] for name in peers}
    for label, instance in instances.items():
        own, cells = run(ours, "", instance, limit), list[Any]()
        for name in peers:
            if name == "SumOfSquares" and instance.kind == "bell":
                cells += [None] * 3
                continue
            cells += (theirs := soonest(name, instance, own.value, limit, run))
            ratios[name].append((theirs[0] / own.building, theirs[1] / own.in_all))
        yield [label, own.building, own.in_all, *cells]
    for label, mean in (("times ours, in the mean", statistics.geometric_mean), ("at least", min)):
        columns = (
            [*map(mean, zip(*ratios[name], strict=True)), None] if ratios[name] else [None] * 3 for name in peers
        )
        yield [label, None, None, *itertools.chain(*columns)]


def by_ourselves(instances: dict[str, Instance], limit: float, run: Any = alone) -> Iterator[list[Any]]:
    yield ["problem", "seconds to build", "seconds to the answer", "building, as a share of the rest", "MB"]
    for label, instance in instances.items():
        building, in_all, _, megabytes = run(ours, "", instance, limit)
        yield [label, building, in_all, f"{building / max(in_all - building, building):.0%}", float(megabytes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["peers", "large"])
    parser.add_argument("--only", nargs="+", default=["*"], help="shell patterns of the problems' names")
    parser.add_argument("--limit", type=float, default=120.0, help="seconds for each run")
    given = parser.parse_args()
    chains = {f"chain{n}": Instance("real", n, 2, rosenbrock) for n in (100, 1000, 10_000)}
    instances = INSTANCES if given.part == "peers" else LARGE | chains
    instances = {name: one for name, one in instances.items() if any(fnmatch.fnmatchcase(name, p) for p in given.only)}
    peers = [name for name in PEERS if importlib.util.find_spec(name)]
    table = (
        against_peers(instances, peers, given.limit) if given.part == "peers" else by_ourselves(instances, given.limit)
    )
    print(markdown(header := next(table), []), end="")
    for row in table:
        print(markdown(header, [row]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
