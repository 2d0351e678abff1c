"""What the tests of whole groups need of a study, and which of them it allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from oocore.analyses.memory import check_resamples_fit
from oocore.design.design import Design
from oocore.errors import InputError, warn
from oocore.findings import signed_heading
from oocore.inference.multiple import LEVEL
from oocore.methods.default.kinds import supported_kinds
from oocore.methods.engine import Verdict, needs_residuals, summaries_for
from oocore.methods.local.excess import LocalExcess, subpopulation_pvalue
from oocore.methods.local.neighbourhoods import Scan
from oocore.methods.many_groups.pairwise_tests import Chooser
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import Suite, Tests, choose_tests
from oocore.metrics import MADD, METRICS, Metric, Summary
from oocore.study.measured import Measured
from oocore.study.reading import Request
from oocore.study.study import Study

#: The kinds of difference that are claimed, and the p-value of each that was tested.
Kinds = tuple[list[str], dict[str, float]]


@dataclass(frozen=True, eq=False)
class Tested:
    """What `compare` has once the tests have run, on whole matrices or on bins."""

    #: It keeps its matrices only if there are pairs of groups to test.
    pooled: PooledSample
    verdict: Verdict
    #: The metric of the plots and the effect size.
    metric: Metric | MADD
    #: Gives the tests for a pair of the groups.
    choose: Chooser
    #: The fields of the `Comparison`, and its settings, that the two ways fill differently.
    fields: dict[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        pooled: PooledSample,
        verdict: Verdict,
        metric: Metric | MADD,
        choose: Chooser,
        fields: dict[str, Any],
    ) -> "Tested":
        """Add the effect size, and let go of all that need not leave a worker."""
        effect_size, chance_effect_size = pooled.between_share(metric)
        fields = fields | {"effect_size": effect_size, "chance_effect_size": chance_effect_size}
        summaries = pooled.summaries if len(pooled.design.labels) > 2 else {}
        kept = replace(pooled, summaries=summaries, neighbourhoods={}, _built={})
        return cls(kept, verdict, metric, choose, fields)


def name_kinds(suite: Suite, verdict: Verdict, test_kinds: Callable[[], Kinds]) -> Kinds:
    """How the groups differ, if they do. The rotation test is itself one of location."""
    if verdict.pvalue > LEVEL:
        return [], {}
    if suite.rotates:
        return ["location"], {"location": verdict.pvalue}
    return test_kinds()


def with_subpopulation(kinds: Kinds, suite: Suite, pooled: PooledSample, ids: pd.Index) -> dict[str, Any]:
    """The fields that say how the groups differ, once any part for a subpopulation has had its say."""
    names, pvalues = kinds
    local = [test for test in suite.tests if isinstance(test, LocalExcess)]
    if not names or not local:
        return {"kinds": names, "kind_pvalues": pvalues}
    scan = local[0].scan(pooled)
    pvalues = pvalues | {"subpopulation": subpopulation_pvalue(scan)}
    fields: dict[str, Any] = {"kinds": supported_kinds(pvalues), "kind_pvalues": pvalues}
    if "subpopulation" in fields["kinds"]:
        significant = np.flatnonzero(scan.adjusted <= LEVEL)
        best_first = significant[np.argsort(-scan.scores[significant], kind="stable")]
        table = neighbourhoods_table(scan, best_first, ids)
        fields["subpopulation"] = table.assign(position=scan.neighbourhoods.centres[best_first])
    return fields


def neighbourhoods_table(scan: Scan, chosen: np.ndarray, ids: pd.Index) -> pd.DataFrame:
    """A row for each of the chosen neighbourhoods, under the id of the sample at its centre."""
    design = scan.neighbourhoods.design
    centres = scan.neighbourhoods.centres[chosen]
    labels = pd.Series(design.labels).to_numpy()
    excess = scan.neighbourhoods.excess()[chosen]
    statistics = scan.scores[chosen]
    if len(labels) == 2:
        statistics = np.where(excess == 1, 1, -1) * np.sqrt(statistics)
    columns = {
        "group": labels[design.sample_codes[centres]],
        "excess": labels[excess],
        "statistic": statistics,
        "pvalue": scan.pvalues[chosen],
        "adjusted_pvalue": scan.adjusted[chosen],
    }
    table = pd.DataFrame(columns, ids[centres].rename("sample"))
    return table.rename_axis(columns=signed_heading(design.labels))


def has_ranks(study: Study, design: Design) -> bool:
    """Whether there are rank distances. Covariates need those of the residuals, which are never saved."""
    return not study.stored or (design.scheme.exact and not study.is_precomputed)


def suite_for(study: Study, tests: Tests, design: Design) -> Suite:
    """The tests that the user's choice stands for in this study."""
    return choose_tests(tests, design, features=not study.stored, ranks=has_ranks(study, design))


def needs_of(study: Study, tests: Sequence[Method]) -> list[Summary | MADD]:
    """What the tests need of the pass. There is always a metric, for the effect size and the plots."""
    needs = [need for test in tests for need in (test.needs_stored() if study.stored else test.needs())]
    has_metric = any(isinstance(need, Metric | MADD) for need in needs)
    return needs if has_metric else [*needs, METRICS["euclidean"]]


def check_tests(study: Study, tests: Sequence[Method], design: Design, n_resamples: int) -> None:
    """Refuse, before the pass, tests that cannot be run on this design or from saved distances."""
    for test in tests:
        test.check(design, study.n_features)
        if study.stored and test.reads_twice:
            raise InputError(f"{test} needs the features, which distances do not hold. Give it the data.")
    check_resamples_fit(len(tests), design, n_resamples)
    if not study.stored:
        return
    for need in study.stored.variables_for(needs_of(study, tests)):
        if needs_residuals(need, design):
            raise InputError(
                f"Covariates cannot be taken out of saved {need.name!r} distances, only out of Euclidean "
                "ones. Give the data itself, or use permanova, which adjusts any distances linearly."
            )


def matrices_request(study: Study, needs: Sequence[Summary | MADD], design: Design | None = None) -> Request:
    """The request for matrices of all pairs. With a design, some are of the residuals from its covariates."""
    if study.stored:
        warn(*study.stored.warnings(needs, study.n_samples))
    summaries = dict(zip(summaries_for(needs), summaries_for(needs, design), strict=True))
    return Request(study, summaries, saved=needs)


def pooled_sample(study: Study, measured: Measured, design: Design) -> PooledSample:
    """What the tests are given: the matrices, with the design and the resampling."""
    n_ranked = study.stored.n_pooled if study.stored else None
    return PooledSample(
        measured.results, design, measured.n_features, study.n_resamples, study.seed, n_ranked
    )
