"""SDPA beyond the plain sparse form: dense, complex, remarks and marks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import InputError, solve
from sdpadmm.io import load, read_sdpa
from sdpadmm.problem import statement_of

from ..helpers.sample_files import COMPLEX_SDPA, DENSE_SDPA, SDPA
from .test_readers import data_of

TOP, ENTRIES = SDPA[: SDPA.index("0 1 1 2")], SDPA[SDPA.index("0 1 1 2") :].splitlines()


def notices(problem):
    return " ".join(statement_of(problem).presentation.notices())


def braced(block):
    return "{" + ", ".join(map(braced, block)) + "}" if np.ndim(block) else str(block)


def in_rows(block):
    return "\n".join(" ".join(map(str, row)) for row in np.atleast_2d(block))


@given(seed=st.integers(0, 10**6), sizes=st.lists(st.sampled_from([1, 2, 3, 5, -1, -4]), min_size=1, max_size=3))
def test_a_dense_file_is_its_sparse_twin(write, seed, sizes):
    rng, top = np.random.default_rng(seed), f"2\n{len(sizes)}\n{' '.join(map(str, sizes))}\n1 -2\n"
    sparse, blocks = top, []
    for matrix in range(3):
        for block, size in enumerate(sizes, 1):
            M = rng.integers(-9, 9, (abs(size),) * 2) + 0.25
            blocks.append(M + M.T if size > 0 else np.diag(M + M.T))
            places = zip(*(np.triu_indices(size) if size > 0 else np.diag_indices(-size)), strict=True)
            sparse += "".join(f"{matrix} {block} {i + 1} {j + 1} {M[i, j] + M[j, i]}\n" for i, j in places)
    for spelt in (braced, in_rows):
        dense = top + "\n".join(map(spelt, blocks))
        np.testing.assert_equal(data_of(load(write("a.dat", dense))), data_of(load(write("b", sparse))))


def test_braces_settle_a_file_that_fits_both_forms(write):
    top = "1\n1\n-5\n1\n"
    for name in ("a.dat", "a.dat-s"):
        assert load(write(name, top + "{1,1,3,3,7}\n{1,1,1,1,2}\n")).C.tolist() == [1, 1, 3, 3, 7]
    bare = load(write("a.dat", top + "1 1 3 3 7\n1 1 1 1 2\n"))
    assert not bare.C.any() and "read as sparse" in notices(bare)
    assert not notices(load(write("a.dat-s", top + "1 1 3 3 7\n1 1 1 1 2\n")))


@pytest.mark.parametrize(
    "form", ["{{{}}}", "{} * a; b", "{}* close", '{} "quoted', "{} = F(1, 2)", "{} 2nd entry", "{} (see 3)", "{} # 7"]
)
def test_what_may_stand_around_an_entry(write, form):
    text = TOP + "".join(form.format(entry) + "\n" for entry in ENTRIES)
    np.testing.assert_equal(data_of(load(write("a", text))), data_of(load(write("b", SDPA))))


MORE = [" 5", ",5", " e-3", " / 3", "x", " nan", "*2", " -1 words", "*^-3", "**3", "*pi"]
IMAGINARY = [" j", " + 2j", " 2j", "*I", " * I", " +j", " + j2", " I"]


@pytest.mark.parametrize("rest", MORE + IMAGINARY)
def test_more_of_a_number_is_no_remark(write, rest):
    with pytest.raises(InputError, match="line 12: "):
        load(write("a.dat-s", f"{SDPA}1 1 1 2 2{rest}\n"))


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_complex_entries_from_either_triangle(write, seed):
    """The least x with x B - A PSD is their largest generalised eigenvalue."""
    rng = np.random.default_rng(seed)
    M, N = rng.standard_normal((2, 3, 3)) + 1j * rng.standard_normal((2, 3, 3))
    A, B, text = M + M.conj().T, N + N.conj().T + 12 * np.eye(3), "1\n1\n3\n1\n"
    for matrix, F in enumerate((A, B)):
        for i, j in (rng.permutation(pair) for pair in zip(*np.triu_indices(3), strict=True)):
            text += f"{matrix} 1 {i + 1} {j + 1} {F[i, j]}\n"
    problem = read_sdpa(write("a.dat-c", text))
    np.testing.assert_allclose(problem.C, A)
    assert solve(problem).objective == pytest.approx(np.linalg.eigvals(np.linalg.solve(B, A)).real.max(), abs=1e-5)


@pytest.mark.parametrize("section", ["*INTEGER\n*2\n", "*INTEGERS*\n* 2 the second\n\n*2\n", "* integer\n* note\n*2"])
def test_marks_are_kept_and_named(write, section):
    problem = load(write("a.dat-s", SDPA + section + "\n*RANK1\n*1\n"))
    marks, result = statement_of(problem).presentation.notes.marks, solve(problem)
    assert (marks.integers.tolist(), marks.rank_one_constraints.tolist()) == ([1], [0])
    assert "integer marks were dropped" in result.message and "rank-one marks were dropped" in result.message
    assert result.objective == pytest.approx(13 / 3, rel=1e-5)


def test_a_comment_on_integers_marks_nothing(write):
    assert not notices(load(write("a.dat-s", "* integer data follow\n* 2 blocks\n" + SDPA + "*1\n")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SDPA + "*INTEGER\n*3\n", "line 13: .*variable 3, but there are only 2"),
        (SDPA + "*INTEGER\n*0\n", "line 13: .*at least 1"),
        (SDPA + "*INTEGER\n*1.5\n", "line 13: .*whole number"),
        (SDPA + "*RANK1\n*2\n", "line 13: .*not a matrix block"),
        (SDPA[:-6] + "\n", "line 11: .*cut off"),
        (SDPA[:-24] + "\n", "line 9: .*cut off"),  # it has as many numbers as a dense file
        (DENSE_SDPA[:-12], "line 9: .*18 numbers, but there are 16; is the file cut off"),
        (DENSE_SDPA + "{1}\n", "line 11: .*18 numbers, but there are 19"),
        (DENSE_SDPA.replace("{-1, 0}", "{-2, 0}"), r"line 5: block 1 of matrix 0 is not symmetric: entry \(1, 2\)"),
        (DENSE_SDPA.replace("{3, 0}", "{3x, 0}"), "line 6: '3x' is not a finite number"),
        ("2\n1\n-5\n1 1\n{0,1,1,1,1}\n{2,1,2,2,1}\n", "cut off"),
        (COMPLEX_SDPA.replace("1+0j", "1+2j"), "line 7: .*must be real"),
        (COMPLEX_SDPA + "0 1 2 1 3+4j\n", "line 10: .*line 5 gave it"),
        (COMPLEX_SDPA + "0 1 2j 1 3\n", "line 10: only an entry's value may be complex"),
    ],
)
def test_what_cannot_be_read_is_named(write, text, cause):
    with pytest.raises(InputError, match=cause):
        load(write("a.dat", text))


def test_a_hermitian_block_has_no_sign(write):
    with pytest.raises(InputError, match="--nonneg goes with real"):
        load(write("a.dat-c", COMPLEX_SDPA), nonneg=True)
