import contextlib
import os

import numpy as np
import pytest

from sdpadmm.extensions import kernels


@pytest.fixture(autouse=True)
def _built():
    if not kernels.ON:
        assert not os.environ.get("SDPADMM_NEED_COMPILED")
        pytest.skip("the compiled kernels are not in use")
    with np.errstate(all="ignore"):  # as in a solve
        yield


@pytest.fixture
def pure(monkeypatch):
    """A context in which the Python twins run."""

    @contextlib.contextmanager
    def context():
        with monkeypatch.context() as patch:
            patch.setattr(kernels, "ON", False)
            yield

    return context
