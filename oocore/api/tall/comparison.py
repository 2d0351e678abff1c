"""`compare` on bins: sums over all pairs of samples for the tests, and a subsample for the plots."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from oocore.api.checks import study_warnings, tallies_for
from oocore.api.design_warnings import resolution_warning
from oocore.api.grouping import Grouping
from oocore.api.pooling import Input, Run, said
from oocore.api.progress import progress_bar
from oocore.api.tall.keeping import Form, Keeping
from oocore.design.design import Design, generator
from oocore.errors import InputError, check_count
from oocore.inference.bins import MOST_BINS, Bins
from oocore.methods.binned import MOST_UNITS, BinnedSample, binned_tests, metrics_of, obstacle
from oocore.methods.catalogue import ONE_PASS
from oocore.methods.default.binned_kinds import kinds_on_bins
from oocore.methods.default.kinds import LEVEL
from oocore.methods.engine import run_tests
from oocore.methods.suites import Suite, Tests
from oocore.metrics.patches import Lineup, PairValue, distances_among
from oocore.stream.bin_sums import Pairs, plan_bin_sums
from oocore.stream.blas import blas_threads_for

# Above this, the default and designs with units take bins even where the matrices would fit. Those would
# take minutes, and units are their own bins anyway.
_DEFAULT_LIMIT = 10_000
_BINS, _FEWEST_BINS = 1024, 8
_SHOWN, _SHOWN_OF_EACH_GROUP = 1000, 50


def suite_on_bins(given: Input, chosen: Tests, design: Design, bins: int | None) -> Suite | None:
    """The tests to run on bins, or None where whole matrices will do."""
    whole = given.suite(chosen, design).tests
    tests = binned_tests(design) if _is_preset(chosen) else whole
    why_not = "Saved distances are whole matrices already." if given.stored else obstacle(tests, design)
    if bins is not None:
        check_count("bins", bins, _FEWEST_BINS)
        if why_not or bins > MOST_BINS:
            raise InputError(f"bins={bins} cannot be used. {why_not or f'The most is {MOST_BINS:,}.'}")
        return Suite(tests)
    if given.stored:
        return None
    if (chosen is None or design.units is not None) and design.n_samples > _DEFAULT_LIMIT and not why_not:
        return Suite(tests)
    try:
        given.check_matrices(whole, design)
    except InputError as error:
        if why_not:
            raise InputError(f"{str(error).partition('. ')[0]}. {why_not}") from None
        return Suite(tests)
    return None


def run_on_bins(
    given: Input,
    chosen: Tests,
    suite: Suite,
    grouping: Grouping,
    n_bins: int | None,
    n_resamples: int,
    seed: int,
) -> Run:
    """Read the data once, sum all pairs of samples into bins, and relabel those."""
    design, tests, metrics = grouping.design, suite.tests, metrics_of(suite.tests)
    wanted = n_bins or min(max(_BINS, 4 * len(design.labels)), MOST_BINS)
    # Units that are few enough are their own bins. Covariates that are not held exactly need that.
    if design.units is not None and len(design.codes) <= MOST_UNITS and not (n_bins and design.scheme.exact):
        wanted = MOST_UNITS
    bins = Bins.of(design, wanted, generator(seed, "bins"))
    too_few = [] if resolution_warning(design, n_resamples) else resolution_warning(bins.design, n_resamples)
    warnings = said([text.replace("More samples", "More bins") for text in too_few])

    lineup, shown = Lineup.of(bins.members, design.units), _subsample(design, generator(seed, "shown"))
    forms, tallies = (
        [Form.of(each, design) for each in metrics],
        tallies_for(given.data, given.cleaning.missing),
    )
    keeping = Keeping.plan(given, grouping, forms, lineup.samples, tallies)
    pairs = keeping.pairs(tests, design, seed)
    tasks = plan_bin_sums(keeping.tasks, pairs, lineup), keeping.tasks.add("shown", _shown, pairs, shown)
    reduced, (sums, (values, distances)) = keeping.run("Summing pairs", given.progress, *tasks)
    warnings += said(study_warnings(given.data, grouping, *reduced.results))

    summed = dict(zip(dict.fromkeys(values), sums, strict=True))
    pooled = BinnedSample(summed, design, reduced.n_features, n_resamples, seed, bins=bins, values=values)
    runnable = Suite(pooled.runnable(tests))
    with progress_bar("Relabelling", given.progress) as advance, blas_threads_for(len(bins)):
        verdict = run_tests(runnable.tests, pooled, advance)
        kinds, pvalues = kinds_on_bins(pooled, shown, distances) if verdict.pvalue <= LEVEL else ([], {})
    fields = {"n_dropped": reduced.n_dropped, "n_imputed": reduced.n_imputed, "distances": distances}
    fields |= {"subsample": shown if len(shown) < design.n_samples else None}
    fields |= {"kinds": kinds, "kind_pvalues": pvalues}
    relabelling = f"{grouping.settings['relabelling']} {_describe(design, bins, _is_preset(chosen))}"
    settings = {"bins": wanted, "relabelling": relabelling}
    return Run(pooled, verdict, metrics[0], partial(_always, runnable), warnings, fields, settings)


def _is_preset(chosen: Tests) -> bool:
    return chosen is None or chosen == [ONE_PASS]


def _always(suite: Suite, design: Design) -> Suite:
    return suite


def _describe(design: Design, bins: Bins, picked: bool) -> str:
    """What was done about the number of samples, and whether the tests were `picked` for that."""
    text = "All pairs of samples were summed without keeping their distances"
    text += ", so only the tests that need no more were run." if picked else "."
    if bins.design is not design:
        rows = "Samples" if design.units is None else "Units"
        text += f" {rows} moved together in {bins.moving.sum():,} random bins, which keeps the test valid."
    if not bins.pure and len(design.table) > 1:
        text += " Bins span several strata, so the effect size is a share of all the dispersion"
        text += ", and the statistics are not centred within strata." if design.adjusts else "."
    return text


def _subsample(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Random samples from each group, in proportion but with enough of a small group to show."""
    codes = design.by_sample(design.codes)
    sizes = np.bincount(codes)
    least = max(2, min(_SHOWN_OF_EACH_GROUP, _SHOWN // len(sizes)))
    wanted = np.maximum(np.rint(sizes * _SHOWN / len(codes)), least)
    order = np.lexsort((rng.random(len(codes)), codes))
    places = np.arange(len(codes)) - (sizes.cumsum() - sizes)[codes[order]]
    return np.sort(order[places < wanted[codes[order]]])


def _shown(pairs: Pairs, samples: np.ndarray) -> tuple[Sequence[PairValue], np.ndarray]:
    metric = pairs.values[-1].metric
    return pairs.values, distances_among(metric, pairs.sources[metric], samples)
