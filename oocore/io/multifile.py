"""Sources made of several files: one for each group, or one for each sample."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from oocore.errors import InputError, listing
from oocore.io.arrays.per_sample import as_one_sample, stack_samples
from oocore.io.arrays.stacking import stack_parts
from oocore.io.base.paths import file_stem, is_nifti, is_pattern, real_name
from oocore.io.base.request import OrientationError, QuantityError, Request, option
from oocore.io.metadata.alignment import FeatureLabelError
from oocore.io.metadata.ids import match_ids
from oocore.io.metadata.keys import id_columns
from oocore.io.stores.remote import matching
from oocore.io.tables.quantities import names_quantity


@dataclass
class Files:
    """Reads sources of any number of files, given how to name one source and how to read it."""

    name_of: Callable[[Any], str]
    read_one: Callable[[Any, Request], Any]

    def read(self, source: Any, request: Request) -> Any:
        """Read a source, a pattern, a list of paths, or a mapping from labels to sources."""
        if isinstance(source, Mapping) and not isinstance(source, xr.Dataset):
            return self._several(list(source.values()), list(source), request)
        if _has_wildcards(source):
            found = matching(source, request)
            # The NIfTI reader opens any number of scans as one lazy array.
            source = source if all(map(is_nifti, found)) and ".nii" in str(source).lower() else found
        if not isinstance(source, list | tuple):
            return self.read_one(source, request)
        if not source or not all(isinstance(item, str | os.PathLike) for item in source):
            raise InputError(
                "A list must hold a path for each group. For arrays, give a mapping from labels."
            )
        if len(source) == 1:
            request.name = self.name_of(source[0])
            return self.read(source[0], request)
        if all(is_nifti(item) and not is_pattern(item) for item in source):
            from oocore.io.readers.nifti import holds_one_volume

            # One volume cannot be a group, so these are subjects, as from a pattern that the shell expanded.
            if holds_one_volume(source[0], request):
                return self.read_one(list(source), request)
        if repeated := [x for x, n in Counter(map(real_name, source)).items() if n > 1]:
            raise InputError(f"{self.name_of(repeated[0])} is given twice. Give each file once.")
        return self._several(list(source), None, request)

    def _several(self, items: list[Any], labels: list[Any] | None, request: Request) -> xr.DataArray:
        """Take the files as samples or as groups, whichever they turn out to be."""
        samples, groups = (partial(way, items, labels) for way in (self._samples, self._groups))
        if request.per_file == "group" or any(map(_has_wildcards, items)):
            return groups(request)
        if request.per_file == "sample":
            return samples(request)
        if labels is None and _in_sheet([self.name_of(item) for item in items], request):
            try:
                return _tried(samples, request)
            except InputError:
                # A sheet of cells may list the file of each, too.
                with suppress(InputError):
                    data = groups(trial := request.trial())
                    if _in_sheet(list(map(str, data["sample"].values)), request):
                        request.adopt(trial)
                        return data
                raise
        try:
            return _tried(groups, request)
        except _OneSampleEach:
            return samples(request)
        except InputError as error:
            if isinstance(error, QuantityError | FeatureLabelError):
                raise
            try:
                return _tried(partial(samples, one_column=True), request)
            except InputError as second:
                # It would not help to say what the files hold, if their features or a line is the trouble.
                if isinstance(second, FeatureLabelError) or str(second) == str(error):
                    raise second from None
            hint = f" If each file is one sample, pass {option('per_file', 'sample')}."
            raise type(error)(f"{error}{hint if labels is None else ''}") from error

    def _part(self, item: Any, request: Request, **options: Any) -> tuple[xr.DataArray, Request]:
        own = request.trial(name=self.name_of(item), **options)
        part = self.read(item, own)
        if isinstance(part, xr.Dataset):
            raise own.error("distances cannot be joined to another group. Give the data itself.")
        return part.assign_attrs(source=own.name, notes=own.notes), own

    def _samples(
        self, items: list[Any], labels: list[Any] | None, request: Request, *, one_column: bool = False
    ) -> xr.DataArray:
        def parts() -> Iterator[tuple[xr.DataArray, Request]]:
            for item in items:
                part, own = self._part(item, request, per_file="sample", sheet=None)
                if one_column and (part.sizes["sample"] > 1 or part.size < 2):
                    raise own.error("the file is not plainly one sample.")
                yield as_one_sample(part), own

        return stack_samples(parts(), [self.name_of(item) for item in items], labels, request)

    def _groups(self, items: list[Any], labels: list[Any] | None, request: Request) -> xr.DataArray:
        def stacked(request: Request) -> xr.DataArray:
            parts: list[xr.DataArray] = []
            for item in items:
                part, own = self._part(item, request)
                parts.append(part)
                request.adopt(replace(own, notes=[]))
                if len(parts) == min(3, len(items)) and request.per_file is None and _are_samples(parts):
                    raise _OneSampleEach("Each file holds one sample, and a group needs several.")
            found = labels or _labels([self.name_of(item) for item in items])
            return stack_parts(dict(zip(found, parts, strict=True)), request)

        try:
            data = _tried(stacked, request)
        except (OrientationError, FeatureLabelError) as error:
            if request.orientation:
                raise
            data = _only_fitting_orientation(stacked, error, request)
        found = pd.unique(data["group"].values)
        request.note(f"Each file is a group, in the coordinate 'group': {listing(found)}.")
        request.notes += data.attrs["notes"]
        if not (request.sheet or request.orientation or "sample" in request.groups):
            _check_shared_ids(pd.Index(data["sample"].values), request)
        return data


class _OneSampleEach(InputError):
    """The first files hold one sample each, and so are not groups."""


def _tried(read: Callable[[Request], xr.DataArray], request: Request) -> xr.DataArray:
    """Read in one way. If that fails, its notes and warnings are dropped."""
    data = read(trial := request.trial())
    request.adopt(trial)
    return data


def _are_samples(parts: list[xr.DataArray]) -> bool:
    """Whether each file has one sample, or the same columns, such as `count` and `tpm`, for one."""
    ids = [list(map(str, part["sample"].values)) for part in parts]
    are_quantities = ids.count(ids[0]) == len(ids) and sum(map(names_quantity, ids[0])) >= len(ids[0]) / 2
    return are_quantities or all(len(own) == 1 for own in ids)


def _check_shared_ids(ids: pd.Index, request: Request) -> None:
    if ids.dtype.kind == "O" and ids.duplicated().sum() >= len(ids) / 2:
        request.warn(
            f"the files share their sample ids, such as {listing(ids[:3])}. If those are really features, "
            f"pass orientation (--orientation). If each file is one sample, pass "
            f"{option('per_file', 'sample')}. If they are paired subjects, use 'sample' as the strata."
        )


def _has_wildcards(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and is_pattern(source)


def _in_sheet(names: list[str], request: Request) -> bool:
    """Whether the sheet's ids name most of these."""
    columns = id_columns(request.sheet, request).values() if request.sheet else []
    return any(len(match_ids(names, cells).partners) > len(names) / 2 for cells in columns)


