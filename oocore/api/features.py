"""`compare_features`: which features differ between the groups?"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.analyses import features as analysis
from oocore.methods.features.choice import Choice
from oocore.report.features import one_comparison
from oocore.study.samples import REST
from oocore.study.study import open_study


def compare_features(
    data: Any,
    groups: Any = None,
    *,
    test: str = "cramer-von-mises",
    levels: Iterable[Any] | None = None,
    reference: Any = None,
    contrast: Mapping[Any, float] | str | None = None,
    formula: str | None = None,
    term: str | None = None,
    strata: Any = None,
    covariates: Any = None,
    units: Any = None,
    split_by: Any = None,
    drop_incomplete: bool = False,
    equal_var: bool = True,
    relatedness: Any = False,
    adjust: str = "fdr",
    n_resamples: int | None = None,
    rng: Any = None,
    sample_dim: str = "sample",
    missing: str = "raise",
) -> xr.Dataset:
    """Test each feature alone, lazily and in one pass.

    Parameters
    ----------
    data, groups, levels, strata, covariates, units, drop_incomplete, rng, sample_dim
        See `compare`.
    test : {"cramer-von-mises", "wilcoxon", "t", "moderated-t", "voom"}
        Cramér–von Mises' statistic, mn/N² times the sum over the pooled values of (F - G)², finds any
        difference in distribution. Its p-value is by permutation, given the feature's own ties, so it needs
        about ten samples in each group. ``"wilcoxon"`` is the rank-sum test, or Kruskal and Wallis's for more
        groups, with SciPy's correction for ties and its large-sample p-value. It is the quickest for many
        cells. With strata it is van Elteren's test, and it takes no units. The others test means in a linear
        model. ``"moderated-t"`` is limma's: each variance s² on d degrees of freedom becomes
        (d₀s₀² + ds²) / (d₀ + d), with a prior fitted to all features. Use it for small groups. ``"voom"`` is
        the moderated t for raw counts, which it filters, normalises by TMM and weights by their size. With
        `units`, it first sums the counts of each unit and group.
    reference : label or list of labels, optional
        Compare each other group, or each of `levels`, with this one, all in one read. Several labels are
        pooled. ``"rest"`` is all samples outside the group, unless a group has that name. The result gains a
        dimension ``group``. Each comparison is what the two groups alone would give, with the reference
        first, and p-values are adjusted within it. One that cannot be tested is NaN, and a warning says why.
    contrast : mapping or str, optional
        Weights of the groups' means that add up to 0, as in ``{"a": 1, "b": -1}`` or ``"a - b"``. The groups
        that it leaves out still lend their replicates to the variance.
    formula : str, optional
        A model in place of `groups` and `covariates`, written as for `permanova`, such as
        ``"age + tissue * status"``. ``"1"`` tests whether each feature's mean is 0.
    term : str, optional
        The term of the formula to test, if it has several. It is adjusted for all terms that do not contain
        it, and its error is that of the whole model. ``"1"`` is the mean, with the other terms centred.
    split_by : str or array-like, optional
        Run the analysis within each level of this column, such as each cell type, with no more reads of the
        data. Each level's result is what its samples alone would give, and p-values are adjusted within it.
        The result gains a first dimension that is named after the column. A level that cannot be tested is
        NaN, and a warning says why.
    equal_var : bool, default True
        If False, each group is weighted by the inverse of its variance. The ratios of the groups' variances
        are estimated from all features together, so this has more power than Welch's test of each.
    relatedness : bool, DataFrame, array or path, default False
        For variants in related individuals, fit a mixed model (EMMAX). True takes the kinship from the
        data's own standardised variants. A matrix with labels is matched by sample id.
    adjust : {"fdr", "fwer", "tfce"}
        Hold the false discovery rate (Benjamini–Hochberg), or the chance of any false discovery (Westfall
        and Young's maximum over shared permutations; Holm's method with wilcoxon, voom or
        ``missing="omit"``).
        ``"tfce"`` holds that chance too, for features on a grid of up to three dimensions. It first replaces
        each height by the integral of extent^½ h² dh up to it, so that neighbours support each other. A test
        of one sample's mean flips signs in place of permuting.
    n_resamples : int, optional
        The number of permutations: 9,999 by default, and up to 99,999 for Cramér–von Mises with ``"fdr"``.
        There, a feature that none of them reaches gets an upper limit of its exact p-value, which can be
        far smaller than 1 / `n_resamples`.
    missing : {"raise", "drop", "impute", "omit"}
        As for `pairwise`. With ``"omit"``, a t test fits each feature on the samples that have it.

    Returns
    -------
    xarray.Dataset
        Over the feature dimensions of the data: ``statistic``, ``pvalue``, ``adjusted_pvalue``, ``effect``
        where one difference is tested, and ``tfce`` if asked for. The t tests add the effect's
        ``standard_error`` and the feature's ``mean``. With ``missing="omit"``, ``n_observed_<group>`` counts
        each group's values. Call ``compute()`` once, before looking at it. That also completes the record in
        ``attrs`` with the warnings and counts that only the pass can give.

        A result of over a million tests has several chunks, and `write_features` can take it from a cluster's
        workers to a store without bringing it together.

        For the two rank tests, ``effect`` is the chance that a value of the second group exceeds one of the
        first, ties counting half, less 1/2. For the t tests it is the second group's adjusted mean less the
        first's, the contrast, or the slope of the term; for voom, that is a log2 fold change.
        ``attrs["difference"]`` says which. ``statistic`` is t, or F where several columns are tested, and for
        wilcoxon z or H.
        Features that were dropped or filtered, or that cannot be fitted, are NaN. Constant ones have p-values
        of 1, and are not counted as tests. ``attrs["basis"]`` says what the p-values rest on.
        ``attrs["approximate"]`` and ``attrs["exact"]`` are as in a `Comparison`, for the adjusted ones.

    Notes
    -----
    Weights must be known before the test, so ``"voom"``, ``equal_var=False`` and ``relatedness=True`` read
    the data at this call, as the transforms of counts do.

    References
    ----------
    Wilcoxon (1945); Kruskal and Wallis (1952); Kiefer (1959); Anderson (1962); Besag and Clifford (1991);
    Westfall and Young (1993); Smyth (2004); Smith and Nichols (2009); Kang et al. (2010); Robinson and
    Oshlack (2010); Law et al. (2014); Winkler et al. (2014).

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 1000))
    >>> y[:, 7] += 3
    >>> features = oocore.compare_features({"control": x, "treated": y}, rng=0).compute()
    >>> np.flatnonzero(features.adjusted_pvalue < 0.01), bool(features.effect[7] > 0.4)
    (array([7]), True)
    >>> few = oocore.compare_features([x[:6], y[:6]], test="moderated-t").compute()
    >>> int(few.pvalue.argmin("feature")), bool(few.statistic[7] > 0)
    (7, True)
    >>> counts = np.random.default_rng(0).poisson(np.geomspace(20, 2000, 500), size=(6, 500))
    >>> counts[3:, 400] *= 4
    >>> genes = oocore.compare_features(counts, list("aaabbb"), test="voom").compute()
    >>> genes.attrs["difference"], round(float(genes.effect[400]))
    ('b - a', 2)
    >>> arms = {"control": x, "a": y[:10], "b": y[10:]}
    >>> each = oocore.compare_features(arms, test="t", reference="control")
    >>> each.compute().pvalue.argmin("feature").to_series().to_dict()
    {'a': 7, 'b': 7}
    """
    arguments = locals()
    is_flag = relatedness is None or isinstance(relatedness, bool | np.bool_)
    choice = Choice(
        test,
        adjust,
        omits=missing == "omit",
        equal_var=equal_var,
        related=not is_flag or bool(relatedness),
        is_linear=formula is not None or contrast is not None,
        has_reference=reference is not None,
    )
    if isinstance(reference, str) and reference == REST:
        arguments = arguments | {"reference": REST}
    handling_of_units = {
        "sums_units": test == "voom",
        "tests_means": not choice.by_ranks,
        "matches_units_itself": not equal_var or choice.has_reference,
    }
    with open_study(data, arguments | handling_of_units) as study:
        return analysis.run(study, choice, None if is_flag else relatedness)


def plot_features(
    features: xr.Dataset,
    data: Any,
    groups: Any = None,
    *,
    levels: Iterable[Any] | None = None,
    n: int = 4,
    ax: Any = None,
    sample_dim: str = "sample",
) -> Any:
    """Draw each group's distribution function for the top features, reading only those.

    Parameters
    ----------
    features : xarray.Dataset
        The result of `compare_features`.
    data, groups, levels, sample_dim
        What it was given. By default, `levels` are the groups that it compared.
    n : int, default 4
        The number of features.
    ax : matplotlib Axes or a sequence of them, optional

    Examples
    --------
    >>> import numpy as np, oocore
    >>> data, groups = np.random.default_rng(0).normal(size=(20, 50)), ["a", "b"] * 10
    >>> axes = oocore.plot_features(oocore.compare_features(data, groups, rng=0), data, groups, n=2)
    """
    from oocore.report.feature_plots.distributions import plot_distributions

    features = one_comparison(features, "plot_features")
    compared = list(features.attrs.get("groups", []))
    arguments = {"groups": groups, "levels": (compared or None) if levels is None else levels}
    if levels is None and "reference" in features.attrs:
        reference = list(features.attrs["reference"])
        arguments |= {"levels": compared[1:], "reference": REST if reference == [REST] else reference}
    with open_study(data, arguments | {"sample_dim": sample_dim}) as study:
        samples = study.samples
        # The samples of a reference are in none of the groups, and their code -1 picks the last name.
        names = [*samples.groups, *compared[:1]] if samples.reference else samples.groups
        labels = pd.Series(names).to_numpy()[samples.group_codes(samples.groups)]
        return plot_distributions(features, study.measurements.isel(sample=samples.rows), labels, n=n, ax=ax)
