"""`compare` on very many samples: sums over all pairs for the tests, and a subsample for the plots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from dask.task_spec import List, TaskRef

from oocore.analyses.kept_values import Form, KeptValues
from oocore.analyses.memory import check_matrices_fit
from oocore.analyses.permuting import permute, with_room_to_test
from oocore.analyses.whole_groups import Tested, name_kinds, needs_of, suite_for, with_subpopulation
from oocore.cluster import active_client
from oocore.design.design import Design, generator
from oocore.design.limits import resolution_warnings
from oocore.errors import InputError, StudyWarning, check_count, warn
from oocore.inference.bins import MOST_BINS, Bins
from oocore.methods.binned import MOST_UNITS, BinnedSample, binned_tests, metrics_of, obstacle
from oocore.methods.catalogue import ONE_PASS
from oocore.methods.default.binned_kinds import kinds_on_bins
from oocore.methods.engine import CombinedTests, need_permutations, summaries_for
from oocore.methods.local.excess import LocalExcess
from oocore.methods.local.neighbourhoods import Neighbourhoods
from oocore.methods.suites import Suite, Tests, local_parts
from oocore.metrics import METRICS
from oocore.metrics.gram import StandardizedGram
from oocore.metrics.patches import Lineup, PairValue, distances_among
from oocore.stream import sized
from oocore.stream.bin_sums import Pairs, plan_bin_sums
from oocore.stream.blas import blas_threads_for
from oocore.stream.held import Job
from oocore.stream.memory import check_pass
from oocore.stream.neighbours import plan_neighbours
from oocore.stream.progress import progress_bar
from oocore.stream.tasks import TasksAfterPass
from oocore.study import reading
from oocore.study.measured import Measured
from oocore.study.study import Study

# Above this many samples, the default and designs with units take bins even where the matrices would fit.
# Those would take minutes, and units are their own bins anyway.
_MOST_WITHOUT_BINS = 10_000
_USUAL_BINS = 1024
_FEWEST_BINS = 8
# The plots show about this many samples, and at least so many of each group.
_SHOWN = 1000
_SHOWN_OF_EACH_GROUP = 50
# They also show up to so many samples of a subpopulation.
_MOST_MARKED = 200
_BINS_FOR_WANT_OF_MEMORY = StudyWarning(
    "The cluster has too little memory for matrices of all pairs of samples, so bins of samples were "
    "permuted. The test is valid, but its figures differ from those on whole matrices.",
    "Give each worker more memory, or give bins (--bins) to get these figures on any machine.",
)


def choose_suite(study: Study, tests: Tests, design: Design, bins: int | None) -> Suite | None:
    """The tests to run on bins, or None where whole matrices will do."""
    usual = suite_for(study, tests, design)
    on_matrices = usual.tests
    on_bins = binned_tests(design) if _is_preset(tests) and not usual.rotates else on_matrices
    if tests is None and not usual.rotates:
        on_bins += local_parts(design)
    why_not = _why_not(study, Suite(on_bins), design)
    if bins is not None:
        check_count("bins", bins, _FEWEST_BINS)
        if why_not or bins > MOST_BINS:
            raise InputError(f"bins={bins} cannot be used. {why_not or f'The most is {MOST_BINS:,}.'}")
        return Suite(on_bins)
    if study.stored:
        return None
    prefers_bins = tests is None or design.units is not None
    if prefers_bins and design.n_samples > _MOST_WITHOUT_BINS and not why_not:
        return Suite(on_bins)
    needs = needs_of(study, on_matrices)
    try:
        check_matrices_fit(on_matrices, needs, design, way_out=why_not)
        check_pass(sum(each.nbytes(design.n_samples) for each in summaries_for(needs)), design.n_samples)
    except InputError:
        if why_not:
            raise
        if active_client():
            warn(_BINS_FOR_WANT_OF_MEMORY)
        return Suite(on_bins)
    return None


def run(study: Study, tests: Tests, suite: Suite, design: Design, n_bins: int | None, job: Job) -> Tested:
    """Read the data once, sum all pairs of samples into bins, and permute those."""
    # Rotation works on the rows themselves, so each is a bin, for the sake of the effect size.
    n_wanted = design.n_rows if suite.rotates else _number_of_bins(design, n_bins)
    bins = Bins.of(design, n_wanted, generator(study.seed, "bins"))
    if not suite.rotates and not resolution_warnings(design, study.n_resamples):
        warn(*resolution_warnings(bins.design, study.n_resamples, way_out="More bins are needed."))
    lineup = Lineup.of(bins.members, design.units)
    shown = _subsample(design, generator(study.seed, "shown"))
    metrics = metrics_of(suite.tests)

    kept = KeptValues(study, design, [Form.of(metric, design) for metric in metrics], lineup.samples)
    request = kept.request
    if suite.rotates:
        (gram,) = summaries_for([StandardizedGram()], design)
        request = replace(request, summaries={**request.summaries, StandardizedGram(): gram})
    tasks, (measured,) = reading.plan_reading([replace(request, saved=metrics)])
    pairs_among = kept.pairs(tasks, measured, suite.tests)
    found = [_plan_neighbourhoods(tasks, kept, measured, test) for test in _local_tests(suite)]
    may_be_shown = tasks.follow("plottable", _plottable, shown, *found[:1])
    wanted = [
        tasks.follow("counts", _without_values, measured),
        plan_bin_sums(tasks, pairs_among, lineup),
        tasks.follow("shown", _for_plots, *pairs_among([may_be_shown]), may_be_shown),
        List(*found),
    ]
    last = tasks.add("summed", _Summed, *wanted)
    summed = reading.compute_and_hold(study, tasks, last, "Summing pairs", job)
    counts = summed.then(attrgetter("counts")).result()
    study.take_stock(counts, design)
    blank = BinnedSample({}, design, counts.n_features, study.n_resamples, study.seed, bins=bins, values=())
    summed = with_room_to_test(summed, _bytes_to_test(suite, len(bins)))
    ready = summed.then(partial(_Summed.tests, suite=suite, blank=blank))
    with progress_bar("Relabelling", study.run.progress) as advance, blas_threads_for(len(bins)):
        shares = permute(ready, blank.plan, advance) if need_permutations(suite.tests, design) else []
        concluding = partial(_conclude, suite, shown, study.samples.ids)
        tested = ready.then(concluding, summed.then(attrgetter("for_plots")), *shares).result()
    if not suite.rotates:
        study.record.relabelling = f"{study.record.relabelling} {_describe(design, bins, _is_preset(tests))}"
    return replace(tested, settings={"bins": n_wanted})


class _ForPlots(NamedTuple):
    #: What was summed.
    values: Sequence[PairValue]
    #: The samples that the plots may show, and the distances among them.
    samples: np.ndarray
    distances: np.ndarray

    def among(self, chosen: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(self.samples, chosen)
        return self.distances[np.ix_(rows, rows)]


@sized
@dataclass(frozen=True, eq=False)
class _Summed:
    """All that is left of the values once every pair is summed."""

    counts: Measured
    sums: np.ndarray
    for_plots: _ForPlots
    neighbourhoods: list[Neighbourhoods]

    def tests(self, suite: Suite, blank: BinnedSample) -> CombinedTests:
        """The tests on these sums. `blank` is the binned sample without them."""
        values = self.for_plots.values
        pooled = replace(
            blank,
            summaries=self.counts.results | dict(zip(dict.fromkeys(values), self.sums, strict=True)),
            values=values,
            neighbourhoods=dict(zip(_local_tests(suite), self.neighbourhoods, strict=True)),
        )
        return CombinedTests(pooled.runnable(suite.tests), pooled)


def _conclude(
    suite: Suite,
    shown: np.ndarray,
    ids: pd.Index,
    tests: CombinedTests,
    for_plots: _ForPlots,
    *shares: np.ndarray,
) -> Tested:
    """The verdict, with how the groups differ, and the distances among the samples to be shown."""
    pooled = cast(BinnedSample, tests.pooled)
    verdict = tests.verdict(*shares)
    kinds = name_kinds(suite, verdict, partial(kinds_on_bins, pooled, shown, for_plots.among(shown)))
    fields = with_subpopulation(kinds, suite, pooled, ids)
    if "subpopulation" in fields:
        shown = np.union1d(shown, np.intersect1d(fields["subpopulation"]["position"], for_plots.samples))
    fields["distances"] = for_plots.among(shown)
    fields["subsample"] = shown if len(shown) < pooled.design.n_samples else None
    choose = partial(_always, _summed(Suite(list(tests.tests))))
    return Tested.of(pooled, verdict, metrics_of(suite.tests)[0], choose, fields)


def _bytes_to_test(suite: Suite, n_bins: int) -> int:
    """Each test has its sums and a centred copy, and the effect size has two more."""
    return 8 * (2 * len(suite.tests) + 2) * n_bins**2


def _local_tests(suite: Suite) -> list[LocalExcess]:
    return [test for test in suite.tests if isinstance(test, LocalExcess)]


def _why_not(study: Study, suite: Suite, design: Design) -> str | None:
    """Why the tests cannot do without whole matrices, or None if they can."""
    if study.stored:
        return "Saved distances are whole matrices already."
    if suite.rotates:
        return None
    return obstacle(_summed(suite).tests, design)


def _summed(suite: Suite) -> Suite:
    """The tests that rest on the sums over bins. Only they can be run again on a pair of the groups."""
    return suite.only(lambda test: not isinstance(test, LocalExcess))


def _plan_neighbourhoods(
    tasks: TasksAfterPass, kept: KeptValues, measured: TaskRef, test: LocalExcess
) -> TaskRef:
    search = test.search(kept.design, kept.study.seed)
    values_among = kept.values(tasks, measured, Form.of(METRICS["euclidean"], kept.design))
    members = plan_neighbours(tasks, values_among, search)
    return tasks.follow("neighbourhoods", Neighbourhoods, kept.design, search.centres, members)


def _number_of_bins(design: Design, asked: int | None) -> int:
    # Units that are few enough are their own bins. Covariates that are not held exactly need that.
    has_few_units = design.units is not None and design.n_rows <= MOST_UNITS
    if has_few_units and not (asked and design.scheme.exact):
        return MOST_UNITS
    return asked or min(max(_USUAL_BINS, 4 * len(design.labels)), MOST_BINS)


def _without_values(measured: Measured) -> Measured:
    """What the pass gave, but for the kept values, which stay with the workers."""
    small = {name: result for name, result in measured.results.items() if not isinstance(name, Form)}
    return replace(measured, results=small)


def _is_preset(tests: Tests) -> bool:
    return tests is None or tests == [ONE_PASS]


def _always(suite: Suite, design: Design) -> Suite:
    return suite


def _describe(design: Design, bins: Bins, picked: bool) -> str:
    """Say what was done about the number of samples, and whether the tests were `picked` for that."""
    text = "All pairs of samples were summed without keeping their distances"
    text += ", so only the tests that need no more were run." if picked else "."
    if bins.design is not design:
        text += f" {bins.describe(design)}"
    if not bins.pure and len(design.table) > 1:
        text += " Bins span several strata, so the effect size is a share of all the dispersion"
        text += ", and the statistics are not centred within strata." if design.adjusts else "."
    return text


def _subsample(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Random samples from each group, in proportion to its size but with enough of a small group to show."""
    codes = design.sample_codes
    sizes = np.bincount(codes)
    fewest = max(2, min(_SHOWN_OF_EACH_GROUP, _SHOWN // len(sizes)))
    wanted = np.maximum(np.rint(sizes * _SHOWN / len(codes)), fewest)
    order = np.lexsort((rng.random(len(codes)), codes))
    place_in_group = np.arange(len(codes)) - (sizes.cumsum() - sizes)[codes[order]]
    return np.sort(order[place_in_group < wanted[codes[order]]])


def _plottable(samples: np.ndarray, neighbourhoods: Neighbourhoods | None = None) -> np.ndarray:
    """The samples that the plots may show.

    The values are gone by the time of the verdict. So the centres of the best neighbourhoods are added now,
    in case they turn out to be a subpopulation.
    """
    if neighbourhoods is None:
        return samples
    best = np.argsort(-neighbourhoods.scores())[:_MOST_MARKED]
    return np.union1d(samples, neighbourhoods.centres[best])


def _for_plots(pairs: Pairs, samples: np.ndarray) -> _ForPlots:
    metric = pairs.values[-1].metric
    return _ForPlots(pairs.values, samples, distances_among(metric, pairs.sources[metric], samples))
