"""The memory that tests need, checked before the pass."""

from collections.abc import Sequence

from oocore.design.design import Design
from oocore.methods.engine import summaries_for
from oocore.methods.method import Method
from oocore.metrics import MADD, Summary
from oocore.stream.memory import FEWER_SAMPLES, check_fits

# Each resample of each test is held as a statistic, as a count and in sorted copies of both.
_BYTES_PER_RESAMPLE = 64
# Taking covariates out needs these matrices of all pairs, and two more for each test.
_MATRICES_TO_ADJUST = 5


def check_matrices_fit(
    tests: Sequence[Method],
    needs: Sequence[Summary | MADD],
    design: Design,
    *,
    at_once: int = 1,
    way_out: str | None = None,
) -> None:
    """Refuse tests whose matrices of all pairs cannot fit, if so many studies of this design run at once."""
    n_matrices = len({*needs, *summaries_for(needs)})
    n_matrices += max(1, sum(test.workspace for test in tests))
    if design.adjusts:
        n_matrices += _MATRICES_TO_ADJUST + 2 * len(tests)
    nbytes = 8 * n_matrices * at_once * design.n_samples**2
    check_fits(nbytes, f"Testing {design.n_samples:,} samples", way_out or FEWER_SAMPLES)


def check_resamples_fit(n_tests: int, design: Design, n_resamples: int) -> None:
    """Refuse more permutations than there is room to keep the statistics of."""
    n_kept = min(n_resamples, design.count)
    check_fits(_BYTES_PER_RESAMPLE * n_tests * n_kept, f"Keeping {n_kept:,} resamples", "Ask for fewer.")
