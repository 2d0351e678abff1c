"""Do the groups come from the same distribution, and if not, how do they differ?"""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.analyses import compare_on_bins
from oocore.analyses.kept_values import Form
from oocore.analyses.memory import check_matrices_fit
from oocore.analyses.whole_groups import (
    Tested,
    check_tests,
    has_ranks,
    matrices_request,
    name_kinds,
    needs_of,
    pooled_sample,
    suite_for,
    with_subpopulation,
)
from oocore.design.design import Design
from oocore.design.limits import few_degrees_warnings
from oocore.errors import warn
from oocore.findings import Findings, signed_heading
from oocore.inference.multiple import LEVEL
from oocore.methods.catalogue import TestLike, unique_names
from oocore.methods.default.gram_tests import read_again
from oocore.methods.default.kinds import kinds_of_difference
from oocore.methods.default.leading import Leading, leading_features
from oocore.methods.default.rotation import can_rotate
from oocore.methods.engine import Verdict, run_tests
from oocore.methods.many_groups.pairwise_tests import Chooser, PairResult, can_run, pairwise_tests
from oocore.methods.method import MOST_GROUPS
from oocore.methods.outliers import outlying
from oocore.methods.pooled import PooledSample
from oocore.methods.reporting import (
    describe_rotation,
    has_fitted_null,
    null_warnings,
    reach_warnings,
    shown_metric,
    smallest_pvalue,
)
from oocore.methods.suites import Suite, choose_tests
from oocore.metrics import MADD, Summary
from oocore.stream.blas import blas_threads_for
from oocore.stream.progress import progress_bar, shared_among
from oocore.study.data import feature_dims
from oocore.study.reading import Request, read
from oocore.study.stored import PRECOMPUTED
from oocore.study.study import Study

_LEADING_SHOWN = 20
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
        tested = compare_on_bins.run(study, tests, suite, design, bins)
    else:
        tested = _on_matrices(study, tests, suite, design)
    names = unique_names(suite.tests)
    warn(*null_warnings(names, tested.verdict, tested.pooled))
    return _findings(study, tests, suite, tested)


def _on_matrices(study: Study, tests: list[TestLike] | None, suite: Suite, design: Design) -> Tested:
    needs = needs_of(study, suite.tests)
    check_matrices_fit(suite.tests, needs, design)
    measured = read(matrices_request(study, needs, design))
    study.take_stock(measured, design)
    pooled = pooled_sample(study, measured, design)
    metric = shown_metric(needs)

    with blas_threads_for(design.n_samples):
        distances = pooled.sample_matrix(metric)
        outliers = outlying(distances, design.sample_codes)
        verdict, pvalue_without_outliers = _verdicts(study, suite, pooled, outliers)
        leading = leading_features(pooled)
        kinds = name_kinds(suite, verdict, partial(kinds_of_difference, pooled, leading))
        found = with_subpopulation(kinds, suite, pooled, study.samples.ids)
    found |= {
        "distances": distances,
        "leading_features": None if leading is None else _leading_table(leading, study.measurements, design),
        "outliers": study.samples.ids[outliers].tolist(),
        "pvalue_without_outliers": pvalue_without_outliers,
    }
    choose = partial(choose_tests, tests, features=not study.stored, ranks=has_ranks(study, design))
    return Tested(pooled, verdict, metric, choose, found)


def _verdicts(
    study: Study, suite: Suite, pooled: PooledSample, outliers: np.ndarray
) -> tuple[Verdict, float | None]:
    """The verdict, and the p-value without the outliers. One second pass serves both, if any is needed."""
    runs = [(suite, pooled)]
    if len(outliers):
        others = pooled.subset(np.setdiff1d(np.arange(study.n_samples), outliers))
        again = suite.by_permutation()
        # If the others are too few to show a difference, their p-value says nothing about the outliers.
        if can_run(again, others) and smallest_pvalue(again, others.design, study.n_resamples) <= LEVEL:
            runs.append((again, others))
    read_again([(each.tests, sample) for each, sample in runs], partial(_second_pass, study))
    with progress_bar("Relabelling", study.run.progress) as advance:
        step = shared_among(advance, len(runs))
        verdicts = [run_tests(each.tests, sample, step, each.weights) for each, sample in runs]
    return verdicts[0], verdicts[1].pvalue if len(verdicts) > 1 else None


def _second_pass(study: Study, scans: tuple[Summary, ...]) -> list[Any]:
    measured = read(Request(study, dict(enumerate(scans)), tallies=False), "Reading again")
    return list(measured.results.values())


def _findings(study: Study, tests: list[TestLike] | None, suite: Suite, tested: Tested) -> Findings:
    """All that was found, with the record spread over the fields and the settings."""
    pooled = tested.pooled
    verdict = tested.verdict
    design = pooled.design
    plan = pooled.plan
    names = unique_names(suite.tests)
    with blas_threads_for(design.n_samples):
        effect_size, chance_effect_size = pooled.between_share(tested.metric)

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

    # The pairwise tests keep the matrices, but neither the data nor what the tests built from them.
    pairs = partial(_pairwise_table, tested.choose, replace(pooled, _built={}), tested.metric)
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
        effect_size=effect_size,
        chance_effect_size=chance_effect_size,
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


def _leading_table(leading: Leading, data: xr.DataArray, design: Design) -> pd.DataFrame:
    """The leading features under their labels: all that are significant, and at least the first few."""
    count = max(_LEADING_SHOWN, int(np.count_nonzero(leading.pvalues <= LEVEL)))
    dims = feature_dims(data)
    positions = np.unravel_index(leading.positions[:count], [data.sizes[dim] for dim in dims])
    places = dict(zip(dims, positions, strict=True))
    coordinates = {name: item.variable for name, item in data.coords.items() if "sample" not in item.dims}
    indexers = {dim: xr.Variable("top", at) for dim, at in places.items()}
    top = xr.Dataset(coords=coordinates).isel(indexers, missing_dims="ignore").compute()

    ids = [top[dim].values if dim in top.coords else at for dim, at in places.items()]
    index = pd.MultiIndex.from_arrays(ids, names=dims) if len(dims) > 1 else pd.Index(ids[0], name=dims[0])
    columns = {name: item.values for name, item in top.coords.items() if item.ndim and name not in places}
    columns["statistic"] = leading.correlations[:count]
    columns["adjusted_pvalue"] = leading.pvalues[:count]
    return pd.DataFrame(columns, index).rename_axis(columns=signed_heading(design.labels))
