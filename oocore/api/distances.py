"""`pairwise` and `precomputed`: the matrices that every test rests on, as a Dataset that can be saved."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from oocore.analyses import pairwise as analysis
from oocore.metrics import MetricLike
from oocore.study.study import open_study


def pairwise(
    data: Any,
    metrics: MetricLike | Iterable[MetricLike] = ("euclidean", "rank"),
    *,
    sample_dim: str = "sample",
    missing: str = "raise",
    standardize: bool = False,
) -> xr.Dataset:
    """The distances between all samples, lazily, for any number of metrics in one pass.

    The pass never sees the groups, so its saved result serves `compare` for any grouping.

    Parameters
    ----------
    data : DataArray, Dataset, DataFrame, array or path
        Every dimension but that of the samples runs over features. In a plain array, rows are samples.
    metrics : str, Separable, MADD or a list of them
        The names are ``"euclidean"``, ``"manhattan"``, ``"rank"``, ``"bounded"``, ``"gaussian"``,
        ``"cosine"``, ``"correlation"`` and ``"braycurtis"``. The default two are what ``"one-pass"`` needs.
    sample_dim : str, default "sample"
        The dimension that runs over the samples.
    missing : {"raise", "drop", "impute"}
        What NaN and infinity lead to: an error that names the first, leaving out each feature with a gap,
        or filling gaps with the feature's pooled median.
    standardize : bool, default False
        Whether to divide each feature by its pooled standard deviation. Constant features add nothing.

    Returns
    -------
    xarray.Dataset
        A lazy variable over ``(sample, other_sample)`` for each metric, with the samples' coordinates.
        Compute or save it as a whole: each variable computed alone costs a pass.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> distances = oocore.pairwise(np.array([[0, 0], [3, 4]]), ["euclidean", "manhattan"]).compute()
    >>> float(distances.euclidean[0, 1]), float(distances.manhattan[0, 1])
    (5.0, 7.0)
    """
    arguments = locals()
    chosen = analysis.parse_metrics(metrics)
    with open_study(data, arguments, labelled=False) as study:
        distances, _ = analysis.plan(study, chosen)
    return distances


def precomputed(distances: Any) -> xr.Dataset:
    """Mark a matrix as dissimilarities between samples, so that `compare` takes it in place of data.

    It stands in for the ``"euclidean"`` metric of any test. It need not obey the triangle inequality.

    Parameters
    ----------
    distances : array, DataFrame or DataArray
        Square, symmetric and not negative, with a zero diagonal; or in SciPy's condensed form. Labels
        become sample ids, and a DataArray keeps the coordinates of its first dimension.

    Returns
    -------
    xarray.Dataset
        Like that of `pairwise`, with the one variable ``precomputed``.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x = np.array([0, 1, 2, 3, 10, 11, 12, 13])
    >>> distances = oocore.precomputed(abs(x[:, None] - x))
    >>> round(oocore.compare(distances, list("aaaabbbb"), "energy").pvalue, 4)
    0.0286
    """
    return analysis.from_matrix(distances)
