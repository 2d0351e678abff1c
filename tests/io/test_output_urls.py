"""Outputs at a URL: what is refused, whose credentials are used, and what is kept secret."""

import socket
import traceback

import dask
import dask.array as da
import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from typer.testing import CliRunner

import oocore
from oocore import InputError
from oocore.cli.app import app
from oocore.io.base.destination import options_for_output
from oocore.io.base.inputs import check_apart
from oocore.io.export import write_table
from tests.stores import study

VALUES = np.random.default_rng(0).normal(size=(12, 20))
TABLE = pd.DataFrame({"pvalue": [0.5]}, pd.Index(["a"], name="set"))
SECRET = "not-for-messages"


def unread():
    """Values whose reading fails the test."""
    return da.ones((12, 20)).map_blocks(lambda block: pytest.fail("the pass began"), meta=VALUES[:0, :0])


def test_a_store_in_a_bucket_is_replaced_only_when_asked(s3, bucket):
    files, options = s3
    url = f"{bucket}/a.zarr"
    np.testing.assert_array_equal(oocore.convert(VALUES, url, storage_options=options), VALUES)
    with pytest.raises(InputError, match="already exists"):
        oocore.convert(unread(), url, storage_options=options)
    np.testing.assert_array_equal(
        oocore.convert(-VALUES, url, overwrite=True, storage_options=options), -VALUES
    )
    stored = xr.open_zarr(url, storage_options=options)
    np.testing.assert_array_equal(stored["values"], -VALUES)
    assert stored.attrs["oocore_format"] == 1
    files.invalidate_cache()
    assert [path.rpartition("/")[2] for path in files.find(f"{url}/values")] == ["c.0.0", "zarr.json"]


def test_a_file_in_a_bucket_is_replaced_only_when_asked(s3, bucket):
    files, options = s3
    files.pipe(url := f"{bucket}/sets [1].csv", b"earlier")
    with pytest.raises(InputError, match="already exists"):
        write_table(TABLE, url, storage_options=options)
    assert files.cat_file(url) == b"earlier"
    write_table(TABLE, url, overwrite=True, storage_options=options)
    assert files.cat_file(url) == b"set,pvalue\r\na,0.5\r\n"
    files.invalidate_cache()
    assert len(files.find(bucket)) == 1


def test_an_input_is_never_replaced_under_any_spelling(s3, bucket):
    options = s3[1]
    url = f"{bucket}/a.zarr"
    opened = oocore.convert(study(12, 20), url, storage_options=options)
    key = url.removeprefix("s3://study/")
    inputs = [
        opened,
        opened.compute()[:4],
        xr.open_zarr(url, storage_options=options)["values"] + 1,
        f"{url}/",
        f"simplecache::{url}",
        url.replace("s3:", "s3a:"),
        f"{options['endpoint_url']}/study/{key.replace('a.zarr', '%61.zarr')}?signature={SECRET}",
        f"http://study.localhost/{key}",
    ]
    for source in inputs:
        with pytest.raises(InputError, match="would replace the data itself") as refusal:
            check_apart(source, url, storage_options=options)
        assert SECRET not in str(refusal.value)
    for output in (f"{url}/", f"{bucket}//a.zarr", f"{bucket}/b/../a.zarr", f"{url}/values/b", bucket):
        with pytest.raises(InputError, match="the data itself"):
            oocore.convert(url, output, overwrite=True, storage_options=options)
    result = oocore.compare(opened, "condition", "energy", n_resamples=99)
    with pytest.raises(InputError, match="would replace"):
        result.save(url, overwrite=True, storage_options=options)
    check_apart([opened, f"http://localhost/{key}2"], f"{url}2", storage_options=options)


