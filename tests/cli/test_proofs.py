"""The flag --proof, and the command `check`."""

import gzip
import json
from fractions import Fraction

import pytest

from sdpadmm import Result

from .test_command_line import run  # noqa: F401

# ruff: noqa: F811

TRIANGLE = "3 3\n1 2 0.1\n1 3 0.2\n2 3 0.3\n"
LMI = "1\n1\n2\n1\n0 1 1 2 0.3\n1 1 1 1 1\n1 1 2 2 1\n"


@pytest.mark.parametrize(
    ("name", "text", "model", "search", "optimum"),
    [
        ("lmi.dat-s", LMI, [], [], Fraction(3, 10)),
        ("cut.txt", TRIANGLE, ["--model", "maxcut"], [], Fraction(1, 2)),
        ("cut.txt", TRIANGLE, ["--model", "maxcut"], ["--global"], Fraction(1, 2)),
        ("named.edges", "ann bob\nbob eve\n", ["--model", "theta"], [], 2),
        ("named.edges", "ann bob\nbob eve\n", ["--complement"], ["--global"], 2),
        ("points.csv", "0.1,0\n0.4,0\n9,9\n", ["--clusters", "2"], [], Fraction(9, 200)),
    ],
)
def test_a_proof_is_saved_and_checked_against_its_file(run, write, tmp_path, name, text, model, search, optimum):
    file, proof = write(name, text), tmp_path / "proof"
    status, (solved,), _ = run("solve", file, *model, *search, "--proof", proof, "--json")
    assert status == 0
    status, (line,), _ = run("check", proof, file, *model, "--json")
    assert status == 0 and {key: line[key] for key in ("lower", "upper", "infeasible")} == solved["proof"]
    assert optimum - 1e-4 < Fraction(line["lower"]) <= optimum <= Fraction(line["upper"]) < optimum + 0.1
    assert "/" in line["lower"] and not line["infeasible"] and (not search or line["lower"] == line["upper"])
    status, out, _ = run("check", proof)
    assert status == 0 and out.startswith("Problem: m") and "Proved: the optimum is" in out


def test_a_false_proof_and_another_file_are_refused_and_a_damaged_proof_is_bad_input(run, write, tmp_path):
    file, proof = write("lmi.dat-s", LMI), tmp_path / "proof"
    assert run("solve", file, "--proof", proof, "--output", tmp_path / "run.npz")[0] == 0
    assert Result.load(tmp_path / "run.npz").proof.upper > 0.3
    status, out, error = run("check", proof, write("other.dat-s", LMI.replace("0.3", "0.30000000000000000001")))
    assert (status, out) == (1, "") and "not the one in" in error
    document = json.loads(gzip.decompress(proof.read_bytes()))
    document["point"]["x"] = [[4, 1]]
    status, out, error = run("check", write("false", json.dumps(document)))
    assert (status, out) == (1, "") and "the proof is refused" in error
    for arguments in ([file], [tmp_path / "missing"], [write("cut", proof.read_bytes()[:50])], [proof, "--nonneg"]):
        status, out, error = run("check", *arguments)
        assert (status, out) == (2, "") and error


def test_a_weight_that_a_double_cannot_hold_gets_a_notice(run, write, tmp_path):
    file = write("long.txt", "2 1\n1 2 9007199254740993\n")
    assert "over 15 digits" in run("solve", file, "--model", "maxcut", "--proof", tmp_path / "proof")[1]
    assert "over 15 digits" in run("check", tmp_path / "proof", file, "--model", "maxcut")[1]


def test_infeasibility_has_no_bounds(run, write, tmp_path):
    file = write("empty.dat-s", "1\n1\n-2\n1\n0 1 1 1 1\n1 1 1 1 1\n1 1 2 2 -1\n")
    assert run("solve", file, "--proof", tmp_path / "proof")[0] == 0
    assert run("check", tmp_path / "proof", "--json")[1] == [{"lower": None, "upper": None, "infeasible": True}]


def test_with_no_proof_the_answer_is_printed_and_nothing_is_written(run, write, tmp_path):
    text = "VER\n3\nOBJSENSE\nMIN\nVAR\n3 1\nEXP 3\nOBJACOORD\n1\n0 1\n"
    status, out, error = run("solve", write("cone.cbf", text), "--proof", tmp_path / "proof")
    assert status == 1 and "optimal" in out and "the cone EXP" in error and not (tmp_path / "proof").exists()


def test_a_proof_overwrites_no_other_file_of_the_run(run, write, tmp_path):
    file, output = write("lmi.dat-s", LMI), tmp_path / "run.npz"
    for arguments in (
        [file, "--proof", file],
        [file, "--proof", output, "--output", output],
        [file, file, "--proof", output],
    ):
        assert run("solve", *arguments)[0] == 2
    assert file.read_text() == LMI and not output.exists()
