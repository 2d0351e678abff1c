"""The features that the maxima single out, and whether they stand out from all the others."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import special

from oocore.design.design import Design
from oocore.design.linear_model import LinearModel
from oocore.inference.batches import BATCH_SIZE
from oocore.inference.multiple import LEVEL, westfall_young
from oocore.methods.default.gram_tests import leading_factors
from oocore.methods.default.unequal_spreads import allowing_for_spreads, least_pvalues, weights_of_rows
from oocore.methods.pooled import PooledSample
from oocore.methods.scan import N_LEADING, Maxima
from oocore.metrics.gram import StandardizedGram

# Spreads count as alike while they bias a sum over standardised features by less than about twice this many
# standard deviations.
_ALIKE = 0.12
# So many permutations are enough to tell whether the factors go with the labels.
_FACTOR_RESAMPLES = 999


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
    A p-value is of the claim that the feature's mean differs, whatever its spread and the other features do.
    """
    maxima = pooled.maxima
    if maxima is None or not maxima.n_varying:
        return None
    models = [pooled.design.model]
    n_trusted = 1
    if maxima.n_factors:
        factors = leading_factors(pooled)
        models.append(pooled.design.model.extended(factors))
        n_trusted = 1 if _factors_explain_labels(pooled, factors) else 2

    signed_squares = maxima.leading[: len(models)]
    squares = abs(signed_squares)
    pvalues = _pvalues_of_means(pooled.design, maxima, models)[:n_trusted].ravel()
    first_pvalues = _standing_out(pooled, maxima, models)
    standing_out = float(max(first_pvalues[:n_trusted].min(), pvalues.min()))

    # Whether any feature is shifted is a claim about them all, which both models can support.
    shifted = float(first_pvalues.min())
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
        shifted = max(shifted, bonferroni)

    positions = maxima.positions[:n_trusted].ravel()
    correlations = np.copysign(np.sqrt(squares), signed_squares)[:n_trusted].ravel()
    order = _best_first(positions, squares[:n_trusted].ravel(), pvalues)
    return Leading(positions[order], correlations[order], pvalues[order], standing_out, shifted)


def _pvalues_of_means(design: Design, maxima: Maxima, models: list[LinearModel]) -> np.ndarray:
    """Return the leading features' family-wise p-values, (models, features), allowing for unequal spreads."""
    shrunk = []
    floors = []
    for number, model in enumerate(models):
        squares = abs(maxima.leading[number])
        row_errors = maxima.row_errors[number]
        shrunk.append(allowing_for_spreads(squares, maxima.group_errors[number], row_errors, design, model))
        floors.append(least_pvalues(shrunk[-1], row_errors, design, model))
    bonferroni = np.minimum(np.array(floors) * len(models) * maxima.n_varying, 1)
    return np.asarray(np.maximum(_family_wise(maxima, np.array(shrunk)), bonferroni))


def _factors_explain_labels(pooled: PooledSample, factors: np.ndarray) -> bool:
    """Say whether the factors, (rows, factors), hold more of the labels than of their permutations.

    They do when many features differ. Taking such a factor out of a feature that does not differ then puts a
    difference into it, so the adjusted correlations no longer say which features differ.
    """
    plan = replace(pooled.plan, n_resamples=min(pooled.n_resamples, _FACTOR_RESAMPLES))
    batches = chain([plan.observed()], plan.batches(BATCH_SIZE))
    shares = np.concatenate([np.square(factors.T @ batch.tested_basis).sum(axis=(0, 1)) for batch in batches])
    return bool(np.mean(shares >= shares[0] - 1e-6) <= LEVEL)


def _standing_out(pooled: PooledSample, maxima: Maxima, models: list[LinearModel]) -> np.ndarray:
    """Return, for each model, the p-value of its first feature after genomic control."""
    squares = abs(maxima.leading[: len(models)])
    inflation = _genomic_inflation(pooled, maxima, models, significant=_family_wise(maxima, squares) <= LEVEL)
    return _family_wise(maxima, squares[:, :1] / inflation[:, None])[:, 0]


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
    weighted_variance = weights_of_rows(pooled.design, model) @ (squares / df)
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
