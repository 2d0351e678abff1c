"""A pass that keeps the cleaned values by sample, so that any pairs of samples can be summed after it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dask.task_spec import TaskRef

from oocore.chunking import chunk_limit
from oocore.design.design import Design, generator
from oocore.methods.binned import metrics_of, pair_values
from oocore.methods.engine import needs_residuals
from oocore.methods.method import Method
from oocore.metrics import METRICS, Metric, Summary
from oocore.metrics.patches import BySample, distances_among
from oocore.metrics.residualised import Residualised
from oocore.staging import TileFiles
from oocore.stream.bin_sums import Pairs
from oocore.stream.blas import one_blas_thread
from oocore.stream.kept import Keep
from oocore.stream.tasks import TasksAfterPass
from oocore.study.measured import Measured
from oocore.study.reading import Request, as_source
from oocore.study.study import Study

# The median of the two million distances among so many samples is within about half a percent of that of all.
_SAMPLES_FOR_BANDWIDTH = 2048


@dataclass(frozen=True)
class Form:
    """How the values are kept."""

    ranked: bool = False
    residuals: bool = False

    @classmethod
    def of(cls, metric: Metric, design: Design) -> "Form":
        # A whole matrix of Euclidean distances is adjusted afterwards, which a sum over pairs cannot be.
        residuals = needs_residuals(metric, design) or (design.adjusts and metric == METRICS["euclidean"])
        return cls(metric == METRICS["rank"], residuals)


class KeptValues:
    """Asks the pass for the values in each form: in memory, or in temporary files if they are many."""

    def __init__(self, study: Study, design: Design, forms: Sequence[Form], order: np.ndarray) -> None:
        """The samples are stored in this `order`, in which they will be used."""
        self.study = study
        self.design = design
        self.files = None
        distinct = list(dict.fromkeys(forms))
        # The levels of a split study are kept at the same time, so they share the room.
        nbytes = sum(self._bytes_per_sample(form) for form in distinct) * study.n_samples_of_whole
        if nbytes > chunk_limit():
            self.files = TileFiles.new(np.dtype(np.uint8))
            self.files.check_room(int(nbytes))
        self.request = Request(study, {form: self._summary(form, order) for form in distinct})

    def register_files(self, tasks: TasksAfterPass) -> None:
        """Have any temporary files removed when the tasks end."""
        if self.files and self.files not in tasks.files:
            tasks.files.append(self.files)

    def pairs(self, tasks: TasksAfterPass, measured: TaskRef, tests: Sequence[Method]) -> TaskRef:
        """Add the task that gives the `Pairs` of these tests."""
        self.register_files(tasks)
        design = self.design
        forms = {metric: Form.of(metric, design) for metric in metrics_of(tests)}
        # These are drawn without the labels, so every permutation has the same bandwidth.
        shuffled = generator(self.study.seed, "bandwidth").permutation(design.n_samples)
        for_bandwidth = np.sort(shuffled[:_SAMPLES_FOR_BANDWIDTH])
        return tasks.follow("pairs", _pairs, measured, forms, tests, for_bandwidth, design.units is not None)

    def source(self, tasks: TasksAfterPass, measured: TaskRef, metric: Metric) -> TaskRef:
        """Add the task that gives the values by sample, in the form that this metric takes."""
        self.register_files(tasks)
        return tasks.follow("values", _kept, measured, Form.of(metric, self.design))

    def _summary(self, form: Form, order: np.ndarray) -> Summary:
        keep = Keep(order, form.ranked, self.files)
        return Residualised(keep, self.design.sample_model.residuals) if form.residuals else keep

    def _bytes_per_sample(self, form: Form) -> float:
        """About the most room that one sample takes in a form."""
        cleaning = self.study.cleaning
        source = as_source(self.study.measurements, self.study.samples.rows).compact()
        dtype = source.values.dtype
        if form.ranked:
            value_bytes = 2 if self.study.n_samples <= 2**16 else 4
        elif form.residuals or cleaning.standardize:
            value_bytes = 8
        elif cleaning.missing == "impute":
            value_bytes = min(max(2 * dtype.itemsize, 4), 8)
        elif dtype.itemsize == 1 and dtype != np.uint8:
            value_bytes = 1
        else:
            value_bytes = min(max(dtype.itemsize, 4), 8)
        if source.fill is None or form.residuals:
            return value_bytes * source.n_features
        # A stored entry also has an index, and some features are fuller than the average.
        return min(value_bytes, 2 * source.fill * (value_bytes + 4)) * source.n_features


def _kept(measured: Measured, form: Form) -> BySample:
    return measured.results[form]


def _pairs(
    measured: Measured,
    forms: dict[Metric, Form],
    tests: Sequence[Method],
    for_bandwidth: np.ndarray,
    has_units: bool,
) -> Pairs:
    sources = {metric: measured.results[form] for metric, form in forms.items()}

    def some_distances(metric: Metric) -> np.ndarray:
        return distances_among(metric, sources[metric], for_bandwidth)

    with one_blas_thread():
        return Pairs(sources, pair_values(tests, measured.n_features or 0, has_units, some_distances))
