"""Pair matrices that are too large to hold, made a patch at a time and summed into bins at once.

A band is some of the samples with all their features, and a patch is the distances between two bands.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from oocore.kernels.pairs import overlaps, patches
from oocore.metrics.differences import PowerSum
from oocore.metrics.summary import Metric
from oocore.metrics.tile import TILE_WIDTH, Tile


class BySample(Protocol):
    """Gives any band of the cleaned values, or of their ranks."""

    n_features: int
    #: Whether sums of it may be taken in float32, and whether any of it is sparse.
    single: bool
    sparse: bool

    def matrices(self, samples: np.ndarray) -> Iterator[Any]:
        """Yield the band, perhaps shifted, as a few wide matrices that are cut alike for any samples."""

    def tiles(self, samples: np.ndarray) -> Iterator[Tile]:
        """Yield the band as tiles."""

    def joined(self, other: Any) -> "BySample":
        """Return the samples of both, where each has only some of them."""


@dataclass(frozen=True)
class PairValue:
    """Says what is summed for each pair of samples: its distance, the square of that, or a kernel of it."""

    metric: Metric
    #: "distance", "square", "gaussian" or "laplace".
    form: str = "distance"
    sigma: float = 1.0
    #: Whether 1 is taken off a kernel that is near 1 throughout, which keeps its digits.
    flat: bool = False
    #: Whether the pairs within a unit count too.
    within_units: bool = False

    def of(self, distances: np.ndarray) -> np.ndarray:
        """Return the values of a patch of distances. Squaring is left to the loop that sums them."""
        if self.form in ("distance", "square"):
            return distances
        with np.errstate(over="ignore"):
            exponents = distances / -self.sigma
            if self.form == "gaussian":
                exponents *= exponents
                exponents *= -0.5
        exponential = np.expm1 if self.flat else np.exp
        return np.asarray(exponential(exponents, out=exponents))


@dataclass(frozen=True, eq=False)
class Lineup:
    """Orders the samples by bin, and within a bin by unit. Each array has a value for each place."""

    samples: np.ndarray
    bins: np.ndarray
    #: One over the size of the sample's unit, so that a pair of units counts by its mean.
    weights: np.ndarray
    #: The places at which the sample's unit starts and stops. Pairs within a unit are left out.
    unit_places: np.ndarray

    @classmethod
    def of(cls, bins: np.ndarray, units: np.ndarray | None = None) -> "Lineup":
        """Line the samples up, given each row's bin and, if the rows are units, each sample's row."""
        rows = np.arange(len(bins)) if units is None else units
        samples = np.lexsort((rows, bins[rows]))
        rows = rows[samples]
        edges = np.flatnonzero(np.diff(rows, prepend=-1, append=-1))
        lengths = np.diff(edges)
        places = np.repeat([edges[:-1], edges[1:]], lengths, axis=1)
        return cls(samples, bins[rows], 1 / np.repeat(lengths, lengths), places)

    def among(self, samples: np.ndarray) -> "Lineup":
        """Return the same lineup, where its samples are these ones of a larger study."""
        return replace(self, samples=samples[self.samples])

    def span(self, places: range) -> slice:
        """Return the range of bins that these places lie in."""
        return slice(int(self.bins[places.start]), int(self.bins[places.stop - 1]) + 1)


def patch_side(sources: Mapping[Metric, BySample]) -> int:
    """Choose the number of samples along the side of a patch.

    A patch of few features should stay in the cache. One of many should repay fetching its bands.
    """
    return 1024 if all(source.n_features <= TILE_WIDTH for source in sources.values()) else 2048


def cut(places: range, side: int) -> list[range]:
    """Cut a range of places into consecutive ranges of at most `side`."""
    return [places[start : start + side] for start in range(0, len(places), side)]


def half_sums(
    sources: Mapping[Metric, BySample],
    values: Sequence[PairValue],
    lineup: Lineup,
    rows: range,
    columns: range,
) -> np.ndarray:
    """Sum over the pairs of two ranges of places, giving shape (values, bins of rows, bins of columns).

    The ranges are the same, or the first comes before the second. Each pair counts once, on one side or half
    on each, so that the sums over all ranges and their transpose add up to the whole.
    """
    row_span = lineup.span(rows)
    column_span = lineup.span(columns)
    sums = np.zeros((len(values), row_span.stop - row_span.start, column_span.stop - column_span.start))
    side = patch_side(sources)
    for first, second in product(cut(rows, side), cut(columns, side)):
        if first.start > second.start:
            continue
        down = slice(first.start, first.stop)
        across = slice(second.start, second.stop)
        bins = lineup.bins[down] - row_span.start, lineup.bins[across] - column_span.start
        # A patch on the diagonal holds each of its pairs twice.
        copies = 2 if first == second else 1
        weights = lineup.weights[down] / copies, lineup.weights[across]
        own_unit = np.clip(lineup.unit_places[:, down] - second.start, 0, len(second))
        for metric in dict.fromkeys(value.metric for value in values):
            distances = distance_patch(metric, sources[metric], lineup.samples[down], lineup.samples[across])
            for value, out in zip(values, sums, strict=True):
                if value.metric == metric:
                    square = value.form == "square"
                    skipped = np.zeros_like(own_unit) if value.within_units else own_unit
                    patches.add_by_bin(value.of(distances), square, bins, weights, skipped, out)
    for value, out in zip(values, sums, strict=True):
        if not np.isfinite(out).all():
            raise value.metric.overflow()
    return sums


def distances_among(metric: Metric, source: BySample, samples: np.ndarray) -> np.ndarray:
    """Return the whole matrix of distances among a few of the samples."""
    if isinstance(metric, PowerSum):
        return distance_patch(metric, source, samples, samples)[: len(samples), : len(samples)].astype(float)
    total = metric.start(len(samples))
    for tile in source.tiles(samples):
        metric.add(total, tile)
    return np.asarray(metric.finalise(total, source.n_features))


def distance_patch(metric: Metric, source: BySample, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the distances between two bands, in the corner of an array that may be larger."""
    if not isinstance(metric, PowerSum):
        if first[0] == second[0]:
            return distances_among(metric, source, first)
        both = distances_among(metric, source, np.concatenate([first, second]))
        return np.ascontiguousarray(both[: len(first), len(first) :])
    few_terms = source.n_features <= TILE_WIDTH and not source.sparse
    dtype = np.float32 if source.single and few_terms else np.float64
    patch = patches.empty_patch(len(first), len(second), dtype)
    add_dense = patches.add_squared if metric.square else patches.add_absolute
    pieces = zip(source.matrices(first), source.matrices(second), strict=True)
    for number, (first_values, second_values) in enumerate(pieces):
        overwrite = number == 0
        if sparse.issparse(first_values):
            if overwrite:
                patch.fill(0)
            overlaps.add_between(first_values, second_values, metric.square, patch)
        else:
            add_dense(first_values, second_values, patch, overwrite)
    return np.sqrt(patch, out=patch) if metric.square else patch
