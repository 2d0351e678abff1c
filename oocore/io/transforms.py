"""Lazy transforms of counts, which would otherwise make a test compare sequencing depth."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, check_choice, listing

TRANSFORMS = ("log1p", "log-cpm")


def transform(data: Any, how: str, *, sample_dim: str = "sample") -> Any:
    """Put counts on a log scale, lazily.

    Parameters
    ----------
    data : xarray.DataArray, pandas.DataFrame, or NumPy or Dask array
        Values that are not negative. Without named dimensions, the rows are the samples.
    how : {"log1p", "log-cpm"}
        ``"log1p"`` is ln(1 + x). ``"log-cpm"`` is log2(1 + 10⁶ x / L), where the library size L is
        the sum of the sample's values.
    sample_dim : str, default "sample"
        The dimension of a DataArray that runs over the samples.

    Returns
    -------
    The same type as `data`
        float32 stays float32, and anything else becomes float64. Missing values stay missing.

    Notes
    -----
    ``"log-cpm"`` reads lazy data once, at this call, to sum the library sizes, and again when the result
    is used. Doing both in one pass would hold every chunk in memory until the last was summed.

    Examples
    --------
    >>> transform(np.array([[1, 999_999], [6, 1_999_994]]), "log-cpm")[:, 0]
    array([1., 2.])
    """
    check_choice("transform", how, TRANSFORMS)
    if isinstance(data, pd.DataFrame):
        labelled = xr.DataArray(data.to_numpy(), {"sample": data.index.to_numpy()}, ("sample", "feature"))
        return pd.DataFrame(transform(labelled, how).data, data.index, data.columns)
    if isinstance(data, xr.Dataset):
        raise InputError("A transform applies to one array of measurements, not to distances or a Dataset.")
    if not isinstance(data, xr.DataArray):
        dims = ["sample", *(f"dim_{axis}" for axis in range(1, np.ndim(data)))]
        return transform(xr.DataArray(data, dims=dims), how).data
    source = data.attrs.get("source", "The data")
    if data.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {data.dtype} values, and {how} needs real numbers.")
    dtype = np.float32 if data.dtype == np.float32 else np.float64
    counts = xr.apply_ufunc(
        _checked_counts,
        data.variable,
        kwargs={"dtype": dtype, "how": how, "source": source},
        dask="parallelized",
        output_dtypes=[dtype],
    )
    if how == "log1p":
        logs = np.log1p(counts)
    else:
        check_choice("sample dimension", sample_dim, [str(dim) for dim in data.dims])
        sizes = counts.sum([dim for dim in data.dims if dim != sample_dim], dtype=np.float64).compute()
        if (unusable := (sizes.values == 0) | np.isinf(sizes.values)).any():
            raise InputError(
                f"{source}: the samples {listing(data[sample_dim].values[unusable])} have a library size of "
                "zero or infinity, so log-cpm is undefined. Remove them, or use log1p."
            )
        logs = np.log1p(counts * (1e6 / sizes).astype(dtype)) / dtype(np.log(2))
    result = data.copy(deep=False, data=logs.data)
    result.encoding = {}
    notes = [*data.attrs.get("notes", []), f"Applied the transform {how}."]
    return result.assign_attrs(transform=how, notes=notes)


def _checked_counts(block: np.ndarray, dtype: type, how: str, source: str) -> np.ndarray:
    if (block < 0).any():
        raise InputError(
            f"{source} has negative values, such as {block[block < 0][0]:g}, and {how} is for counts. "
            "If the values are already on a log scale or centred, leave out transform (--transform)."
        )
    return block.astype(dtype, copy=False)
