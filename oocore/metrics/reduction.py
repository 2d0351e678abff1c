"""One pass in three steps: reduce a chunk, combine two totals, finalise. Missing values are settled here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from oocore.errors import InputError, check_choice
from oocore.kernels.genotypes.transposing import transposed
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile, canonical, dense_runs, finite_columns, worth_keeping_sparse
from oocore.metrics.summary import Metric, Summary
from oocore.metrics.tile import TILE_WIDTH, Tile


@dataclass
class Totals:
    """Each summary's total over some of the features."""

    parts: list[Any]
    n_features: int = 0
    n_dropped: int = 0
    n_imputed: int = 0
    #: The sample and the flat position of the first missing value, when those are refused.
    gap: tuple[int, int] | None = None


@dataclass(frozen=True)
class Reduced:
    """Each summary's result, and the numbers of features that were used, left out and filled in."""

    results: list[Any]
    n_features: int
    n_dropped: int
    n_imputed: int


def by_number(sample: int, position: int) -> str:
    """Name a sample and a feature that have no labels."""
    return f"sample {sample}, feature {position}"


@dataclass(frozen=True)
class Reduction:
    """The summaries to compute together, and how to clean the data for them."""

    summaries: tuple[Summary, ...]
    missing: str = "raise"
    standardize: bool = False
    #: Whether float32 data may be summed in float32 within a tile.
    single: bool = False
    #: The code that marks a missing value in blocks of 8-bit integers, which otherwise count as float32.
    gap_code: int | None = None

    def __post_init__(self) -> None:
        check_choice("way to treat missing values", self.missing, ("raise", "drop", "impute", "omit"))
        if self.missing == "omit" and not all(
            summary.raw or summary.takes_gaps for summary in self.summaries
        ):
            raise InputError(
                'missing="omit" fits each feature on the samples that have it, which only the t tests of '
                'compare_features can do. Use missing="drop" or "impute" (--missing).'
            )

    def __call__(self, values: Any) -> Reduced:
        """All three steps on a matrix in memory."""
        return self.finalise(self.chunk([(values, np.arange(values.shape[1]))], values.shape[0]))

    def chunk(self, blocks: Iterable[tuple[Any, np.ndarray]], n_samples: int) -> Totals:
        """Reduce dense or sparse blocks of all samples by some features, each with its flat positions."""
        totals = self.start(n_samples)
        for values, positions in blocks:
            self.add(totals, values, positions)
        return totals

    def start(self, n_samples: int) -> Totals:
        """The totals over no features."""
        return Totals([summary.start(n_samples) for summary in self.summaries])

    def add(self, totals: Totals, values: Any, positions: np.ndarray) -> None:
        """Add one dense or sparse block to the totals, in place."""
        if sparse.issparse(values):
            self._add_sparse(values, positions, totals)
        else:
            self._add_dense(values, positions, totals)

    def _add_dense(self, values: np.ndarray, positions: np.ndarray, totals: Totals) -> None:
        for as_read in self._tiles(values, positions):
            self._add(as_read, totals, raw=True)
            tile = self._clean(as_read, totals)
            if totals.gap is None:
                totals.n_features += tile.positions.size
                self._add(tile, totals, raw=False)

    def _tiles(self, values: np.ndarray, positions: np.ndarray) -> Iterator[Tile | GenotypeTile]:
        """Cut a dense block into tiles, which stay bytes for as long as the values are genotypes."""
        narrow = values.dtype == np.float32 or values.itemsize == 1
        dtype = np.float32 if self.single and narrow else np.float64
        done = 0
        if values.itemsize == 1:
            is_by_feature = values.strides[0] < values.strides[1]
            values = transposed(values.T) if is_by_feature else np.ascontiguousarray(values)
            while done < len(positions):
                genotypes = GenotypeTile.cut(values, positions, done, dtype, self.gap_code)
                if genotypes is None:
                    break
                yield genotypes
                done += len(genotypes.positions)
        for start in range(done, len(positions), TILE_WIDTH):
            yield Tile.cut(values, positions, start, dtype, self.gap_code)

    def _add_sparse(self, values: Any, positions: np.ndarray, totals: Totals) -> None:
        """Features with gaps take the dense way, and so do well filled ones where that is quicker."""
        matrix = canonical(values)
        liking = [summary for summary in self.summaries if summary.likes_sparse]
        thin = finite_columns(matrix) & bool(liking)
        if not all(summary.likes_any_fill for summary in liking):
            thin &= worth_keeping_sparse(matrix)
        for columns in dense_runs(np.flatnonzero(~thin), matrix.shape[0]):
            self._add_dense(matrix[:, columns].toarray(order="C"), positions[columns], totals)
        if thin.any():
            as_read = SparseTile.of(matrix if thin.all() else matrix[:, thin], positions[thin])
            cleaned = replace(as_read, standardize=self.standardize)
            totals.n_features += as_read.positions.size
            for summary, part in zip(self.summaries, totals.parts, strict=True):
                if summary.raw or totals.gap is None:
                    summary.add_sparse(part, as_read if summary.raw else cleaned)

    def _add(self, tile: Tile | GenotypeTile, totals: Totals, raw: bool) -> None:
        """Add a tile to the summaries that take it as it was read, or to those that take it cleaned."""
        standardize = self.standardize and not raw
        waiting = []
        for summary, part in zip(self.summaries, totals.parts, strict=True):
            if summary.raw != raw:
                continue
            if isinstance(tile, GenotypeTile) and summary.likes_genotypes and not standardize:
                summary.add_genotypes(part, tile)
            else:
                waiting.append((summary, part))
        if not waiting:
            return
        for dense in tile.dense() if isinstance(tile, GenotypeTile) else [tile]:
            shared = dense.standardized() if standardize else dense
            for summary, part in waiting:
                summary.add(part, shared)

    def combine(self, first: Totals, second: Totals) -> Totals:
        return Totals(
            [
                summary.combine(*parts)
                for summary, *parts in zip(self.summaries, first.parts, second.parts, strict=True)
            ],
            first.n_features + second.n_features,
            first.n_dropped + second.n_dropped,
            first.n_imputed + second.n_imputed,
            min(filter(None, (first.gap, second.gap)), default=None),
        )

    def finalise(self, totals: Totals, describe: Callable[[int, int], str] = by_number) -> Reduced:
        if totals.gap is not None:
            raise InputError(
                f"The data has NaN or infinity, first at {describe(*totals.gap)}. "
                'Use missing="drop" (--missing drop) to leave out features with gaps, '
                'or missing="impute" (--missing impute) to fill gaps with the feature\'s median. '
                'A t test of each feature can use missing="omit", and fit the values that are there.'
            )
        if not totals.n_features:
            raise InputError(
                "No features are left: every one has missing values. Leave out samples that are wholly "
                'missing, or use missing="impute" (--missing impute).'
            )
        results = []
        for summary, part in zip(self.summaries, totals.parts, strict=True):
            results.append(summary.finalise(part, totals.n_features))
            if isinstance(summary, Metric) and not np.isfinite(results[-1]).all():
                raise summary.overflow()
        return Reduced(results, totals.n_features, totals.n_dropped, totals.n_imputed)

    def _clean(self, tile: Tile | GenotypeTile, totals: Totals) -> Tile | GenotypeTile:
        """Return the tile with its missing values settled, or note the first if they are refused."""
        has_gap = tile.has_gap
        if not has_gap.any() or self.missing == "omit":
            return tile
        if self.missing == "raise":
            gaps = tile.gaps
            sample = int(gaps.any(axis=1).argmax())
            gap = (sample, int(tile.positions[gaps[sample]].min()))
            totals.gap = min(gap, totals.gap or gap)
            return tile
        tile = tile.without_gaps(drop=self.missing == "drop")
        totals.n_dropped += tile.dropped.size
        totals.n_imputed += int(has_gap.sum()) - tile.dropped.size
        return tile
