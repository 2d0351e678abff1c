"""Cleveland's (1979) robust local regression, with the defaults that voom's trend is defined by."""

import numpy as np

_ROBUST_ROUNDS = 3
# The curve is computed at points this share of the range apart, and is a straight line between them.
_SPACING = 0.01


def lowess(x: np.ndarray, y: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Return increasing points along x and the curve's values there. Each uses a share `span` of the data."""
    order = np.argsort(x, kind="stable")
    x = x[order]
    y = y[order]
    knots = _knots(x)
    n_neighbours = int(np.clip(span * len(x) + 1e-7, min(2, len(x)), len(x)))
    radii = [np.partition(abs(x - knot), n_neighbours - 1)[n_neighbours - 1] for knot in knots]
    robustness = np.ones(len(x))
    for _ in range(1 + _ROBUST_ROUNDS):
        curve = np.array([_local_fit(x, y, robustness, *place) for place in zip(knots, radii, strict=True)])
        misses = abs(y - np.interp(x, knots, curve))
        limit = 6 * np.median(misses)
        if limit <= 1e-7 * misses.mean():
            break
        robustness = np.square(1 - np.square(np.minimum(misses / limit, 1)))
    return knots, curve


def _knots(x: np.ndarray) -> np.ndarray:
    """Each knot is the last point within the spacing of the one before, or else the next point."""
    distinct = np.unique(x)
    spacing = _SPACING * (x[-1] - x[0])
    places = [0]
    while places[-1] < len(distinct) - 1:
        last_within = int(np.searchsorted(distinct, distinct[places[-1]] + spacing, "right")) - 1
        places.append(max(last_within, places[-1] + 1))
    return distinct[places]


def _local_fit(x: np.ndarray, y: np.ndarray, robustness: np.ndarray, knot: float, radius: float) -> float:
    """Return the value at the knot of a line that is fitted with tricube weights."""
    near = slice(np.searchsorted(x, knot - radius), np.searchsorted(x, knot + radius, "right"))
    offsets = x[near] - knot
    weights = robustness[near]
    if radius:
        weights = weights * (1 - np.minimum(abs(offsets) / radius, 1) ** 3) ** 3
    if not weights.any():
        return float(y[np.searchsorted(x, knot)])
    centre = np.average(offsets, weights=weights)
    level = np.average(y[near], weights=weights)
    spread = np.average(np.square(offsets - centre), weights=weights)
    # Points that lie too close together say nothing of a slope.
    if np.sqrt(spread) <= 0.001 * (x[-1] - x[0]):
        return float(level)
    slope = np.average((offsets - centre) * y[near], weights=weights) / spread
    return float(level - slope * centre)
