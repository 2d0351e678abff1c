"""Reductions over features, as plain NumPy. `oocore.stream` runs them over chunks."""

from oocore.metrics.madd import MADD, MetricLike, as_metric, streamed
from oocore.metrics.names import METRICS
from oocore.metrics.reduction import Reduced, Reduction
from oocore.metrics.separable import Separable
from oocore.metrics.summary import Metric, Summary
from oocore.metrics.tile import Tile

__all__ = [
    "MADD",
    "METRICS",
    "Metric",
    "MetricLike",
    "Reduced",
    "Reduction",
    "Separable",
    "Summary",
    "Tile",
    "as_metric",
    "streamed",
]
