import gc
import os
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import oocore
from oocore.intermediate import OnDisk
from tests.stores import study, write

GROUPS = [0, 1] * 12


@pytest.fixture
def scratch(tmp_path):
    folder = tmp_path / "scratch"
    folder.mkdir()
    with dask.config.set({"array.chunk-size": "8kB", "temporary-directory": str(folder)}):
        yield folder


def watched(folder, seen, error=None):
    """Data chunked by sample that notes the files in a folder at each read, and may fail at the twelfth."""

    def read(block):
        seen.append(len(list(folder.iterdir())))
        if error and len(seen) == 12:
            raise error
        return block

    return da.from_array(study().values, (1, -1)).map_blocks(read, meta=np.empty((0, 0)))


def test_staging_is_announced_and_leaves_nothing(scratch):
    seen = []
    with pytest.warns(oocore.OocoreWarning, match="stages it through 56.25 kiB"):
        distances = oocore.pairwise(watched(scratch, seen))
    assert not seen
    first, second = distances.compute(), distances.compute()
    xr.testing.assert_equal(first, second)
    assert max(seen) > 0
    assert not list(scratch.iterdir())


@pytest.mark.filterwarnings("ignore:.*chunked by sample")
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failed_pass_leaves_nothing(scratch, error):
    seen = []
    with dask.config.set(scheduler="synchronous"), pytest.raises(error):
        oocore.compare(watched(scratch, seen, error), GROUPS)
    assert max(seen) > 0
    assert not list(scratch.iterdir())


@pytest.mark.filterwarnings("ignore:.*chunked by sample")
def test_an_interrupted_compute_leaves_nothing_and_can_be_repeated(scratch):
    distances = oocore.pairwise(watched(scratch, [], KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        distances.compute(scheduler="synchronous")
    assert not list(scratch.iterdir())
    xr.testing.assert_allclose(distances.compute(), oocore.pairwise(study().values).compute())


@pytest.mark.filterwarnings("ignore:.*chunked by sample")
def test_no_callback_is_left_with_dask(scratch):
    gc.collect()
    before, data = set(Callback.active), study().chunk(sample=1)
    oocore.compare(data, "condition", "energy")
    assert Callback.active == before
    distances = oocore.pairwise(data)
    distances.compute()
    assert Callback.active == before
    oocore.pairwise(data)
    gc.collect()
    assert Callback.active == before


def test_parcels_come_back_whether_or_not_they_were_compressed(scratch):
    parcels = [np.zeros((50, 100)), np.random.default_rng(0).normal(size=(50, 100)), np.ones((1, 3))]
    place = OnDisk()
    with place.in_use():
        packed = place.pack(parcels)
        assert parcels[1].nbytes < os.path.getsize(packed.path) < 1.1 * parcels[1].nbytes
        for number, parcel in enumerate(parcels):
            np.testing.assert_array_equal(packed[number], parcel)
        os.truncate(packed.path, parcels[1].nbytes)
        for number in (1, 2):
            with pytest.raises(oocore.InputError, match="cut short"):
                packed[number]
    assert not list(scratch.iterdir())


def test_a_full_disk_is_refused_before_the_pass(scratch, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1000))
    with pytest.raises(oocore.InputError, match=r"0\.98 kiB free.*temporary-directory"):
        oocore.compare(study().chunk(sample=1), "condition")


SLOW_PASS = """
import signal, sys, time, dask, dask.array as da, oocore
signal.signal(signal.SIGINT, signal.default_int_handler)
dask.config.set({"array.chunk-size": "8kB", "temporary-directory": sys.argv[1]})
values = da.ones((600, 300), chunks=(1, -1)).map_blocks(lambda block: time.sleep(0.1) or block)
oocore.pairwise(values).compute()
"""


def test_ctrl_c_in_a_lazy_pass_leaves_nothing(scratch):
    with subprocess.Popen([sys.executable, "-c", SLOW_PASS, scratch], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not list(scratch.iterdir()):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate()[1]
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("opener", [oocore.open_data, xr.open_zarr, lambda path: xr.open_zarr(path)["x"]])
def test_a_truncated_chunk_names_the_store(tmp_path, opener):
    path = write(study(), tmp_path / "damaged.zarr", (24, 50))
    chunk = path / "x" / "c" / "0" / "3"
    chunk.write_bytes(chunk.read_bytes()[:-100])
    with pytest.raises(oocore.InputError, match=r"damaged\.zarr"):
        oocore.compare(opener(path), "condition")
