"""A cluster on loopback whose workers share no folder with each other or with the tests."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

import psutil
from distributed import Event, LocalCluster, Lock

_OWN_MOUNTS = ["unshare", "--map-root-user", "--mount"]


def can_keep_apart():
    """Whether this system lets a process have mounts of its own, as Linux does."""
    try:
        return subprocess.run([*_OWN_MOUNTS, "true"], capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


@dataclass
class Workers:
    cluster: LocalCluster
    #: What each worker sees in place of the hidden folder.
    disks: list[Path]
    #: The temporary folder, which has one path for all and is another folder for each.
    scratch: Path

    def files(self):
        """The files on the workers' disks, other than those of Dask itself."""
        paths = [path for disk in self.disks for path in disk.rglob("*") if path.is_file()]
        return [path for path in paths if "dask-scratch-space" not in path.parts]


@contextmanager
def workers_apart(hidden, n_workers=2, memory_limit="2GB"):
    """Start workers that each find an empty folder of their own at the path `hidden`."""
    scratch = hidden / "scratch"
    scratch.mkdir(exist_ok=True)
    disks = [hidden / f"worker-{number}" for number in range(n_workers)]
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with ExitStack() as stack:
        scheduler = {"dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(LocalCluster(n_workers=0, scheduler_kwargs=scheduler, **options))
        for disk in disks:
            (disk / "scratch").mkdir(parents=True, exist_ok=True)
            stack.callback(_stop, _start(cluster.scheduler_address, disk, hidden, memory_limit))
        cluster.wait_for_workers(n_workers, timeout=120)
        yield Workers(cluster, disks, scratch)


@contextmanager
def dying_once(client):
    """Yields a function for tasks to call, which kills the first worker that calls it. One must have."""
    before = set(client.nthreads())
    name = uuid4().hex

    def die_once():
        with Lock(name):
            is_first = not Event(name).is_set()
            Event(name).set()
        if is_first:
            os.kill(os.getpid(), signal.SIGKILL)

    yield die_once
    assert len(before - set(client.nthreads())) == 1
    client.wait_for_workers(len(before), timeout=120)


def wait_until(holds, seconds=30):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def _start(address, disk, hidden, memory_limit):
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
    worker += ["--nthreads", "1", "--memory-limit", memory_limit]
    worker += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    script = 'mount --bind "$1" "$2" && cd "$2" && shift 2 && exec "$@"'
    environment = os.environ | {
        "TMPDIR": str(hidden / "scratch"),
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
        # Workers give up on one that was killed only after this long.
        "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s",
    }
    with open(f"{disk}.log", "ab") as log:
        command = [*_OWN_MOUNTS, "sh", "-c", script, "sh", disk, hidden, *worker]
        return subprocess.Popen(command, env=environment, stdout=log, stderr=log)


def _stop(process):
    for each in [*psutil.Process(process.pid).children(recursive=True), process]:
        each.kill()
    process.wait()
