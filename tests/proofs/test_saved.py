"""Proof files of each format version, which every later checker has to accept. Together they use each of its rules."""

from fractions import Fraction
from pathlib import Path

import pytest

from sdpadmm import Proof
from sdpadmm.proofs import checker

from .truth import contents, optimum_of

FILES = sorted(Path(__file__).parent.glob("version*/*.proof"))
BY_HAND = {"matrix": 1, "face": 6, "cone": 5, "square": Fraction(-1, 2), "box": -2, "ray": None}
BY_HAND |= {"polynomial-box": -3, "polynomial-free": -2, "polynomial-ray": None}
IN_OPERATORS = {"observables": -1, "projectors": -1, "qubit": -3}  # these have no point, and so only a lower bound
WIDTHS = {"triangles": Fraction(251, 1000)}  # this relaxation is not tight


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_proof_still_proves_its_optimum(path):
    proof = Proof.load(path)
    if path.stem in IN_OPERATORS:
        assert proof.upper is None and proof.lower <= IN_OPERATORS[path.stem] <= proof.lower + Fraction(1, 10**6)
        return
    optimum = BY_HAND[path.stem] if path.stem in BY_HAND else optimum_of(contents(proof)["statement"])
    assert proof.infeasible == (optimum is None)
    if optimum is not None:
        assert proof.lower <= optimum <= proof.upper <= proof.lower + WIDTHS.get(path.stem, Fraction(1, 10**6))


def test_the_first_version_has_a_file_of_each_of_its_kinds():
    kinds = {contents(Proof.load(path))["statement"]["kind"] for path in FILES if path.parent.name == "version1"}
    assert kinds == checker.KINDS.keys()
