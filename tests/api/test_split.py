"""`split_by` gives what a loop over `where` does, from one read."""

import json
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app
from tests.stores import CountingStore, no_computing, write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

SETS = {"first": [f"g{n}" for n in range(8)], "rest": [f"g{n}" for n in range(8, 30)]}
RESAMPLING = {"n_resamples": 199, "rng": 3}
KINDS = ["B", "NK", "T"]


def cells(seed=0):
    """Simulated cells of three kinds, of which only the T cells respond to treatment."""
    rng = np.random.default_rng(seed)
    kind = rng.permutation(np.repeat(KINDS, [30, 24, 42]))
    donor = rng.integers(12, size=96)
    arm = np.where(donor % 2, "treated", "control")
    values = rng.normal(size=(96, 30)) + 1.5 * np.outer((kind == "T") & (arm == "treated"), np.arange(30) < 8)
    columns = {"kind": kind, "arm": arm, "donor": donor, "age": rng.normal(size=96)}
    coordinates = {name: ("sample", column) for name, column in columns.items()}
    labels = {"sample": [f"c{n}" for n in range(96)], "feature": [f"g{n}" for n in range(30)]}
    return xr.DataArray(values, labels | coordinates, ("sample", "feature"))


def with_gaps(data):
    data[np.flatnonzero(data.kind == "B")[0], 3] = data[np.flatnonzero(data.kind == "T")[0], 20] = np.nan
    return data


def features(data, **options):
    return oocore.compare_features(data, "arm", **RESAMPLING, **options).compute()


TABLES = {
    "each": partial(oocore.compare_each, groups="arm", reference="control", **RESAMPLING),
    "sets": partial(oocore.compare_sets, groups="arm", sets=SETS, **RESAMPLING),
    "neighborhoods": partial(oocore.compare_neighborhoods, groups="arm", **RESAMPLING),
    "permanova": partial(oocore.permanova, formula="arm + age", **RESAMPLING),
}


@pytest.mark.parametrize(
    "options",
    [
        {"missing": "drop"},
        {"missing": "impute", "test": "moderated-t", "covariates": "age"},
        {"missing": "drop", "test": "t", "units": "donor", "adjust": "fwer"},
    ],
)
def test_features_equal_a_loop(options):
    data = with_gaps(cells())
    found = features(data, split_by="kind", **options)
    assert found["pvalue"].dims == ("kind", "feature")
    assert found["kind"].values.tolist() == KINDS
    for kind in KINDS:
        alone = features(oocore.open_data(data, where={"kind": kind}), **options)
        xr.testing.assert_allclose(found.sel(kind=kind, drop=False).drop_vars("kind"), alone, rtol=1e-12)


def test_maps_are_enhanced_within_each_level():
    data = cells().drop_vars("feature")
    found = features(data, split_by="kind", test="t", adjust="tfce")
    for kind in KINDS:
        alone = features(data[data.kind == kind], test="t", adjust="tfce")
        xr.testing.assert_allclose(found.sel(kind=kind, drop=True), alone)
    with pytest.raises(oocore.InputError, match=r"features.sel\({'kind': 'B'}\)"):
        oocore.top_clusters(found)
    assert oocore.top_clusters(found.sel({"kind": "T"}))["size"].iloc[0] >= 8


@pytest.mark.parametrize(
    "options", [{"missing": "drop", "standardize": True}, {"missing": "impute", "units": "donor"}]
)
@pytest.mark.parametrize("name", TABLES)
def test_tables_equal_a_loop(name, options):
    data = with_gaps(cells())
    found = TABLES[name](data, split_by="kind", **options)
    assert found.index.names[0] == "kind"
    for kind in KINDS:
        alone = TABLES[name](oocore.open_data(data, where={"kind": kind}), **options)
        pd.testing.assert_frame_equal(found.loc[kind], alone)
        own = found.attrs["by_level"][kind]
        assert all(
            own[key] == alone.attrs[key] for key in ("n_samples", "n_dropped", "relabelling", "warnings")
        )


@pytest.mark.parametrize("name", ["each", "neighborhoods", "permanova"])
def test_saved_distances_are_split_too(name):
    expected = TABLES[name](cells(), split_by="kind")
    pd.testing.assert_frame_equal(TABLES[name](oocore.pairwise(cells()), split_by="kind"), expected)


@pytest.mark.parametrize("chunks", [(96, 7), (10, 30)])
@pytest.mark.parametrize("analysis", [features, *TABLES.values()])
def test_the_data_is_read_once(tmp_path, analysis, chunks):
    store = CountingStore(write(cells(), tmp_path / "s.zarr", chunks))
    with dask.config.set({"array.chunk-size": "8kB"}):
        analysis(oocore.open_data(store), split_by="kind")
    assert set(store.reads.values()) == {1}


def test_sparse_data_gives_what_dense_data_does():
    data = cells()
    counts = np.random.default_rng(0).poisson(0.03, (96, 400))
    options = {"groups": data.arm.values, "reference": "control", "split_by": data.kind.values, **RESAMPLING}
    found = oocore.compare_each(sparse.csr_array(counts), **options)
    pd.testing.assert_frame_equal(found, oocore.compare_each(counts, **options))


