"""`write_features`: a test of each feature as a table, a store, an image or a page."""

from typing import Any

import xarray as xr

from oocore.analyses.features.lazy import pending_of
from oocore.chunking import chunk_limit
from oocore.io import feature_export
from oocore.io.base.paths import StrPath, has_suffix
from oocore.io.stores.store import LateAttrs, open_store, write_store
from oocore.report.html import PAGE, write_feature_report
from oocore.stream.progress import progress_bar
from oocore.stream.running import marks_after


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

        - ``.csv`` or ``.tsv`` has a row for each feature, and ``.zarr`` the dataset as it is. A lazy result
          goes to a store chunk by chunk, in one pass, and on a cluster from the workers. For any other
          format it is first computed whole.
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
    options: dict[str, Any] = {"overwrite": overwrite, "storage_options": storage_options}
    if has_suffix(path, PAGE):
        write_feature_report(dataset, path, **options)
    elif has_suffix(path, feature_export.STORE):
        feature_export.check_features_target(path, dataset, **options)
        _write_in_one_pass(dataset, path, None, options)
    else:
        feature_export.write_features(dataset, path, **options)


def computed_into_store(
    features: xr.Dataset, path: StrPath, progress: bool | None, **options: Any
) -> xr.Dataset:
    """Write a lazy result to a store, and return it as it is read from there. A large one stays lazy."""
    attrs = _write_in_one_pass(features, path, progress, options)
    stored = open_store(path, storage_options=options.get("storage_options"))
    # The labels and attributes keep their own types and order, which a store does not.
    found = xr.Dataset(features.data_vars, features.coords, attrs)
    for name, variable in features.variables.items():
        if variable.chunks is not None:
            found[name] = variable.copy(deep=False, data=stored.variables[name].data)
            found.variables[name].encoding = stored.variables[name].encoding
    return found.load(scheduler="threads") if found.nbytes <= chunk_limit() else found


def _write_in_one_pass(
    features: xr.Dataset, path: StrPath, progress: bool | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Write each chunk where it is computed, and return the attributes as the pass has completed them."""
    attrs = dict(features.attrs)
    pending = pending_of(features)
    if pending is None:
        write_store(features, path, kind="features", **options)
        return attrs

    def complete(results: list[Any]) -> dict[str, Any]:
        attrs.update(pending.completed(attrs, results[0]))
        return attrs

    with pending.running(), progress_bar("Testing features", progress) as advance:
        marks = [] if advance is None else marks_after(pending.steps)
        late = LateAttrs([pending.late_attrs, *marks], complete)
        write_store(features, path, kind="features", late=late, advance=advance, **options)
    return attrs
