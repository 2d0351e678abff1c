"""`compare_each`: which groups differ from one reference?"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, cast

import dask
import numpy as np
import pandas as pd
from dask.system import CPU_COUNT
from dask.task_spec import List

import oocore
from oocore.api.checks import study_warnings, tallies_for
from oocore.api.data import as_data
from oocore.api.grouping import Grouping, as_grouping, name_of
from oocore.api.labels import Labelled, check_present, chosen_levels, in_order, per_sample
from oocore.api.pooling import Input, said
from oocore.api.progress import progress_bar
from oocore.api.stored import Stored
from oocore.api.tall.keeping import Form, Keeping
from oocore.api.tall.screen import Row, Screen
from oocore.errors import InputError, check_count, listing
from oocore.inference.multiple import benjamini_hochberg
from oocore.methods.binned import binned_tests, metrics_of, obstacle
from oocore.methods.catalogue import TestLike
from oocore.methods.engine import summaries_for
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import parse_tests
from oocore.metrics import METRICS, Reduced
from oocore.seeds import as_seed
from oocore.stream.bin_sums import plan_bin_sums
from oocore.stream.memory import check_fits
from oocore.stream.running import compute


def compare_each(
    data: Any,
    groups: Any = None,
    tests: TestLike | Iterable[TestLike] | None = "energy",
    *,
    reference: Any,
    levels: Iterable[Any] | None = None,
    strata: Any = None,
    covariates: Any = None,
    units: Any = None,
    n_resamples: int = 9999,
    rng: Any = None,
    progress: bool | None = None,
    sample_dim: str = "sample",
    missing: str = "raise",
    standardize: bool = False,
) -> pd.DataFrame:
    """Test every group against one reference, as in a screen against its controls, with one read of the data.

    A p-value that fewer than ten relabellings reach is taken again from ten times as many, at least once and
    until one lone finding could survive the adjustment. Every p-value is a valid one by permutation.

    Ranks, standard deviations, medians and MMD's bandwidth are settled over all groups together. Energy, MMD,
    Cramér–von Mises and Biswas–Ghosh take any number of samples: above 256 in a pair, they relabel random
    bins of them. Other tests, and covariates that are not held exactly, need each pair's whole matrix.

    Parameters
    ----------
    data, groups, strata, covariates, units, rng, progress, sample_dim, missing, standardize
        See `compare`.
    tests : str, test or a list of them, default "energy"
        As for `compare`. None combines tests of location, scale and shape that take any number of samples.
    reference : label or list of labels
        The group that all others are compared with. Several, such as control guides, are pooled.
    levels : sequence, optional
        The groups to test, in order. Other samples, but for the reference, are left out before the pass.
    n_resamples : int, default 9999
        The number of random relabellings that each group starts with.

    Returns
    -------
    pandas.DataFrame
        A row for each group: ``size``, ``statistic``, ``pvalue``, ``adjusted_pvalue`` (Benjamini–Hochberg)
        and ``effect_size`` (the pair's R², as in `Comparison`). A group that cannot be tested has NaN, and a
        warning says why. Its ``attrs`` hold the ``reference``, the ``warnings`` and the ``seed``.

    References
    ----------
    Peidli et al. (2024), scPerturb: harmonized single-cell perturbation data.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> cells = np.random.default_rng(0).normal(size=(300, 10))
    >>> guides = np.repeat(["control", "a", "b"], [200, 50, 50])
    >>> cells[guides == "b"] += 0.5
    >>> table = oocore.compare_each(cells, guides, reference="control", n_resamples=999, rng=0)
    >>> (table["adjusted_pvalue"] < 0.001).to_dict()
    {'a': False, 'b': True}
    """
    check_count("n_resamples", n_resamples)
    chosen, seed = parse_tests(tests), as_seed(rng)
    given = Input.of(
        as_data(data, sample_dim, groups, strata, covariates, units), missing, standardize, progress
    )
    data = given.data
    warnings: list[str] = []
    labels, pooled_labels, sizes = _labels(data, groups, reference, levels, warnings)
    tested = [label for label, size in sizes.items() if size > 1]
    if not tested:
        raise InputError("No group but the reference has 2 samples. Check groups, reference and levels.")
    grouping = as_grouping(data, labels.to_numpy(), [pooled_labels[0], *tested], strata, covariates, units)
    design = grouping.design
    methods = given.suite(chosen, design).tests if chosen else binned_tests(design)
    screen = Screen(
        design, methods if chosen or given.has_ranks(design) else _without_ranks(methods), n_resamples, seed
    )
    warnings = said(warnings + _check(given, screen) + grouping.warnings)
    reduced, rows = (_from_distances if given.stored else _from_data)(given, grouping, screen)
    found = dict.fromkeys(sizes, Row(warnings=("It has one sample.",))) | dict(zip(tested, rows, strict=True))
    warnings += said(_warnings(found) + study_warnings(data, grouping, *reduced.results))

    index = pd.Index(list(found), name="group", tupleize_cols=False)
    table = pd.DataFrame(found.values(), index)[["statistic", "pvalue", "effect_size"]]
    table.insert(0, "size", list(sizes.values()))
    table.insert(3, "adjusted_pvalue", benjamini_hochberg(table["pvalue"].to_numpy()))
    table.attrs = grouping.settings | {
        "groups": name_of(groups),
        "reference": pooled_labels,
        "reference_size": int(np.count_nonzero(screen.design.by_sample(screen.design.codes) == 0)),
        "tests": [str(test) for test in screen.tests],
        "n_features": reduced.n_features,
        "n_dropped": reduced.n_dropped,
        "n_imputed": reduced.n_imputed,
        "warnings": warnings,
        "n_resamples": int(n_resamples),
        "seed": seed,
        "version": oocore.__version__,
    }
    return table


def _labels(
    data: Labelled, groups: Any, reference: Any, levels: Any, warnings: list[str]
) -> tuple[pd.Series, list[Any], dict[Any, int]]:
    """Each sample's label with the reference pooled, the reference's labels, and the other groups' sizes."""
    labels = per_sample(data, "group" if groups is None else groups, "groups", warnings)
    found = in_order(labels.dropna())
    if levels is None:
        check_present(labels, "group", "Label them, or pick the groups to compare with levels (--levels).")
    several = isinstance(reference, Iterable) and not isinstance(reference, str | tuple)
    pooled = [
        getattr(x, "item", lambda x=x: x)()
        for x in chosen_levels(found, reference if several else [reference])
    ]
    if not pooled:
        raise InputError("The reference is empty. Name the group that the others are compared with.")
    counts = labels.value_counts().to_dict()
    others = found if levels is None else chosen_levels(found, levels)
    sizes = {label: counts[label] for label in others if label not in pooled}
    first = labels[labels.isin(pooled[:1])].iloc[0]
    return labels.astype(object).map(lambda label: first if label in pooled else label), pooled, sizes


def _without_ranks(tests: list[Method]) -> list[Method]:
    return [test for test in tests if METRICS["rank"] not in test.needs()]


def _check(given: Input, screen: Screen) -> list[str]:
    """Refuse before the pass what the largest pair rules out, and give the warnings about saved distances."""
    design, tests = screen.design, screen.tests
    if twice := [test.name for test in tests if test.reads_twice]:
        raise InputError(f"{twice[0]} would read the data again for each group. Choose another test.")
    samples, largest = design.pair(0, 1 + int(np.bincount(design.by_sample(design.codes))[1:].argmax()))
    given.check(tests, largest, screen.most_resamples, whole=False)
    if given.stored:
        given.check_matrices(tests, design)
        return given.stored.warnings(given.stored.variables_for(screen.needs).values(), design.n_samples)
    if not screen.takes_bins:
        count = len(summaries_for(screen.needs)) + 1 + sum(test.workspace for test in tests)
        count += (5 + 2 * len(tests)) * design.adjusts
        threads = min(dask.config.get("num_workers", None) or CPU_COUNT, len(design.labels) - 1)
        way_out = obstacle(tests, design) or "Use fewer samples of each unit."
        check_fits(8 * count * threads * len(samples) ** 2, f"Testing {len(samples):,} samples", way_out)
    return []


def _from_data(given: Input, grouping: Grouping, screen: Screen) -> tuple[Reduced, list[Row]]:
    design, on_bins = screen.design, screen.takes_bins
    forms = [Form.of(metric, design) for metric in metrics_of(screen.tests)] if on_bins else [Form()]
    tallies = tallies_for(given.data, given.cleaning.missing)
    keeping = Keeping.plan(given, grouping, forms, screen.order, tallies)
    after, groups = keeping.tasks, range(1, len(design.labels))
    shared = after.share("screen", screen)
    if on_bins:
        pairs, lineup = keeping.pairs(screen.tests, design, screen.seed), screen.reference()
        sums = None if lineup is None else plan_bin_sums(after, pairs, lineup)
        tasks = [after.step("group", Screen.on_bins, shared, group, pairs, sums) for group in groups]
    else:
        tasks = [after.step("group", Screen.on_values, shared, group, after.reduced) for group in groups]
    reduced, (rows,) = keeping.run("Testing groups", given.progress, List(*tasks))
    return reduced, rows


def _from_distances(given: Input, grouping: Grouping, screen: Screen) -> tuple[Reduced, list[Row]]:
    design, stored = screen.design, cast(Stored, given.stored)
    matrices = stored.load(stored.variables_for(screen.needs), grouping.rows)
    settings = matrices.n_features, screen.n_resamples, screen.seed, stored.n_pooled
    shared, pooled = (
        dask.delayed(part, traverse=False)
        for part in (screen, PooledSample(matrices.values, design, *settings))
    )
    with progress_bar("Testing groups", given.progress) as advance:
        rows = compute([shared.on_matrices(group, pooled) for group in range(1, len(design.labels))], advance)
    counts: Any = matrices.n_features, matrices.n_dropped, matrices.n_imputed
    return Reduced([], *counts), rows


def _warnings(rows: dict[Any, Row]) -> list[str]:
    """Each warning once, with the groups that it is about."""
    about: dict[tuple[bool, str], list[Any]] = defaultdict(list)
    for label, row in rows.items():
        for warning in row.warnings:
            about[bool(np.isnan(row.pvalue)), warning].append(label)
    found = [
        f"{'No test for' if skipped else 'For'} {listing(labels, 5)}: {warning}"
        for (skipped, warning), labels in about.items()
    ]
    if small := [label for label, row in rows.items() if row.smallest_exact_pvalue > 0.05 / len(rows)]:
        found.append(
            f"The groups {listing(small, 5)} allow too few relabellings for a lone finding to survive the "
            f"adjustment over {len(rows):,} groups, however they differ. They need more samples or units."
        )
    return found
