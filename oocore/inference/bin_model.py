"""A design's linear model on sums over bins, where the model takes the same value throughout each bin.

A column that is constant in each bin is kept as its value there times the root of the bin's size. Lengths and
inner products are then those of the full columns, and each result is that of the full matrix.
"""

from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.inference.bins import Bins
from oocore.inference.permutation import ROUNDING, Statistic
from oocore.inference.relabellings import Relabellings, observed, orthonormal


@dataclass(frozen=True, eq=False)
class BinModel:
    bins: Bins
    #: Orthonormal columns that span the model.
    basis: np.ndarray

    @classmethod
    def of(cls, design: Design, bins: Bins) -> "BinModel":
        """Bins that span strata allow only the intercept."""
        roots = np.sqrt(bins.sizes)[:, None]
        if not bins.pure:
            return cls(bins, roots / np.linalg.norm(roots))
        strata = design.model.strata[bins.first]
        intercepts = roots * (strata[:, None] == np.unique(strata))
        slopes = roots * design.model.slopes[bins.first]
        return cls(bins, np.hstack([intercepts / np.linalg.norm(intercepts, axis=0), slopes]))

    def contrasts(self, batch: Relabellings) -> np.ndarray:
        """As `Relabellings.contrasts`, for a batch of permuted bins."""
        roots = np.sqrt(self.bins.sizes)[:, None]
        groups = range(1, len(batch.sizes))
        columns = np.array([roots * batch.members(group) for group in groups])
        columns /= np.linalg.norm(columns, axis=1, keepdims=True)
        return orthonormal(columns - self.basis @ (self.basis.T @ columns))

    def statistic(self, sums: np.ndarray) -> Statistic:
        """As `adjusted_statistic`, from the sums of similarities over pairs of distinct rows."""
        kernel = self._scaled(sums)
        sizes = self.bins.sizes
        fit = self.basis @ self.basis.T
        noise = 100 * ROUNDING * float(np.linalg.norm(kernel)) * len(self.bins.design.labels)
        # These are the sums over each bin of diag(RKR) = (R∘R) d, which `LinearModel.hollow` solves by row.
        product = self.basis @ (self.basis.T @ kernel)
        diagonal = np.einsum("ij,ij->i", product, fit) - 2 * product.diagonal()
        squares = np.square(fit) + np.diag(sizes * (1 + 1e-11) - 2 * fit.diagonal())
        kernel -= np.diag(np.linalg.solve(squares, diagonal))
        return Statistic(lambda batch: _traces(kernel, self.contrasts(batch)), noise)

    def between_share(self, squares: np.ndarray, own: float) -> tuple[float, float]:
        """As `between_share`, from the sums of squared distances. `own` is the part within single units."""
        scaled = self._scaled(squares)
        contrasts = self.contrasts(observed(self.bins.design))
        left = np.vdot(self.basis, scaled @ self.basis) - own
        between = -_traces(scaled, contrasts)[0]
        freedom = len(self.bins.members) - self.basis.shape[1]
        chance = int(np.count_nonzero(contrasts.any(axis=1))) / max(freedom, 1)
        return (float(between / left) if left > 1e-12 * scaled.max() else 0.0), chance

    def _scaled(self, sums: np.ndarray) -> np.ndarray:
        roots = np.sqrt(self.bins.sizes)
        return np.asarray(sums / np.outer(roots, roots))


def _traces(kernel: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    return np.asarray(sum(np.einsum("ib,ib->b", kernel @ contrast, contrast) for contrast in contrasts))
