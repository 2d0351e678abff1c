"""What is reported beside the p-values of tests: the metric that is shown, and doubts about a null."""

from collections.abc import Sequence

from oocore.design.design import Design
from oocore.errors import StudyWarning
from oocore.methods.engine import Verdict
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.metrics import MADD, METRICS, Metric, Summary


def shown_metric(needs: Sequence[Summary | MADD]) -> Metric | MADD:
    """The metric of the plots and the effect size: the Euclidean one, unless the tests use only others."""
    metrics = [need for need in needs if isinstance(need, Metric | MADD)]
    return metrics[0] if metrics and METRICS["euclidean"] not in metrics else METRICS["euclidean"]


def has_fitted_null(tests: Sequence[Method], design: Design) -> bool:
    """Whether the p-value comes from a curve or a limit, which is approximate. Combined tests never do."""
    return len(tests) == 1 and tests[0].null_for(design) not in ("permutation", "exact")


def null_warnings(names: Sequence[str], verdict: Verdict, pooled: PooledSample) -> list[StudyWarning]:
    """The reasons not to trust a p-value that the tests of these names came upon, each once."""
    warnings = [StudyWarning(text) for text in dict.fromkeys(pooled.warnings)]
    for name, outcome in zip(names, verdict.outcomes, strict=True):
        if outcome.warning:
            cause = f"The {outcome.null} null of {name} may not hold: {outcome.warning}."
            warnings.append(StudyWarning(cause, 'Use null="permutation".'))
    return warnings
