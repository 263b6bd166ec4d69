"""Many problems, on an executor."""

import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import sdpadmm
from sdpadmm import models

from ..helpers.planted_problems import cycle

RINGS = {n: n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n)) for n in (5, 7, 9, 11)}  # θ of odd cycles


@pytest.mark.parametrize("make", [None, ThreadPoolExecutor, lambda: ProcessPoolExecutor(2, get_context("spawn"))])
def test_solve_many_keeps_the_others_when_one_fails(make):
    executor = make and make()
    outcomes = sorted(
        sdpadmm.solve_many([*(models.theta(cycle(n)) for n in RINGS), "junk"], executor), key=lambda o: o.index
    )
    if executor:
        executor.shutdown()
    assert [outcome.result.objective for outcome in outcomes[:-1]] == pytest.approx(list(RINGS.values()), rel=1e-5)
    assert outcomes[-1].result is None and isinstance(outcomes[-1].error, sdpadmm.InputError)


def test_results_stream_out_before_the_batch_ends():
    released = threading.Event()
    slow, quick = models.theta(cycle(7)), models.theta(cycle(5))

    def hold(progress):
        if threading.current_thread().name.endswith("_0"):
            assert released.wait(30)

    with ThreadPoolExecutor(2) as executor:
        outcomes = sdpadmm.solve_many([slow, quick], executor, callback=hold)
        assert next(outcomes).index == 1
        released.set()
        assert next(outcomes).result.status == "optimal"
