"""A design's linear model on sums over bins, where the model takes the same value throughout each bin.

A column that is constant in each bin is kept as its value there times the root of the bin's size. Lengths and
inner products are then those of the full columns, and each result is that of the full matrix.
"""

from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.inference.adjusted import traces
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
        """Build the model of a design. If bins span strata, it has only an intercept."""
        roots = np.sqrt(bins.sizes)[:, None]
        if not bins.pure:
            return cls(bins, roots / np.linalg.norm(roots))
        strata = design.model.strata[bins.first]
        intercepts = roots * (strata[:, None] == np.unique(strata))
        slopes = roots * design.model.slopes[bins.first]
        return cls(bins, np.hstack([intercepts / np.linalg.norm(intercepts, axis=0), slopes]))

    def tested_basis(self, batch: Relabellings) -> np.ndarray:
        """Return the tested basis of permuted bins, with shape (basis columns, bins, permutations)."""
        roots = np.sqrt(self.bins.sizes)[:, None]
        groups = range(1, len(batch.sizes))
        columns = np.array([roots * batch.members(group) for group in groups])
        columns /= np.linalg.norm(columns, axis=1, keepdims=True)
        return orthonormal(columns - self.basis @ (self.basis.T @ columns))

    def statistic(self, sums: np.ndarray) -> Statistic:
        """Build what `adjusted_statistic` does, from similarities summed over pairs of distinct rows."""
        kernel = self._scaled(sums)
        sizes = self.bins.sizes
        hat = self.basis @ self.basis.T
        noise = 100 * ROUNDING * float(np.linalg.norm(kernel)) * len(self.bins.design.labels)
        # U-centring solves diag(RKR) = (R∘R) d by row. Here both sides are summed over each bin.
        product = self.basis @ (self.basis.T @ kernel)
        diagonal = np.einsum("ij,ij->i", product, hat) - 2 * product.diagonal()
        squares = np.square(hat) + np.diag(sizes * (1 + 1e-11) - 2 * hat.diagonal())
        kernel -= np.diag(np.linalg.solve(squares, diagonal))
        return Statistic(lambda batch: traces(kernel, self.tested_basis(batch)), noise)

    def between_share(self, squares: np.ndarray, within_units: float) -> tuple[float, float]:
        """Return R² and its value by chance, from squared distances summed over pairs of bins.

        `within_units` is the part of their trace that lies within single units.
        """
        scaled = self._scaled(squares)
        tested_basis = self.tested_basis(observed(self.bins.design))
        left = np.vdot(self.basis, scaled @ self.basis) - within_units
        between = -traces(scaled, tested_basis)[0]
        df = len(self.bins.members) - self.basis.shape[1]
        chance = int(np.count_nonzero(tested_basis.any(axis=1))) / max(df, 1)
        return (float(between / left) if left > 1e-12 * scaled.max() else 0.0), chance

    def _scaled(self, sums: np.ndarray) -> np.ndarray:
        """Divide sums over pairs of bins by the roots of both bins' sizes."""
        roots = np.sqrt(self.bins.sizes)
        return np.asarray(sums / np.outer(roots, roots))
