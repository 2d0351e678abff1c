"""From the sums of squares of each feature to its t or F, its p-value and its effect."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from oocore.methods.features.fit import f_tail
from oocore.methods.features.prior import Prior, Variances


@dataclass(frozen=True, eq=False)
class Estimates:
    """What least squares gives for each feature. All may share the degrees of freedom and the length."""

    #: The product with the first tested column, which has length 1.
    scores: np.ndarray
    #: The sums of squares of the tested columns, and of the error.
    explained: np.ndarray
    errors: np.ndarray
    tested_df: Any
    residual_df: Any
    #: A score over this is the effect. It is None where several columns are tested.
    lengths: Any
    means: np.ndarray
    #: Marks the features whose variances count towards the prior.
    varies: np.ndarray

    def variances(self) -> Variances:
        """The variances that the prior is fitted to."""
        df = self.residual_df if np.isscalar(self.residual_df) else self.residual_df[self.varies]
        return Variances(self.errors[self.varies] / df, df)

    def variables(self, prior: Prior, smallest_pvalue: float) -> dict[str, np.ndarray]:
        """The result's variables, with each feature's variance moderated by the prior."""
        a, b = prior.weights(self.residual_df)
        total_df = prior.total_df(self.residual_df)
        # Constant features divide by zero, and are set aside afterwards.
        with np.errstate(divide="ignore", invalid="ignore"):
            variances = a + b * self.errors
            f_values = self.explained / (self.tested_df * variances)
            if np.ndim(total_df):
                pvalues = special.fdtrc(self.tested_df, total_df, f_values)
            else:
                pvalues = f_tail(f_values, self.tested_df, float(total_df))
            # A feature with no error at all is not normal. Its evidence is that no permutation does better.
            pvalues[np.isinf(f_values)] = smallest_pvalue
            variables = {"statistic": f_values, "pvalue": pvalues, "mean": self.means}
            if self.lengths is not None:
                variables["statistic"] = np.copysign(np.sqrt(f_values), self.scores)
                variables["effect"] = self.scores / self.lengths
                variables["standard_error"] = np.sqrt(variances) / self.lengths
        return variables
