"""Units that are smaller in one group, and the random samples that make their sizes alike in all groups.

A small unit is noisier than a large one. So if the sizes go with the groups, units are not exchangeable even
where all samples have one distribution.
"""

import numpy as np

from oocore.design.association import sizes_follow_groups
from oocore.design.design import Design, generator
from oocore.errors import StudyWarning

# Sizes are matched on weak evidence, since a difference that is too small to prove can still mislead a test.
_MATCHING_LEVEL = 0.1


def matched_samples(design: Design, seed: int) -> np.ndarray:
    """Mark the samples to keep, so that the units of all groups have about the same sizes.

    All are kept unless the sizes go with the groups. Every unit keeps at least one.
    """
    units = design.units
    if units is None or not sizes_follow_groups(design, _MATCHING_LEVEL):
        return np.ones(design.n_samples, bool)
    sizes = np.bincount(units)
    wanted = sizes.copy()
    for rows in _members(design.strata):
        wanted[rows] = _matched_sizes(sizes[rows], design.codes[rows])
    order = np.lexsort((generator(seed, "unit sizes").random(len(units)), units))
    place_in_unit = np.argsort(order) - (sizes.cumsum() - sizes)[units]
    return np.asarray(place_in_unit < wanted[units])


def matching_warning(kept: np.ndarray | None = None) -> StudyWarning:
    """What a result says of the samples that were left out. Without `kept`, it gives no count."""
    count = "some" if kept is None else f"{np.count_nonzero(~kept):,} of the {len(kept):,}"
    return StudyWarning(
        "The units' sizes differ between the groups, and small units are noisier, which can pass for a "
        f"difference. So {count} samples were left out of the larger units, to give each group units of the "
        "same sizes. They were drawn at random, from the seed."
    )


def _matched_sizes(sizes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Cut each unit to the least size that any group has at the same quantile.

    Cutting all to the smallest would make them exchangeable too, but would let one small unit waste the rest.
    """
    ranked = [rows[np.argsort(sizes[rows], kind="stable")] for rows in _members(groups)]
    quantiles = np.empty(len(sizes))
    for rows in ranked:
        quantiles[rows] = (np.arange(len(rows)) + 0.5) / len(rows)
    return np.asarray(np.min([sizes[rows][(quantiles * len(rows)).astype(int)] for rows in ranked], axis=0))


def _members(codes: np.ndarray) -> list[np.ndarray]:
    """The positions of each code that occurs."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
