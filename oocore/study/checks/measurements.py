"""Warnings about groups that were measured differently: to another depth, or with more gaps."""

from dataclasses import dataclass

import numpy as np

from oocore.design.association import Association, association
from oocore.design.design import Design
from oocore.errors import USE_VOOM, StudyWarning, listing

# Samples that differ at random leave a permutation test valid, so a difference must be beyond chance.
_LEVEL = 0.02
# Thousands of samples can prove a difference that is too small to matter.
_LEAST_DEPTH_RATIO = 1.05
_LEAST_GAP_RATIO = 1.1
# The design allows for a tally of which it leaves less than this share.
_LEAST_LEFT = 0.01


@dataclass(frozen=True, eq=False)
class Depths:
    """How deeply each sample was sequenced, up to a common factor."""

    values: np.ndarray
    #: The sums of the raw counts, where the values are size factors.
    totals: np.ndarray | None = None

    def take(self, samples: np.ndarray) -> "Depths":
        return Depths(self.values[samples], None if self.totals is None else self.totals[samples])


def depth_warnings(
    depths: Depths, design: Design, transform: str | None, *, each_feature: bool = False
) -> list[StudyWarning]:
    """A warning if one group was sequenced more deeply than another."""
    found = _uneven_depth(depths.values, design)
    if found is None:
        return []
    if depths.totals is not None:
        # In libraries of one size, a gene that takes many of a group's reads lowers its size factors.
        in_totals = _uneven_depth(depths.totals, design)
        if (
            in_totals is None
            or in_totals.means[found.means.argmax()] <= in_totals.means[found.means.argmin()]
        ):
            return []
    ratio = _depth_ratio(found)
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
        way_out = 'Give the raw counts with transform="thin" (--transform thin).'
    else:
        cause = (
            f"{finding}, and that alone makes groups differ: after {transform}, shallow samples still have "
            "more noise and more zeros."
        )
        way_out = 'Use transform="thin" (--transform thin) on the raw counts.'
    # Thinning compares shares, so one gene that changes would make all the others differ.
    return [StudyWarning(cause, USE_VOOM if each_feature else way_out)]


def _uneven_depth(depths: np.ndarray, design: Design) -> Association | None:
    """The fit of the log depths on the groups, if these differ enough to matter."""
    if not (depths > 0).any():
        return None
    found = association(np.log(np.maximum(depths, depths[depths > 0].min())), design)
    ratio = _depth_ratio(found)
    # A few samples can seldom prove a difference, but one of twofold matters however it came about.
    level = _LEVEL if ratio < 2 else 0.1
    if ratio < _LEAST_DEPTH_RATIO or found.pvalue > level or found.left < _LEAST_LEFT:
        return None
    return found


def _depth_ratio(found: Association) -> float:
    return float(np.exp(np.ptp(found.means)))


def gap_warnings(shares: np.ndarray, design: Design, *, each_feature: bool = False) -> list[StudyWarning]:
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
    if each_feature:
        way_out = (
            'Use missing="omit" with test="moderated-t" or "t" (--missing omit --test moderated-t), which '
            "fits each feature on the samples that have it."
        )
        return [StudyWarning(cause, way_out)]
    return [StudyWarning(cause, 'Use missing="drop" (--missing drop) to test the complete features only.')]


def _ends(means: np.ndarray, design: Design) -> tuple[str, str]:
    """The names of the groups with the largest and the smallest mean."""
    return listing([design.labels[means.argmax()]]), listing([design.labels[means.argmin()]])
