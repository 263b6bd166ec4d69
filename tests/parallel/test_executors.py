"""An executor that is shut down or lost neither hangs a batch or a tree, nor loses its work."""

import contextlib
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest

import sdpadmm
from sdpadmm import models
from sdpadmm.parallel import executors

from ..cvxpy.test_integers import best, knapsack
from ..helpers.planted_problems import cycle

PENTAGON = models.theta(cycle(5))


@contextlib.contextmanager
def busy_pool():
    """Yields a pool whose only thread is held, so that calls stay queued, and what cancels those."""
    released, pool = threading.Event(), ThreadPoolExecutor(1)
    pool.submit(released.wait)
    try:
        yield pool, lambda: pool.shutdown(wait=False, cancel_futures=True)
    finally:
        released.set()


@contextlib.contextmanager
def empty_cluster(part):
    """Yields the client of a cluster with no workers, so that calls stay queued, and what closes a part of it."""
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, silence_logs=100, **options) as cluster,
        distributed.Client(cluster.scheduler_address, set_as_default=False) as client,
    ):
        yield client, {"client": client, "cluster": cluster}[part].close


@pytest.fixture(params=["pool", "client", "cluster"])
def doomed(request):
    """An executor, and the function that ends it."""
    with busy_pool() if request.param == "pool" else empty_cluster(request.param) as pair:
        yield pair


def search_on(executor):
    """Prove the optimum of a problem whose tree has dozens of nodes, and return the message."""
    prob = knapsack(140)
    assert prob.solve(solver="SDPADMM", executor=executor) == best(140) and prob.status == "optimal"
    return prob.solver_stats.extra_stats.message


def test_each_problem_of_a_batch_gets_an_error(doomed):
    executor, end = doomed

    def problems():
        yield from [PENTAGON] * 3
        end()
        yield PENTAGON

    outcomes = list(sdpadmm.solve_many(problems(), executor))
    assert sorted(one.index for one in outcomes) == [0, 1, 2, 3]
    assert all(isinstance(one.error, (CancelledError, ConnectionError, RuntimeError)) for one in outcomes)


def test_a_tree_goes_on_alone(doomed, monkeypatch):
    (executor, end), wait = doomed, executors.Calls.next_ended
    monkeypatch.setattr(executors.Calls, "next_ended", lambda calls: end() or wait(calls))
    assert "executor failed" in search_on(executor)


def test_the_calls_of_a_cluster_without_workers_are_made_here(monkeypatch):
    monkeypatch.setattr(executors, "_WAIT_FOR_WORKERS", 0.0)
    with empty_cluster("client") as (client, _):
        values = [one.result.objective for one in sdpadmm.solve_many([PENTAGON] * 3, client)]
        assert values == pytest.approx([5**0.5] * 3, rel=1e-5)
        assert "executor failed" not in search_on(client)
