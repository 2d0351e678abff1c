"""The t and the moderated t of each feature in a linear model, or F for more than two groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.inference.batches import BATCH_SIZE, StackedBatches
from oocore.inference.multiple import westfall_young
from oocore.kernels.feature_fits import merge_records, raise_shares
from oocore.methods.features.base import FeatureTest, Outcome, Total
from oocore.methods.features.fit import Fit, GroupModel, f_tail
from oocore.methods.features.prior import Prior
from oocore.metrics import Tile

# Up to this many values, permutations are evaluated in float64, since the time saved would go unnoticed.
_ALWAYS_DOUBLE = 2**22


@dataclass(frozen=True, eq=False)
class LinearTest(FeatureTest):
    """With posterior variance a + b x error, F rises with explained / (a + b x total), which is bounded.

    That ratio is what permutations are compared by. The prior stays that of the observed labels.
    """

    moderated: bool = False
    name = "t tests of single features"

    @property
    def relabels(self) -> bool:
        return self.adjust != "fdr"

    @property
    def exact(self) -> bool:
        return self.relabels and not self.moderated and self.design.scheme.exact

    @property
    def basis(self) -> str:
        text = f"P-values are from the {'t' if len(self.design.sizes) == 2 else 'F'} distribution"
        text += ", and assume normal errors of equal variance."
        if self.relabels:
            text += f" Adjusted ones are {self.relabelled}."
        return text

    @cached_property
    def model(self) -> GroupModel:
        return GroupModel(self.design)

    @cached_property
    def tested_bases(self) -> StackedBatches:
        return StackedBatches(self.plan, self.kept_dtype.type)

    @property
    def kept_dtype(self) -> np.dtype:
        return np.dtype("f8" if len(self.design.codes) * self.n_features <= _ALWAYS_DOUBLE else "f4")

    def measure(self, total: Total, tile: Tile) -> np.ndarray:
        fit = self.model.fit(tile, self.kept_dtype if self.relabels else None)
        if self.keep and (tested := np.flatnonzero(fit.totals)).size:
            total.kept.append((tile.positions[tested], self.keep(fit.directions.take(tested, axis=1))))
        elif self.adjust == "fwer":
            found = self._records(fit) if self.moderated else self._shares(fit)
            total.maxima = found if total.maxima is None else self.larger(total.maxima, found)
        return np.array([fit.scores[0], np.square(fit.scores).sum(axis=0), fit.totals, fit.errors])

    def _shares(self, fit: Fit) -> np.ndarray:
        """By block and lane, the largest share of any feature's sum of squares that the contrasts explain."""
        blocks = self.tested_bases.drawn
        shares = np.zeros((len(blocks), BATCH_SIZE), blocks.dtype)
        products = np.empty((blocks.shape[1], len(fit.totals), BATCH_SIZE), blocks.dtype)
        for block, largest in zip(blocks, shares, strict=True):
            raise_shares(np.matmul(fit.directions.T, block, out=products), largest)
        return shares

    def _records(self, fit: Fit) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each block and lane, the totals and shares of the features that could lead under some prior."""
        order = np.argsort(-fit.totals)
        totals = fit.totals[None, order]
        directions = fit.directions.take(order, axis=1)
        none = np.empty((BATCH_SIZE, 0)), np.empty((BATCH_SIZE, 0), directions.dtype)
        return [
            merge_records(*none, totals, _explained(block, directions)) for block in self.tested_bases.drawn
        ]

    def larger(self, first: Any, second: Any) -> Any:
        if not self.moderated:
            return super().larger(first, second)
        return [merge_records(*one, *other) for one, other in zip(first, second, strict=True)]

    def conclude(self, figures: np.ndarray, maxima: Any) -> Outcome:
        scores, explained, totals, errors = figures
        df = self.model.df
        n_contrasts = len(self.model.contrasts)
        tested = totals > 0
        prior = Prior.fit(errors[tested] / df, df) if self.moderated else Prior()
        a, b = prior.weights(df)
        # No estimate has more degrees of freedom than all features together.
        total_df = min(df + prior.df, df * max(int(tested.sum()), 1))
        # Constant features divide by zero, and are set aside afterwards.
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = explained / (n_contrasts * (a + b * errors))
            pvalues = f_tail(ratios, n_contrasts, total_df)
            # A feature with no error at all is not normal. Its evidence is that no permutation does better.
            pvalues[np.isinf(ratios)] = self.design.smallest_exact_pvalue
            statistics = np.copysign(np.sqrt(ratios), scores) if n_contrasts == 1 else ratios
            variables = {"statistic": statistics, "pvalue": pvalues, "effect": scores / self.contrast_length}
            if maxima is not None:
                thresholds = explained / (a + b * totals) * (1 - self.tested_bases.tolerance) - 1e-20
                adjusted = westfall_young(self._largest(maxima, a, b), thresholds)
                variables["adjusted_pvalue"] = np.maximum(adjusted, pvalues)
            weights = np.array([a / totals, np.full(len(totals), b)] if self.keep else [])
        facts = {"prior_df": float(prior.df), "prior_variance": prior.variance} if self.moderated else {}
        return Outcome(variables, totals == 0, weights.reshape(-1, len(totals)), facts)

    def _largest(self, maxima: Any, a: float, b: float) -> np.ndarray:
        """The largest ratio of any feature under each permutation."""
        if self.moderated:
            ratios = [np.where(shares > 0, shares / (a / totals + b), 0) for totals, shares in maxima]
            largest = np.concatenate([block.max(axis=1, initial=0) for block in ratios])
        else:
            largest = maxima.ravel() / b
        return largest[: self.plan.n_relabellings]

    def heights(self, values: np.ndarray, block: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """t, or the root of F."""
        a, b = weights.astype(values.dtype)
        roots = block[0].T @ values if len(block) == 1 else np.sqrt(_explained(block, values))
        # A perfect fit gets a finite height.
        left = np.maximum(1 - np.square(roots), self.tested_bases.tolerance)
        return np.asarray(roots / np.sqrt(len(block) * (a + b * left)))


def _explained(block: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """By lane and feature, the share of the sum of squares that the contrasts explain."""
    products = block.transpose(0, 2, 1) @ directions
    products *= products
    return np.asarray(products[0] if len(block) == 1 else products.sum(axis=0))
