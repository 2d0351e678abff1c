"""Where a power study's data sets come from. Each source gives one with the difference and one without."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.design.design import Design, generator
from oocore.errors import InputError, listing
from oocore.metrics import Reduction
from oocore.metrics.values import Columns
from oocore.simulation.blocks import BLOCK_WIDTH
from oocore.simulation.data_sets import Blocks, DataSet, NullModel, UntestableError, check_testable, one_block
from oocore.simulation.panel import group_codes
from oocore.simulation.scenarios import Scenario
from oocore.study.options import DesignOptions, RunOptions
from oocore.study.record import Record
from oocore.study.study import Study

Sizes = tuple[int, ...]


class Sampler(ABC):
    """It travels to the workers."""

    @abstractmethod
    def data_sets(self, sizes: Sizes, seed: int) -> tuple[DataSet, DataSet]:
        """One run's data under the alternative, and under the null."""


@dataclass(frozen=True)
class Simulated(Sampler):
    scenario: Scenario

    def data_sets(self, sizes: Sizes, seed: int) -> tuple[DataSet, DataSet]:
        chosen = replace(self.scenario, sizes=sizes)
        design = Design.of(group_codes(sizes))
        return DataSet(design, self._blocks(chosen, seed)), DataSet(design, self._blocks(chosen.null(), seed))

    @staticmethod
    def _blocks(chosen: Scenario, seed: int) -> Blocks:
        """Wide data is drawn again for a second pass, so that it is never held whole."""
        if chosen.features <= BLOCK_WIDTH:
            return one_block(chosen.columns(seed, 0, chosen.features))
        return partial(_drawn, chosen, seed)


def _drawn(chosen: Scenario, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for start in range(0, chosen.features, BLOCK_WIDTH):
        stop = min(start + BLOCK_WIDTH, chosen.features)
        yield chosen.columns(seed, start, stop), np.arange(start, stop)


@dataclass(frozen=True)
class Generated(Sampler):
    function: Callable[[np.random.Generator, Sizes], Any]
    labels: DesignOptions
    sample_dim: str
    missing: str

    def draw(self, sizes: Sizes, seed: int) -> tuple[np.ndarray, Design]:
        returned = self.function(generator(seed, "data"), sizes)
        if self._is_labelled(returned):
            return self._labelled(returned)
        if self.labels.given:
            raise InputError(
                f"{listing(self.labels.given)} can be given only with pilot data, or with a generator that "
                "returns one DataArray or DataFrame with those labels. This one returns its groups apart."
            )
        return self._stacked(returned, sizes), Design.of(group_codes(sizes))

    def data_sets(self, sizes: Sizes, seed: int) -> tuple[DataSet, DataSet]:
        values, design = self.draw(sizes, seed)
        null = NullModel(design)
        blocks = one_block(values)
        alike = blocks
        if not design.scheme.exact:
            cleaned, positions = Reduction((Columns(),), self.missing)(values).results[0]
            alike = one_block(null.without_effect(cleaned), positions)
        return DataSet(design, blocks), DataSet(check_testable(null.relabelled(design, seed)), alike)

    def _is_labelled(self, returned: Any) -> bool:
        # A DataArray may also hold the groups along its first dimension.
        if isinstance(returned, xr.DataArray):
            return bool(self.labels.given) or ("group" in returned.coords and "group" not in returned.dims)
        return isinstance(returned, xr.Dataset | pd.DataFrame)

    def _labelled(self, returned: Any) -> tuple[np.ndarray, Design]:
        labels = self.labels if self.labels.groups is not None else replace(self.labels, groups="group")
        # Every run has its own draw of the design, so no one run's warnings are worth raising.
        record = Record(quiet=True)
        with record.keeping_warnings():
            study = Study.open(returned, labels, RunOptions(self.sample_dim, rng=0), record)
            try:
                design = study.design_of_groups().design
            except InputError as error:
                raise UntestableError(str(error)) from error
        values = study.measurements.transpose("sample", ...).compute(scheduler="synchronous").values
        return values.reshape(len(values), -1)[study.samples.rows], design

    @staticmethod
    def _stacked(returned: Any, sizes: Sizes) -> np.ndarray:
        wanted = f"The generator must return an array of real numbers for each group, with {sizes} rows"
        try:
            groups = [np.asarray(group) for group in returned]
        except (TypeError, ValueError) as error:
            raise InputError(f"{wanted}, but returned a {type(returned).__name__}.") from error
        shapes = [group.shape for group in groups]
        if [shape[:1] for shape in shapes] != [(size,) for size in sizes] or len({s[1:] for s in shapes}) > 1:
            raise InputError(f"{wanted} and the same features, but the shapes start {shapes[:4]}.")
        values = np.concatenate(groups)
        if values.dtype.kind not in "biuf" or not values.size:
            raise InputError(f"{wanted}, but returned {values.size:,} values of type {values.dtype}.")
        return values.reshape(sum(sizes), -1)
