"""Do the groups come from the same distribution, and if not, how do they differ?"""

from functools import partial
from itertools import combinations
from typing import Any

import pandas as pd

from oocore.analyses import compare_on_bins, compare_on_matrices
from oocore.analyses.kept_values import Form
from oocore.analyses.whole_groups import (
    Tested,
    check_tests,
    suite_for,
)
from oocore.design.design import Design
from oocore.design.limits import few_degrees_warnings
from oocore.errors import warn
from oocore.findings import Findings
from oocore.methods.catalogue import TestLike, unique_names
from oocore.methods.default.rotation import can_rotate
from oocore.methods.engine import Verdict
from oocore.methods.many_groups.pairwise_tests import Chooser, PairResult, pairwise_tests
from oocore.methods.method import MOST_GROUPS
from oocore.methods.pooled import PooledSample
from oocore.methods.reporting import (
    describe_rotation,
    has_fitted_null,
    null_warnings,
    reach_warnings,
    smallest_pvalue,
)
from oocore.methods.suites import Suite
from oocore.metrics import MADD
from oocore.stream.blas import blas_threads_for
from oocore.stream.held import run_job
from oocore.study.stored import PRECOMPUTED
from oocore.study.study import Study

# These parts of the record are fields of a `Comparison`. The others are its settings.
_FIELDS_OF_RECORD = (
    "n_features",
    "n_dropped",
    "n_imputed",
    "approximate",
    "seed",
    "version",
    "warnings",
    "notes",
)


def run(study: Study, tests: list[TestLike] | None, bins: int | None) -> Findings:
    """Test the groups, on whole matrices of all pairs or, where those are too large, on bins of samples."""
    built = study.design_of_groups(permutes=False)
    design = built.design
    suite_on_bins = compare_on_bins.choose_suite(study, tests, design, bins)
    suite = suite_on_bins or suite_for(study, tests, design)
    check_tests(study, suite.tests, design, study.n_resamples)
    study.record.approximate |= has_fitted_null(suite.tests, design)
    if suite.rotates:
        study.record.relabelling = " ".join(filter(None, [built.replicates, describe_rotation(design)]))
    else:
        study.record.relabelling = built.description
        warn(*few_degrees_warnings(design))
    warn(*reach_warnings(suite, design, study.n_resamples))
    if suite_on_bins:
        tested = run_job(partial(compare_on_bins.run, study, tests, suite, design, bins))
    else:
        tested = run_job(partial(compare_on_matrices.run, study, tests, suite, design))
    names = unique_names(suite.tests)
    warn(*null_warnings(names, tested.verdict, tested.pooled))
    return _findings(study, tests, suite, tested)


def _findings(study: Study, tests: list[TestLike] | None, suite: Suite, tested: Tested) -> Findings:
    """All that was found, with the record spread over the fields and the settings."""
    pooled = tested.pooled
    verdict = tested.verdict
    design = pooled.design
    plan = pooled.plan
    names = unique_names(suite.tests)

    permuted = len(names) > 1 or verdict.outcomes[0].null == "permutation"
    n_scanned = plan.n_relabellings if pooled.maxima is None else pooled.maxima.values.shape[1] - 1
    scanned_all = n_scanned == plan.n_relabellings
    record = study.record.as_dict()
    own_fields = {name: record.pop(name) for name in _FIELDS_OF_RECORD}
    base = tested.metric.base if isinstance(tested.metric, MADD) else tested.metric
    settings = record | tested.settings
    settings["tests"] = None if tests is None else [str(test) for test in tests]
    settings["random_ties"] = pooled.random_ties
    settings["maxima_relabellings"] = None if scanned_all else n_scanned
    settings["smallest_pvalue"] = smallest_pvalue(suite, plan.design, study.n_resamples)
    settings["residual_distances"] = bool(record["covariates"]) and Form.of(base, design).residuals
    settings["pairs_by_rotation"] = _has_rotated_pair(tested.choose, design)

    # The pairwise tests keep the matrices, and not the data.
    pairs = partial(_pairwise_table, tested.choose, pooled, tested.metric)
    labels = pd.Series(design.labels).to_numpy()[design.sample_codes]
    return Findings(
        statistic=verdict.statistic,
        pvalue=verdict.pvalue,
        null_distribution=verdict.null_distribution,
        table=_table_of_tests(names, verdict),
        groups=design.samples_by_group,
        labels=pd.Series(labels, study.samples.ids, name="group"),
        metric=tested.metric.name.replace("euclidean", PRECOMPUTED)
        if study.is_precomputed
        else tested.metric.name,
        exact=permuted and plan.enumerated and design.scheme.exact and scanned_all,
        n_relabellings=plan.n_relabellings + int(plan.enumerated) if permuted else 0,
        settings=settings,
        _follow_ups=pairs if len(design.labels) > 2 else None,
        **own_fields,
        **tested.fields,
    )


def _has_rotated_pair(choose: Chooser, design: Design) -> bool:
    """Whether any of the pairwise tests is by rotation, which the printout must then say."""
    n_groups = len(design.labels)
    if not 2 < n_groups <= MOST_GROUPS or not can_rotate(design):
        return False
    return any(choose(design.pair(*pair)[1]).rotates for pair in combinations(range(n_groups), 2))


def _table_of_tests(names: list[str], verdict: Verdict) -> pd.DataFrame:
    rows = [(each.statistic, each.pvalue, each.adjusted, each.null) for each in verdict.outcomes]
    return pd.DataFrame(
        rows, pd.Index(names, name="test"), ["statistic", "pvalue", "adjusted_pvalue", "null"]
    )


def _pairwise_table(choose: Chooser, pooled: PooledSample, metric: Any) -> pd.DataFrame | None:
    with blas_threads_for(pooled.design.n_samples):
        rows = pairwise_tests(choose, pooled, metric)
    return None if rows is None else pd.DataFrame(rows, columns=PairResult._fields)
