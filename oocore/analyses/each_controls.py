"""What `compare_each` does when the labels that it pools as the reference differ among themselves."""

import numpy as np

from oocore.design.design import Design
from oocore.design.hypothesis import differs_within
from oocore.errors import StudyWarning, warn
from oocore.inference.multiple import LEVEL
from oocore.methods.many_groups.controls import Controls, ControlVariation
from oocore.methods.many_groups.screen import GroupResult
from oocore.study.record import Record
from oocore.study.study import Study

# Fewer controls than this say too little about how far one more could lie from them.
_ENOUGH_CONTROLS = 5
# Their spread is allowed for on weak evidence, since one too small to prove can still give false hits.
_WEAK_EVIDENCE = 0.2


def controls_of(given: Study, pooled: Study, design: Design) -> Controls | None:
    """The controls, if there are several and the design keeps them apart.

    `given` has the user's labels, and `pooled` is its part that the design is of.
    """
    reference = given.samples.reference
    if len(reference) < 2:
        return None
    codes = given.samples.group_codes(reference)[np.isin(given.samples.rows, pooled.samples.rows)]
    if len(np.unique(codes[codes >= 0])) < 2:
        return None
    if design.units is not None and differs_within(design.units, codes).any():
        cause = (
            "A unit holds several of the controls, and those were taken as one. If each group has a small "
            "effect of its own, as guides often do, that can pass for a finding."
        )
        way_out = (
            "To test each group against the spread among the controls, give the units as strata (--strata)."
        )
        warn(StudyWarning(cause, way_out))
        return None
    return Controls(design, codes, given.seed)


def against_controls(
    record: Record, results: list[GroupResult], variation: ControlVariation | None
) -> list[GroupResult]:
    """The results, in which a group must also stand out from the controls' spread, if they differ."""
    if variation is None or variation.pvalue > _WEAK_EVIDENCE:
        return results
    differ = "differ" if variation.pvalue <= LEVEL else "may differ"
    cause = (
        f"The controls {differ} among themselves (F = {variation.f_value:.2f}, p = {variation.pvalue:.2g}), "
        "so any group may have a small effect of its own."
    )
    if variation.df_between + 1 < _ENOUGH_CONTROLS:
        if variation.pvalue <= LEVEL:
            way_out = (
                f"The p-values count that as a finding. Name at least {_ENOUGH_CONTROLS} controls as the "
                "reference (--reference), and each group is tested against the spread among them."
            )
            warn(StudyWarning(cause, way_out))
        return results

    warn(StudyWarning(f"{cause} Each p-value allows for the spread among the controls, and is approximate."))
    record.approximate = True
    return [_at_least_as_a_control(result, variation) for result in results]


def _at_least_as_a_control(result: GroupResult, variation: ControlVariation) -> GroupResult:
    if result.separation is None:
        return result
    return result._replace(pvalue=max(result.pvalue, variation.pvalue_of(result.separation)))
