"""The prior of the features' variances, for the moderated t (Smyth 2004)."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Prior:
    """The prior is a scaled inverse chi-square. With `df` 0, each feature keeps its own variance."""

    df: float = 0.0
    variance: float = 0.0

    @classmethod
    def fit(cls, variances: np.ndarray, df: int) -> "Prior":
        """Match the mean and the variance of the log variances, each of which has `df` degrees of freedom."""
        if len(variances) < 3 or not variances.any():
            return cls()
        # As in limma, a variance of zero counts as very small, since it has no logarithm.
        typical = np.median(variances) or np.median(variances[variances > 0])
        variances = np.maximum(variances, 1e-5 * typical)
        logs = np.log(variances)
        excess = logs.var(ddof=1) - special.polygamma(1, df / 2)
        if excess <= 0:
            return cls(np.inf, float(variances.mean()))
        from scipy.optimize import brentq

        # The trigamma function lies between 1/x and 1/x + 1/x².
        low = 0.5 / excess
        half_df = brentq(lambda x: special.polygamma(1, x) - excess, low, 4 * low + 2, xtol=1e-14)
        log_variance = logs.mean() - _mean_log(df / 2) + _mean_log(half_df)
        return cls(2 * half_df, float(np.exp(log_variance)))

    def weights(self, df: int) -> tuple[float, float]:
        """Return a and b such that a feature's posterior variance is a + b x its residual sum of squares."""
        if np.isinf(self.df):
            return self.variance, 0.0
        return self.df * self.variance / (self.df + df), 1 / (self.df + df)


def _mean_log(half_df: float) -> float:
    """Return the mean of log(X / df), where X is chi-square with df degrees of freedom."""
    return float(special.digamma(half_df) - np.log(half_df))
