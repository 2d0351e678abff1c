"""Runs the permutations beside the matrices: on this machine's threads, or on a cluster's workers."""

import numpy as np
from dask.utils import format_bytes

from oocore.errors import StudyWarning, warn
from oocore.inference.permutation import PermutationTest, Share, count_batches
from oocore.inference.relabellings import Plan
from oocore.methods.pooled import PooledSample
from oocore.stream.blas import one_blas_thread
from oocore.stream.held import Held, Here, OnCluster
from oocore.stream.running import Advance
from oocore.stream.sizes import sized

# With fewer rows than this, dividing the permutations costs more than it gains.
_FEWEST_ROWS_TO_DIVIDE = 1000

sized(PooledSample)
sized(PermutationTest)


def with_room_to_test(held: Held, nbytes: int) -> Held:
    """Leave the matrices on the workers if the tests fit there, and otherwise fetch them."""
    placed = held.with_room_for(nbytes)
    if isinstance(held, OnCluster) and isinstance(placed, Here):
        cause = (
            f"The tests need about {format_bytes(nbytes)} of memory, which no worker has, so the "
            "permutations ran on the client."
        )
        warn(StudyWarning(cause, "Give the workers more memory to have them share that work."))
    return placed


def permute(test: Held, plan: Plan, advance: Advance | None) -> list[Held]:
    """The statistics of a held `PermutationTest` in consecutive shares. Its plan is as large as this."""
    if plan.design.n_rows >= _FEWEST_ROWS_TO_DIVIDE:
        return test.in_shares(_permute_share, max(count_batches(plan), 1), advance)
    return [test.with_progress(PermutationTest.permute, advance)]


def _permute_share(test: PermutationTest, share: Share, advance: Advance | None) -> np.ndarray:
    test.prepare()
    with one_blas_thread():
        return test.permute(share, advance)
