"""The tasks that follow the pass when the maps of a test are enhanced (TFCE)."""

from dataclasses import dataclass

import numpy as np
from dask.task_spec import List, TaskRef

from oocore.methods.features.base import FeatureTest, Outcome
from oocore.methods.features.maps import Enhancement, Grid
from oocore.staging import TileFile
from oocore.stream.blas import one_blas_thread
from oocore.stream.staging import Stage, remove
from oocore.stream.tasks import TasksAfterPass


@dataclass(frozen=True, eq=False)
class KeptMaps:
    """Each map needs all features, so the pass leaves their values in files, which batches of maps read."""

    grid: Grid
    stage: Stage

    @classmethod
    def of(cls, test: FeatureTest, grid: Grid) -> "KeptMaps":
        stage = Stage.new(test.kept_dtype)
        stage.check_room(test.design.n_samples * test.n_features * test.kept_dtype.itemsize)
        return cls(grid, stage)

    def keep(self, values: np.ndarray) -> tuple[TileFile, int, int]:
        return self.stage.save([values]), len(values), values.shape[1]

    def read(self, kept: tuple[TileFile, int, int]) -> np.ndarray:
        file, height, width = kept
        return self.stage.read([file], [height], 0, width)

    def enhanced(self, tasks: TasksAfterPass, test: FeatureTest, outcome: TaskRef) -> TaskRef:
        """Add the tasks that make the maps of all permutations, and the one that adds them to the outcome."""
        enhancement = Enhancement(test, self.grid, self.read)
        shared = tasks.share("enhancement", enhancement)
        maxima = [tasks.step("maps", _maxima, shared, outcome, batch) for batch in enhancement.batches()]
        self.stage.close_after_failures(shared.key)
        tasks.files.append(self.stage)
        return tasks.follow("enhanced", _conclude, shared, outcome, List(*maxima))


def _maxima(enhancement: Enhancement, outcome: Outcome, batch: range) -> np.ndarray:
    with one_blas_thread():
        return enhancement.maxima(outcome, batch)


def _conclude(enhancement: Enhancement, outcome: Outcome, maxima: list[np.ndarray]) -> Outcome:
    concluded = enhancement.conclude(outcome, maxima)
    remove(file for _, (file, *_) in outcome.kept)
    return concluded