def _only_fitting_orientation(
    stacked: Callable[[Request], xr.DataArray], refusal: InputError, request: Request
) -> xr.DataArray:
    """The tables the one way round in which they share their features and not their samples."""
    fitting = {}
    for orientation in ("rows", "columns"):
        with suppress(InputError):
            data = stacked(trial := request.trial(orientation=orientation))
            if {"sample", "feature"} <= set(data.coords) and pd.Index(data["sample"].values).is_unique:
                fitting[orientation] = data, trial
    if len(fitting) != 1:
        raise refusal
    orientation, (data, trial) = fitting.popitem()
    request.adopt(trial)
    reason = f"samples are in {orientation}, since only then do the files have the same features."
    request.note(f"The {reason}")
    if isinstance(refusal, FeatureLabelError):
        request.warn(f"the {reason} To confirm that, pass {option('orientation', orientation)}.")
    return data


def _labels(names: list[str]) -> list[str]:
    """A label for each file: its stem, or else the name of a folder."""
    stems = [re.sub(r"[*?]", "", file_stem(name)).strip("_-. ") for name in names]
    folders = [re.split(r"[/\\]", name)[-2::-1] for name in names]
    for labels in (stems, *zip(*folders, strict=False)):
        if all(labels) and len(set(labels)) == len(labels):
            return list(map(str, labels))
    repeated = [stem for stem, count in Counter(stems).items() if count > 1 or not stem]
    raise InputError(
        f"Several files would give the group {listing(repeated)}. Rename them, or in Python give a "
        "mapping from labels to files."
    )
