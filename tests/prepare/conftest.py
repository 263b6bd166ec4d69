import pytest


@pytest.fixture(autouse=True)
def _with_the_steps(the_long_way):
    """These tests are of the steps, which a tiny problem would skip."""
