"""`compare_each`: which groups differ from one reference?"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from oocore.analyses import each as analysis
from oocore.methods.catalogue import TestLike
from oocore.methods.suites import parse_tests
from oocore.study.study import open_study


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
    split_by: Any = None,
    drop_incomplete: bool = False,
    n_resamples: int = 9999,
    rng: Any = None,
    progress: bool | None = None,
    sample_dim: str = "sample",
    missing: str = "raise",
    standardize: bool = False,
) -> pd.DataFrame:
    """Test every group against one reference, as in a screen against its controls, with one read of the data.

    If ten permutations or fewer are as extreme as the data, a group's test is repeated with ten times as
    many, until even one lone finding could survive the adjustment. The p-value stays valid.

    Ranks, standard deviations, medians and MMD's bandwidth are taken over all groups together. Energy, MMD,
    Cramér–von Mises and Biswas–Ghosh take any number of samples: above 256 in a pair, they relabel random
    bins of them. Other tests, and covariates that are not held exactly, need each pair's whole matrix.

    Parameters
    ----------
    data, groups, strata, covariates, units, drop_incomplete, rng, progress, sample_dim, missing, standardize
        See `compare`.
    tests : str, test or a list of them, default "energy"
        As for `compare`. None combines tests of location, scale and shape that take any number of samples.
    reference : label or list of labels
        The group that all others are compared with. Several, such as control guides, are pooled. If five or
        more differ among themselves, a group must also stand out from their spread, and a warning says so.
    levels : sequence, optional
        The groups to test, in order. Other samples, but for the reference, are left out before the pass.
    split_by : str or array-like, optional
        Run the analysis within each level of this column, such as each cell type, with one read of the data.
        Each level's result is what its samples alone would give, and p-values are adjusted within it. The
        levels become the outer index, and ``attrs["by_level"]`` holds the record of each.
        A level that cannot be tested is NaN, and a warning says why.
    n_resamples : int, default 9999
        The number of random relabellings that each group starts with.

    Returns
    -------
    pandas.DataFrame
        A row for each group: ``size``, ``statistic``, ``pvalue``, ``adjusted_pvalue`` (Benjamini–Hochberg)
        and ``effect_size`` (the pair's R², as in `Comparison`). A group that cannot be tested has NaN, and a
        warning says why. Its ``attrs`` hold the ``reference`` and the record of the run.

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
    arguments = locals()
    chosen = parse_tests(tests)
    with open_study(data, arguments | {"matches_units_itself": True}) as study:
        return analysis.run(study, chosen)
