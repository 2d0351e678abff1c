"""`compare`: do the groups come from the same distribution?"""

from collections.abc import Iterable
from typing import Any

from oocore.analyses import compare as analysis
from oocore.api.result import Comparison
from oocore.io.base.inputs import input_paths
from oocore.methods.catalogue import TestLike
from oocore.methods.suites import parse_tests
from oocore.study.study import open_study


def compare(
    data: Any,
    groups: Any = None,
    tests: TestLike | Iterable[TestLike] | None = None,
    *,
    levels: Iterable[Any] | None = None,
    strata: Any = None,
    covariates: Any = None,
    units: Any = None,
    drop_incomplete: bool = False,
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
        sample id where the data has ids. Here and wherever a column is named, ``"tissue:status"`` crosses two
        columns. The default is the coordinate ``group``.
    tests : str, test or a list of them, optional
        A name may carry fields, as in ``"mmd:null=three-cumulant"``. Several tests are combined through their
        smallest p-value, calibrated on the same relabellings. The default combines tests of location, spread,
        shape, single features and subpopulations, and reads the data twice. Where permutation cannot reach
        p = 0.05, as with 3 + 3 samples, it is ``"rotation"``. ``"one-pass"`` is its seven distance tests,
        which are also the default on saved distances.
    levels : sequence, optional
        The groups to compare, in order. Other samples are left out before the pass. By default the groups are
        sorted, or keep the order of their categories. If `groups` is left out too, they keep the order in
        which they first appear. A signed effect is the second group less the first.
    strata : str or array-like, optional
        Batches or pairs, in the same forms as `groups`. Labels are permuted only within each.
    covariates : str, list of str or DataFrame, optional
        What to adjust for: names of coordinates, or a table matched by sample id. Numbers enter linearly;
        text, booleans and categories as factors. A factor that leaves enough relabellings within its levels
        is held exactly. Otherwise the p-value is approximate, and only tests whose level holds are run.
    units : str or array-like, optional
        The donor, subject, cage or plate of each sample, in the same forms as `groups`. Units that each lie
        in one group are relabelled whole. If units hold several groups, labels are permuted within each,
        and the samples of one unit and group count once. If one group's units are smaller, random samples
        are left out of the others, with a warning.
    drop_incomplete : bool, default False
        Whether to leave out the samples that lack a label or a covariate. A warning names them. By default
        they are refused.
    n_resamples : int, default 9999
        The number of random relabellings. If there are no more than this in all, each is used once.
    bins : int, optional
        Sum all pairs into about this many random bins of samples, and relabel those. No matrix of all pairs
        is then held, the statistic is the same, and the test is as valid. It is for energy, MMD,
        Cramér–von Mises, Biswas–Ghosh and ``"local-excess"``. By default, 1,024 bins are used where the
        matrices would not fit in memory, and above 10,000 samples by the default tests or with
        `units`.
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
    arguments = locals()
    chosen = parse_tests(tests)
    with open_study(data, arguments) as study:
        findings = analysis.run(study, chosen, bins)
    return Comparison(**vars(findings), _inputs=tuple(input_paths([study.data])))
