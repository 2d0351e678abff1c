"""Lazy transforms of counts, which would otherwise make a test compare sequencing depth."""

from dataclasses import dataclass
from math import prod
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from oocore.arrays import Compact, as_dask
from oocore.chunking import chunk_limit
from oocore.errors import InputError, check_choice, listing, warn
from oocore.io.base.reach import scheduler_for
from oocore.io.stores.opened import with_stores_checked
from oocore.seeds import as_seed
from oocore.value_range import ValueRange

TRANSFORMS = ("thin", "log-median-ratio", "log-cpm", "log1p", "log2")
#: The sample coordinate in which the transforms that only rescale leave each sample's depth.
LIBRARY_SIZE = "library_size"
#: The one in which log-median-ratio, whose depth is not the sum of the counts, leaves that sum.
LIBRARY_TOTAL = "library_total"

# Medians are taken in memory, over no more values than this, unless that leaves fewer than so many features.
_MOST_RATIOS, _FEWEST_FEATURES = 2**24, 1000
# Estimated counts (Salmon, RSEM) are whole wherever no read is shared. Normalised values hardly ever are.
_LEAST_WHOLE = 0.15
# So many samples and features show what kind of values these are.
_SAMPLES_SEEN = 512
_FEATURES_SEEN = 4096
# Rounding leaves the totals of scaled values this close, and sequencing never does.
_EQUAL_TOTALS = 1e-3
# Sums of samples are kept in memory up to this many times Dask's chunk size.
_MOST_HELD_CHUNKS = 4


