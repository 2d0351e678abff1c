"""Pilot data, which is read once for all runs: as distances, and as values for the tests that need those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.utils import format_bytes

from oocore.chunking import chunk_limit
from oocore.design.design import Design
from oocore.errors import InputError, StudyWarning, warn
from oocore.methods.engine import needs_residuals, summaries_for
from oocore.methods.method import Method
from oocore.metrics import MADD, Metric, Summary
from oocore.metrics.values import Columns
from oocore.simulation.data_sets import DataSet, NullModel, check_testable, one_block
from oocore.simulation.panel import Panel, all_tests
from oocore.simulation.samplers import Sampler, Sizes
from oocore.simulation.subsamples import Subsampling
from oocore.stream.memory import check_fits
from oocore.study.measured import Measured
from oocore.study.reading import Request, read
from oocore.study.study import Study


@dataclass(frozen=True, eq=False)
class _Held:
    """All of the pilot's samples."""

    matrices: Measured
    n_ranked: int
    #: The values and their positions.
    columns: tuple[np.ndarray, np.ndarray] | None

    def data_set(self, samples: np.ndarray, design: Design) -> DataSet:
        pairs = np.ix_(samples, samples)
        matrices = replace(
            self.matrices, results={need: m[pairs] for need, m in self.matrices.results.items()}
        )
        blocks = one_block(self.columns[0][samples], self.columns[1]) if self.columns else None
        return DataSet(design, blocks, matrices, self.n_ranked)

    def without_effect(self, null: NullModel) -> "_Held":
        distances = {need: null.distances_without_effect(m) for need, m in self.matrices.results.items()}
        columns = self.columns and (null.without_effect(self.columns[0]), self.columns[1])
        return _Held(replace(self.matrices, results=distances), self.n_ranked, columns)


@dataclass(frozen=True, eq=False)
class Subsampled(Sampler):
    subsampling: Subsampling
    null: NullModel
    held: _Held
    #: The same without the groups' effect, where the null needs that.
    alike: _Held | None

    def data_sets(self, sizes: Sizes, seed: int) -> tuple[DataSet, DataSet]:
        samples, design = self.subsampling.draw(sizes, seed)
        drawn = self.held.data_set(samples, design)
        relabelled = check_testable(self.null.relabelled(design, seed, samples))
        if self.alike is None:
            return drawn, replace(drawn, design=relabelled)
        return drawn, self.alike.data_set(samples, relabelled)


class Pilot:
    """The user's data or distances, before any value is read."""

    def __init__(self, study: Study) -> None:
        self.study = study
        built = study.design_of_groups()
        self.design = built.design
        self.paired = built.paired
        units = built.hypothesis.units
        # Units that lie in one group each are the design's rows, and need no further care.
        is_crossed = units is not None and len(units.labels) < self.design.n_rows
        self.subsampling = Subsampling(self.design, units.codes if units and is_crossed else None)

    def fitted(self, panel: Panel) -> Panel:
        """Put on the values those entries that need them, and warn if the default has to do without."""
        study = self.study
        panel = replace(panel, ranks=not study.is_precomputed and self.design.scheme.exact)
        on_distances = panel.with_values(()).suites(self.design)
        in_full = panel.with_values(panel.entries).suites(self.design)
        needing = {name for name, suite in on_distances.items() if any(map(self._needs_values, suite.tests))}
        wanting = {name for name, suite in in_full.items() if suite.tests != on_distances[name].tests}
        if study.stored:
            for test in filter(self._needs_values, all_tests(on_distances.values())):
                raise InputError(
                    f"{test} needs the features here, which distances do not hold. Give the data itself, or "
                    "choose another test, such as 'energy'."
                )
            return panel
        nbytes = 8 * study.n_samples * (study.n_features or 0)
        if needing:
            way_out = "Choose a test such as 'energy', which needs only distances, or fewer features."
            check_fits(4 * nbytes, f"Keeping the pilot's values for {min(needing)}", way_out)
        # A limit that went by the free memory would give another study on another day.
        if needing or not wanting or nbytes <= 2 * chunk_limit():
            return panel.with_values(needing | wanting)
        cause = (
            f"The pilot's values take {format_bytes(nbytes)}, too much to hold, so {min(wanting)!r} stands "
            'for the tests of "one-pass" that its distances allow. They see less than compare does on the '
            "data."
        )
        size = format_bytes(nbytes // 2 + 2**20)
        warn(StudyWarning(cause, f'To hold them, set Dask\'s "array.chunk-size" to {size}.'))
        return panel

    def read(self, panel: Panel, designs: Sequence[Design]) -> Subsampled:
        """Make the one pass, and give the sampler for studies of these designs."""
        study = self.study
        suites = (s for d in designs for name, s in panel.suites(d).items() if name not in panel.on_values)
        metrics = summaries_for(need for test in all_tests(suites) for need in test.needs())
        summaries: dict[Any, Summary] = {metric: metric for metric in metrics}
        if panel.on_values:
            summaries["values"] = Columns()
        measured = read(Request(study, summaries, saved=metrics))
        study.take_stock(measured, self.design)

        values = measured.results.pop("values", None)
        held = _Held(measured, study.stored.n_pooled if study.stored else study.n_samples, values)
        null = NullModel(self.design)
        alike = None if self.design.scheme.exact else held.without_effect(null)
        return Subsampled(self.subsampling, null, held, alike)

    def _needs_values(self, test: Method) -> bool:
        return test.reads_twice or any(
            not isinstance(need, Metric | MADD) or needs_residuals(need, self.design) for need in test.needs()
        )
