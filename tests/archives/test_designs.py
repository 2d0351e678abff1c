"""Every analysis gives the numbers and the record of release 0.2.0, and its stores open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import oocore
from tests.archives import record_designs as record

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

FOLDER = Path(__file__).parent / "release-0.2.0"
RECORDED = json.loads((FOLDER / "numbers.json").read_text())
CASES = record.cases()
# In these cases the leading factors explain the labels. The release still named features by their
# correlations beyond those factors, which gives false ones, so these entries have been corrected.
CORRECTED = {
    f"compare/default/{design}": ("leading_features", "few features")
    for design in ("plain", "strata", "a number", "a factor", "a number with few values")
}


def assert_holds(found, expected, where=""):
    """Later versions may add fields, and must keep those that were there."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value, f"{where}/{name}")
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-12, nan_ok=True), where
    else:
        assert found == expected, where


def without(entries, names):
    if not isinstance(entries, dict):
        return entries
    return {name: without(value, names) for name, value in entries.items() if name not in names}


@pytest.fixture
def archived(tmp_path):
    """Unpacks the store of a kind."""

    def unpack(kind):
        shutil.unpack_archive(FOLDER / f"{kind}.zarr.zip", tmp_path / f"{kind}.zarr")
        return tmp_path / f"{kind}.zarr"

    return unpack


@pytest.mark.parametrize("name", RECORDED["cases"])
def test_the_figures_and_the_record(name):
    assert_holds(CASES[name](), without(RECORDED["cases"][name], CORRECTED.get(name, ())))


@pytest.mark.parametrize("kind", ["result", "binned"])
def test_a_result_loads_prints_and_is_saved_again(archived, tmp_path, kind):
    oocore.load_result(store := archived(kind)).save(tmp_path / "again.zarr")
    for result in map(oocore.load_result, (store, tmp_path / "again.zarr")):
        assert_holds(result.to_dict(), RECORDED[kind])
        assert "energy" in repr(result)


def test_thinned_data_keeps_its_values_and_its_seed(archived):
    data = oocore.open_data(archived("data"))
    np.testing.assert_allclose(data.values[::3, ::4], RECORDED["cases"]["transform/thin"])
    assert oocore.compare(data, "arm", "energy", rng=0).settings["transform_seed"] == 7


def test_distances_give_what_the_data_does(archived):
    saved, fresh = (
        oocore.compare(data, "arm", "one-pass", rng=0, missing="impute")
        for data in (oocore.open_data(archived("distances")), record.counts())
    )
    np.testing.assert_allclose(saved.table["pvalue"], fresh.table["pvalue"])
    assert saved.warnings == fresh.warnings


def test_features_open_and_are_listed(archived):
    saved = xr.open_zarr(archived("features"))
    fresh = oocore.compare_features(
        record.study(), "arm", test="moderated-t", units="donor", covariates="age"
    )
    xr.testing.assert_allclose(saved.compute(), fresh[list(saved)].compute())
    assert oocore.top_features(saved, 3).equals(oocore.top_features(saved.compute(), 20).head(3))
