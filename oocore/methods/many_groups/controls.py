"""How much the controls of a screen differ among themselves, and whether a group stands out from that.

Each control is taken to have a random effect of its own, such as that of its well or clone. A group without
an effect of interest has one too. This is a one-way analysis of variance with random effects, on distances as
in Rizzo and Székely's DISCO, with Box's approximation to its null distribution.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from oocore.caching import cached_property
from oocore.design.design import Design, generator
from oocore.design.hypothesis import crossed
from oocore.design.linear_model import NEGLIGIBLE, LinearModel
from oocore.inference.bin_model import BinModel
from oocore.inference.relabellings import observed
from oocore.methods.binned import BinnedSample
from oocore.methods.pooled import PooledSample
from oocore.metrics import MetricLike
from oocore.metrics.patches import Lineup

# The controls are summed in at least about this many bins, whose spread is the error, and in at most so many.
_FEWEST_BINS = 256
_MOST_BINS = 2048
# Box's approximation has too thin a tail where a few dimensions dominate, so they are divided by this too.
_TAIL_MARGIN = 1.15


class Separation(NamedTuple):
    """How far one group lies from the reference."""

    #: The mean square between the two over that within them, and the latter's degrees of freedom.
    f_value: float
    df: float
    #: How many times the variance of the controls' own effects adds to the mean square between the two.
    weight: float


@dataclass(frozen=True, eq=False)
class ControlVariation:
    """The analysis of variance of the controls. Variances are sums over the dimensions of the distance."""

    #: The mean square within controls, and its degrees of freedom.
    within: float
    df_within: int
    #: The inner products of orthonormal contrasts between the controls, (contrasts, contrasts).
    products: np.ndarray
    #: How many times the variance of the controls' own effects adds to each contrast's square.
    weights: np.ndarray
    #: The effective number of dimensions of the variation within controls.
    dimensions_within: float

    @classmethod
    def of(cls, sums: np.ndarray, model: LinearModel, controls: np.ndarray) -> "ControlVariation | None":
        """From distances summed over pairs of bins, and each bin's control. None if they cannot be compared.

        The model's scales are the roots of the bins' sizes.
        """
        gram = model.project(-sums / np.outer(model.scales, model.scales) / 2)
        indicators = model.scales[:, None] * (controls[:, None] == np.unique(controls))
        contrasts, lengths, _ = np.linalg.svd(model.residuals(indicators), full_matrices=False)
        kept = lengths > NEGLIGIBLE * model.scales.sum()
        contrasts = contrasts[:, kept]
        df_within = len(gram) - model.rank - contrasts.shape[1]
        if not kept.any() or df_within < 2:
            return None
        along_contrasts = gram @ contrasts
        products = contrasts.T @ along_contrasts
        trace = gram.trace() - products.trace()
        if not trace > NEGLIGIBLE * abs(gram.trace()):
            return None
        squares = np.vdot(gram, gram) - 2 * np.square(along_contrasts).sum() + np.square(products).sum()
        dimensions = _dimensions(trace, squares, df_within)
        return cls(trace / df_within, df_within, products, np.square(lengths[kept]), dimensions)

    @property
    def df_between(self) -> int:
        return len(self.weights)

    @property
    def f_value(self) -> float:
        return float(self.products.trace() / self.df_between / self.within)

    @property
    def pvalue(self) -> float:
        """Of the hypothesis that the controls are alike."""
        dimensions = self.dimensions_within
        f_value = max(self.f_value, 0)
        return float(special.fdtrc(dimensions * self.df_between, dimensions * self.df_within, f_value))

    @property
    def effect_variance(self) -> float:
        """The variance of the controls' own effects, as a share of that within them."""
        return max(self.f_value - 1, 0) / float(self.weights.mean())

    @cached_property
    def dimensions_between(self) -> float:
        """The effective number of dimensions in which controls differ, two standard errors too low.

        Too many would make the tail too thin, and a few controls give only a rough estimate.
        """
        count = self.df_between
        deviations = np.sqrt(1 + self.weights * self.effect_variance)
        alike = self.products / np.outer(deviations, deviations)
        estimate = _dimensions(alike.trace(), np.vdot(alike, alike), count)
        relative_error = 2 / np.sqrt((count - 1) * (count + 2))
        return float(min(estimate, self.dimensions_within) / (1 + 2 * relative_error) / _TAIL_MARGIN)

    def pvalue_of(self, group: Separation) -> float:
        """The p-value of the hypothesis that a group is one more control."""
        variance = self.effect_variance
        expected = 1 + group.weight * variance
        # The spread within the group and the reference takes in what lies between the controls.
        f_value = group.f_value * (1 + variance * self.weights.sum() / group.df) / expected

        # In a group that is larger than the controls, their own effects weigh more than they were seen to.
        larger = group.weight / self.weights.mean()
        magnified = larger * self.f_value / expected
        dimensions = max(self.dimensions_between / max(magnified, 1) ** 2, 1)
        # These are Satterthwaite's degrees of freedom for the expected mean square.
        squares = 1 + self.weights * variance
        df_controls = squares.sum() ** 2 / np.square(squares).sum()
        df = 1 / (magnified**2 / df_controls + ((1 - larger) / expected) ** 2 / self.df_within)
        return float(special.fdtrc(dimensions, dimensions * min(df, group.df), max(f_value, 0)))


