"""Calls in the layout of VCF Zarr, as counts of the alleles that are not the reference."""

import numpy as np
import xarray as xr

from oocore.arrays import Compact
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import id_text, plain_values

CALLS = "call_genotype"
#: The attribute of the counts that holds the most alleles that a call can have.
PLOIDY = "ploidy"
_VARIANTS_PER_BLOCK = 2**16
_MISSING, _PADDING = -1, -2


def is_calls(data: xr.DataArray) -> bool:
    return data.name == CALLS and data.ndim == 3


def with_missing_declared(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """The same codes mark gaps in the samples' fields, and in one such as depth that is read as `name`."""
    if CALLS not in dataset:
        return dataset
    dataset = dataset.copy()
    for key, field in dataset.variables.items():
        if field.dtype.kind != "i" or key == CALLS:
            continue
        if key in ("variant_contig", "variant_position"):
            # Every variant has both, and a fill value would turn them into floats.
            field.attrs.pop("_FillValue", None)
        elif key == name and name.startswith("call_"):
            field.attrs.setdefault("missing_value", [_MISSING, _PADDING])
        elif str(key).startswith("sample_") and "_FillValue" not in field.attrs and _MISSING in field.values:
            field.attrs.setdefault("missing_value", _MISSING)
    return dataset


def allele_counts(calls: xr.DataArray, dataset: xr.Dataset | None, request: Request) -> xr.DataArray:
    """From lazy calls over variants, samples and ploidy. `dataset` has the names of the chromosomes."""
    whole_calls = calls.data.rechunk({2: -1})
    counts = whole_calls.map_blocks(_count, drop_axis=2, meta=np.empty((0, 0), np.int8))
    request.note("The values are the counts of alleles other than the reference.")
    data = calls.isel({calls.dims[2]: 0}, drop=True).drop_attrs(deep=False)
    data = data.copy(deep=False, data=Compact(counts, missing=_MISSING).expanded()).rename("allele_count")
    if "variant_position" in data.coords:
        data.coords["position"] = data["variant_position"].variable
    if "variant_contig" in data.coords:
        numbers = data["variant_contig"].variable
        data.coords["chromosome"] = (numbers.dims, _contig_names(numbers.values, dataset))
    if dataset is not None and "variant_allele" in dataset and dataset["variant_allele"].ndim == 2:
        alleles = dataset["variant_allele"].variable
        blocks = alleles.chunk({alleles.dims[0]: _VARIANTS_PER_BLOCK, alleles.dims[1]: -1}).data
        # As in PLINK's files, the first allele is the one that is counted.
        for name, columns in (("allele_1", slice(1, None)), ("allele_2", slice(1))):
            text = blocks[:, columns].map_blocks(_as_text, drop_axis=1, meta=np.empty(0, object))
            data.coords[name] = (alleles.dims[0], text)
    return data.assign_attrs({PLOIDY: calls.shape[2]})


def _as_text(alleles: np.ndarray) -> np.ndarray:
    """Each row of alleles as one text, in which their order does not show. Empty ones only pad the row."""
    rows = (sorted(filter(None, map(id_text, row))) for row in alleles.tolist())
    return np.array([",".join(row) or "." for row in rows], object)


def _count(calls: np.ndarray) -> np.ndarray:
    """A call is missing if any of its alleles is. Padding only marks a lower ploidy."""
    counts = np.zeros(calls.shape[:2], np.int8)
    by_copy = _by_copy(calls)
    is_missing = ~(by_copy[0] >= 0)
    for alleles in by_copy:
        counts += (alleles > 0).view(np.int8)
        is_missing |= ~(alleles >= 0) & (alleles != _PADDING)
    # The code for a gap has all bits set. This is many times as quick as assigning through the mask.
    counts |= is_missing.view(np.int8) * np.int8(_MISSING)
    return counts


def _by_copy(calls: np.ndarray) -> list[np.ndarray]:
    """The alleles of each copy of the chromosome, side by side, since NumPy is slow to skip through bytes."""
    if calls.dtype == np.int8 and calls.shape[2] == 2:
        pairs = np.ascontiguousarray(calls).view("<i2")[..., 0]
        return [pairs.astype(np.int8), (pairs >> 8).astype(np.int8)]
    return [np.ascontiguousarray(alleles) for alleles in np.moveaxis(calls, 2, 0)]


def _contig_names(numbers: np.ndarray, dataset: xr.Dataset | None) -> np.ndarray:
    if dataset is None:
        return numbers
    # Early versions of the layout keep the names in an attribute.
    names = np.asarray(dataset["contig_id"] if "contig_id" in dataset else dataset.attrs.get("contigs", ()))
    return plain_values(names)[numbers] if 0 <= numbers.min() <= numbers.max() < len(names) else numbers
