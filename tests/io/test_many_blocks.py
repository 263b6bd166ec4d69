"""Files of thousands of tiny blocks, each with a trace of its own to spend."""

import json

import numpy as np
import pytest

import sdpadmm
from sdpadmm.cli import main

from ..helpers.phase_watching import each_route


def sdpa_file(scalars, pairs, faces):
    """The text, the best value and the best blocks' traces. The first `faces` pairs also have a sum of zero."""
    rng = np.random.default_rng(61)
    orders = rng.permutation([1] * scalars + [2] * pairs)
    traces = rng.uniform(1, 2, len(orders))
    on_a_face = set(np.flatnonzero(orders == 2)[:faces].tolist())
    entries, value, row = [], 0.0, len(orders)
    for k, order in enumerate(orders):
        block, (a, b, c) = k + 1, rng.uniform(-1, 3, 3)
        entries += [(0, block, 1, 1, a), (block, block, 1, 1, 1)]
        if order == 2:
            entries += [(0, block, 1, 2, b), (0, block, 2, 2, c), (block, block, 2, 2, 1)]
        if k in on_a_face:
            row += 1
            entries += [(row, block, i, j, 1) for i, j in ((1, 1), (1, 2), (2, 2))]
            value += traces[k] * ((a + c) / 2 - b)  # along (1, -1)
        else:
            value += traces[k] * (a if order == 1 else (a + c) / 2 + np.hypot((a - c) / 2, b))
    lines = [[row], [len(orders)], orders, [*traces, *[0] * faces], *entries]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines), value, traces


@each_route
@pytest.mark.parametrize(
    ("scalars", "pairs", "faces"), [(5000, 0, 0), (0, 2000, 0), (0, 1200, 1200), (1500, 1000, 400)]
)
def test_the_closed_form_value_is_reached(scalars, pairs, faces, newton, write):
    text, value, traces = sdpa_file(scalars, pairs, faces)
    result = sdpadmm.solve(sdpadmm.io.read_sdpa(write("blocks.dat-s", text)), newton=newton)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert [np.trace(block) for block in result.X] == pytest.approx(traces, abs=1e-3)
    assert min(np.linalg.eigvalsh(block)[0] for block in result.X) >= -1e-6
    assert sum(abs(block.sum()) < 1e-6 for block in result.X) >= faces


def test_the_command_line_solves_them_too(write, capsys):
    text, value, _ = sdpa_file(3000, 1000, 300)
    assert main(["solve", str(write("blocks.dat-s", text)), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(value, rel=1e-5)
