"""Ctrl-C ends a command with 130, without a traceback, and leaves nothing behind."""

import signal
import socket
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import oocore
from oocore.cli import session
from oocore.cli.app import app
from tests.cli.interrupted import interrupted, interrupted_command
from tests.stores import study, write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

PROGRAM = """
import signal, sys, time
from oocore.cli.interrupts import run_interruptibly

def wait():
    print("now", flush=True)
    time.sleep(30)

def converted():
    try:
        wait()
    except KeyboardInterrupt:
        raise ImportError("a library's own error") from None

def swallowed():
    class Callback:
        def __del__(self):
            wait()
    Callback()
    time.sleep(300)

def pressed_twice():
    try:
        wait()
    finally:
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.2)
        print("cleaned up", file=sys.stderr)

signal.signal(signal.SIGINT, signal.default_int_handler)
run_interruptibly(globals()[sys.argv[1]])
"""


@pytest.mark.parametrize(
    ("program", "said"), [("converted", ""), ("swallowed", ""), ("pressed_twice", "cleaned up\n")]
)
def test_whatever_a_library_makes_of_the_interrupt(program, said):
    assert interrupted(PROGRAM, program) == (130, said)


def test_a_batch_system_ends_a_job_in_the_same_way():
    assert interrupted(PROGRAM, "pressed_twice", number=signal.SIGTERM) == (143, "cleaned up\n")


def test_while_importing():
    assert interrupted_command("importlib._bootstrap._load_unlocked", 5, "--help") == (130, "")


def test_while_permuting(tmp_path):
    path = write(study(), tmp_path / "a.zarr", (24, 300))
    words = ["compare", path, "-g", "condition", "-t", "energy", "-o", tmp_path / "result.zarr"]
    code, errors = interrupted_command("oocore.inference.quadratic:Quadratic.__call__", 1, *words)
    assert (code, "Traceback" in errors) == (130, False)
    assert list(tmp_path.iterdir()) == [path]


def test_while_a_pass_stages_chunks_and_writes_a_store(tmp_path):
    path = write(study(), tmp_path / "a.zarr", (1, 300))
    earlier = np.ones((4, 3))
    oocore.convert(earlier, output := tmp_path / "b.zarr")
    environment = {"TMPDIR": str(tmp_path), "DASK_ARRAY__CHUNK_SIZE": "16kB"}

    def has_begun():
        assert list(tmp_path.glob("oocore-*"))
        assert list(tmp_path.glob(".b.zarr.*.partial/b.zarr/values/c/0/*"))

    moment = "oocore.io.stores.draft:Draft.offer"
    words = ["convert", path, output, "--overwrite"]
    assert interrupted_command(moment, 8, *words, wait=has_begun, DASK_NUM_WORKERS="2", **environment) == (
        130,
        "",
    )
    assert sorted(tmp_path.iterdir()) == [path, output]
    np.testing.assert_array_equal(oocore.open_data(output), earlier)


@pytest.mark.parametrize("is_open", [False, True])
def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch, is_open):
    monkeypatch.setattr(session, "_PATIENCE_SECONDS", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if is_open:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        done = CliRunner().invoke(app, ["convert", "a.npy", str(tmp_path / "a.zarr"), "--scheduler", address])
    assert done.exit_code == 2
    assert f"No Dask scheduler answers at {address}" in done.stderr
