"""The checker as a program of its own, and its test of a matrix."""

import ast
import hashlib
import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import models, solve_global
from sdpadmm.proofs import checker

from .truth import contents

SOURCE = Path(checker.__file__).read_text(encoding="utf-8")


def test_it_is_short_and_needs_only_the_standard_library_and_no_float():
    nodes = list(ast.walk(ast.parse(SOURCE)))
    imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name.partition(".")[0] for name in imported} <= sys.stdlib_module_names and len(SOURCE.splitlines()) < 800
    assert not [node for node in nodes if isinstance(node, ast.Div) or type(getattr(node, "value", 0)) is float]
    assert "float" not in {node.id for node in nodes if isinstance(node, ast.Name)}


def test_it_runs_alone_and_has_three_exit_statuses(tmp_path):
    (proof := solve_global(models.biq([[-1, 2], [2, -2]]), certify=True).proof).save(tmp_path / "true")
    (tmp_path / "alone.py").write_text(SOURCE, encoding="utf-8")
    (tmp_path / "empty").write_text(
        '{"format":"sdpadmm proof","version":1,'
        '"statement":{"kind":"stable set","maximize":1,"weights":[[1]],"edges":[[],[]]}}'
    )

    def run(name):
        done = subprocess.run(
            [sys.executable, "-I", "-S", "alone.py", name], cwd=tmp_path, capture_output=True, text=True, check=False
        )
        return done.returncode, done.stdout + done.stderr

    words = "Problem: minimise a quadratic function of 2 binary variables, with 0 constraints.\n"
    statement = json.dumps(contents(proof)["statement"], sort_keys=True).replace(" ", "")
    words += f"Its SHA-256: {hashlib.sha256(statement.encode()).hexdigest()}\n"
    words += "Proved: the optimum is exactly -2.\n"
    assert run("true") == (0, words)
    assert run("empty") == (1, "Refused: it proves nothing\n")
    assert run("alone.py")[0] == run("missing")[0] == 2


def is_semidefinite(M):
    """By exact elimination."""
    M = [[Fraction(v) for v in row] for row in M]
    while M:
        (pivot, *row), rest = M[0], M[1:]
        if pivot < 0 or (pivot == 0 and any(row)):
            return False
        M = [[v - own[0] * w / (pivot or 1) for v, w in zip(own[1:], row, strict=True)] for own in rest]
    return True


def accepts(M, bits):
    try:
        checker.nonnegative(M, bits)
    except checker.Refused:
        return False
    return True


@settings(max_examples=300)
@given(st.data(), st.integers(1, 6), st.sampled_from([1, 3, 8, 20, 61]), st.sampled_from([1, 7, 2**20, 3**50]))
def test_no_matrix_next_to_the_boundary_is_accepted_unless_it_is_semidefinite(data, n, bits, size):
    """A matrix of low rank is changed in its last digits, and its rows are scaled very unevenly."""
    R = data.draw(st.lists(st.lists(st.integers(-size, size), min_size=n, max_size=n), min_size=1, max_size=n))
    noise = data.draw(st.lists(st.integers(-1, 2), min_size=n, max_size=n))
    units = data.draw(st.lists(st.sampled_from([1, 3, 10**12]), min_size=n, max_size=n))
    gram = [
        [sum(r[i] * r[j] for r in R) + (i == j) * noise[i] * max(size**2 >> bits, 1) for j in range(n)]
        for i in range(n)
    ]
    M = [[v * a * b for v, b in zip(row, units, strict=True)] for row, a in zip(gram, units, strict=True)]
    assert is_semidefinite(M) or not accepts(M, bits)
    assert (
        accepts([[v + (i == j) * (abs(v) + 1) * 2 * n for j, v in enumerate(row)] for i, row in enumerate(M)], 20)
        or min(noise) < 0
    )


@pytest.mark.parametrize(("bits", "accepted"), [(40, False), (80, True)])
def test_more_bits_accept_a_matrix_that_is_nearer_to_singular(bits, accepted):
    assert accepts([[2**60, 2**60 - 1], [2**60 - 1, 2**60]], bits) == accepted
