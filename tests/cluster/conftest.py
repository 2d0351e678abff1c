from contextlib import contextmanager

import dask
import pytest
from distributed import Client

from tests.cluster.workers import can_keep_apart, workers_apart


@pytest.fixture(scope="package")
def workers(tmp_path_factory):
    """Two workers that cannot see any `tmp_path`."""
    if not can_keep_apart():
        pytest.skip("workers with disks of their own need unshare and user namespaces, as on Linux")
    with workers_apart(tmp_path_factory.getbasetemp()) as running:
        yield running


@pytest.fixture
def on_workers(workers):
    """Within `with on_workers() as client:` the workers compute. A test must leave no file on them."""

    @contextmanager
    def computing():
        with (
            dask.config.set({"temporary-directory": str(workers.scratch)}),
            Client(workers.cluster) as client,
        ):
            client.wait_for_workers(len(workers.disks), timeout=60)
            yield client

    yield computing
    left = workers.files()
    for path in left:
        path.unlink()
    assert not left
