"""The t of genotypes and of sparse features, against the same values as dense floats."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from oocore.arrays import Compact, as_dask
from oocore.methods.features import linear
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile
from tests.features.running import features, labelled
from tests.metrics.test_genotypes import GAP, simulated_calls

N = 120
_rng = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {
        "group": np.tile(["a", "b", "b"], N // 3),
        "three": np.repeat(["x", "y", "z"], N // 3),
        "site": np.tile(["north", "south"], N // 2),
        "age": _rng.normal(50, 10, N),
        "donor": np.repeat([f"d{number}" for number in range(N // 5)], 5),
    }
)
DESIGNS = {
    "two groups": {"groups": "group"},
    "moderated F": {"groups": "three", "test": "moderated-t"},
    "strata": {"groups": "group", "strata": "site"},
    "covariate": {"groups": "group", "covariates": "age", "strata": "donor"},
    "covariates": {"groups": "three", "covariates": "age", "strata": "site"},
    "later term": {"formula": "group * age", "term": "group"},
    "interaction": {"formula": "group * site", "term": "group:site"},
    "slope": {"formula": "age + site", "term": "age"},
    "contrast": {"groups": "three", "contrast": {"x": 1, "z": -1}},
    "units": {"groups": "three", "units": "donor", "covariates": "age"},
    "chosen samples": {"groups": "three", "levels": ["x", "z"]},
    "split": {"groups": "group", "split_by": "site"},
    "one sample": {"formula": "1"},
    "unequal variances": {"groups": "group", "equal_var": False},
    "permuted": {"groups": "group", "adjust": "fwer", "n_resamples": 99},
}


def as_genotypes(codes):
    return Compact(da.from_array(codes, (len(codes), 150)), missing=GAP).expanded()


def simulated_counts():
    """Mostly zeros, with features that are empty, constant, explained, or large beside their spread."""
    rng = np.random.default_rng(1)
    values = rng.poisson(rng.choice([0.01, 0.1, 1, 20], 200), (N, 200)).astype(float)
    values[:, 0] = 0
    values[:, 1] = 0.1
    values[:, 2] = 0.3 * (SHEET["group"] == "a")
    values[:, 3] = values[:, 2] * (1 + 1e-6 * rng.normal(size=N))
    values[:, 4:8] = 1e9 + rng.normal(size=(N, 4))
    values[5, 6:8] = 0
    values[:, 8] *= -1
    return values


def assert_same(compact, values, **options):
    results = []
    for data in (compact, values):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            results.append(features(labelled(data, SHEET), **{"test": "t"} | options))
    found, expected = results
    assert found.attrs.keys() == expected.attrs.keys()
    for name, value in expected.attrs.items():
        assert found.attrs[name] == (pytest.approx(value) if isinstance(value, float) else value), name
    for name in expected.data_vars:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("missing", ["impute", "drop", "omit"])
@pytest.mark.parametrize("design", DESIGNS)
def test_genotypes_give_the_results_and_warnings_of_floats(design, missing):
    codes, values = simulated_calls(N, 300)
    codes[:, 0] = values[:, 0] = 2 * (SHEET["group"] == "a")
    codes[SHEET["group"] == "a", 1] = GAP
    values[SHEET["group"] == "a", 1] = np.nan
    assert_same(as_genotypes(codes), values, missing=missing, **DESIGNS[design])


@pytest.mark.parametrize("design", DESIGNS)
def test_sparse_features_give_the_results_and_warnings_of_dense_ones(design, monkeypatch):
    monkeypatch.setattr(linear, "_MOST_SUMS", 300)
    values = simulated_counts()
    assert_same(as_dask(sparse.csr_array(values)), values, **DESIGNS[design])


@pytest.mark.parametrize("missing", ["impute", "drop", "omit"])
def test_sparse_features_may_have_gaps(missing):
    values = simulated_counts()
    values[[3, 70], [20, 30]] = np.nan
    assert_same(as_dask(sparse.csr_array(values)), values, groups="group", missing=missing)


@pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")
@pytest.mark.parametrize("kind", [GenotypeTile, SparseTile])
def test_the_t_is_scipys_and_only_the_probed_features_are_made_dense(kind, monkeypatch):
    monkeypatch.setattr("oocore.methods.features.diagnostics._MOST_FEATURES", 40)
    widths = []
    dense = kind.dense
    monkeypatch.setattr(kind, "dense", lambda tile: widths.append(len(tile.positions)) or dense(tile))
    codes = np.random.default_rng(2).binomial(2, 0.1, (N, 400)).astype(np.int8)
    data = as_genotypes(codes) if kind is GenotypeTile else as_dask(sparse.csr_array(codes))
    found = features(labelled(data, SHEET), "group", test="t")
    expected = stats.ttest_ind(codes[SHEET["group"] == "b"], codes[SHEET["group"] == "a"])
    np.testing.assert_allclose(found["pvalue"], expected.pvalue, rtol=1e-10)
    assert sum(widths) == 40
