"""Rank statistics from one sort, and computed p-values, against the definitions."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse, stats

from oocore.kernels.ties import rank_sums
from oocore.methods.features.ranked import computed
from oocore.methods.features.ranked.tables import Groups
from oocore.metrics import Tile
from oocore.metrics.sparse_tile import SparseTile


def awkward_features(n, rng):
    """Features for each way of sorting: few or many whole numbers, floats of any range, and constants."""
    normal = rng.normal(size=n)
    some = rng.random(n) < 0.3
    columns = [
        rng.poisson(0.3, n),
        rng.poisson(3, n) - 3,
        -rng.poisson(0.1, n),
        rng.integers(-(2**40), 2**40, n) * some,
        rng.integers(1, 10**6, n),
        normal,
        normal * some,
        normal.round(1),
        1e9 + 1e-6 * normal,
        np.sign(normal) * 10.0 ** rng.uniform(-320, 308, n),
        np.where(some, -0.0, np.log1p(rng.poisson(1, n))),
        np.arange(n) == 7,
        np.zeros(n),
        np.full(n, 2.5),
    ]
    return np.column_stack(columns).astype(float)


def as_tile(values, form):
    positions = np.arange(values.shape[1])
    return Tile(values, positions) if form == "dense" else SparseTile(sparse.csc_array(values), positions)


def kiefer(values, codes):
    """The sum over groups of n_g times the mean, over all values, of (F_g - F)²."""
    pooled = np.searchsorted(np.sort(values), values, "right") / len(values)
    total = 0
    for code in np.unique(codes):
        own = np.sort(values[codes == code])
        total += len(own) * np.mean((np.searchsorted(own, values, "right") / len(own) - pooled) ** 2)
    return total


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_table_counts_each_group_at_each_distinct_value(form, dtype):
    rng = np.random.default_rng(0)
    largest = np.finfo(dtype).max
    values = awkward_features(3000, rng).clip(-largest, largest).astype(dtype)
    codes = rng.integers(4, size=len(values))
    (table,) = Groups(codes).tables(as_tile(values, form))
    for feature, column in enumerate(values.T):
        entries = slice(*table.starts[feature : feature + 2])
        found = sparse.coo_array((table.counts[entries], (table.runs[entries], table.groups[entries])))
        assert (np.diff(table.runs[entries]) >= 0).all()
        np.testing.assert_array_equal(found.toarray(), stats.contingency.crosstab(column, codes).count)


@pytest.mark.parametrize("reference", [None, 2])
def test_the_sums_of_midranks_and_of_their_powers_are_those_of_ranking_each_pair(reference):
    rng = np.random.default_rng(1)
    values = awkward_features(400, rng)
    codes = rng.choice(4, len(values), p=[0.02, 0.18, 0.5, 0.3])
    (table,) = Groups(codes).tables(as_tile(values, "sparse"))
    sums = np.empty((3, values.shape[1], 4))
    if reference is None:
        rank_sums.among_all(*table, sums)
    else:
        rank_sums.with_reference(*table, reference, sums)
    for group in (0, 1, 3):
        rows = np.isin(codes, range(4) if reference is None else [group, reference])
        ranks = stats.rankdata(values[rows], axis=0) - (rows.sum() + 1) / 2
        expected = [ranks[codes[rows] == group].sum(axis=0), (ranks**2).sum(axis=0), (ranks**3).sum(axis=0)]
        np.testing.assert_allclose(sums[..., group], expected, atol=1e-6)


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_cramer_von_mises_statistics_follow_the_definition(form):
    rng = np.random.default_rng(2)
    values = awkward_features(500, rng)
    codes = rng.choice(3, len(values), p=[0.6, 0.1, 0.3])
    tile = as_tile(values, form)
    overall = computed.overall_figures(Groups(codes), tile)
    against_rest = computed.two_group_figures(Groups(codes), tile)[1]
    against_first = computed.two_group_figures(Groups(codes, reference=0), tile)[1]
    pair = codes < 2
    for figures, rows, labels in [
        (overall, slice(None), codes),
        (against_rest, slice(None), codes == 1),
        (against_first, pair, codes[pair]),
    ]:
        expected = [kiefer(column, labels) for column in values[rows].T]
        np.testing.assert_allclose(figures[0], expected, rtol=1e-9, atol=1e-15)
        np.testing.assert_array_equal(figures[1] > 1, (values[rows] != values[rows][0]).any(axis=0))


@pytest.mark.parametrize("sizes", [(600, 600), (40, 2000), (30, 100, 1500), (400, 400, 400)])
@pytest.mark.parametrize("run_lengths", [(4,), (7, 2, 1), (1, 1, 1, 1, 1, 1)])
def test_p_values_of_a_rare_gene_hold_their_level_over_every_way_to_deal_its_cells(sizes, run_lengths):
    sizes = np.array(sizes)
    firsts = np.cumsum(sizes) - sizes
    counts = np.repeat(1.0 + np.arange(len(run_lengths)), run_lengths)
    ways = [
        [way for way in product(range(length + 1), repeat=len(sizes)) if sum(way) == length]
        for length in run_lengths
    ]
    chances = []
    rows = []
    for table in product(*ways):
        left = sizes.copy()
        chances.append(1.0)
        for way in table:
            chances[-1] *= stats.multivariate_hypergeom.pmf(way, left, sum(way))
            rows.extend(
                np.concatenate(
                    [first + np.arange(n - k, n) for first, n, k in zip(firsts, left, way, strict=True)]
                )
            )
            left -= way
    chances = np.array(chances)
    genes = np.arange(len(chances))
    entries = (np.tile(counts, len(genes)), (rows, genes.repeat(len(counts))))
    tile = SparseTile(sparse.csc_array(entries, shape=(sizes.sum(), len(genes))), genes)
    statistics, _, _, pvalues = computed.overall_figures(Groups(np.repeat(range(len(sizes)), sizes)), tile)

    assert chances.sum() == pytest.approx(1)
    for level in (0.05, 1e-3, 1e-5):
        assert chances[pvalues <= level].sum() <= 1.5 * level
    exact = (statistics >= statistics[:, None] * (1 - 1e-9)) @ chances
    assert 0.9 < np.median(pvalues / exact) < 2


@pytest.mark.parametrize("n_groups", [2, 4])
def test_p_values_without_ties_follow_the_limit_far_into_the_tail(n_groups):
    rng = np.random.default_rng(3)
    codes = np.arange(8000) % n_groups
    values = rng.normal(size=(len(codes), 30)) + np.outer(codes == 1, np.linspace(0, 0.15, 30))
    statistics, _, _, pvalues = computed.overall_figures(Groups(codes), as_tile(values, "dense"))

    # The limit is a sum of chi-squares with weights 1 / (j pi)². The first is integrated out exactly.
    weights = 1 / (np.pi * np.arange(1, 40)) ** 2
    rest = rng.chisquare(n_groups - 1, (20_000, 38)) @ weights[1:] + (n_groups - 1) * (1 / 6 - weights.sum())
    limits = stats.chi2.sf((statistics[:, None] - rest) / weights[0], n_groups - 1).mean(axis=1)
    assert limits.min() < 1e-6
    assert (pvalues > 0.8 * limits).all()
    assert (pvalues < 2 * limits).all()
