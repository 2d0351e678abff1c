"""Samples that lie far from all others."""

import numpy as np
from scipy import special

# How many times further from the others than a typical sample of its group an outlier lies, at the least.
_LEAST_RATIO = 1.5
# And how many times further than the furthest of the rest.
_LEAST_LEAD = 1.15
# A sample whose neighbours are this many typical distances away is outlying however wide the rest's tail.
_GROSS_RATIO = 3
_FEWEST_FOR_GROSS = 25
# More samples than this share are a part of the distribution, not outliers from it.
_MOST = 0.1
_NEIGHBOURS = 3
_LEVEL = 0.01
_FEWEST_SAMPLES = _SMALL_GROUP = 5


def outlying(distances: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Find the samples that lie far from all others.

    A sample's remoteness is its median distance to the rest of its group, as a ratio to that of the group's
    median sample, so a group that is only wider has no outliers. The most remote samples, up to a tenth of
    all, are outlying if

    - that ratio is at least 1.5;
    - so is the like ratio of the distance to the third nearest sample of any group, which it is not for a
      member of a cluster, or for a sample that lies in another group;
    - a gap of 15% parts them from the rest, and their log ratios are beyond the Bonferroni bound at 1% for
      the spread of the rest's. As in Rosner (1983), several are set aside at once, so none hides another.
      From 25 samples on, the bound is waived for one whose third nearest is 3 typical distances away.

    Parameters
    ----------
    distances : numpy.ndarray
        The square matrix of distances between samples.
    codes : numpy.ndarray
        Each sample's group, as a number.

    Returns
    -------
    numpy.ndarray
        The positions of the outlying samples, the most remote first.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.spatial.distance import cdist
    >>> from oocore.methods.outliers import outlying
    >>> values = np.random.default_rng(0).normal(size=(20, 200))
    >>> values[7] *= 3
    >>> outlying(cdist(values, values), np.arange(20) % 2).tolist()
    [7]
    """
    if len(codes) < _FEWEST_SAMPLES or not distances.any():
        return np.empty(0, int)
    remoteness, isolation, clearance = _log_ratios(distances, np.asarray(codes))
    order = np.argsort(-remoteness, kind="stable")
    found = order[: _n_extreme(remoteness[order], clearance[order], len(np.unique(codes)))]
    return found[np.minimum(remoteness, isolation)[found] >= np.log(_LEAST_RATIO)]


def _log_ratios(distances: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return the logs of each sample's remoteness, isolation and clearance, with shape (3, samples).

    Remoteness is the median distance to the sample's group, and isolation the distance to a near neighbour.
    Each is divided by its typical value in the group. Clearance is that same distance to a near neighbour,
    divided by the group's typical median distance.
    """
    scores = np.zeros((2, len(codes)))
    step = max(1, 2**18 // len(codes))
    for code in np.unique(codes):
        members = np.flatnonzero(codes == code)
        # The lower median and a near neighbour, so that in a small group neither is the outlier itself.
        middle = len(members) // 2
        near = int(np.clip(len(members) - 2, 1, _NEIGHBOURS))
        for rows in np.split(members, range(step, len(members), step)):
            band = distances[rows]
            scores[0, rows] = np.partition(band[:, members], middle, axis=1)[:, middle]
            scores[1, rows] = np.partition(band, near, axis=1)[:, near]
    overall = _typical(scores)
    ratios = scores[[0, 1, 1]]
    for code in np.unique(codes):
        members = codes == code
        typical = _typical(scores[:, members])
        if members.sum() <= _SMALL_GROUP:
            # A few samples can lie close together by chance.
            typical = np.maximum(typical, overall)
        ratios[:, members] /= typical[[0, 1, 0]]
    return np.log(np.maximum(ratios, 1e-3))


def _typical(scores: np.ndarray) -> np.ndarray:
    """Return each row's lower median, as a column. Samples that are copies of most others do not count."""
    return np.array([[np.quantile(row[row > 0], 0.5, method="lower") if row.any() else 1] for row in scores])


def _n_extreme(descending: np.ndarray, clearance: np.ndarray, n_groups: int) -> int:
    """Count the largest values that are too large for the spread of those below them."""
    n_samples = len(descending)
    most = max(int(_MOST * n_samples), 2 if n_samples >= 8 else 1)
    for count in range(most, 0, -1):
        weakest = descending[count - 1]
        rest = descending[count:]
        df = max(len(rest) - n_groups, 1)
        # The tail that matters is the upper one, which is the longer unless there are very many features.
        squares = max(2 * np.square(rest[rest > 0]).sum(), np.square(rest).sum())
        fence = -special.stdtrit(df, _LEVEL / n_samples) * np.sqrt(squares / df)
        gross = n_samples >= _FEWEST_FOR_GROSS and clearance[count - 1] > np.log(_GROSS_RATIO)
        leads_the_rest = weakest > rest[0] + np.log(_LEAST_LEAD)
        if (gross or weakest > fence) and leads_the_rest:
            return count
    return 0
