"""One weight for each group, from the mean over all features of the log of its variance."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from oocore.design.design import Design
from oocore.design.matrix import ModelMatrix
from oocore.errors import InputError, StudyWarning, listing, warn
from oocore.methods.features.fit import membership
from oocore.methods.features.weighted import Weighting
from oocore.metrics import Summary, Tile

# With fewer features than this, the weights are too rough to be taken as known.
_FEWEST_FEATURES = 50


def weights_by_group(
    matrix: ModelMatrix, groups: Design, weighting: Weighting
) -> Generator[Summary, Any, np.ndarray]:
    """Yield the summary that a pass must compute, and return a weight for each row. They average 1."""
    df = np.bincount(groups.codes, 1 - matrix.leverages)
    if df.min() < 0.4:
        raise InputError(
            f"The model leaves nothing to estimate the variance of {listing([groups.labels[df.argmin()]])} "
            f"from. Leave out equal_var=False (--no-equal-var), or use more {groups.row_noun}."
        )
    *sums, n_features = yield _LogVariances(matrix, groups.codes, weighting)
    if not n_features:
        raise InputError(
            "No feature is complete and varies within every group, so the groups' variances cannot be "
            "compared. Leave out equal_var=False (--no-equal-var)."
        )
    if n_features < _FEWEST_FEATURES:
        cause = (
            f"The groups' variances were compared over only {n_features:.0f} features, so their weights are "
            "rough, and p-values may be too small."
        )
        warn(
            StudyWarning(
                cause, 'Give more features, or use test="cramer-von-mises", which tests for any difference.'
            )
        )
    # The log of a chi-square is biased by its degrees of freedom, which differ between the groups.
    log_variances = np.array(sums) / n_features - special.digamma(df / 2)
    weights = np.exp(log_variances.mean() - log_variances)[groups.codes]
    return np.asarray(weights / weights.mean())


def standardised_residuals(matrix: ModelMatrix, weighting: Weighting, tile: Tile) -> np.ndarray:
    """Return the residuals of a tile's complete features, times the roots of their weights."""
    _, values, weights = weighting.apply(tile)
    complete = weights.all(axis=0)
    values = values[:, complete]
    residuals = matrix.residuals(values)
    residuals[abs(residuals) <= 1e-11 * abs(values).max(axis=0, initial=0)] = 0
    return residuals * np.sqrt(weights[:, complete])


@dataclass(frozen=True, eq=False)
class _LogVariances(Summary):
    """Sums the log of each group's sum of squares over the features. The last entry counts those."""

    matrix: ModelMatrix
    codes: np.ndarray
    weighting: Weighting
    name = "variances of the groups"
    takes_gaps = True

    def start(self, n_samples: int) -> np.ndarray:
        return np.zeros(int(self.codes.max()) + 2)

    def add(self, total: np.ndarray, tile: Tile) -> None:
        residuals = standardised_residuals(self.matrix, self.weighting, tile)
        squares = membership(self.codes) @ np.square(residuals)
        usable = squares.all(axis=0)
        total[:-1] += np.log(squares[:, usable]).sum(axis=1)
        total[-1] += np.count_nonzero(usable)

    def nbytes(self, n_samples: int) -> int:
        return 0
