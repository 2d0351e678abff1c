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

# Unequal spreads bias sums over standardised features by about twice this many deviations.
_ALIKE = 0.12


@dataclass(frozen=True)
class Leading:
    """The features that the maxima rank first: flat positions, correlations and family-wise p-values."""

    positions: np.ndarray
    correlations: np.ndarray
    pvalues: np.ndarray
    #: The p-value of the claim that the first stands out from how much all the other features differ.
    standing_out: float
    #: And of the claim that the leading ones together are shifted, beyond what unequal spreads would give.
    shifted: float


def leading_features(pooled: PooledSample) -> Leading | None:
    """By single-step p-values over all features and both maxima, or None if there was no second pass."""
    maxima = pooled.maxima
    model = pooled.design.model
    if maxima is None or not maxima.n_varying:
        return None
    models = [model, model.extended(leading_factors(pooled))] if maxima.n_factors else [model]
    signed = maxima.leading[: len(models)]
    positions = maxima.positions[: len(models)].ravel()
    squares = abs(signed)
    pvalues = _family_wise(maxima, squares)

    # A shift or a change of spread in all features raises them all, which genomic control takes off again.
    named = pvalues <= LEVEL
    rest = maxima.sums[: len(models)] - (squares * named).sum(axis=1)
    by_chance = [pooled.design.tested_df / (pooled.n_rows - each.rank) for each in models]
    inflation = np.maximum(rest / np.maximum(maxima.n_varying - named.sum(axis=1), 1) / by_chance, 1)
    inflation[named.sum(axis=1) == N_LEADING] = 1
    standing_out = float(_family_wise(maxima, squares[:, :1] / inflation[:, None]).min())
    shifted = standing_out
    if spreads_are_alike(pooled):
        spreads = max(1.0, *(_inflation_by_spread(pooled, each) for each in models))
        shifted = float(np.mean(maxima.soft >= maxima.soft[0] / spreads - maxima.noise))
    elif StandardizedGram() in pooled.summaries:
        welch = min(_welch_pvalue(pooled, each, top) for each, top in zip(models, squares[:, 0], strict=True))
        shifted = standing_out = max(standing_out, min(welch * len(models) * maxima.n_varying, 1))

    order = np.lexsort((-squares.ravel(), pvalues.ravel()))
    order = order[np.sort(np.unique(positions[order], return_index=True)[1])]
    order = order[squares.ravel()[order] > 0]
    correlations = np.copysign(np.sqrt(squares), signed).ravel()
    return Leading(positions[order], correlations[order], pvalues.ravel()[order], standing_out, shifted)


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
    """Whether the standardised features are at hand, and can show a shift of the means alone.

    A feature's pooled deviation rests mostly on the wider group, so dividing by it makes that group's samples
    a little alike. Over many features, that would pass for a shift.
    """
    if StandardizedGram() not in pooled.summaries:
        return False
    variances = np.divide(*_sums_by_group(pooled, pooled.design.model))
    contrast = np.ptp(variances) / (variances.max() + variances.min() or 1)
    return bool(contrast**2 * np.sqrt(pooled.n_features or 1) <= _ALIKE * pooled.n_rows)


def _residual_squares(pooled: PooledSample, model: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    """Each row's sum of squares over the standardised features, and its share of a degree of freedom."""
    squares = model.project(pooled.summaries[StandardizedGram()]).diagonal()
    return np.maximum(squares, 0), np.maximum(1 - model.leverages, 1e-9)


def _sums_by_group(pooled: PooledSample, model: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    """The same within each group."""
    design = pooled.design
    squares, free = _residual_squares(pooled, model.extended(design.indicators))
    return np.bincount(design.codes, squares), np.bincount(design.codes, free)


def _inflation_by_spread(pooled: PooledSample, model: LinearModel) -> float:
    """How much a squared correlation grows because the labels' weight lies on the noisier samples."""
    squares, free = _residual_squares(pooled, model)
    contrasts = orthonormal(model.residuals(pooled.design.label_columns).T[..., None].copy())[..., 0]
    return float(np.square(contrasts).mean(axis=0) @ (squares / free) * free.sum() / (squares.sum() or 1))


def _welch_pvalue(pooled: PooledSample, model: LinearModel, square: float) -> float:
    """That of one feature's squared correlation, if its spreads differ as those of all features do."""
    totals, degrees = _sums_by_group(pooled, model)
    between = pooled.design.tested_df
    inflation = _inflation_by_spread(pooled, model)
    if not (totals.any() and inflation):
        return 0.0
    ratio = square / max(1 - square, 1e-12) * degrees.sum() / between / inflation
    return float(special.fdtrc(between, totals.sum() ** 2 / np.sum(totals**2 / degrees), ratio))
