"""The prior of the features' variances, for the moderated t (Smyth 2004)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Prior:
    """The prior is a scaled inverse chi-square. With `df` 0, each feature keeps its own variance."""

    df: float = 0.0
    variance: float = 0.0

    @classmethod
    def fit(cls, variances: np.ndarray, df: Any) -> "Prior":
        """Match the mean and the variance of the log variances, given their degrees of freedom."""
        if len(variances) < 3 or not variances.any():
            return cls()
        # As in limma, a variance of zero counts as very small, since it has no logarithm.
        typical = np.median(variances) or np.median(variances[variances > 0])
        variances = np.maximum(variances, 1e-5 * typical)
        logs = np.log(variances) - _mean_log(df / 2)
        excess = logs.var(ddof=1) - np.mean(special.polygamma(1, df / 2))
        if excess <= 0:
            return cls(np.inf, float(variances.mean()))
        from scipy.optimize import brentq

        # The trigamma function lies between 1/x and 1/x + 1/x².
        low = 0.5 / excess
        half_df = brentq(lambda x: special.polygamma(1, x) - excess, low, 4 * low + 2, xtol=1e-14)
        log_variance = logs.mean() + _mean_log(half_df)
        return cls(2 * half_df, float(np.exp(log_variance)))

    def weights(self, df: Any) -> tuple[Any, Any]:
        """Return a and b such that a feature's posterior variance is a + b x its residual sum of squares."""
        if np.isinf(self.df):
            return self.variance, 0.0
        # A feature without any degrees of freedom has no variance, unless the prior lends it one.
        total_df = np.where(self.df + df > 0, self.df + df, np.nan)[()]
        return self.df * self.variance / total_df, 1 / total_df


def _mean_log(half_df: Any) -> Any:
    """Return the mean of log(X / df), where X is chi-square with df degrees of freedom."""
    return special.digamma(half_df) - np.log(half_df)
