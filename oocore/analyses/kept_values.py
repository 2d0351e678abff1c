"""A pass that keeps the cleaned values by sample, so that any pairs of samples can be summed after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import List, TaskRef

from oocore.design.design import Design, generator
from oocore.intermediate import place_for
from oocore.methods.binned import metrics_of, pair_values
from oocore.methods.engine import needs_residuals
from oocore.methods.method import Method
from oocore.metrics import METRICS, Metric, Summary
from oocore.metrics.patches import BySample, PairValue, distances_among
from oocore.metrics.residualised import Residualised
from oocore.stream.bin_sums import Pairs
from oocore.stream.blas import one_blas_thread
from oocore.stream.kept import Among, Keep, plan_bands
from oocore.stream.memory import check_task_fits
from oocore.stream.tasks import TasksAfterPass
from oocore.study.measured import Measured
from oocore.study.reading import Request, as_source
from oocore.study.study import Study

# The median of the two million distances among so many samples is within about half a percent of that of all.
_SAMPLES_FOR_BANDWIDTH = 2048
# A task holds two bands, and one more may be on its way to the next.
_BANDS_AT_ONCE = 3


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
    """Asks the pass for the values in each form, and hands later tasks the samples that they need."""

    def __init__(self, study: Study, design: Design, forms: Sequence[Form], order: np.ndarray) -> None:
        """The samples are stored in this `order`, in which they will be used."""
        self.study = study
        self.design = design
        self.sample_bytes = {form: self._bytes_per_sample(form) for form in forms}
        # The levels of a split study are kept at the same time, so they share the room.
        self.place = place_for(int(sum(self.sample_bytes.values()) * study.n_samples_of_whole))
        self.request = Request(study, {form: self._summary(form, order) for form in self.sample_bytes})

    def values(self, tasks: TasksAfterPass, measured: TaskRef, form: Form) -> Among:
        """The way to tasks that give the values of some samples, in one form."""
        tasks.use(self.place)
        kept = tasks.follow("values", _kept, measured, form)
        summary = self.request.summaries[form]

        def among(bands: Sequence[Any]) -> list[TaskRef]:
            if not summary.sets_aside:
                return [kept] * len(bands)
            self._check_bands_fit(bands)
            return plan_bands(tasks, tasks.planned.asides[summary], kept, bands)

        return among

    def pairs(self, tasks: TasksAfterPass, measured: TaskRef, tests: Sequence[Method]) -> Among:
        """The way to tasks that give these tests' `Pairs` among some samples."""
        design = self.design
        forms = {metric: Form.of(metric, design) for metric in metrics_of(tests)}
        by_form = {form: self.values(tasks, measured, form) for form in dict.fromkeys(forms.values())}

        def pairs_among(bands: Sequence[Any], values: TaskRef | None) -> list[TaskRef]:
            kept = {form: among(bands) for form, among in by_form.items()}
            sources = list(zip(*(kept[form] for form in forms.values()), strict=True))
            # Bands that all rest on the same whole values share one task.
            pairs = {
                each: tasks.follow("pairs", _pairs, list(forms), List(*each), values)
                for each in dict.fromkeys(sources)
            }
            return [pairs[each] for each in sources]

        # These are drawn without the labels, so every permutation has the same bandwidth.
        shuffled = generator(self.study.seed, "bandwidth").permutation(design.n_samples)
        for_bandwidth = np.sort(shuffled[:_SAMPLES_FOR_BANDWIDTH])
        (some,) = pairs_among([for_bandwidth], None)
        values = tasks.follow(
            "bandwidths", _pair_values, some, tests, for_bandwidth, design.units is not None
        )
        return partial(pairs_among, values=values)

    def _summary(self, form: Form, order: np.ndarray) -> Summary:
        keep = Keep(order, form.ranked, self.place)
        return Residualised(keep, self.design.sample_model.residuals) if form.residuals else keep

    def _check_bands_fit(self, bands: Sequence[Any]) -> None:
        n_samples = max((len(band) for band in bands if isinstance(band, np.ndarray)), default=0)
        check_task_fits(
            int(_BANDS_AT_ONCE * n_samples * sum(self.sample_bytes.values())),
            f"Holding all features of {n_samples:,} samples at a time",
            "Use fewer features, such as principal components, or workers with more memory.",
        )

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


def _pairs(metrics: list[Metric], sources: list[BySample], values: Sequence[PairValue] | None) -> Pairs:
    return Pairs(dict(zip(metrics, sources, strict=True)), values or ())


def _pair_values(pairs: Pairs, tests: Sequence[Method], samples: np.ndarray, has_units: bool) -> Any:
    """What the tests sum for each pair, with any bandwidth taken from the distances among the samples."""

    def some_distances(metric: Metric) -> np.ndarray:
        return distances_among(metric, pairs.sources[metric], samples)

    with one_blas_thread():
        return pair_values(tests, pairs.n_features, has_units, some_distances)
