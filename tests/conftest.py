import os
from pathlib import Path
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which are not part of the repository."""
    folder = os.environ.get("OOCORE_TEST_DATA")
    if not folder:
        pytest.skip("set OOCORE_TEST_DATA to the folder of public data sets to run this test")
    return Path(folder)


@pytest.fixture(scope="session")
def s3():
    """The file system and the `storage_options` of an S3 server on loopback, which has a bucket `study`."""
    s3fs = pytest.importorskip("s3fs")
    moto = pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("NO_PROXY", "no_proxy"):
            patch.setenv(name, "127.0.0.1")
        server.start()
        address = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        options = {"key": "dummy-key", "secret": "dummy-secret", "endpoint_url": address}
        files = s3fs.S3FileSystem(**options)
        files.mkdir("study")
        yield files, options
        server.stop()


@pytest.fixture
def bucket(s3):
    """The URL of an empty folder on that server."""
    return f"s3://study/{uuid4().hex}"
