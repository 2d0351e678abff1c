"""Pair the variants of two files by their sites and alleles, and say how each pair is related."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

#: The coordinates that make an array one of genotypes. The values count `allele_1`.
VARIANT_COORDINATES = ("chromosome", "position", "allele_1", "allele_2")

# PLINK writes 0 for an allele that no sample has, and VCF writes a point.
_UNSEEN = {"0": "", ".": "", "NAN": ""}
_PLINK_CHROMOSOMES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A", "": ""}
# A site may have several variants, so the surest pairs are made first.
_KEYS = (
    ["site", "name", "alleles"],
    ["site", "counted", "other"],
    ["site", "alleles"],
    ["site", "name"],
    ["site"],
)


def variant_dim(data: xr.DataArray) -> str | None:
    """The dimension that runs over the variants, if the array holds genotypes."""
    if data.ndim != 2 or not all(name in data.coords for name in VARIANT_COORDINATES):
        return None
    dims = data["allele_1"].dims
    return str(dims[0]) if len(dims) == 1 and dims[0] != "sample" else None


def variant_table(data: xr.DataArray) -> pd.DataFrame:
    """A row for each variant, in one spelling. An allele that is not known is empty."""
    dim = str(variant_dim(data))
    names = next((data[key].values for key in (dim, "variant_id") if key in data.coords), "")
    chromosomes = _upper(data["chromosome"]).str.removeprefix("CHR")
    return pd.DataFrame(
        {
            "chromosome": chromosomes.replace(_PLINK_CHROMOSOMES),
            "position": np.nan_to_num(data["position"].values).astype(np.int64),
            "name": np.asarray(names, object),
            "counted": _upper(data["allele_1"]).replace(_UNSEEN),
            "other": _upper(data["allele_2"]).replace(_UNSEEN),
        }
    )


def describe_variants(table: pd.DataFrame) -> list[str]:
    """Variants as a message names them, such as ``rs12 1:1500 A/G``."""
    return [
        f"{row.name} {row.chromosome}:{row.position} {row.counted or 0}/{row.other or 0}".strip()
        for row in table.itertuples(index=False)
    ]


@dataclass(frozen=True, eq=False)
class Pairing:
    """How another file has each of our variants. Every array has a value for each of ours."""

    #: The position in the other file, or -1 if that has no such variant.
    partners: np.ndarray
    #: Whether the other file counts the other allele.
    swapped: np.ndarray
    #: Whether it spells the alleles as they are on the other strand.
    flipped: np.ndarray
    #: Whether the alleles are A and T, or C and G, for which a swap and a flip look alike.
    ambiguous: np.ndarray
    #: Whether it has the site, but with other alleles.
    conflicting: np.ndarray
    #: Our table, with the alleles that only the other file knows.
    completed: pd.DataFrame


def pair_variants(ours: pd.DataFrame, theirs: pd.DataFrame) -> Pairing:
    """Match two tables that `variant_table` made."""
    partners = _partners(ours, theirs)
    unsettled = partners >= 0
    counted = ours["counted"].to_numpy(object, copy=True)
    other = ours["other"].to_numpy(object, copy=True)
    as_written = [theirs[name].to_numpy(object)[partners] for name in ("counted", "other")]
    swapped = np.zeros(len(ours), bool)
    flipped = np.zeros(len(ours), bool)
    for flip in (False, True):
        alleles = [_complements(each) for each in as_written] if flip else as_written
        for swap in (False, True):
            their_counted, their_other = alleles[::-1] if swap else alleles
            both_counted = np.where(counted == "", their_counted, counted)
            both_other = np.where(other == "", their_other, other)
            fits = unsettled & _agree(counted, their_counted) & _agree(other, their_other)
            fits &= (both_counted != both_other) | (both_counted == "")
            counted[fits] = both_counted[fits]
            other[fits] = both_other[fits]
            swapped[fits] = swap
            flipped[fits] = flip
            unsettled &= ~fits
    ambiguous = (counted != "") & (counted == _complements(other))
    completed = ours.assign(counted=counted, other=other)
    return Pairing(partners, swapped, flipped, ambiguous & (partners >= 0), unsettled, completed)


def _partners(ours: pd.DataFrame, theirs: pd.DataFrame) -> np.ndarray:
    """For each of our variants, the position of theirs at the same site, or -1."""
    places = ["chromosome", "position", "name"]
    if ours.equals(theirs) or (ours[places].equals(theirs[places]) and ours["name"].is_unique):
        return np.arange(len(ours))
    have_positions = bool((ours["position"] > 0).any() and (theirs["position"] > 0).any())
    keys = _numbered_keys(pd.concat([ours, theirs], ignore_index=True), have_positions)
    left = keys[: len(ours)].assign(ours=np.arange(len(ours)))
    right = keys[len(ours) :].assign(theirs=np.arange(len(theirs)))
    partners = np.full(len(ours), -1)
    for key in _KEYS:
        # Variants that agree in the whole key are paired in their order.
        left = left.assign(repeat=left.groupby(key).cumcount())
        right = right.assign(repeat=right.groupby(key).cumcount())
        pairs = left.merge(right, on=[*key, "repeat"])
        partners[pairs["ours"]] = pairs["theirs"]
        left = left[~left["ours"].isin(pairs["ours"])]
        right = right[~right["theirs"].isin(pairs["theirs"])]
    return partners


def _numbered_keys(table: pd.DataFrame, have_positions: bool) -> pd.DataFrame:
    """The columns of `_KEYS` as whole numbers, which are quick to join."""
    names = pd.factorize(table["name"])[0]
    codes, alleles = pd.factorize(pd.concat([table["counted"], table["other"]]))
    counted, other = np.split(codes, 2)
    places = table.groupby(["chromosome", "position"], sort=False).ngroup().to_numpy()
    # The position 0 means that it is not known, and then only the name tells the site.
    is_placed = have_positions & (table["position"].to_numpy() > 0)
    return pd.DataFrame(
        {
            "site": np.where(is_placed, places, len(table) + 1 + names),
            "name": names,
            "counted": counted,
            "other": other,
            "alleles": np.minimum(counted, other) * len(alleles) + np.maximum(counted, other),
        }
    )


def _agree(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return np.asarray((ours == theirs) | (ours == "") | (theirs == ""))


def _complements(alleles: np.ndarray) -> np.ndarray:
    """Single bases as on the other strand. Anything longer becomes text that matches no allele."""
    return pd.Series(alleles, dtype=object).map(_COMPLEMENTS).fillna("?").to_numpy(object)


def _upper(labels: xr.DataArray) -> pd.Series:
    """The labels as text in capitals. Millions of them have only a few spellings."""
    codes, distinct = pd.factorize(np.asarray(labels.values, object), use_na_sentinel=False)
    return pd.Series(np.array([str(label).upper() for label in distinct], object)[codes], dtype=object)
