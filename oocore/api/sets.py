"""`compare_sets`: which sets of features, such as pathways or brain regions, differ between the groups?"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

import oocore
from oocore.api.checks import study_warnings, tallies_for
from oocore.api.data import as_measurements
from oocore.api.design_warnings import resolution_warning
from oocore.api.distances import plan_reduction
from oocore.api.grouping import as_grouping
from oocore.api.membership import Membership, as_membership
from oocore.api.pooling import said, shown_metric
from oocore.api.progress import progress_bar
from oocore.chunking import chunk_limit
from oocore.design.design import Design
from oocore.errors import InputError, check_count, listing
from oocore.inference.multiple import benjamini_hochberg
from oocore.methods.catalogue import TestLike
from oocore.methods.method import Method
from oocore.methods.sets.competitive import AllScores
from oocore.methods.sets.testing import SetRow, SetTests, by_moments
from oocore.methods.suites import choose_tests, parse_tests
from oocore.metrics import Reduction
from oocore.metrics.sets import SetValues, over_sets
from oocore.seeds import as_seed
from oocore.stream.blas import one_blas_thread
from oocore.stream.memory import check_fits
from oocore.stream.running import run

_SETS_PER_TASK = 50


def compare_sets(
    data: Any,
    groups: Any,
    sets: Any,
    tests: TestLike | Iterable[TestLike] | None = "cramer-von-mises",
    *,
    min_size: int = 5,
    by: str | None = None,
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
    """Run a test on each set of features, in one pass over the data however the sets overlap.

    Parameters
    ----------
    data, groups, levels, strata, covariates, units, n_resamples, rng, progress, sample_dim
        See `compare`. Samples are compared with the mean of their own stratum.
    missing, standardize
        See `pairwise`.
    sets : path, mapping, str or DataArray
        A GMT file; a mapping from names to feature labels or to boolean masks; or a feature coordinate, such
        as an atlas, each of whose values is a set.
    tests : str, test or a list of them
        As for `compare`, where None is ``"one-pass"``. One test that is named without a null uses
        ``"moments"`` for each set where that holds, which reaches below 1 / `n_resamples`, and permutation
        for the rest.
    min_size : int, default 5
        Sets with fewer features in the data are skipped.
    by : str, optional
        The feature coordinate that members are looked up in, such as gene symbols beside probe ids. By
        default it is the feature labels, or if they hold no member, the one coordinate that does.

    Returns
    -------
    pandas.DataFrame
        A row for each set, in the order given: ``n_features``, ``n_unknown``, ``statistic``, ``pvalue``,
        ``adjusted_pvalue`` (Benjamini–Hochberg), ``null``, ``effect_size`` (the share of the set's dispersion
        that lies between groups) and ``competitive_pvalue``. ``pvalue`` asks whether the set differs at all.
        ``competitive_pvalue`` asks whether its means differ more than those of the data's other features do,
        allowing for the correlation between features; it is approximate, and not adjusted. The ``attrs`` hold
        the ``unknown`` members, the ``skipped`` sets with the reason for each, the ``relabelling``, whether
        that is ``approximate``, the ``chance_effect_size``, the ``warnings`` and the ``seed``.

    References
    ----------
    Wu and Smyth (2012), Camera: a competitive gene set test accounting for inter-gene correlation. Efron and
    Tibshirani (2007), On testing the significance of sets of genes.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> data, groups = np.random.default_rng(0).normal(size=(40, 30)), ["a", "b"] * 20
    >>> data[::2, :10] += 1
    >>> table = oocore.compare_sets(data, groups, {"shifted": range(10), "rest": range(10, 30)}, rng=0)
    >>> (table["adjusted_pvalue"] < 0.01).to_dict()
    {'shifted': True, 'rest': False}
    """
    check_count("n_resamples", n_resamples)
    check_count("min_size", min_size)
    chosen, seed = parse_tests(tests), as_seed(rng)
    data = as_measurements(data, sample_dim, groups, strata, covariates, units)
    grouping = as_grouping(data, groups, levels, strata, covariates, units)
    design = _centred(grouping.design)
    methods = choose_tests(chosen, design, features=False).tests
    metric = shown_metric([need for method in methods for need in method.needs()])
    job = SetTests(methods, by_moments(tests, methods, design), design, n_resamples, seed, min_size, metric)
    job.check()
    check_fits(job.workspace, f"Testing {design.n_samples:,} samples")
    kept = min(n_resamples, design.count)
    check_fits(64 * len(methods) * kept, f"Keeping {kept:,} resamples", "Ask for fewer.")
    membership = as_membership(data, sets, by)
    members, skipped = _testable(membership, methods, design, min_size)
    warnings = said(grouping.warnings + resolution_warning(design, n_resamples))

    each = Reduction(job.summaries, missing, standardize)
    rows, tallies = _run(data, grouping.rows, list(members.values()), each, job, progress)
    skipped |= {name: row for name, row in zip(members, rows, strict=True) if isinstance(row, str)}
    tested = {name: row for name, row in zip(members, rows, strict=True) if not isinstance(row, str)}
    if not tested:
        raise _nothing_to_test(skipped)
    table = pd.DataFrame(tested.values(), pd.Index(tested, name="set", tupleize_cols=False), SetRow._fields)
    warnings += said(study_warnings(data, grouping, tallies))
    warnings += said(_warnings(membership, skipped, table.pop("warning").dropna()))
    table.insert(1, "n_unknown", [len(membership.unknown.get(name, ())) for name in tested])
    table.insert(4, "adjusted_pvalue", benjamini_hochberg(table["pvalue"].to_numpy()))
    table.attrs = {
        "groups": dict(zip(design.labels, np.bincount(design.by_sample(design.codes)).tolist(), strict=True)),
        "tests": [str(method) for method in methods],
        **grouping.settings,
        "approximate": not design.scheme.exact,
        "chance_effect_size": design.tested_df / max(len(design.codes) - design.model.rank, 1),
        "matched_by": membership.matched_by,
        "unknown": _Shared(membership.unknown),
        "skipped": _Shared(skipped),
        "warnings": warnings,
        "n_resamples": n_resamples,
        "seed": seed,
        "version": oocore.__version__,
    }
    return table


class _Shared(dict[Any, Any]):
    """pandas copies a table's attrs deeply at every step, which for thousands of sets takes seconds."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Shared":
        return self


