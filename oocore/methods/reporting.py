"""What is reported beside the p-values of tests: the metric that is shown, and doubts about a null."""

from collections.abc import Sequence

from oocore.errors import StudyWarning
from oocore.methods.engine import Verdict
from oocore.methods.pooled import PooledSample
from oocore.metrics import MADD, METRICS, Metric, Summary


def shown_metric(needs: Sequence[Summary | MADD]) -> Metric | MADD:
    """The metric of the plots and the effect size: the Euclidean one, unless the tests use only others."""
    metrics = [need for need in needs if isinstance(need, Metric | MADD)]
    return metrics[0] if metrics and METRICS["euclidean"] not in metrics else METRICS["euclidean"]


def null_warnings(names: Sequence[str], verdict: Verdict, pooled: PooledSample) -> list[StudyWarning]:
    """The reasons not to trust a p-value that the tests of these names came upon, each once."""
    warnings = [StudyWarning(text) for text in dict.fromkeys(pooled.warnings)]
    for name, outcome in zip(names, verdict.outcomes, strict=True):
        if outcome.warning:
            cause = f"The {outcome.null} null of {name} may not hold: {outcome.warning}."
            warnings.append(StudyWarning(cause, 'Use null="permutation".'))
    return warnings
