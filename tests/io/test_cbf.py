import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import InputError, Problem, Result, solve
from sdpadmm.cones import PSD, Exponential, Free, Hermitian, NonNegative, Power, SecondOrder
from sdpadmm.io import load, read_cbf, read_sdpa, write_cbf

from ..helpers.planted_problems import plant
from ..helpers.sample_files import CBF, SDPA


def extreme(cone, fixed, sense, *, weights=None, as_variables=False):
    """A file that makes the one entry of a cone that is not `fixed` as small, or as large, as it can be."""
    size, (open_one,) = len(fixed), [k for k, value in enumerate(fixed) if value is None]
    known = [(k, value) for k, value in enumerate(fixed) if value is not None]
    lines = ["VER", 3, "OBJSENSE", sense]
    if weights:
        lines += [f"{cone[3:]}CONES", f"1 {len(weights)}", len(weights), *weights]
    if as_variables:
        lines += ["VAR", f"{size} 1", f"{cone} {size}", "CON", f"{size - 1} 1", f"L= {size - 1}"]
        lines += ["OBJACOORD", 1, f"{open_one} 1", "ACOORD", size - 1]
        lines += [f"{row} {k} 1" for row, (k, _) in enumerate(known)]
        lines += ["BCOORD", size - 1, *(f"{row} {-value}" for row, (_, value) in enumerate(known))]
    else:
        lines += ["VAR", "1 1", "F 1", "CON", f"{size} 1", f"{cone} {size}", "OBJACOORD", 1, "0 1"]
        lines += ["ACOORD", 1, f"{open_one} 0 1", "BCOORD", size - 1, *(f"{k} {value}" for k, value in known)]
    return "".join(f"{line}\n" for line in lines)


@pytest.mark.parametrize("as_variables", [False, True])
@pytest.mark.parametrize(
    ("cone", "weights", "fixed", "sense", "value"),
    [
        ("L-", None, [None, -1], "MAX", 0),
        ("Q", None, [None, 3, 4], "MIN", 5),
        ("QR", None, [None, 5, 3, 4], "MIN", 2.5),
        ("EXP", None, [None, 2, 3], "MIN", 2 * math.exp(1.5)),
        ("EXP*", None, [None, 2, -3], "MIN", 3 * math.exp(-2 / 3 - 1)),
        ("@0:POW", [1, 3], [2, 5, None], "MAX", 2**0.25 * 5**0.75),
        ("@0:POW*", [1, 3], [2, 5, None], "MIN", -(8**0.25) * (20 / 3) ** 0.75),
        ("@0:POW", [2, 3, 5], [2, 5, 7, 1, None], "MAX", ((2**0.2 * 5**0.3 * 7**0.5) ** 2 - 1) ** 0.5),
        ("@0:POW*", [1, 1, 2], [2, 5, 7, None], "MAX", 8**0.25 * 20**0.25 * 14**0.5),
        ("@0:POW", [4], [None, 3, 4], "MIN", 5),
        ("SVECPSD", None, [None, 3, 2], "MIN", 9 / 4),
    ],
)
def test_each_cone_has_its_closed_form(write, cone, weights, fixed, sense, value, as_variables):
    result = solve(read_cbf(write("a.cbf", extreme(cone, fixed, sense, weights=weights, as_variables=as_variables))))
    assert result.status == "optimal" and result.objective == pytest.approx(value, abs=1e-4)
    assert result.solution[fixed.index(None) * as_variables] == pytest.approx(value, abs=1e-4)


def test_matrix_variables_and_constraints(write, tmp_path):
    problem = pickle.loads(pickle.dumps(load(write("a", CBF))))
    solve(problem).save(tmp_path / "run.npz")
    result = Result.load(tmp_path / "run.npz")
    assert result.objective == pytest.approx(4, abs=1e-5)
    assert result.solution == pytest.approx([4, 1, 1, 1], abs=1e-2)
    assert "integer marks were dropped" in result.message and "relaxation" in result.message


@pytest.mark.parametrize(
    "cones",
    [
        [PSD(3)],
        [Hermitian(3), PSD(2)],
        [NonNegative(3), Free(2)],
        [SecondOrder(4), PSD(2), SecondOrder(2)],
        [PSD(2), Exponential(2)],
        [Power([0.3, 0.8]), Exponential(1)],
    ],
    ids=str,
)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), bounds=st.booleans(), maximize=st.booleans())
def test_a_written_file_has_the_same_value(tmp_path, cones, seed, bounds, maximize):
    problem = plant(seed, cones, 3, 2, bounds).problem(maximize=maximize, offset=10.0)
    value = solve(problem).objective
    for _ in range(2):  # the second time, what is written may be an LMI
        write_cbf(problem, tmp_path / "a.cbf.gz")
        problem = load(tmp_path / "a.cbf.gz")
        assert solve(problem).objective == pytest.approx(value, rel=2e-5, abs=2e-5)


def test_an_lmi_keeps_its_value_and_its_verdicts(write, tmp_path):
    no_point, no_limit = "1\n1\n-2\n1\n0 1 1 1 1\n1 1 1 1 1\n1 1 2 2 -1\n", "1\n1\n1\n-1\n1 1 1 1 1\n"
    for text in (SDPA, no_point, no_limit):
        write_cbf(problem := read_sdpa(write("a", text)), tmp_path / "b")
        first, second = solve(problem), solve(read_cbf(tmp_path / "b"))
        assert first.status == second.status and first.objective == pytest.approx(second.objective, rel=1e-5)


def test_a_quadratic_objective_is_not_written(tmp_path):
    with pytest.raises(InputError, match="quadratic"):
        write_cbf(Problem(np.eye(2), Q=lambda X: X), tmp_path / "a")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("VER\n3", "VER\n9", "version 9"),
        ("L= 1", "ONENORM 1", "line 21: the cone ONENORM is not supported"),
        ("L= 1", "@0:POW 1", "no weights in POWCONES"),
        ("L= 1", "EXP 1", "cannot have 1 entries"),
        ("OBJBCOORD", "QCECONES\nOBJBCOORD", "keyword QCECONES"),
        ("INT\n1\n0", "INT\n1\n1", "line 15: the variable 1 is out of range"),
        ("INT\n1\n0", "PSDCONRANK1\n1\n1", "line 15: the constraint 1 is out of range"),
        ("OBJSENSE\nMAX", "", "no OBJSENSE"),
        ("0 1 1 1\n", "", "DCOORD declares 2 lines, but there are 1"),
        ("0 0 1 0 0.5", "0 0 2 0 0.5", "index 2 is out of range"),
    ],
)
def test_what_cannot_be_read_is_named(write, old, new, cause):
    assert old in CBF
    with pytest.raises(InputError, match=cause):
        read_cbf(write("a.cbf", CBF.replace(old, new)))
