"""Settings and sizes that are refused, and the memory that each test owns up to."""

import tracemalloc

import numpy as np
import pytest

from oocore.design.design import Design
from oocore.errors import InputError
from oocore.methods import Hotelling, LogRank
from oocore.methods.catalogue import as_test
from oocore.methods.engine import run_tests
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS
from tests.methods.running import pooled_for, run, sorted_groups
from tests.oracles import distances, others, qiu
from tests.oracles.relabelling import split


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ("energy:null=chi2", "'permutation', 'moments'"),
        ("energy:metric=hamming", "'euclidean'"),
        ("biswas-ghosh:k_sample=all", "'pairs', 'means'"),
        ("mmd:bandwidth=0", "positive number"),
        ("mmd:bandwidth=nan", "positive number"),
        ("mmd:bandwidth_factor=-1", "positive number"),
        ("mmd:null=pearson", "equal size"),
        ("log-rank:rho=-1", "at least 0"),
        ("log-rank:points=12", "cannot make 12 clusters"),
        ("log-rank:points=2,metric=rank", "euclidean"),
        ("log-rank:points=group-means,null=multiplier", "do not depend on the groups"),
        ("nearest-neighbors:k=11", "Lower k"),
        ("nearest-neighbors:k=2.5", "whole number"),
        ("nearest-neighbors:two_sided=no", "true or false"),
        ("nearest-neighbors:two_sided=true,null=normal", "one-sided"),
        ("edge-count:weighted=no", "true or false"),
        ("edge-count:null=normal", "weighted=True"),
        ("edge-count:null=chi2,weighted=true", "weighted=False"),
        ("hotelling", "at most 9 here"),
    ],
)
def test_bad_settings_are_refused_before_the_pass(test, message):
    with pytest.raises(InputError, match=message):
        as_test(test).check(Design.of(sorted_groups(5, 6)), 10)


@pytest.mark.parametrize("points", [[1, 2], [[1, np.nan]], [["a", "b"]], [[1, 2, 3]]])
def test_bad_points_are_refused(points):
    with pytest.raises(InputError, match="each row"):
        LogRank(points=points).check(Design.of(sorted_groups(5, 6)), 2)


@pytest.mark.parametrize(
    ("test", "limit"),
    [
        ("cramer-von-mises:null=published", 256),
        ("hall-tajvidi", 2_000),
        ("ball-divergence", 2_000),
        ("cross-match", 4_000),
        ("edge-count:graph=matching", 4_000),
        ("energy:null=moments", 10_000),
        ("mmd:null=three-cumulant", 10_000),
        ("energy:metric=madd_rank", 10_000),
        ("hotelling", 10_000),
    ],
)
def test_steep_costs_have_a_stated_limit(test, limit):
    as_test(test).check(Design.of(np.arange(limit) % 2), 10)
    with pytest.raises(InputError, match=f"{limit:,} samples"):
        as_test(test).check(Design.of(np.arange(limit + 1) % 2), 10)


@pytest.mark.parametrize(
    "name",
    [
        *("energy", "log-energy", "biswas-ghosh", "cramer-von-mises", "mmd", "log-rank", "spanning-tree"),
        *("energy:null=moments", "mmd:null=three-cumulant", "edge-count:graph=knn", "ball-divergence"),
    ],
)
def test_workspace_covers_the_peak(name):
    test, n, rng = as_test(name), 2_000, np.random.default_rng(0)
    run(test, rng.normal(size=(12, 4)), sorted_groups(5, 7))
    pooled = pooled_for([test], rng.integers(5, size=(n, 4)), sorted_groups(400, 1_600), n_resamples=9)
    tracemalloc.start()
    try:
        run_tests([test], pooled)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # The allowance is for bands of rows, whose size does not grow with the square of the samples.
    assert peak < 8 * n**2 * test.workspace + 16e6


def test_hotelling_from_stored_distances():
    values, groups = np.random.default_rng(0).normal(size=(15, 3)), sorted_groups(7, 8)
    pooled = PooledSample({METRICS["euclidean"]: distances.matrix(values)}, Design.of(groups), 3, 19, 0)
    assert run_tests([Hotelling()], pooled).statistic == pytest.approx(
        others.hotelling(*split(values, groups))
    )


def test_two_of_three_groups_keep_the_ranks_of_all():
    values, groups, test = (
        np.random.default_rng(0).normal(size=(12, 3)),
        np.arange(12) % 3,
        as_test("cramer-von-mises"),
    )
    verdict = run_tests([test], pooled_for([test], values, groups).pair(0, 2))
    assert verdict.statistic == pytest.approx(qiu.Q(values[groups == 0], values[groups == 2], values))
