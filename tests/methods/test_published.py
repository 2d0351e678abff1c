"""Figures from R and from the papers' tables, on public data."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from oocore.design.design import Design
from oocore.methods import (
    MMD,
    BallDivergence,
    BiswasGhosh,
    CramerVonMises,
    CrossMatch,
    EdgeCount,
    Energy,
    LogRank,
    SpanningTree,
)
from oocore.methods.engine import run_tests
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS
from tests.methods.running import pooled_for, run
from tests.oracles import qiu
from tests.oracles.relabelling import split

IN_R = {
    "energy": Energy(),
    "energy_manhattan": Energy(metric="manhattan"),
    "biswas_ghosh": BiswasGhosh(),
    "ball_divergence": BallDivergence(),
    "spanning_tree_runs": SpanningTree(),
    "spanning_tree_normal_pvalue": SpanningTree(null="normal"),
    "edge_count_5mst": EdgeCount(),
    "edge_count_5mst_chi2_pvalue": EdgeCount(null="chi2"),
    "edge_count_5mst_weighted_z": EdgeCount(weighted=True),
    **{
        f"log_rank_{kind}_rho{rho}": LogRank(summary=kind, rho=rho)
        for kind in ("cvm", "ks")
        for rho in (0, 1)
    },
}


def load(folder, name):
    with np.load(folder / "matrices" / f"{name}.npz") as stored:
        return stored["X"].astype(float), stored["group"]


@pytest.mark.parametrize(
    "name", ["alon_colon", "uci_sonar", "ucr_ecg200", "uci_arcene", "ucr_syntheticcontrol"]
)
def test_figures_from_r(real_data, name):
    expected = json.loads((real_data / "reference.json").read_text())[name]
    del expected["groups"]
    tests = [IN_R[key] for key in expected]
    outcomes = run_tests(tests, pooled_for(tests, *load(real_data, name))).outcomes
    found = {
        key: outcome.pvalue if key.endswith("pvalue") else outcome.statistic
        for key, outcome in zip(expected, outcomes, strict=True)
    }
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", ["alon_colon", "chiaretti_all", "uci_arcene"])
def test_cramer_von_mises_is_the_triple_sum_on_real_data(real_data, name):
    values, groups = load(real_data, name)
    rows = np.concatenate([rows[:12] for rows in split(np.arange(len(groups)), groups)])[:-1]
    values, groups = values[rows], groups[rows]
    expected = qiu.Q(*split(values, groups))
    assert run(CramerVonMises(), values, groups).statistic == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "standardize", "published"),
    [
        ("alon_colon", False, [0.4759, 0.0017, 0.3229, 0.0009]),
        ("alon_colon", True, [0.0365, 0.0401, 0.0265, 0.0311]),
        ("uci_glass_types12", False, [0.0001, 0, 0, 0]),
    ],
)
def test_table_1_of_zhang_and_smaga(real_data, name, standardize, published):
    found = [
        run(MMD(null=null, bandwidth=bandwidth), *load(real_data, name), standardize=standardize).pvalue
        for null in ("three-cumulant-spectral", "three-cumulant")
        for bandwidth in ("dimension", "median")
    ]
    # The paper's 0.0311 is 0.031047 here, which gives it only when rounded twice.
    assert found == pytest.approx(published, abs=5.5e-5)


def test_an_underflowed_kernel_is_reported(real_data):
    for bandwidth, reported in (("dimension", True), ("median", False)):
        test = MMD(bandwidth=bandwidth)
        pooled = pooled_for([test], *load(real_data, "alon_colon"))
        run_tests([test], pooled)
        assert any("underflowed" in warning for warning in pooled.warnings) == reported


def test_table_4_of_liu_et_al(real_data):
    values, groups = load(real_data, "rosenbaum_fmri")
    grid = [(-1 + 0.4 * i, -1 + 0.4 * j) for i in range(1, 6) for j in range(1, 6)]
    tests = [
        LogRank(points=grid, k=k, summary=summary, rho=rho)
        for k in (9, 18)
        for summary in ("cvm", "ks")
        for rho in (0, 1, 2)
    ]
    outcomes = run_tests(tests, pooled_for(tests, values.round(2), groups, n_resamples=48_620)).outcomes
    published = [
        0.0196,
        0.0230,
        0.0258,
        0.0292,
        0.0292,
        0.0384,
        0.0164,
        0.0172,
        0.0204,
        0.005,
        0.0102,
        0.0266,
    ]
    assert [outcome.pvalue for outcome in outcomes] == pytest.approx(published, abs=0.008)


def test_rosenbaums_cross_match(real_data):
    values, groups = load(real_data, "rosenbaum_fmri")
    squared_mahalanobis = squareform(pdist(stats.rankdata(values, axis=0), "mahalanobis")) ** 2
    design = Design.of(groups == groups[0])
    verdict = run_tests(
        [CrossMatch()], PooledSample({METRICS["euclidean"]: squared_mahalanobis}, design, None, 99, 0)
    )
    assert (verdict.statistic, round(verdict.pvalue, 4)) == (1, 0.0259)
