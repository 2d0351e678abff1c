"""The other tests here prove something only if the workers' disks really are apart."""

import os
import tempfile
from pathlib import Path


def test_no_worker_sees_a_file_of_the_client_or_of_another_worker(on_workers, tmp_path):
    (tmp_path / "here").touch()

    def leave_a_file():
        Path(tempfile.gettempdir(), f"mark-{os.getpid()}").touch()

    def take_the_files():
        marks = list(Path(tempfile.gettempdir()).glob("mark-*"))
        for mark in marks:
            mark.unlink()
        return len(marks)

    with on_workers() as client:
        assert list(client.run(os.path.exists, tmp_path / "here").values()) == [False, False]
        client.run(leave_a_file)
        assert list(client.run(take_the_files).values()) == [1, 1]
