"""Genotypes that stay bytes, against SciPy and against the same values as floats."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from scipy.stats import rankdata

from oocore import InputError
from oocore.kernels.genotypes.transposing import transposed
from oocore.kernels.pairs import steps
from oocore.metrics import METRICS, Reduction, Tile, tallies
from oocore.metrics.genotypes import tile as genotype_tile
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.scales import FeatureSpreads
from oocore.metrics.tallies import SampleTallies
from oocore.metrics.values import AllValues, Columns

GAP = -127
NAMES = ("euclidean", "manhattan", "rank", "correlation")


def simulated_calls(n_samples, n_variants, share_missing=0.02):
    """Codes and their floats, with rare, fixed and wholly missing variants."""
    rng = np.random.default_rng(n_samples)
    frequencies = rng.choice([0, 0.01, 0.3, 0.5, 0.7, 0.99, 1], n_variants)
    codes = rng.binomial(2, frequencies, (n_samples, n_variants)).astype(np.int8)
    shares = rng.choice([0, share_missing, 0.5, 1], n_variants, p=[0.4, 0.5, 0.08, 0.02])
    codes[rng.random(codes.shape) < shares] = GAP
    return codes, np.where(codes == GAP, np.nan, codes)


def cleaned(values, missing):
    if missing == "drop":
        return values[:, ~np.isnan(values).any(axis=0)]
    values = values[:, ~np.isnan(values).all(axis=0)]
    return np.where(np.isnan(values), np.nanmedian(values, axis=0), values)


@pytest.mark.parametrize("missing", ["impute", "drop"])
@pytest.mark.parametrize("shape", [(2, 40), (9, 1), (12, 10_300), (67, 513), (300, 70)])
def test_distances_are_exactly_scipys(shape, missing):
    codes, values = simulated_calls(*shape)
    codes[:, 0] = values[:, 0] = np.arange(len(codes)) % 3
    expected = cleaned(values, missing)
    summaries = (METRICS["euclidean"], METRICS["manhattan"], METRICS["rank"], AllValues())
    euclidean, manhattan, rank, kept = Reduction(summaries, missing, gap_code=GAP)(codes).results
    np.testing.assert_array_equal(kept, expected)
    np.testing.assert_array_equal(manhattan, squareform(pdist(expected, "cityblock")))
    ranks = rankdata(expected, "min", axis=0)
    np.testing.assert_array_equal(rank, squareform(pdist(ranks, "cityblock")))
    np.testing.assert_array_equal(euclidean, np.sqrt(squareform(pdist(expected, "sqeuclidean"))))


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("missing", ["impute", "drop"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_every_summary_equals_that_of_floats(monkeypatch, order, missing, standardize):
    monkeypatch.setattr(genotype_tile, "_WIDTH", 1920)
    codes, values = simulated_calls(20, 4500)
    # A later tile that holds other values is read as floats, with all that follow it.
    codes[3, 4000] = values[3, 4000] = 3
    summaries = (*(METRICS[name] for name in NAMES), FeatureSpreads(), Columns(np.arange(0, 4500, 7)))
    found = Reduction(summaries, missing, standardize, gap_code=GAP)(np.asarray(codes, order=order))
    expected = Reduction(summaries, missing, standardize)(values)
    assert (found.n_features, found.n_dropped) == (expected.n_features, expected.n_dropped)
    assert found.n_imputed == expected.n_imputed
    *distances, spreads, columns = found.results
    *expected_distances, expected_spreads, expected_columns = expected.results
    np.testing.assert_allclose(distances, expected_distances, atol=1e-9)
    np.testing.assert_allclose(spreads.widest, expected_spreads.widest)
    assert spreads.n_varying == expected_spreads.n_varying
    assert spreads.total == pytest.approx(expected_spreads.total)
    for ours, theirs in zip(columns, expected_columns, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("n_in_detail", [0, 3, 100, 1000])
def test_the_tallies_equal_those_of_floats(monkeypatch, n_in_detail):
    monkeypatch.setattr(tallies, "_FEATURES_IN_DETAIL", n_in_detail)
    codes, values = simulated_calls(300, 200)
    positions = np.arange(200)
    summary = SampleTallies()
    found = summary.start(300)
    summary.add_genotypes(found, GenotypeTile.cut(codes, positions, 0, np.float64, GAP))
    expected = summary.start(300)
    summary.add(expected, Tile(values, positions))
    for part, fields in asdict(expected).items():
        for name, figures in fields.items():
            np.testing.assert_allclose(asdict(found)[part][name], figures, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("shape", [(3, 40), (16, 16), (17, 100), (131, 33)])
def test_bytes_are_transposed(shape):
    matrix = np.random.default_rng(0).integers(-128, 128, shape, np.int8)
    for layout in (matrix, matrix[::-1, 1:], np.asfortranarray(matrix)):
        np.testing.assert_array_equal(transposed(layout), layout.T)
        assert transposed(layout).flags.c_contiguous


@pytest.mark.parametrize("height", [1023, 1024, 5000, steps.LARGEST_HEIGHT])
def test_high_steps_overflow_no_sum(height):
    halves = np.repeat(np.uint8([[0], [4], [2]]), 9600, axis=1)
    triangle = np.zeros(3)
    steps.add_absolute(halves, np.repeat([[height - 1], [1]], 9600, axis=1), triangle)
    np.testing.assert_array_equal(triangle, 9600 * np.array([height, height - 1, 1]))


def test_ranks_too_far_apart_for_the_tables_take_the_other_way(monkeypatch):
    monkeypatch.setattr(steps, "LARGEST_HEIGHT", 20)
    codes, values = simulated_calls(30, 100)
    (found,) = Reduction((METRICS["rank"],), "impute", gap_code=GAP)(codes).results
    ranks = rankdata(cleaned(values, "impute"), "min", axis=0)
    np.testing.assert_array_equal(found, squareform(pdist(ranks, "cityblock")))


@pytest.mark.parametrize("missing", ["impute", "drop"])
def test_a_tile_may_lose_all_its_features(monkeypatch, missing):
    monkeypatch.setattr(genotype_tile, "_WIDTH", 50)
    codes, values = simulated_calls(20, 150)
    codes[:, 50:100] = GAP
    values[:, 50:100] = np.nan
    summaries = (*(METRICS[name] for name in NAMES), AllValues(), FeatureSpreads())
    found = Reduction(summaries, missing, gap_code=GAP)(codes).results
    expected = Reduction(summaries, missing)(values).results
    for ours, theirs in zip(found[:-1], expected[:-1], strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_the_first_missing_call_is_named():
    codes = np.ones((5, 30), np.int8)
    codes[[3, 2, 2], [1, 20, 25]] = GAP
    with pytest.raises(InputError, match="first at sample 2, feature 20"):
        Reduction((METRICS["manhattan"],), gap_code=GAP)(codes)


@pytest.mark.parametrize(("dtype", "other"), [("i1", -1), ("i1", -127), ("u1", 255), ("u1", 4), ("u1", 130)])
def test_no_other_value_is_taken_for_a_genotype_or_a_gap(dtype, other):
    values = np.random.default_rng(0).integers(0, 3, (6, 50)).astype(dtype)
    values[5, 49] = other
    (found,) = Reduction((METRICS["manhattan"],))(values).results
    np.testing.assert_array_equal(found, squareform(pdist(values.astype(float), "cityblock")))
