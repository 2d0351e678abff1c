"""Bring the genotypes of several files to the same variants, and to counts of the same allele."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from oocore.arrays import Compact
from oocore.errors import InputError, listing
from oocore.io.arrays.genotypes import PLOIDY
from oocore.io.arrays.taking import with_features
from oocore.io.base.request import Request, option
from oocore.io.metadata.alignment import FeatureLabelError
from oocore.io.metadata.alleles import Pairing, describe_variants, pair_variants, variant_dim, variant_table

_DROP = f"To leave those variants out, pass {option('unshared', 'drop')}."
_PARTLY_HAPLOID = ("X", "Y", "MT")


def with_same_variants(
    parts: Sequence[xr.DataArray], names: Sequence[str], request: Request
) -> list[xr.DataArray]:
    """The parts with the variants and the counted alleles of the first, recoded lazily."""
    if request.unshared == "zero":
        raise InputError(f"A variant that a file lacks was not called there, and is not zero. {_DROP}")
    dim = str(variant_dim(parts[0]))
    # Millions of labels stay in their file, and each use would read them again.
    first = parts[0].copy(deep=False)
    for key in first.coords:
        first.coords.variables[key].load()
    ours = variant_table(first)
    usable = np.ones(len(ours), bool)
    pairings = []
    for part, name in zip(parts[1:], names[1:], strict=True):
        theirs = variant_table(part)
        pairing = pair_variants(ours, theirs)
        pair = (names[0], name)
        if request.unshared is None:
            _check_same_sites(pairing, ours, theirs, pair)
        usable &= pairing.partners >= 0
        for faulty, fault in _faults(pairing, part):
            if faulty.any() and request.unshared is None:
                raise _fault_error(fault, ours[faulty], theirs.iloc[pairing.partners[faulty]], pair)
            usable &= ~faulty
        pairings.append(pairing)
        ours = pairing.completed
    kept = np.flatnonzero(usable)
    if not len(kept):
        raise FeatureLabelError(
            f"No variant can be matched in all of {listing(names)}. Bring them to one genome build and "
            "strand. If each file holds one chromosome, join them with plink --merge-list."
        )
    if len(kept) < len(ours) or any(part.size // part.sizes["sample"] > len(kept) for part in parts):
        request.note(f"Kept the {len(kept):,} variants that can be matched in every file, as asked.")

    labelled = _with_alleles_completed(first, ours, dim).isel({dim: kept})
    matched = [with_features(first, dim, kept, labelled)]
    # The others are in the same order now, and without labels nothing matches them a second time.
    unlabelled = labelled.drop_vars(list(labelled.coords))
    for part, name, pairing in zip(parts[1:], names[1:], pairings, strict=True):
        _report(pairing, usable, name, request)
        ordered = with_features(part, str(variant_dim(part)), pairing.partners[kept], unlabelled)
        matched.append(_recoded(ordered, dim, pairing.swapped[kept], name))
    return matched


def _check_same_sites(
    pairing: Pairing, ours: pd.DataFrame, theirs: pd.DataFrame, names: tuple[str, str]
) -> None:
    only_ours = ours[pairing.partners < 0]
    only_theirs = theirs.drop(index=pairing.partners[pairing.partners >= 0])
    details = [
        f"{len(alone):,} only in {name!r}, such as {listing(describe_variants(alone[:2]))}"
        for name, alone in zip(names, (only_ours, only_theirs), strict=True)
        if len(alone)
    ]
    if not details:
        return
    way_out = _DROP
    n_moved = only_ours["name"][~only_ours["name"].isin(["", "."])].isin(only_theirs["name"]).sum()
    if n_moved > len(ours) / 2:
        way_out = "The same names have other positions, so lift the files over to one genome build."
    elif len(only_ours) == len(ours):
        way_out = "They share none. If each file holds one chromosome, join them with plink --merge-list."
    raise FeatureLabelError(
        f"The variants do not match by position and alleles: {'; '.join(details)}. {way_out}"
    )


def _faults(pairing: Pairing, part: xr.DataArray) -> list[tuple[np.ndarray, str]]:
    """The pairs of variants that cannot be brought to one coding, with the reason for each kind."""
    table = pairing.completed
    faults = [(pairing.conflicting, "have other alleles at the same site")]
    shows_strand = (pairing.partners >= 0) & ~pairing.ambiguous & ~pairing.conflicting
    if pairing.flipped.any():
        reason = "are on different strands in places, so it is not known which allele is which of A/T and C/G"
        faults.append((pairing.ambiguous, reason))
    elif not shows_strand.any():
        reason = "have A/T or C/G alleles in the other order, and nothing shows that they are on one strand"
        faults.append((pairing.swapped, reason))
    if PLOIDY in part.attrs and pairing.swapped.any():
        # In a VCF, A to AT is an insertion and AT to A a deletion, and a haploid call counts only to one.
        are_bases = (table["counted"].str.len() <= 1) & (table["other"].str.len() <= 1)
        are_diploid = ~table["chromosome"].isin(_PARTLY_HAPLOID) & (part.attrs[PLOIDY] == 2)
        reason = "have other reference alleles, which are recoded only for diploid calls of single bases"
        faults.append((pairing.swapped & ~(are_bases & are_diploid).to_numpy(), reason))
    return faults


def _fault_error(fault: str, ours: pd.DataFrame, theirs: pd.DataFrame, names: tuple[str, str]) -> InputError:
    (one,) = describe_variants(ours[:1])
    (other,) = describe_variants(theirs[:1])
    return FeatureLabelError(
        f"{names[0]!r} and {names[1]!r} {fault}: {len(ours):,} of the variants, such as {one!r} against "
        f"{other!r}. {_DROP} To keep them, write both files against one reference genome."
    )


def _report(pairing: Pairing, usable: np.ndarray, name: str, request: Request) -> None:
    swapped = pairing.swapped & usable
    if n_flipped := np.count_nonzero(pairing.flipped & usable):
        request.note(f"{name} has {n_flipped:,} variants on the other strand, which were matched as such.")
    if not swapped.any():
        return
    request.note(f"{name} counts the other allele of {swapped.sum():,} variants, which were recoded.")
    if pairing.ambiguous[swapped].all():
        examples = listing(describe_variants(pairing.completed[swapped][:3]))
        request.warn(
            f"only A/T and C/G variants, such as {examples}, have their alleles in the other order, and they "
            "were recoded. If the files are on different strands there, that is wrong: check with plink "
            "--flip-scan, or remove those variants from every file."
        )


def _with_alleles_completed(first: xr.DataArray, table: pd.DataFrame, dim: str) -> xr.DataArray:
    """The labels of the variants, with the alleles that the first file has no sample of."""
    labels = first.coords["allele_1"]
    for name, column in (("allele_1", "counted"), ("allele_2", "other")):
        written = np.asarray(first[name].values, object)
        known = table[column].to_numpy(object)
        is_learnt = np.isin(written, ["0", ".", ""]) & (known != "")
        labels = labels.assign_coords({name: (dim, np.where(is_learnt, known, written))})
    return labels


def _recoded(data: xr.DataArray, dim: str, swapped: np.ndarray, name: str) -> xr.DataArray:
    """The counts of the other allele for the swapped variants, packed if they were."""
    if not swapped.any():
        return data
    axis = data.get_axis_num(dim)
    if not isinstance(data.data, da.Array):
        return data.copy(deep=False, data=_recode(data.values, np.expand_dims(swapped, 1 - axis), None, name))
    compact = Compact.behind(data.data)
    if compact.sparse:
        compact = Compact(data.data)
    marks = da.expand_dims(da.from_array(swapped, (compact.values.chunks[axis],)), 1 - axis)
    values = da.map_blocks(
        _recode, compact.values, marks, missing=compact.missing, source=name, meta=compact.values._meta
    )
    return data.copy(deep=False, data=replace(compact, values=values).expanded())


def _recode(counts: Any, swapped: np.ndarray, missing: int | None, source: str) -> np.ndarray:
    changes = swapped if missing is None else swapped & (counts != missing)
    if (changes & ((counts < 0) | (counts > 2))).any():
        raise InputError(
            f"{source} has its alleles in the other order, and values outside 0 to 2, which cannot be "
            "recoded. Join the files' own counts of alleles, and scale them afterwards."
        )
    return np.where(changes, 2 - counts, counts)
