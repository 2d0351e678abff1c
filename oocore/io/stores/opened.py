"""Checks on a local Zarr store that xarray or Dask opened, whose lost chunks they would read as zeros."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr

from oocore.io.base.inputs import zarr_arrays_behind
from oocore.io.base.reach import CHECKS_FILES
from oocore.io.stores.completeness import first_absent_chunk, is_complete, is_foreign_group, lost_chunk
from oocore.stamps import Stamp, not_as_opened


def with_stores_checked(data: Any) -> Any:
    """The array, if its stores are whole now. Its chunks then refuse a store that has gone or is new."""
    if not isinstance(data, xr.DataArray) or not isinstance(data.data, da.Array):
        return data
    arrays = [array for array in zarr_arrays_behind(data.data) if type(array.store).__name__ == "LocalStore"]
    if not arrays:
        return data
    stamps = [_check(array) for array in arrays]
    name = f"{CHECKS_FILES}-{uuid4().hex}"
    return data.copy(
        deep=False, data=data.data.map_blocks(_Unchanged(stamps), name=name, meta=data.data._meta)
    )


class _Unchanged:
    def __init__(self, stamps: Sequence[Stamp]) -> None:
        self.stamps = stamps

    def __call__(self, block: np.ndarray) -> np.ndarray:
        for stamp in self.stamps:
            stamp.check(str(Path(stamp.path).parent))
        return block


def _check(array: Any) -> Stamp:
    root, is_v3 = Path(array.store.root), array.metadata.zarr_format == 3
    folder = root / array.path
    stamp = Stamp.of(folder / ("zarr.json" if is_v3 else ".zarray"))
    if stamp.state is None:
        raise not_as_opened(str(root), f"the array {folder.name!r}", gone=True)
    document = _document(folder)
    is_ours = is_complete(document, is_foreign_group(_document(folder.parent)))
    if is_ours and (chunk := first_absent_chunk(folder, document)):
        raise lost_chunk(str(root), chunk.relative_to(root).as_posix())
    return stamp


def _document(folder: Path) -> dict[str, Any]:
    path = folder / "zarr.json"
    return json.loads(path.read_bytes()) if path.is_file() else {}
