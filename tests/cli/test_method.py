"""Naming a method on the command line."""

import json

import pytest

from sdpadmm.cli import main

# The largest eigenvalue of [[1, 2], [2, 4]].
EIGENVALUE = "1\n1\n2\n1\n0 1 1 1 1\n0 1 1 2 2\n0 1 2 2 4\n1 1 1 1 1\n1 1 2 2 1\n"


@pytest.mark.parametrize(("method", "phase"), [("interior", "interior"), ("auto", "interior"), ("spadmm3c", "admm")])
def test_the_method_decides_the_phase(method, phase, write, capsys, steps_in_python):
    assert main(["solve", str(write("top.dat-s", EIGENVALUE)), "--method", method, "--tol", "1e-8", "--json"]) == 0
    line = json.loads(capsys.readouterr().out)
    assert (line["status"], line["phase"]) == ("optimal", phase)
    assert line["objective"] == pytest.approx(5, rel=1e-7)


def test_an_unknown_method_is_refused_with_the_choices(write, capsys):
    try:
        status = main(["solve", str(write("top.dat-s", EIGENVALUE)), "--method", "barrier"])
    except SystemExit as stop:
        status = stop.code
    assert status == 2
    assert "interior" in capsys.readouterr().err
