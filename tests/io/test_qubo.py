"""QUBO files: each line is one term of the sum."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import InputError, solve
from sdpadmm.io import load, read_qubo

from ..helpers.sample_files import QBSOLV, TERMS

Q = [[-1.5, 2, 0], [2, -2, 2], [0, 2, -1]]


@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_the_solution_has_the_least_sum_of_the_lines(write, seed):
    rng = np.random.default_rng(seed)
    terms = [(i, j, int(rng.integers(-9, 9))) for i in range(6) for j in range(i, 6)]
    path = write("a", "p qubo 0 6 6 15\n" + "".join(f"{i} {j} {q}\n" for i, j, q in terms))

    def value(x):
        return sum(q * x[i] * x[j] for i, j, q in terms)

    for model in (None, "biq+"):
        result = solve(load(path, model))
        assert result.bound <= result.solution_value == value(result.solution)
        assert result.solution_value == min(map(value, itertools.product((0, 1), repeat=6)))


@pytest.mark.parametrize(
    "text",
    [
        QBSOLV.replace("qubo 0", "qubo unconstrained").replace("0 1 4", "c couplers\n1 0 4"),
        QBSOLV + "1 2 4\n",
        QBSOLV.replace("-1.5", "-1,5"),
        "i,j,q\n" + TERMS.replace(" ", ",").replace("-1.5", '"-1,5"'),
        TERMS.replace("\n", " # a term\n"),
        TERMS + "1 0 0\n",
        "weight,j,i\n" + "".join(",".join(line.split()[::-1]) + "\n" for line in TERMS.splitlines()),
        "3 5\n" + TERMS,
        "3 5\n1 1 -1.5\n2 2 -2\n3 3 -1\n1 2 4\n2 3 4\n",
    ],
)
def test_spellings_of_one_matrix(write, text):
    assert read_qubo(write("a", text)).toarray().tolist() == Q


@pytest.mark.parametrize(
    "text",
    [
        TERMS.replace("0 1 4", "0 1 2\n0 1 2"),
        TERMS.replace("-1.5", "-1\n0 0 -0.5"),
        "# vartype=BINARY\n" + TERMS.replace("0 1 4", "0 1 3\n1 0 1"),
    ],
)
def test_repeated_triples_add_up_and_the_message_says_so(write, text):
    assert read_qubo(path := write("a.qubo", text)).toarray().tolist() == Q
    assert "were added up (repeats: 1)." in solve(load(path)).message


def test_variables_that_no_line_has_keep_their_places(write):
    assert read_qubo(write("a", "p qubo 0 4 1 0\n2 2 -1\n")).diagonal().tolist() == [0, 0, -1, 0]


@pytest.mark.parametrize(("name", "text"), [("a.qubo", TERMS), ("a.coo", "# vartype=BINARY\n" + TERMS)])
def test_triples_that_tell_what_they_are(write, name, text):
    result = solve(load(write(name, text)))
    assert result.solution.tolist() == [1, 0, 1] and "minimise" in result.message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (QBSOLV[:-6], "line 2: the header declares 2 couplers, but there are 1; is the file cut off"),
        (QBSOLV.replace("3 3 2", "3 2 2"), "line 2: the header declares 2 diagonal entries"),
        (QBSOLV.replace("3 3 2", "2 3 2"), "line 5: the variable 2 is out of range"),
        (QBSOLV.replace("3 3 2", "3 3"), "line 2: expected 'p qubo"),
        (QBSOLV.replace("qubo 0", "qubo chimera512"), "line 2: the topology 'chimera512'"),
        (QBSOLV.replace("3 3 2", "2000000000 3 2"), "needs about"),
        (TERMS + "1 0 4\n", "line 6: line 4 has the same two variables in the other order"),
        (QBSOLV + "1 2 5\n", "line 8: .*line 7 gave it"),
        (TERMS + "0 1 2 7\n", "line 6: expected 'i j q'"),
        (TERMS.replace("-1.5", "x"), "line 1: 'x' is not a finite number"),
        (TERMS.replace("-1.5", "-1,500"), "line 1: .*decimals or thousands"),
        ("# vartype=SPIN\n" + TERMS, "line 1: vartype SPIN is not supported"),
        ("c nothing\n", "only comments"),
    ],
)
def test_what_cannot_be_read_is_named(write, text, cause):
    with pytest.raises(InputError, match=cause):
        load(write("a.qubo", text))