@dataclass(frozen=True, eq=False)
class Controls:
    """The labels that are pooled as the reference, which is group 0 of the design."""

    design: Design
    #: Each sample's control, numbered from 0, or -1 outside the reference. A unit's samples must agree.
    codes: np.ndarray
    seed: int

    @cached_property
    def samples(self) -> np.ndarray:
        return np.flatnonzero(self.codes >= 0)

    @cached_property
    def own_design(self) -> Design:
        """The design of the controls' samples, in which each control is a group."""
        pooled = self.design.subset(self.samples)
        labels, codes = np.unique(_by_row(self.codes[self.samples], pooled), return_inverse=True)
        return replace(pooled, codes=codes, labels=tuple(labels))

    def lineup(self) -> Lineup:
        """The controls' samples, in the bins over which `from_sums` wants their distances."""
        return Lineup.of(self._bins, self.own_design.units).among(self.samples)

    def from_sums(self, sums: np.ndarray) -> ControlVariation | None:
        first_rows = np.unique(self._bins, return_index=True)[1]
        no_covariates = np.empty((len(sums), 0))
        model = LinearModel(self._strata[first_rows], no_covariates, np.sqrt(np.bincount(self._bins)))
        return ControlVariation.of(sums, model, self.own_design.codes[first_rows])

    def from_matrix(self, distances: np.ndarray) -> ControlVariation | None:
        """From the distances between the rows of the controls' own design."""
        if not self.design.scheme.exact:
            return ControlVariation.of(distances, self.own_design.model, self.own_design.codes)
        joining = sparse.csr_array((np.ones(len(distances)), (self._bins, np.arange(len(distances)))))
        return self.from_sums(joining @ (joining @ distances).T)

    def separation(self, pooled: PooledSample, samples: np.ndarray, metric: MetricLike) -> Separation:
        """For the pooled sample of one group and the reference, which holds these samples of the design."""
        design = pooled.design
        distances = pooled.matrix(metric)
        tested_basis = observed(design).tested_basis[0, :, 0]
        if isinstance(pooled, BinnedSample):
            share, _ = BinModel.of(design, pooled.bins).between_share(distances, 0)
        else:
            projected = design.model.project(distances)
            share = tested_basis @ projected @ tested_basis / (projected.trace() or 1)
        df = max(design.residual_df, 1)
        weight = np.square(np.bincount(_by_row(self.codes[samples], design) + 1, tested_basis)).sum()
        return Separation(float(df * share / max(1 - share, 1e-12)), df, float(weight))

    @cached_property
    def _strata(self) -> np.ndarray:
        """Where strata are too many for the bins, their effects count as the controls' own."""
        strata = self.own_design.strata
        return strata if crossed(self.own_design.codes, strata).max() < _MOST_BINS else np.zeros_like(strata)

    @cached_property
    def _bins(self) -> np.ndarray:
        """Each row's bin. The rows of each control and stratum are dealt at random into a few."""
        parts = crossed(self.own_design.codes, self._strata)
        n_slots = max(_FEWEST_BINS // (parts.max() + 1), 2)
        order = np.lexsort((generator(self.seed, "controls").random(len(parts)), parts))
        return crossed(parts, np.argsort(order) % n_slots)


def _by_row(values: np.ndarray, design: Design) -> np.ndarray:
    """The value of each row's first sample."""
    return values if design.units is None else values[np.unique(design.units, return_index=True)[1]]


def _dimensions(trace: float, squares: float, df: int) -> float:
    """Estimate tr(S)² / tr(S²) for a covariance S, from the trace and sum of squares of a Wishart matrix.

    The estimate of tr(S²) is Bai and Saranadasa's.
    """
    trace_of_square = (squares - trace**2 / df) / ((df - 1) * (df + 2))
    square_of_trace = (trace / df) ** 2 - 2 * trace_of_square / df
    return float(max(square_of_trace / max(trace_of_square, 1e-9 * (trace / df) ** 2), 1))
