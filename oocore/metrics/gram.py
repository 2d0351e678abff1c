"""The Gram matrix of the features, each centred and scaled to length 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oocore.kernels.unit_length import centre_to_unit_length
from oocore.kernels.vectors import aligned_empty
from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile

#: Maps values, (samples, features), to centred residuals, (rows, features). It knows nothing of the labels.
Residuals = Callable[[np.ndarray], np.ndarray]


def unit_features(tile: Tile, residuals: Residuals | None) -> np.ndarray:
    """Return the tile's residuals at length 1, with shape (rows, features).

    They keep the tile's precision where that is safe. A feature that has no residual left is 0.
    """
    values = tile.values
    spans = tile.spans
    if not np.all((spans == 0) | ((spans > 1e-30) & (spans < 1e30))):
        values = tile.double
        spans = np.ptp(values, axis=0)
    # Within [-1, 1] and near 0, neither a feature's offset nor its unit costs any digits.
    scales = np.divide(1, spans, out=np.zeros_like(spans), where=spans > 1e-300)
    if residuals is None:
        features = aligned_empty(values.shape, values.dtype)
        means, factors = np.zeros((2, len(scales)))
        centre_to_unit_length(np.ascontiguousarray(values), scales.astype(float), means, factors, features)
        return features
    values = values - values[0]
    values *= scales
    values = residuals(values).astype(values.dtype, copy=False)
    lengths = np.sqrt(np.einsum("if,if->f", values, values))
    more_than_rounding = lengths > np.finfo(values.dtype).eps ** 0.6
    values *= np.divide(1, lengths, out=np.zeros_like(lengths), where=more_than_rounding)
    return values


@dataclass(frozen=True)
class StandardizedGram(Summary):
    """Sums the products between rows over features of length 1, so its trace counts those that vary."""

    residuals: Residuals | None = None
    #: The number of rows that `residuals` gives, if that is not the number of samples.
    n_rows: int | None = None
    name = "products of the standardised features"

    def start(self, n_samples: int) -> np.ndarray:
        n_rows = self.n_rows or n_samples
        return np.zeros((n_rows, n_rows))

    def add(self, total: np.ndarray, tile: Tile) -> None:
        features = unit_features(tile, self.residuals)
        total += features @ features.T

    def nbytes(self, n_samples: int) -> int:
        return 8 * (self.n_rows or n_samples) ** 2
