"""A warning about a few features whose scale is so large that the distances see little else."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from oocore.errors import StudyWarning, listing
from oocore.io.base.request import option
from oocore.metrics import MADD, METRICS, Summary
from oocore.metrics.scales import FeatureSpreads, Spreads
from oocore.study.data import feature_dims

# The features must hold this share, and stand apart: counts tail off steadily from their largest.
_NEARLY_ALL = 0.9
_LEAST_STEP = 25
# With this share, it no longer matters whether they stand apart.
_ALL = 0.995
# They must also be few: no more than this share of the features.
_FEW = 1 / 4


def spreads_for(needs: Iterable[Summary | MADD], standardize: bool) -> list[FeatureSpreads]:
    """The summary behind the warning, if some distance depends on the features' scales."""
    metrics = [need.base if isinstance(need, MADD) else need for need in needs]
    if standardize:
        return []
    if METRICS["euclidean"] in metrics:
        return [FeatureSpreads(power=2)]
    if METRICS["manhattan"] in metrics:
        return [FeatureSpreads(power=1)]
    return []


def dominance_warnings(spreads: Spreads, data: xr.DataArray) -> list[StudyWarning]:
    """A warning that names the features, if a few hold nearly all of the distance."""
    count = _number_dominant(spreads)
    if not count:
        return []
    percent = min(int(100 * spreads.widest[:count].sum() / spreads.total), 99)
    positions = spreads.positions[:count]
    dims = feature_dims(data)
    way_out = "If all features should count alike, use standardize=True (--standardize)."
    if "transform" not in data.attrs:
        way_out += " Counts and intensities need a transform (--transform) instead."
    if len(dims) == 1 and dims[0] in data.coords:
        names = [str(name) for name in data.coords.variables[dims[0]][positions].values]
        named = listing(names)
        # A comma would part a name in two, and a wildcard matches it.
        excluded = option("exclude", ",".join(name.replace(",", "?") for name in names))
        way_out += f" To leave out what is not a measurement like the rest, open the data with {excluded}."
    else:
        places = np.transpose(np.unravel_index(positions, [data.sizes[dim] for dim in dims]))
        named = "at " + ", ".join(str(place.tolist()) for place in places)
    subject = f"The feature {named} holds" if count == 1 else f"The features {named} hold"
    cause = (
        f"{subject} at least {percent}% of the distance between the samples, so tests on those distances "
        f"hardly see the other {spreads.n_varying - count:,}."
    )
    return [StudyWarning(cause, way_out)]


def _number_dominant(spreads: Spreads) -> int:
    """How many of the widest features swamp the rest, or 0."""
    if not 0 < spreads.total < np.inf:
        return 0
    widest = spreads.widest
    most = min(len(widest) - 1, int(_FEW * spreads.n_varying))
    shares = np.cumsum(widest) / spreads.total
    # The most are named, so that the warning does not come back once they are left out.
    for count in range(most, 0, -1):
        if shares[count - 1] >= _NEARLY_ALL and widest[count - 1] >= _LEAST_STEP * widest[count]:
            return count
    return next((count for count in range(1, most + 1) if shares[count - 1] >= _ALL), 0)
