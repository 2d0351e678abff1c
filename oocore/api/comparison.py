"""`compare`: do the groups come from the same distribution?"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import oocore
from oocore.api.data import as_data
from oocore.api.design_warnings import resolution_warning
from oocore.api.follow_ups import can_run, follow_ups, leading_table
from oocore.api.grouping import Grouping, as_grouping, name_of
from oocore.api.pooling import Input, Run, said, shown_metric
from oocore.api.progress import progress_bar
from oocore.api.result import Comparison
from oocore.api.stored import PRECOMPUTED
from oocore.api.tall.comparison import run_on_bins, suite_on_bins
from oocore.errors import check_count
from oocore.io.base.inputs import input_paths
from oocore.methods.catalogue import TestLike, unique_names
from oocore.methods.default.gram_tests import read_again
from oocore.methods.default.kinds import kinds_of_difference
from oocore.methods.default.leading import LEVEL, leading_features
from oocore.methods.engine import Verdict, run_tests
from oocore.methods.outliers import outlying
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import Suite, Tests, choose_tests, parse_tests
from oocore.seeds import as_seed
from oocore.stream.blas import blas_threads_for


def compare(
    data: Any,
    groups: Any = None,
    tests: TestLike | Iterable[TestLike] | None = None,
    *,
    levels: Iterable[Any] | None = None,
    strata: Any = None,
    covariates: Any = None,
    units: Any = None,
    n_resamples: int = 9999,
    bins: int | None = None,
    rng: Any = None,
    progress: bool | None = None,
    sample_dim: str = "sample",
    missing: str = "raise",
    standardize: bool = False,
) -> Comparison:
    """Test whether groups of samples come from the same distribution.

    Parameters
    ----------
    data : DataArray, Dataset, DataFrame, array, path, list or mapping
        The samples, as for `pairwise`; or the result of `pairwise` or `precomputed`; or an array for each
        group, in a list or under its label.
    groups : str or array-like, optional
        The name of a coordinate, or a label for each sample. A Series, DataArray or mapping is matched by
        sample id where the data has ids. The default is the coordinate ``group``.
    tests : str, test or a list of them, optional
        A name may carry fields, as in ``"mmd:null=three-cumulant"``. Several tests are combined through their
        smallest p-value, calibrated on the same relabellings. The default combines tests of location, spread,
        shape and single features, and reads the data twice. ``"one-pass"`` is its seven distance tests, which
        are also the default on saved distances.
    levels : sequence, optional
        The groups to compare, in order. Other samples are left out before the pass.
    strata : str or array-like, optional
        Batches or pairs, in the same forms as `groups`. Labels are permuted only within each.
    covariates : str, list of str or DataFrame, optional
        What to adjust for: names of coordinates, or a table matched by sample id. Numbers enter linearly;
        text, booleans and categories as factors. A factor that leaves enough relabellings within its levels
        is held exactly. Otherwise the p-value is approximate, and only tests whose level holds are run.
    units : str or array-like, optional
        The donor, subject, cage or plate of each sample, in the same forms as `groups`. Units that each lie
        in one group are relabelled whole. If every unit holds several groups, labels are permuted within
        each.
    n_resamples : int, default 9999
        The number of random relabellings. If there are no more than this in all, each is used once.
    bins : int, optional
        Sum all pairs into about this many random bins of samples, and relabel those. No matrix of all pairs
        is then held, the statistic is the same, and the test is as valid. It is for energy, MMD,
        Cramér–von Mises and Biswas–Ghosh. By default, 1,024 bins are used where the matrices would not fit
        in memory, and above 10,000 samples by the default tests or with `units`.
    rng : int or numpy.random.Generator, optional
        The seed. The result records the one that was used.
    progress : bool, optional
        Whether to show a bar on standard error. By default, long work shows one in a terminal or notebook.
    sample_dim, missing, standardize
        See `pairwise`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import numpy as np, oocore
    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=(20, 500)), rng.normal(scale=1.2, size=(20, 500))
    >>> result = oocore.compare({"control": x, "treated": y}, rng=0)
    >>> result.groups, result.pvalue < 0.001
    ({'control': 20, 'treated': 20}, True)
    """
    check_count("n_resamples", n_resamples)
    chosen, seed = parse_tests(tests), as_seed(rng)
    given = Input.of(
        as_data(data, sample_dim, groups, strata, covariates, units), missing, standardize, progress
    )
    grouping = as_grouping(given.data, groups, levels, strata, covariates, units)
    design, on_bins = grouping.design, suite_on_bins(given, chosen, grouping.design, bins)
    suite = on_bins or given.suite(chosen, design)
    warnings = said(
        given.check(suite.tests, design, n_resamples, whole=not on_bins)
        + grouping.warnings
        + resolution_warning(design, n_resamples)
    )
    if on_bins:
        run = run_on_bins(given, chosen, suite, grouping, bins, n_resamples, seed)
    else:
        run = _run_on_matrices(given, chosen, suite, grouping, n_resamples, seed)
    pooled, verdict, metric, names = run.pooled, run.verdict, run.metric, unique_names(suite.tests)
    warnings += run.warnings + said(_null_warnings(names, verdict, pooled))
    with blas_threads_for(design.n_samples):
        effect_size, by_chance = pooled.between_share(metric)

    # The follow-ups keep the matrices, but neither the data nor what the tests built from them.
    later = partial(follow_ups, run.choose, replace(pooled, _built={}), metric)
    permuted, attrs = len(names) > 1 or verdict.outcomes[0].null == "permutation", given.data.attrs
    n_relabellings = pooled.plan.n_relabellings + pooled.plan.enumerated
    n_scanned = None if pooled.maxima is None else pooled.maxima.values.shape[1] - 1
    partly = n_scanned is not None and n_scanned < pooled.plan.n_relabellings
    return Comparison(
        statistic=verdict.statistic,
        pvalue=verdict.pvalue,
        null_distribution=verdict.null_distribution,
        table=_table(names, verdict),
        groups=dict(zip(design.labels, np.bincount(design.by_sample(design.codes)).tolist(), strict=True)),
        labels=grouping.labels,
        n_features=pooled.n_features,
        metric=metric.name.replace("euclidean", PRECOMPUTED) if given.is_precomputed else metric.name,
        effect_size=effect_size,
        chance_effect_size=by_chance,
        **run.fields,
        exact=permuted and pooled.plan.enumerated and design.scheme.exact and not partly,
        approximate=not design.scheme.exact,
        n_relabellings=n_relabellings if permuted else 0,
        seed=seed,
        version=oocore.__version__,
        warnings=warnings,
        notes=[str(note) for note in np.atleast_1d(attrs.get("notes", []))],
        settings={
            "source": attrs.get("source"),
            "groups": name_of(groups),
            **grouping.settings,
            "levels": None if levels is None else [str(label) for label in design.labels],
            "tests": chosen and [str(test) for test in chosen],
            "n_resamples": int(n_resamples),
            **run.settings,
            "missing": given.cleaning.missing,
            "standardize": bool(given.cleaning.standardize),
            "transform": attrs.get("transform"),
            "transform_seed": attrs.get("transform_seed"),
            "random_ties": pooled.random_ties,
            "maxima_relabellings": n_scanned if partly else None,
        },
        _follow_ups=later if len(design.labels) > 2 else None,
        _inputs=tuple(input_paths([given.data])),
    )


def _run_on_matrices(
    given: Input, chosen: Tests, suite: Suite, grouping: Grouping, n_resamples: int, seed: int
) -> Run:
    design = grouping.design
    matrices, about_the_study = given.matrices(suite.tests, grouping)
    warnings, n_ranked = said(about_the_study), given.stored.n_pooled if given.stored else None
    pooled = PooledSample(matrices.values, design, matrices.n_features, n_resamples, seed, n_ranked)
    metric = shown_metric(given.needs(suite.tests))
    with blas_threads_for(design.n_samples):
        distances = pooled.sample_matrix(metric)
        outliers = outlying(distances, design.by_sample(design.codes))
        verdict, without_outliers = _verdicts(given, suite, grouping, pooled, outliers)
        leading = leading_features(pooled)
        kinds, kind_pvalues = kinds_of_difference(pooled, leading) if verdict.pvalue <= LEVEL else ([], {})
    fields = {
        "n_dropped": matrices.n_dropped,
        "n_imputed": matrices.n_imputed,
        "distances": distances,
        "kinds": kinds,
        "kind_pvalues": kind_pvalues,
        "leading_features": leading_table(leading, given.data),
        "outliers": grouping.ids[outliers].tolist(),
        "pvalue_without_outliers": without_outliers,
    }
    choose = partial(choose_tests, chosen, features=not given.stored, ranks=given.has_ranks(design))
    return Run(pooled, verdict, metric, choose, warnings, fields)


def _verdicts(
    given: Input, suite: Suite, grouping: Grouping, pooled: PooledSample, outliers: np.ndarray
) -> tuple[Verdict, float | None]:
    """The verdict, and the p-value without the outliers. One second pass serves both, if any is needed."""
    runs = [(suite, pooled)]
    if len(outliers):
        rest = pooled.subset(np.setdiff1d(np.arange(pooled.design.n_samples), outliers))
        runs += [(suite.by_permutation(), rest)] * can_run(suite.by_permutation(), rest)
    read_again(
        [(suite.tests, each) for suite, each in runs],
        lambda scans: given.read(scans, grouping.rows, "Reading again").results,
    )
    with progress_bar("Relabelling", given.progress) as advance:
        share = advance and (lambda done: advance(done / len(runs)))
        verdict, *others = (run_tests(suite.tests, each, share, suite.weights) for suite, each in runs)
    return verdict, others[0].pvalue if others else None


def _null_warnings(names: list[str], verdict: Verdict, pooled: PooledSample) -> list[str]:
    return [*dict.fromkeys(pooled.warnings)] + [
        f'The {outcome.null} null of {name} may not hold: {outcome.warning}. Use null="permutation".'
        for name, outcome in zip(names, verdict.outcomes, strict=True)
        if outcome.warning
    ]


def _table(names: list[str], verdict: Verdict) -> pd.DataFrame:
    rows = [
        (outcome.statistic, outcome.pvalue, outcome.adjusted, outcome.null) for outcome in verdict.outcomes
    ]
    return pd.DataFrame(
        rows, pd.Index(names, name="test"), ["statistic", "pvalue", "adjusted_pvalue", "null"]
    )
