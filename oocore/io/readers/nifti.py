"""NIfTI images: one 4-D file, or a file for each subject, with an optional mask."""

import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from oocore.errors import InputError, import_extra
from oocore.io.arrays.volumes import Scan, VolumeReader, damage_explained, is_worth_streaming, unpacked
from oocore.io.base.files import File, RemoteFile, file_size
from oocore.io.base.paths import file_stem, has_suffix, is_url, public_name, real_name
from oocore.io.base.request import Request
from oocore.io.base.scratch import copy_to_scratch
from oocore.io.metadata.alignment import same_affine
from oocore.io.stores.remote import find_file, matching
from oocore.stamps import Stamp

AXES = ("x", "y", "z")
_HEADERS_AT_ONCE = 32


def read_nifti(path: File, request: Request) -> xr.DataArray:
    """A file whose volumes are the samples."""
    request.accept("a NIfTI file", "mask")
    scan = _scan(path, request)
    if scan.volumes == 1:
        raise request.error(
            "this file holds one volume, and so one sample. Give a 4-D file, or a file for each subject with "
            "a pattern such as 'scans/*.nii.gz'."
        )
    kept = _voxels_in_mask(scan, request)
    if scan.compressed and not is_worth_streaming(scan, kept):
        request.note("Unpacked the file to a temporary one, since gzip can only be read from its start.")
        with damage_explained(scan.name), unpacked(path, compressed=True) as stream:
            copy = copy_to_scratch(stream, scan.name, ".nii")
        scan = replace(scan, path=copy, compressed=False, stamp=Stamp.of(copy))
        _check_length(scan)
    return _labelled([scan], kept, request)


def read_scans(source: Any, request: Request) -> xr.DataArray:
    """A file for each subject, from a list of paths or a pattern."""
    request.accept("NIfTI files", "mask")
    scans = _named_scans(source if isinstance(source, list) else matching(source, request), request)
    seen: dict[str, Scan] = {}
    for scan in scans:
        if scan.volumes > 1:
            raise InputError(
                f"{scan.name}: this file holds {scan.volumes} volumes, and each subject must have one. "
                "Average them or pick one, or narrow the pattern."
            )
        if seen.setdefault(real_name(scan.name), scan) is not scan:
            raise InputError(f"{scan.name}: this scan is given twice. Give each subject its own.")
        _check_grid(scan, scans[0])
    kept = _voxels_in_mask(scans[0], request)
    return _labelled(scans, kept, request).assign_coords(_ids([scan.name for scan in scans]))


def holds_one_volume(source: Any, request: Request) -> bool:
    """Whether the file is one subject's scan."""
    return _named_scan(source, request).volumes == 1


def _named_scans(sources: Sequence[Any], request: Request) -> list[Scan]:
    if not any(map(is_url, sources)):
        return [_named_scan(source, request) for source in sources]
    # Each header costs a wait for the network. The first shows a wrong address or key before all are tried.
    first = _named_scan(sources[0], request)
    threads = ThreadPoolExecutor(_HEADERS_AT_ONCE)
    try:
        others = [threads.submit(copy_context().run, _named_scan, source, request) for source in sources[1:]]
        return [first, *(other.result() for other in others)]
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _named_scan(source: Any, request: Request) -> Scan:
    own = replace(request, name=public_name(os.fspath(source)))
    return _scan(find_file(source, own), own)


def _scan(path: File, request: Request) -> Scan:
    """Read a file's header."""
    nibabel = import_extra("nibabel", "formats", f"Reading {request.name}")
    compressed = has_suffix(request.name, "gz")
    stamp = None if isinstance(path, RemoteFile) else Stamp.of(path)
    with damage_explained(request.name, nibabel.spatialimages.HeaderDataError):
        with unpacked(path, compressed) as file:
            start = file.read(540)
        kinds = [x for x in (nibabel.Nifti1Header, nibabel.Nifti2Header) if x.may_contain_header(start)]
        if not kinds:
            raise ValueError("it has no NIfTI header")
        header = kinds[0](start[: kinds[0].sizeof_hdr])
        slope, intercept = header.get_slope_inter()
    shape, dtype = (*map(int, header.get_data_shape()), 1, 1, 1), header.get_data_dtype()
    if 3000 <= header["intent_code"] < 3100:
        raise request.error("this is a CIFTI file. Give it the ending of its kind, such as .dscalar.nii.")
    if prod(shape[4:]) > 1 or dtype.kind not in "iuf":
        raise request.error(
            f"the image has the shape {header.get_data_shape()} and the type {dtype}. "
            "Save it as a 3-D or 4-D image of real numbers."
        )
    attrs = {
        "affine": header.get_best_affine().tolist(),
        "affine_code": int(header["sform_code"] or header["qform_code"]),
        "spatial_unit": nibabel.nifti1.unit_codes.label.get(int(header["xyzt_units"]) % 8, "unknown"),
        "volume_shape": list(shape[:3]),
    }
    scale = (1.0 if slope is None else slope, intercept or 0.0)
    offset = max(int(header.get_data_offset()), header.single_vox_offset)
    scan = Scan(request.name, path, compressed, offset, dtype, scale, shape[:3], shape[3], attrs, stamp)
    _check_length(scan)
    return scan


