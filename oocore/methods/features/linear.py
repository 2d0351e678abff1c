"""The t and the moderated t of each feature in a linear model, or F where several columns are tested."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from oocore.caching import cached_property
from oocore.design.matrix import MatrixDesign
from oocore.inference.batches import BATCH_SIZE, StackedBatches
from oocore.inference.multiple import westfall_young
from oocore.kernels.feature_fits import merge_records, raise_shares
from oocore.methods.features.base import FeatureTest, Outcome, Overall, Total
from oocore.methods.features.estimates import Estimates
from oocore.methods.features.fit import Fit, GroupModel
from oocore.methods.features.prior import Prior
from oocore.metrics import Tile
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile

AnyCompact = TypeVar("AnyCompact", SparseTile, GenotypeTile)

# Up to this many values, permutations are evaluated in float64, since the time saved would go unnoticed.
_ALWAYS_DOUBLE = 2**22
# A compact tile is fitted in runs of features that have at most this many sums.
_MOST_SUMS = 2**21


@dataclass(frozen=True, eq=False)
class LinearTest(FeatureTest):
    """Tests each feature by t or F, with its variance moderated by a prior if asked.

    A feature's variance is estimated as a + b x its residual sum of squares, where a is 0 without a prior. F
    then rises with the ratio explained / (a + b x total) of its sums of squares. Permutations are compared by
    that ratio, because it is bounded. The prior stays that of the observed labels.
    """

    moderated: bool = False
    name = "t tests of single features"
    likes_any_fill = True

    @property
    def relabels(self) -> bool:
        return self.adjust != "fdr"

    @property
    def exact(self) -> bool:
        return self.relabels and not self.moderated and self.design.scheme.exact

    @property
    def assumption(self) -> str:
        """The end of the sentence on what the p-values assume."""
        whitening = self.design.whitening if isinstance(self.design, MatrixDesign) else None
        if whitening is None:
            return "of equal variance"
        if whitening.ndim == 1:
            return "whose variances differ between the groups by the same ratios in all features"
        return "that are correlated as the samples are related"

    @property
    def basis(self) -> str:
        distribution = "F" if self.design.effect_length is None else "t"
        text = (
            f"P-values are from the {distribution} distribution, and assume normal errors {self.assumption}."
        )
        if self.relabels:
            text += f" Adjusted ones are {self.permutation_phrase}."
        return text

    @property
    def likes_sparse(self) -> bool:  # type: ignore[override]
        """Whether sums are all that the test needs. Permutations need each residual."""
        return not self.relabels and self.model.fits_compact

    @property
    def likes_genotypes(self) -> bool:  # type: ignore[override]
        return self.likes_sparse

    @cached_property
    def model(self) -> GroupModel:
        return GroupModel(self.design)

    @cached_property
    def tested_bases(self) -> StackedBatches:
        return StackedBatches(self.plan, self.kept_dtype.type)

    @property
    def kept_dtype(self) -> np.dtype:
        n_values = self.design.n_rows * self.n_features
        return np.dtype(np.float64 if n_values <= _ALWAYS_DOUBLE else np.float32)

    def measure(self, total: Total, tile: Tile) -> np.ndarray:
        fit = self.model.fit(tile, self.kept_dtype if self.relabels else None)
        if self.keep and fit.totals.any():
            tested = np.flatnonzero(fit.totals)
            kept = self.keep(fit.directions.take(tested, axis=1))
            total.kept.append((tile.positions[tested], kept))
        elif self.adjust == "fwer":
            maxima = self._records(fit) if self.moderated else self._largest_shares(fit)
            total.maxima = maxima if total.maxima is None else self.larger(total.maxima, maxima)
        return _figures(fit)

    def add_sparse(self, total: Total, tile: SparseTile) -> None:
        if self.likes_sparse:
            self._add_compact(total, tile)
        else:
            super().add_sparse(total, tile)

    def add_genotypes(self, total: Total, tile: GenotypeTile) -> None:
        self._add_compact(total, tile)

    def _add_compact(self, total: Total, tile: AnyCompact) -> None:
        for run in runs_of(tile, self.model.n_sums):
            total.tiles.append((run.positions, _figures(self.model.fit_compact(run))))

    def _largest_shares(self, fit: Fit) -> np.ndarray:
        """Return the largest partial R² of any feature, with shape (batches, permutations)."""
        batches = self.tested_bases.drawn
        shares = np.zeros((len(batches), BATCH_SIZE), batches.dtype)
        products = np.empty((batches.shape[1], len(fit.totals), BATCH_SIZE), batches.dtype)
        for batch, largest in zip(batches, shares, strict=True):
            np.matmul(fit.directions.T, batch, out=products)
            raise_shares(products, largest)
        return shares

    def _records(self, fit: Fit) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return, for each batch, the totals and partial R² of the features that could have the largest F.

        The prior is not known until all features are read. But under any prior, a feature is beaten by one
        with both a larger total and a larger R², so only the others are kept. Both arrays have the shape
        (permutations, features kept).
        """
        order = np.argsort(-fit.totals)
        totals = fit.totals[None, order]
        directions = fit.directions.take(order, axis=1)
        no_totals = np.empty((BATCH_SIZE, 0))
        no_shares = np.empty((BATCH_SIZE, 0), directions.dtype)
        return [
            merge_records(no_totals, no_shares, totals, _explained_shares(batch, directions))
            for batch in self.tested_bases.drawn
        ]

    def larger(self, first: Any, second: Any) -> Any:
        if not self.moderated:
            return super().larger(first, second)
        return [merge_records(*one, *other) for one, other in zip(first, second, strict=True)]

    def estimates(self, figures: np.ndarray) -> Estimates:
        """Name the figures of a block of features."""
        scores, explained, totals, errors, means = figures
        return Estimates(
            scores=scores,
            explained=explained,
            errors=errors,
            tested_df=len(self.model.tested_basis),
            residual_df=self.model.df,
            lengths=self.design.effect_length,
            means=means,
            varies=totals > 0,
        )

    def conclude(self, figures: np.ndarray, overall: Overall) -> Outcome:
        _, explained, totals, _, _ = figures
        prior = overall.prior
        variables = self.estimates(figures).variables(prior, self.design.smallest_exact_pvalue)
        a, b = prior.weights(self.model.df)
        weights = None
        # Constant features divide by zero, and are set aside afterwards.
        with np.errstate(divide="ignore", invalid="ignore"):
            if overall.maxima is not None:
                ratios = explained / (a + b * totals)
                thresholds = ratios * (1 - self.tested_bases.tolerance) - 1e-20
                adjusted = westfall_young(self._largest_ratios(overall.maxima, a, b), thresholds)
                variables["adjusted_pvalue"] = np.maximum(adjusted, variables["pvalue"])
            if self.keep:
                # The kept residuals have length 1, so the prior's part is put on that scale.
                weights = np.array([a / totals, np.full(len(totals), b)])
        return Outcome(variables, totals == 0, weights, self.facts_of(prior))

    def facts_of(self, prior: Prior) -> dict[str, float]:
        """Return what the result records of the prior."""
        return {"prior_df": float(prior.df), "prior_variance": prior.variance} if self.moderated else {}

    def _largest_ratios(self, maxima: Any, a: float, b: float) -> np.ndarray:
        """Return the largest explained / (a + b x total) of any feature under each permutation."""
        if self.moderated:
            ratios = [np.where(shares > 0, shares / (a / totals + b), 0) for totals, shares in maxima]
            largest = np.concatenate([batch.max(axis=1, initial=0) for batch in ratios])
        else:
            largest = maxima.ravel() / b
        return largest[: self.plan.n_relabellings]

    def heights(self, values: np.ndarray, batch: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return t where the effect has a sign, and otherwise the root of F."""
        a, b = weights.astype(values.dtype)
        n_tested = len(self.model.tested_basis)
        is_signed = self.design.effect_length is not None
        correlations = batch[0].T @ values if is_signed else np.sqrt(_explained_shares(batch, values))
        # The floor gives a perfect fit a finite height.
        unexplained = np.maximum(1 - np.square(correlations), self.tested_bases.tolerance)
        return np.asarray(correlations / np.sqrt(n_tested * (a + b * unexplained)))


def runs_of(tile: AnyCompact, n_sums: int) -> Iterator[AnyCompact]:
    """Cut a tile into runs of features, so that `n_sums` for each feature take little memory."""
    numbers = np.arange(len(tile.positions)) // max(_MOST_SUMS // n_sums, 1)
    for number in range(numbers.max(initial=-1) + 1):
        yield tile.select(numbers == number)


def _figures(fit: Fit) -> np.ndarray:
    explained = np.square(fit.scores).sum(axis=0)
    return np.array([fit.scores[0], explained, fit.totals, fit.errors, fit.means])


def _explained_shares(batch: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the partial R² of the groups, with shape (permutations, features)."""
    products = batch.transpose(0, 2, 1) @ directions
    products *= products
    return np.asarray(products[0] if len(batch) == 1 else products.sum(axis=0))
