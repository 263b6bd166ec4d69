import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from threadpoolctl import threadpool_limits

from sdpadmm.engine import loading
from sdpadmm.linalg import cholesky
from sdpadmm.phases.interior import shortcut

from .helpers.sample_sizes import cases

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=cases(25),
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever modules are imported so far. That differs from run to run, as the
# tests are shared out among processes, and it has no setting.
providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread_for_each_worker():
    """BLAS threads wait by spinning, so those of parallel workers slow each other. A test may ask for more itself."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public instances."""
    folder = os.environ.get("SDPADMM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SDPADMM_DATA does not name a folder of public instances")
    return Path(folder)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def interior_at_once(monkeypatch):
    """The interior-point phase claims to cost nothing, so it takes the first turn."""
    monkeypatch.setattr("sdpadmm.support.costs.TYPICAL_STEPS", 0)


@pytest.fixture(params=["fronts", "QDLDL"])
def sparse_method(request, monkeypatch):
    """Each sparse factor is made this way, where that applies."""
    quickest = cholesky.method_for

    def method_for(fill, solves=0.0):
        method = quickest(fill, solves)
        return method if fill.elimination is None else method._replace(name=request.param)

    monkeypatch.setattr(cholesky, "method_for", method_for)
    return request.param


@pytest.fixture
def steps_in_python(monkeypatch):
    """The interior-point phase does without its compiled loop."""
    monkeypatch.setattr(shortcut, "serves", lambda stacks: False)


@pytest.fixture
def the_long_way(monkeypatch):
    """Even a tiny problem is prepared."""
    monkeypatch.setattr(loading, "needs_no_preparing", lambda *_: False)
