"""The features that the maxima single out, and whether they stand out from all the others."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from oocore.design.linear_model import LinearModel
from oocore.inference.multiple import LEVEL, westfall_young
from oocore.inference.relabellings import orthonormal
from oocore.methods.default.gram_tests import leading_factors
from oocore.methods.pooled import PooledSample
from oocore.methods.scan import N_LEADING, Maxima
from oocore.metrics.gram import StandardizedGram

# Spreads count as alike while they bias a sum over standardised features by less than about twice this many
# standard deviations.
_ALIKE = 0.12


@dataclass(frozen=True)
class Leading:
    """Lists the features that rank first, by flat position, with correlations and family-wise p-values."""

    positions: np.ndarray
    correlations: np.ndarray
    pvalues: np.ndarray
    #: The p-value of the claim that the first stands out from how much all the other features differ.
    standing_out: float
    #: The p-value of the claim that the leading ones are shifted, beyond what unequal spreads would give.
    shifted: float


def leading_features(pooled: PooledSample) -> Leading | None:
    """Rank the features by single-step p-values, or return None if there was no second pass.

    Each feature is judged under up to two models: the design's own, and that with the leading factors added.
    """
    maxima = pooled.maxima
    if maxima is None or not maxima.n_varying:
        return None
    models = [pooled.design.model]
    if maxima.n_factors:
        models.append(pooled.design.model.extended(leading_factors(pooled)))
    signed_squares = maxima.leading[: len(models)]
    squares = abs(signed_squares)
    pvalues = _family_wise(maxima, squares)

    inflation = _genomic_inflation(pooled, maxima, models, significant=pvalues <= LEVEL)
    standing_out = float(_family_wise(maxima, squares[:, :1] / inflation[:, None]).min())
    shifted = standing_out
    if spreads_are_alike(pooled):
        by_spread = max(1.0, *(_inflation_by_spread(pooled, model) for model in models))
        shifted = float(np.mean(maxima.soft >= maxima.soft[0] / by_spread - maxima.noise))
    elif StandardizedGram() in pooled.summaries:
        # Unequal spreads alone can make a correlation large, so Welch's test must agree.
        welch = min(
            _welch_pvalue(pooled, model, top) for model, top in zip(models, squares[:, 0], strict=True)
        )
        bonferroni = min(welch * len(models) * maxima.n_varying, 1)
        standing_out = max(standing_out, bonferroni)
        shifted = standing_out

    positions = maxima.positions[: len(models)].ravel()
    correlations = np.copysign(np.sqrt(squares), signed_squares).ravel()
    order = _best_first(positions, squares.ravel(), pvalues.ravel())
    return Leading(positions[order], correlations[order], pvalues.ravel()[order], standing_out, shifted)


def _genomic_inflation(
    pooled: PooledSample, maxima: Maxima, models: list[LinearModel], significant: np.ndarray
) -> np.ndarray:
    """Return, for each model, how far the other features' mean squared correlation exceeds chance.

    A shift or a change of spread in all features raises all correlations. Dividing by this factor takes that
    off again, as in genomic control. `significant` marks the leading features that are left out of the mean.
    """
    squares = abs(maxima.leading[: len(models)])
    n_significant = significant.sum(axis=1)
    sum_of_others = maxima.sums[: len(models)] - (squares * significant).sum(axis=1)
    mean_of_others = sum_of_others / np.maximum(maxima.n_varying - n_significant, 1)
    by_chance = [pooled.design.tested_df / (pooled.n_rows - model.rank) for model in models]
    inflation = np.maximum(mean_of_others / by_chance, 1)
    # If every leading feature is significant, more of them may be among the others, and would inflate it.
    inflation[n_significant == N_LEADING] = 1
    return inflation


def _best_first(positions: np.ndarray, squares: np.ndarray, pvalues: np.ndarray) -> np.ndarray:
    """Order the entries by p-value, keeping each feature's best one and none without any correlation."""
    order = np.lexsort((-squares, pvalues))
    _, first_mentions = np.unique(positions[order], return_index=True)
    order = order[np.sort(first_mentions)]
    return order[squares[order] > 0]


def _family_wise(maxima: Maxima, squares: np.ndarray) -> np.ndarray:
    """Return the family-wise p-values of squared correlations, which have shape (models, features).

    Each model has its own maximum over the features, and Bonferroni's correction allows for using both.
    """
    pvalues = [
        westfall_young(maxima.values[model, 1:], observed - maxima.noise)
        for model, observed in enumerate(squares)
    ]
    return np.minimum(len(squares) * np.array(pvalues), 1)


def spreads_are_alike(pooled: PooledSample) -> bool:
    """Say whether the standardised features are at hand, and can show a shift of the means alone.

    A feature's pooled deviation rests mostly on the wider group, so dividing by it makes that group's samples
    a little alike. Over many features, that would pass for a shift.
    """
    if StandardizedGram() not in pooled.summaries:
        return False
    squares, df = _sums_by_group(pooled, pooled.design.model)
    variances = squares / df
    imbalance = np.ptp(variances) / (variances.max() + variances.min() or 1)
    return bool(imbalance**2 * np.sqrt(pooled.n_features or 1) <= _ALIKE * pooled.n_rows)


def _residual_squares(pooled: PooledSample, model: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's residual sum of squares over standardised features, and 1 less its leverage."""
    squares = model.project(pooled.summaries[StandardizedGram()]).diagonal()
    return np.maximum(squares, 0), np.maximum(1 - model.leverages, 1e-9)


def _sums_by_group(pooled: PooledSample, model: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's residual sum of squares about its own mean, and its degrees of freedom."""
    design = pooled.design
    squares, df = _residual_squares(pooled, model.extended(design.indicators))
    return np.bincount(design.codes, squares), np.bincount(design.codes, df)


def _inflation_by_spread(pooled: PooledSample, model: LinearModel) -> float:
    """Return the factor by which a squared correlation grows where the labels weigh the noisier rows."""
    squares, df = _residual_squares(pooled, model)
    label_residuals = model.residuals(pooled.design.label_columns)
    tested_basis = orthonormal(label_residuals.T[..., None].copy())[..., 0]
    row_weights = np.square(tested_basis).mean(axis=0)
    weighted_variance = row_weights @ (squares / df)
    return float(weighted_variance * df.sum() / (squares.sum() or 1))


def _welch_pvalue(pooled: PooledSample, model: LinearModel, square: float) -> float:
    """Return the p-value of a squared correlation, if the feature's spreads differ as all features' do."""
    squares, df = _sums_by_group(pooled, model)
    inflation = _inflation_by_spread(pooled, model)
    if not (squares.any() and inflation):
        return 0.0
    df_between = pooled.design.tested_df
    f_value = square / max(1 - square, 1e-12) * df.sum() / df_between / inflation
    satterthwaite_df = squares.sum() ** 2 / np.sum(squares**2 / df)
    return float(special.fdtrc(df_between, satterthwaite_df, f_value))
