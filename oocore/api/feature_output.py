"""`write_features`: a test of each feature as a table, a store, an image or a page."""

from typing import Any

import xarray as xr

from oocore.io import feature_export
from oocore.io.base.paths import StrPath, has_suffix
from oocore.report.html import PAGE, write_feature_report


def write_features(
    dataset: xr.Dataset,
    path: StrPath,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a result for each feature, whole or not at all.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `compare_features`: variables over the data's feature dimensions, with its attributes.
    path : str or path
        A path or a URL, whose suffix gives the format:

        - ``.csv`` or ``.tsv`` has a row for each feature, and ``.zarr`` the dataset as it is.
        - ``.nii`` or ``.nii.gz`` is one 4-D image with a volume for each variable, in order, and NaN outside
          a mask. It has the input's affine, and t, the effect and TFCE keep their signs. A comment in the
          header names the volumes and the difference. ``standard_error``, ``mean`` and the counts of
          observed values are left out unless they come without ``statistic``, as in ``dataset[["mean"]]``.
        - ``.html`` is a report with the top features and the plots, which loads nothing and runs no script.
    overwrite : bool, default False
        Whether to replace an existing output.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Examples
    --------
    >>> import oocore, pathlib, tempfile, xarray as xr
    >>> features = xr.Dataset({"pvalue": ("gene", [0.5, 0.01])}, {"gene": ["a", "b"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     oocore.write_features(features, path := pathlib.Path(folder, "genes.csv"))
    ...     path.read_text().splitlines()
    ['gene,pvalue', 'a,0.5', 'b,0.01']
    """
    if has_suffix(path, PAGE):
        write_feature_report(dataset, path, overwrite=overwrite, storage_options=storage_options)
    else:
        feature_export.write_features(dataset, path, overwrite=overwrite, storage_options=storage_options)
