"""How the groups differ, when there are only sums over bins and the distances of a subsample."""

import numpy as np

from oocore.design.design import Design
from oocore.methods.binned import BinnedSample
from oocore.methods.default.kinds import kinds_of_difference, location_pvalue, supported_kinds
from oocore.methods.method import MOST_GROUPS
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS

# More bins than these add little to the evidence, and their cost grows as the cube.
_MOST_BINS = 1500


def kinds_on_bins(
    pooled: BinnedSample, subsample: np.ndarray, distances: np.ndarray
) -> tuple[list[str], dict[str, float]]:
    """Return what `kinds_of_difference` does, from sums over bins and the `distances` of a `subsample`.

    The sums of squared distances give each bin's centre and its variance. Groups differ in location if the
    centres of their bins do, and in spread if the variances do. That draws on all samples. Where bins are too
    small to have a variance, or are of units, the subsample decides.
    """
    if pooled.values[-1].metric != METRICS["euclidean"] or len(pooled.sizes) > MOST_GROUPS:
        return [], {}
    bins = pooled.bins
    usable = np.flatnonzero(bins.moving & (bins.sizes > 1))
    used = pooled.rng("kinds").permutation(usable)[:_MOST_BINS]
    counts = np.bincount(bins.design.codes[used], minlength=len(pooled.sizes))
    if pooled.design.units is not None or counts.min() < 3:
        return kinds_of_difference(_sample_of(distances, pooled.design.subset(subsample), pooled), None)
    sizes = bins.sizes[used]
    design = bins.design.subset(used)
    means = pooled.summaries[pooled.values[-1]][np.ix_(used, used)] / np.outer(sizes, sizes)
    variances = means.diagonal() / 2
    between_centres = np.sqrt(np.maximum(means - variances - variances[:, None], 0))
    # The cube root of a variance is close to normal.
    between_spreads = abs(np.cbrt(variances) - np.cbrt(variances)[:, None])
    pvalues = {
        "location": location_pvalue(_sample_of(between_centres, design, pooled)),
        "spread": location_pvalue(_sample_of(between_spreads, design, pooled)),
    }
    return supported_kinds(pvalues), pvalues


def _sample_of(distances: np.ndarray, design: Design, whole: PooledSample) -> PooledSample:
    """Make a pooled sample of these Euclidean distances, with the settings of the whole sample."""
    matrices = {METRICS["euclidean"]: distances}
    return PooledSample(matrices, design, whole.n_features, whole.n_resamples, whole.seed)
