"""The instances of each suite. Public ones are read from the folder that SDPADMM_DATA names."""

import fnmatch
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import sdpadmm
from problems import nearest_correlation
from sdpadmm import models
from sdpadmm.quadratic import Kronecker

from . import applications, codes, discrete, heavy, hierarchies, low_rank, weighted
from .published import published


def data_folder() -> Path:
    if not Path(os.environ.get("SDPADMM_DATA") or "\0").is_dir():
        raise SystemExit(
            "SDPADMM_DATA must name the folder of public instances; `python -m benchmarks.fetch` makes one"
        )
    return Path(os.environ["SDPADMM_DATA"])


@dataclass(frozen=True)
class Instance:
    """A file with the options of `sdpadmm.io.load`, or else a function that makes the problem, or a CVXPY model.

    With `prove`, the optimum of the model itself is wanted. `program` makes the arguments of `quadratic_program`.
    """

    name: str
    file: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    value: float | None = None
    make: Callable[[], sdpadmm.Problem] | None = None
    sparse: Callable[[], low_rank.Sparse] | None = None
    model: Callable[[], Any] | None = None
    program: Callable[[], discrete.Arguments] | None = None
    prove: bool = False

    def problem(self) -> sdpadmm.Problem:
        if self.program:
            return models.quadratic_program(**self.program())
        if self.sparse:
            return self.sparse().problem
        return self.make() if self.make else sdpadmm.io.load(data_folder() / self.file, **self.options)

    def for_peers(self) -> sdpadmm.Problem:
        """The same, but clustering on the points as they are. SCS takes three times as long on centred ones."""
        problem = self.problem()
        if "clusters" not in self.options:
            return problem
        D = sdpadmm.io.read_csv(data_folder() / self.file, **{k: v for k, v in self.options.items() if k != "clusters"})
        return sdpadmm.Problem(-D @ D.T, problem.A_eq, problem.b_eq, lower=0, offset=(D * D).sum())


NONNEG, CLIQUE, PLUS = {"nonneg": True}, {"model": "theta+", "complement": True}, {"model": "biq+"}
WINE, SPAM = {"columns": range(2, 15)}, {"columns": range(1, 58)}

CORE = [
    Instance("theta6", "sdplib/theta6.dat-s", NONNEG, 62.9618406),
    Instance("keller4", "graphs/dimacs/keller4.clq", CLIQUE, 13.4658956),
    Instance("brock400_1", "graphs/dimacs/brock400_1.clq", CLIQUE, 39.3309211),
    Instance("1dc.128", "theta/1dc.128.dat-s", NONNEG, 16.6783002),
    Instance("be100.1", "biqmac/be100.1.sparse", {}, -20021.3225),
    Instance("bqp250-1", "biqmac/bqp250-1.sparse", {}, -47663.105),
    Instance("bqp500-1", "biqmac/bqp500-1.sparse", {}, -125964.147),
    Instance("nug12", "qaplib/nug12.dat", {}, 567.990846),
    Instance("chr15a", "qaplib/chr15a.dat", {}, 9896),
    Instance("nug20", "qaplib/nug20.dat", {}, 2506.34795),
    Instance("iris-3", "uci/iris.csv", {"clusters": 3}, 75.626507),
    Instance("wine-5", "uci/wine.data", WINE | {"clusters": 5}, 833089.57),
    Instance("spambase300-5", "uci/spambase.data", SPAM | {"clusters": 5, "rows": 300}, 4889108.8),
    Instance("fap08", "fap/fap08.dat", {}, 2.4362795),
    Instance("fap09", "fap/fap09.dat", {}, 10.7978016),
    Instance("mcp500-1", "sdplib/mcp500-1.dat-s", {}, 598.1485),
    Instance("gpp250-1", "sdplib/gpp250-1.dat-s", {}, -15.444917),
    Instance("theta5", "sdplib/theta5.dat-s", {}, 57.23231),
    Instance("be100.1+", "biqmac/be100.1.sparse", PLUS, -19540.7018),
    Instance("be200.3.1+", "biqmac/be200.3.1.sparse", PLUS, -26772.5492),
]


def files(
    pattern: str, options: dict[str, Any] | None = None, values: dict[str, float] | None = None
) -> list[Instance]:
    found = []
    for path in sorted(data_folder().glob(pattern)):
        name = Path(path.name.removesuffix(".gz").removesuffix(".bz2")).stem
        found.append(Instance(name, str(path.relative_to(data_folder())), options or {}, (values or {}).get(name)))
    return found


