"""From a path or a URL to a file that readers can take."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from oocore.io.base.batches import together
from oocore.io.base.files import BLOCK_BYTES, File, RemoteFile, file_size, open_file
from oocore.io.base.inputs import record_input
from oocore.io.base.paths import ZARR_MARKERS, has_suffix, is_url, public_name, real_name
from oocore.io.base.request import Request
from oocore.io.base.scratch import copy_to_scratch, new_scratch
from oocore.io.base.urls import ForbiddenError, Url


def find_file(source: Any, request: Request) -> File:
    """A file that exists and is not empty. A remote one is copied only if it cannot be read in parts."""
    file = _remote(Url(source, request.storage_options)) if is_url(source) else _local(source, request)
    if file_size(file) == 0:
        raise request.error("the file is empty. Export or download it again.")
    record_input(source)
    return file


def local_file(source: Any, request: Request) -> os.PathLike[str]:
    """The absolute path of a file that exists and is not empty, downloaded first if it is remote."""
    return local_copy(find_file(source, request))


def local_copy(file: File) -> os.PathLike[str]:
    """The file itself if it is local, and else a temporary copy with the same suffixes."""
    if not isinstance(file, RemoteFile):
        return file
    with open_file(file) as stream:
        return copy_to_scratch(stream, file.url.name, _suffix(file.url))


def sibling(source: Any, ending: str, others: Sequence[str], request: Request) -> File | None:
    """The first file that exists with another ending in place of the source's, which is a pattern."""
    # Links are not followed, since each of the files may lead to another place.
    path = os.fspath(source) if is_url(source) else os.path.expanduser(source)
    for other in others:
        found = re.sub(rf"{ending}(?=(\?.*)?$)", other, path, count=1)
        own = replace(request, name=public_name(found))
        if _exists(found, own):
            return find_file(found, own)
    return None


def matching(pattern: Any, request: Request) -> list[str]:
    """The files that match, with numbers in their order, and without the sheets and the mask."""
    if is_url(pattern):
        url = Url(pattern, request.storage_options)
        found = url.wait(url.matches())
    else:
        found = glob.glob(os.path.expanduser(pattern), recursive=True)
    others = [*request.sheet_paths, request.mask]
    skipped = {real_name(other) for other in others if isinstance(other, str | os.PathLike)}
    found = [path for path in found if real_name(path) not in skipped]
    if not found:
        raise request.error("no file matches this pattern. Check the folder and the suffix.")
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path))


def is_plain_file(source: str, request: Request) -> bool:
    """Whether a URL of no known format is a file. A web server answers for a store's folder too."""
    if ".zarr" in request.name.lower():
        return False
    url = Url(source, request.storage_options)
    places = [url, *(url / marker for marker in ZARR_MARKERS)]
    is_file, *markers = url.wait(together(partial(_is_there, place) for place in places))
    return is_file and not any(markers)


def matrix_in_folder(source: str, suffix: str, request: Request) -> str | None:
    """The URL of the one file with this suffix in a remote folder that is no Zarr store, if there is one."""
    if ".zarr" in request.name.lower():
        return None
    url = Url(source, request.storage_options)
    try:
        names = url.wait(url.children())
    except ForbiddenError:
        return None
    matrices = [name for name in names if has_suffix(name, suffix)]
    if len({name.removesuffix(".gz") for name in matrices}) != 1 or set(ZARR_MARKERS) & set(names):
        return None
    folder, mark, query = source.partition("?")
    return f"{folder.rstrip('/')}/{matrices[0]}{mark}{query}"


def _remote(url: Url) -> File:
    if (reply := url.wait(url.first_bytes(BLOCK_BYTES))) is not None:
        is_whole_block = len(reply.content) == min(BLOCK_BYTES, reply.version.size or 0)
        return RemoteFile(url, reply.version, reply.content if is_whole_block else b"")
    with new_scratch(url.name, _suffix(url)) as (copy, target):
        url.wait(url.download(target))
    return copy


def _suffix(url: Url) -> str:
    return "-" + url.name.rpartition("/")[2][-80:]


def _local(source: Any, request: Request) -> Path:
    path = _absolute(source)
    if not os.path.isfile(path):
        raise request.error("there is no such file. Check the path.")
    if not os.access(path, os.R_OK):
        raise request.error("there is no permission to read this file. Change that, or copy it.")
    return path


def _absolute(source: Any) -> Path:
    """A link is followed unless that changes the suffix, by which libraries tell a file's format."""
    path = Path(source).expanduser()
    return path.resolve() if path.resolve().suffixes[-2:] == path.suffixes[-2:] else path.absolute()


def _exists(source: str, request: Request) -> bool:
    if not is_url(source):
        return os.path.exists(source)
    url = Url(source, request.storage_options)
    return url.wait(_is_there(url))


async def _is_there(url: Url) -> bool:
    try:
        return await url.version() is not None
    except ForbiddenError:
        # That is how S3 reports an absent file to those who may not list its files.
        return False
