"""The tasks of `compare_each`. Each builds the pooled sample of one group and the reference, and tests it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from oocore.design.design import Design
from oocore.inference.bins import Bins
from oocore.methods.binned import BinnedSample
from oocore.methods.engine import summaries_for
from oocore.methods.many_groups.controls import Controls, ControlVariation
from oocore.methods.many_groups.screen import GroupResult, Screen, enough_movable
from oocore.methods.pooled import PooledSample
from oocore.metrics import MADD, Metric, Summary
from oocore.metrics.patches import BySample, Lineup, PairValue
from oocore.stream.bin_sums import Pairs, whole_sums
from oocore.stream.blas import one_blas_thread


def on_bins(
    screen: Screen, group: int, of_reference: Pairs, of_group: Pairs, reference_sums: np.ndarray | None
) -> GroupResult:
    """Test a group from its own pairs, its pairs with the reference, and the sums within the reference."""
    pairs = of_reference.joined(of_group)
    samples, design = screen.pair(group)
    rows = np.flatnonzero(np.isin(screen.design.codes, (0, group)))
    movable = screen.movable[rows]
    if screen.leaves_out(group, samples) or not enough_movable(design, movable):
        reference_sums = None
    bins = screen.bins_of(design, None if reference_sums is None else movable)

    # The lineup has the reference first, whatever the order of the bins.
    places = np.argsort(np.argsort(bins.design.codes, kind="stable"))
    lineup = Lineup.of(places[bins.members], design.units).among(samples)
    reference = range(np.count_nonzero(design.sample_codes == 0))
    own = range(len(reference), len(samples))
    squares = [(reference, own), (own, own)]
    if reference_sums is None:
        squares.append((reference, reference))
    sums = whole_sums(lineup, squares, [pairs.half(lineup, *square) for square in squares])
    sums = sums[:, places[:, None], places]
    if reference_sums is not None:
        sums += _in_bins(reference_sums, screen.shared_bins[rows], design.codes == 0, bins)

    summed = dict(zip(dict.fromkeys(pairs.values), sums, strict=True))
    pooled = BinnedSample(
        summed,
        design,
        pairs.n_features,
        screen.n_resamples,
        screen.seed,
        n_ranked=screen.design.n_samples,
        bins=bins,
        values=pairs.values,
    )
    with one_blas_thread():
        return screen.test(pooled.runnable(screen.tests), pooled, samples)


def on_values(screen: Screen, group: int, of_reference: BySample, of_group: BySample) -> GroupResult:
    """Test a group on the whole matrices of it and the reference, made from the values that were kept."""
    samples, design = screen.pair(group)
    with one_blas_thread():
        pooled = _from_values(screen, screen.needs, samples, design, of_reference.joined(of_group))
        return screen.test(screen.tests, pooled, samples)


def on_matrices(screen: Screen, group: int, pooled: PooledSample) -> GroupResult:
    """Test a group on its part of the matrices of all samples."""
    samples, _ = screen.pair(group)
    with one_blas_thread():
        return screen.test(screen.tests, pooled.subset(samples), samples)


def controls_on_bins(controls: Controls, sums: np.ndarray) -> ControlVariation | None:
    """Compare the controls with each other, from the sums of their distances over bins."""
    with one_blas_thread():
        return controls.from_sums(sums[0])


def controls_on_values(screen: Screen, controls: Controls, values: BySample) -> ControlVariation | None:
    """Compare the controls with each other, on their whole matrix."""
    with one_blas_thread():
        pooled = _from_values(screen, [screen.metric], controls.samples, controls.own_design, values)
        return controls.from_matrix(pooled.matrix(screen.metric))


def distances_only(screen: Screen, pairs: Pairs) -> Pairs:
    """The same pairs, of which only the distances in the screen's metric are to be summed."""
    return replace(pairs, values=[PairValue(cast(Metric, screen.metric))])


def _from_values(
    screen: Screen, needs: Sequence[Summary | MADD], samples: np.ndarray, design: Design, values: BySample
) -> PooledSample:
    """The pooled sample of some samples, with matrices made from the values that were kept."""
    summaries = dict(zip(summaries_for(needs), summaries_for(needs, design), strict=True))
    totals = {need: summary.start(len(samples)) for need, summary in summaries.items()}
    for tile in values.tiles(samples):
        for need, summary in summaries.items():
            summary.add(totals[need], tile)
    matrices = {need: each.finalise(totals[need], values.n_features) for need, each in summaries.items()}
    for need, matrix in matrices.items():
        if isinstance(need, Metric) and not np.isfinite(matrix).all():
            raise need.overflow()
    return PooledSample(matrices, design, values.n_features, screen.n_resamples, screen.seed)


def _in_bins(
    reference_sums: np.ndarray, shared_bins: np.ndarray, in_reference: np.ndarray, bins: Bins
) -> np.ndarray:
    """The sums over the reference's shared bins, gathered into the bins of one group's test."""
    shared, first_rows = np.unique(shared_bins[in_reference], return_index=True)
    places = bins.members[in_reference][first_rows], shared
    joining = sparse.csr_array((np.ones(len(shared)), places), shape=(len(bins), len(shared)))
    return np.array([joining @ (joining @ matrix).T for matrix in reference_sums])