def _check_length(scan: Scan) -> None:
    needed = scan.offset + scan.volumes * prod(scan.grid) * scan.dtype.itemsize
    if not scan.compressed and (size := file_size(scan.path)) < needed:
        raise InputError(
            f"{scan.name}: the file is cut short, at {size:,} of {needed:,} bytes. Copy it again."
        )


def _check_grid(scan: Scan, first: Scan) -> None:
    if scan.grid != first.grid:
        difference = f"its shape is {scan.grid}, not {first.grid}"
    elif not same_affine(scan.attrs["affine"], first.attrs["affine"]):
        difference = "its voxels have another size, direction or origin"
    else:
        return
    raise InputError(
        f"{scan.name} is not on the grid of {first.name}: {difference}. "
        "Register and resample them to one grid."
    )


def _labelled(scans: list[Scan], kept: np.ndarray | None, request: Request) -> xr.DataArray:
    first = scans[0]
    values = VolumeReader(request.name, scans, kept).to_dask()
    if kept is None:
        return xr.DataArray(values.T, dims=(*AXES, "sample"), attrs=first.attrs).rename(None)
    request.note(f"The mask keeps {len(kept):,} of {prod(first.grid):,} voxels.")
    places = np.unravel_index(kept, first.grid, order="F")
    coordinates = {axis: ("voxel", place.astype(np.int32)) for axis, place in zip(AXES, places, strict=True)}
    return xr.DataArray(values, coordinates, ("sample", "voxel"), attrs=first.attrs).rename(None)


def _voxels_in_mask(first: Scan, request: Request) -> np.ndarray | None:
    """The positions, in the order of the file, of the voxels where any mask is neither zero nor NaN."""
    if request.mask is None:
        return None
    if isinstance(request.mask, str | os.PathLike):
        mask = _named_scan(request.mask, request)
        _check_grid(mask, first)
        if mask.volumes > 1:
            raise InputError(
                f"{mask.name}: a mask must be one volume, and this has {mask.volumes}. Pick one."
            )
        values = VolumeReader(mask.name, [mask], None)[()].ravel()
    else:
        values = _mask_in_memory(request.mask, first, request)
    if not len(kept := np.flatnonzero((values != 0) & ~np.isnan(values))):
        raise request.error("the mask is zero everywhere, which leaves no voxels. Check the mask.")
    return kept


def _mask_in_memory(mask: Any, first: Scan, request: Request) -> np.ndarray:
    """The voxels of an array or of a NiBabel image, in the order of a file."""
    if hasattr(mask, "dataobj"):
        shape = mask.shape[:3] if prod(mask.shape[3:]) == 1 else mask.shape
        affine = mask.header.get_best_affine() if mask.affine is None else mask.affine
        _check_grid(replace(first, name="The mask", grid=shape, attrs={"affine": affine}), first)
        mask = np.asarray(mask.dataobj).reshape(shape)
    values = np.ma.filled(mask, 0) if isinstance(mask, np.ndarray) else np.asarray(mask)
    if values.shape != first.grid or values.dtype.kind not in "biuf":
        raise request.error(
            f"the mask must be a NIfTI file or image, or an array of numbers of shape {first.grid}."
        )
    return values.ravel(order="F")


def _ids(paths: Sequence[str]) -> dict[str, tuple[str, np.ndarray]]:
    """The files' stems as ids, their paths, and the part in which they differ, such as `sub-01`."""
    stems = [file_stem(path) for path in paths]
    parts = [re.split(r"[/\\_]", re.sub(r"(?i)\.nii(\.gz)?$", "", path)) for path in paths]
    unique = [list(column) for column in zip(*parts, strict=False) if len(set(column)) == len(paths)]
    short = unique[0] if unique and len(set(map(len, parts))) == 1 else list(paths)
    ids = {"sample": stems if len(set(stems)) == len(stems) else short, "file": list(paths)}
    if short not in ids.values():
        ids["file_id"] = short
    return {name: ("sample", np.array(labels, object)) for name, labels in ids.items()}
