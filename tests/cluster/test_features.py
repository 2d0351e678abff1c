"""A result of features in many chunks, on workers that share no disk."""

import numpy as np
import pytest
import xarray as xr

import oocore
from oocore.analyses.features import chunks
from oocore.methods.features import maps

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def study():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(24, 900)) * rng.lognormal(0, 0.5, 900)
    values[1::3, ::9] += 2
    labels = {"arm": ("sample", np.arange(24) % 3), "gene": [f"gene-{number}" for number in range(900)]}
    return xr.DataArray(values, labels, ("sample", "gene")).chunk(gene=250)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_SMALLEST_CHUNK", 300)
    monkeypatch.setattr(chunks, "_BYTES_PER_TEST", 2**40)


@pytest.mark.parametrize(
    "options",
    [
        {"test": "moderated-t", "levels": [0, 1]},
        {"test": "wilcoxon", "reference": 0, "adjust": "fwer"},
        {"n_resamples": 199},
    ],
    ids=str,
)
def test_workers_give_the_local_numbers_and_no_task_joins_the_chunks(options, on_workers):
    expected = oocore.compare_features(study(), "arm", rng=0, **options).compute()
    with on_workers() as client:
        lazy = oocore.compare_features(study(), "arm", rng=0, **options)
        assert lazy["pvalue"].chunks[-1] == (300, 300, 300)
        client.get_task_stream()
        before = len(client.get_task_stream())
        xr.testing.assert_identical(lazy.compute(), expected)
        tasks = [str(task["key"]) for task in client.get_task_stream()[before:]]
    assert any("adjusted_range" in key for key in tasks)
    assert not any("finalize" in key for key in tasks)


def test_maps_that_a_worker_has_no_room_for_are_refused_before_the_pass(on_workers, monkeypatch):
    monkeypatch.setattr(maps, "_BYTES_PER_FEATURE", 2**22)
    data = study().drop_vars("gene")
    with (
        on_workers(),
        pytest.raises(oocore.InputError, match=r"Enhancing maps .* a worker has .* Use adjust"),
    ):
        oocore.compare_features(data, "arm", test="t", adjust="tfce")


def test_xarrays_writer_reaches_a_store_that_no_worker_sees(on_workers, tmp_path):
    data = study().drop_vars("gene")
    expected = oocore.compare_features(data, "arm", test="moderated-t", rng=0).compute()
    with on_workers():
        lazy = oocore.compare_features(data, "arm", test="moderated-t", rng=0)
        lazy.to_zarr(tmp_path / "found.zarr", consolidated=False)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "found.zarr", consolidated=False).compute(), expected)
