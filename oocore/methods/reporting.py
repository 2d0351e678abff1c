"""What is reported beside the p-values of tests: the metric that is shown, and doubts about a null."""

from collections.abc import Sequence

from oocore.design.design import Design
from oocore.design.limits import resolution_warnings
from oocore.errors import StudyWarning
from oocore.inference.multiple import LEVEL
from oocore.methods.engine import Verdict
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import Suite
from oocore.metrics import MADD, METRICS, Metric, Summary


def shown_metric(needs: Sequence[Summary | MADD]) -> Metric | MADD:
    """The metric of the plots and the effect size: the Euclidean one, unless the tests use only others."""
    metrics = [need for need in needs if isinstance(need, Metric | MADD)]
    return metrics[0] if metrics and METRICS["euclidean"] not in metrics else METRICS["euclidean"]


def has_fitted_null(tests: Sequence[Method], design: Design) -> bool:
    """Whether the p-value comes from a curve or a limit, which is approximate. Combined tests never do."""
    return len(tests) == 1 and tests[0].null_for(design) not in ("permutation", "exact")


def smallest_pvalue(suite: Suite, design: Design, n_resamples: int) -> float:
    """The least p-value that the tests could give, however much the groups differ. A formula's is 0."""
    if suite.rotates:
        return 0.0 if design.tested_df == 1 else 1 / (n_resamples + 1)
    if has_fitted_null(suite.tests, design):
        return 0.0
    if len(suite.tests) == 1 and suite.tests[0].null_for(design) == "exact":
        return design.smallest_exact_pvalue
    return design.smallest_pvalue(n_resamples)


def reach_warnings(
    suite: Suite, design: Design, n_resamples: int, level: float = LEVEL
) -> list[StudyWarning]:
    """A warning if the design, or the number of resamples, keeps these tests from reaching the level."""
    if not suite.rotates:
        return resolution_warnings(design, n_resamples, level)
    smallest = smallest_pvalue(suite, design, n_resamples)
    if smallest <= level:
        return []
    cause = f"{n_resamples} rotations cannot reach p = {level:g}: the smallest is {smallest:.3g}."
    return [StudyWarning(cause, "Use more resamples.")]


def describe_rotation(design: Design) -> str:
    """The sentence that stands in the record where that on the permutations would."""
    rows = (
        f"{design.n_rows:,} samples" if design.units is None else f"means of the {design.n_rows:,} replicates"
    )
    n_strata = design.model.strata.max() + 1
    taken_out = []
    if n_strata > 1:
        taken_out.append(f"the means of {n_strata:,} strata")
    if design.model.slopes.shape[1]:
        taken_out.append("the covariates")
    less = f", less {' and '.join(taken_out)}," if taken_out else ""
    degrees = "1 degree" if design.residual_df == 1 else f"{design.residual_df:,} degrees"
    return f"The {rows}{less} were rotated and not relabelled, with {degrees} of freedom for the error."


def null_warnings(names: Sequence[str], verdict: Verdict, pooled: PooledSample) -> list[StudyWarning]:
    """The reasons not to trust a p-value that the tests of these names came upon, each once."""
    warnings = [StudyWarning(text) for text in dict.fromkeys(pooled.warnings)]
    for name, outcome in zip(names, verdict.outcomes, strict=True):
        if outcome.warning:
            cause = f"The {outcome.null} null of {name} may not hold: {outcome.warning}."
            warnings.append(StudyWarning(cause, 'Use null="permutation".'))
    return warnings