def transform(data: Any, how: str, *, sample_dim: str = "sample", rng: Any = None) -> Any:
    """Put counts on a log scale, lazily, and allow for each sample's depth.

    Parameters
    ----------
    data : xarray.DataArray, pandas.DataFrame, or NumPy or Dask array
        Values that are not negative. Without named dimensions, the rows are the samples.
    how : {"thin", "log-median-ratio", "log-cpm", "log1p", "log2"}
        With the library size L the sum of a sample's values:

        - ``"thin"`` draws y from Binomial(x, D / L), where D is the smallest L, and is log2(1 + 10⁶ y / D),
          or log2(1 + y) if D is under a million. Only this one removes depth from the noise as well as
          from the mean. Estimated counts are rounded first.
        - ``"log-median-ratio"`` is log2(1 + x / s). The size factor s is the sample's median ratio to the
          geometric mean of all samples, over the features that have no zero. A few abundant features that
          change do not move it, as they move L.
        - ``"log-cpm"`` is log2(1 + 10⁶ x / L).
        - ``"log1p"`` is ln(1 + x).
        - ``"log2"`` is log2(x), for intensities such as those of proteins. A zero there means that nothing
          was measured, so it becomes a missing value.
    sample_dim : str, default "sample"
        The dimension of a DataArray that runs over the samples.
    rng : int or numpy.random.Generator, optional
        The seed of ``"thin"``. The same seed gives the same values, whatever the chunks.

    Returns
    -------
    The same type as `data`
        float32 stays float32, and anything else becomes float64. Missing values stay missing. A DataArray
        records the seed in ``attrs["transform_seed"]``, or else the depth in the coordinate ``library_size``:
        L, or s times the geometric mean of L. In that last case, ``library_total`` holds L.

    Warns
    -----
    OocoreWarning
        If the values look as if they were logged or scaled already. For lazy data, ``"log1p"`` and ``"log2"``
        leave that check to the analysis, which reads the values anyway.

    Notes
    -----
    All but ``"log1p"`` and ``"log2"`` read lazy data at this call, for the library sizes, and again when the
    result is used. Doing both in one pass would hold every chunk in memory until the last was summed.
    ``"log-median-ratio"`` reads it once more for the medians, which rest on evenly spaced features where
    all would be more than 2²⁴ values. Sums that `aggregate` made are read only once and kept in memory, up
    to four times Dask's ``array.chunk-size``, which is 512 MiB by default.

    References
    ----------
    Anders and Huber (2010), Differential expression analysis for sequence count data.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> oocore.transform(np.array([[1, 999_999], [6, 1_999_994]]), "log-cpm")[:, 0]
    array([1., 2.])
    >>> thinned = oocore.transform(np.array([[1023, 1023], [5115, 5115]]), "thin", rng=0)
    >>> thinned.round().tolist()
    [[10.0, 10.0], [10.0, 10.0]]
    """
    check_choice("transform", how, TRANSFORMS)
    if isinstance(data, pd.DataFrame):
        labelled = xr.DataArray(data.to_numpy(), {"sample": data.index.to_numpy()}, ("sample", "feature"))
        return pd.DataFrame(transform(labelled, how, rng=rng).data, data.index, data.columns)
    if isinstance(data, xr.Dataset):
        raise InputError("A transform applies to one array of measurements, not to distances or a Dataset.")
    if not isinstance(data, xr.DataArray):
        dims = ["sample", *(f"dim_{axis}" for axis in range(1, np.ndim(data)))]
        return transform(xr.DataArray(data, dims=dims), how, rng=rng).data

    if how not in ("log1p", "log2") and "aggregate" in data.attrs:
        data = _held_if_small(data, sample_dim)
    counts = _Counts.of(data, how, sample_dim)
    attrs: dict[str, Any] = {"transform": how}
    note = f"Applied the transform {how}."
    depths: dict[str, np.ndarray] = {}
    # Lazy values are not read for this. An analysis checks them during its pass.
    if how in ("log1p", "log2") and data.chunks is None:
        counts.check_are_raw(counts.corner.values)
    if how == "log1p":
        logs = np.log1p(counts.values)
    elif how == "log2":
        logs = np.log2(counts.values.where(counts.values > 0))
        note = "Took log2 of the values. Any zeros became missing values."
    else:
        check_choice("sample dimension", sample_dim, [str(dim) for dim in data.dims])
        if how == "thin":
            seed = as_seed(rng)
            scaled, depth, note = _thinned(counts, seed)
            attrs |= {"transform_seed": seed, "transform_reference": depth}
        elif how == "log-cpm":
            (sizes,) = counts.library_sizes()
            scaled = counts.times(1e6 / sizes)
            depths[LIBRARY_SIZE] = sizes
        else:
            totals, factors = _size_factors(counts)
            scaled = counts.times(1 / factors)
            # A total that a few abundant features have raised is no greater depth for the rest.
            depths[LIBRARY_SIZE] = factors * np.exp(np.log(totals).mean())
            depths[LIBRARY_TOTAL] = totals
            attrs["transform_reference"] = float(totals.sum())
        logs = np.log1p(scaled) / scaled.dtype.type(np.log(2))
    keeps_zeros = how != "log2"
    result = data.copy(deep=False, data=_sparse_like(logs.data, data.data) if keeps_zeros else logs.data)
    result.encoding = {}
    for name, values in depths.items():
        if name not in {*data.coords, *data.dims}:
            result = result.assign_coords({name: (sample_dim, values)})
    return result.assign_attrs(attrs, notes=[*data.attrs.get("notes", []), note])


def _held_if_small(sums: xr.DataArray, sample_dim: str) -> xr.DataArray:
    """Sums in memory, where they fit, since each read of lazy ones goes through all their members."""
    is_small = sums.nbytes <= _MOST_HELD_CHUNKS * chunk_limit()
    if sums.chunks is None or not is_small or sample_dim not in sums.dims:
        return sums
    # Nothing can check the stores behind the values once they are in memory.
    checked = with_stores_checked(sums)
    values = checked.compute(scheduler=scheduler_for(checked)).values
    return sums.copy(deep=False, data=as_dask(values, sums.get_axis_num(sample_dim)))


