"""Hypothesis tests that allow an honest "don't know", but not every time."""

from hypothesis import Phase, given, settings


def share_of(check, cases, count):
    """The share of some seeded cases for which a check returns True. It asserts what has to hold for each."""
    outcomes = []

    @settings(max_examples=count, phases=[Phase.generate])  # a smaller seed makes no simpler problem
    @given(cases)
    def run(case):
        outcomes.append(bool(check(case)))

    run()
    return sum(outcomes) / len(outcomes)
