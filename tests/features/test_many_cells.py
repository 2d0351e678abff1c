"""Cramér–von Mises tests of each gene in more than a thousand cells, and the floors that remain."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse, stats

import oocore
from oocore.design.design import Design
from oocore.inference.relabellings import Plan
from oocore.methods.features.ranked import many_samples
from oocore.methods.features.ranked.wilcoxon import Wilcoxon
from oocore.metrics import Reduction
from oocore.metrics.tallies import SampleTallies
from tests.features.running import features

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def cells(groups, n_genes, fold=1.0):
    """Counts in which the first five genes are `fold` times as high in the second group."""
    rng = np.random.default_rng(0)
    means = rng.lognormal(-4.5, 1.5, n_genes)
    means[:5] = [0.003, 0.01, 0.03, 0.1, 0.3]
    rates = np.where((groups[:, None] == 1) & (np.arange(n_genes) < 5), fold, 1) * means
    return sparse.csr_array(rng.poisson(rates).astype("f4"))


@pytest.mark.parametrize("n_groups", [2, 3])
def test_five_genes_that_rise_elevenfold_are_found_without_making_any_dense(n_groups, monkeypatch):
    monkeypatch.setattr(many_samples.CramerVonMisesOfMany, "measure", None)
    groups = np.arange(10_000) % n_groups
    found = features(cells(groups, 600, fold=11), groups)
    assert (found.pvalue[:5] < 1e-15).all()
    assert (found.adjusted_pvalue[5:] < 0.05).sum() <= 1
    assert found.approximate
    assert not found.exact


def test_a_gene_of_zeros_and_ones_gets_its_hypergeometric_p_value():
    groups = np.repeat([0, 1], [10_000, 200])
    seen = np.array([1, 3, 10, 40])
    values = np.zeros((len(groups), len(seen)))
    for gene, count in enumerate(seen):
        values[: 40 - count, gene] = 1
        values[-count:, gene] = 1
    expected = stats.hypergeom.sf(seen - 1, len(groups), 40, 200)
    expected[0] = 1
    np.testing.assert_allclose(features(values, groups).pvalue, expected, rtol=1e-4)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_the_figures_are_those_that_permutations_give(n_groups, monkeypatch):
    groups = np.minimum(np.arange(1100) % 5, n_groups - 1)
    values = cells(groups, 40, fold=1.3).toarray()[:, :12]
    values[:, 8:] += np.random.default_rng(1).normal(size=(len(groups), 4))
    found = features(values, groups, adjust="fwer")
    monkeypatch.setattr(many_samples, "MOST_PERMUTED", 2000)
    permuted = features(values, groups, adjust="fwer")
    xr.testing.assert_allclose(
        found.drop_vars(["pvalue", "adjusted_pvalue"]), permuted.drop_vars(["pvalue", "adjusted_pvalue"])
    )
    np.testing.assert_allclose(found.adjusted_pvalue, permuted.adjusted_pvalue, atol=0.02)
    ratios = found.pvalue / permuted.pvalue
    assert 0.8 < ratios.min() <= ratios.max() < 2


@pytest.mark.parametrize("reference", [0, "rest"])
def test_a_comparison_with_a_reference_equals_that_of_two_groups(reference):
    groups = np.arange(2400) % 4
    counts = cells(groups, 50, fold=2)
    found = features(counts, groups, reference=reference).isel(group=-3)
    rows = (groups < 2) | (reference == "rest")
    alone = features(counts.toarray()[rows], groups[rows] == 1)
    for name in alone:
        np.testing.assert_allclose(found[name], alone[name], rtol=1e-9, atol=1e-14)


def test_maps_of_many_samples_are_enhanced():
    groups = np.arange(1200) % 2
    curves = np.random.default_rng(2).normal(size=(len(groups), 20))
    curves[groups == 1, 5:10] += 0.5
    found = features(curves, groups, adjust="tfce", n_resamples=99)
    assert np.flatnonzero(found.adjusted_pvalue <= 0.01).tolist() == [5, 6, 7, 8, 9]


def test_a_floor_that_would_hide_a_few_genes_is_warned_of_before_the_pass():
    donors = np.arange(160) // 10
    groups = donors % 2
    values = np.random.default_rng(3).normal(size=(len(donors), 2000))
    values[groups == 1, :3] += 5
    with pytest.warns(oocore.OocoreWarning, match="unless at least 7 differ.*moderated-t"):
        lazy = oocore.compare_features(values, groups, units=donors, rng=0)
    assert (lazy.adjusted_pvalue[:3] > 0.05).all()
    assert (features(values, groups, units=donors, test="moderated-t").adjusted_pvalue[:3] < 0.05).all()


@pytest.mark.parametrize("where", [None, {"keep": [1]}])
def test_a_file_stored_by_cell_is_staged_in_bands_of_several_chunks(where, tmp_path):
    anndata = pytest.importorskip("anndata")
    groups = np.arange(1500) % 3
    keep = (np.arange(len(groups)) % 7 > 0).astype(int)
    counts = cells(groups, 200, fold=2)
    sheet = pd.DataFrame({"guide": groups, "keep": keep}).rename(index=str)
    anndata.AnnData(counts, sheet).write_h5ad(path := tmp_path / "cells.h5ad")
    with dask.config.set({"array.chunk-size": "64kB"}), pytest.warns(oocore.OocoreWarning, match="stages it"):
        staged = features(oocore.open_data(path, where=where), "guide", test="wilcoxon", reference=0)
    rows = keep >= (where is not None)
    expected = features(counts.toarray()[rows], groups[rows], test="wilcoxon", reference=0)
    np.testing.assert_allclose(staged.pvalue, expected.pvalue)


def test_a_rare_gene_that_the_largest_statistic_hides_is_warned_of():
    groups = np.arange(4000) % 2
    counts = np.random.default_rng(4).poisson(1, (len(groups), 30))
    counts[:, 0] = (np.arange(len(groups)) < 60) & (groups == 1)
    with pytest.warns(oocore.OocoreWarning, match='misses 1 of the features.*adjust="fdr"'):
        assert features(counts, groups, adjust="fwer", n_resamples=99).adjusted_pvalue[0] > 0.05
    assert features(counts, groups).adjusted_pvalue[0] < 1e-6


@pytest.mark.parametrize("kind", ["counts", "logged", "scaled and logged"])
def test_sparse_cells_have_the_depths_of_dense_ones(kind):
    rng = np.random.default_rng(5)
    counts = rng.poisson(rng.lognormal(0, 0.4, (9000, 1)) * np.geomspace(0.02, 4, 80))
    scale = 1e4 / counts.sum(axis=1, keepdims=True) if "scaled" in kind else 1
    values = (np.log1p(counts * scale) if "logged" in kind else counts).astype("f4")
    summaries = (SampleTallies(), Wilcoxon(Plan(Design.of(np.arange(len(values)) % 2), 1, 0), "fdr", 80))
    found, expected = (
        Reduction(summaries)(form(values)).results[0][0] for form in (sparse.csc_array, np.array)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5, equal_nan=False)
    assert np.corrcoef(found, counts.sum(axis=1))[0, 1] > 0.99
