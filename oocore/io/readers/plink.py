"""PLINK's .bed, with its .fam and .bim, as counts of each variant's first allele."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import dask.array as da
import numpy as np
import pyarrow as pa
import xarray as xr
from pyarrow import csv

from oocore.arrays import Box, Compact
from oocore.io.arrays.labelled import labelled_array
from oocore.io.arrays.lazy import BlockReader, extent
from oocore.io.base.files import File, RemoteFile, file_size, read_bytes
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import MOST_INDEXED_LABELS
from oocore.io.readers.plink_samples import read_fam
from oocore.io.stores.remote import find_file, local_copy, sibling
from oocore.kernels.genotypes.unpacking import MISSING, unpack_calls

# The third byte says whether each run of bytes holds one variant or, as in early versions, one sample.
_BY_VARIANT = b"\x6c\x1b\x01"
_BY_SAMPLE = b"\x6c\x1b\x00"
_BIM_BLOCK_BYTES = 2**21
_BIM_COLUMNS = ("chromosome", "variant", "centimorgans", "position", "allele_1", "allele_2")
_FEW_TEXTS = pa.dictionary(pa.int32(), pa.string())
_BIM_TYPES = {
    "chromosome": _FEW_TEXTS,
    "variant": pa.string(),
    # R writes a round position as 1e+05.
    "position": pa.float64(),
    "allele_1": _FEW_TEXTS,
    "allele_2": _FEW_TEXTS,
}


def _read_runs(path: File, n_calls: int, runs: slice) -> np.ndarray:
    """Some runs of a .bed, of `n_calls` each, with shape (runs, bytes)."""
    length = -(-n_calls // 4)
    header = len(_BY_VARIANT)
    packed = read_bytes(path, header + runs.start * length, header + runs.stop * length)
    return np.frombuffer(packed, np.uint8).reshape(runs.stop - runs.start, length)


class _BedReader(BlockReader):
    def __init__(self, source: str, path: File, shape: tuple[int, int], by_variant: bool) -> None:
        one_run = (shape[0], 1) if by_variant else (1, shape[1])
        super().__init__(source, shape, np.int8, one_run, [path])
        self.path = path
        self.by_variant = by_variant

    def read(self, box: Box) -> np.ndarray:
        calls, runs = box if self.by_variant else box[::-1]
        n_calls = self.shape[0 if self.by_variant else 1]
        counts = np.empty(extent((calls, runs)), np.int8)
        unpack_calls(_read_runs(self.path, n_calls, runs), calls.start, counts)
        return counts if self.by_variant else counts.T


class _BimColumn(BlockReader):
    """Reads one column by blocks of lines, since the labels of millions of variants would fill the memory.

    `offsets` and `lines` hold the byte and the line at which each block starts, and the last one ends.
    """

    def __init__(self, source: str, path: File, offsets: list[int], lines: list[int], name: str) -> None:
        super().__init__(source, (lines[-1],), np.int64 if name == "position" else object, None, [path])
        self.path = path
        self.offsets = offsets
        self.lines = lines
        self.column = name

    def read(self, box: Box) -> np.ndarray:
        (wanted,) = box
        first = int(np.searchsorted(self.lines, wanted.start, side="right")) - 1
        last = int(np.searchsorted(self.lines, wanted.stop))
        table = _parse_bim(read_bytes(self.path, self.offsets[first], self.offsets[last]))
        return _labels(table.slice(wanted.start - self.lines[first], wanted.stop - wanted.start), self.column)


def read_bed(source: Any, request: Request) -> xr.DataArray:
    """Samples by variants, with NaN for a missing call."""
    request.accept("PLINK genotypes")
    path = find_file(source, request)
    fam = sibling(source, r"(?i)\.bed", [".fam", ".FAM"], request)
    bim = sibling(source, r"(?i)\.bed", [".bim", ".BIM"], request)
    if fam is None or bim is None:
        raise request.error(f"there is no {'.bim' if fam else '.fam'} beside it. Copy all three files.")
    samples = read_fam(local_copy(fam), request)
    variants = _variants(bim, request)
    shape = (len(samples["sample"]), len(variants["variant"]))
    by_variant = _is_by_variant(path, request)
    _check_size(path, shape, by_variant, request)
    # The chunks are sized for the floats that a user gets. From a URL they are as large as Dask's limit lets
    # those be, since a packed chunk is small and each costs a wait.
    itemsize = 1 if isinstance(path, RemoteFile) else 4
    counts = _BedReader(request.name, path, shape, by_variant).to_dask(itemsize=itemsize)
    request.note("The values are the counts of each variant's first allele (A1).")
    coordinates = {name: xr.Variable("sample", values) for name, values in samples.items()}
    # Without the fast path, xarray would look through all the text for dates.
    coordinates |= {name: xr.Variable("variant", values, fastpath=True) for name, values in variants.items()}
    values = Compact(counts, missing=MISSING).expanded()
    return labelled_array(values, ("sample", "variant"), coordinates)


def _variants(path: File, request: Request) -> dict[str, Any]:
    """The columns of a .bim, which are lazy if it is very long."""
    offsets = [0]
    lines = [0]
    tables = []
    for end, text in _blocks_of_lines(path):
        try:
            table = _parse_bim(text)
        except pa.ArrowInvalid as error:
            raise request.error(
                "its .bim does not have six columns in every line, with a position in the fourth, or is not "
                f"UTF-8 text ({error}). Copy it again, or save it as UTF-8."
            ) from error
        offsets.append(end)
        lines.append(lines[-1] + len(table))
        if lines[-1] <= MOST_INDEXED_LABELS:
            tables.append(table)
    if not lines[-1]:
        raise request.error("its .bim is empty. Copy it again.")
    if lines[-1] <= MOST_INDEXED_LABELS:
        return {name: _labels(pa.concat_tables(tables), name) for name in _BIM_TYPES}
    readers = {name: _BimColumn(request.name, path, offsets, lines, name) for name in _BIM_TYPES}
    chunks = (tuple(np.diff(lines).tolist()),)
    options: dict[str, Any] = {"name": False, "asarray": False, "fancy": False}
    return {
        name: da.from_array(reader, chunks, meta=np.empty(0, reader.dtype), **options)
        for name, reader in readers.items()
    }


def _blocks_of_lines(path: File) -> Iterator[tuple[int, bytes]]:
    """A file in blocks of whole lines, each with the offset of its end. Blank blocks are left out."""
    offset = 0
    while text := read_bytes(path, offset, offset + _BIM_BLOCK_BYTES):
        if len(text) == _BIM_BLOCK_BYTES and b"\n" in text:
            text = text[: text.rindex(b"\n") + 1]
        offset += len(text)
        if not text.isspace():
            yield offset, text


def _parse_bim(text: bytes) -> pa.Table:
    """Lines of a .bim, whose cells any blanks may part. Most have single ones, which are quick to parse."""
    with suppress(pa.ArrowInvalid):
        return _parse_tabs(text.replace(b" ", b"\t"))
    return _parse_tabs(b"\n".join(b"\t".join(line.split()) for line in text.splitlines()))


def _parse_tabs(text: bytes) -> pa.Table:
    table = csv.read_csv(
        pa.BufferReader(text),
        csv.ReadOptions(column_names=_BIM_COLUMNS, use_threads=False),
        csv.ParseOptions(delimiter="\t", quote_char=False),
        csv.ConvertOptions(
            column_types=_BIM_TYPES | {"centimorgans": pa.binary()},
            null_values=[""],
            strings_can_be_null=True,
        ),
    )
    if any(column.null_count for column in table.columns):
        raise pa.ArrowInvalid("a cell is empty")
    return table


def _labels(table: pa.Table, name: str) -> np.ndarray:
    """One column of a parsed .bim."""
    return np.asarray(table[name].to_numpy(), np.int64 if name == "position" else object)


def _is_by_variant(path: File, request: Request) -> bool:
    header = read_bytes(path, 0, len(_BY_VARIANT))
    if header not in (_BY_VARIANT, _BY_SAMPLE):
        raise request.error("this is not a PLINK .bed file. Write it again with plink --make-bed.")
    return header == _BY_VARIANT


def _check_size(path: File, shape: tuple[int, int], by_variant: bool, request: Request) -> None:
    n_calls, n_runs = shape if by_variant else shape[::-1]
    size = file_size(path)
    needed = len(_BY_VARIANT) + -(-n_calls // 4) * n_runs
    if size != needed:
        raise request.error(
            f"the {shape[0]:,} samples of its .fam and the {shape[1]:,} variants of its .bim need {needed:,} "
            f"bytes, and it has {size:,}. The three files must be whole, and written together."
        )
    if by_variant and n_calls % 4:
        # A .fam that has lost a line may need as many bytes. The sample then shows where zeros should pad.
        last_bytes = _read_runs(path, n_calls, slice(0, min(n_runs, 256)))[:, -1]
        padding = last_bytes >> 2 * (n_calls % 4) & 3
        if len(set(padding.tolist())) > 1:
            raise request.error(
                f"it holds more samples than the {n_calls:,} of its .fam. Remove samples with plink "
                "--remove, which writes all three files."
            )
