"""A study's design: which sample is in which group, stratum and unit, and its covariates."""

from collections import Counter
from dataclasses import dataclass, field, replace
from math import factorial, prod
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.linear_model import NEGLIGIBLE, LinearModel, averaging
from oocore.design.schemes import Scheme, kinds_of, propensity_strata


@dataclass(frozen=True, eq=False)
class Design:
    """Its rows are what is relabelled: the samples, or whole units where each lies in one group."""

    #: Each row's group and stratum, both numbered from 0.
    codes: np.ndarray
    labels: tuple[Any, ...]
    strata: np.ndarray
    #: Columns of numbers, by sample.
    covariates: np.ndarray | None = None
    #: Each sample's row, if the rows are units.
    units: np.ndarray | None = None
    #: The model's own strata, where `strata` are finer so as to hold a factor among the covariates exactly.
    intercepts: np.ndarray | None = None

    @classmethod
    def of(
        cls, codes: Any, labels: Any = None, strata: Any = None, covariates: Any = None, units: Any = None
    ) -> "Design":
        """From a value for each sample. A unit's samples must agree in group and stratum."""
        codes = np.asarray(codes)
        labels = tuple(range(codes.max() + 1) if labels is None else labels)
        codes = codes.astype(np.uint8 if len(labels) <= 256 else np.int32)
        if strata is None or not np.any(strata):
            strata = np.zeros(len(codes), int)
        else:
            strata = np.unique(strata, return_inverse=True)[1]
        if covariates is not None:
            covariates = np.asarray(covariates, float).reshape(len(codes), -1)
        if units is not None:
            _, first, units = np.unique(units, return_index=True, return_inverse=True)
            if len(first) < len(codes):
                return cls(codes[first], labels, strata[first], covariates, units)
        return cls(codes, labels, strata, covariates)

    def subset(self, samples: np.ndarray) -> "Design":
        """The design of some of the samples, with the groups that they hold."""
        groups, codes = np.unique(self.sample_codes[samples], return_inverse=True)
        covariates = None if self.covariates is None else self.covariates[samples]
        units = None if self.units is None else self.units[samples]
        labels = [self.labels[group] for group in groups]
        design = Design.of(codes, labels, self.by_sample(self.strata)[samples], covariates, units)
        if self.intercepts is None:
            return design
        coarse = Design.of(codes, labels, self.by_sample(self.intercepts)[samples], units=units)
        return replace(design, intercepts=coarse.strata)

    def pair(self, first: int, second: int) -> tuple[np.ndarray, "Design"]:
        """The samples of two groups, and their own design."""
        samples = np.flatnonzero(np.isin(self.sample_codes, (first, second)))
        return samples, self.subset(samples)

    def centred(self) -> "Design":
        """The same design, in which kernel tests compare samples with their own stratum's mean."""
        if self.adjusts or len(self.table) == 1:
            return self
        return replace(self, covariates=np.empty((self.n_samples, 0)))

    @property
    def adjusts(self) -> bool:
        """Whether tests take the model out of the data, besides respecting it when they relabel."""
        return self.covariates is not None

    @property
    def n_samples(self) -> int:
        return len(self.codes if self.units is None else self.units)

    @property
    def n_rows(self) -> int:
        """The number of things that are permuted: the samples, or the units where those move whole."""
        return len(self.codes)

    @property
    def row_noun(self) -> str:
        """What messages call the rows."""
        return "samples" if self.units is None else "units"

    @property
    def sample_codes(self) -> np.ndarray:
        """The group of each sample."""
        return self.by_sample(self.codes)

    @property
    def samples_by_group(self) -> dict[Any, int]:
        """The number of samples under each label."""
        return dict(zip(self.labels, np.bincount(self.sample_codes).tolist(), strict=True))

    @cached_property
    def table(self) -> np.ndarray:
        """The number of rows by stratum and group."""
        n_groups = len(self.labels)
        cells = self.strata * np.int64(n_groups) + self.codes
        return np.bincount(cells, minlength=(int(self.strata.max()) + 1) * n_groups).reshape(-1, n_groups)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each group."""
        return self.table.sum(axis=0)

    @property
    def is_balanced(self) -> bool:
        """Whether every stratum holds the groups in the same proportions."""
        return np.array_equal(self.table * self.n_rows, np.outer(self.table.sum(axis=1), self.sizes))

    def by_sample(self, values: np.ndarray) -> np.ndarray:
        """A value for each sample, given one for each row."""
        return values if self.units is None else values[self.units]

    def unit_means(self, values: np.ndarray) -> np.ndarray:
        """A value for each row, given one for each sample."""
        return values if self.units is None else self._averaging @ values

    @cached_property
    def model(self) -> LinearModel:
        """The strata and covariates over the rows. A covariate that varies in a unit enters by its mean."""
        strata = self.strata if self.intercepts is None else self.intercepts
        if self.covariates is None or self.units is None:
            return LinearModel.of(strata, self.covariates)
        means = self.unit_means(self.covariates)
        varies = np.ptp(means, axis=0) > NEGLIGIBLE * np.ptp(self.covariates, axis=0)
        return LinearModel.of(strata, means[:, varies])

    @cached_property
    def curved_model(self) -> LinearModel:
        """The model for statistics that see the size of the noise, which may follow a covariate in a curve.

        It adds the covariates' squares and cubes, and the leverages, which scale the residuals. None of that
        is needed where strata hold the covariates exactly.
        """
        if self.scheme.exact:
            return self.model
        varying = self.model.covariates[:, np.ptp(self.model.covariates, axis=0) > 0]
        standard = (varying - varying.mean(axis=0)) / varying.std(axis=0)
        return self.model.extended(np.column_stack([standard**2, standard**3, self.model.leverages]))

    @cached_property
    def sample_model(self) -> LinearModel:
        """The strata and covariates over the samples."""
        if self.units is None:
            return self.model
        return LinearModel.of(self.model.strata[self.units], self.covariates)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Samples by features as rows by features, with the strata and the covariates taken out."""
        if self.units is not None and self.adjusts:
            values = self.sample_model.residuals(values)
        return self.model.residuals(self.unit_means(values))

    @cached_property
    def indicators(self) -> np.ndarray:
        """A column for each group but the first."""
        return (self.codes[:, None] == np.arange(1, len(self.labels))).astype(float)

    @cached_property
    def label_columns(self) -> np.ndarray:
        """The columns whose effect is tested, each of length 1."""
        return self.indicators / np.sqrt(self.sizes[1:])

    @cached_property
    def label_residuals(self) -> np.ndarray:
        """The tested columns, less what the strata and covariates explain of them."""
        return self.model.residuals(self.label_columns)

    @cached_property
    def tested_df(self) -> int:
        """The degrees of freedom between groups that the model leaves."""
        return int(np.linalg.matrix_rank(self.label_residuals, NEGLIGIBLE))

    @property
    def effect_length(self) -> float | None:
        """A product with the tested basis, over this, is the second group's mean less the first's.

        It is None where several columns are tested, which have no one effect.
        """
        if len(self.labels) != 2:
            return None
        return float(np.linalg.norm(self.label_residuals[:, 0]) * np.sqrt(self.sizes[1]))

    def permuted_labels(self, order: np.ndarray) -> list[np.ndarray]:
        """Each column of `label_residuals` under a batch of permutations, as (rows, permutations)."""
        return [label.take(order) for label in self.label_residuals.T]

    @property
    def residual_df(self) -> int:
        """The degrees of freedom that the model and the groups leave for the error."""
        return self.n_rows - self.model.rank - self.tested_df

    @cached_property
    def scheme(self) -> Scheme:
        """Which permutations the null hypothesis allows."""
        # Covariates that are constant within strata leave the labels exchangeable there.
        inexact = self.adjusts and LinearModel.of(self.strata, self.model.covariates).slopes.shape[1] > 0
        applies = {"strata": len(self.table) > 1, "units": self.units is not None, "covariates": inexact}
        restrictions = frozenset(filter(applies.get, applies))
        if not inexact:
            return Scheme(self.codes, self.strata, restrictions)
        centred = self.model.centred(self.label_columns)
        strata = propensity_strata(self.strata, centred, centred - self.label_residuals)
        return Scheme(kinds_of(self.label_residuals), strata, restrictions)

    @property
    def count(self) -> int:
        """The number of distinct permutations, the observed one included."""
        return self.scheme.count

    @cached_property
    def smallest_exact_pvalue(self) -> float:
        """The least exact p-value, given that no test changes when groups of the same make-up swap names."""
        if self.scheme.exact:
            swaps = prod(map(factorial, Counter(map(tuple, self.table.T.tolist())).values()))
            return (swaps if self.count < 10**300 else 1) / self.count
        residuals = self.label_residuals[:, 0]
        rising, falling = (np.lexsort((sign * residuals, self.scheme.strata)) for sign in (1, -1))
        return (2 if np.allclose(residuals[rising], -residuals[falling]) else 1) / self.count

    def smallest_pvalue(self, n_resamples: int) -> float:
        """The least p-value that so many random permutations can give."""
        return max(self.smallest_exact_pvalue, 1 / (n_resamples + 1))

    def enumerates(self, n_resamples: int) -> bool:
        """Whether the permutations are so few that each is used once."""
        return self.count <= n_resamples

    @cached_property
    def _averaging(self) -> Any:
        return averaging(np.asarray(self.units))


@dataclass(frozen=True, eq=False)
class TermDesign(Design):
    """A design that tests any columns of numbers. Rows with the same values of them count as one group."""

    #: Orthonormal columns over the rows. Those of an interaction are free of its main effects.
    columns: np.ndarray = field(kw_only=True)
    categorical: bool = field(kw_only=True)
    #: For a term with a signed effect, the length of what the model leaves of its column, in its own units.
    column_length: float | None = field(default=None, kw_only=True)

    @property
    def effect_length(self) -> float | None:
        return self.column_length

    @cached_property
    def label_columns(self) -> np.ndarray:
        return self.columns

    @cached_property
    def smallest_exact_pvalue(self) -> float:
        # Numbers cannot swap names as groups do, though they may be as extreme in reverse.
        return super().smallest_exact_pvalue if self.categorical else min(1, 2 / self.count)


def generator(seed: int, purpose: str) -> np.random.Generator:
    """An independent stream for each use of a seed, so that adding a test changes no other's result."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode())))
