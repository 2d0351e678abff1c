"""`open_data`: from any source to a lazy array with a dimension `sample`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from oocore.errors import InputError, check_choice, listing
from oocore.io import transforms
from oocore.io.aggregating import aggregate_samples
from oocore.io.annotating import join_sheets
from oocore.io.arrays.taking import take_along
from oocore.io.base.inputs import input_paths, records_inputs
from oocore.io.base.paths import is_zarr_object, public_name
from oocore.io.base.reach import opening_here
from oocore.io.base.request import Request, Sheet
from oocore.io.dispatch import read_source
from oocore.io.metadata.annotations import (
    MOST_INDEXED_LABELS,
    plain_values,
)
from oocore.io.metadata.column_names import ColumnNames, name_and_type
from oocore.io.metadata.coordinates import (
    sample_columns,
    with_groups_as_asked,
    with_labels_settled,
    with_whole_numbers,
)
from oocore.io.metadata.distances import as_distances
from oocore.io.metadata.vocabulary import is_named
from oocore.io.multifile import Files
from oocore.io.selecting import select_samples
from oocore.io.stores.zarr_dataset import FORMAT
from oocore.io.tables.quantities import names_quantity


@records_inputs
def open_data(
    source: Any,
    *,
    samples: Any = None,
    drop_unlisted: bool = False,
    variable: str | None = None,
    sample_dim: str | int | None = None,
    storage_options: dict[str, Any] | None = None,
    groups: str | Sequence[str] | None = None,
    transform: str | None = None,
    orientation: str | None = None,
    annotations: str | Sequence[str] | None = None,
    decimal: str | None = None,
    missing_value: str | float | None = None,
    mask: Any = None,
    header: bool | None = None,
    measurements: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    quantity: str | None = None,
    long: str | Sequence[str] | None = None,
    per_file: str | None = None,
    unshared: str | None = None,
    distances: bool | None = None,
    where: Mapping[str, Any] | None = None,
    aggregate: str | Sequence[str] | None = None,
    rng: Any = None,
) -> Any:
    r"""Open measurements as a lazy, labelled array.

    Parameters
    ----------
    source : str, path, list, mapping, zarr Store, AnnData, DataFrame or array
        A file, store or URL in one of the formats of ``io/README.md``, or data in memory. A pattern, a
        list or a mapping from labels gives a file for each sample or for each group. For groups, the
        coordinate ``group`` holds the labels or the files' stems.
    samples : str, path, pandas.DataFrame or a list of those, optional
        A sample sheet: a table, a GEO series matrix or a CLS file. Its columns become coordinates. It is
        joined by id, by columns that the ids are made of, or by a column that the samples have, such as
        their donor.
    drop_unlisted : bool, default False
        Whether to leave out the samples that a sheet has no row for. Otherwise they are an error.
    variable : str, optional
        The variable, AnnData layer or worksheet to read, where there are several.
    sample_dim : str or int, optional
        The dimension that runs over the samples, or its number where dimensions have no names.
    storage_options : dict, optional
        Passed to fsspec for a URL.
    groups : str or sequence of str, optional
        The names of the columns that hold groups, strata, covariates and units. They show which way a
        table lies, and are never taken as features. So it is with the columns in `where` and `aggregate`,
        and with the parts of a crossed name such as ``"tissue:status"``.
    transform : {"thin", "log-median-ratio", "log-cpm", "log1p", "log2"}, optional
        See `transform`.
    orientation : {"rows", "columns"}, optional
        Where a table's samples are. It is needed only when nothing else shows it.
    annotations : str or sequence of str, optional
        Further columns of a table that are not measurements. One string may list them with commas.
    decimal : {".", ","}, optional
        The decimal mark of a table or a sheet. When it is given, the other mark and spaces may separate
        thousands.
    missing_value : str or float, optional
        A further spelling or code of a missing value, such as ``"ND"`` or ``-999``. It holds in sheets too.
    mask : str, path or array, optional
        A NIfTI mask. Only the voxels where it is not zero become features.
    header : bool, optional
        Whether a table's first row holds names. It is needed only when they are numbers in no order.
    measurements : str or sequence of str, optional
        Columns or rows that are measurements, though they are named or placed like annotations.
    exclude : str or sequence of str, optional
        Features to leave out, by label. Here and in `measurements`, ``*`` is a wildcard, as in ``"ERCC-*"``.
    quantity : str, optional
        Which value to read where a table has several for each sample, such as ``"TPM"`` or ``"iBAQ"``.
    long : str or sequence of str, optional
        The columns that name the sample and the feature in a table with a row for each value, as in
        ``"run,protein"``. Either may be several columns, as in ``"subject+visit,gene"``.
    per_file : {"sample", "group"}, optional
        What each of several files holds. It is needed only when they could be either.
    unshared : {"zero", "drop"}, optional
        What to do with a feature that only some of several files have: count it as zero in the others, or
        leave it out. By default such files are refused, unless their format lists only what was seen.
    distances : bool, optional
        Whether the values are distances between the samples. By default they are if they form a symmetric
        table with a zero diagonal.
    where : mapping, optional
        The samples to keep. It maps a column, or ``"sample"`` for the ids, to a value, a condition such as
        ``">=50"`` or ``"!=liver"``, or a list of those. A sample must have one of the listed values and meet
        every condition. One that lacks a value is left out, unless None or ``"NA"`` is listed.
    aggregate : str or sequence of str, optional
        Columns by which to sum the samples, into one for each combination that occurs. Annotations that are
        constant within every sum are kept, and ``n_aggregated`` counts the members.
    rng : int or numpy.random.Generator, optional
        The seed of ``transform="thin"``. It is recorded in ``attrs["transform_seed"]``.

    Returns
    -------
    xarray.DataArray
        Backed by Dask, with a dimension ``sample`` and the annotations as coordinates.
        ``attrs["notes"]`` says what was read and decided. Distances give a Dataset.
        ``attrs["where"]`` and ``attrs["aggregate"]`` record those options as text.

    Notes
    -----
    The order is: join the sample sheet, `where`, `aggregate`, `transform`.

    Array formats are opened without reading their values. A table is parsed once, into a temporary file
    if it is large; `convert` saves doing so again.

    Examples
    --------
    >>> import pathlib, tempfile, oocore
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "study.csv"
    >>> _ = path.write_text("id,dose,g1,g2\n007,0,1.5,2.5\n008,1,3.5,4.5\n")
    >>> data = oocore.open_data(path, groups="dose")
    >>> data.sample.values.tolist(), data.feature.values.tolist(), data.dose.values.tolist()
    (['007', '008'], ['g1', 'g2'], [0, 1])
    >>> oocore.open_data(path, where={"dose": ">0"}).sample.values.tolist()
    ['008']
    """
    for kind, value, valid in (
        ("transform", transform, transforms.TRANSFORMS),
        ("orientation", orientation, ("rows", "columns")),
        ("decimal mark", decimal, (".", ",")),
        ("kind of file (per_file)", per_file, ("sample", "group")),
        ("way to treat unshared features", unshared, ("zero", "drop")),
    ):
        if value is not None:
            check_choice(kind, value, valid)
    if where is not None and not (isinstance(where, Mapping) and all(isinstance(key, str) for key in where)):
        raise InputError(
            'where maps the names of columns to values, as in {"tissue": "liver", "age": ">=50"}.'
        )
    names = ColumnNames(_names(groups), (*(where or ()), *_listed(aggregate)))
    request = Request(
        _name_of(source),
        drop_unlisted=drop_unlisted,
        variable=variable,
        sample_dim=None if sample_dim is None else str(sample_dim),
        storage_options=storage_options,
        groups=names.groups,
        sums_samples=bool(_listed(aggregate)),
        orientation=orientation,
        annotations=_listed(annotations),
        decimal=decimal,
        missing_value=None if missing_value is None else str(missing_value).strip(),
        mask=mask,
        header=header,
        measurements=_listed(measurements),
        exclude=_listed(exclude),
        quantity=quantity,
        long=_listed(long),
        per_file=per_file,
        unshared=unshared,
    )
    if long is not None and len(request.long) != 2:
        raise InputError(
            'long (--long) names the column of samples and that of features, as in "run,protein".'
        )
    sheets = _read_sheets(samples, request)
    request.sheet = max(sheets, key=lambda sheet: len(sheet.frame), default=None)
    request.sheet_paths = tuple(input_paths(samples))
    with opening_here(source):
        data, request = _read_all(source, request, names)
    if isinstance(data, xr.DataArray):
        if request.parsed and data.sizes["sample"] == 1 and names_quantity(str(data["sample"].values[0])):
            raise request.error(
                "this file holds one sample. Give the files of all samples, as a list or with a pattern "
                "such as '*/quant.sf'."
            )
        with opening_here(source):
            data = _without_excluded(data, request)
            matrix = None if distances is False else as_distances(data, distances, request)
        if matrix is not None:
            data = _precomputed(matrix)
    data = join_sheets(data, sheets, request.without_keys())
    data = with_labels_settled(with_groups_as_asked(data, request), request)
    data = data.assign_attrs(source=request.name, notes=[*_summary(data), *request.notes])
    if where:
        data = with_whole_numbers(select_samples(data, where), data)
    if request.sums_samples:
        data = aggregate_samples(data, _listed(aggregate))
    return data if transform is None else transforms.transform(data, transform, rng=rng)


def _read_sheets(samples: Any, request: Request) -> list[Sheet]:
    if samples is None:
        return []
    from oocore.io.readers.sample_sheet import read_sheets

    is_several = isinstance(samples, list | tuple)
    named = [(source, _name_of(source)) for source in (samples if is_several else [samples])]
    columns = [name_and_type(name)[0] for name in request.groups]
    return read_sheets(named, replace(request, groups=tuple(columns)))


def _read_all(source: Any, request: Request, names: ColumnNames) -> tuple[Any, Request]:
    """Read every file with the named columns set aside. Returns the data, and the request that read it."""
    files = Files(_name_of, _read_one)
    first = names.set_aside(request)
    data = files.read(source, first)
    # Only now is it known whether "a:b" is one column of a table, beside which "a" may be a feature.
    found = sample_columns(data)
    second = names.set_aside(request, found)
    needless = (set(first.groups) - set(second.groups)) & set(found)
    if needless and first.parsed:
        return files.read(source, second), second
    return data, first


def _read_one(source: Any, request: Request) -> Any:
    """Read one source, and bring its labels and missing values into the form that all formats share."""
    data = read_source(source, request)
    for name, coordinate in list(data.coords.variables.items()):
        is_index = name in data.dims and coordinate.size <= MOST_INDEXED_LABELS
        if coordinate.dims == ("sample",) or is_index:
            labels = plain_values(coordinate.values)
            data = data.assign_coords({name: (coordinate.dims, labels, coordinate.attrs)})
    if isinstance(data, xr.Dataset):
        return data
    if data.dtype.kind not in "biuf":
        raise request.error(f"the values are of type {data.dtype}, and real numbers are needed.")
    if 0 in data.shape:
        raise request.error(f"there are no values: the shape is {dict(data.sizes)}. Check the source.")
    if "sample" not in data.coords and "sample_id" in data.coords and data["sample_id"].dims == ("sample",):
        data = data.assign_coords(sample=data["sample_id"].values)
    try:
        code = float((request.missing_value or "nan").replace(",", "."))
    except ValueError:
        return data
    if np.isnan(code):
        return data
    request.note(f"Values of {request.missing_value} are missing, as asked.")
    values = data.variable
    coded = values == code
    if values.dtype == np.float64 and abs(code) < 1e38 and float(np.float32(code)) != code:
        # The code may have been rounded to single precision on its way here, and printed with 9 digits.
        coded |= abs(values - float(np.float32(code))) <= 1e-8 * abs(code)
    return data.copy(deep=False, data=values.where(~coded).data)


def _without_excluded(data: xr.DataArray, request: Request) -> xr.DataArray:
    if not request.exclude:
        return data
    dims = [dim for dim in data.dims if dim != "sample"]
    if len(dims) > 1 or dims[0] not in data.coords:
        raise request.error("exclude (--exclude) needs features with labels. Leave it out, or use a mask.")
    labels = data[dims[0]].values
    excluded = np.array([is_named(label, request.exclude) for label in labels])
    if excluded.all() or not excluded.any():
        raise request.error(
            f"{listing(request.exclude)} matches {'all' if excluded.all() else 'none'} of the features, "
            f"which are labelled {listing(labels, 3)}. Correct exclude (--exclude)."
        )
    request.note(f"Left out the features {listing(labels[excluded], 4)}, as asked.")
    return take_along(data, str(dims[0]), np.flatnonzero(~excluded))


def _precomputed(matrix: xr.DataArray) -> xr.Dataset:
    attrs = {"oocore_format": FORMAT, "oocore_kind": "distances"}
    return matrix.assign_attrs(attrs, metric="precomputed").to_dataset(name="precomputed").assign_attrs(attrs)


def _summary(data: xr.DataArray | xr.Dataset) -> list[str]:
    count = data.sizes["sample"]
    if isinstance(data, xr.Dataset):
        notes = [f"Read the distances {listing(data.data_vars)} between {count:,} samples."]
    else:
        notes = [f"Read {count:,} samples and {prod(data.shape) // count:,} features."]
        if "transform" in data.attrs:
            notes.append(f"The values are already transformed by {data.attrs['transform']}.")
    names = [name for name in sample_columns(data) if name != "sample"]
    return [*notes, f"The sample annotations are {listing(names, 20)}."] if names else notes


def _name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return public_name(os.fspath(source))
    if is_zarr_object(source):
        return public_name(str(getattr(source, "store_path", source)))
    if isinstance(source, Mapping | list | tuple) and source and not isinstance(source, xr.Dataset):
        names = [_name_of(item) for item in (source.values() if isinstance(source, Mapping) else source)]
        return ", ".join(names[:4]) + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")
    return getattr(source, "attrs", {}).get("source", f"The {type(source).__name__}")


def _listed(names: str | Sequence[str] | None) -> tuple[str, ...]:
    return _names(names.split(",") if isinstance(names, str) else names)


def _names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    listed = [names] if isinstance(names, str) else list(names)
    if not all(name is None or isinstance(name, str) for name in listed):
        raise InputError(
            "In open_data, groups, annotations and aggregate are the names of columns, not labels."
        )
    return tuple(name.strip() for name in listed if name)
