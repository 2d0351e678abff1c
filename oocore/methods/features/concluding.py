"""From the figures of the features to their outcome, block by block, so that no step holds all features."""

from dataclasses import replace
from typing import Any

import numpy as np

from oocore.inference.in_blocks import Call, adjusted_in_blocks, at_once
from oocore.methods.features.base import FeatureTest, Figures, Outcome, Overall, Total
from oocore.methods.features.linear import LinearTest
from oocore.methods.features.prior import Prior, Variances, prior_in_blocks


def in_order(parts: list[Figures], block: range, n_figures: int) -> np.ndarray:
    """Lay out the figures of a block's features as (figures, features), with NaN for those that have none."""
    ordered = np.empty((n_figures, len(block)))
    if sum(len(part.positions) for part in parts) < len(block):
        ordered[:] = np.nan
    for positions, figures in parts:
        places = positions - block.start
        if len(places) and (np.diff(places) == 1).all():
            ordered[:, places[0] : places[-1] + 1] = figures
        else:
            ordered[:, places] = figures
    return ordered


def outcomes_in_blocks(call: Call, kind: FeatureTest, test: Any, blocks: list[Any], total: Any) -> list[Any]:
    """Return the `Outcome` of each block of figures, by steps as in `oocore.inference.in_blocks`.

    The steps are given `test` and its `total` over all features. `kind` is any test with the same options,
    and decides which steps there are.
    """
    prior = Prior()
    if isinstance(kind, LinearTest) and kind.moderated:
        prior = prior_in_blocks(call, [call(_variances, test, block) for block in blocks])
    overall = call(_overall, test, total, prior, [call(_survey, test, block) for block in blocks])
    outcomes = [call(_concluded, test, block, overall) for block in blocks]
    if kind.stepwise is None:
        return outcomes
    pvalues = [call(Outcome.tested_pvalues, outcome) for outcome in outcomes]
    adjusted = adjusted_in_blocks(call, kind.stepwise, pvalues)
    return [call(_with_adjusted, outcome, own) for outcome, own in zip(outcomes, adjusted, strict=True)]


def outcome_at_once(test: FeatureTest, total: Total) -> Outcome:
    """Return the outcome of all features, from a total that still holds their figures."""
    parts = [total.take_figures()]
    figures = in_order(parts, range(test.n_features), total.n_figures)
    (outcome,) = outcomes_in_blocks(at_once, test, test, [figures], total)
    return outcome


def _variances(test: LinearTest, figures: np.ndarray) -> Variances:
    return test.estimates(figures).variances()


def _survey(test: FeatureTest, figures: np.ndarray) -> Any:
    return test.survey(figures)


def _overall(test: FeatureTest, total: Total, prior: Prior, surveys: list[Any]) -> Overall:
    return Overall(total.maxima, prior, test.share(surveys), total.kept)


def _concluded(test: FeatureTest, figures: np.ndarray, overall: Overall) -> Outcome:
    outcome = test.conclude(figures, overall)
    variables = {}
    for name, values in outcome.variables.items():
        # A view would keep all the figures in memory, and they must not be written into.
        variables[name] = values.copy() if np.may_share_memory(values, figures) else values
        if not name.startswith(("mean", "n_observed")):
            variables[name][outcome.constant] = 1 if name.endswith("pvalue") else 0
    return replace(outcome, variables=variables, kept=overall.kept)


def _with_adjusted(outcome: Outcome, adjusted: np.ndarray) -> Outcome:
    adjusted = np.where(outcome.constant, 1, adjusted)
    return replace(outcome, variables=outcome.variables | {"adjusted_pvalue": adjusted})
