"""The test for studies that are too small for permutation."""

from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.permutation import Statistic
from oocore.inference.relabellings import Relabellings
from oocore.inference.rotations import rotated_traces, sphere_tail
from oocore.methods.default.residuals import WHITENING_LIMIT
from oocore.methods.method import ALL_SCHEMES, Method, PValue
from oocore.methods.pooled import PooledSample
from oocore.metrics import Summary
from oocore.metrics.gram import StandardizedGram

ROTATION = "rotation"
# The Gram matrix may have been summed in single precision. Shares of its trace below this are rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True, kw_only=True)
class Rotation(Method):
    """Do the means differ, in a study of as few as two samples against two?

    The statistic is the share of a feature's variance that the groups explain, averaged over the features,
    once strata and covariates are taken out. Permutation compares the labels with the few other ways to deal
    them out. This test compares them with every direction among the residuals, so its p-value has no floor.

    It assumes that the samples, or the means of the units, are independent and normal with one covariance
    matrix. The features may be correlated in any way. On one feature it is the t test or the F test. For two
    groups the p-value is an integral, and for more it comes from `n_resamples` random rotations. It takes up
    to 2,000 samples or units.

    Parameters
    ----------
    null : {"rotation", "permutation"}, default "rotation"

    References
    ----------
    Langsrud (2005), Rotation tests.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 3, 200))
    >>> oocore.compare([x, y + 1], tests="rotation").pvalue < 0.001
    True
    """

    name = ROTATION
    nulls = (ROTATION,)
    k_sample_nulls = (ROTATION,)
    restricted_nulls = (ROTATION,)
    arrays = 2
    holds_under = ALL_SCHEMES

    null: str = ROTATION

    def needs(self) -> tuple[Summary, ...]:
        return (StandardizedGram(),)

    def max_samples(self) -> int:
        return WHITENING_LIMIT

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if design.residual_df < 1:
            raise InputError(
                f"{self} needs replicates, but the groups, strata and covariates leave no degree of freedom "
                f"for the error. More {design.row_noun} are needed, or fewer covariates."
            )

    def sees_nothing(self, pooled: PooledSample) -> bool:
        return not _shares(pooled).any()

    def prepare(self, pooled: PooledSample) -> Statistic:
        shares = _shares(pooled)

        def explained(batch: Relabellings) -> np.ndarray:
            return np.einsum("cib,cib->b", batch.tested_basis, shares @ batch.tested_basis)

        return Statistic(explained, noise=_ROUNDING)

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        design = pooled.design
        if observed > 1 - _ROUNDING:
            # Normal errors are never 0, so this is a tie of discrete values or a copy, and no infinite t.
            reason = "the replicates are identical, so the p-value is the least that permutation could give"
            return PValue(design.smallest_exact_pvalue, reason)
        # The directions of the model have the eigenvalue 0, and take no part in a rotation.
        eigenvalues = np.linalg.eigvalsh(_shares(pooled))[design.model.rank :]
        threshold = observed - _ROUNDING * eigenvalues[-1]
        if design.tested_df == 1:
            return PValue(sphere_tail(eigenvalues, threshold))
        draws = rotated_traces(eigenvalues, design.tested_df, pooled.n_resamples, pooled.rng("rotations"))
        return PValue.simulated(draws, threshold, None)


def can_rotate(design: Design) -> bool:
    """Say whether the design has something to test, an error to test it against, and few enough rows."""
    return design.n_rows <= WHITENING_LIMIT and design.tested_df > 0 and design.residual_df > 0


def _shares(pooled: PooledSample) -> np.ndarray:
    """Return the Gram matrix of the standardised residuals over its trace, or zeros if nothing varies."""

    def build() -> np.ndarray:
        gram = pooled.design.model.project(pooled.summaries[StandardizedGram()])
        total = gram.trace()
        return gram / total if total > _ROUNDING else np.zeros_like(gram)

    return pooled.once("shares of variance", build)