def random_theta_plus(n: int) -> sdpadmm.Problem:
    edges = np.triu(np.random.default_rng(n).random((n, n)) < 0.3, 1)
    return models.theta_plus(edges | edges.T)


def kronecker_factors(order: int) -> tuple[Any, Any]:
    """Random factors of ranks 10 and n / 5, as in section 5.2 of Chen, Li, Sun and Toh."""
    rng = np.random.default_rng(0)
    U, V = (rng.standard_normal((order, rank)) / np.sqrt(rank) for rank in (10, max(order // 5, 1)))
    return U, V


def qsdp_biq(name: str) -> sdpadmm.Problem:
    Q = sdpadmm.io.read_biqmac(data_folder() / f"biqmac/{name}.sparse")
    return models.qsdp_biq(Q, Kronecker.from_factors(*kronecker_factors(Q.shape[0] + 1)))


def weighted_correlation(n: int) -> sdpadmm.Problem:
    G, H = nearest_correlation.example(n)
    return models.nearest_correlation(G, weights=H)


def _qaplib(largest: int) -> list[Instance]:
    found = files("qaplib/*.dat", values=published("qaplib bounds"))
    return [one for one in found if int((data_folder() / one.file).read_text().split()[0]) <= largest]


def _field(*patterns: str) -> list[Instance]:
    """Files from outside the papers' families."""
    return [one for pattern in patterns for one in files(f"field/*/*.{pattern}*", values=published("field"))]


def _models(*, small: bool) -> list[Instance]:
    return [
        Instance(model.__name__, model=partial(model, np.random.default_rng(0), sizes[small]))
        for model, sizes in applications.MODELS.items()
    ]


def _heavy() -> list[Instance]:
    return [
        Instance(model.__name__, model=partial(model, np.random.default_rng(0), n)) for model, n in heavy.MODELS.items()
    ]


def _large_lmis() -> list[Instance]:
    model = applications.system_gain
    return [Instance(f"system_gain{n}", model=partial(model, np.random.default_rng(0), n)) for n in (100, 150)]


def _hierarchies() -> list[Instance]:
    return [
        Instance(f"{family}{size}-{form}", make=partial(hierarchies.problem, family, size, form))
        for family, sizes in hierarchies.SIZES.items()
        for size in sizes
        for form in ("moments", "squares")
    ]


def _low_rank() -> list[Instance]:
    return [
        *(Instance(f"cut{n}", sparse=partial(low_rank.random_cut, n)) for n in (1000, 10_000, 100_000)),
        *(Instance(f"torus{side}", sparse=partial(low_rank.torus_cut, side)) for side in (30, 100)),
        *(
            Instance(f"completion{n}", sparse=partial(low_rank.completion, n, m))
            for n, m in ((150, 4500), (2000, 160_000))
        ),
    ]


def random_biq(n: int) -> Any:
    """As Beasley's: a tenth of the entries, from -100 to 100."""
    rng = np.random.default_rng(n)
    Q = np.triu(rng.integers(-100, 101, (n, n)) * (rng.random((n, n)) < 0.1))
    return Q + np.triu(Q, 1).T


def _inequalities() -> list[Instance]:
    return [
        Instance("bqp500-1", "biqmac/bqp500-1.sparse"),
        Instance("bqp500-1+", "biqmac/bqp500-1.sparse", PLUS),
        Instance("random1000+", make=lambda: models.biq_plus(random_biq(1000))),
        Instance("g05_100.0", "maxcut/g05_100.0", {"triangles": True}),
        *files("field/boxqp/*.in*", {"model": "boxqp"}),
    ]


def _clustering() -> list[Instance]:
    sets: dict[str, dict[str, Any]] = {"iris.csv": {}, "wine.data": WINE, "soybean-small.data": {}}
    sets |= {"abalone.csv": {"rows": 400}, "spambase.data": SPAM | {"rows": 400}}
    return [
        Instance(f"{file.split('.')[0]}-{k}", f"uci/{file}", options | {"clusters": k})
        for file, options in sets.items()
        for k in (2, 4, 7, 10)
    ]


def _scale() -> list[Instance]:
    return [
        *(Instance(f"random{n}", make=partial(random_theta_plus, n)) for n in (200, 400, 700, 1000, 1400, 2000)),
        Instance("G43", "gset/G43", {"model": "theta+"}),
        Instance("1zc.1024", "graphs/sloane/1zc.1024.txt"),
        Instance("bqp500-1", "biqmac/bqp500-1.sparse"),
        Instance("nug30", "qaplib/nug30.dat"),
    ]


def _symmetric() -> list[Instance]:
    """The code graphs have their vertices shuffled."""
    return [
        *(Instance(name, value=value, make=partial(codes.theta_plus, name)) for name, value in codes.VALUES.items()),
        *(one for one in _qaplib(40) if one.name in ("esc32a", "nug30", "kra30a", "ste36a", "tho40")),
        *(one for one in _field("dat-s") if one.name in ("neu1g", "cnhil10")),
    ]


def _trees(*patterns: str) -> list[Instance]:
    """Each with its published optimum. A cut's name ends in what looks like a suffix."""
    values = published("maxcut") | published("biqmac") | published("boxqp") | published("qaplib")
    found = [one for pattern in patterns for one in files(pattern, {"model": "boxqp"} if "boxqp" in pattern else None)]
    names = [Path(one.file).name if one.file.startswith("maxcut") else one.name for one in found]
    return [replace(one, name=name, value=values.get(name), prove=True) for one, name in zip(found, names, strict=True)]


def _assignments(least: int, most: int) -> list[Instance]:
    smaller = {one.name for one in _qaplib(least - 1)}
    return _trees(*(one.file for one in _qaplib(most) if one.name not in smaller))


def _discrete() -> list[Instance]:
    return [
        Instance(model.__name__, program=partial(model, np.random.default_rng(0), n), prove=True)
        for model, n in discrete.MODELS.items()
    ]


def many_blocks(count: int, order: int) -> sdpadmm.Problem:
    """Non-negative blocks with random costs and unit diagonals."""
    halves = np.random.default_rng(0).standard_normal((count, order, order))
    diagonal = sp.eye_array(order * order, format="csr")[:: order + 1]
    A = sp.kron(sp.eye_array(count), diagonal, format="csr")
    return sdpadmm.Problem(list(halves + halves.mT), A, np.ones(count * order), lower=0)


def _threads() -> list[Instance]:
    large = [one for one in _scale() if one.name in ("random1000", "nug30")]
    return [*large, Instance("blocks400", make=partial(many_blocks, 400, 20))]


SUITES: dict[str, Callable[[], list[Instance]]] = {
    "core": lambda: CORE,
    "sdplib": lambda: files("sdplib/*.dat-s", values=published("sdplib")),
    "sedumi": lambda: files("sedumi/*.mat.gz", values=published("sedumi")),
    "field": lambda: _field("dat-s", "mat"),
    "cbf": lambda: _field("cbf"),
    "applications": lambda: _models(small=False),
    "heavy": _heavy,
    "large-lmis": _large_lmis,
    "hierarchies": _hierarchies,
    "weights": lambda: [Instance(name, make=partial(weighted.problem, name)) for name in weighted.PATTERNS],
    "small": lambda: _models(small=True),
    "low-rank": _low_rank,
    "inequalities": _inequalities,
    "biqmac": lambda: files("biqmac/*.sparse"),
    "biq+": lambda: files("biqmac/*.sparse", PLUS),
    "qaplib": lambda: _qaplib(32),
    "qaplib20": lambda: _qaplib(20),
    "theta+": lambda: [
        *files("graphs/dimacs/*.clq", CLIQUE),
        *files("graphs/sloane/*"),
        *files("theta/*.dat-s", NONNEG),
    ],
    "fap": lambda: files("fap/*.dat"),
    "clustering": _clustering,
    "quadratic": lambda: [
        *(Instance(f"qsdp-{name}", make=partial(qsdp_biq, name)) for name in ("be100.1", "bqp250-1")),
        Instance("correlation1000", make=partial(weighted_correlation, 1000)),
    ],
    "symmetric": _symmetric,
    "trees": lambda: [
        *_trees("maxcut/g05_*", "maxcut/pm1s_*", "maxcut/pm1d_80*", "biqmac/be1[02]0.*", "biqmac/bqp100-*"),
        *_trees("more/boxqp/*.in"),
        *_assignments(1, 15),
    ],
    "large-trees": lambda: [*_trees("maxcut/pm1d_100*", "biqmac/bqp250-*"), *_assignments(16, 20)],
    "discrete": _discrete,
    "scale": _scale,
    "threads": _threads,
}


def select(suite: str, patterns: list[str] | None = None) -> list[Instance]:
    """A suite's instances whose names match one of the shell patterns."""
    return [
        one for one in SUITES[suite]() if any(fnmatch.fnmatchcase(one.name, pattern) for pattern in patterns or "*")
    ]
