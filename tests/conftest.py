import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
def second_order_at_once(monkeypatch):
    """The interior-point and Newton phases claim to cost nothing, so each runs as soon as it has something to offer."""
    monkeypatch.setattr("sdpadmm.support.costs.TYPICAL_STEPS", 0)
    monkeypatch.setattr("sdpadmm.newton.phase._CAUTION", 0)
    monkeypatch.setattr("sdpadmm.newton.phase._FIRST_LOOK", 0)