def _centred(design: Design) -> Design:
    """Strata that all hold the groups in the same proportions are centred as they are."""
    table = design.table
    balanced = np.array_equal(table * table.sum(), np.outer(table.sum(axis=1), design.sizes))
    return design if balanced else design.centred()


def _run(
    data: xr.DataArray,
    rows: np.ndarray,
    members: list[np.ndarray],
    each: Reduction,
    job: SetTests,
    progress: bool | None,
) -> tuple[list[SetRow | str], np.ndarray | None]:
    """The one pass and the tests: a row for each set, and the tallies of the samples."""
    reduction = over_sets(members, each, len(rows), chunk_limit())
    if isinstance(gathered := reduction.summaries[0], SetValues) and gathered.wanted is not None:
        kept = len(gathered.wanted)
        check_fits(
            24 * kept * len(rows), f"Keeping {kept:,} features of the sets", "Test fewer sets at a time."
        )
    tallies = tallies_for(data, each.missing)
    summaries = (*reduction.summaries, AllScores(job.design), *tallies)
    planned = plan_reduction(data, rows, replace(reduction, summaries=summaries))
    shared, results = dask.delayed(job, traverse=False), planned.reduced.results
    numbers, test = range(len(members)), dask.delayed(_rows)
    batches = [
        test(shared, results, numbers[start : start + _SETS_PER_TASK]) for start in numbers[::_SETS_PER_TASK]
    ]
    with progress_bar("Testing sets", progress) as advance:
        found = run(planned, batches + [results[2]] * len(tallies), advance)
    return [row for batch in found[: len(batches)] for row in batch], found[-1] if tallies else None


def _rows(job: SetTests, results: list[Any], numbers: range) -> list[SetRow | str]:
    with one_blas_thread():
        return [job.row(results[0], number, results[1]) for number in numbers]


def _testable(
    membership: Membership, methods: Sequence[Method], design: Design, min_size: int
) -> tuple[dict[Any, np.ndarray], dict[Any, str]]:
    members, skipped = {}, {}
    for name, positions in membership.positions.items():
        try:
            if len(positions) < min_size:
                raise InputError(
                    f"It has {len(positions)} features in the data, fewer than min_size={min_size}."
                )
            for method in methods:
                method.check(design, len(positions))
            members[name] = positions
        except InputError as error:
            skipped[name] = str(error)
    if not members:
        raise _nothing_to_test(skipped)
    return members, skipped


def _nothing_to_test(skipped: dict[Any, str]) -> InputError:
    name, reason = next(iter(skipped.items()), ("", "The coordinate has no labels."))
    return InputError(
        f"None of the {len(skipped):,} sets can be tested. The first is {str(name)!r}. {reason}"
    )


def _warnings(membership: Membership, skipped: dict[Any, str], by_set: pd.Series) -> list[str]:
    warnings = []
    if unknown := dict.fromkeys(str(member) for members in membership.unknown.values() for member in members):
        warnings.append(
            f"Left out {len(unknown):,} unknown members, which are not in the data: {listing(unknown, 5)}."
        )
    if skipped:
        reason = next(iter(skipped.values()))
        warnings.append(
            f"Skipped {len(skipped):,} sets: {listing(skipped, 5)}. The reason for the first: {reason}"
        )
    if len(by_set):
        warnings.append(f"Take care with {len(by_set):,} sets, {listing(by_set.index, 5)}. {by_set.iloc[0]}")
    return warnings
