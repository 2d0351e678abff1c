"""Warnings about groups that were measured differently: to another depth, or with more gaps."""

import numpy as np

from oocore.design.association import association
from oocore.design.design import Design
from oocore.errors import StudyWarning, listing

# Samples that differ at random leave a permutation test valid, so a difference must be beyond chance.
_LEVEL = 0.02
# Thousands of samples can prove a difference that is too small to matter.
_LEAST_DEPTH_RATIO = 1.05
_LEAST_GAP_RATIO = 1.1
# The design allows for a tally of which it leaves less than this share.
_LEAST_LEFT = 0.01


def depth_warnings(depths: np.ndarray, design: Design, transform: str | None) -> list[StudyWarning]:
    """A warning if one group was sequenced more deeply than another."""
    if not (depths > 0).any():
        return []
    found = association(np.log(np.maximum(depths, depths[depths > 0].min())), design)
    ratio = float(np.exp(np.ptp(found.means)))
    # A few samples can seldom prove a difference, but one of twofold matters however it came about.
    level = _LEVEL if ratio < 2 else 0.1
    if ratio < _LEAST_DEPTH_RATIO or found.pvalue > level or found.left < _LEAST_LEFT:
        return []
    deep, shallow = _ends(found.means, design)
    times = f"{ratio:.2f}" if ratio < 1.2 else f"{ratio:.1f}"
    finding = f"The samples of {deep} have about {times} times the depth of those of {shallow}"
    if design.adjusts:
        finding += ", at like covariates"
    if transform is None:
        cause = (
            f"The values look like counts, or like counts that were rescaled. {finding}, and that alone "
            "makes groups differ."
        )
        return [StudyWarning(cause, 'Give the raw counts with transform="thin" (--transform thin).')]
    cause = (
        f"{finding}, and that alone makes groups differ: after {transform}, shallow samples still have more "
        "noise and more zeros."
    )
    return [StudyWarning(cause, 'Use transform="thin" (--transform thin) on the raw counts.')]


def gap_warnings(shares: np.ndarray, design: Design) -> list[StudyWarning]:
    """A warning if more values were imputed in one group than in another."""
    if not shares.any():
        return []
    found = association(np.arcsin(np.sqrt(shares)), design)
    means = np.bincount(design.codes, design.unit_means(shares[:, None])[:, 0]) / design.sizes
    most = means[found.means.argmax()]
    fewest = means[found.means.argmin()]
    if found.pvalue > _LEVEL or most < _LEAST_GAP_RATIO * fewest or found.left < _LEAST_LEFT:
        return []
    first, second = _ends(found.means, design)
    cause = (
        f"The groups differ in their gaps: {100 * most:.2g}% of the values of {first} were imputed, and "
        f"{100 * fewest:.2g}% of those of {second}. Imputing pulls samples towards the middle, and that "
        "alone makes groups differ."
    )
    return [StudyWarning(cause, 'Use missing="drop" (--missing drop) to test the complete features only.')]


def _ends(means: np.ndarray, design: Design) -> tuple[str, str]:
    """The names of the groups with the largest and the smallest mean."""
    return listing([design.labels[means.argmax()]]), listing([design.labels[means.argmin()]])
