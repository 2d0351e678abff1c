import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from oocore.design.design import Design
from oocore.inference.bins import Bins
from oocore.inference.relabellings import Plan
from oocore.inference.small_group import SmallGroupPlan


def binned(codes, strata, wanted, **options):
    design = Design.of(codes, strata=strata)
    return design, Bins.of(design, wanted, np.random.default_rng(0), **options)


@given(
    st.lists(st.integers(2, 3000), min_size=2, max_size=5),
    st.sampled_from([1, 3, 40, 500]),
    st.sampled_from([8, 64, 256]),
)
def test_relabelling_bins_is_one_of_the_designs_own_relabellings(sizes, n_strata, wanted):
    rng = np.random.default_rng(sum(sizes))
    codes = rng.permutation(np.repeat(range(len(sizes)), sizes))
    design, bins = binned(codes, rng.integers(n_strata, size=len(codes)), wanted)
    assert (bins.design.codes[bins.members] == codes).all()
    if bins.pure:
        assert (design.strata[bins.first][bins.members] == design.strata).all()
    for batch in Plan(bins.design, 5, 0).batches(5):
        for relabelled in batch.codes.T:
            table = Design.of(relabelled[bins.members], design.labels, design.strata).table
            np.testing.assert_array_equal(table, design.table)


@pytest.mark.parametrize("sizes", [(50_000, 50_001), (30, 100_000), (20, 500, 50_000), (997, 7919, 104_729)])
def test_nearly_all_of_each_group_but_a_far_larger_one_can_move(sizes):
    codes = np.repeat(range(len(sizes)), sizes)
    _, bins = binned(codes, None, 1024)
    moving = np.bincount(codes, bins.moving[bins.members]) / sizes
    assert len(bins) <= 1024 + len(sizes)
    assert (moving[:-1] > 0.9).all()
    assert moving[-1] * sizes[-1] > min(0.9 * sizes[-1], 10 * sizes[-2])


def test_many_pairs_swap_in_blocks():
    _, bins = binned(np.arange(20_000) % 2, np.arange(20_000) // 2, 256)
    assert (len(bins), bins.pure, bins.moving.all()) == (256, False, True)


def test_bins_ignore_the_order_of_the_samples():
    _, bins = binned(np.arange(10_000) // 5000, None, 20)
    places = np.bincount(bins.members, np.arange(10_000) % 5000) / bins.sizes
    assert abs(places - 2500).max() < 300


def test_rows_that_are_not_movable_keep_their_labels():
    movable = np.arange(3000) % 3 > 0
    _, bins = binned(np.arange(3000) >= 2500, None, 64, movable=movable)
    assert not bins.moving[bins.members[~movable]].any()
    assert bins.moving[bins.members[movable]].mean() > 0.9


@pytest.mark.parametrize("small", [0, 1])
def test_a_small_group_is_drawn_uniformly_within_strata_and_summed_right(small):
    chosen, strata = np.isin(range(17), [0, 3, 4, 9, 16]), np.append(np.arange(16) % 2, 2)
    design = Design.of(chosen == small, strata=strata)
    matrix = np.random.default_rng(0).normal(size=(17, 17))
    matrix += matrix.T
    drawn = []
    for seed in range(12):
        (batch,) = SmallGroupPlan(design, design.count - 1, seed).batches(1000)
        members = np.array([batch.members(0), batch.members(1)])
        np.testing.assert_allclose(
            batch.block_sums(matrix), np.einsum("gib,ij,hjb->ghb", members, matrix, members)
        )
        assert ((strata == np.arange(3)[:, None]) @ members[small] == [[2], [2], [1]]).all()
        drawn += list(2 ** np.arange(17) @ members[small])
    counts = np.unique(drawn, return_counts=True)[1]
    assert len(counts) == design.count == 28 * 28
    assert stats.chisquare(counts).pvalue > 0.01
