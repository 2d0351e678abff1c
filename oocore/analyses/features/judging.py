"""After the pass: the warnings that only the data can give."""

from dataclasses import dataclass

import numpy as np

from oocore.analyses.features.layout import Finding
from oocore.errors import StudyWarning
from oocore.methods.features.base import Outcome
from oocore.methods.features.diagnostics import Diagnostics
from oocore.metrics import Tile
from oocore.stream.blas import one_blas_thread
from oocore.study.checks import StudyChecks
from oocore.study.measured import Measured


@dataclass(frozen=True, eq=False)
class Judge:
    """Holds what the checks of one level need, so that a task can run them beside the data."""

    checks: StudyChecks
    diagnostics: Diagnostics
    #: The warnings that were given before the pass.
    known: list[StudyWarning]

    def finding(self, outcome: Outcome, measured: Measured) -> Finding:
        """The outcome with its counts and new warnings. `measured` holds the probed features."""
        values, positions = measured.results["probe"]
        tallies = measured.tallies
        looks_like_counts = tallies is not None and bool((tallies[0] > 0).any())
        tile = Tile(values, positions)
        pvalues = np.where(outcome.constant, np.nan, outcome.variables["pvalue"])
        inflation = self.diagnostics.inflation(values, pvalues)

        warnings = self.checks.transform_warnings(measured)
        if (groups := self.diagnostics.built.groups) is not None:
            warnings += self.checks.warnings(groups, tallies, each_feature=True)
        warnings += self.diagnostics.inflation_warnings(inflation, tile, pvalues[positions])
        with one_blas_thread():
            warnings += self.diagnostics.warnings(tile, looks_like_counts)
        new = [warning for warning in warnings if warning not in self.known]
        return Finding(outcome, measured.n_dropped, measured.n_imputed, inflation, new)
