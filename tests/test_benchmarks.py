"""The harness, the peers' translations, the baselines and the fetch command. No test here looks at a time."""

import functools
import hashlib
import http.server
import json
import threading
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import sdpadmm
from benchmarks import (
    clients,
    digits,
    fetch,
    fit_costs,
    fixed_costs,
    integers,
    loops,
    papers_sdp,
    polynomials,
    proofs,
    replay,
    report,
    run,
)
from benchmarks.harness import ablation, baselines, discrete, low_rank, peers, suites, trees, worker
from benchmarks.harness.accuracy import measure
from sdpadmm.cones import PSD, Free, NonNegative
from sdpadmm.support import costs

from .helpers.planted_problems import plant, random_graph, verified
from .helpers.sample_files import SDPA


@pytest.mark.parametrize("name", peers.PEERS)
@pytest.mark.parametrize("plain", [True, False])
def test_a_peers_answer_is_put_into_our_form(name, plain):
    if not peers.installed(name):
        pytest.skip(f"{name} is not installed")
    planted = plant(1, [PSD(4), NonNegative(2), PSD(3), Free(int("sdp" not in name))], 9, 0 if plain else 3, not plain)
    problem = planted.problem(offset=1)
    accuracy = measure(problem, peers.PEERS[name](problem, 1e-7, 30))
    assert accuracy.eta < 1e-4 and accuracy.objective == pytest.approx(planted.value + 1, rel=1e-4)


def test_the_outside_check_notices_a_wrong_answer():
    problem = plant(bounds=True, inequalities=4).problem()
    result = sdpadmm.solve(problem)
    for name in ("X", "S", "Z", "y_eq", "y_ineq"):
        parts = {
            part: getattr(result, part) * (1.01 if part == name else 1) for part in ("X", "S", "Z", "y_eq", "y_ineq")
        }
        assert measure(problem, peers.Answer("optimal", 0, 0, **parts)).eta > 1e-4


@pytest.mark.parametrize("step", ablation.STEPS)
def test_each_step_of_the_ablation_solves(step):
    problem = sdpadmm.models.theta_plus(random_graph(33))
    with ablation.up_to(step) as settings:
        result = verified(problem, sdpadmm.solve(problem, **settings))
    assert result.phase == "admm" or step == "+interior"


@pytest.mark.parametrize(
    "method", [(baselines.Direct, 1.618), (baselines.BackSubstitution, 1), (baselines.ExactSgs, 1.9)]
)
def test_the_baselines_reach_the_planted_value(method):
    planted = plant(2, [PSD(5)], 5, 4, True, "operator" if method[0] is baselines.ExactSgs else None)
    result = verified(planted.problem(), papers_sdp.solve_with(planted.problem(), method), planted.value)
    assert result.phase == "admm"


def test_a_sweep_records_failures_and_resumes(tmp_path, monkeypatch, capsys):
    (tmp_path / "sdplib").mkdir()
    (tmp_path / "sdplib/good.dat-s").write_text(SDPA, encoding="utf-8")
    (tmp_path / "sdplib/broken.dat-s").write_text("2\n")
    monkeypatch.setenv("SDPADMM_DATA", str(tmp_path))
    monkeypatch.setattr(peers, "installed", lambda name: name == "scs")
    table = tmp_path / "out.csv"
    run.main(["sdplib", "--csv", str(table)])
    with table.open("a") as file:
        file.write("sdplib,good,scs,1e-06,100.0,1,opti")
    run.main(["sdplib", "--csv", str(table), "--solvers", "sdpadmm", "scs", "csdp", "--only", "g*"])
    rows = report.read(table)
    assert [(row["instance"], row["solver"], row["status"]) for row in rows] == [
        ("broken", "sdpadmm", "failed"),
        ("good", "sdpadmm", "optimal"),
        ("good", "scs", "optimal"),
    ]
    assert len(table.read_text().splitlines()) == 5 and "csdp is not installed" in capsys.readouterr().out
    assert rows[1]["accurate"] == "True" and "numpy" in rows[1]["versions"] and "cores" in rows[1]["hardware"]
    pictures = {name: tmp_path / f"{name}.png" for name in ("profile", "times", "scaling")}
    report.main([str(table), *(f"--{name}={path}" for name, path in pictures.items())])
    assert all(path.exists() for path in pictures.values())


