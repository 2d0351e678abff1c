"""Warnings about a study in which the groups may differ for another reason than the one asked about."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from oocore.design.design import Design
from oocore.errors import StudyWarning
from oocore.io.metadata.crossing import columns_named
from oocore.io.transforms import LIBRARY_SIZE, LIBRARY_TOTAL
from oocore.metrics.scales import RangeBeforeLog
from oocore.metrics.tallies import DEPTH, GAPS, SampleTallies
from oocore.study.checks.annotations import Annotations
from oocore.study.checks.measurements import Depths, depth_warnings, gap_warnings
from oocore.study.labels import annotation_names
from oocore.study.measured import Measured

__all__ = ["StudyChecks", "range_for", "tallies_for"]

# These are made here, and say nothing of a sample that the checks of depth and gaps do not.
_OWN_COORDINATES = (DEPTH, GAPS, LIBRARY_TOTAL, "n_aggregated")


def tallies_for(data: xr.DataArray, missing: str) -> list[SampleTallies]:
    """The summary that a pass should carry for the checks, if they need one."""
    transform = data.attrs.get("transform")
    # Whole numbers on a grid are the intensities of an image.
    needs_depth = (
        data.ndim == 2 and transform not in ("thin", "log2") and _recorded(data, LIBRARY_SIZE) is None
    )
    needs_gaps = missing == "impute"
    if not needs_depth and not needs_gaps:
        return []
    return [SampleTallies(needs_depth, needs_gaps, logged=transform == "log1p")]


def range_for(data: xr.DataArray) -> list[RangeBeforeLog]:
    """The summary that shows whether logarithms were taken twice, if the transform could not look itself."""
    transform = data.attrs.get("transform")
    return [RangeBeforeLog(transform)] if transform in ("log1p", "log2") else []


@dataclass(frozen=True, eq=False)
class StudyChecks:
    """What the checks know of the chosen samples. It holds no measurements, so a task can take it along."""

    #: The annotations that the design does not allow for.
    annotations: Annotations
    transform: str | None
    #: The depths that a transform has recorded.
    depths: Depths | None

    @classmethod
    def of(
        cls, data: xr.DataArray | xr.Dataset, rows: np.ndarray, groups: Any, in_design: Collection[str]
    ) -> "StudyChecks":
        """`in_design` names the columns of the strata, units and covariates."""
        names = annotation_names(data)
        skipped = {
            *_OWN_COORDINATES,
            *(part for name in in_design for part in columns_named(name, names) or ()),
        }
        if isinstance(groups, str) and groups not in names:
            skipped.update(columns_named(groups, names) or ())
        of_groups = groups if isinstance(groups, str) and groups in names else None
        columns = {name: data[name].values[rows] for name in names if name not in {*skipped, of_groups}}
        return cls(
            Annotations.of(columns, of_groups), data.attrs.get("transform"), _recorded_depths(data, rows)
        )

    def take(self, samples: np.ndarray) -> "StudyChecks":
        """The checks of those of the chosen samples that are at these positions among them."""
        depths = None if self.depths is None else self.depths.take(samples)
        return StudyChecks(self.annotations.take(samples), self.transform, depths)

    def warnings(
        self, design: Design, tallies: np.ndarray | None, *, each_feature: bool = False
    ) -> list[StudyWarning]:
        """What goes with the groups, given the tallies of the pass over the same samples.

        With `each_feature`, the warnings and their advice are those for a test of each feature.
        """
        depths = self.depths
        if depths is None and tallies is not None:
            depths = Depths(tallies[0])
        knows_depth = depths is not None and bool((depths.values > 0).any())
        found = []
        if depths is not None and knows_depth:
            found += depth_warnings(depths, design, self.transform, each_feature=each_feature)
        if tallies is not None:
            found += gap_warnings(tallies[1], design, each_feature=each_feature)
        ignore_depth = knows_depth or self.transform == "thin"
        return found + self.annotations.warnings(design, ignore_depth=ignore_depth)

    def transform_warnings(self, measured: Measured) -> list[StudyWarning]:
        """A warning if the values were logged or scaled before their transform, whatever the design."""
        return [] if measured.before_log is None else measured.before_log.warnings(str(self.transform))

    def warnings_before_pass(self, design: Design, *, each_feature: bool = False) -> list[StudyWarning]:
        """Those of the warnings that no pass could change."""
        found = []
        if self.depths is not None:
            found += depth_warnings(self.depths, design, self.transform, each_feature=each_feature)
        with_depth = self.annotations.warnings(design, ignore_depth=False)
        without_depth = self.annotations.warnings(design, ignore_depth=True)
        return found + [warning for warning in without_depth if warning in with_depth]


def _recorded_depths(data: xr.DataArray | xr.Dataset, rows: np.ndarray) -> Depths | None:
    """The depths that a transform has recorded. It rescaled the values, which leaves depth in their noise."""
    sizes = _recorded(data, LIBRARY_SIZE)
    totals = _recorded(data, LIBRARY_TOTAL)
    if sizes is None:
        return None
    return Depths(sizes[rows], None if totals is None else totals[rows])


def _recorded(data: xr.DataArray | xr.Dataset, name: str) -> np.ndarray | None:
    """A number for each sample that a rescaling transform has left in a coordinate."""
    values = data.coords.get(name)
    rescaled = data.attrs.get("transform") in ("log-cpm", "log-median-ratio")
    if not rescaled or values is None or values.dims != ("sample",) or values.dtype.kind not in "iuf":
        return None
    return np.asarray(values.values, float)
