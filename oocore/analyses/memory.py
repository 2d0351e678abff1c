"""The memory that tests need, checked before the pass."""

from collections.abc import Sequence

from oocore.design.design import Design
from oocore.inference.permutation import batch_size
from oocore.methods.engine import summaries_for
from oocore.methods.method import Method
from oocore.metrics import MADD, Summary
from oocore.stream.memory import FEWER_SAMPLES, check_fits, check_task_fits, workers_with_room

# Each resample of each test is held as a statistic, as a count and in sorted copies of both.
_BYTES_PER_RESAMPLE = 64
# Taking covariates out needs these matrices of all pairs, and two more for each test.
_MATRICES_TO_ADJUST = 5
# A row of a permutation is held as its place, its label and their products with a matrix.
_BYTES_PER_PERMUTED_ROW = 32


def bytes_to_test(tests: Sequence[Method], needs: Sequence[Summary | MADD], design: Design) -> int:
    """The memory that these tests take for their matrices of all pairs, and for a batch of permutations."""
    n_matrices = len({*needs, *summaries_for(needs)})
    n_matrices += max(1, sum(test.workspace for test in tests))
    if design.adjusts:
        n_matrices += _MATRICES_TO_ADJUST + 2 * len(tests)
    batch_bytes = _BYTES_PER_PERMUTED_ROW * design.n_rows * batch_size(design)
    return 8 * n_matrices * design.n_samples**2 + batch_bytes


def check_matrices_fit(
    tests: Sequence[Method], needs: Sequence[Summary | MADD], design: Design, way_out: str | None = None
) -> None:
    """Refuse tests whose matrices of all pairs fit neither on a worker nor in this process."""
    nbytes = bytes_to_test(tests, needs, design)
    if workers_with_room(nbytes):
        # Only the pass's own matrices come back with the result.
        nbytes = 8 * len(summaries_for(needs)) * design.n_samples**2
    check_fits(nbytes, _testing(design), way_out or FEWER_SAMPLES)


def check_matrices_fit_in_tasks(
    tests: Sequence[Method],
    needs: Sequence[Summary | MADD],
    design: Design,
    n_tasks: int,
    way_out: str | None = None,
) -> None:
    """Refuse so many tasks, each with matrices of this design, if they cannot run side by side."""
    nbytes = bytes_to_test(tests, needs, design)
    check_task_fits(nbytes, _testing(design), way_out or FEWER_SAMPLES, n_tasks=n_tasks)


def check_resamples_fit(n_tests: int, design: Design, n_resamples: int) -> None:
    """Refuse more permutations than there is room to keep the statistics of."""
    n_kept = min(n_resamples, design.count)
    check_fits(_BYTES_PER_RESAMPLE * n_tests * n_kept, f"Keeping {n_kept:,} resamples", "Ask for fewer.")


def _testing(design: Design) -> str:
    return f"Testing {design.n_samples:,} samples"
