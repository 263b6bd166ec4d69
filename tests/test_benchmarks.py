"""The harness, the peers' translations, the baselines and the fetch command. No test here looks at a time."""

import functools
import hashlib
import http.server
import threading

import pytest

import sdpadmm
from benchmarks import ablation, baselines, fetch, papers_sdp, peers, report, run
from benchmarks.accuracy import measure
from sdpadmm.cones import PSD, Free, NonNegative

from .planted import plant, random_graph, verified
from .test_io import SDPA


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
        verified(problem, sdpadmm.solve(problem, **settings))


@pytest.mark.parametrize(
    "method", [(baselines.Direct, 1.618), (baselines.BackSubstitution, 1), (baselines.ExactSgs, 1.9)]
)
def test_the_baselines_reach_the_planted_value(method):
    planted = plant(2, [PSD(5)], 5, 4, True, "operator" if method[0] is baselines.ExactSgs else None)
    verified(planted.problem(), papers_sdp.solve_with(planted.problem(), method), planted.value)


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
    report.main([str(table), "--profile", str(tmp_path / "profile.png"), "--scaling", str(tmp_path / "scaling.png")])
    assert (tmp_path / "profile.png").exists() and (tmp_path / "scaling.png").exists()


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
    assert [path.name for path in folder.rglob("*.txt")] == ["a.txt"] and not (tmp_path / "outside.txt").exists()