@dataclass(frozen=True, eq=False)
class _Counts:
    """The values as floats that are checked as they are read, with what a message needs to name."""

    values: xr.Variable
    data: xr.DataArray
    how: str
    sample_dim: str
    source: str

    @classmethod
    def of(cls, data: xr.DataArray, how: str, sample_dim: str) -> "_Counts":
        source = data.attrs.get("source", "The data")
        if data.dtype.kind not in "biuf":
            raise InputError(f"{source} holds {data.dtype} values, and {how} needs real numbers.")
        if how in ("thin", "log-median-ratio") and (earlier := data.attrs.get("transform")):
            raise InputError(
                f"{source} is already transformed by {earlier}, and {how} is for raw counts. "
                "Leave out transform (--transform), or start from the counts."
            )
        if earlier := data.attrs.get("transform"):
            warn(
                f"{source} is already transformed by {earlier}, and {how} takes its logarithm again. Leave "
                "out transform (--transform), or start from the raw values."
            )
        dtype = np.float32 if data.dtype == np.float32 else np.float64
        values = xr.apply_ufunc(
            _checked_counts,
            data.variable,
            kwargs={"dtype": dtype, "how": how, "source": source},
            dask="parallelized",
            output_dtypes=[dtype],
        )
        return cls(values, data, how, sample_dim, source)

    @property
    def feature_dims(self) -> list[Any]:
        return [dim for dim in self.values.dims if dim != self.sample_dim]

    @property
    def corner(self) -> xr.Variable:
        """The first features of the first samples."""
        side = round(_FEATURES_SEEN ** (1 / max(1, len(self.feature_dims))))
        sizes = {dim: _SAMPLES_SEEN if dim == self.sample_dim else side for dim in self.values.dims}
        return self.values.isel({dim: slice(size) for dim, size in sizes.items()})

    def check_are_raw(self, corner: np.ndarray, totals: np.ndarray | None = None) -> None:
        """Warn if the values seem to be logged already, or scaled to one total."""
        if "transform" in self.data.attrs:
            return
        seen = ValueRange.of(corner)
        found = seen.warnings(self.how)
        warn(*found)
        if found or totals is None or len(totals) < 2 or not seen.has_fractions:
            return
        if np.ptp(totals) < _EQUAL_TOTALS * totals.mean():
            warn(
                f"{self.source} is already scaled: every sample sums to {totals.mean():,.0f}. So {self.how} "
                "cannot see the depths, and neither can the check that they are alike in all groups. Give "
                "the raw counts. For TPM or CPM, use log1p."
            )

    def names(self, chosen: np.ndarray) -> str:
        return listing(self.data[self.sample_dim].values[chosen])

    def times(self, factors: np.ndarray) -> xr.Variable:
        return self.values * xr.Variable(self.sample_dim, factors.astype(self.values.dtype))

    def library_sizes(self, *others: xr.Variable) -> tuple[np.ndarray, ...]:
        """Each sample's total, and from the same read the values of `others`."""
        totals = self.values.sum(self.feature_dims, dtype=np.float64)
        wanted = [totals.data, self.corner.data, *(other.data for other in others)]
        sizes, corner, *rest = dask.compute(*wanted, scheduler=scheduler_for(*wanted))
        if (unusable := (sizes == 0) | np.isinf(sizes)).any():
            raise InputError(
                f"{self.source}: the samples {self.names(unusable)} have a library size of zero or "
                f"infinity, so {self.how} is undefined. Remove them, or use log1p."
            )
        # Thinning refuses fractions outright.
        if self.how != "thin":
            self.check_are_raw(corner, sizes)
        return sizes, *rest


def _sparse_like(values: Any, counts: Any) -> Any:
    """Zeros stay zeros, so a pass may skip them as it would have in the counts."""
    if not isinstance(counts, da.Array) or not (stored := Compact.behind(counts)).sparse:
        return values
    chunks = values.map_blocks(sparse.csr_array, meta=values._meta)
    return Compact(chunks, sparse=True, fill=stored.fill).expanded()


def _checked_counts(block: np.ndarray, dtype: type, how: str, source: str) -> np.ndarray:
    if (block < 0).any():
        example = f"{block[block < 0][0]:g}"
        purpose = "has no value for them" if how == "log2" else "is for counts"
        raise InputError(
            f"{source} has negative values, such as {example}, and {how} {purpose}. "
            "If the values are already on a log scale or centred, leave out transform (--transform). "
            f"If that code marks a gap, give missing_value={example} (--missing-value={example})."
        )
    return block.astype(dtype, copy=False)


