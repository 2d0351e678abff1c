"""Passing faults are outlasted, lasting ones are named, and no secret shows."""

import logging
import pickle
import socket
import subprocess
import sys
import traceback
from pathlib import Path

import dask
import numpy as np
import pytest

import oocore
from benchmarks.serving import Fault
from oocore import InputError, open_data
from oocore.io.base import retries
from oocore.redaction import redacted, remember_secrets
from tests.stores import study, write

DATA = study(12, 400)
SECRET = "s3cr3t-0f-th3-t3st"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(retries, "_FIRST_PAUSE", 0.002)
    write(DATA, tmp_path / "d.zarr", (12, 100))
    np.save(tmp_path / "d.npy", DATA.values)
    DATA.to_pandas().to_csv(tmp_path / "d.csv")


@pytest.mark.parametrize("kind", [503, 429, "drop", "cut"])
@pytest.mark.parametrize("name", ["d.zarr", "d.npy"])
def test_passing_faults_are_outlasted(server, site, name, kind):
    server.faults = [Fault("^LIST", kind, 2), Fault("^GET d.(npy|zarr/zarr.json)", kind, 2)]
    data = site.open(name)
    assert server.faults[1].times == 0
    server.faults = [Fault("^GET d.(npy|zarr/x/c)", kind, 3)]
    np.testing.assert_array_equal(data.values, DATA.values)
    assert server.faults[0].times == 0


def test_a_download_that_is_cut_starts_again(server, over_http):
    server.serves_ranges = False
    server.faults = [Fault("", "cut", 3)]
    np.testing.assert_allclose(over_http.open("d.csv").values, DATA.values)


@pytest.mark.parametrize("name", ["d.zarr", "d.npy"])
def test_a_lasting_fault_is_not_called_damage(server, site, name):
    with dask.config.set({"oocore.retry-time": "50ms"}):
        data = site.open(name)
        server.faults = [Fault("", 503)]
        with pytest.raises(InputError, match=r"did not answer in 0\.05 s.*retry-time") as opening:
            site.open(name)
    # The time that was set at the opening holds, as it must on a worker.
    with pytest.raises(InputError, match=r"did not answer in 0\.05 s") as reading:
        oocore.compare(data, [0, 1] * 6, "energy")
    assert "damaged" not in f"{opening.value} {reading.value}"


@pytest.mark.parametrize("status", [403, 404])
def test_a_refusal_is_not_tried_again(server, site, status):
    server.faults = [Fault("", status)]
    with pytest.raises(InputError, match="Check the address"):
        site.open("d.npy")
    assert len(server.requests) == 1


def test_an_address_that_never_answered_is_given_up_soon(monkeypatch):
    monkeypatch.setattr(retries, "_SECONDS_FOR_FIRST_CONTACT", 0.01)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"did not answer.*Check the address"):
            open_data(f"http://127.0.0.1:{silent.getsockname()[1]}/d.npy")


def test_pauses_grow_and_end_with_the_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(retries.time, "monotonic", lambda: now[0])
    backoff = retries.Backoff("store", seconds=60)
    pauses = []
    while now[0] < 60:
        pauses.append(backoff.pause_after(ConnectionResetError()))
        now[0] += pauses[-1]
    monkeypatch.undo()
    assert pauses[:10] == sorted(pauses[:10])
    assert max(pauses) <= 5
    assert sum(pauses) == pytest.approx(60)


def test_trying_ends_when_python_exits():
    script = """
import threading
from concurrent.futures import ThreadPoolExecutor
from oocore.io.base.retries import retried
tried = threading.Event()
def request():
    tried.set()
    raise ConnectionResetError
ThreadPoolExecutor().submit(retried, request, "store", 3600)
tried.wait()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


def test_a_time_that_is_none_is_refused(over_http):
    with dask.config.set({"oocore.retry-time": "soon"}), pytest.raises(InputError, match="must be a time"):
        over_http.open("d.npy")


def everything_about(error):
    texts = traceback.format_exception(error)
    while error is not None:
        texts += [repr(error), repr(vars(error))]
        error = error.__cause__ or error.__context__
    return "".join(texts)


@pytest.mark.parametrize("status", [403, 404, 503])
@pytest.mark.parametrize("name", ["d.zarr", "d.npy", "d.csv"])
def test_errors_hold_no_secret(server, name, status):
    server.faults = [Fault("", status)]
    signed = f"{server.http}/{name}?sig={SECRET}"
    with_password = f"{server.http}/{name}".replace("://", f"://me:{SECRET}@")
    for source in (signed, with_password, Path(with_password), [signed, signed]):
        with dask.config.set({"oocore.retry-time": 0}), pytest.raises(InputError) as caught:
            open_data(source)
        assert name in str(caught.value)
        assert SECRET not in everything_about(caught.value)


@pytest.mark.parametrize("name", ["d.zarr", "d.npy", "d.csv"])
def test_a_signed_url_is_read_and_leaves_no_trace(server, tmp_path, caplog, name):
    server.signature = f"sig={SECRET}"
    with caplog.at_level(logging.DEBUG):
        data = open_data(f"{server.http}/{name}?{server.signature}")
        result = oocore.compare(data, [0, 1] * 6, "energy", rng=0)
    np.testing.assert_allclose(data.values, DATA.values)
    result.save(tmp_path / "result.zarr")
    stored = [path.read_bytes() for path in (tmp_path / "result.zarr").rglob("*") if path.is_file()]
    shown = [data, data.attrs, dict(data.data.dask), result, caplog.text, pickle.dumps(result), stored]
    assert SECRET not in repr(shown)


def test_keys_stay_out_of_the_logs_of_s3(server, caplog):
    options = server.storage_options | {"token": SECRET}
    with caplog.at_level(logging.DEBUG):
        open_data("s3://bucket/d.npy", storage_options=options).compute()
    assert "x-amz-security-token" in caplog.text.lower()
    assert not any(options[name] in caplog.text for name in ("key", "secret", "token"))


def test_redaction_keeps_the_rest_of_a_text():
    remember_secrets(
        "s3://bucket/a", {"client_kwargs": {"aws_secret_access_key": SECRET}, "profile": "ordinary"}
    )
    assert redacted(f"Why? The ordinary key {SECRET} failed.") == "Why? The ordinary key (hidden) failed."
    assert redacted("url='https://me:p@ss@host/a.npy?x=1&y=2', 403") == "url='https://host/a.npy', 403"
