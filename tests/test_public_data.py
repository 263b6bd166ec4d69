"""Public instances, against published values. These need SDPADMM_DATA."""

import pytest

from benchmarks.harness import suites
from sdpadmm import InputError, solve
from sdpadmm.io import load, read_csv, read_fap

from .helpers.planted_problems import certified, verified

SLOW = ("bqp500-1", "nug20", "chr15a", "be200.3.1+")


@pytest.mark.parametrize("instance", [one for one in suites.CORE if one.name not in SLOW], ids=lambda one: one.name)
def test_the_core_suite(data, instance):
    problem = instance.problem()
    result, sign = verified(problem, solve(problem), instance.value, rel=1e-5), -1 if problem.maximize else 1
    assert result.bound == pytest.approx(instance.value, rel=1e-4)
    assert sign * solve(problem, max_iter=20).bound <= sign * instance.value


SDPLIB = {"control1": 17.78463, "control3": 13.63327, "arch0": 0.566517, "truss2": -123.3804, "truss6": -901.001}
SDPLIB |= {"qap5": -436.0, "gpp100": -44.9435, "maxG11": 629.1648}


@pytest.mark.parametrize("name", SDPLIB)
def test_hard_problems_of_sdplib(data, name):
    problem = load(data / f"sdplib/{name}.dat-s")
    verified(problem, solve(problem), SDPLIB[name], rel=1e-5)


@pytest.mark.parametrize(("name", "status", "kind"), [("infp1", "infeasible", "ray"), ("infd1", "unbounded", "farkas")])
def test_sdplibs_problems_without_a_solution(data, name, status, kind):
    problem = load(data / f"sdplib/{name}.dat-s")
    result = solve(problem)
    assert result.status == status
    certified(problem, result, kind)


@pytest.mark.parametrize(("name", "optimum"), [("chr12a", 9552), ("had12", 1652), ("tai12a", 224416)])
def test_the_bound_proves_an_assignment_optimal(data, name, optimum):
    result = solve(load(data / f"qaplib/{name}.dat"))
    assert result.solution_value == optimum and result.proved_optimal


def test_a_second_order_problem_of_the_dimacs_challenge(data):
    problem = load(data / "sedumi/nb.mat.gz")
    verified(problem, solve(problem), -0.05070309)


def test_a_qubo_and_a_dense_sdpa_file(data):
    assert solve(load(data / "more/qubo/bqp100_1.qubo"), tol=1e-3).solution_value == -12392
    assert solve(load(data / "more/dense/example1.dat")).objective == pytest.approx(-41.9, rel=1e-5)


@pytest.mark.parametrize(("name", "optimum"), [("small.dat-s", -8), ("TT.dat-s.gz", 2.11803), ("MkP.dat-s.gz", -95)])
def test_the_relaxation_of_an_integer_file_bounds_it(data, name, optimum):
    result = solve(load(data / f"more/integer/example_{name}"), tol=1e-4)
    assert result.objective <= optimum and "integer marks were dropped" in result.message


@pytest.mark.parametrize(
    "folder", ["sdplib", "theta", "biqmac", "maxcut", "gset", "qaplib", "graphs", "fap", "sedumi", "more"]
)
def test_every_instance_loads(data, folder):
    paths = [path for path in (data / folder).rglob("*") if path.is_file() and path.suffix not in (".csv", ".sln")]
    for path in paths:
        if path.name.startswith("fap") and path.stat().st_size > 10**6:
            assert read_fap(path)[2] > 1
        else:
            assert load(path).cones
    assert paths


def test_the_tables(data):
    shapes = {"iris.csv": (150, 4), "wine.data": (178, 14), "abalone.csv": (4177, 8), "soybean-small.data": (47, 35)}
    assert {name: read_csv(data / "uci" / name).shape for name in shapes} == shapes
    with pytest.raises(InputError, match=r"row 32, column 6 is missing"):
        read_csv(data / "uci/soybean-large.data")
