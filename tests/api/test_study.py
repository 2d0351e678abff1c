"""What every analysis gets from the one study: its samples, its design and its record."""

import copy
import pickle
import warnings
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app
from tests.stores import CountingStore, study, write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

RESAMPLING = {"n_resamples": 199, "rng": 3}


def permanova(data, groups, covariates=None, **options):
    return oocore.permanova(data, " + ".join(filter(None, [groups, covariates])), **RESAMPLING, **options)


def each(data, groups, **options):
    reference = "control:0" if groups == "condition:batch" else "control"
    return oocore.compare_each(data, groups, reference=reference, **RESAMPLING, **options)


ANALYSES = {
    "compare": partial(oocore.compare, tests="energy", **RESAMPLING),
    "features": lambda *given, **options: oocore.compare_features(*given, **RESAMPLING, **options).compute(),
    "sets": partial(oocore.compare_sets, sets={"some": [f"g{n}" for n in range(20)]}, **RESAMPLING),
    "each": each,
    "neighborhoods": partial(oocore.compare_neighborhoods, **RESAMPLING),
    "permanova": permanova,
}
every_analysis = pytest.mark.parametrize("analysis", ANALYSES.values(), ids=list(ANALYSES))


def pvalues(result):
    return np.atleast_1d(result.pvalue)


def record(result):
    return result.to_dict() | result.settings if isinstance(result, oocore.Comparison) else result.attrs


def counts(ratio=2):
    """Simulated counts in which the treated samples are sequenced more deeply, and one gene is never seen."""
    data = study()
    means = np.outer(np.where(data.condition == "treated", ratio, 1), np.r_[0, np.geomspace(0.1, 50, 299)])
    return data.copy(data=np.random.default_rng(0).poisson(means))


@every_analysis
def test_the_record_has_the_seeds_the_selection_and_the_version(analysis):
    data = oocore.open_data(counts(), where={"batch": "<2"}, transform="thin", rng=11)
    found = record(analysis(data, "condition"))
    expected = {"seed": 3, "transform": "thin", "transform_seed": 11, "where": "batch<2", "n_samples": 16}
    assert {name: found[name] for name in expected} == expected
    assert (found["version"], found["n_features"], found["n_dropped"]) == (oocore.__version__, 300, 0)
    assert not found["approximate"]


@every_analysis
def test_a_continuous_covariate_makes_any_result_approximate(analysis):
    data = study().assign_coords(age=("sample", np.random.default_rng(1).normal(size=24)))
    assert record(analysis(data, "condition", covariates="age"))["approximate"]


@pytest.mark.parametrize("analysis", [oocore.compare, partial(oocore.compare_each, reference="control")])
def test_so_does_a_fitted_null_distribution(analysis):
    assert record(analysis(study(), "condition", "mmd:null=three-cumulant"))["approximate"]
    assert not record(analysis(study(), "condition", "cross-match:null=exact"))["approximate"]


@every_analysis
def test_all_raise_and_keep_the_warning_about_depth(analysis):
    with pytest.warns(oocore.OocoreWarning) as caught:
        found = record(analysis(counts(), "condition"))
    assert [str(each.message) for each in caught] == found["warnings"]
    assert {each.filename for each in caught} == {__file__}
    assert sum("2.0 times the depth" in text for text in found["warnings"]) == 1


