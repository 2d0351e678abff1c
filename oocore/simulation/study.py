"""`power`: how often would each test find a difference, and how often one that is not there?"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import dask
import numpy as np
import pandas as pd

from oocore.analyses.memory import check_matrices_fit_in_tasks, check_resamples_fit
from oocore.design.design import Design
from oocore.errors import InputError, check_count, listing, warn
from oocore.io.base.inputs import input_paths
from oocore.methods.reporting import reach_warnings
from oocore.metrics import Reduction
from oocore.simulation.data_sets import UntestableError
from oocore.simulation.panel import Panel, all_tests, group_codes
from oocore.simulation.pilot import Pilot
from oocore.simulation.result import PowerStudy, summarise
from oocore.simulation.samplers import Generated, Sampler, Simulated, Sizes
from oocore.simulation.scenarios import SCENARIOS, as_sizes, scenario
from oocore.stream.blas import one_blas_thread
from oocore.stream.progress import progress_bar
from oocore.stream.running import compute
from oocore.study.options import DesignOptions, RunOptions
from oocore.study.record import Record
from oocore.study.study import Study

_RUNS_PER_TASK = 10
# A size is refused if so many of its studies in a row leave nothing to test.
_TRIES = 10


def power(
    source: Any,
    groups: Any = None,
    tests: Any = None,
    *,
    sizes: int | Iterable[int | Sequence[int]] | None = None,
    n_runs: int = 500,
    n_resamples: int = 999,
    alpha: float = 0.05,
    rng: Any = None,
    progress: bool | None = None,
    levels: Iterable[Any] | None = None,
    strata: Any = None,
    covariates: Any = None,
    units: Any = None,
    drop_incomplete: bool = False,
    sample_dim: str = "sample",
    missing: str = "raise",
    standardize: bool = False,
    **settings: float,
) -> PowerStudy:
    """Estimate the power and the size of tests over a range of sample sizes.

    The runs are Dask tasks, so they use the active scheduler or `Client`. The result depends on neither.

    Parameters
    ----------
    source : str, callable or data
        The name of a scenario of `simulate`, whose null version gives the size. Or a function of
        ``(rng, sizes)`` that returns an array for each group, or one labelled DataArray or DataFrame. Or
        pilot data, in any form that `compare` takes, which is read once and subsampled without replacement.
        For the last two, the size comes from relabelling the same samples as the design allows. Text is a
        path if it has a dot or a slash, or `groups` is given.
    groups, levels, strata, covariates, units, drop_incomplete, sample_dim
        As in `compare`, for pilot data or a generator's labelled data. A pilot is subsampled by whole units
        and within strata, and its null keeps the groups confounded with the covariates.
    tests : str, test, list or dict, optional
        Each entry is judged on its own: ``"default"``, a test, or a list of tests to combine.
        A dict gives the entries names.
    sizes : int or iterable, optional
        The studies to try. Each is one size for all groups or a size for each, as in ``[10, 20, (20, 40)]``.
        The default is the scenario's own, or a range up to half the pilot's smallest group. With `units`,
        a pilot's sizes count those.
    n_runs : int, default 500
        The data sets for each entry of `sizes`. With 500, a power is good to about 0.045.
    n_resamples : int, default 999
    alpha : float, default 0.05
        A test rejects when its p-value is at most this.
    rng, progress, missing, standardize
        As in `compare`.
    **settings
        For a scenario: ``features``, ``effect`` and its other settings, as in `simulate`.

    Returns
    -------
    PowerStudy

    Examples
    --------
    >>> import oocore
    >>> study = oocore.power("normal-scale", tests=["default", "energy"], sizes=[15], n_runs=20, rng=0)
    >>> default, energy = study.table["power"]
    >>> default > 0.9 and energy < 0.5
    True
    """
    arguments = locals()
    check_count("n_runs", n_runs)
    check_count("n_resamples", n_resamples)
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"alpha must be a number between 0 and 1, such as 0.05, not {alpha!r}.")
    labels = DesignOptions.among(arguments)
    run = RunOptions.among(arguments)
    panel = Panel.of(tests)
    record = Record()
    with record.keeping_warnings():
        # Without groups, a name with no dot or slash is a scenario's, so that a slip gets the list of them.
        if isinstance(source, str) and (
            source in SCENARIOS or (groups is None and not {*source} & {*"./\\"})
        ):
            plan = _of_scenario(source, labels, sizes, settings, panel)
        elif given := [name for name, value in settings.items() if value is not None]:
            raise InputError(
                f"{listing(given)} can be given only with a scenario. Leave it out, or check the source."
            )
        elif callable(source):
            plan = _of_generator(Generated(source, labels, sample_dim, missing), sizes, panel, run.rng)
        else:
            pilot = Pilot(Study.open(source, labels, replace(run, matches_units_itself=True), record))
            plan = _of_pilot(pilot, sizes, panel, run.rng)
        for each in plan.examples:
            _check(each, plan, n_resamples, alpha)
        table = _rejection_rates(plan, run, n_runs, n_resamples, alpha)
    return PowerStudy(
        table,
        plan.description,
        float(alpha),
        int(n_runs),
        int(n_resamples),
        run.rng,
        record.warning_texts,
        plan.counted,
        plan.inputs,
        transform_seed=record.transform_seed,
        approximate=not all(design.scheme.exact for design in plan.examples.values()),
    )


@dataclass(frozen=True)
class _Plan:
    """What is known of a source before any long work."""

    description: str
    panel: Panel
    #: For each entry of the sizes, the design of one such study.
    examples: dict[Sizes, Design]
    n_features: int | None
    #: Gives the sampler. For a pilot, that reads the data.
    prepare: Callable[[], Sampler]
    counted: str = "samples"
    #: The files that a pilot came from.
    inputs: tuple[str, ...] = ()


def _rejection_rates(
    plan: _Plan, run: RunOptions, n_runs: int, n_resamples: int, alpha: float
) -> pd.DataFrame:
    """Draw and test all the data sets, and give the table of power and size."""
    cleaning = Reduction((), run.missing, run.standardize)
    # As one opaque value, which Dask neither searches nor copies into each task.
    sampler = dask.delayed(plan.prepare(), traverse=False)
    studies = list(plan.examples)
    tasks = [
        dask.delayed(partial(_runs, each, plan.panel, cleaning, n_resamples, run.rng))(
            sampler, start, min(start + _RUNS_PER_TASK, n_runs)
        )
        for each in studies
        for start in range(0, n_runs, _RUNS_PER_TASK)
    ]
    with progress_bar("Running", run.progress) as advance:
        pvalues, n_samples, incidents = zip(*compute(tasks, advance), strict=True)

    examples = [incident for batch in incidents for incident in batch]
    for name, count in Counter(name for name, _ in examples).items():
        warn(f"{name} in {count:,} of {n_runs * len(studies):,} runs, such as: {dict(examples)[name]}")
    rejected = np.concatenate(pvalues).reshape(len(studies), n_runs, 2, -1) <= alpha
    # A run that could not be tested has no samples, and does not count towards the mean.
    drawn = np.ma.masked_equal(np.concatenate(n_samples).reshape(len(studies), -1), 0)
    mean_sizes = dict(zip(studies, map(round, drawn.mean(axis=1).filled(0)), strict=True))
    return summarise(rejected, mean_sizes, list(plan.panel.entries))


def _of_scenario(
    name: str, labels: DesignOptions, sizes: Any, settings: dict[str, Any], panel: Panel
) -> _Plan:
    if labels.given:
        raise InputError(
            f"{listing(labels.given)} can be given only with pilot data or a generator. A scenario draws "
            "independent samples, with no annotations. To simulate a design, write a generator that returns "
            "a DataArray with its labels."
        )
    chosen = scenario(name, **settings)
    details = ", ".join(f"{setting} {value:g}" for setting, value in chosen.values.items())
    description = f"Simulated {name} ({chosen.features:,} features, {details})"
    examples = {each: Design.of(group_codes(each)) for each in _studies(sizes, [chosen.sizes])}
    panel = panel.with_values(panel.entries)
    return _Plan(description, panel, examples, chosen.features, lambda: Simulated(chosen))


def _of_generator(generated: Generated, sizes: Any, panel: Panel, seed: int) -> _Plan:
    examples = {}
    n_features = None
    for each in _studies(sizes, []):
        values, examples[each] = _example(generated.draw, each, seed)
        n_features = values.shape[1]
    description = f"Simulated by {getattr(generated.function, '__name__', 'a generator')}"
    counted = "samples" if generated.labels.units is None else "units"
    panel = panel.with_values(panel.entries)
    return _Plan(description, panel, examples, n_features, lambda: generated, counted=counted)


def _of_pilot(pilot: Pilot, sizes: Any, panel: Panel, seed: int) -> _Plan:
    subsampling = pilot.subsampling
    study = pilot.study
    studies = _studies(sizes, subsampling.usual_sizes(), len(pilot.design.labels))
    panel = pilot.fitted(panel)
    for each in studies:
        warn(*subsampling.check(each))
    examples = {each: _example(subsampling.draw, each, seed)[1] for each in studies}
    description = f"Subsamples of the pilot's groups {listing(pilot.design.labels)}"
    for role, words in (("units", "by whole"), ("strata", "within"), ("covariates", "given")):
        if names := getattr(study.record, role):
            description += f", {words} {role} {listing(names if role == 'covariates' else [names])}"
    if pilot.paired and pilot.design.units is not None:
        description += "; the samples of one unit and group count as one replicate"
    if any(entry is None and name not in panel.on_values for name, entry in panel.entries.items()):
        description += '; from distances, the default is "one-pass"'
    prepare = partial(pilot.read, panel, list(examples.values()))
    inputs = tuple(input_paths([study.data]))
    return _Plan(description, panel, examples, study.n_features, prepare, subsampling.counted, inputs)


def _studies(sizes: Any, usual: list[Sizes], n_groups: int = 2) -> list[Sizes]:
    several = sizes if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    studies = usual if sizes is None else list(dict.fromkeys(as_sizes(entry, n_groups) for entry in several))
    if not studies:
        raise InputError("Give the sizes of the groups to try, as in sizes=[10, 20, (20, 40)].")
    return studies


def _example(
    draw: Callable[[Sizes, int], tuple[np.ndarray, Design]], sizes: Sizes, seed: int
) -> tuple[np.ndarray, Design]:
    for attempt in range(_TRIES):
        try:
            return draw(sizes, seed + attempt)
        except UntestableError as error:
            reason = error
    raise InputError(f"Studies with groups of {sizes} cannot be tested. {reason}")


def _check(sizes: Sizes, plan: _Plan, n_resamples: int, alpha: float) -> None:
    """Refuse a study that the tests cannot take, and warn if none of them could reject."""
    design = plan.examples[sizes]
    tests = all_tests(plan.panel.suites(design).values())
    needs = [need for test in tests for need in test.needs()]
    # A run holds a data set with the difference and one without.
    check_matrices_fit_in_tasks(tests, needs, design, n_tasks=2, way_out="Try smaller sizes.")
    check_resamples_fit(len(tests), design, n_resamples)
    for test in tests:
        test.check(design, plan.n_features)
    for suite in plan.panel.suites(design).values():
        warn(
            *(each.within(f"groups of {sizes}") for each in reach_warnings(suite, design, n_resamples, alpha))
        )


def _runs(
    sizes: Sizes,
    panel: Panel,
    cleaning: Reduction,
    n_resamples: int,
    seed: int,
    sampler: Sampler,
    start: int,
    stop: int,
) -> tuple[np.ndarray, np.ndarray, list[tuple[str, str]]]:
    """P-values by run, hypothesis and test; each run's number of samples; and what went wrong in any run."""
    pvalues = np.ones((stop - start, 2, len(panel.entries)))
    n_samples = np.zeros(stop - start)
    warnings = []
    with one_blas_thread():
        for place, run in enumerate(range(start, stop)):
            own = int(np.random.SeedSequence(seed, spawn_key=(run, *sizes)).generate_state(1, np.uint64)[0])
            try:
                data_sets = sampler.data_sets(sizes, own)
            except UntestableError as error:
                warnings.append(("Nothing could be tested, and so nothing was found,", str(error)))
                continue
            n_samples[place] = data_sets[0].design.n_samples
            judged = panel.judge(data_sets, cleaning, n_resamples, own)
            for column, (name, *both) in enumerate(zip(panel.entries, *judged, strict=True)):
                pvalues[place, :, column], found = zip(*both, strict=True)
                warnings += [(f"{name} gave a warning", warning) for warning in filter(None, found)][:1]
    return pvalues, n_samples, warnings
