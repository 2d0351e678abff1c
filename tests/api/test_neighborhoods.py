"""Neighbourhoods: the search, the scores, the samples that are named, and the default's subpopulation."""

import json
from itertools import combinations

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from scipy.spatial.distance import cdist
from typer.testing import CliRunner

import oocore
from oocore.analyses import neighborhoods as analysis
from oocore.cli.app import app
from oocore.design.design import Design
from oocore.inference.bins import Bins
from oocore.inference.relabellings import Plan
from oocore.methods.local import excess, neighbourhoods
from oocore.methods.local.neighbourhoods import Neighbourhoods, search_for
from oocore.metrics.neighbours import search as searching
from oocore.stream import neighbours
from tests.stores import write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

RESAMPLING = {"n_resamples": 199, "rng": 0}


def cells(n=600, n_rare=25, seed=0):
    """Simulated cells of which the last few, all treated, are of a type of their own."""
    values = np.random.default_rng(seed).normal(size=(n, 8))
    values[n - n_rare :] += 4
    columns = {
        "sample": [f"c{i}" for i in range(n)],
        "arm": ("sample", np.repeat(["control", "treated"], n // 2)),
    }
    return xr.DataArray(values, columns, ("sample", "feature"))


def named(table):
    return set(table.index[table["adjusted_pvalue"] <= 0.05])


def literal_members(values, k):
    squares = cdist(values, values, "sqeuclidean")
    return np.argsort(squares - np.sort(squares)[:, :k].mean(axis=1))[:, :k]


def literal_scores(features, nuisance, groups):
    """The moderated F of each column, from two least-squares fits."""

    def fit(model):
        residuals = features - model @ np.linalg.lstsq(model, features, rcond=None)[0]
        return np.square(residuals).sum(axis=0), len(model) - np.linalg.matrix_rank(model)

    total, total_df = fit(nuisance)
    error, error_df = fit(np.column_stack([nuisance, np.eye(groups.max() + 1)[groups]]))
    variance = (error + 10 * np.median(total[total > 1e-12]) / total_df) / (error_df + 10)
    return (total - error) / (total_df - error_df) / variance


@pytest.mark.parametrize("design", ["free", "strata", "covariates", "units"])
def test_the_statistic_is_the_moderated_f_of_membership(design):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(90, 5))
    rows = np.r_[np.arange(12), rng.integers(12, size=78)] if design == "units" else np.arange(90)
    groups = np.arange(rows.max() + 1) % 3
    nuisance = np.ones((len(groups), 1))
    options = {"units": rows}
    seen = values
    if design == "strata":
        options = {"strata": rng.integers(3, size=90)}
        nuisance = np.eye(3)[options["strata"]]
    if design == "covariates":
        options = {"covariates": pd.DataFrame({"age": rng.normal(size=90)})}
        nuisance = np.column_stack([nuisance, options["covariates"]])
        seen = values - nuisance @ np.linalg.lstsq(nuisance, values, rcond=None)[0]
    counts = np.array([np.bincount(rows[each], minlength=len(groups)) for each in literal_members(seen, 9)])
    expected = literal_scores((counts / np.bincount(rows)).T, nuisance, groups)
    found = oocore.compare_neighborhoods(values, groups[rows], k=9, **options, **RESAMPLING)
    np.testing.assert_allclose(found["statistic"], expected, rtol=1e-4, atol=1e-6)


def test_the_pvalues_are_those_of_every_permutation():
    values = np.random.default_rng(1).normal(size=(12, 2)) + 1.5 * (np.arange(12) >= 7)[:, None]
    features = np.array([np.isin(np.arange(12), each) for each in literal_members(values, 4)], float).T
    labellings = [np.isin(np.arange(12), second).astype(int) for second in combinations(range(12), 5)]
    scores = np.array([literal_scores(features, np.ones((12, 1)), each) for each in labellings])
    observed = scores[-1] - 1e-9
    found = oocore.compare_neighborhoods(values, labellings[-1], k=4, rng=0)
    np.testing.assert_allclose(found["pvalue"], (scores >= observed).mean(axis=0))
    np.testing.assert_allclose(
        found["adjusted_pvalue"], (scores.max(axis=1)[:, None] >= observed).mean(axis=0)
    )
    np.testing.assert_array_equal(found["excess"], labellings[-1] @ features > 4 * 5 / 12)


def test_bins_give_the_scores_of_the_samples():
    rng = np.random.default_rng(0)
    strata = rng.integers(3, size=500)
    design = Design.of(rng.random(500) < 0.2 + 0.2 * strata, strata=strata)
    found = Neighbourhoods(design, np.arange(500), literal_members(rng.normal(size=(500, 3)), 10))
    bins = Bins.of(design, 64, rng)
    scan = found.scan(Plan(bins.design, 9, 0), bins)
    np.testing.assert_allclose(scan.scores, found.scores(), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("kind", ["normal", "ties", "sparse"])
def test_many_patches_find_what_the_whole_matrix_does(kind, monkeypatch):
    monkeypatch.setattr(neighbours, "_SHORT_BAND", 8)
    monkeypatch.setattr(searching, "patch_side", lambda sources: 23)
    rng = np.random.default_rng(0)
    values = {
        "normal": rng.normal(size=(203, 4)),
        "ties": rng.integers(2, size=(203, 4)),
        "sparse": rng.poisson(0.02, (203, 300)),
    }[kind]
    data = sparse.csr_array(values) if kind == "sparse" else values
    groups = np.arange(203) % 2
    expected = oocore.compare_neighborhoods(oocore.pairwise(values), groups, **RESAMPLING)
    with dask.config.set({"array.chunk-size": "2kB"}):
        pd.testing.assert_frame_equal(oocore.compare_neighborhoods(data, groups, **RESAMPLING), expected)


def test_some_centres_find_their_neighbours_among_all(monkeypatch):
    monkeypatch.setattr(neighbours, "_SHORT_BAND", 8)
    monkeypatch.setattr(excess, "MANY_SAMPLES", 170)
    data = cells()
    search = oocore.LocalExcess().search(Design.of(np.arange(600) >= 300), 0)
    members = np.argsort(cdist(data.values[search.centres], data.values))[:, : search.size]
    scores = Neighbourhoods(Design.of(np.arange(600) >= 300), search.centres, members).scores()
    result = oocore.compare(data, "arm", "local-excess", bins=64, **RESAMPLING)
    assert len(scores) == 170
    assert result.statistic == pytest.approx(np.linalg.norm(scores, 8), rel=1e-4)


def test_copies_in_a_file_sorted_by_group_are_no_excess():
    values = np.random.default_rng(0).integers(2, size=(400, 2))
    assert not named(oocore.compare_neighborhoods(values, np.arange(400) >= 200, **RESAMPLING))
    design = Design.of(np.arange(400) >= 200)
    search = search_for(design, None, 0)
    assert (search.in_matrix(cdist(values, values)) == search.centres[:, None]).sum(axis=1).tolist() == [
        1
    ] * 400


@pytest.mark.parametrize("on_bins", [False, True])
def test_a_rare_type_is_named(on_bins, monkeypatch):
    if on_bins:
        monkeypatch.setattr(analysis, "_MOST_WITHOUT_BINS", 100)
        monkeypatch.setattr(analysis, "_BINS", 200)
        monkeypatch.setattr(neighbourhoods, "MANY_SAMPLES", 100)
    table = oocore.compare_neighborhoods(cells(), "arm", **RESAMPLING)
    assert named(table) == {f"c{i}" for i in range(575, 600)}
    assert (table["excess"].iloc[575:] == "treated").all()
    assert (table["statistic"].iloc[575:] > 4).all()
    assert ("random bins" in table.attrs["relabelling"]) == on_bins


def test_a_type_that_one_donor_has_is_not_a_difference_between_the_groups():
    data = cells().assign_coords(donor=("sample", np.arange(600) // 50))
    assert not named(oocore.compare_neighborhoods(data, "arm", units="donor", **RESAMPLING))
    shared = data.assign_coords(donor=("sample", np.arange(600) % 6 + 6 * (np.arange(600) >= 300)))
    assert len(named(oocore.compare_neighborhoods(shared, "arm", units="donor", rng=0))) >= 20


@pytest.mark.parametrize(("k", "message"), [(1, "at least 2"), (600, "would hold all 600")])
def test_a_size_that_makes_no_sense_is_refused(k, message):
    with pytest.raises(oocore.InputError, match=message):
        oocore.compare_neighborhoods(cells(), "arm", k=k)


def test_the_command(tmp_path):
    path = write(cells(), tmp_path / "s.zarr", (600, 8))
    words = ["neighborhoods", str(path), "-g", "arm", "-k", "20", "--seed", "0", "--resamples", "199"]
    printed = CliRunner().invoke(app, [*words, "--output", str(tmp_path / "cells.csv")]).stdout
    assert "25 of 600 neighbourhoods of 20 samples" in printed
    assert len(pd.read_csv(tmp_path / "cells.csv")) == 600
    assert json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["samples"][0]["excess"] == "treated"


@pytest.mark.parametrize(("n", "bins"), [(600, None), (2400, 256)])
def test_the_default_names_marks_and_saves_a_subpopulation(n, bins, tmp_path):
    result = oocore.compare(cells(n), "arm", bins=bins, **RESAMPLING)
    result.save(tmp_path / "result.zarr")
    loaded = oocore.load_result(tmp_path / "result.zarr")
    pd.testing.assert_frame_equal(loaded.subpopulation, result.subpopulation, check_index_type=False)
    assert set(result.subpopulation.index) == {f"c{i}" for i in range(n - 25, n)}
    assert len(json.loads(json.dumps(result.to_dict()))["subpopulation"]) == 25
    for each in (result, loaded):
        assert "subpopulation" in each.kinds
        assert "treated is in excess around 25 samples" in " ".join(repr(each).split())
        marked = each.plot("samples").collections[-1].get_offsets()
        assert len(marked) == 25
        assert (marked[:, 0] > 6).all()


@pytest.mark.parametrize("n_changed", [40, 200])
@pytest.mark.parametrize(("shift", "scale"), [(0.5, 1), (3, 1), (0, 2), (0, 0.5)])
def test_a_shift_or_a_change_of_spread_is_no_subpopulation(n_changed, shift, scale):
    values = np.random.default_rng(0).normal(size=(400, 8))
    values[:n_changed] = values[:n_changed] * scale + shift
    result = oocore.compare(values, np.arange(400) < n_changed, **RESAMPLING)
    assert result.kind_pvalues["subpopulation"] > 0.05
    assert result.subpopulation is None


def test_pairs_of_groups_are_still_tested_on_bins():
    result = oocore.compare(cells(), np.arange(600) // 200, bins=60, **RESAMPLING)
    assert "local-excess" in result.table.index
    assert result.follow_ups["pvalue"].notna().all()


def test_the_plot_of_the_samples_says_when_it_shows_residuals():
    data = cells(40, 0).assign_coords(age=("sample", np.random.default_rng(1).normal(size=40)))
    adjusted = oocore.compare(data, "arm", "energy", covariates="age", **RESAMPLING)
    assert "residuals from age" in adjusted.plot("samples").get_title()
    assert "residuals" not in oocore.compare(data, "arm", "energy", **RESAMPLING).plot("samples").get_title()
