"""Each group's sum of midranks, and what its null distribution needs, from a table of ties.

Both kernels fill `out[:, feature, group]` with three sums of midranks, each measured from the middle rank:
the group's own, and the squares and the cubes of all samples that it is ranked with.
"""

import numpy as np

from oocore.kernels.jit import kernel


@kernel
def among_all(
    starts: np.ndarray, runs: np.ndarray, groups: np.ndarray, counts: np.ndarray, out: np.ndarray
) -> None:
    """Rank each group among all samples."""
    for feature in range(len(starts) - 1):
        entries = slice(starts[feature], starts[feature + 1])
        own_runs = runs[entries]
        own_groups = groups[entries].view(np.uint32)
        own_counts = counts[entries]
        n_samples = own_counts.sum()
        sums = out[0, feature]
        sums[:] = 0
        squares = 0.0
        cubes = 0.0
        below = 0
        first = np.uint64(0)
        while first < len(own_runs):
            end = first
            tied = 0
            while end < len(own_runs) and own_runs[end] == own_runs[first]:
                tied += own_counts[end]
                end += np.uint64(1)
            midrank = below + (tied - n_samples) / 2
            for entry in range(first, end):
                sums[own_groups[entry]] += own_counts[entry] * midrank
            squares += tied * midrank**2
            cubes += tied * midrank**3
            below += tied
            first = end
        out[1, feature] = squares
        out[2, feature] = cubes


@kernel
def with_reference(
    starts: np.ndarray,
    runs: np.ndarray,
    groups: np.ndarray,
    counts: np.ndarray,
    reference: int,
    out: np.ndarray,
) -> None:
    """Rank each group with the reference alone. The reference's own figures mean nothing.

    A run of t samples at midrank r takes (t³ - t) / 12 off the squares that untied ranks have, and adds
    -r (t³ - t) / 4 to their cubes. The runs that only the reference has are summed once for all groups, so
    the time does not grow with the number of groups.
    """
    n_groups = out.shape[2]
    in_run = np.zeros(n_groups, np.int64)
    # For each group: its samples so far, its wins over the reference, and what it adds to the reference's
    # sums of t³ - t and of that times the midrank.
    state = np.empty((n_groups, 4))
    for feature in range(len(starts) - 1):
        entries = slice(starts[feature], starts[feature + 1])
        own_runs = runs[entries]
        own_groups = groups[entries].view(np.uint32)
        own_counts = counts[entries]
        state[:] = 0
        below = 0.0
        ties = 0.0
        ranked_ties = 0.0
        first = np.uint64(0)
        while first < len(own_runs):
            end = first
            while end < len(own_runs) and own_runs[end] == own_runs[first]:
                in_run[own_groups[end]] += own_counts[end]
                end += np.uint64(1)
            shared = float(in_run[reference])
            shared_ties = shared**3 - shared
            shared_midrank = below + shared / 2
            for entry in range(first, end):
                group = own_groups[entry]
                # This is 0 if the group has had its turn in this run.
                count = float(in_run[group])
                in_run[group] = 0
                tied = shared + count
                pair_ties = tied**3 - tied
                seen = state[group, 0]
                state[group, 0] = seen + count
                state[group, 1] += count * shared_midrank
                state[group, 2] += pair_ties - shared_ties
                # The group's samples also raise the midrank of each later run of the reference. That is
                # added at the end for all of its runs, and taken off here for those so far.
                state[group, 3] += (
                    (pair_ties - shared_ties) * (shared_midrank + seen)
                    + pair_ties * count / 2
                    - count * (ties + shared_ties)
                )
            below += shared
            ties += shared_ties
            ranked_ties += shared_ties * shared_midrank
            first = end

        for group in range(n_groups):
            size = state[group, 0]
            n_samples = size + below
            all_ties = ties + state[group, 2]
            all_ranked_ties = ranked_ties + state[group, 3] + size * ties
            squares = (n_samples**3 - n_samples - all_ties) / 12
            # With one value there is no spread, whatever rounding leaves. Otherwise there is n (n - 1) / 4.
            is_constant = squares < n_samples * (n_samples - 1) / 8
            out[0, feature, group] = state[group, 1] - size * below / 2
            out[1, feature, group] = 0.0 if is_constant else squares
            out[2, feature, group] = (all_ties * n_samples / 2 - all_ranked_ties) / 4
