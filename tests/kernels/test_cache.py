"""A damaged or unwritable cache of kernels costs time, and nothing else."""

import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from oocore.kernels.jit import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the kernel anew, as another process would, with its cache in the test's folder."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "doubling.py").write_text(SOURCE)
    return lambda: runpy.run_module("doubling")["double"]


def with_a_hole(content):
    middle = len(content) // 3
    return content[:middle] + b"\x55" * 64 + content[middle + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[: len(x) // 2], with_a_hole])
def test_a_damaged_file_is_rebuilt(tmp_path, fresh, suffix, damage):
    assert fresh()(2) == 4
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for n_loaded in (0, 1):
        double = fresh()
        assert double(3) == 6
        assert len(double.stats.cache_hits) == n_loaded


def test_the_code_for_another_type_is_not_run(tmp_path, fresh):
    double = fresh()
    assert (double(2), double(0.25)) == (4, 0.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh()(0.25) == 0.5


def test_a_full_disk_is_done_without(fresh, monkeypatch):
    def refuse(self, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert fresh()(2) == 4
