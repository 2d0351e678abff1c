"""PLINK's .bed, with its .fam and .bim, as counts of each variant's first allele."""

import io
import os
from itertools import islice
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from oocore.arrays import Box, Compact
from oocore.errors import import_extra
from oocore.io.arrays.labelled import labelled_array
from oocore.io.arrays.lazy import BlockReader
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import MOST_INDEXED_LABELS
from oocore.io.readers.plink_samples import read_fam
from oocore.io.stores.remote import local_file, sibling

_MISSING = -127  # As bed-reader has it.
_LINES_PER_BLOCK = 2**16
_BIM_COLUMNS = {"chromosome": 0, "variant": 1, "position": 3, "allele_1": 4, "allele_2": 5}
_TEXT: dict[str, Any] = {"sep": r"\s+", "header": None, "dtype": object, "na_filter": False, "quoting": 3}


class _BedReader(BlockReader):
    def __init__(self, source: str, path: os.PathLike[str], shape: tuple[int, int]) -> None:
        super().__init__(source, shape, np.int8, (shape[0], 1), [path])
        self.path = path

    def read(self, box: Box) -> np.ndarray:
        from bed_reader import open_bed

        index = tuple(np.arange(side.start, side.stop, dtype=np.intp) for side in box)
        # Given the counts, it opens neither of the other files. Dask owns the threads.
        bed = open_bed(os.fspath(self.path), *self.shape, num_threads=1)
        return np.asarray(bed.read(index, dtype="int8", order="F"))


class _BimColumn(BlockReader):
    """Reads one column by blocks of lines, since the labels of millions of variants would fill the memory."""

    def __init__(self, source: str, path: os.PathLike[str], starts: list[int], count: int, name: str) -> None:
        super().__init__(source, (count,), np.int64 if name == "position" else object, None, [path])
        self.path, self.starts, self.column = path, starts, _BIM_COLUMNS[name]

    def read(self, box: Box) -> np.ndarray:
        first, last = box[0].start // _LINES_PER_BLOCK, -(-box[0].stop // _LINES_PER_BLOCK)
        with open(self.path, "rb") as file:
            file.seek(self.starts[first])
            text = io.BytesIO(file.read(self.starts[last] - self.starts[first]))
        cells = pd.read_csv(text, usecols=[self.column], **_TEXT)[self.column].to_numpy()
        cells = cells[box[0].start - first * _LINES_PER_BLOCK :][: box[0].stop - box[0].start]
        # R writes a round position as 1e+05.
        return cells if self.dtype == object else cells.astype(float)


def read_bed(source: Any, request: Request) -> xr.DataArray:
    """Samples by variants, with NaN for a missing call."""
    request.accept("PLINK genotypes")
    import_extra("bed_reader", "formats", f"Reading {request.name}")
    path = local_file(source, request)
    fam, bim = (
        sibling(source, r"(?i)\.bed", [f".{kind}", f".{kind.upper()}"], request) for kind in ("fam", "bim")
    )
    if fam is None or bim is None:
        raise request.error(f"there is no {'.bim' if fam else '.fam'} beside it. Copy all three files.")
    samples, variants = read_fam(fam, request), _variants(bim, request)
    shape = (len(samples["sample"]), len(variants["variant"]))
    _check_size(path, shape, request)
    # The chunks are sized for the floats that a user gets.
    counts = _BedReader(request.name, path, shape).to_dask(itemsize=4)
    request.note("The values are the counts of each variant's first allele (A1).")
    coordinates = {name: xr.Variable("sample", values) for name, values in samples.items()}
    coordinates |= {name: xr.Variable("variant", values) for name, values in variants.items()}
    values = Compact(counts, missing=_MISSING).expanded()
    return labelled_array(values, ("sample", "variant"), coordinates)


def _variants(path: os.PathLike[str], request: Request) -> dict[str, Any]:
    starts, count = [0], 0
    with open(path, "rb") as file:
        lines = filter(bytes.strip, file)
        while block := list(islice(lines, _LINES_PER_BLOCK)):
            if len(block[0].split()) != 6 or len(block[-1].split()) != 6:
                raise request.error("its .bim does not have six columns in every line. Copy it again.")
            starts.append(file.tell())
            count += len(block)
    readers = {name: _BimColumn(request.name, path, starts, count, name) for name in _BIM_COLUMNS}
    if count <= MOST_INDEXED_LABELS:
        return {name: reader[(slice(None),)] for name, reader in readers.items()}
    options: dict[str, Any] = {"name": False, "asarray": False, "fancy": False}
    return {
        name: da.from_array(reader, _LINES_PER_BLOCK, meta=np.empty(0, reader.dtype), **options)
        for name, reader in readers.items()
    }


def _check_size(path: os.PathLike[str], shape: tuple[int, int], request: Request) -> None:
    with open(path, "rb") as file:
        start = file.read(3)
    if start not in (b"\x6c\x1b\x01", b"\x6c\x1b\x00"):
        raise request.error("this is not a PLINK .bed file. Write it again with plink --make-bed.")
    packed, runs = shape if start[2] else shape[::-1]
    if (size := os.path.getsize(path)) != (needed := 3 + -(-packed // 4) * runs):
        raise request.error(
            f"the {shape[0]:,} samples of its .fam and the {shape[1]:,} variants of its .bim need {needed:,} "
            f"bytes, and it has {size:,}. The three files must be whole, and written together."
        )
    if start[2] and packed % 4:
        # A .fam that has lost a line may need as many bytes. The sample then shows where zeros should pad.
        rows = np.fromfile(path, np.uint8, min(runs, 256) * -(-packed // 4), offset=3)
        padding = rows.reshape(min(runs, 256), -1)[:, -1] >> 2 * (packed % 4) & 3
        if len(set(padding.tolist())) > 1:
            raise request.error(
                f"it holds more samples than the {packed:,} of its .fam. Remove samples with plink --remove, "
                "which writes all three files."
            )
