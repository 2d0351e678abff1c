"""A test of spread that covariates do not mislead."""

from dataclasses import dataclass

import numpy as np

from oocore.design.linear_model import NEGLIGIBLE
from oocore.inference.permutation import Statistic
from oocore.inference.relabellings import Relabellings
from oocore.methods.method import ALL_SCHEMES, DistanceMethod
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS


@dataclass(frozen=True, kw_only=True)
class Dispersion(DistanceMethod):
    """Do the samples of one group lie farther out than those of another?

    Each sample's score is the logarithm of its mean squared distance to the others, and the statistic is the
    absolute correlation of the scores with the labels. With covariates, the scores are first cleared of a
    cubic in each, since noise may grow with a covariate in any smooth way. There it takes the place of
    `BiswasGhosh` in the default.

    Parameters
    ----------
    metric : str, Separable or MADD

    References
    ----------
    Anderson (2006), Distance-based tests for homogeneity of multivariate dispersions. The scores here are
    taken about the pooled centre, so that they do not depend on the labels.

    Examples
    --------
    >>> import oocore
    >>> oocore.compare(oocore.simulate("normal-scale", rng=0), tests="dispersion", rng=0).pvalue < 0.001
    True
    """

    name = "dispersion"
    arrays = 1
    holds_under = ALL_SCHEMES

    @property
    def sees_unit_sizes(self) -> bool:
        return METRICS["rank"] in self.needs()

    def prepare(self, pooled: PooledSample) -> Statistic:
        distances = pooled.sample_matrix(self.metric)
        squares = pooled.by_row(np.square(distances / (distances.max() or 1)))
        scores = np.log(np.maximum(squares.mean(axis=1), 1e-300))
        scores = pooled.design.curved_model.residuals(scores)
        length = np.linalg.norm(scores)
        scores /= length if length > NEGLIGIBLE else np.inf

        def correlation(batch: Relabellings) -> np.ndarray:
            return np.sqrt(np.square(scores @ batch.tested_basis).sum(axis=0))

        return Statistic(correlation, noise=1e-9)
