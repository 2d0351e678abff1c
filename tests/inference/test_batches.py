import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from oocore.design.design import Design
from oocore.inference.batches import BatchCache, StackedBatches
from oocore.inference.multiple import westfall_young
from oocore.inference.relabellings import Plan

PLAN = Plan(Design.of(np.arange(40) % 2), 999, seed=0)


def test_threads_share_one_drawing():
    cache = BatchCache(PLAN)
    calls = []

    def arrange(batches):
        calls.append(None)
        return [batch.tested_basis for batch in batches]

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: cache.get("bases", arrange), range(8)))
    assert len(calls) == 1
    assert all(result is results[0] for result in results)


def test_permutations_are_redrawn_and_not_pickled():
    batches = StackedBatches(PLAN, np.float64)
    drawn = batches.drawn
    pickled = pickle.dumps(batches)
    assert len(pickled) < drawn.nbytes / 20
    np.testing.assert_array_equal(pickle.loads(pickled).drawn, drawn)


def test_stacked_batches_hold_the_plans_permutations_then_zeros():
    (whole,) = PLAN.batches(999)
    codes = np.hstack(StackedBatches(PLAN, None).drawn[:, 0])
    np.testing.assert_array_equal(codes[:, :999], whole.codes)
    assert not codes[:, 999:].any()


def test_westfall_young_counts_ties_and_the_observed_labels():
    statistics = np.random.default_rng(0).integers(30, size=(200, 6)).astype(float)
    maxima = statistics.max(axis=1)
    expected = [np.mean(maxima >= observed) for observed in statistics[0]]
    pvalues = westfall_young(maxima[1:], np.append(statistics[0], np.nan))
    np.testing.assert_array_equal(pvalues, [*expected, np.nan])
