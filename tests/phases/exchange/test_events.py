"""What the driver does with each event, shown with a phase that follows a script."""

import math
from dataclasses import replace

import numpy as np
import pytest

import sdpadmm
from sdpadmm.checks.judge import Objection, Optimum, judge
from sdpadmm.cones import NonNegative
from sdpadmm.engine import phases
from sdpadmm.engine.driver import Driver
from sdpadmm.engine.restarts import Restarts
from sdpadmm.engine.workspace import Workspace
from sdpadmm.phases.exchange import events
from sdpadmm.phases.exchange.attempt import Attempt
from sdpadmm.phases.exchange.gains import Gains
from sdpadmm.phases.exchange.ledger import Ledger
from sdpadmm.problem import statement_of
from sdpadmm.support.settings import Settings


def attempt_at(side=1.0):
    """Minimise x1 + 2 x2 with x1 + x2 = side."""
    problem = sdpadmm.Problem(np.array([1.0, 2]), np.ones((1, 2)), [side], cones=NonNegative(2))
    return Attempt(Workspace().load(statement_of(problem).program, Settings()), Settings(), Ledger(100), None, 1.0, 0)


def sample_of(attempt, x, s=(0, 1), y=1.0):
    point = replace(attempt.pipeline.source.origin(), x=np.array(x, float), s=np.array(s, float), y=np.array([y]))
    return attempt.sample(attempt.pipeline.apply(point))


@pytest.fixture
def drive(monkeypatch):
    """Runs a script as the only phase, once in each attempt. Returns the driver and its ending."""

    def drive(script, side=1.0, observe=lambda _: None):
        class Scripted:
            name = "scripted"

            def __init__(self, attempt):
                self.attempt, self.turns = attempt, 0

            def obstacle(self):
                return None

            unreported = obstacle

            def cost(self):
                return math.inf if self.turns else 0.0

            def advance(self):
                self.turns += 1
                yield from script(self.attempt)

        monkeypatch.setattr(phases, "PHASES", [Scripted])
        driver = Driver(attempt_at(side), Restarts())
        return driver, driver.run(observe)

    return drive


def test_the_judge_changes_nothing():
    attempt = attempt_at()
    before = dict(vars(attempt))
    assert isinstance(judge(sample_of(attempt, [1, 0]), 1e-6), Optimum)
    assert isinstance(objection := judge(sample_of(attempt, [1.001, 0]), 1e-6), Objection) and objection.excess > 100
    assert vars(attempt) == before and attempt.ledger.iterations == 0


def test_only_a_candidate_is_judged_and_a_verdict_ends_the_turn(drive):
    def script(attempt):
        yield events.Visited(sample_of(attempt, [1, 0]))
        yield events.Candidate(sample_of(attempt, [0, 1]))
        yield events.Candidate(sample_of(attempt, [1, 0]))
        pytest.fail("the turn went on")

    driver, ending = drive(script)
    assert ending.status == "optimal" and ending.verdict.point.x == pytest.approx([1, 0]) and len(driver.history) == 1


def test_the_observer_can_end_the_run(drive):
    _, ending = drive(lambda attempt: [events.Visited(attempt.last)], observe=lambda _: "enough")
    assert (ending.status, ending.reason) == ("interrupted", "enough")


@pytest.mark.parametrize(("side", "status"), [(-1, "infeasible"), (1, "stalled")])
def test_a_direction_ends_the_run_only_if_it_is_a_proof(drive, side, status):
    _, ending = drive(lambda attempt: [events.Direction(sample_of(attempt, [0, 0], [1, 1], -1).point)], side)
    assert ending.status == status


def test_a_point_far_out_begins_a_new_attempt_in_its_scales_but_not_for_ever(drive):
    sizes = []

    def script(attempt):
        sizes.append(attempt.pipeline.scaling.size)
        yield events.LargeIterate(replace(attempt.last.point, x=np.array([1e5, 0])), along_ray=False)

    assert drive(script)[1].status == "stalled"
    assert np.diff(np.log10(sizes)) == pytest.approx([5] * 4)


def test_other_scales_end_the_turn_and_keep_the_attempt(drive):
    seen = []

    def script(attempt):
        seen.append(attempt)
        yield events.Unbalanced(attempt.last, np.array([1.0, 3]))
        pytest.fail("the turn outlived its pipeline")

    driver, _ = drive(script)
    assert seen == [driver.attempt] and driver.attempt.pipeline.scaling.d == pytest.approx([1, 3])


def test_after_a_failure_the_other_phases_have_a_budget(drive):
    attempt = drive(lambda _: [events.NoProgress(None, 2.0, cheap=False)])[0].attempt
    assert attempt.gains.has_a_budget and not attempt.too_slow
    attempt.work += 2.5
    assert attempt.too_slow


def test_a_budget_is_renewed_only_by_a_clear_gain():
    gains = Gains(0)
    gains.set_budget(1.0, 0.0, {"eta": 1e-3})
    gains.note("eta", 8e-4, 10, 0.9)
    assert gains.too_slow(1.1)
    gains.note("eta", 4e-4, 20, 1.0)
    assert not gains.too_slow(1.9)


@pytest.mark.parametrize(("fall", "stalled"), [(1.0, True), (0.9995, False)])
def test_a_lucky_dip_makes_no_stall_while_the_typical_error_falls(fall, stalled):
    gains = Gains(0)
    gains.note("eta", 1e-9, 10, 0.0)
    for iteration in range(0, 9000, 50):
        gains.note_typical(fall**iteration, iteration)
    assert not gains.stalled(4000) and gains.stalled(9000) == stalled