def test_features_stay_lazy():
    with no_computing():
        assert oocore.compare_features(
            cells().chunk().assign_coords(cells().coords), "arm", split_by="kind"
        ).chunks


def one_group_in_nk(data):
    return data.assign_coords(arm=data.arm.where(data.kind != "NK", "control")), {}


def no_feature_left_in_nk(data):
    data[np.flatnonzero(data.kind == "NK")[0]] = np.nan
    return data, {"missing": "drop"}


@pytest.mark.parametrize("spoil", [one_group_in_nk, no_feature_left_in_nk])
@pytest.mark.parametrize("analysis", [features, *TABLES.values()])
def test_a_level_that_cannot_be_tested_is_nan_and_says_why(analysis, spoil):
    data, options = spoil(cells())
    with pytest.warns(oocore.OocoreWarning) as caught:
        found = analysis(data, split_by="kind", **options)
    assert [str(each.message) for each in caught] == found.attrs["warnings"]
    assert (
        sum(text.startswith("For 'NK' of 'kind': Nothing was tested.") for text in found.attrs["warnings"])
        == 1
    )
    assert np.isnan(found["pvalue"].loc["NK"]).all()
    np.testing.assert_allclose(
        found["pvalue"].loc["T"], analysis(data[data.kind == "T"], **options)["pvalue"]
    )


def test_what_is_wrong_in_every_level_or_in_the_data_is_refused():
    with pytest.raises(oocore.InputError, match=r"No level of 'arm' can be tested.*only one group"):
        features(cells(), split_by="arm")
    with pytest.raises(oocore.InputError, match=r"NaN or infinity, first at sample 'c\d+', feature 'g3'"):
        features(with_gaps(cells()), split_by="kind")
    with pytest.raises(oocore.InputError, match="Did you mean 'kind'"):
        features(cells(), split_by="knd")
    with pytest.raises(oocore.InputError, match="'effect' of its own"):
        features(cells().rename(kind="effect"), split_by="effect")


def test_every_level_takes_the_groups_in_one_order():
    data = cells().rename(arm="group")
    firsts = {kind: data.group.values[data.kind == kind][0] for kind in KINDS}
    assert len(set(firsts.values())) == 2
    found = oocore.compare_features(data, test="t", split_by="kind").compute()
    first, second = found.attrs["groups"]
    means = data.groupby(["kind", "group"]).mean()
    np.testing.assert_allclose(
        found["effect"], (means.sel(group=second) - means.sel(group=first)).transpose("kind", ...)
    )


def test_a_warning_of_several_levels_is_given_once():
    found = TABLES["sets"](cells(), split_by="kind", sets=SETS | {"tiny": ["g0"]})
    (skipped,) = (text for text in found.attrs["warnings"] if "Skipped" in text)
    assert skipped.startswith("For 'B', 'NK', 'T' of 'kind': ")


def invoke(*words):
    result = CliRunner().invoke(
        app, [*map(str, words), "--split-by", "kind", "--seed", "3", "--resamples", "199"]
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_commands_print_each_level_and_write_all(tmp_path):
    path = write(one_group_in_nk(cells())[0], tmp_path / "s.zarr", (96, 30))
    (tmp_path / "sets.gmt").write_text("".join(f"{name}\t-\t{chr(9).join(x)}\n" for name, x in SETS.items()))
    commands = {
        "features": ["-g", "arm", "-t", "moderated-t"],
        "each": ["-g", "arm", "--reference", "control"],
        "sets": ["-g", "arm", "--sets", tmp_path / "sets.gmt"],
        "neighborhoods": ["-g", "arm"],
        "permanova": ["-f", "arm"],
    }
    for command, words in commands.items():
        printed = invoke(command, path, *words, "--output", tmp_path / f"{command}.csv")
        assert ("kind B. " in printed, "kind NK. " in printed, "kind T. " in printed) == (True, False, True)
        assert pd.read_csv(tmp_path / f"{command}.csv")["kind"].unique().tolist() == KINDS
        rows = list(json.loads(invoke(command, path, *words, "--json")).values())[-1]
        assert {"B", "T"} <= {row["kind"] for row in rows}
    invoke("features", path, *commands["features"], "--output", tmp_path / "genes.zarr")
    top = oocore.top_features(xr.open_zarr(tmp_path / "genes.zarr"), 5)
    assert top.index.get_level_values("kind").tolist() == ["T"] * 5


def test_one_command_gives_each_cell_types_genes_in_real_cells(real_data):
    path = real_data / "studies" / "kang" / "kang.h5ad"
    words = (
        "--aggregate sample_id,cluster_id --transform log-cpm -g group_id --units donor -t moderated-t --json"
    )
    result = CliRunner().invoke(app, ["features", str(path), *words.split(), "--split-by", "cluster_id"])
    top = pd.DataFrame(json.loads(result.stdout)["features"])
    assert top["cluster_id"].nunique() == 5
    # Interferon raises these in every kind of blood cell (Kang et al. 2018).
    induced = top[top.iloc[:, 1].str.match("ISG|IFI|MX1|OAS")]
    assert induced["cluster_id"].nunique() == 5
    assert (induced["effect"] > 0).all()
