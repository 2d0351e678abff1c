"""What a test is given: the results of the pass, the design, and a seed."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oocore.design.design import Design, generator
from oocore.inference.adjusted import adjusted_statistic
from oocore.inference.bins import Bins
from oocore.inference.effect_size import between_share
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import Quadratic
from oocore.inference.relabellings import Plan
from oocore.methods.scan import Maxima
from oocore.metrics import MADD, METRICS, MetricLike, as_metric


@dataclass(eq=False)
class PooledSample:
    """Holds the samples of all groups together, as the summaries that the pass made of them."""

    #: The result for each `Summary` or `MADD`: by sample, or already as means over units.
    summaries: Mapping[Any, np.ndarray]
    design: Design
    #: None for distances that were not computed here.
    n_features: int | None
    n_resamples: int
    seed: int
    #: The number of samples that ranks were taken over, if more than those in the design.
    n_ranked: int | None = None
    #: Reasons not to trust a p-value, which the tests add to.
    warnings: list[str] = field(default_factory=list)
    #: Whether a graph was built on tied distances, so that it depends on the seed.
    random_ties: bool = False
    #: What the second pass found, if there was one.
    maxima: Maxima | None = None
    #: Which of the samples of the pass these are, if not all.
    samples: np.ndarray | None = None
    #: By test, the `Neighbourhoods` that were found beside the pass, where there is no whole matrix.
    neighbourhoods: Mapping[Any, Any] = field(default_factory=dict)
    _built: dict[Hashable, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        # What was built is larger than what it was built from, and another process can build it again.
        return vars(self) | {"_built": {}}

    @property
    def sizes(self) -> np.ndarray:
        return self.design.sizes

    @property
    def n_rows(self) -> int:
        """The number of things that are permuted: the samples, or the units if there are any."""
        return self.design.n_rows

    @property
    def plan(self) -> Plan:
        return Plan(self.design, self.n_resamples, self.seed)

    @property
    def permuted_bins(self) -> Bins | None:
        """The bins that the plan permutes in place of the rows, if there are any."""
        return None

    def sample_matrix(self, metric: MetricLike) -> np.ndarray:
        """Return the distances between samples, with shape (samples, samples).

        Covariates are taken out of Euclidean distances here, so that the pass need not do it.
        """
        resolved = as_metric(metric)
        if isinstance(resolved, MADD) and resolved not in self.summaries:
            return self.once(resolved, lambda: resolved.derive(self.sample_matrix(resolved.base)))
        matrix = self.summaries[resolved]
        design = self.design
        if design.adjusts and resolved == METRICS["euclidean"] and len(matrix) == design.n_samples:
            return self.once(resolved, lambda: design.sample_model.residual_distances(matrix))
        return matrix

    def matrix(self, metric: MetricLike) -> np.ndarray:
        """Return the distances between the design's rows, with shape (rows, rows)."""
        return self.once(("by row", as_metric(metric)), lambda: self.by_row(self.sample_matrix(metric)))

    def by_row(self, matrix: np.ndarray) -> np.ndarray:
        """Average a matrix over each pair of distinct units, unless it already has a row for each."""
        if len(matrix) == self.n_rows:
            return matrix
        means = self.design.unit_means(self.design.unit_means(matrix).T)
        np.fill_diagonal(means, 0)
        return (means + means.T) / 2

    def without_curves(self, kernel: np.ndarray) -> np.ndarray:
        """Take smooth functions of the covariates out of a kernel that is sensitive to the size of noise."""
        if self.design.scheme.exact:
            return kernel
        return self.design.curved_model.u_centred(self.by_row(kernel))

    def statistic(self, matrix: np.ndarray, weights: np.ndarray) -> Statistic:
        """Build the statistic that weights a matrix's blocks within and between groups.

        `weights` has shape (groups, groups). Where the design adjusts for a model, only their sign is used,
        which says whether the matrix holds similarities or distances.
        """
        matrix = self.by_row(matrix)
        if self.design.adjusts:
            return adjusted_statistic(matrix * np.sign(weights[0, 0]), self.design)
        return Quadratic(matrix, weights, self.sizes).statistic()

    def between_share(self, metric: MetricLike) -> tuple[float, float]:
        """Return the effect size R², and the value that chance alone would give it."""
        return between_share(self.sample_matrix(metric), self.design)

    def once(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """Build something that several tests may share."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def rng(self, purpose: str) -> np.random.Generator:
        return generator(self.seed, purpose)

    def pair(self, first: int, second: int) -> "PooledSample":
        """Return the pooled sample of two of the groups."""
        return self.subset(self.design.pair(first, second)[0])

    def subset(self, samples: np.ndarray) -> "PooledSample":
        """Return the pooled sample of some of the samples, without another pass."""
        rows = self._rows_of(samples)
        summaries = {}
        for summary, values in self.summaries.items():
            sample_axes = (0, 1) if isinstance(summary, MADD) else summary.sample_axes
            for axis in sample_axes:
                by_sample = values.shape[axis] == self.design.n_samples
                values = values.take(samples if by_sample else rows, axis)
            summaries[summary] = values
        return PooledSample(
            summaries,
            self.design.subset(samples),
            self.n_features,
            self.n_resamples,
            self.seed,
            n_ranked=self.n_ranked or self.design.n_samples,
            samples=samples if self.samples is None else self.samples[samples],
        )

    def _rows_of(self, samples: np.ndarray) -> np.ndarray:
        """Return the design's rows that hold these samples, in rising order."""
        return np.unique(self.design.by_sample(np.arange(self.n_rows))[samples])
