from pathlib import Path

import dask
import pytest


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[2] / "io"


@pytest.fixture
def write(tmp_path):
    """Save text or bytes exactly as given, and return the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def small_chunks():
    with dask.config.set({"array.chunk-size": "8KiB"}):
        yield


@pytest.fixture
def scratch(tmp_path):
    """The folder that takes the temporary files."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    with dask.config.set({"temporary-directory": str(folder)}):
        yield folder
