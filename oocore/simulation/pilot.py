"""Pilot data, which is read once for all runs: as distances, and as values for the tests that need those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.utils import format_bytes

from oocore.api.checks import study_warnings, tallies_for
from oocore.api.grouping import as_blocks
from oocore.api.pooling import Input
from oocore.api.stored import Matrices
from oocore.chunking import chunk_limit
from oocore.design.design import Design
from oocore.errors import InputError
from oocore.methods.engine import needs_residuals, summaries_for
from oocore.methods.method import Method
from oocore.metrics import MADD, Metric, Summary
from oocore.metrics.values import Columns
from oocore.simulation.data_sets import DataSet, NullModel, check_testable, one_block
from oocore.simulation.panel import Panel, all_tests
from oocore.simulation.samplers import Labels, Sampler, Sizes
from oocore.simulation.subsamples import Subsampling
from oocore.stream.memory import check_fits


@dataclass(frozen=True, eq=False)
class _Held:
    """All of the pilot's samples."""

    matrices: Matrices
    n_ranked: int
    #: The values and their positions.
    columns: tuple[np.ndarray, np.ndarray] | None

    def data_set(self, samples: np.ndarray, design: Design) -> DataSet:
        pairs = np.ix_(samples, samples)
        matrices = replace(self.matrices, values={need: m[pairs] for need, m in self.matrices.values.items()})
        blocks = one_block(self.columns[0][samples], self.columns[1]) if self.columns else None
        return DataSet(design, blocks, matrices, self.n_ranked)

    def without_effect(self, null: NullModel) -> "_Held":
        distances = {need: null.distances_without_effect(m) for need, m in self.matrices.values.items()}
        columns = self.columns and (null.without_effect(self.columns[0]), self.columns[1])
        return _Held(replace(self.matrices, values=distances), self.n_ranked, columns)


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
        return drawn, self.alike.data_set(samples, relabelled) if self.alike else replace(
            drawn, design=relabelled
        )


class Pilot:
    """The user's data or distances, before any value is read."""

    def __init__(self, given: Input, labels: Labels) -> None:
        self.given, self.grouping = given, labels.grouping(given.data)
        self.design, rows = self.grouping.design, self.grouping.rows
        units = as_blocks(given.data, labels.units, rows, ("unit", "units"), [])[0]
        # Units that lie in one group each are the design's rows.
        crossed = labels.units is not None and units.max() + 1 < len(self.design.codes)
        self.subsampling = Subsampling(self.design, units if crossed else None)

    def fitted(self, panel: Panel) -> tuple[Panel, list[str]]:
        """Puts on the values those entries that need them, and warns if the default has to do without."""
        panel = replace(panel, ranks=not self.given.is_precomputed and self.design.scheme.exact)
        on_distances, in_full = (
            panel.with_values(names).suites(self.design) for names in ((), panel.entries)
        )
        needing = {name for name, suite in on_distances.items() if any(map(self._needs_values, suite.tests))}
        wanting = {
            name for name, suite in in_full.items() if len(suite.tests) > len(on_distances[name].tests)
        }
        if self.given.stored:
            for test in filter(self._needs_values, all_tests(on_distances.values())):
                raise InputError(
                    f"{test} needs the features here, which distances do not hold. Give the data itself, or "
                    "choose another test, such as 'energy'."
                )
            return panel, []
        nbytes = 8 * len(self.grouping.rows) * (self.given.n_features or 0)
        if needing:
            way_out = "Choose a test such as 'energy', which needs only distances, or fewer features."
            check_fits(4 * nbytes, f"Keeping the pilot's values for {min(needing)}", way_out)
        # A limit that went by the free memory would give another study on another day.
        if needing or not wanting or nbytes <= 2 * chunk_limit():
            return panel.with_values(needing | wanting), []
        return panel, [
            f"The pilot's values take {format_bytes(nbytes)}, too much to hold, so {min(wanting)!r} stands "
            'for the tests of "one-pass" that its distances allow. They see less than compare does on the '
            f'data. To hold them, set Dask\'s "array.chunk-size" to {format_bytes(nbytes // 2 + 2**20)}.'
        ]

    def read(self, panel: Panel, designs: Sequence[Design]) -> tuple[Subsampled, list[str]]:
        """The sampler for studies of these designs, and the warnings that the pass brings up."""
        given, rows = self.given, self.grouping.rows
        suites = (s for d in designs for name, s in panel.suites(d).items() if name not in panel.on_values)
        metrics = summaries_for(need for test in all_tests(suites) for need in test.needs())
        if given.stored:
            matrices = given.stored.load(given.stored.variables_for(metrics), rows)
            held = _Held(matrices, given.stored.n_pooled, None)
            warnings = study_warnings(given.data.assign_coords(matrices.tallies), self.grouping)
        else:
            columns: tuple[Summary, ...] = (Columns(),) if panel.on_values else ()
            tallies = tallies_for(given.data, given.cleaning.missing)
            reduced = given.read((*metrics, *columns, *tallies), rows)
            found: dict[Any, np.ndarray] = dict(zip(metrics, reduced.results, strict=False))
            values = reduced.results[len(metrics)] if columns else None
            held = _Held(Matrices(found, reduced.n_features), len(rows), values)
            warnings = study_warnings(given.data, self.grouping, reduced.results[-1] if tallies else None)
        null = NullModel(self.design)
        alike = None if self.design.scheme.exact else held.without_effect(null)
        return Subsampled(self.subsampling, null, held, alike), warnings

    def _needs_values(self, test: Method) -> bool:
        return test.reads_twice or any(
            not isinstance(need, Metric | MADD) or needs_residuals(need, self.design) for need in test.needs()
        )
