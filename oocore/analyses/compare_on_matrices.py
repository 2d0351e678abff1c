"""`compare` on whole matrices of all pairs. Whatever needs a matrix runs where the pass has left it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.analyses.memory import bytes_to_test, check_matrices_fit
from oocore.analyses.permuting import permute, with_room_to_test
from oocore.analyses.whole_groups import (
    Tested,
    has_ranks,
    matrices_request,
    name_kinds,
    needs_of,
    pooled_sample,
    with_subpopulation,
)
from oocore.design.design import Design
from oocore.findings import signed_heading
from oocore.inference.multiple import LEVEL
from oocore.methods.catalogue import TestLike
from oocore.methods.default.gram_tests import scan_for
from oocore.methods.default.kinds import kinds_of_difference
from oocore.methods.default.leading import Leading, leading_features
from oocore.methods.engine import CombinedTests
from oocore.methods.many_groups.pairwise_tests import Chooser, can_run
from oocore.methods.outliers import outlying
from oocore.methods.pooled import PooledSample
from oocore.methods.reporting import shown_metric, smallest_pvalue
from oocore.methods.scan import Maxima, MaximaScan
from oocore.methods.suites import Suite, choose_tests
from oocore.metrics import MADD, Metric
from oocore.stream import sized
from oocore.stream.blas import blas_threads_for
from oocore.stream.held import Job
from oocore.stream.progress import progress_bar, shared_among
from oocore.study import reading
from oocore.study.data import feature_dims
from oocore.study.measured import Measured
from oocore.study.reading import Request
from oocore.study.study import Study

_LEADING_SHOWN = 20


def run(study: Study, tests: list[TestLike] | None, suite: Suite, design: Design, job: Job) -> Tested:
    """Read the data, again if the maxima need that, and permute with and without any outliers."""
    needs = needs_of(study, suite.tests)
    check_matrices_fit(suite.tests, needs, design)
    metric = shown_metric(needs)
    choose = partial(choose_tests, tests, features=not study.stored, ranks=has_ranks(study, design))

    study = study.within_reach()
    measured = reading.hold(matrices_request(study, needs, design), job)
    counts = measured.then(Measured.with_results).result()
    study.take_stock(counts, design)
    measured = with_room_to_test(measured, bytes_to_test(suite.tests, needs, design))

    blank = pooled_sample(study, counts, design)
    with blas_threads_for(design.n_samples):
        runs = measured.then(partial(_Runs.of, suite, blank, metric))
        outliers, scans, permuting = runs.then(_Runs.needs).result()
        ready = [
            runs.then(partial(_Runs.with_maxima, number=number, maxima=maxima))
            for number, maxima in enumerate(_second_pass(study, scans))
        ]
        with progress_bar("Relabelling", study.run.progress) as advance:
            step = shared_among(advance, len(ready))
            shares = [
                permute(each, blank.plan, step) if permutes else []
                for each, permutes in zip(ready, permuting, strict=True)
            ]
        concluding = partial(_conclude, suite, metric, choose, study.samples.ids)
        tested, leading = ready[0].then(concluding, *shares[0]).result()
        without_outliers = None
        if len(ready) > 1:
            without_outliers = ready[1].then(CombinedTests.verdict, *shares[1]).result().pvalue
    fields = {
        "leading_features": None if leading is None else _leading_table(leading, study.measurements, design),
        "outliers": study.samples.ids[outliers].tolist(),
        "pvalue_without_outliers": without_outliers,
    }
    return replace(tested, fields=tested.fields | fields)


@sized
@dataclass(frozen=True, eq=False)
class _Runs:
    """The tests of all samples, and perhaps the same without the outliers."""

    runs: list[CombinedTests]
    outliers: np.ndarray

    @classmethod
    def of(cls, suite: Suite, blank: PooledSample, metric: Metric | MADD, measured: Measured) -> "_Runs":
        """`blank` is the pooled sample without its matrices."""
        pooled = replace(blank, summaries=measured.results)
        design = pooled.design
        outliers = outlying(pooled.sample_matrix(metric), design.sample_codes)
        runs = [CombinedTests(suite.tests, pooled, suite.weights)]
        if len(outliers):
            others = pooled.subset(np.setdiff1d(np.arange(design.n_samples), outliers))
            again = suite.by_permutation()
            # If the others are too few to show a difference, their p-value says nothing about the outliers.
            if can_run(again, others) and smallest_pvalue(again, others.design, pooled.n_resamples) <= LEVEL:
                runs.append(CombinedTests(again.tests, others, again.weights))
        return cls(runs, outliers)

    def needs(self) -> tuple[np.ndarray, list[MaximaScan | None], list[bool]]:
        """The outliers, and for each run any second pass and whether it permutes."""
        scans = [scan_for(each.tests, each.pooled) for each in self.runs]
        return self.outliers, scans, [each.permutes for each in self.runs]

    def with_maxima(self, number: int, maxima: Maxima | None) -> CombinedTests:
        chosen = self.runs[number]
        return replace(chosen, pooled=replace(chosen.pooled, maxima=maxima))


def _second_pass(study: Study, scans: list[MaximaScan | None]) -> list[Any]:
    """The result of each scan, from one pass in all."""
    wanted = {number: scan for number, scan in enumerate(scans) if scan is not None}
    found = reading.read(Request(study, wanted, tallies=False), "Reading again").results if wanted else {}
    return [found.get(number) for number in range(len(scans))]


def _conclude(
    suite: Suite,
    metric: Metric | MADD,
    choose: Chooser,
    ids: pd.Index,
    tests: CombinedTests,
    *shares: np.ndarray,
) -> tuple[Tested, Leading | None]:
    """The verdict, with how the groups differ and in which features most."""
    pooled = tests.pooled
    verdict = tests.verdict(*shares)
    leading = leading_features(pooled)
    kinds = name_kinds(suite, verdict, partial(kinds_of_difference, pooled, leading))
    fields = with_subpopulation(kinds, suite, pooled, ids) | {"distances": pooled.sample_matrix(metric)}
    return Tested.of(pooled, verdict, metric, choose, fields), leading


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