@pytest.mark.parametrize(
    "command",
    [
        "features {0}/counts.tsv --samples {0}/samples.csv -g condition -o {0}/samples.csv",
        "features {0}/scans.csv -g condition -o {0}/scans/S01.nii.gz",
        "features {0}/scans/*.nii.gz --samples {0}/samples.csv -g condition -o {0}/scans/S02.nii.gz",
        "compare {0}/counts.tsv -g condition -o {0}/r.zarr --report {0}/r.zarr/page.html",
    ],
)
def test_no_command_replaces_a_file_that_it_reads_at_a_url(examples, tmp_path, command):
    files = fsspec.filesystem("memory")
    for path in [*examples.glob("*.?sv"), *examples.glob("scans/*")]:
        files.pipe(f"/{tmp_path.name}/{path.relative_to(examples)}", path.read_bytes())
    done = CliRunner().invoke(app, [*command.format(f"memory://{tmp_path.name}").split(), "--overwrite"])
    assert done.exit_code == 2
    assert "would replace" in done.stderr or "would lie inside" in done.stderr, done.stderr


def test_input_and_output_on_servers_with_their_own_credentials(s3, bucket, tmp_path):
    """The input's options would make the bucket's file system fail, and the other way round."""
    source = f"memory://{tmp_path.name}/a.zarr"
    oocore.convert(VALUES, source)
    theirs = {"global_store": True}
    copy = oocore.convert(source, f"{bucket}/a.zarr", storage_options=theirs, output_storage_options=s3[1])
    np.testing.assert_array_equal(copy, VALUES)
    assert s3[1]["secret"] not in f"{copy.attrs} {s3[0].cat_file(f'{bucket}/a.zarr/zarr.json')}"
    assert options_for_output("s3://b/x.zarr", ["sheet.csv", "s3a://a/x.zarr"], theirs, None) == theirs
    assert options_for_output("s3://b/x.zarr", ["s3://a/x.zarr"], theirs, {}) == {}
    assert options_for_output("s3://b/x.zarr", ["http://localhost/x.zarr"], theirs, None) is None


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("s3://no-such-bucket/a.zarr", "bucket does not exist"),
        (f"s3://me:{SECRET}@study/a.zarr", "Cannot write s3://study/a.zarr"),
        (f"s3://study/a.zarr?signature={SECRET}", "takes no query"),
        ("simplecache::s3://study/a.zarr", "no chain"),
        ("s3://study/b/../a.zarr", "plain path"),
        (f"http://me:{SECRET}@127.0.0.1/a.zarr", "can only be read"),
        ("unheard-of://a.zarr", "Protocol not known"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_pass(s3, url, message):
    with pytest.raises(InputError, match=message) as refusal:
        oocore.convert(unread(), url, storage_options=s3[1])
    assert SECRET not in "".join(traceback.format_exception(refusal.value))


def test_a_server_that_does_not_answer(s3):
    with socket.socket() as closed, dask.config.set({"oocore.retry-time": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        options = s3[1] | {"endpoint_url": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        with pytest.raises(InputError, match=r"Cannot write s3://study/a\.zarr: the store did not answer"):
            oocore.convert(unread(), "s3://study/a.zarr", storage_options=options)


def test_passing_faults_are_outlasted(monkeypatch, tmp_path):
    write = MemoryFileSystem.pipe_file
    tried = set()

    def at_the_second_try(self, path, content):
        if path not in tried:
            tried.add(path)
            raise ConnectionResetError
        write(self, path, content)

    monkeypatch.setattr(MemoryFileSystem, "pipe_file", at_the_second_try)
    np.testing.assert_array_equal(oocore.convert(VALUES, f"memory://{tmp_path.name}/a.zarr"), VALUES)
    assert any("values/c" in path for path in tried)


def test_a_file_url_is_a_path(tmp_path):
    oocore.convert(VALUES, f"file://{tmp_path}/a.zarr")
    with pytest.raises(InputError, match="would replace"):
        oocore.convert(tmp_path / "a.zarr", f"file://{tmp_path}/a.zarr", overwrite=True)
    np.testing.assert_array_equal(oocore.open_data(tmp_path / "a.zarr"), VALUES)
