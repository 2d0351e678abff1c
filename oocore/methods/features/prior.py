"""The prior of the features' variances, for the moderated t (Smyth 2004)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from oocore.inference.in_blocks import Call, median_in_blocks


@dataclass(frozen=True)
class Prior:
    """The prior is a scaled inverse chi-square. With `df` 0, each feature keeps its own variance."""

    df: float = 0.0
    variance: float = 0.0
    #: The residual degrees of freedom of all the features that it was fitted to.
    pooled_df: float = 0.0

    def weights(self, df: Any) -> tuple[Any, Any]:
        """Return a and b such that a feature's posterior variance is a + b x its residual sum of squares."""
        if np.isinf(self.df):
            return self.variance, 0.0
        # A feature without any degrees of freedom has no variance, unless the prior lends it one.
        total_df = np.where(self.df + df > 0, self.df + df, np.nan)[()]
        return self.df * self.variance / total_df, 1 / total_df

    def total_df(self, df: Any) -> Any:
        """Return the posterior's degrees of freedom, which are no more than all features have together."""
        return np.minimum(df + self.df, np.maximum(self.pooled_df, df))


class Variances(NamedTuple):
    """The residual variances of some features, and their degrees of freedom, which all may share."""

    values: np.ndarray
    df: Any


class _Sums(NamedTuple):
    """What the prior needs of one block of features. The logs are those of the variances, less their bias."""

    n_features: int
    df: float
    variances: float
    logs: float
    #: The sum of squares of the logs about the block's own mean, and the sum of their variances by chance.
    squares: float
    by_chance: float


def prior_in_blocks(call: Call, blocks: list[Any]) -> Any:
    """Fit the prior to blocks of `Variances`, by steps as in `oocore.inference.in_blocks`."""
    median = median_in_blocks(call, [call(_values, block) for block in blocks])
    of_positive = median_in_blocks(call, [call(_positive_if_zero, block, median) for block in blocks])
    return call(_fitted, [call(_sums, block, median, of_positive) for block in blocks])


def _values(variances: Variances) -> np.ndarray:
    return variances.values


def _positive_if_zero(variances: Variances, median: float) -> np.ndarray:
    """The variances above zero, which are needed only where most are zero."""
    return variances.values[variances.values > 0] if median == 0 else np.empty(0)


def _sums(variances: Variances, median: float, median_of_positive: float) -> _Sums | None:
    typical = median or median_of_positive
    if not len(variances.values) or np.isnan(typical):
        return None
    # As in limma, a variance of zero counts as very small, since it has no logarithm.
    values = np.maximum(variances.values, 1e-5 * typical)
    logs = np.log(values) - _mean_log(variances.df / 2)
    count = len(values)
    df = np.broadcast_to(variances.df, count).sum()
    by_chance = count * np.mean(special.polygamma(1, variances.df / 2))
    return _Sums(count, df, values.sum(), logs.sum(), count * logs.var(), by_chance)


def _fitted(blocks: list[_Sums | None]) -> Prior:
    """Match the mean and the variance of the log variances."""
    sums = [block for block in blocks if block is not None]
    if sum(block.n_features for block in sums) < 3:
        return Prior()
    total = _Sums(*np.sum(sums, axis=0))
    mean_log = total.logs / total.n_features
    between = sum(block.n_features * (block.logs / block.n_features - mean_log) ** 2 for block in sums)
    excess = (total.squares + between) / (total.n_features - 1) - total.by_chance / total.n_features
    if excess <= 0:
        return Prior(np.inf, float(total.variances / total.n_features), total.df)
    from scipy.optimize import brentq

    # The trigamma function lies between 1/x and 1/x + 1/x².
    low = 0.5 / excess
    half_df = brentq(lambda x: special.polygamma(1, x) - excess, low, 4 * low + 2, xtol=1e-14)
    return Prior(2 * half_df, float(np.exp(mean_log + _mean_log(half_df))), total.df)


def _mean_log(half_df: Any) -> Any:
    """Return the mean of log(X / df), where X is chi-square with df degrees of freedom."""
    return special.digamma(half_df) - np.log(half_df)
