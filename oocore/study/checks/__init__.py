"""Warnings about a study in which the groups may differ for another reason than the one asked about."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.design.design import Design
from oocore.errors import StudyWarning
from oocore.io.metadata.crossing import columns_named
from oocore.io.transforms import LIBRARY_SIZE
from oocore.metrics.tallies import DEPTH, GAPS, SampleTallies
from oocore.study.checks.annotations import annotation_warnings
from oocore.study.checks.measurements import depth_warnings, gap_warnings
from oocore.study.labels import annotation_names

__all__ = ["StudyChecks", "tallies_for"]

# These are made here, and say nothing of a sample that the checks of depth and gaps do not.
_OWN_COORDINATES = (DEPTH, GAPS, "n_aggregated")


def tallies_for(data: xr.DataArray, missing: str) -> list[SampleTallies]:
    """The summary that a pass should carry for the checks, if they need one."""
    transform = data.attrs.get("transform")
    # Whole numbers on a grid are the intensities of an image.
    needs_depth = data.ndim == 2 and transform != "thin" and _library_sizes(data) is None
    needs_gaps = missing == "impute"
    if not needs_depth and not needs_gaps:
        return []
    return [SampleTallies(needs_depth, needs_gaps, logged=transform == "log1p")]


@dataclass(frozen=True, eq=False)
class StudyChecks:
    """What the checks know of the chosen samples. It holds no measurements, so a task can take it along."""

    #: The annotations that the design does not allow for.
    annotations: dict[str, pd.Series]
    transform: str | None
    #: The depths that a transform has recorded.
    library_sizes: np.ndarray | None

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
        annotations = {name: pd.Series(data[name].values[rows]) for name in names if name not in skipped}
        sizes = _library_sizes(data)
        return cls(annotations, data.attrs.get("transform"), None if sizes is None else sizes[rows])

    def warnings(self, design: Design, tallies: np.ndarray | None) -> list[StudyWarning]:
        """What goes with the groups, given the tallies of the pass over the same samples."""
        depths = self.library_sizes
        if depths is None and tallies is not None:
            depths = tallies[0]
        knows_depth = depths is not None and bool((depths > 0).any())
        found = []
        if depths is not None and knows_depth:
            found += depth_warnings(depths, design, self.transform)
        if tallies is not None:
            found += gap_warnings(tallies[1], design)
        ignore_depth = knows_depth or self.transform == "thin"
        return found + annotation_warnings(self.annotations, design, ignore_depth=ignore_depth)

    def warnings_before_pass(self, design: Design) -> list[StudyWarning]:
        """Those of the warnings that no pass could change."""
        found = (
            [] if self.library_sizes is None else depth_warnings(self.library_sizes, design, self.transform)
        )
        with_depth = annotation_warnings(self.annotations, design, ignore_depth=False)
        without_depth = annotation_warnings(self.annotations, design, ignore_depth=True)
        return found + [warning for warning in without_depth if warning in with_depth]


def _library_sizes(data: xr.DataArray | xr.Dataset) -> np.ndarray | None:
    """The depths that a transform has recorded. It rescaled the values, which leaves depth in their noise."""
    sizes = data.coords.get(LIBRARY_SIZE)
    rescaled = data.attrs.get("transform") in ("log-cpm", "log-median-ratio")
    if not rescaled or sizes is None or sizes.dims != ("sample",) or sizes.dtype.kind not in "iuf":
        return None
    return np.asarray(sizes.values, float)
