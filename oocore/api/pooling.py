"""From the data, or from saved distances, to the pooled sample that tests are run on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from oocore.api.checks import study_warnings, tallies_for
from oocore.api.data import is_distances
from oocore.api.distances import plan_reduction
from oocore.api.grouping import Grouping
from oocore.api.progress import progress_bar
from oocore.api.stored import Matrices, Stored
from oocore.design.design import Design
from oocore.errors import InputError, warn
from oocore.methods.engine import Verdict, needs_residuals, summaries_for
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import Suite, Tests, choose_tests
from oocore.metrics import MADD, METRICS, Metric, Reduced, Reduction, Summary
from oocore.stream.memory import check_fits, check_pass
from oocore.stream.running import run


@dataclass(frozen=True, eq=False)
class Input:
    """The user's data or distances, before any value is read."""

    data: Any
    stored: Stored | None
    cleaning: Reduction
    progress: bool | None

    @classmethod
    def of(
        cls, data: xr.DataArray | xr.Dataset, missing: str, standardize: bool, progress: bool | None
    ) -> "Input":
        cleaning = Reduction((), missing, standardize)
        if not is_distances(data):
            return cls(data, None, cleaning, progress)
        stored = Stored.of(data)
        stored.check_settings(missing, standardize)
        attrs = stored.dataset.attrs
        cleaning = Reduction((), attrs.get("missing", "raise"), bool(attrs.get("standardize", False)))
        return cls(stored.dataset, stored, cleaning, progress)

    @property
    def n_features(self) -> int | None:
        return self.stored.n_features if self.stored else self.data.size // self.data.sizes["sample"]

    @property
    def is_precomputed(self) -> bool:
        return bool(self.stored and self.stored.is_precomputed)

    def has_ranks(self, design: Design) -> bool:
        """Saved ranks are those of the data, and covariates that no strata hold need those of residuals."""
        return not self.stored or (design.scheme.exact and not self.is_precomputed)

    def suite(self, tests: Tests, design: Design) -> Suite:
        return choose_tests(tests, design, not self.stored, self.has_ranks(design))

    def needs(self, tests: Sequence[Method]) -> list[Summary | MADD]:
        needs = [need for test in tests for need in (test.needs_stored() if self.stored else test.needs())]
        # The effect size and the plots rest on a matrix, even where the test does not.
        has_metric = any(isinstance(need, Metric | MADD) for need in needs)
        return needs if has_metric else [*needs, METRICS["euclidean"]]

    def check_matrices(self, tests: Sequence[Method], design: Design) -> None:
        """Refuse matrices of all pairs that cannot fit."""
        needs = self.needs(tests)
        count = len({*needs, *summaries_for(needs)}) + max(1, sum(test.workspace for test in tests))
        count += (5 + 2 * len(tests)) * design.adjusts
        check_fits(8 * count * design.n_samples**2, f"Testing {design.n_samples:,} samples")
        if not self.stored:
            check_pass(summaries_for(needs), design.n_samples)

    def check(
        self, tests: Sequence[Method], design: Design, n_resamples: int, whole: bool = True
    ) -> list[str]:
        """Refuse what cannot be run or cannot fit, and give the warnings that are known before the pass.

        `whole` says that the tests will hold the matrices of all pairs.
        """
        for test in tests:
            test.check(design, self.n_features)
            if self.stored and test.reads_twice:
                raise InputError(f"{test} needs the features, which distances do not hold. Give it the data.")
        needs, kept = self.needs(tests), min(n_resamples, design.count)
        if whole:
            self.check_matrices(tests, design)
        check_fits(64 * len(tests) * kept, f"Keeping {kept:,} resamples", "Ask for fewer.")
        if not self.stored:
            return []
        variables = self.stored.variables_for(needs)
        if lacking := [need for need in variables if needs_residuals(need, design)]:
            raise InputError(
                f"Covariates cannot be taken out of saved {lacking[0].name!r} distances, only out of "
                "Euclidean ones. Give the data itself, or use permanova, which adjusts any distances "
                "linearly."
            )
        return self.stored.warnings(variables.values(), design.n_samples)

    def matrices(self, tests: Sequence[Method], grouping: Grouping) -> tuple[Matrices, list[str]]:
        """The first pass, and the warnings about the study that it brings up."""
        needs = self.needs(tests)
        if self.stored:
            matrices = self.stored.load(self.stored.variables_for(needs), grouping.rows)
            return matrices, study_warnings(self.data.assign_coords(matrices.tallies), grouping)
        tallies = tallies_for(self.data, self.cleaning.missing)
        reduced = self.read((*summaries_for(needs, grouping.design), *tallies), grouping.rows)
        values: dict[Summary | MADD, np.ndarray] = dict(
            zip(summaries_for(needs), reduced.results, strict=False)
        )
        warnings = study_warnings(self.data, grouping, reduced.results[-1] if tallies else None)
        return Matrices(values, reduced.n_features, reduced.n_dropped, reduced.n_imputed), warnings

    def read(self, summaries: tuple[Summary, ...], rows: np.ndarray, title: str = "Reading") -> Reduced:
        planned = plan_reduction(self.data, rows, replace(self.cleaning, summaries=summaries))
        with progress_bar(title, self.progress) as advance:
            return run(planned, [planned.reduced], advance)[0]


@dataclass(frozen=True, eq=False)
class Run:
    """What `compare` has once the tests have run, on whole matrices or on bins."""

    pooled: PooledSample
    verdict: Verdict
    #: That of the plots and the effect size.
    metric: Metric | MADD
    #: The tests for a pair of the groups.
    choose: Callable[[Design], Suite]
    warnings: list[str]
    #: The fields of the `Comparison`, and its settings, that the two ways fill differently.
    fields: dict[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)


def shown_metric(needs: Sequence[Summary | MADD]) -> Metric | MADD:
    """The metric of the plots and the effect size: the Euclidean one, unless the tests use only others."""
    metrics = [need for need in needs if isinstance(need, Metric | MADD)]
    return metrics[0] if metrics and METRICS["euclidean"] not in metrics else METRICS["euclidean"]


def said(warnings: list[str]) -> list[str]:
    for warning in warnings:
        warn(warning)
    return warnings
