"""`permanova`: how much of the distances between samples does each term of a linear model explain?"""

from typing import Any

import pandas as pd

from oocore.analyses import permanova as analysis
from oocore.metrics import MetricLike, as_metric
from oocore.study.formula import check_is_text
from oocore.study.study import open_study


def permanova(
    data: Any,
    formula: str,
    *,
    metric: MetricLike = "euclidean",
    by: str = "margin",
    strata: Any = None,
    units: Any = None,
    split_by: Any = None,
    n_resamples: int = 9999,
    rng: Any = None,
    drop_incomplete: bool = False,
    progress: bool | None = None,
    sample_dim: str = "sample",
    missing: str = "raise",
    standardize: bool = False,
) -> pd.DataFrame:
    """Divide the sum of squared distances among the terms of a formula, and test each, in one pass.

    With G = -½ C (D∘D) C for the distances D and the centring matrix C, a term's sum of squares is tr(HG),
    where H projects on what the term adds to those it is adjusted for. The statistic is the pseudo-F: that
    over its degrees of freedom, against the same for the residual. The figures are those of vegan's
    ``adonis2``.

    Parameters
    ----------
    data : DataArray, Dataset, DataFrame or path
        The samples, as for `pairwise`; or the result of `pairwise` or `precomputed`.
    formula : str
        The right-hand side of a formula over the sample coordinates, such as ``"batch + dose * sex"``.
        Numbers enter linearly, and text, booleans, categories and ``C(name)`` as factors. Names may hold
        spaces and dashes; others go in backticks.
    metric : str, Separable or MADD, default "euclidean"
        As for `pairwise`, such as ``"braycurtis"``.
    by : {"margin", "terms"}
        Whether a term is adjusted for all others that do not contain it, or only for those before it.
    strata : str or array-like, optional
        Batches or pairs. Samples are relabelled only within each.
    units : str or array-like, optional
        The donor, subject, cage or plate that each sample came from. Whole units are relabelled for a term
        that is constant within them, and their samples for one that varies there.
    split_by : str or array-like, optional
        Run the analysis within each level of this column, such as each cell type, with one read of the data.
        Each level's result is what its samples alone would give, and p-values are adjusted within it. The
        levels become the outer index, and ``attrs["by_level"]`` holds the record of each.
        A level that cannot be tested is NaN, and a warning says why.
    drop_incomplete : bool, default False
        Whether to leave out samples that lack a variable of the formula, a stratum or a unit.
    n_resamples, rng, progress, sample_dim, missing, standardize
        See `compare`.

    Returns
    -------
    pandas.DataFrame
        A row for each term, then ``Residual`` and ``Total``, with ``df``, ``sum_of_squares``, ``r2``,
        ``statistic`` and ``pvalue``. Strata and units change only the p-values. In its ``attrs``, ``exact``
        says whether every p-value is from an exact test, ``approximate`` lists the terms whose is not, and
        ``relabelling`` describes each term's test. They also hold the record of the run.

    References
    ----------
    Anderson (2001), A new method for non-parametric multivariate analysis of variance; McArdle and Anderson
    (2001), Fitting multivariate models to community data.

    Examples
    --------
    >>> import numpy as np, pandas as pd, oocore
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 50)))
    >>> table.iloc[:15] += 0.5
    >>> table = table.assign(diet=np.repeat(["fat", "lean"], 15), age=np.arange(30) % 7)
    >>> result = oocore.permanova(table, "diet + age", rng=0)
    >>> result["df"].to_dict()
    {'diet': 1, 'age': 1, 'Residual': 27, 'Total': 29}
    >>> (result["pvalue"].dropna() < 0.01).to_dict()
    {'diet': True, 'age': False}
    """
    arguments = locals()
    check_is_text(formula)
    chosen = as_metric(metric)
    with open_study(data, arguments | {"matches_units_itself": True}) as study:
        return analysis.run(study, chosen, by)
