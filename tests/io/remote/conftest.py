from dataclasses import dataclass

import pytest

from benchmarks.serving import Server, serving
from oocore import open_data


@pytest.fixture(scope="package")
def running_server(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, serving(tmp_path_factory.mktemp("served")) as running:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("NO_PROXY", "no_proxy"):
            patch.setenv(name, "127.0.0.1")
        yield running


@pytest.fixture
def server(running_server, tmp_path):
    """The server, without faults, and showing the test's `tmp_path`."""
    vars(running_server).update(vars(Server(tmp_path, port=running_server.port)))
    return running_server


@dataclass
class Site:
    root: str
    options: dict | None

    def url(self, name):
        return f"{self.root}/{name}"

    def open(self, name, **keywords):
        return open_data(self.url(name), storage_options=self.options, **keywords)


@pytest.fixture
def over_s3(server):
    return Site("s3://bucket", server.storage_options)


@pytest.fixture
def over_http(server):
    return Site(server.http, None)


@pytest.fixture(params=["over_s3", "over_http"])
def site(request):
    """The test's folder, by each protocol in turn."""
    return request.getfixturevalue(request.param)
