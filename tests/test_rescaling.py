"""Units, rounding noise and idle bounds never change a verdict, in any way of stating a problem."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import strategies as st

from .helpers.cvxpy_solving import CONCLUSIVE
from .helpers.known_verdicts import (
    EQUALITIES,
    MIXTURES,
    each_spelling,
    is_not_wrong,
    is_right,
    planted,
    random_vector,
    rescaled,
)
from .helpers.success_rates import share_of


def with_noisy_entries(rng, data):
    A = data.A + 1e-16 * np.array([random_vector(rng, data.cones) for _ in data.b])
    b = data.b + 1e-16 * rng.standard_normal(len(data.b))
    return replace(data, A=A, b=b, c=data.c + 1e-16 * random_vector(rng, data.cones))


def with_a_row_of_noise(rng, data):
    """It is at rounding level beside its columns."""
    row = 1e-16 * random_vector(rng, data.cones) * np.abs(data.A).max(axis=0)
    y_limit = None if data.y_limit is None else np.append([np.inf], data.y_limit)
    return replace(
        data, A=np.vstack([row, data.A]), b=np.append([0], data.b), equalities=EQUALITIES + 1, y_limit=y_limit
    )


@st.composite
def disguised(draw, verdict, decades):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    data = planted(rng, draw(st.sampled_from(MIXTURES)), draw(st.integers(0, 3)), verdict)
    noise = draw(st.sampled_from([None, "entries", "row"]))
    if limit := draw(st.sampled_from([None, 1e8, 1e13, 1e20, np.inf])):
        # A limit is idle only where no ray runs into it. Beside noise, one on y could make that noise count.
        x_limit = None if verdict == "unbounded" else np.full(len(data.c), limit)
        y_limit = None if verdict == "infeasible" or noise else np.full(len(data.b), limit)
        data = replace(data, x_limit=x_limit, y_limit=y_limit)
    data = with_noisy_entries(rng, data) if noise == "entries" else data
    data = rescaled(rng, data, decades, extreme=draw(st.booleans()))
    return with_a_row_of_noise(rng, data) if noise == "row" else data


@st.composite
def in_other_units(draw, verdict):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    data = planted(rng, draw(st.sampled_from(MIXTURES)), draw(st.integers(0, 3)), verdict)
    return rescaled(rng, data, 6, extreme=draw(st.booleans()))


pytestmark = [
    pytest.mark.filterwarnings("ignore:SDPADMM dropped"),
    pytest.mark.parametrize("verdict", CONCLUSIVE),
    each_spelling,
]


def test_the_answer_is_found_with_units_from_1e_minus_4_to_1e4(solve, verdict):
    def found(data):
        is_right(data, verdict, *solve(data, max_iter=2000))
        return True

    assert share_of(found, disguised(verdict, decades=4), 20) == 1


def test_no_verdict_is_wrong_with_units_from_1e_minus_6_to_1e6(solve, verdict):
    def conclusive(data):
        return is_not_wrong(data, verdict, *solve(data, max_iter=300))

    assert share_of(conclusive, disguised(verdict, decades=6), 20) >= 0.8


def test_no_verdict_of_the_sweeps_alone_is_wrong(solve, verdict):
    def conclusive(data):
        return is_not_wrong(data, verdict, *solve(data, max_iter=600, newton=False))

    assert share_of(conclusive, disguised(verdict, decades=6), 6) >= 0.3


def test_data_in_single_precision_keep_their_verdict(solve, verdict):
    """They have few bits, as what is left of a cancellation has. Both sides have room for the change."""

    def conclusive(data):
        A, b, c = (part.astype(np.float32).astype(float) for part in (data.A, data.b, data.c))
        return is_not_wrong(data, verdict, *solve(replace(data, A=A, b=b, c=c), max_iter=300))

    assert share_of(conclusive, in_other_units(verdict), 10) >= 0.8
