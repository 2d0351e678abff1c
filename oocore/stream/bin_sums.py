"""The tasks that follow a pass over many samples: each sums a square of patches into bins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from dask.task_spec import List, TaskRef

from oocore.metrics.patches import BySample, Lineup, PairValue, cut, half_sums
from oocore.metrics.summary import Metric
from oocore.stream.blas import one_blas_thread
from oocore.stream.kept import Among
from oocore.stream.sizes import sized
from oocore.stream.tasks import TasksAfterPass

# The squares do not depend on the scheduler, so neither does the rounding of their sum.
_SIDE_STEP, _MOST_BANDS = 2048, 48


@sized
@dataclass(frozen=True, eq=False)
class Pairs:
    """All that is needed to sum any pairs of samples."""

    sources: Mapping[Metric, BySample]
    #: One that is repeated is summed once.
    values: Sequence[PairValue]

    @property
    def n_features(self) -> int:
        return next(iter(self.sources.values())).n_features

    def joined(self, other: "Pairs") -> "Pairs":
        """The pairs among the samples of both."""
        sources = {metric: source.joined(other.sources[metric]) for metric, source in self.sources.items()}
        return Pairs(sources, self.values)

    def half(self, lineup: Lineup, rows: range, columns: range) -> np.ndarray:
        with one_blas_thread():
            return half_sums(self.sources, list(dict.fromkeys(self.values)), lineup, rows, columns)


def plan_bin_sums(tasks: TasksAfterPass, pairs_among: Among, lineup: Lineup) -> TaskRef:
    """Add tasks for S[value, bin, bin], the sums over all pairs of a lineup."""
    n_samples = len(lineup.samples)
    bands = cut(range(n_samples), _SIDE_STEP * -(-n_samples // (_SIDE_STEP * _MOST_BANDS)))
    squares = list(combinations_with_replacement(bands, 2))
    shared = tasks.share("lineup", lineup)
    pairs = dict(zip(bands, pairs_among([lineup.samples[band] for band in bands]), strict=True))
    parts = [
        tasks.step("patches", _sum_square, pairs[rows], pairs[columns], shared, rows, columns)
        for rows, columns in squares
    ]
    return tasks.follow("bin-sums", whole_sums, shared, squares, List(*parts))


def _sum_square(of_rows: Pairs, of_columns: Pairs, lineup: Lineup, rows: range, columns: range) -> np.ndarray:
    return of_rows.joined(of_columns).half(lineup, rows, columns)


def whole_sums(
    lineup: Lineup, squares: Sequence[tuple[range, range]], parts: Sequence[np.ndarray]
) -> np.ndarray:
    """The symmetric sums, given the half sums over each of some pairs of ranges."""
    n_bins = lineup.bins[-1] + 1
    sums = np.zeros((len(parts[0]), n_bins, n_bins))
    for (rows, columns), part in zip(squares, parts, strict=True):
        sums[:, lineup.span(rows), lineup.span(columns)] += part
    for matrix in sums:
        matrix += matrix.T
    return sums
