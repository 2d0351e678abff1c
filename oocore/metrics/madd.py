"""The mean absolute difference of distances, which is derived from another metric's matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import squareform

from oocore.errors import InputError
from oocore.kernels.pairs.triangle import add_absolute
from oocore.metrics.names import as_streamed_metric
from oocore.metrics.summary import Metric
from oocore.metrics.tile import TILE_WIDTH, aligned_copy

_MAX_SAMPLES = 10_000


@dataclass(frozen=True, repr=False)
class MADD:
    """Two samples are close when they are equally far from each of the others.

    The dissimilarity of x and y is the mean, over the other samples z, of |d(x, z) - d(y, z)|. It restores
    the neighbourhoods that a difference in scale destroys in high dimensions. Its cost grows as N³, and it
    takes up to 10,000 samples.

    Parameters
    ----------
    metric : str or Separable
        The distance d.

    References
    ----------
    Sarkar, Biswas and Ghosh (2020), On some graph-based two-sample tests for high dimension, low sample
    size data, equation (2).

    Examples
    --------
    >>> import numpy as np, oocore
    >>> distances = oocore.pairwise(np.array([[-1], [0], [1]]), oocore.MADD("manhattan"))
    >>> distances["madd_manhattan"].values[0]
    array([0., 1., 0.])
    """

    metric: str | Metric = "euclidean"

    def __post_init__(self) -> None:
        object.__setattr__(self, "metric", as_streamed_metric(self.metric))

    def __repr__(self) -> str:
        return f"MADD({self.metric!r})"

    @property
    def base(self) -> Metric:
        return as_streamed_metric(self.metric)

    @property
    def name(self) -> str:
        return f"madd_{self.base.name}"

    def check(self, n_samples: int) -> None:
        if not 3 <= n_samples <= _MAX_SAMPLES:
            raise InputError(
                f"MADD takes from 3 to {_MAX_SAMPLES:,} samples, not {n_samples:,}: it compares each pair "
                f"through all the others. Use {self.base.name!r} itself."
            )

    def derive(self, distances: np.ndarray) -> np.ndarray:
        """Return the matrix of MADD, given that of its base metric."""
        n = len(distances)
        # The sum below also runs over the pair itself, each of which adds the pair's own distance.
        sums = -2 * squareform(distances, checks=False)
        for start in range(0, n, TILE_WIDTH):
            add_absolute(aligned_copy(distances[:, start : start + TILE_WIDTH], np.float64), sums)
        # What the subtraction leaves of an exact 0 is rounding.
        sums[sums < 1e-13 * squareform(distances, checks=False)] = 0
        return squareform(sums / (n - 2))


MetricLike = str | Metric | MADD


def as_metric(metric: MetricLike) -> Metric | MADD:
    """Return the metric that a name stands for. `madd_NAME` is MADD of that metric."""
    if isinstance(metric, str) and metric.startswith("madd_"):
        return MADD(metric.removeprefix("madd_"))
    return metric if isinstance(metric, MADD) else as_streamed_metric(metric)


def streamed(metric: MetricLike) -> Metric:
    """Return what the pass must compute for a metric."""
    resolved = as_metric(metric)
    return resolved.base if isinstance(resolved, MADD) else resolved
