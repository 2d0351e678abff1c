"""Least squares with a weight for each value. A missing value is one whose weight is 0."""

from typing import NamedTuple

import numpy as np

from oocore.design.matrix import ModelMatrix
from oocore.methods.features.fit import membership

# A column that keeps less than this share of its sum of squares follows from those before it.
_ALIASED = 1e-10
# A sum of squares below this share of the feature's own is rounding.
_ROUNDING = 1e-13
# The features are fitted in runs whose cross-products hold at most this many numbers.
_MOST_NUMBERS = 2**22


class WeightedFit(NamedTuple):
    """The fit of each feature. Its degrees of freedom depend on which of its values have any weight."""

    scores: np.ndarray
    explained: np.ndarray
    errors: np.ndarray
    tested_df: np.ndarray
    residual_df: np.ndarray
    #: The weighted length of what the nuisance terms leave of the first tested column.
    lengths: np.ndarray


def weighted_fit(
    matrix: ModelMatrix, values: np.ndarray, weights: np.ndarray, coefficients: np.ndarray | None = None
) -> WeightedFit:
    """Fit the model to each column of values, with the same column of weights.

    With `coefficients`, the explained sum of squares is that behind limma's F; see `_explained_as_in_limma`.
    """
    n_columns = matrix.columns.shape[1] + 1
    n_strata = 0 if matrix.strata is None else matrix.strata.max() + 1
    width = max(_MOST_NUMBERS // (n_columns * max(n_columns, n_strata)), 1)
    runs = [slice(start, start + width) for start in range(0, max(values.shape[1], 1), width)]
    return WeightedFit(
        *np.hstack([_fit_run(matrix, values[:, run], weights[:, run], coefficients) for run in runs])
    )


def _fit_run(
    matrix: ModelMatrix, values: np.ndarray, weights: np.ndarray, coefficients: np.ndarray | None
) -> np.ndarray:
    """Eliminate the model's columns one by one from the cross-products, for all features at once."""
    if matrix.strata is not None:
        # Measuring from one of a feature's own values keeps its digits, and makes a constant one exactly 0.
        values = values - np.take_along_axis(values, weights.argmax(axis=0)[None], axis=0)
    products = _cross_products(matrix.columns, values, weights)
    whole = products.diagonal(axis1=1, axis2=2).copy()
    rank = np.zeros(len(products))
    if matrix.strata is not None:
        rank += _take_out_strata(products, matrix, values, weights)

    lengths = np.zeros((matrix.columns.shape[1], len(products)))
    scores = np.zeros_like(lengths)
    tested = matrix.tested_places
    as_in_limma = None
    for column in range(len(lengths)):
        if column == tested.start and coefficients is not None:
            as_in_limma = _explained_as_in_limma(
                products[:, tested, tested], products[:, tested, -1], coefficients
            )
        pivots = products[:, column, column]
        usable = pivots > _ALIASED * whole[:, column]
        lengths[column] = np.sqrt(np.where(usable, pivots, 0))
        row = products[:, column, column + 1 :] / np.where(usable, lengths[column], np.inf)[:, None]
        products[:, column + 1 :, column + 1 :] -= row[:, :, None] * row[:, None, :]
        scores[column] = row[:, -1]
    rank += np.count_nonzero(lengths, axis=0)

    explained = np.square(scores[tested]).sum(axis=0) if as_in_limma is None else as_in_limma
    errors = products[:, -1, -1]
    residual_df = np.count_nonzero(weights, axis=0) - rank
    rounding = _ROUNDING * whole[:, -1]
    errors[(errors <= rounding) | (residual_df == 0)] = 0
    explained[(explained <= rounding) & (errors == 0)] = 0
    tested_df = np.count_nonzero(lengths[tested], axis=0)
    return np.array([scores[tested.start], explained, errors, tested_df, residual_df, lengths[tested.start]])


def _explained_as_in_limma(
    information: np.ndarray, scores: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """Combine the t of each coded coefficient, by the correlations that they would have without weights.

    That is how limma defines F for weighted data, and so what published counts rest on. It equals the
    weighted sum of squares where a feature's weights are all alike. `information` has shape (features,
    tested, tested).
    """
    covariances = np.linalg.inv(information)
    estimates = np.einsum("ij,fjk,fk->fi", coefficients, covariances, scores, optimize=True)
    variances = np.einsum("ij,fjk,ik->fi", coefficients, covariances, coefficients, optimize=True)
    # Each is put on the scale that it has without weights, where the tested basis has unit covariance.
    rescaled = estimates * np.linalg.norm(coefficients, axis=1) / np.sqrt(variances)
    return np.asarray(np.square(np.linalg.solve(coefficients, rescaled.T)).sum(axis=0))


def _cross_products(columns: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return [X y]' W [X y] for each feature, with shape (features, columns + 1, columns + 1)."""
    n_columns = columns.shape[1]
    products = np.empty((values.shape[1], n_columns + 1, n_columns + 1))
    # Each matrix product goes through all the weights, so it takes as many pairs of columns as fit.
    pairs = np.array(np.triu_indices(n_columns))
    n_parts = max(pairs.shape[1] * len(columns) // _MOST_NUMBERS, 1)
    for first, second in np.array_split(pairs, n_parts, axis=1):
        block = weights.T @ (columns[:, first] * columns[:, second])
        products[:, first, second] = products[:, second, first] = block
    weighted = weights * values
    products[:, -1, :-1] = products[:, :-1, -1] = weighted.T @ columns
    products[:, -1, -1] = np.einsum("if,if->f", weighted, values)
    return products


def _take_out_strata(
    products: np.ndarray, matrix: ModelMatrix, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Centre the cross-products within strata, in place. Returns each feature's number of strata with values.

    That costs far less than a column for each stratum would, of which a paired study has hundreds.
    """
    members = membership(np.asarray(matrix.strata))
    totals = members @ weights
    if len(totals) == 1:
        sums = list((matrix.columns.T @ weights)[:, None])
    else:
        sums = [members.multiply(column).tocsr() @ weights for column in matrix.columns.T]
    sums.append(members @ (weights * values))
    scaled = (np.array(sums) / np.sqrt(np.where(totals > 0, totals, np.inf))).transpose(2, 0, 1)
    products -= scaled @ scaled.transpose(0, 2, 1)
    return np.count_nonzero(totals, axis=0)
