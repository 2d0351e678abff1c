"""`compare_sets`: which sets of features, such as pathways or brain regions, differ between the groups?"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from oocore.analyses import sets as analysis
from oocore.errors import InputError, check_count
from oocore.methods.catalogue import TestLike
from oocore.methods.sets.testing import leaves_null_open
from oocore.methods.suites import parse_tests
from oocore.study.study import open_study


def compare_sets(
    data: Any,
    groups: Any = None,
    sets: Any = None,
    tests: TestLike | Iterable[TestLike] | None = "cramer-von-mises",
    *,
    formula: str | None = None,
    term: str | None = None,
    contrast: Any = None,
    min_size: int = 5,
    by: str | None = None,
    levels: Iterable[Any] | None = None,
    strata: Any = None,
    covariates: Any = None,
    units: Any = None,
    split_by: Any = None,
    drop_incomplete: bool = False,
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
    data, groups, levels, strata, covariates, units, drop_incomplete, n_resamples, rng, progress, sample_dim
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
    formula, term, contrast
        A term of a model in place of `groups`, or a contrast of the groups, as in `compare_features`. They
        take the place of `tests` too: ``pvalue`` is then that of `permanova` on the set's Euclidean
        distances. For the mean of one sample, which distances do not show, it is NaN.
    min_size : int, default 5
        Sets with fewer features in the data are skipped.
    by : str, optional
        The feature coordinate that members are looked up in, such as gene symbols beside probe ids. By
        default it is the feature labels, or if they hold no member, the one coordinate that does.
    split_by : str or array-like, optional
        Run the analysis within each level of this column, such as each cell type, with one read of the data.
        Each level's result is what its samples alone would give, and p-values are adjusted within it. The
        levels become the outer index, and ``attrs["by_level"]`` holds the record of each.
        A level that cannot be tested is NaN, and a warning says why.

    Returns
    -------
    pandas.DataFrame
        A row for each set, in the order given: ``n_features``, ``n_unknown``, ``statistic``, ``pvalue``,
        ``adjusted_pvalue`` (Benjamini–Hochberg), ``null``, ``effect_size`` (the share of the set's dispersion
        that lies between groups) and ``competitive_pvalue``. ``pvalue`` asks whether the set differs at all.
        ``competitive_pvalue`` asks whether its means differ more than those of the data's other features do,
        allowing for the correlation between features; it is approximate, and not adjusted. Only features that
        could have shown a change take part in it, and in counts each competes with those of a similar mean.
        The ``attrs`` hold the ``unknown`` members, the ``skipped`` sets with the reason for each, the
        ``chance_effect_size`` and the record of the run.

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
    arguments = locals()
    check_count("min_size", min_size)
    if sets is None:
        raise InputError(
            "There are no sets to test. Give sets: a GMT file, a mapping or a feature coordinate."
        )
    chosen = parse_tests(tests)
    is_default = isinstance(tests, str) and tests == "cramer-von-mises"
    if (formula is not None or contrast is not None) and not is_default:
        raise InputError(
            "A formula or a contrast is tested by PERMANOVA, as the other tests compare whole groups. Leave "
            "out tests (--test), or give groups alone."
        )
    with open_study(data, arguments) as study:
        return analysis.run(
            study, sets, chosen, null_is_open=leaves_null_open(tests), min_size=min_size, by=by
        )
