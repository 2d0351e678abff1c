"""Runs tests on a matrix in memory, and draws small awkward data sets for them."""

import numpy as np
from hypothesis import strategies as st

from oocore.design.design import Design
from oocore.methods.engine import run_tests, summaries_for
from oocore.methods.pooled import PooledSample
from oocore.metrics import Reduction


def pooled_for(tests, values, groups, strata=None, n_resamples=19, seed=0, **cleaning):
    design = Design.of(np.unique(groups, return_inverse=True)[1], strata=strata)
    for test in tests:
        test.check(design, values.shape[1])
    summaries = summaries_for(need for test in tests for need in test.needs())
    reduced = Reduction(summaries, **cleaning)(values)
    results = dict(zip(summaries, reduced.results, strict=True))
    return PooledSample(results, design, reduced.n_features, n_resamples, seed)


def run(test, values, groups, **settings):
    return run_tests([test], pooled_for([test], values, groups, **settings)).outcomes[0]


def sorted_groups(*sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


@st.composite
def data_sets(draw, ties=True, max_groups=3, sizes=(2, 7), features=(1, 6)):
    """Values and groups: unequal, shuffled and, with `ties`, sometimes counts or repeated rows."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    counts = rng.integers(sizes[0], sizes[1] + 1, draw(st.integers(2, max_groups)))
    groups = rng.permutation(sorted_groups(*counts))
    values = rng.normal(size=(len(groups), rng.integers(features[0], features[1] + 1)))
    values += draw(st.sampled_from([0, 0.7])) * groups[:, None]
    if ties and draw(st.booleans()):
        values = np.round(values)
        values[0, 0] = 9
    if ties and draw(st.booleans()):
        values[-1] = values[1]
    return values, groups
