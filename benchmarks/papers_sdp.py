"""The comparisons of Sun, Toh and Yang and of Chen, Li, Sun and Toh, on small instances, without acceleration.

All methods share the scaling, the faces, the rule for σ and the stopping test. A cell is iterations (seconds).
"""

import argparse
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any
from unittest import mock

import sdpadmm
from sdpadmm.phases.admm.kernels.kernel import Kernel
from sdpadmm.phases.admm.kernels.sgs_inpadmm import SgsInpadmm
from sdpadmm.phases.admm.kernels.spadmm3c import ConicAdmm3c, ConicSpadmm3c

from .harness import suites
from .harness.baselines import BackSubstitution, Direct, ExactSgs
from .harness.suites import CLIQUE, PLUS, Instance
from .harness.table import markdown

Method = tuple[Callable[..., Kernel], float]

DNN = [
    Instance("θ+ theta1", "sdplib/theta1.dat-s", {"nonneg": True}),
    Instance("θ+ 1dc.64", "graphs/sloane/sloane_1dc_64.gph"),
    Instance("BIQ bqp50-1", "biqmac/bqp50-1.sparse"),
    Instance("BIQ gka2a", "biqmac/gka2a.sparse"),
    Instance("FAP fap02", "fap/fap02.dat"),
    Instance("FAP fap04", "fap/fap04.dat"),
    Instance("QAP tai10a", "qaplib/tai10a.dat"),
    Instance("QAP tai10b", "qaplib/tai10b.dat"),
    Instance("RCP soybean-4", "uci/soybean-small.data", {"clusters": 4}),
    Instance("RCP iris60-3", "uci/iris.csv", {"clusters": 3, "rows": 60}),
]
SMALL_BIQ = ("bqp50-1", "gka2a", "gka1c")
LINEAR = [
    *(Instance(name, f"sdplib/{name}.dat-s") for name in ("theta1", "theta2", "mcp100", "gpp100")),
    Instance("θ MANN_a9", "graphs/dimacs/MANN_a9.clq", CLIQUE | {"model": "theta"}),
    Instance("max-cut g05_60", "maxcut/g05_60.0"),
]


def _rivals(ours: Callable[..., Kernel]) -> dict[str, Method]:
    others: dict[str, Method] = {"direct, τ 1.618": (Direct, 1.618), "direct, τ 1": (Direct, 1.0)}
    return {"ADMM3c": (ours, 1.618), **others, "back substitution": (BackSubstitution, 1.0)}


STUDIES: dict[str, tuple[list[Instance], dict[str, Method], float]] = {
    "dnn": (DNN, _rivals(ConicAdmm3c), 1e-6),
    "inequalities": (
        [Instance(name, f"biqmac/{name}.sparse", PLUS) for name in SMALL_BIQ],
        _rivals(ConicSpadmm3c),
        1e-5,
    ),
    "quadratic": (
        [Instance(name, make=partial(suites.qsdp_biq, name)) for name in SMALL_BIQ],
        {
            f"{name}, τ {tau:g}": (kind, tau)
            for name, kind in (("inexact", SgsInpadmm), ("exact", ExactSgs))
            for tau in (1.9, 1.618, 1.0)
        },
        1e-5,
    ),
    "steps": (LINEAR, {f"τ {tau:g}": (ConicAdmm3c, tau) for tau in (1.618, 1.0, 1.9, 1.99, 1.999)}, 1e-6),
}


def solve_with(problem: sdpadmm.Problem, method: Method, **settings: Any) -> sdpadmm.Result:
    kind, tau = method
    with (
        mock.patch(
            "sdpadmm.phases.admm.phase.choose_kernel", lambda program, _method, _tau, cache: kind(program, tau, cache)
        ),
        mock.patch("sdpadmm.prepare.congruence.from_iterate", lambda *_: None),
    ):
        return sdpadmm.solve(problem, accelerate=False, newton=False, threads=1, **settings)


def _study(name: str, limit: int) -> str:
    instances, methods, tol = STUDIES[name]
    runs = {
        one.name: [solve_with(one.problem(), m, tol=tol, max_iter=limit) for m in methods.values()] for one in instances
    }
    lines: list[list[Any]] = [
        [label, *(f"{'' if r.status == 'optimal' else '> '}{r.iterations:,} ({r.seconds:.2g})" for r in row)]
        for label, row in runs.items()
    ]
    for field in ("iterations", "seconds"):
        ratios = (
            [getattr(row[k], field) / getattr(row[0], field) for row in runs.values()] for k in range(len(methods))
        )
        lines.append([f"{field}, against the first", *map(geometric_mean, ratios)])
    return markdown([f"{name}, tol {tol:g}", *methods], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--max-iter", type=int, default=20_000)
    given = parser.parse_args()
    for name in given.only:
        print(_study(name, given.max_iter), flush=True)


if __name__ == "__main__":
    main()
