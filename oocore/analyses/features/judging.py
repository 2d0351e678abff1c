"""After the pass: the counts, and the warnings that only the data can give."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oocore.errors import StudyWarning
from oocore.inference.in_blocks import Call, median_in_blocks
from oocore.methods.features.base import Outcome
from oocore.methods.features.diagnostics import Diagnostics, genomic_inflation
from oocore.metrics import Tile
from oocore.stream.blas import one_blas_thread
from oocore.study.checks import StudyChecks
from oocore.study.measured import Measured


@dataclass(frozen=True, eq=False)
class Finding:
    """What the pass found in one comparison, beside the values for each feature."""

    #: Figures of the whole analysis, such as a prior.
    facts: dict[str, Any]
    n_dropped: int
    n_imputed: int
    n_constant: int
    #: The genomic inflation, or NaN if the features are not genotypes.
    inflation: float
    warnings: list[StudyWarning]


class _Review(NamedTuple):
    """The little that a `Finding` needs of one block of features."""

    facts: dict[str, Any]
    n_tested: int
    n_constant: int
    #: The p-values of the probed features in the block.
    probed: np.ndarray
    #: What the test's own `review` returned.
    of_test: Any


@dataclass(frozen=True, eq=False)
class Judge:
    """Holds what the checks of one comparison need, so that a task can run them beside the data."""

    checks: StudyChecks
    diagnostics: Diagnostics
    #: The warnings that were given before the pass.
    known: list[StudyWarning]

    def has_inflation(self, measured: Measured) -> bool:
        values, _ = measured.results["probe"]
        return self.diagnostics.has_inflation(values)

    def review(self, outcome: Outcome, measured: Measured, block: range) -> _Review:
        _, positions = measured.results["probe"]
        pvalues = outcome.tested_pvalues()
        first, last = np.searchsorted(positions, [block.start, block.stop])
        return _Review(
            facts=outcome.facts,
            n_tested=int(np.count_nonzero(~np.isnan(pvalues))),
            n_constant=int(np.count_nonzero(outcome.constant)),
            probed=pvalues[positions[first:last] - block.start],
            of_test=self.diagnostics.test.review(outcome.variables),
        )

    def finding(self, reviews: list[_Review], measured: Measured, median_pvalue: float) -> Finding:
        """The counts and the new warnings. `measured` holds the probed features."""
        tile = Tile(*measured.results["probe"])
        tallies = measured.tallies
        looks_like_counts = tallies is not None and bool((tallies[0] > 0).any())
        inflation = genomic_inflation(median_pvalue, sum(review.n_tested for review in reviews))
        probed = np.concatenate([review.probed for review in reviews])

        warnings = self.checks.transform_warnings(measured)
        if (groups := self.diagnostics.built.groups) is not None:
            warnings += self.checks.warnings(groups, tallies, each_feature=True)
        warnings += self.diagnostics.inflation_warnings(inflation, tile, probed)
        with one_blas_thread():
            warnings += self.diagnostics.warnings(tile, looks_like_counts)
        warnings += self.diagnostics.test.late_warnings([review.of_test for review in reviews])
        return Finding(
            facts=reviews[0].facts,
            n_dropped=measured.n_dropped,
            n_imputed=measured.n_imputed,
            n_constant=sum(review.n_constant for review in reviews),
            inflation=inflation,
            warnings=[warning for warning in warnings if warning not in self.known],
        )


def findings_in_blocks(
    call: Call, judge: Any, measured: Any, outcomes: list[Any], blocks: list[range]
) -> Any:
    """The `Finding` of the outcomes of all blocks, by steps as in `oocore.inference.in_blocks`."""
    has_inflation = call(Judge.has_inflation, judge, measured)
    median = median_in_blocks(call, [call(_pvalues_if, outcome, has_inflation) for outcome in outcomes])
    reviews = [
        call(Judge.review, judge, outcome, measured, block)
        for outcome, block in zip(outcomes, blocks, strict=True)
    ]
    return call(Judge.finding, judge, reviews, measured, median)


def _pvalues_if(outcome: Outcome, is_wanted: bool) -> np.ndarray:
    return outcome.tested_pvalues() if is_wanted else np.empty(0)
