"""The tasks that follow the pass when the maps of a test are enhanced (TFCE)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.task_spec import List, TaskRef

from oocore.cluster import active_client
from oocore.intermediate import Place, spacious_place
from oocore.methods.features.base import FeatureTest, Outcome
from oocore.methods.features.maps import Enhancement, Grid, bytes_for_maps
from oocore.stream.blas import one_blas_thread
from oocore.stream.memory import check_task_fits
from oocore.stream.tasks import TasksAfterPass


@dataclass(frozen=True, eq=False)
class KeptMaps:
    """Each map needs all features, so the pass keeps their values, which batches of maps read."""

    grid: Grid
    place: Place

    @classmethod
    def of(cls, test: FeatureTest, grid: Grid) -> "KeptMaps":
        nbytes = test.design.n_samples * test.n_features * test.kept_dtype.itemsize
        # On a cluster, each worker gets all the values, and holds them twice while they arrive.
        held = 2 * nbytes if active_client() else 0
        way_out = 'Use adjust="fwer" (--adjust fwer), a mask or fewer samples, or give it more memory.'
        work = f"Enhancing maps of {test.n_features:,} features"
        check_task_fits(bytes_for_maps(test), work, way_out, besides=held)
        return cls(grid, spacious_place(nbytes))

    def keep(self, values: np.ndarray) -> Any:
        return self.place.keep(np.array(values, order="C"))

    def read(self, kept: Any) -> np.ndarray:
        return np.array(kept)

    def enhanced(self, tasks: TasksAfterPass, test: FeatureTest, outcome: TaskRef) -> TaskRef:
        """Add the tasks that make the maps of all permutations, and the one that adds them to the outcome."""
        enhancement = Enhancement(test, self.grid, self.read)
        shared = tasks.share("enhancement", enhancement)
        maxima = [tasks.step("maps", _maxima, shared, outcome, batch) for batch in enhancement.batches()]
        self.place.clean_up_after_failures(shared.key)
        tasks.use(self.place)
        return tasks.follow("enhanced", _conclude, shared, self.place, outcome, List(*maxima))


def _maxima(enhancement: Enhancement, outcome: Outcome, batch: range) -> np.ndarray:
    with one_blas_thread():
        return enhancement.maxima(outcome, batch)


def _conclude(enhancement: Enhancement, place: Place, outcome: Outcome, maxima: list[np.ndarray]) -> Outcome:
    concluded = enhancement.conclude(outcome, maxima)
    place.release(kept for _, kept in outcome.kept)
    return concluded
