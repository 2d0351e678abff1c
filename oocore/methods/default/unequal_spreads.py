"""What is left of a feature's correlation with the labels once unequal spreads are allowed for.

A permutation test takes any difference between the groups for evidence. Where a small group is the noisier,
its mean strays further than permutation expects, and features would be named that are not shifted at all.
"""

import numpy as np
from scipy import special

from oocore.design.design import Design
from oocore.design.linear_model import LinearModel
from oocore.inference.relabellings import orthonormal

# A variance that is this many times the pooled one, or degrees of freedom this many times fewer, hardly move
# a p-value.
_HARMLESS = 1.05
# A feature's own variances are rough in a small group, and relying on them costs power. So they are used only
# if the noisier rows weigh more at the first level, or the feature's variances differ at the second.
_ROWS_LEVEL = 0.05
_FEATURE_LEVEL = 0.02
# Spreads are far apart if one group's variance, over all features, is more than this many times another's.
_FAR_APART = 2


def allowing_for_spreads(
    squares: np.ndarray, group_errors: np.ndarray, row_errors: np.ndarray, design: Design, model: LinearModel
) -> np.ndarray:
    """Shrink squared correlations to those that would be as surprising if all groups had one variance.

    `group_errors` has these features' residual sums of squares, (features, groups), and `row_errors` each
    row's sum over all features. Both are about the groups' own means, given the model.
    """
    row_df = _row_df(design, model)
    df = np.bincount(design.codes, row_df)
    if df.sum() < 1 or not row_errors.any():
        return squares
    row_weights = weights_of_rows(design, model)
    weights = np.bincount(design.codes, row_weights)

    # All features together give the ratio of the variances closely. The pooled variance of one feature then
    # has Satterthwaite's degrees of freedom.
    errors = np.bincount(design.codes, row_errors)
    inflation = weights @ (errors / df) / (errors.sum() / df.sum())
    pooled_df = errors.sum() ** 2 / np.sum(errors**2 / df)
    shrunk = squares
    if max(inflation, df.sum() / pooled_df) > _HARMLESS:
        shrunk = np.minimum(squares, _equivalent(squares, inflation, pooled_df, design.tested_df, df.sum()))

    # A feature may also have a ratio of its own, which takes Welch's test.
    variances = group_errors / df + 1e-20
    pooled = variances @ df / df.sum()
    own_inflation = variances @ weights / pooled
    welch_df = (variances @ weights) ** 2 / np.sum((variances * weights) ** 2 / df, axis=1)
    takes_welch = own_inflation > _HARMLESS
    if not _noisy_rows_weigh_more(row_errors / row_df, row_weights):
        bartlett = np.maximum(df.sum() * np.log(pooled) - np.log(variances) @ df, 0)
        takes_welch &= special.chdtrc(len(df) - 1, bartlett) <= _FEATURE_LEVEL
    by_welch = _equivalent(squares, own_inflation, welch_df, design.tested_df, df.sum())
    return np.where(takes_welch, np.minimum(shrunk, by_welch), shrunk)


def least_pvalues(
    squares: np.ndarray, row_errors: np.ndarray, design: Design, model: LinearModel
) -> np.ndarray:
    """Return normal theory's p-values of squared correlations if the spreads are far apart, and otherwise 0.

    Permuting a mixture of wide and narrow rows gives too few large correlations, even for shrunk ones.
    """
    df = np.bincount(design.codes, _row_df(design, model))
    variances = np.bincount(design.codes, row_errors) / df
    if df.sum() < 1 or variances.max() <= _FAR_APART * variances.min():
        return np.zeros_like(squares)
    return np.asarray(special.betaincc(design.tested_df / 2, df.sum() / 2, np.minimum(squares, 1)))


def weights_of_rows(design: Design, model: LinearModel) -> np.ndarray:
    """Return each row's share in the variance of a difference between the groups, given the model."""
    label_residuals = model.residuals(design.label_columns)
    tested_basis = orthonormal(label_residuals.T[..., None].copy())[..., 0]
    return np.asarray(np.square(tested_basis).sum(axis=0) / design.tested_df)


def _row_df(design: Design, model: LinearModel) -> np.ndarray:
    """Return each row's share of the degrees of freedom that the model and the groups leave."""
    return np.maximum(1 - model.extended(design.indicators).leverages, 1e-9)


def _equivalent(
    squares: np.ndarray, inflation: np.ndarray, true_df: np.ndarray, tested_df: int, df: float
) -> np.ndarray:
    """Return the squared correlations whose usual F test has the p-value of the corrected one."""
    f_values = squares / np.maximum(1 - squares, 1e-12) * df / tested_df / np.maximum(inflation, 1e-12)
    pvalues = special.fdtrc(tested_df, true_df, f_values)
    return np.asarray(special.betainccinv(tested_df / 2, df / 2, pvalues))


def _noisy_rows_weigh_more(variances: np.ndarray, weights: np.ndarray) -> bool:
    """Say whether the rows' log variances rise with their weights, by a one-sided test of correlation."""
    varying = variances > 1e-9 * variances.max()
    df = np.count_nonzero(varying) - 2
    logs = np.log(variances[varying])
    weights = weights[varying]
    if df < 1 or logs.std() < 1e-6 or weights.std() < 1e-6 * weights.mean():
        return False
    correlation = np.corrcoef(logs, weights)[0, 1]
    t_value = correlation * np.sqrt(df / max(1 - correlation**2, 1e-12))
    return bool(special.stdtr(df, -t_value) <= _ROWS_LEVEL)
