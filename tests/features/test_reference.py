"""With a reference, each comparison is the call on its two groups alone, and all share one read."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import sparse, stats

import oocore
from oocore.methods.features.choice import TESTS
from tests.features.running import features
from tests.stores import CountingStore

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning", "ignore:The data type")

ARMS = np.tile(["a", "control", "b", "c", "control", "b"], 8)


def study(kind="values"):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(48, 60)) + np.outer(ARMS == "b", np.arange(60) < 10) * 2
    values[ARMS != "c", 20] = 1
    if kind == "counts":
        values = rng.poisson(rng.lognormal(3, 1, 60) * np.exp(values / 3))
    elif kind == "gaps":
        values[rng.random(values.shape) < 0.02] = np.nan
    sheet = {
        "arm": ARMS,
        "site": np.repeat(["x", "y"], 24),
        "age": rng.normal(size=48),
        "pair": np.arange(48) // 6,
        "cage": [f"{arm}{number // 12}" for number, arm in enumerate(ARMS)],
    }
    return xr.DataArray(values, {name: ("sample", each) for name, each in sheet.items()}, ("sample", "gene"))


def assert_same(found, expected):
    counts = {"n_observed_reference": 0, "n_observed_group": 1}
    for name, variable in found.data_vars.items():
        own = f"n_observed_{expected.attrs['groups'][counts[name]]}" if name in counts else name
        np.testing.assert_allclose(variable, expected[own], rtol=1e-9, atol=1e-13, err_msg=name)
    assert len(found.data_vars) == len(expected.data_vars)
    if "prior_df" in expected.coords:
        np.testing.assert_allclose(found["prior_df"], expected["prior_df"], rtol=1e-9)


CASES = [
    *(("counts", {"test": test}) for test in TESTS),
    *(("counts", {"test": test, "strata": "site", "adjust": "fwer"}) for test in TESTS),
    ("values", {"test": "t", "adjust": "tfce"}),
    ("values", {"test": "moderated-t", "covariates": "age", "units": "pair"}),
    ("values", {"test": "t", "units": "cage"}),
    ("values", {"units": "cage"}),
    ("values", {"test": "t", "equal_var": False}),
    ("counts", {"test": "voom", "split_by": "site"}),
    ("gaps", {"missing": "drop"}),
    ("gaps", {"test": "t", "missing": "impute"}),
    ("gaps", {"test": "moderated-t", "missing": "omit"}),
]


@pytest.mark.parametrize(("kind", "options"), CASES, ids=str)
@pytest.mark.parametrize("reference", ["control", "rest"])
def test_each_comparison_is_the_call_on_two_groups(kind, options, reference):
    data = study(kind)
    options = options | {"n_resamples": 99}
    found = features(data, "arm", reference=reference, levels=["c", "b"], **options)
    assert found["group"].values.tolist() == ["c", "b"]
    assert found["pvalue"].dims[-2:] == ("group", "gene")
    for group in "bc":
        labels = ARMS if reference == "control" else np.where(group == ARMS, group, "rest")
        expected = features(data, labels, levels=[reference, group], **options)
        assert_same(found.sel(group=group), expected)


def test_voom_sums_each_units_samples_for_a_control_but_not_for_the_rest():
    data = study("counts")
    found = features(data, "arm", test="voom", units="pair", reference="control")
    assert_same(
        found.sel(group="b"), features(data, "arm", test="voom", units="pair", levels=["control", "b"])
    )
    assert found["reference_size"].values.tolist() == [8, 8, 8]
    with pytest.raises(oocore.InputError, match="Name one group as the reference"):
        features(data, "arm", test="voom", units="pair", reference="rest")


def test_the_t_against_the_rest_is_scipys_also_on_sparse_data():
    values = study("counts").values * (np.random.default_rng(1).random((48, 60)) < 0.3)
    found = features(sparse.csr_array(values), ARMS, test="t", reference="rest")
    for group in np.unique(ARMS):
        expected = stats.ttest_ind(values[group == ARMS], values[group != ARMS])
        np.testing.assert_allclose(found["statistic"].sel(group=group), expected.statistic, atol=1e-12)
        adjusted = stats.false_discovery_control(expected.pvalue)
        np.testing.assert_allclose(found["adjusted_pvalue"].sel(group=group), adjusted)


def test_several_references_are_pooled_and_a_group_may_be_named_rest():
    data = study()
    pooled = features(data, "arm", test="t", reference=["control", "a"])
    labels = np.where(np.isin(ARMS, ["control", "a"]), "both", ARMS)
    assert_same(pooled.sel(group="b"), features(data, labels, test="t", levels=["both", "b"]))
    assert (pooled.attrs["reference"], pooled.attrs["difference"]) == (
        ["control", "a"],
        "group - control + a",
    )

    with pytest.raises(oocore.InputError, match="Rename that group"):
        features(data, np.where(ARMS == "c", "a + b", ARMS), reference=["a", "b"])

    named = features(data, np.where(ARMS == "control", "rest", ARMS), test="t", reference="rest")
    assert_same(named.sel(group="b"), features(data, "arm", test="t", levels=["control", "b"]))
    assert named["group"].values.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("test", [test for test in TESTS if test != "voom"])
def test_all_comparisons_share_one_read(test, tmp_path):
    study().to_dataset(name="x").chunk(gene=20).to_zarr(tmp_path / "s.zarr", consolidated=False)
    store = CountingStore(tmp_path / "s.zarr")
    with dask.config.set({"array.chunk-size": "8kB"}):
        features(oocore.open_data(store), "arm", test=test, reference="rest", split_by="site", n_resamples=99)
    assert list(store.reads.values()) == [1, 1, 1]


def test_a_group_that_cannot_be_tested_is_nan_with_a_warning():
    data = study()
    data = data.isel(sample=(ARMS != "c") | (data["site"] == "x").values)
    found = features(data, "arm", test="t", reference="control", split_by="site")
    assert found["pvalue"].notnull().all("gene").values.tolist() == [[1, 1, 1], [1, 1, 0]]
    assert found["group_size"].values.tolist() == [[4, 8, 4], [4, 8, 0]]
    assert any(
        text.startswith("For 'y' of 'site', 'c' of 'arm': Nothing was tested. There is no sample in 'c'.")
        for text in found.attrs["warnings"]
    )


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("reference", ["control", "rest"])
def test_an_annotation_that_looks_like_a_donor_is_warned_of(test, reference):
    data = study("counts").rename(cage="donor")
    with pytest.warns(oocore.OocoreWarning, match="'donor' looks like a donor"):
        oocore.compare_features(data, "arm", test=test, reference=reference)


def test_the_column_of_the_groups_is_not_taken_for_their_donor():
    data = study().drop_vars("cage").rename(arm="patient")
    found = features(data, "patient", test="t", reference="rest")
    assert not [text for text in found.attrs["warnings"] if "donor" in text or "confounded" in text]


def test_a_floor_on_pvalues_is_warned_of_for_the_groups_that_have_it():
    labels = np.repeat(["control", "large", "tiny"], [4, 42, 2])
    with pytest.warns(oocore.OocoreWarning, match="For 'tiny' of 'group': The design is too small"):
        oocore.compare_features(study().values, labels, reference="control")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "arm", "reference": "placebo"}, "placebo"),
        ({"groups": "arm", "reference": "a", "levels": ["a"]}, "no group but the reference"),
        ({"groups": "arm", "reference": "a", "contrast": "b - c"}, "cannot be combined"),
        ({"formula": "arm", "reference": "a"}, "cannot be combined"),
        ({"groups": "arm", "reference": "a", "split_by": "group"}, "Rename the column of split_by"),
    ],
)
def test_what_cannot_go_with_a_reference_is_refused(options, message):
    data = study().rename(site="group")
    with pytest.raises(oocore.InputError, match=message):
        oocore.compare_features(data, test="t", **options)


def test_a_column_of_the_features_named_group_is_kept_beside_the_dimension():
    data = study().assign_coords(group=("gene", np.arange(60) % 4))
    assert features(data, "arm", test="t", reference="a")["group_"].values.tolist() == [0, 1, 2, 3] * 15


def test_the_permutations_of_all_comparisons_must_fit_together(monkeypatch):
    monkeypatch.setattr("oocore.stream.memory.available", lambda: 10**7)
    oocore.compare_features(study(), "arm", reference="rest", levels=["a"])
    with pytest.raises(oocore.InputError, match="99,999 resamples for each of 4 comparisons"):
        oocore.compare_features(study(), "arm", reference="rest")