def _thinned(counts: _Counts, seed: int) -> tuple[xr.Variable, float, str]:
    """The thinned counts in their unit, their common depth, and a note on what was done."""
    values, rounded = counts.values, counts.values.round()
    sizes, positive, whole, depths = counts.library_sizes(
        (values > 0).sum(),
        ((values > 0) & (values == rounded)).sum(),
        rounded.sum(counts.feature_dims, dtype=np.float64),
    )
    if whole < _LEAST_WHOLE * positive or not depths.all():
        raise InputError(
            f"{counts.source} has {1 - whole / positive:.0%} fractions among its values above zero, and thin "
            "is for counts of reads. If the values are normalised (TPM, FPKM, CPM), use the raw counts, or "
            "log1p. If they are on a log scale, leave out transform (--transform). If they are estimated "
            "counts, round them."
        )
    depth, usual = float(depths.min()), float(np.median(depths))
    if (shallow := depths < usual / 10).any():
        warn(
            f"Thinning to the smallest library, of {depth:,.0f} reads, discards {1 - depth / usual:.0%} of a "
            f"typical sample's. Leave out the shallow samples, {counts.names(shallow)}, to keep more power."
        )
    arguments = {
        "axis": values.get_axis_num(counts.sample_dim),
        "shares": depth / depths,
        "key": np.random.SeedSequence(seed).generate_state(1, np.uint64)[0],
    }
    if isinstance(values.data, da.Array):
        thinned = values.data.map_blocks(_thin_block, meta=values.data._meta, **arguments)
    else:
        thinned = _thin_block(values.values, **arguments)
    # One read or one in a million, whichever is more, is the offset that keeps rare features' noise small.
    per_million = depth > 1e6
    note = (
        f"{'Rounded the estimated counts, thinned' if whole < positive else 'Thinned'} each sample to about "
        f"{depth:,.0f} reads, from up to {sizes.max():,.0f} (seed {seed}), and took "
        f"log2(1 + {'CPM' if per_million else 'count'})."
    )
    return xr.Variable(values.dims, thinned * (1e6 / depth) if per_million else thinned), depth, note


def _thin_block(
    block: np.ndarray, axis: int, shares: np.ndarray, key: np.uint64, block_info: Any = None
) -> np.ndarray:
    # numba takes half a second to import, which no other way of opening data should pay.
    from oocore.kernels.thinning import thin

    shape = list(block_info[0]["shape"] if block_info else block.shape)
    box = list(block_info[0]["array-location"] if block_info else ((0, size) for size in shape))
    (first, last), _ = box.pop(axis), shape.pop(axis)
    positions = np.ravel(np.ravel_multi_index(np.ix_(*(range(*ends) for ends in box)), shape) if box else 0)
    counts = np.rint(np.moveaxis(block, axis, 0), dtype=np.float64, order="C")
    thin(counts.reshape(len(counts), len(positions)), shares[first:last], key, first, positions)
    return np.moveaxis(counts, 0, axis).astype(block.dtype, copy=False)


def _size_factors(counts: _Counts) -> tuple[np.ndarray, np.ndarray]:
    """The library sizes, and the median-of-ratios size factors."""
    values = counts.values
    sizes, complete = counts.library_sizes((values > 0).all(counts.sample_dim))
    usable = np.flatnonzero(complete)
    cause = f"{counts.source} has {len(usable):,} features without a zero or a gap, of {complete.size:,}"
    if not len(usable):
        raise InputError(f"{cause}, so log-median-ratio is undefined. For sparse counts, use thin.")
    if len(usable) < min(50, complete.size / 10):
        warn(f"{cause}, and the size factors rest on those alone. For sparse counts, use thin.")
    most = max(_MOST_RATIOS // len(sizes), _FEWEST_FEATURES)
    usable = usable[np.linspace(0, len(usable) - 1, min(most, len(usable))).round().astype(int)]
    matrix = values.transpose(counts.sample_dim, ...).data.reshape(len(sizes), prod(complete.shape))
    logs = np.log(np.asarray(matrix[:, usable]), dtype=np.float64)
    logs -= logs.mean(axis=0)
    return sizes, np.exp(np.median(logs, axis=1, overwrite_input=True))
