"""Stores and schedulers that let a test see what was read and when."""

import warnings
from collections import Counter

import dask
import numpy as np
import xarray as xr
from zarr.storage import LocalStore


def study(n_samples=24, n_features=300, shift=0.3, seed=0):
    """Simulated data with ids, two groups and three batches."""
    values = np.random.default_rng(seed).normal(size=(n_samples, n_features))
    values[1::2] += shift
    coordinates = {
        "sample": [f"s{number:02}" for number in range(n_samples)],
        "feature": [f"g{number}" for number in range(n_features)],
        "condition": ("sample", np.resize(["control", "treated"], n_samples)),
        "batch": ("sample", np.arange(n_samples) * 3 // n_samples),
    }
    return xr.DataArray(values, coordinates, ("sample", "feature"))


def real_matrix(folder, name):
    with np.load(folder / "matrices" / f"{name}.npz") as file:
        extra = {key: ("sample", file[key]) for key in ("group", "mol_biol") if key in file}
        labels = {"sample": file["sample"], "feature": file["feature"]}
        return xr.DataArray(file["X"], labels | extra, ("sample", "feature"))


def write(data, path, chunks, **options):
    with warnings.catch_warnings(action="ignore"):
        data.chunk(dict(zip(data.dims, chunks, strict=True))).to_dataset(name="x").to_zarr(path, **options)
    return path


class CountingStore(LocalStore):
    """Counts the reads of each chunk of the variable `x`."""

    def __init__(self, root, *, read_only=True):
        super().__init__(root, read_only=read_only)
        self.reads = Counter()

    async def get(self, key, prototype=None, byte_range=None):
        if key.startswith("x/c/"):
            self.reads[key] += 1
        return await super().get(key, prototype, byte_range)


def no_computing():
    def refuse(*arguments, **keywords):
        raise AssertionError("A Dask graph was computed.")

    return dask.config.set(scheduler=refuse)
