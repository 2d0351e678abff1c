"""Permutations of two groups of which one is far smaller: only its members are drawn and summed over."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design, generator
from oocore.inference.relabellings import Plan, Relabellings
from oocore.kernels.subsets import draw_subsets, subset_sums


def has_small_group(design: Design) -> bool:
    """Say whether one of two groups is so small that summing within it beats a matrix product."""
    return len(design.labels) == 2 and 3 * design.sizes.min() < design.n_rows


@dataclass(eq=False)
class _Subsets(Relabellings):
    """Here `order` holds only the rows that take the smaller group's label, so there is no tested basis."""

    @cached_property
    def codes(self) -> np.ndarray:
        small = int(self.sizes.argmin())
        codes = np.full((self.design.n_rows, len(self)), 1 - small, self.design.codes.dtype)
        np.put_along_axis(codes, self.order, small, axis=0)
        return codes

    def _block_sums(self, matrix: Any) -> np.ndarray:
        row_sums = matrix.sum(axis=1)
        within_small, small_with_all = subset_sums(np.ascontiguousarray(matrix), row_sums, self.order.T)
        between = small_with_all - within_small
        within_large = row_sums.sum() - 2 * small_with_all + within_small
        sums = np.array([[within_small, between], [between, within_large]])
        return sums[::-1, ::-1] if self.sizes.argmin() else sums


@dataclass(frozen=True, eq=False)
class SmallGroupPlan(Plan):
    """Draws only the smaller group. Under an exact scheme it is as valid as `Plan`, with other draws."""

    def batches(self, batch_size: int) -> Iterator[Relabellings]:
        if self.enumerated:
            yield from super().batches(batch_size)
            return
        design = self.design
        rng = generator(self.seed, "relabellings")
        small = design.sizes.argmin()
        # With the smaller group first in each stratum, a shuffle can stop once its places are filled.
        rows = np.lexsort((design.codes != small, design.strata))
        places = np.flatnonzero(design.codes[rows] == small)
        stratum_ends = design.table.sum(axis=1).cumsum()
        ends = stratum_ends[design.strata[rows[places]]]
        for start in range(0, self.n_resamples, batch_size):
            uniforms = rng.random((min(batch_size, self.n_resamples - start), len(places)))
            yield _Subsets(design, draw_subsets(rows, places, ends, uniforms).T, 1 + start)
