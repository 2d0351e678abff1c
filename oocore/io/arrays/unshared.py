"""Give several arrays the same features: all that any of them has, or only those that all have."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, listing
from oocore.io.arrays.taking import with_features
from oocore.io.arrays.variants import with_same_variants
from oocore.io.base.request import Request
from oocore.io.metadata.alignment import FeatureLabelError
from oocore.io.metadata.alleles import variant_dim
from oocore.io.metadata.annotations import plain_values

# Files of one study share more of the smaller one's features than this.
_LEAST_SHARED = 0.05


def needs_matching(first: xr.DataArray, request: Request) -> bool:
    """Whether parts like this one need `with_same_features`, beyond being put in one order."""
    return variant_dim(first) is not None or request.unshared is not None or request.omits_zeros


def with_same_features(
    parts: Sequence[xr.DataArray], names: Sequence[str], request: Request
) -> list[xr.DataArray]:
    """The parts with the features that the request asks for, in one order. Sparse ones stay sparse."""
    if all(variant_dim(part) for part in parts):
        return with_same_variants(parts, names, request)
    if request.unshared is None and not request.omits_zeros:
        return list(parts)
    dims = [_labelled_dim(part, name) for part, name in zip(parts, names, strict=True)]
    labels = [pd.Index(np.asarray(part[dim].values, object)) for part, dim in zip(parts, dims, strict=True)]
    if all(own.equals(labels[0]) for own in labels):
        return list(parts)
    for own, name in zip(labels, names, strict=True):
        if not own.is_unique:
            raise FeatureLabelError(
                f"{name} repeats the feature labels {listing(own[own.duplicated()].unique(), 4)}, so it "
                "cannot be matched with files that have other features. Give each feature a label of its own."
            )
    codes, every = pd.factorize(np.concatenate(labels))
    is_shared = np.bincount(codes) == len(parts)
    if request.unshared == "drop":
        features = every[is_shared]
        if not len(features):
            raise _nothing_shared(labels, names)
        request.note(f"Kept the {len(features):,} features of {len(every):,} that every file has, as asked.")
    else:
        features = every
        _warn_of_other_labels(labels, np.bincount(codes)[codes], names, request)
        request.note(
            f"The files have {len(every):,} features between them, and {is_shared.sum():,} in common. A "
            "feature that a file does not list is zero there."
        )
    positions = [own.get_indexer(features) for own in labels]
    labelled = _feature_labels(parts, dims, positions)
    return [
        with_features(part, dim, places, labelled)
        for part, dim, places in zip(parts, dims, positions, strict=True)
    ]


def _labelled_dim(part: xr.DataArray, name: str) -> str:
    dims = [str(dim) for dim in part.dims if dim != "sample"]
    if len(dims) != 1 or dims[0] not in part.coords:
        raise InputError(
            f"unshared (--unshared) needs features with labels, and {name} has none. Leave it out."
        )
    return dims[0]


def _nothing_shared(labels: Sequence[pd.Index], names: Sequence[str]) -> InputError:
    return FeatureLabelError(
        f"No feature is in every file: {names[0]} has {listing(labels[0], 3)}, and {names[-1]} has "
        f"{listing(labels[-1], 3)}. Label the features in one way."
    )


def _warn_of_other_labels(
    labels: Sequence[pd.Index], n_files: np.ndarray, names: Sequence[str], request: Request
) -> None:
    """Warn of a file whose features hardly any other has. `n_files` runs over all the labels in turn."""
    by_file = np.split(n_files, np.cumsum([len(own) for own in labels])[:-1])
    lone = [number for number, counts in enumerate(by_file) if np.mean(counts > 1) < _LEAST_SHARED]
    if lone:
        request.warn(
            f"hardly any feature of {names[lone[0]]}, such as {listing(labels[lone[0]][:2])}, is in another "
            "file, so the zeros alone will make it differ. Check that all label their features in one way."
        )


def _feature_labels(
    parts: Sequence[xr.DataArray], dims: Sequence[str], positions: Sequence[np.ndarray]
) -> xr.DataArray:
    """An array along the joined features, with each one's coordinates from the first part that has them."""
    size = len(positions[0])
    columns: dict[Hashable, np.ndarray] = {}
    for part, dim, places in reversed(list(zip(parts, dims, positions, strict=True))):
        present = places >= 0
        for name, coordinate in part.coords.items():
            if coordinate.dims == (dim,):
                key = dims[0] if name == dim else name
                if key not in columns:
                    columns[key] = np.full(size, np.nan, object)
                columns[key][present] = coordinate.values[places[present]]
    coordinates = {name: (dims[0], plain_values(column)) for name, column in columns.items()}
    return xr.DataArray(np.zeros(size, bool), coordinates, dims[0])
