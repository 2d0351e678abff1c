import dask
import pytest


@pytest.fixture(autouse=True)
def _one_thread():
    """Tiny runs spend their time in Python, where threads only take turns."""
    with dask.config.set(scheduler="synchronous"):
        yield
