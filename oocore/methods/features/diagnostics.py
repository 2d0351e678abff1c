"""Where a test of each feature is known to be wrong or blind, judged from evenly spaced features."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import special

from oocore.design.design import Design, generator
from oocore.design.effects import LinearDesign
from oocore.design.matrix import MatrixDesign, ModelMatrix
from oocore.errors import USE_VOOM, StudyWarning, listing
from oocore.inference.multiple import LEVEL
from oocore.inference.relabellings import orthonormal
from oocore.methods.features.base import FeatureTest
from oocore.methods.features.group_variances import standardised_residuals
from oocore.methods.features.linear import LinearTest
from oocore.methods.features.weighted import ObservedValues, WeightedTest
from oocore.metrics import Tile
from oocore.metrics.values import Columns
from oocore.value_range import LARGEST_LOG

# The checks look at up to so many features and values, and at no fewer features than the last.
_MOST_FEATURES = 4096
_MOST_VALUES = 2**22
_FEWEST_FEATURES = 32
_COUNT_TRANSFORMS = ("thin", "log-median-ratio", "log-cpm", "log1p")
# With more rows than this, a t of low counts is near enough to normal, and as powerful as any.
_MOST_ROWS_FOR_VOOM = 100
# The t's null variance may be off by these factors before unequal variances are warned of.
_MOST_INFLATION = 1.15
_LEAST_INFLATION = 0.7
# The tails are tried under so many permutations, of which this share may give a false discovery.
_N_PERMUTATIONS = 256
_MOST_FALSE = 0.12
_LEAST_DF_FOR_TAILS = 10
_MOST_ROWS_FOR_TAILS = 2**16
# Genomic inflation is warned of above this, and beyond its sampling error.
_MOST_GENOMIC_INFLATION = 1.2
_FEWEST_VARIANTS = 100
_COMMON_FREQUENCY = 0.05


@dataclass(frozen=True, eq=False)
class Probe(Columns):
    """Gathers the evenly spaced features that the checks look at."""

    takes_gaps = True

    @classmethod
    def of(cls, n_samples: int, n_features: int) -> "Probe":
        n_wanted = int(np.clip(_MOST_VALUES // n_samples, _FEWEST_FEATURES, _MOST_FEATURES))
        return cls(np.arange(0, n_features, ceil(n_features / n_wanted)))


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What the checks need to know besides the features. It travels with the graph."""

    test: FeatureTest
    built: LinearDesign
    transform: str | None
    #: Whether the features are labelled as variants.
    named_variants: bool

    def has_inflation(self, values: np.ndarray) -> bool:
        """Whether the probed values are genotypes, for which the genomic inflation is reported."""
        # Zeros and ones alone may as well be genes that are detected or not.
        has_twos = self.named_variants or (values == 2).any()
        return bool(has_twos) and self._are_genotypes(values)

    def inflation_warnings(self, inflation: float, tile: Tile, pvalues: np.ndarray) -> list[StudyWarning]:
        """A warning if most variants seem to be associated. `pvalues` are those of the tile's variants."""
        if not inflation > _MOST_GENOMIC_INFLATION:
            return []
        # A rare variant's statistic has few possible values, so its median is off even without a fault.
        frequencies = np.nan_to_num(tile.double).mean(axis=0) / 2
        is_common = np.minimum(frequencies, 1 - frequencies) >= _COMMON_FREQUENCY
        pvalues = pvalues[is_common & ~np.isnan(pvalues)]
        # The median of so many chi-squares has a relative standard error of 2.33 over their root.
        if (
            len(pvalues) < _FEWEST_FEATURES
            or _chi_square_ratio(np.median(pvalues)) < 1 + 3 * 2.33 / len(pvalues) ** 0.5
        ):
            return []
        cause = (
            f"The test statistics are inflated: their median is {inflation:.3g} times what chance gives. "
            "Related samples, or samples of different ancestry, make most variants seem associated."
        )
        if self._whitening is not None and self._whitening.ndim == 2:
            return [
                StudyWarning(cause, "The kinship does not explain it, so check for batches of genotyping.")
            ]
        return [StudyWarning(cause, 'Use test="t" with relatedness=True (--test t --relatedness).')]

    def warnings(self, tile: Tile, looks_like_counts: bool) -> list[StudyWarning]:
        """The first fault of a t test that the features show. Mending it would change the others."""
        test = self.test
        if not isinstance(test, LinearTest) or tile.positions.size < _FEWEST_FEATURES:
            return []
        is_voom = isinstance(test, WeightedTest) and not isinstance(test.weighting, ObservedValues)
        if not is_voom and (found := self._count_warnings(tile, looks_like_counts)):
            return found
        matrix, residuals = self._residuals(test, tile)
        if residuals.shape[1] < _FEWEST_FEATURES:
            return []
        # A genotype's variance follows from its mean, so groups that differ in it are no fault of the noise.
        found = [] if self._are_genotypes(tile.values) else self._variance_warnings(matrix, residuals)
        return found if found or is_voom else self._tail_warnings(matrix, residuals)

    def _are_genotypes(self, values: np.ndarray) -> bool:
        # An infinite value is a gap too. Leaving the gaps out takes a copy, which few data sets need.
        low, high = _range(values)
        if np.isinf(low) or np.isinf(high):
            low, high = _range(values[np.isfinite(values)])
        if not 0 <= low <= high <= 2:
            return False
        # A median that fills a gap may end in a half.
        return self.named_variants or _are_whole(2 * values)

    @property
    def _whitening(self) -> np.ndarray | None:
        design = self.test.design
        return design.whitening if isinstance(design, MatrixDesign) else None

    def _count_warnings(self, tile: Tile, looks_like_counts: bool) -> list[StudyWarning]:
        if not looks_like_counts and self.transform not in _COUNT_TRANSFORMS:
            return []
        design = self.built.design
        values = np.where(tile.gaps, 0, tile.double) if tile.has_gap.any() else tile.double
        is_unlogged = values.max() > LARGEST_LOG or _are_whole(values)
        if looks_like_counts and self.transform is None and is_unlogged:
            cause = (
                "The values look like counts. Their variance grows with their mean and with each sample's "
                "depth, so a t test of them misses most changes, and may find some that are not there."
            )
            return [StudyWarning(cause, USE_VOOM)]
        rows = design.unit_means(values)
        rows = rows[:, np.ptp(rows, axis=0) > 0]
        share_low = np.mean((rows == 0).mean(axis=0) >= 0.25) if rows.size else 0
        if share_low >= 0.2 and design.n_rows <= _MOST_ROWS_FOR_VOOM:
            cause = (
                f"Many counts are low: {share_low:.0%} of the features that vary are zero in a quarter of "
                f"the {design.row_noun} or more. A t test of their logarithms misjudges their variance, and "
                "they use up the power for the rest."
            )
            return [StudyWarning(cause, USE_VOOM)]
        return self._composition_warnings(rows) if self.transform in ("thin", "log-cpm") else []

    def _composition_warnings(self, rows: np.ndarray) -> list[StudyWarning]:
        """These transforms compare shares of the reads, so a few abundant features can move all others."""
        matrix = self.built.matrix
        rows = rows[:, rows.all(axis=0)]
        if matrix.effect_length is None or matrix.strata is None or rows.shape[1] < _FEWEST_FEATURES:
            return []
        scores = matrix.tested[:, 0] @ rows
        deviations = np.sqrt(np.square(matrix.residuals(rows)).sum(axis=0) / matrix.residual_df)
        typical_t = np.median(scores / np.maximum(deviations, 1e-12))
        if abs(typical_t) < 1:
            return []
        cause = (
            f"Most features change in one direction, with a median t of {typical_t:.2g}. The transform "
            f"{self.transform} compares shares of the reads, so a few abundant features that change make all "
            "the others seem to."
        )
        return [StudyWarning(cause, USE_VOOM)]

    def _residuals(self, test: LinearTest, tile: Tile) -> tuple[ModelMatrix, np.ndarray]:
        """The model, and the residuals at length 1 that the test takes to be alike in variance."""
        design = test.design
        matrix = self.built.matrix
        if self.test.takes_gaps and design.units is None:
            # Only complete features are looked at, so the others need no work.
            complete = ~tile.has_gap
            tile = Tile(tile.values.compress(complete, axis=1), tile.positions[complete])
        if isinstance(test, WeightedTest):
            residuals = standardised_residuals(matrix, test.weighting, tile)
            if test.row_weights is not None:
                residuals *= np.sqrt(test.row_weights)[:, None]
        elif isinstance(design, MatrixDesign) and design.whitening is not None:
            matrix = design.matrix
            varies = tile.spans > 0
            residuals = matrix.residuals(design.rows_of(tile.double[:, varies]))
        elif test.model.fits_compact:
            return matrix, test.model.unit_errors(tile)
        else:
            residuals = standardised_residuals(matrix, ObservedValues(design.units), tile)
        lengths = np.linalg.norm(residuals, axis=0)
        usable = (lengths > 0) & np.isfinite(lengths)
        return matrix, residuals[:, usable] / lengths[usable]

    def _variance_warnings(self, matrix: ModelMatrix, residuals: np.ndarray) -> list[StudyWarning]:
        """The t pools the variance over all rows, but its numerator rests mostly on the small groups."""
        groups = self.built.groups
        is_weighted = self._whitening is not None or getattr(self.test, "row_weights", None) is not None
        df = 1 - matrix.leverages
        if groups is None or is_weighted or df.min() < 0.01 or groups.n_rows <= len(groups.labels):
            return []
        variances = np.square(residuals).mean(axis=1, dtype=float) / df
        inflation = np.square(matrix.tested).mean(axis=1) @ variances / np.average(variances, weights=df)
        if _LEAST_INFLATION <= inflation <= _MOST_INFLATION or not _differ(
            np.log(variances + 1e-300), groups
        ):
            return []
        by_group = np.bincount(groups.codes, variances) / groups.sizes
        noisiest = listing([groups.labels[by_group.argmax()]])
        quietest = listing([groups.labels[by_group.argmin()]])
        effect = "too small" if inflation > 1 else "too large"
        cause = (
            f"The groups differ in noise: {noisiest} varies more than {quietest}. The test takes their "
            f"variances to be equal, and with groups of these sizes its p-values are then {effect}, also "
            "after permutation."
        )
        return [StudyWarning(cause, "Use equal_var=False (--no-equal-var), which weights each group.")]

    def _tail_warnings(self, matrix: ModelMatrix, residuals: np.ndarray) -> list[StudyWarning]:
        """Permute the labels against the residuals, and see how often the t distribution finds something."""
        n_rows, n_features = residuals.shape
        n_tested = matrix.tested.shape[1]
        df = matrix.residual_df - n_tested
        by_permutation = self.test.relabels
        is_one_sample = self.built.matrix.strata is None
        if (
            by_permutation
            or is_one_sample
            or df < _LEAST_DF_FOR_TAILS
            or n_rows * n_tested > _MOST_ROWS_FOR_TAILS
        ):
            return []
        rng = generator(0, "tails")
        # The share of a feature's squares at which its p-value survives Bonferroni's correction.
        threshold = special.betainccinv(n_tested / 2, df / 2, LEVEL / n_features)
        batches = []
        for _ in range(8):
            orders = rng.permuted(np.tile(np.arange(n_rows), (_N_PERMUTATIONS // 8, 1)), axis=1).T
            bases = orthonormal(np.array([matrix.residuals(column[orders]) for column in matrix.tested.T]))
            batches.append(bases.astype(residuals.dtype))
        shares = sum(np.square(basis.T @ residuals) for basis in np.concatenate(batches, axis=2))
        n_false = np.count_nonzero(np.max(shares, axis=1) >= threshold)
        if n_false < _MOST_FALSE * _N_PERMUTATIONS:
            return []
        cause = (
            "The t distribution does not hold in its far tail here, as happens with skewed or rare values "
            f"and unequal groups: with the labels shuffled, {n_false / _N_PERMUTATIONS:.0%} of the shuffles "
            "gave a discovery, where 5% should."
        )
        return [StudyWarning(cause, self._by_permutation())]

    def _by_permutation(self) -> str:
        """The advice on a test whose p-values come from permutation."""
        gaps = ' with missing="drop" or "impute"' if self.test.takes_gaps else ""
        compares_groups = self.built.design is self.built.groups and self._whitening is None
        if compares_groups:
            return (
                f'Use test="cramer-von-mises" (--test cramer-von-mises){gaps}, which permutes each feature.'
            )
        return f'Use adjust="fwer" (--adjust fwer){gaps}, whose adjusted p-values come from permutation.'


def genomic_inflation(median_pvalue: float, n_tests: int) -> float:
    """The median chi-square over its value under the null hypothesis, or NaN if the tests are few."""
    return _chi_square_ratio(median_pvalue) if n_tests >= _FEWEST_VARIANTS else np.nan


def _chi_square_ratio(pvalue: float) -> float:
    return float(special.chdtri(1, pvalue) / special.chdtri(1, 0.5))


def _range(values: np.ndarray) -> tuple[float, float]:
    """The smallest and the largest value that is not NaN. Without any, they are infinite and reversed."""
    return np.fmin.reduce(values, axis=None, initial=np.inf), np.fmax.reduce(
        values, axis=None, initial=-np.inf
    )


def _are_whole(values: np.ndarray) -> bool:
    """Whether no value has a fraction. One that is missing has none."""
    return not (np.floor(values) < values).any()


def _differ(values: np.ndarray, groups: Design) -> bool:
    """Whether the groups differ in these values of their rows, beyond how the rows of one group do."""
    means = np.bincount(groups.codes, values) / groups.sizes
    between = groups.sizes @ np.square(means - values.mean())
    within = np.square(values - means[groups.codes]).sum()
    n_groups = len(groups.labels)
    share = between / (between + within or 1)
    return bool(special.betaincc((n_groups - 1) / 2, (groups.n_rows - n_groups) / 2, share) < 0.01)
