from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from oocore.design.design import Design
from oocore.inference.relabellings import Plan, observed
from tests.oracles.relabelling import relabellings

designs = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1)), min_size=3, max_size=8).map(
    lambda rows: Design.of(
        np.unique([g for g, _ in rows], return_inverse=True)[1], strata=[s for _, s in rows]
    )
)


def drawn(design, n_resamples, batch_size):
    batches = Plan(design, n_resamples, 0).batches(batch_size)
    return [tuple(codes) for batch in batches for codes in batch.codes.T.tolist()]


@given(designs)
def test_enumeration_gives_each_other_relabelling_once(design):
    expected = sorted(tuple(codes.tolist()) for codes in relabellings(design.codes, design.strata))
    assert design.count == len(expected)
    assert sorted([tuple(design.codes.tolist()), *drawn(design, design.count, 7)]) == expected


def test_random_relabellings_are_uniform_within_strata():
    design = Design.of([0, 0, 1, 2, 1, 0, 1, 2], strata=[0, 1, 0, 0, 1, 0, 1, 0])
    counts = Counter(
        tuple(codes)
        for seed in range(300)
        for b in Plan(design, 80, seed).batches(64)
        for codes in b.codes.T.tolist()
    )
    assert set(counts) == {tuple(codes.tolist()) for codes in relabellings(design.codes, design.strata)}
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_relabellings_do_not_depend_on_the_batch_size():
    design = Design.of(np.arange(30) % 3, strata=np.arange(30) // 10)
    assert drawn(design, 100, 1) == drawn(design, 100, 7) == drawn(design, 100, 1000)


def test_more_groups_than_a_byte_holds():
    design = Design.of(np.arange(600) // 2)
    assert all(sorted(codes) == design.codes.tolist() for codes in drawn(design, 3, 2))


@pytest.mark.parametrize(
    ("codes", "strata", "expected"),
    [
        ([0, 0, 0, 1, 1, 1], None, 2 / 20),
        ([0, 0, 1, 1, 1], None, 1 / 10),
        ([0, 1] * 4, [0, 0, 1, 1, 2, 2, 3, 3], 2 / 16),
        ([0, 1] * 30, None, 1 / 1000),
    ],
)
def test_smallest_pvalue(codes, strata, expected):
    assert Design.of(codes, strata=strata).smallest_pvalue(999) == expected


@given(designs, st.sampled_from([np.ascontiguousarray, np.asfortranarray, sparse.csr_array]), st.booleans())
def test_block_sums(design, layout, diagonal):
    n, groups = len(design.codes), range(len(design.sizes))
    matrix = np.random.default_rng(0).normal(size=(n, n))
    matrix = (matrix + matrix.T) * (1 if diagonal else 1 - np.eye(n))
    for batch in [observed(design), *Plan(design, 5, 0).batches(5)]:
        expected = [
            [[matrix[z == g][:, z == h].sum() for z in batch.codes.T] for h in groups] for g in groups
        ]
        np.testing.assert_allclose(batch.block_sums(layout(matrix)), expected, atol=1e-12)
