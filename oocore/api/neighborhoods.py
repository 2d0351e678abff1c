"""`compare_neighborhoods`: which samples lie where one group is in excess?"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from oocore.analyses import neighborhoods as analysis
from oocore.study.study import open_study


def compare_neighborhoods(
    data: Any,
    groups: Any = None,
    *,
    k: int | None = None,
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
    """Find the samples that lie where one group is in excess, such as a type of cell that one condition has.

    A sample's neighbourhood is the `k` samples nearest to it, itself included. The distance is Euclidean,
    with a correction for samples that lie near to all others. Each neighbourhood is tested for holding more
    of some group than the design leads one to expect. With `units`, what is compared is the share of each
    unit's samples that lies there, so units that differ in make-up are allowed for.

    The data is read once, and no matrix of all pairs is held. The time grows as the square of the number of
    samples.

    Parameters
    ----------
    data, groups, levels, strata, covariates, units, drop_incomplete, n_resamples, rng, progress
        See `compare`.
    k : int, optional
        The number of samples in a neighbourhood. A small one finds a rare type, and a large one a slight
        excess over a wide region. For N samples the default is 1.75 log2(N), or with `units` three for each
        unit (up to 100) if that is more, and at most N / 4.
    split_by : str or array-like, optional
        Run the analysis within each level of this column, as in `compare_each`.
    sample_dim, missing, standardize
        See `pairwise`.

    Returns
    -------
    pandas.DataFrame
        A row for each sample: its own ``group``, the group most in ``excess`` around it, ``statistic``,
        ``pvalue`` and ``adjusted_pvalue``. The statistic is a moderated t, positive where the second group is
        in excess, or F for more than two groups. The adjustment controls the family-wise error rate over all
        samples. Samples that were left out, as incomplete or to match the sizes of `units`, have no row. Its
        ``attrs`` hold `k` and the record of the run.

    References
    ----------
    Dann, Henderson, Teichmann, Morgan and Marioni (2022), Differential abundance testing on single-cell data
    using k-nearest neighbor graphs. Westfall and Young (1993), Resampling-based multiple testing.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> control, treated = np.random.default_rng(0).normal(size=(2, 500, 10))
    >>> treated[:25] += 4
    >>> table = oocore.compare_neighborhoods({"control": control, "treated": treated}, rng=0)
    >>> table[table["adjusted_pvalue"] <= 0.05]["excess"].value_counts().to_dict()
    {'treated': 25}
    """
    arguments = locals()
    with open_study(data, arguments) as study:
        return analysis.run(study, k)
