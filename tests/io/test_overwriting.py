"""A store at a URL is the earlier one or the new one, at whichever step its writing fails or is killed."""

import itertools
import threading

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem

from oocore import InputError
from oocore.io.stores.store import open_store, write_store

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:Failed to open Zarr store with consol")

URL = "memory://bucket/a.zarr"


def version(number):
    """Versions differ in every array, in their shape, and in which arrays they have."""
    width = 4 if number % 2 else 6
    variables = {
        "x": (("sample", "feature"), np.arange(2.0 * width).reshape(2, width) + 100 * number),
        f"only_{number}": ("sample", [number, number]),
    }
    return xr.Dataset(variables, {"prior": float(number)}, {"number": number})


def write(number, url=URL, **options):
    dataset = version(number)
    dataset["x"] = dataset["x"].chunk(feature=2)
    write_store(dataset, url, kind="features", overwrite=True, **options)


EARLIER = {
    "none": lambda: None,
    "ours": lambda: write(1),
    "ours, overwritten": lambda: (write(3), write(1)),
    "v3": lambda: version(1).to_zarr(URL, zarr_format=3, consolidated=False),
    "v2": lambda: version(1).to_zarr(URL, zarr_format=2),
}


class Bucket:
    """The files of fsspec's memory://, with a hook around every request that changes them."""

    def __init__(self, monkeypatch):
        self.around = lambda request: request()
        self.files = {}
        monkeypatch.setattr(MemoryFileSystem, "store", self.files)
        monkeypatch.setattr(MemoryFileSystem, "pseudo_dirs", [""])
        lock = threading.Lock()

        def hooked(method):
            def request(*arguments, **keywords):
                with lock:
                    return self.around(lambda: method(*arguments, **keywords))

            return request

        for name in ("pipe_file", "rm_file"):
            monkeypatch.setattr(MemoryFileSystem, name, hooked(getattr(MemoryFileSystem, name)))

    def contents(self):
        return {path: file.getvalue() for path, file in self.files.items()}

    def reset(self, contents):
        self.around = lambda request: request()
        self.files.clear()
        fsspec.filesystem("memory").pipe(contents)


@pytest.fixture
def bucket(monkeypatch):
    return Bucket(monkeypatch)


def version_in_force(url=URL):
    """The version that both oocore and xarray read whole, or None if neither opens the store."""
    try:
        ours = open_store(url).compute()
    except InputError:
        with pytest.raises((FileNotFoundError, zarr.errors.GroupNotFoundError)):
            xr.open_zarr(url)
        return None
    number = ours.attrs["number"]
    xr.testing.assert_equal(ours, version(number))
    xr.testing.assert_equal(xr.open_zarr(url, chunks=None), version(number))
    return number


def assert_nothing_stale(keys, number):
    chunks = {"x": 2 if number % 2 else 3, "prior": 1, f"only_{number}": 1}
    expected = ["zarr.json", *(name for name, count in chunks.items() for _ in range(count + 1))]
    assert sorted(key.partition("a.zarr/")[2].partition("/")[0] for key in keys) == sorted(expected)


@pytest.mark.parametrize("earlier", ["none", "ours", "v3", "v2"])
def test_killed_after_every_request(bucket, earlier):
    EARLIER[earlier]()
    states = []
    bucket.around = lambda request: (request(), states.append(bucket.contents()))
    write(2)
    assert_nothing_stale(states[-1], 2)
    found = []
    for state in states:
        bucket.reset(state)
        found.append(version_in_force())
        if found[-1] is not None:
            # A reader that ignores the consolidated documents may miss arrays, but never mixes versions.
            for name, array in zarr.open_group(URL, mode="r", use_consolidated=False).arrays():
                np.testing.assert_array_equal(array[...], version(found[-1])[name])
    for state in states[::4]:
        bucket.reset(state)
        write(5)
        assert_nothing_stale(bucket.files, 5)
        np.testing.assert_array_equal(zarr.open_array(f"{URL}/x", mode="r"), version(5)["x"])
    assert [number for number, _ in itertools.groupby(found)] == [None if earlier == "none" else 1, 2]


@pytest.mark.parametrize(
    ("earlier", "error", "carried_out"),
    [
        ("none", KeyboardInterrupt, True),
        ("ours", PermissionError, False),
        ("ours, overwritten", KeyboardInterrupt, True),
        ("v3", PermissionError, True),
        ("v2", PermissionError, False),
    ],
)
def test_a_failure_of_any_request_leaves_one_store_and_nothing_else(bucket, earlier, error, carried_out):
    EARLIER[earlier]()
    before = bucket.contents()
    requests = []
    bucket.around = lambda request: requests.append(request())
    write(2)
    after = bucket.contents()
    outcomes = []
    for step in range(len(requests)):
        bucket.reset(before)
        counter = itertools.count()

        def failing(request, step=step, counter=counter):
            fails = next(counter) == step
            if carried_out or not fails:
                request()
            # In zarr's own thread, which writes the small arrays, there is no interrupt.
            if fails and threading.current_thread().name.startswith("asyncio"):
                raise PermissionError
            if fails:
                raise error

        bucket.around = failing
        with pytest.raises((InputError, KeyboardInterrupt)):
            write(2)
        outcomes.append([before, after].index(bucket.contents()))
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {0, 1}


def test_a_run_that_another_overtakes_fails_and_leaves_the_other_alone(bucket):
    write(1)

    def overtaken(block):
        write(5)
        return block

    dataset = version(2)
    dataset["x"].data = dataset["x"].chunk().data.map_blocks(overtaken, meta=np.empty((0, 0)))
    with pytest.raises(InputError, match="another run"):
        write_store(dataset, URL, kind="features", overwrite=True)
    assert version_in_force() == 5
    assert_nothing_stale(bucket.files, 5)


def test_a_reader_of_the_earlier_store_is_never_given_the_new_values(bucket):
    write(1)
    opened = open_store(URL)
    write(3)
    with pytest.raises(InputError):
        opened["x"].compute()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["a.zarr/notes.txt"], "not a Zarr store"),
        (["a.zarr/x/c/0"], "not a Zarr store"),
        (["a.zarr/.oocore-unfinished", "a.zarr/notes.txt"], "not a Zarr store"),
        (["a.zarr"], "it is a file"),
    ],
)
def test_what_is_not_a_store_is_never_replaced(bucket, keys, message):
    bucket.reset(before := {f"/bucket/{key}": b"mine" for key in keys})
    with pytest.raises(InputError, match=message):
        write(1)
    assert bucket.contents() == before


def test_a_damaged_store_and_a_bare_array_can_be_replaced(bucket):
    bucket.reset({"/bucket/a.zarr/zarr.json": b"{", "/bucket/a.zarr/x/zarr.json": b""})
    write(1)
    assert version_in_force() == 1
    zarr.create_array(URL, data=np.ones(3), overwrite=True)
    write(2)
    assert version_in_force() == 2
    assert_nothing_stale(bucket.files, 2)


class SharedFolders(LocalFileSystem):
    """A remote file system with real folders, as SFTP has."""

    protocol = "folders"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("folders://"))


def test_a_remote_file_system_with_folders(tmp_path):
    fsspec.register_implementation("folders", SharedFolders, clobber=True)
    for number in (1, 2, 5):
        write(number, f"folders://{tmp_path}/a.zarr")
        assert version_in_force(tmp_path / "a.zarr") == number
        assert_nothing_stale([str(path) for path in tmp_path.rglob("*") if path.is_file()], number)
    assert all(any(path.iterdir()) for path in tmp_path.rglob("*") if path.is_dir())
