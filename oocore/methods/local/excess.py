"""The default's test for a subpopulation, and the claim that the groups differ in one."""

from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.errors import InputError, check_count
from oocore.inference.multiple import LEVEL
from oocore.inference.permutation import Statistic
from oocore.inference.relabellings import Relabellings
from oocore.methods.local.neighbourhoods import MANY_SAMPLES, TOLERANCE, Neighbourhoods, Scan, search_for
from oocore.methods.method import MOST_GROUPS, Method
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS, Summary
from oocore.metrics.neighbours.search import Search
from oocore.metrics.patches import PairValue

#: With fewer samples, a neighbourhood is so much of a group that the default's other parts see it too.
FEWEST_SAMPLES = 100
# Among many samples only some are centres, but at least one in so many. A subpopulation that fills a
# neighbourhood then still holds a few.
_SAMPLES_PER_CENTRE = 8
# More of a group than this share is no subpopulation.
_LARGEST_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class LocalExcess(Method):
    """Is one group in excess in some small region, as when it alone holds a rare type of cell?

    Each sample's Euclidean neighbourhood gets the score that `compare_neighborhoods` gives it, and the
    statistic is a soft maximum of the scores: the 8th root of the sum of their 8th powers. It takes any
    number of samples. Above 12,500, it scores the neighbourhoods of that many random ones, or of an eighth
    of all if that is more, and does not correct for hubs.

    Parameters
    ----------
    k : int, optional
        The number of samples in a neighbourhood, as for `compare_neighborhoods`.

    References
    ----------
    Dann, Henderson, Teichmann, Morgan and Marioni (2022), Differential abundance testing on single-cell data
    using k-nearest neighbor graphs.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 500, 10))
    >>> y[:20] += 3
    >>> oocore.compare([x, y], tests="local-excess", rng=0).pvalue < 0.01
    True
    """

    name = "local-excess"

    k: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k is not None:
            check_count("k", self.k, 2)

    @property
    def sees_unit_sizes(self) -> bool:
        return True

    def needs(self) -> tuple[Summary, ...]:
        return (METRICS["euclidean"],)

    def sees_nothing(self, pooled: PooledSample) -> bool:
        if self not in pooled.neighbourhoods:
            return not pooled.sample_matrix("euclidean").any()
        # On bins there are only sums of distances.
        squares = pooled.summaries.get(PairValue(METRICS["euclidean"], "square"))
        return squares is not None and not squares.any()

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        check_neighbourhoods(design, self.k)

    def search(self, design: Design, seed: int) -> Search:
        """Plan the search for the neighbourhoods that it scores."""
        n_centres = max(MANY_SAMPLES, design.n_samples // _SAMPLES_PER_CENTRE)
        return search_for(design, self.k, seed, n_centres=min(n_centres, design.n_samples))

    def scan(self, pooled: PooledSample) -> Scan:
        """Score the neighbourhoods under the pooled sample's permutations, unless that has been done."""

        def build() -> Scan:
            found = pooled.neighbourhoods.get(self) or self._from_matrix(pooled)
            return found.scan(pooled.plan, pooled.permuted_bins)

        return pooled.once((self, pooled.n_resamples), build)

    def prepare(self, pooled: PooledSample) -> Statistic:
        values = self.scan(pooled).soft_largest

        def evaluate(batch: Relabellings) -> np.ndarray:
            return values[batch.start : batch.start + len(batch)]

        return Statistic(evaluate, noise=TOLERANCE * max(float(np.median(values)), 1))

    def _from_matrix(self, pooled: PooledSample) -> Neighbourhoods:
        search = self.search(pooled.design, pooled.seed)
        members = search.in_matrix(pooled.sample_matrix("euclidean"))
        return Neighbourhoods(pooled.design, search.centres, members)


def check_neighbourhoods(design: Design, size: int | None) -> None:
    """Refuse a design, or a size of neighbourhood, that cannot be scored."""
    if len(design.labels) > MOST_GROUPS:
        raise InputError(
            f"Neighbourhoods are compared for up to {MOST_GROUPS} groups, and there are "
            f"{len(design.labels):,}. Pick some with levels (--levels)."
        )
    if size is not None and size >= design.n_samples:
        raise InputError(
            f"A neighbourhood of k={size:,} would hold all {design.n_samples:,} samples. Choose a smaller k."
        )


def subpopulation_pvalue(scan: Scan) -> float:
    """Test whether the best neighbourhood stands out from how much the groups differ everywhere else.

    A shift or a change of spread makes the groups uneven in most neighbourhoods, and most of all at the edge
    of the data. So the best score is divided by the mean score around the samples that lie in no significant
    neighbourhood, which chance alone puts at 1. That is genomic control, as for the claim of a few features.
    The mean is taken in each group, since a change in all of a small group leaves most others untouched.
    """
    found = scan.neighbourhoods
    inside = np.isin(found.centres, found.members[scan.adjusted <= LEVEL])
    groups = found.design.sample_codes[found.centres]
    inflation = 1.0
    for group in np.unique(groups):
        own = groups == group
        if inside[own].mean() > _LARGEST_SHARE:
            return 1.0
        inflation = max(inflation, scan.scores[own & ~inside].mean())
    return float(scan.family_wise(scan.scores.max(keepdims=True) / inflation)[0])