def test_the_field_suite_has_the_sdpa_and_sedumi_files_with_their_values(tmp_path, monkeypatch):
    (tmp_path / "field/kind").mkdir(parents=True)
    for name in ("rose13.dat-s.gz", "b_1.5.mat", "c.cbf.gz"):
        (tmp_path / "field/kind" / name).touch()
    monkeypatch.setenv("SDPADMM_DATA", str(tmp_path))
    assert [(one.name, one.value) for one in suites.select("field")] == [("rose13", -12), ("b_1.5", None)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [one.name for one in suites.select("small")])
def test_each_application_has_the_value_of_a_peer(name):
    ours, theirs = (worker.work("small", name, solver, 1e-6, 60, 1) for solver in ("sdpadmm", "clarabel"))
    assert ours["accurate"] and ours["objective"] == pytest.approx(theirs["objective"], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("case", [lambda: low_rank.torus_cut(12), lambda: low_rank.completion(60, 2000)])
def test_the_check_of_a_factor_tells_an_answer_from_an_early_stop(case):
    early, final = (sdpadmm.solve(case().problem, method="factorised", max_iter=k) for k in (3, 10**4))
    assert low_rank.measure_factor(case(), early).eta > 1e-5
    accuracy = low_rank.measure_factor(case(), final)
    assert max(accuracy.eta, accuracy.gap) <= 1e-6 and accuracy.objective == pytest.approx(final.objective)


@pytest.mark.parametrize("make", loops.SOLVES)
def test_each_loop_has_the_values_of_a_peer(make):
    assert loops.race(make, 6, 0)[2]


def test_every_rate_of_the_cost_model_has_a_measure():
    assert set(fit_costs.MEASURES) == {
        name for name in vars(costs) if name.isupper() and isinstance(vars(costs)[name], float)
    }


@pytest.mark.parametrize(("case", "arguments"), [("scalar_blocks", [5]), ("small_blocks", [5, True])])
def test_a_case_of_the_fixed_costs_solves_in_its_own_process(case, arguments):
    assert fixed_costs.in_process(fixed_costs.ROOT, case, arguments, 120)[0] == "optimal"


def test_a_clients_answer_is_right_wrong_or_missed(tmp_path, monkeypatch, capsys):
    # Minimise x with x >= 0 and [[x, 2], [2, x]] PSD.
    A = sp.csc_array([[-1.0], [-1.0], [0.0], [-1.0]])
    dims = json.dumps({"z": 0, "l": 1, "q": [], "s": [2], "ep": 0, "p": []})
    parts = {"A_data": A.data, "A_indices": A.indices, "A_indptr": A.indptr}
    (tmp_path / "clients").mkdir()
    np.savez(tmp_path / "clients/lmi.npz", c=[1.0], b=[0, 0, 8**0.5, 0], offset=1.0, dims=dims, **parts)
    lines = [f"lmi.npz,typical,{value},1e-4" for value in (3, 3.01, "infeasible")]
    (tmp_path / "clients/optimal.csv").write_text("\n".join(["file,kind,value,tolerance", *lines]))
    monkeypatch.setenv("SDPADMM_DATA", str(tmp_path))
    clients.main(["--time-limit", "100"])
    assert "| all | 3 | 0 | 2 |" in capsys.readouterr().out
    clients.main(["--time-limit", "0"])
    assert "| all | 3 | 3 | 0 |" in capsys.readouterr().out


def test_fetch_keeps_only_what_matches_its_checksum(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served, folder, manifest = tmp_path / "mirror/owner/repo/abc", tmp_path / "data", tmp_path / "manifest.csv"
    served.mkdir(parents=True)
    (served / "a b.txt").write_bytes(b"sound")
    (served / "bad.txt").write_bytes(b"tampered")
    names = {"set/a.txt": "a b.txt", "set/bad.txt": "bad.txt", "../outside.txt": "a b.txt"}
    lines = [f"{file},{hashlib.sha256(b'sound').hexdigest()},owner/repo,abc,{path}" for file, path in names.items()]
    manifest.write_text("\n".join(["file,sha256,github_repository,commit,path", *lines]))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        arguments = [str(folder), "--manifest", str(manifest), "--mirror", f"http://127.0.0.1:{server.server_port}"]
        statuses = fetch.main(arguments), fetch.main([*arguments, "--only", "set/a*"])
        server.shutdown()
    out, errors = capsys.readouterr()
    assert statuses == (1, 0) and out.splitlines() == ["fetched set/a.txt", "kept set/a.txt"] and "checksum" in errors
    assert "sdplib,theta1,23,SDPLIB" in (folder / "published.csv").read_text()
    assert [path.name for path in folder.rglob("*.txt")] == ["a.txt"] and not (tmp_path / "outside.txt").exists()


@pytest.mark.parametrize("model", discrete.MODELS)
def test_each_discrete_model_is_proved(model):
    given = model(np.random.default_rng(0), 4 if model is discrete.grid_layout else 8)
    ours = trees.ours(sdpadmm.models.quadratic_program(**given), 60, 1)
    assert ours["status"] == "optimal"
    if peers.installed("scip"):
        assert ours["objective"] == pytest.approx(trees.scip(given, 60)["objective"], rel=2 * trees.GAP)


def test_a_replay_waits_for_each_parent_and_for_the_hand_overs():
    visits = [replay.Visit(-1, 4.0, 0), replay.Visit(0, 1.0, 0), replay.Visit(0, 2.0, 0), replay.Visit(1, 3.0, 0)]
    assert [replay.replayed(visits, count, toll) for count, toll in ((1, 0), (9, 0), (9, 1))] == [10, 8, 11]
    recorded = replay.recorded(sdpadmm.models.maxcut(random_graph(40, 0.5)))
    assert recorded[0].parent == -1 and all(visit.parent < k for k, visit in enumerate(recorded))


def test_the_benchmark_of_digits_counts_those_that_agree(write):
    file = write("third.dat-s", "1\n1\n1\n1\n0 1 1 1 1\n1 1 1 1 3\n")
    for true, count in ((Fraction(1, 3), 22), (Fraction(333_333, 10**6), 5)):
        table = digits.rows(
            {file: true}, 25, 60, with_peer=False, run=lambda solver, *arguments: solver(*arguments[:2])
        )
        assert dict(zip(next(table), next(table), strict=True))["correct digits"] == count


def test_the_benchmark_of_proofs_finds_an_exact_tree_and_a_bound_with_little_loss():
    cycle = np.roll(np.eye(5), 1, axis=1)
    instances = [suites.Instance("cycle", value=4, make=lambda: sdpadmm.models.maxcut(cycle + cycle.T))]
    tree, bound, sides = (
        dict(zip(*list(part(instances, 60))[:2], strict=True)) for part in (proofs.trees, proofs.bounds, proofs.sdplib)
    )
    assert tree["certified"] and bound["loss"] < 1e-8 and sides["sides"] == "lower and upper"


def test_the_benchmark_of_polynomials_counts_only_a_peers_right_answer(monkeypatch):
    def here(library, solver, instance, limit):
        runs = []
        polynomials.timed(library, solver, instance, runs.append, limit)
        return runs[-1]

    for name, value in (("right", -1.0316), ("wrong", -1.0)):
        peer = lambda instance, solver, value=value: (list, lambda built: value)  # noqa: E731
        monkeypatch.setitem(polynomials.PEERS, name, (peer, ["scipy"]))
    camel = {"camel": polynomials.INSTANCES["camel"]}
    row = dict(zip(*list(polynomials.against_peers(camel, ["right", "wrong"], 60, here))[:2], strict=True))
    assert (row["right by"], row["wrong by"], row["wrong answers"]) == ("scipy", "no answer", 60)
    assert [row[0] for row in polynomials.by_ourselves(camel, 60, here)] == ["problem", "camel"]


def test_the_benchmark_of_integers_checks_a_proof():
    row = dict(zip(*integers.rows({"cut": (functools.partial(integers.k_cut, 4, 4, 0), 0.5)}, 60, True), strict=True))
    assert (row["status"], row["agrees"], row["proved gap"]) == ("optimal", False, 0)


@pytest.mark.parametrize("name", ["iris.3", "wine.7", "jeu_100_25_3", "tls2"])
def test_a_public_model_with_integers_gets_its_known_value(data, name):
    instances = {name: one for part in integers.PARTS.values() for name, one in part.items()}
    assert integers.searched(*instances[name], np.inf, False)[:2] == ["optimal", True]
