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
    """Whether summing within it is quicker than a product with the whole matrix."""
    return len(design.labels) == 2 and 3 * design.sizes.min() < len(design.codes)


@dataclass(eq=False)
class _Subsets(Relabellings):
    """Its `order` holds only the rows that take the smaller group's label, so it has no `contrasts`."""

    @cached_property
    def codes(self) -> np.ndarray:
        small = int(self.sizes.argmin())
        codes = np.full((len(self.design.codes), len(self)), 1 - small, self.design.codes.dtype)
        np.put_along_axis(codes, self.order, small, axis=0)
        return codes

    def _block_sums(self, matrix: Any) -> np.ndarray:
        rows = matrix.sum(axis=1)
        within, whole = subset_sums(np.ascontiguousarray(matrix), rows, self.order.T)
        sums = np.array([[within, whole - within], [whole - within, rows.sum() - 2 * whole + within]])
        return sums[::-1, ::-1] if self.sizes.argmin() else sums


@dataclass(frozen=True, eq=False)
class SmallGroupPlan(Plan):
    """As valid as a `Plan` for an exact scheme, with other random draws."""

    def batches(self, batch_size: int) -> Iterator[Relabellings]:
        if self.enumerated:
            yield from super().batches(batch_size)
            return
        design = self.design
        rng = generator(self.seed, "relabellings")
        rows = np.lexsort((design.codes != design.sizes.argmin(), design.strata))
        places = np.flatnonzero(design.codes[rows] == design.sizes.argmin())
        ends = design.table.sum(axis=1).cumsum()[design.strata[rows[places]]]
        for start in range(0, self.n_resamples, batch_size):
            uniforms = rng.random((min(batch_size, self.n_resamples - start), len(places)))
            yield _Subsets(design, draw_subsets(rows, places, ends, uniforms).T, 1 + start)
