"""Which files an array was read from, so that no output replaces one or lies inside one."""

import glob
import os
import posixpath
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec
from urllib.parse import unquote

import xarray as xr

from oocore.errors import InputError
from oocore.io.base.destination import Destination, local_path, protocol_of
from oocore.io.base.paths import StrPath, is_pattern, is_url, is_zarr_object, public_name

#: The attribute that lists an opened array's files and URLs. Stores leave it out: paths are one machine's.
INPUTS = "input_paths"

# The attributes by which each library's objects lead towards a file.
_WAYS = {
    "zarr": ("root", "_store", "path"),
    "dask": ("value",),
    "xarray": ("array", "_array", "datastore", "_filename"),
    "numpy": ("filename", "base"),
    "anndata": ("filename",),
    "oocore": ("stamp", "stamps", "path", "array", "pointers", "_store"),
}
_Arguments = ParamSpec("_Arguments")
_recorded: ContextVar[list[str] | None] = ContextVar("inputs", default=None)


def records_inputs(open_data: Callable[_Arguments, Any]) -> Callable[_Arguments, Any]:
    """Give the result an attribute with every file that was opened for it, such as scans in a sheet."""

    @wraps(open_data)
    def recording(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Any:
        paths = input_paths([arguments, *(keywords.get(name) for name in ("source", "samples", "mask"))])
        token = _recorded.set(paths)
        try:
            data = open_data(*arguments, **keywords)
        finally:
            _recorded.reset(token)
        data.attrs.pop(INPUTS, None)
        return data.assign_attrs({INPUTS: list(dict.fromkeys(paths))}) if paths else data

    return recording


def record_input(source: Any) -> None:
    """Count a file among the inputs of what is being opened."""
    if (paths := _recorded.get()) is not None:
        paths += input_paths(source)


def input_paths(sources: Any) -> list[str]:
    """The absolute paths and the URLs, without their secrets, behind anything that `open_data` takes."""
    return list(dict.fromkeys(_paths(sources)))


def check_apart(
    sources: Any, *outputs: StrPath | None, storage_options: dict[str, Any] | None = None
) -> None:
    """Refuse an output that is, holds or lies inside an input or another output, however it is spelled.

    `storage_options` are those of the outputs that are URLs.
    """
    if not any(outputs):
        return
    inputs = input_paths(sources)
    taken = {
        place: f"the data itself, or another input ({path})"
        for path in inputs
        if not is_url(path)
        for place in _with_links(Path(path))
    }
    urls: list[str] = []
    for output in [os.fspath(each) for each in outputs if each]:
        if (path := local_path(output)) is None:
            _check_url_apart(Destination.at(output, storage_options), list(filter(is_url, inputs)), urls)
            urls.append(_without_secrets(output))
            continue
        places = _spellings(path.absolute())
        for other, what in taken.items():
            for place in places:
                if (holds := _is_within(other, place)) or _is_within(place, other):
                    raise _overlap(output, holds, what)
        taken |= dict.fromkeys(places, f"another output ({output})")


def _check_url_apart(output: Destination, inputs: list[str], other_outputs: list[str]) -> None:
    """One bucket can be reached by many protocols and hosts, so URLs are compared by bucket and key."""
    own = _steps(_without_secrets(output.address))
    for url in [*inputs, *other_outputs]:
        if (protocol_of(url) == "memory") != (protocol_of(output.address) == "memory"):
            continue
        for steps in _readings(url, bucket=own[0]):
            shared = min(len(own), len(steps))
            if own[:shared] != steps[:shared]:
                continue
            holds = len(own) <= len(steps)
            if url in other_outputs:
                raise _overlap(output.name, holds, f"another output ({url})")
            # If nothing of that name is where the output goes, the input is on another server.
            if output.kind(levels_up=len(own) - shared):
                raise _overlap(output.name, holds, f"the data itself, or another input ({url})")


def _overlap(output: str, holds: bool, what: str) -> InputError:
    return InputError(f"{output} would {'replace' if holds else 'lie inside'} {what}. Choose another path.")


def _without_secrets(url: str) -> str:
    # In Azure's URLs, what stands before the @ is the container, and no user.
    return public_name(re.sub(r"^(abfss?|az)://([^@/:]+)@[^/]+", r"\1://\2", url))


def _steps(url: str) -> list[str]:
    """The bucket or host, and the folders of the path."""
    return posixpath.normpath("/" + url.partition("://")[2].lstrip("/")).split("/")[1:]


def _readings(url: str, bucket: str) -> list[list[str]]:
    """The steps that a URL may stand for. A web address names a bucket in its path or in its host."""
    if protocol_of(url) != "http":
        return [_steps(url)]
    host, *path = _steps(unquote(url))
    readings = [path] if path else []
    if host.partition(":")[0] == bucket or host.startswith(f"{bucket}."):
        readings.append([bucket, *path])
    return readings


def zarr_arrays_behind(source: Any) -> Iterator[Any]:
    """The Zarr arrays that a lazy array reads from."""
    if is_zarr_object(source):
        yield source
    elif isinstance(source, list):
        for item in source:
            yield from zarr_arrays_behind(item)
    elif type(source).__module__.startswith(("dask", "xarray")):
        yield from zarr_arrays_behind(_held_by(source))


def _paths(source: Any) -> Iterator[str]:
    if isinstance(source, str | os.PathLike):
        # A chain of protocols, as in zip://inner::file://outer, ends in the file itself.
        path = re.sub(r"^.*::(?=\w+://)|^.*://.*::(?![^/]*\])", "", os.fspath(source))
        path = re.sub(r"^(file|local)://", "", path)
        if is_url(path):
            yield _without_secrets(path)
        elif path:
            path = os.path.expanduser(path)
            matches = glob.glob(path, recursive=True) if is_pattern(path) else [path]
            yield from (os.path.join(os.getcwd(), match) for match in matches if os.path.exists(match))
    elif isinstance(source, xr.DataArray | xr.Dataset):
        arrays = source.data_vars.values() if isinstance(source, xr.Dataset) else [source.variable._data]
        yield from _paths([source.attrs.get(INPUTS), source.encoding.get("source"), *arrays])
    elif isinstance(source, Mapping | list | tuple) and not hasattr(source, "filename"):
        for item in source.values() if isinstance(source, Mapping) else source:
            if isinstance(item, int | float):
                break  # A matrix in nested lists.
            yield from _paths(item)
    elif source is not None:
        yield from _paths(_held_by(source))


def _held_by(source: Any) -> Any:
    """What leads from another library's object towards its file."""
    library = type(source).__module__.partition(".")[0]
    if library == "dask" and hasattr(source, "numblocks"):
        layers = getattr(source.dask, "layers", {})
        # Dask keeps the array that chunks are read from under such a key.
        keys = [(layer, f"original-{str(name).removeprefix('original-')}") for name, layer in layers.items()]
        return [layer.get(key) for layer, key in keys if layer.is_materialized()]
    if library == "pandas":
        return source.attrs.get(INPUTS) if hasattr(source, "attrs") else None
    if library == "h5py" and hasattr(source, "file"):
        return source.file.filename
    if library == "nibabel":
        return source.get_filename() if hasattr(source, "get_filename") else None
    if library == "zarr" and hasattr(source, "store_path"):
        return [posixpath.join(root, source.path) for root in _paths(source.store)]
    if library == "zarr" and hasattr(source, "fs"):
        return source.fs.unstrip_protocol(source.path)
    # Any other object may be a user's own kind of Zarr store.
    return [getattr(source, name, None) for name in _WAYS.get(library, ("root", "_store"))]


def _spellings(path: Path) -> set[Path]:
    """Where a path leads, and the path with each link on its way left unfollowed."""
    links = [step for step in (path, *path.parents) if os.path.islink(step)]
    unfollowed = [link.parent.resolve() / link.name / path.relative_to(link) for link in links]
    return {path.resolve(), *(place for place in unfollowed if ".." not in place.parts)}


def _with_links(path: Path) -> set[Path]:
    """Also what a store links to, as when its arrays or their chunks lie on another disk."""
    places = _spellings(path)
    with suppress(OSError):
        for child in path.iterdir():
            places |= {part.resolve() for part in (child, child / "c") if part.is_symlink()}
    return places


def _is_within(inner: Path, outer: Path) -> bool:
    """Whether one is or lies in the other. A disk may ignore case, or be mounted twice."""
    if inner.is_relative_to(outer):
        return True
    steps = filter(os.path.exists, (inner, *inner.parents))
    return os.path.exists(outer) and any(step.samefile(outer) for step in steps)
