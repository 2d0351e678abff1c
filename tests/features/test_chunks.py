"""A result in many chunks has the numbers of one in a single chunk, and no task holds all of it."""

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

import oocore
from oocore.analyses.features import chunks, lazy
from oocore.design.design import Design
from oocore.inference.relabellings import Plan
from oocore.methods.features.null import FeatureNull

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

SHEET = {
    "arm": ("sample", np.arange(24) % 2),
    "dose": ("sample", np.arange(24) % 3),
    "site": ("sample", np.repeat(["x", "y"], 12)),
}


@pytest.fixture
def chunks_of(monkeypatch):
    def setting(n_tests):
        monkeypatch.setattr(chunks, "_SMALLEST_CHUNK", n_tests)
        monkeypatch.setattr(chunks, "_BYTES_PER_TEST", 2**40)

    return setting


def study(kind):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(24, 600)) * rng.lognormal(0, 0.5, 600)
    values[1::2, ::7] += 2
    values[::3, 5::50] += 9
    values[:, 3::40] = values[:, 3::40].round()
    values[:, 11::90] = 1
    if kind == "gaps":
        values[rng.random(values.shape) < 0.01] = np.nan
        values[0, 100:320] = np.nan
    elif kind == "counts":
        values = rng.poisson(rng.lognormal(3, 1, 600) * np.exp(values / 8))
        values[:, 100:320] = 0
    elif kind == "genotypes":
        values = rng.binomial(2, np.where(np.arange(24) % 2, 0.3, 0.45)[:, None], (24, 600))
    elif kind == "perfect fits":
        values[:, :400] = np.arange(24)[:, None] % 2
    if kind == "volumes":
        return xr.DataArray(values.reshape(24, 3, 20, 10), SHEET, ("sample", "x", "y", "z")).chunk(y=7, z=4)
    return xr.DataArray(values, SHEET, ("sample", "feature")).chunk(feature=130)


@pytest.mark.parametrize(
    ("kind", "groups", "options"),
    [
        ("plain", "arm", {"test": "t"}),
        ("plain", "arm", {"n_resamples": 999}),
        ("plain", "dose", {"n_resamples": 99}),
        ("plain", "arm", {"adjust": "fwer", "n_resamples": 99}),
        ("plain", "arm", {"test": "moderated-t", "adjust": "fwer", "n_resamples": 99}),
        ("plain", "arm", {"test": "moderated-t", "split_by": "site"}),
        ("plain", "dose", {"test": "moderated-t", "split_by": "site", "reference": 0}),
        ("plain", "dose", {"test": "wilcoxon", "reference": "rest", "adjust": "fwer"}),
        ("perfect fits", "arm", {"test": "moderated-t"}),
        ("gaps", "arm", {"test": "moderated-t", "missing": "drop"}),
        ("gaps", "arm", {"test": "moderated-t", "missing": "omit", "adjust": "fwer"}),
        ("counts", "arm", {"test": "voom"}),
        ("genotypes", "arm", {"test": "t"}),
        ("volumes", "arm", {"test": "moderated-t"}),
    ],
    ids=str,
)
def test_chunks_change_no_number_and_no_warning(kind, groups, options, chunks_of):
    data = study(kind)
    whole = oocore.compare_features(data, groups, rng=0, **options)
    assert whole["pvalue"].data.npartitions == 1
    chunks_of(100)
    cut = oocore.compare_features(data, groups, rng=0, **options)
    assert cut["pvalue"].data.npartitions >= 6
    with dask.config.set({"array.chunk-size": "20kB"}):
        in_panels = oocore.compare_features(data, groups, rng=0, **options)
    expected = whole.compute()
    assert ("inflation" in expected.attrs) == (kind == "genotypes")
    for found in (cut.compute(), in_panels.compute()):
        xr.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-14)
        assert found.attrs == expected.attrs


def test_a_chunk_may_hold_several_comparisons_of_which_some_are_refused(chunks_of):
    data = study("gaps").assign_coords(part=("sample", np.repeat(list("abcdef"), [4, 4, 1, 1, 6, 8])))
    data[4] = np.nan
    options = {"test": "moderated-t", "split_by": "part", "missing": "drop", "rng": 0}
    expected = oocore.compare_features(data, "arm", **options).compute()
    assert expected["pvalue"].notnull().any("feature").values.tolist() == [1, 0, 0, 0, 1, 1]
    chunks_of(1200)
    cut = oocore.compare_features(data, "arm", **options)
    assert cut["pvalue"].chunks == ((2, 2, 2), (600,))
    xr.testing.assert_identical(cut.compute(), expected)


@pytest.mark.parametrize("test", ["moderated-t", "cramer-von-mises"])
def test_no_task_is_given_all_features(test, chunks_of, tmp_path):
    chunks_of(20_000)
    values = dask.array.random.default_rng(0).normal(size=(6, 400_000), chunks=(6, 10_000))
    given = []

    def weigh(key, graph, state):
        given.append(sum(sizeof(state["cache"][each]) for each in state["dependencies"][key]))

    with dask.config.set({"array.chunk-size": "2MB"}):
        features = oocore.compare_features(values, [0, 1] * 3, test=test, rng=0)
    with Callback(pretask=weigh):
        found = features.compute()
        features.to_zarr(tmp_path / "found.zarr")
    assert max(given) < found["pvalue"].nbytes * 0.6
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "found.zarr").compute(), found)


def test_the_shared_null_is_drawn_once(chunks_of, monkeypatch):
    asked = []
    draw = FeatureNull.null_without_ties
    monkeypatch.setattr(FeatureNull, "draw_ahead", lambda self, n_features: None)
    monkeypatch.setattr(FeatureNull, "null_without_ties", lambda self, n: asked.append(n) or draw(self, n))
    chunks_of(100)
    oocore.compare_features(np.random.default_rng(0).normal(size=(24, 600)), [0, 1] * 12, rng=0).compute()
    assert asked == [600]


def test_room_is_needed_only_to_compute(monkeypatch):
    monkeypatch.setattr(lazy, "_BYTES_PER_VALUE", 2**40)
    features = oocore.compare_features(study("plain"), "arm", test="t")
    with pytest.raises(oocore.InputError, match=r"The result needs about .* Write it to a \.zarr store"):
        features.compute()


def test_the_labels_of_many_features_stay_out_of_the_graph():
    n_features = 2**20 + 1
    values = dask.array.zeros((4, n_features), chunks=(4, 2**19))
    data = xr.DataArray(values, {"position": np.arange(n_features) / 2}, ("sample", "position"))
    features = oocore.compare_features(data, [0, 1, 0, 1], test="t")
    assert len(cloudpickle.dumps(features.__dask_graph__())) < n_features / 4


def test_a_workers_copy_does_not_draw_the_shared_null_ahead(monkeypatch):
    copy = cloudpickle.loads(cloudpickle.dumps(FeatureNull(Plan(Design.of([0, 1] * 12), 99, 0))))
    monkeypatch.setattr(FeatureNull, "null_without_ties", lambda self, n: pytest.fail("It was drawn."))
    copy.draw_ahead(600)