@every_analysis
def test_pairs_that_lost_a_half_run_as_strata_do(analysis):
    data = study().assign_coords(pair=("sample", np.arange(24) // 2))[1:]
    by_units, by_strata = (analysis(data, "condition", **{option: "pair"}) for option in ("units", "strata"))
    np.testing.assert_array_equal(pvalues(by_units), pvalues(by_strata))


@every_analysis
def test_incomplete_samples_are_refused_or_left_out_by_name(analysis):
    data = study().assign_coords(age=("sample", np.r_[np.nan, np.random.default_rng(1).normal(size=23)]))
    data = data.assign_coords(condition=data.condition.astype(object).where(data["sample"] != "s05"))
    with pytest.raises(oocore.InputError, match=r"'s05'.*'age'.*'s00'.*--drop-incomplete"):
        analysis(data, "condition", covariates="age")
    found = analysis(data, "condition", covariates="age", drop_incomplete=True)
    by_hand = analysis(data.drop_sel(sample=["s00", "s05"]), "condition", covariates="age")
    np.testing.assert_array_equal(pvalues(found), pvalues(by_hand))
    assert record(found)["incomplete"] == ["s00", "s05"]
    assert "Left out 2 of 24 samples" in record(found)["warnings"][0]


@pytest.mark.parametrize("name", ["compare", "features", "sets", "each", "neighborhoods"])
def test_crossed_groups_equal_labels_joined_by_hand(name):
    data = study()
    joined = data.assign_coords(
        {"condition:batch": data.condition.astype(object) + ":" + data.batch.astype(str)}
    )
    found, expected = (ANALYSES[name](each, "condition:batch") for each in (data, joined))
    np.testing.assert_array_equal(pvalues(found), pvalues(expected))


@every_analysis
def test_crossing_tells_apart_units_that_each_group_numbers_anew(analysis):
    data = study().assign_coords(mouse=("sample", np.arange(24) // 6))
    own_names = data.assign_coords(mouse=2 * data.mouse + (data.condition == "treated"))
    found = analysis(data, "condition", units="condition:mouse")
    np.testing.assert_array_equal(pvalues(found), pvalues(analysis(own_names, "condition", units="mouse")))


def test_crossed_levels_are_in_the_order_of_their_parts_and_an_unknown_part_is_named():
    data = study().assign_coords(dose=("sample", np.repeat([10, 2], 12)))
    result = ANALYSES["compare"](data, "dose:condition")
    assert list(result.groups) == ["2:control", "2:treated", "10:control", "10:treated"]
    with pytest.raises(oocore.InputError, match=r"'dos'\. Did you mean 'dose'"):
        ANALYSES["compare"](data, "dos:condition")


def test_a_covariate_that_determines_one_of_three_groups_leaves_the_other_two():
    data = study(30).assign_coords(arm=("sample", np.resize(list("abc"), 30)))
    data = data.assign_coords(site=data.arm == "c")
    for name in ("compare", "sets", "features"):
        found = record(ANALYSES[name](data, "arm", covariates="site"))
        assert any("only 1 of 2 degrees of freedom" in text for text in found["warnings"])
    shifted, plain = (
        ANALYSES["compare"](each, "arm", covariates="site") for each in (data + 9 * data.site, data)
    )
    assert shifted.pvalue == plain.pvalue


@pytest.mark.parametrize(("groups", "heading"), [(None, "control - treated"), ("group", "treated - control")])
def test_every_table_of_signed_effects_says_which_group_is_taken_from_which(groups, heading, tmp_path):
    data = study(shift=2).rename(condition="group").drop_vars("feature")[::-1]
    sign = 1 if heading.startswith("treated") else -1
    features = oocore.compare_features(data, groups, test="t").compute()
    oocore.compare(data, groups, **RESAMPLING).save(tmp_path / "result.zarr")
    tables = {
        "effect": oocore.top_features(features),
        "sign": oocore.top_clusters(features),
        "statistic": oocore.load_result(tmp_path / "result.zarr").leading_features,
    }
    for column, table in tables.items():
        assert heading in str(table)
        assert np.sign(table[column].iloc[0]) == sign
    flags = ["--groups", groups] if groups else []
    path = write(data, tmp_path / "s.zarr", (24, 300))
    assert f"({heading})" in CliRunner().invoke(app, ["features", str(path), "-t", "t", *flags]).stdout


WAYS_TO_COMPUTE = {
    "compute": lambda lazy: lazy.compute(),
    "load": lambda lazy: lazy.load(),
    "with a scheduler": lambda lazy: lazy.compute(scheduler="synchronous"),
    "with a bar": lambda lazy: lazy.compute(progress=True),
    "dask": lambda lazy: dask.compute(lazy)[0],
    "persisted": lambda lazy: lazy.persist().compute(),
    "a selection": lambda lazy: lazy[["pvalue"]].isel(feature=slice(5)).compute(),
    "a copy": lambda lazy: copy.deepcopy(lazy).compute(),
    "stored": lambda lazy: xr.open_zarr(
        lazy.to_zarr(store := {}, consolidated=False) and store, consolidated=False
    ),
}


@pytest.mark.parametrize("compute", WAYS_TO_COMPUTE.values(), ids=list(WAYS_TO_COMPUTE))
def test_however_lazy_features_are_computed_their_record_is_whole(compute, tmp_path):
    store = CountingStore(write(counts(), tmp_path / "s.zarr", (24, 300)))
    lazy = oocore.compare_features(oocore.open_data(store), "condition", test="t")
    assert lazy.attrs["warnings"] == []
    with warnings.catch_warnings(record=True, action="always", category=oocore.OocoreWarning) as caught:
        found = compute(lazy)
    raised = [str(each.message) for each in caught if each.category is oocore.OocoreWarning]
    assert raised == found.attrs["warnings"]
    assert "2.0 times the depth" in raised[0]
    assert (type(found), found.attrs["n_constant"], set(store.reads.values())) == (xr.Dataset, 1, {1})
    assert pickle.loads(pickle.dumps(found.compute())).identical(found)


def test_one_variable_computed_alone_still_warns():
    lazy = oocore.compare_features(counts(), "condition", test="t")
    with pytest.warns(oocore.OocoreWarning, match="times the depth"):
        assert lazy["pvalue"].values.max() == 1
    assert isinstance(lazy.to_dataframe(), pd.DataFrame)
