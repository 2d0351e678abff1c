"""Hotelling's test of equal means."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.special import fdtrc

from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.distributions import pearson3_tail
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import Quadratic
from oocore.inference.relabellings import Relabellings
from oocore.methods.curves import misfit
from oocore.methods.gower import gower_centred
from oocore.methods.method import CUBIC_LIMIT, Method, PValue
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS, Summary
from oocore.metrics.values import AllValues


@dataclass(frozen=True, kw_only=True)
class Hotelling(Method):
    """Do the groups' means differ, measured against their pooled covariance?

    The statistic is T² for two groups and Pillai's trace for more. It needs fewer features than samples.
    Features that are constant, or linear in the others, add nothing.

    Parameters
    ----------
    null : {"permutation", "f"}
        The F distribution is exact for normal data with one covariance.

    References
    ----------
    Hotelling (1931).

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> round(oocore.compare([x, y], tests=oocore.Hotelling()).statistic, 6)
    120.0
    """

    name = "hotelling"
    nulls = ("f",)
    arrays = 6
    holds_under = frozenset({"strata"})

    def needs(self) -> tuple[Summary, ...]:
        return (AllValues(),)

    def needs_stored(self) -> tuple[Summary, ...]:
        return (METRICS["euclidean"],)

    def max_samples(self) -> int:
        return CUBIC_LIMIT

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        room = design.n_rows - len(design.labels)
        if n_features is None:
            raise InputError("hotelling needs the data, not precomputed distances. Use 'energy' on those.")
        if n_features > room:
            raise InputError(
                f"hotelling needs fewer features than samples: at most {room:,} here, and there are "
                f"{n_features:,}. Use 'energy', which also looks for a difference in means."
            )

    def prepare(self, pooled: PooledSample) -> Statistic:
        basis = pooled.once(self.name, lambda: _basis(pooled))
        sizes = pooled.sizes
        n = pooled.n_rows

        def pillai(batch: Relabellings) -> np.ndarray:
            parts = [np.square(basis.T @ batch.members(g)).sum(axis=0) / size for g, size in enumerate(sizes)]
            return np.sum(parts, axis=0)

        def t_squared(batch: Relabellings) -> np.ndarray:
            trace = pillai(batch)
            return (n - 2) * trace / np.maximum(1 - trace, np.finfo(float).eps)

        if len(sizes) > 2:
            return Statistic(pillai, 1e-11)
        return Statistic(t_squared, 1e-11, lambda values: values / (values + n - 2))

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        basis = pooled.once(self.name, lambda: _basis(pooled))
        sizes = pooled.sizes
        n, rank = basis.shape
        if not rank:
            return PValue(1.0)
        f_value = observed * (n - rank - 1) / (rank * (n - 2))
        pvalue = float(fdtrc(rank, n - rank - 1, f_value))
        # Pillai's trace is a sum over the projection's block between the groups.
        projection = basis @ basis.T
        np.fill_diagonal(projection, 0)
        moments = Quadratic(projection, (np.eye(2) - 1) * n / (2 * sizes.prod()), sizes).moments()
        if not moments.variance:
            return PValue(pvalue, "every relabelling gives the same statistic")
        # For normal data it is beta distributed. One kind of curve serves both, so only the moments differ.
        a = rank / 2
        b = (n - rank - 1) / 2
        deviation = sqrt(a * b / (a + b + 1)) / (a + b)
        skewness = 2 * (b - a) / (a + b + 2) * sqrt((a + b + 1) / (a * b))
        warning = misfit(
            lambda z: pearson3_tail(z, skewness),
            lambda z: pearson3_tail(z * deviation / moments.deviation, moments.skewness),
            (observed / (observed + n - 2) - moments.mean) / deviation,
        )
        if warning:
            warning = f"it is for normal data, and here {warning}"
        return PValue(pvalue, warning)


def _basis(pooled: PooledSample) -> np.ndarray:
    """Return orthonormal columns that span the centred features, with shape (rows, rank)."""
    if AllValues() in pooled.summaries:
        values = pooled.summaries[AllValues()]
        if pooled.design.adjusts:
            values = pooled.design.residuals(values - values[0])
        values = (values - values[0])[:, np.ptp(values, axis=0) > 0]
        values = (values - values.mean(axis=0)) / values.std(axis=0)
        vectors, lengths, _ = np.linalg.svd(values, full_matrices=False)
        return vectors[:, lengths > 1e-10 * lengths.max(initial=0)]
    squares, vectors = np.linalg.eigh(gower_centred(pooled.matrix("euclidean")))
    rank = min(int(np.count_nonzero(squares > 1e-11 * squares[-1])), pooled.n_features or 0)
    if 0 < rank < (pooled.n_features or 0):
        pooled.warnings.append(
            f"hotelling found only {rank} of {pooled.n_features} dimensions in the stored distances. Unless "
            "features are constant or redundant, some are too small beside the others: run it on the data."
        )
    return vectors[:, len(squares) - rank :]
