"""Cramér–von Mises statistics from a table of ties, and the moments that their p-values are computed from.

Let D(j) be a group's number of samples in the runs up to the j-th, less its expectation. The kernels give
Q, the sum over runs of (run length) D(j)². Its null distribution is found by fixing D at one run, the pivot.

The samples on each side of the pivot are then permuted among themselves. Let u be the share of a side that
lies between its outer end and the end of a run, and w that run's length. With D = d at the pivot, the side
adds the sum of w (d u + B)² to Q, where B is a hypergeometric bridge. In terms of the group's samples x and y
on that side, this is

    d² sum(w u²) + sum over x of (2 d l(x) + r(x, x)) + sum over x != y of r(x, y),

where l(x) = sum(w u e(x)), r(x, y) = sum(w e(x) e(y)), and e(x) is 1 - u if x lies within u, and else -u.
A side is described by the moments of l and r for random x, y and z, which are listed in `MOMENTS`.
"""

from typing import Any

import numpy as np

from oocore.kernels.jit import kernel, piece

#: What is kept of a side, in order. In the products, r is r(x, x) less its mean.
MOMENTS = (
    "samples",
    "sum(w u²)",
    "r(x, x)",
    "l²",
    "l r",
    "r²",
    "l³",
    "l² r",
    "l r²",
    "r³",
    "l(x) r(x, y) l(y)",
    "r(x, y)²",
    "r(x, y) r(y, z) r(z, x)",
    "the largest w u",
    "the largest w (1 - u)",
)
_PAST_THE_END = 2**31 - 1


@kernel
def among_all(
    starts: np.ndarray,
    runs: np.ndarray,
    groups: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    out: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Compare each group with all samples.

    `out[:, feature, group]` gets Q, the group's sum of midranks from the middle rank, and its number of
    samples up to the pivot. `moments[feature]` gets those of the two sides, or zeros for a constant feature.
    """
    n_samples = sizes.sum()
    shares = sizes / n_samples
    lengths = np.empty(n_samples)
    last_untied = untied_pivot = -1
    for feature in range(len(starts) - 1):
        entries = slice(starts[feature], starts[feature + 1])
        own_runs = runs[entries].view(np.uint32)
        own_groups = groups[entries].view(np.uint32)
        own_counts = counts[entries]
        n_runs = own_runs[-1] + 1
        lengths[:n_runs] = 0
        for entry in range(len(own_runs)):
            lengths[own_runs[entry]] += own_counts[entry]
        # Features without ties have the same moments.
        is_untied = n_runs == n_samples
        if is_untied and last_untied >= 0:
            moments[feature] = moments[last_untied]
            pivot = untied_pivot
        else:
            pivot = _describe(lengths[:n_runs], moments[feature])
        if is_untied:
            last_untied = feature
            untied_pivot = pivot
        _sum_over_runs(own_runs, own_groups, own_counts, lengths[:n_runs], shares, pivot, out[:, feature])


@piece
def _sum_over_runs(
    runs: np.ndarray,
    groups: np.ndarray,
    counts: np.ndarray,
    lengths: np.ndarray,
    shares: np.ndarray,
    pivot: int,
    out: np.ndarray,
) -> None:
    """Fill in one feature's figures for all groups, with shape (3, groups)."""
    n_samples = lengths.sum()
    n_groups = len(shares)
    seen = np.zeros(n_groups)
    squares = np.zeros(n_groups)
    out[:] = 0
    below = 0.0
    entry = np.uint64(0)
    for run in range(len(lengths)):
        length = lengths[run]
        midrank = below + (length - n_samples) / 2
        while entry < len(runs) and runs[entry] == run:
            seen[groups[entry]] += counts[entry]
            out[1, groups[entry]] += counts[entry] * midrank
            entry += np.uint64(1)
        below += length
        for group in range(n_groups):
            squares[group] += length * (seen[group] - shares[group] * below) ** 2
        if run == pivot:
            out[2] = seen
    out[0] = squares


@kernel
def with_reference(
    starts: np.ndarray,
    runs: np.ndarray,
    groups: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    reference: int,
    out: np.ndarray,
    moments: np.ndarray,
) -> None:
    """As `among_all`, for each group and the reference alone. `moments[feature, group]` is that pair's."""
    n_groups = len(sizes)
    # Each group has a stretch of its own, for its runs and its count in each, and one more to mark the end.
    firsts = np.cumsum(sizes + 1) - sizes - 1
    ends = np.empty(n_groups, np.int64)
    by_group = np.empty((2, sizes.sum() + n_groups), np.int32)
    lengths = np.empty(sizes.sum())
    seen = np.empty(sizes.sum())
    for feature in range(len(starts) - 1):
        entries = slice(starts[feature], starts[feature + 1])
        _part_by_group(runs[entries], groups[entries], counts[entries], firsts, ends, by_group)
        for group in range(n_groups):
            if group == reference:
                continue
            n_runs = _merge(by_group, firsts[group], firsts[reference], lengths, seen)
            pivot = _describe(lengths[:n_runs], moments[feature, group])
            n_samples = sizes[group] + sizes[reference]
            share = sizes[group] / n_samples
            squares = 0.0
            rank_sum = 0.0
            below = 0.0
            seen_below = 0.0
            for run in range(n_runs):
                length = lengths[run]
                rank_sum += (seen[run] - seen_below) * (below + (length - n_samples) / 2)
                below += length
                seen_below = seen[run]
                squares += length * (seen_below - share * below) ** 2
            out[0, feature, group] = squares
            out[1, feature, group] = rank_sum
            out[2, feature, group] = seen[pivot]


@piece
def _part_by_group(
    runs: np.ndarray,
    groups: np.ndarray,
    counts: np.ndarray,
    firsts: np.ndarray,
    ends: np.ndarray,
    by_group: np.ndarray,
) -> None:
    """List each group's runs in `by_group[0]`, and counts in `by_group[1]`, from its place in `firsts`."""
    ends[:] = firsts
    for entry in range(len(runs)):
        group = np.uint32(groups[entry])
        end = np.uint64(ends[group])
        if ends[group] > firsts[group] and by_group[0, end - np.uint64(1)] == runs[entry]:
            by_group[1, end - np.uint64(1)] += counts[entry]
        else:
            by_group[0, end] = runs[entry]
            by_group[1, end] = counts[entry]
            ends[group] += 1
    for end in ends:
        by_group[0, end] = _PAST_THE_END
        by_group[1, end] = 0


@piece
def _merge(by_group: np.ndarray, first: int, other_first: int, lengths: np.ndarray, seen: np.ndarray) -> Any:
    """Fill in the length of each run that two groups have, and the first group's count up to its end."""
    runs = by_group[0]
    counts = by_group[1]
    own = np.uint64(first)
    other = np.uint64(other_first)
    n_runs = np.uint64(0)
    total = 0
    while min(runs[own], runs[other]) != _PAST_THE_END:
        # Which group is next is as good as random, so a branch would often be guessed wrongly.
        takes_own = runs[own] <= runs[other]
        takes_other = runs[other] <= runs[own]
        count = counts[own] * takes_own
        total += count
        lengths[n_runs] = count + counts[other] * takes_other
        seen[n_runs] = total
        own += np.uint64(takes_own)
        other += np.uint64(takes_other)
        n_runs += np.uint64(1)
    return np.int64(n_runs)


@piece
def _describe(lengths: np.ndarray, moments: np.ndarray) -> int:
    """Choose the pivot among runs of these lengths, and fill in the moments of its two sides."""
    if len(lengths) == 1:
        moments[:] = 0
        return 0
    pivot = _pivot(lengths)
    lower = lengths[: pivot + 1]
    _side_moments(lower, lower, moments[0])
    # Seen from the top, a run's weight comes after the samples of the run above it.
    _side_moments(lengths[:pivot:-1], lengths[-2:pivot:-1], moments[1])
    return pivot


@piece
def _pivot(lengths: np.ndarray) -> int:
    """The run whose D explains the most of Q."""
    n_samples = lengths.sum()
    # If most samples share one value, the count of the others is far from normal, and so is best fixed.
    last = len(lengths) - 1
    if 2 * lengths[last] > n_samples:
        return last - 1
    if 2 * lengths[0] > n_samples:
        return 0
    upper = 0.0
    above = n_samples
    for length in lengths:
        above -= length
        upper += length * above**2
    lower = 0.0
    below = 0.0
    best = 0.0
    pivot = 0
    for run in range(last):
        below += lengths[run]
        above = n_samples - below
        lower += lengths[run] * below**2
        upper -= lengths[run] * above**2
        explained = (lower * above**2 + upper * below**2) / (below * above)
        if explained > best:
            best = explained
            pivot = run
    return pivot


@piece
def _side_moments(lengths: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Fill in `MOMENTS` for runs of these lengths, from the outer end. The innermost may have no weight."""
    n_samples = lengths.sum()
    per_sample = 1 / n_samples
    sum_w = 0.0
    sum_wu = 0.0
    sum_wuu = 0.0
    u = 0.0
    for run in range(len(weights)):
        u += lengths[run] * per_sample
        sum_w += weights[run]
        sum_wu += weights[run] * u
        sum_wuu += weights[run] * u * u
    mean_r = sum_wu - sum_wuu

    # These two are l(x), and r(x, x) less its mean, for x in the current run.
    linear = sum_wu - sum_wuu
    diagonal = sum_w - 2 * sum_wu + sum_wuu - mean_r
    ll = lr = rr = lll = llr = lrr = rrr = 0.0
    lrl = trace_2 = trace_3 = linear_step = diagonal_step = 0.0
    # The bridge's covariance at u <= v is u (1 - v), so its traces come from running sums over earlier runs.
    linear_so_far = singles = pairs = 0.0
    u = 0.0
    for run in range(len(lengths)):
        share = lengths[run] * per_sample
        ll += share * linear**2
        lr += share * linear * diagonal
        rr += share * diagonal**2
        lll += share * linear**3
        llr += share * linear**2 * diagonal
        lrr += share * linear * diagonal**2
        rrr += share * diagonal**3
        if run == len(lengths) - 1:
            break
        w = weights[run]
        u += share
        variance = w * u * (1 - u)
        outer = w * (1 - u) ** 2
        linear_so_far += share * linear
        lrl += w * linear_so_far**2
        trace_2 += variance**2 + 2 * outer * singles
        trace_3 += variance**3 + 3 * outer * (variance * singles + pairs)
        pairs += variance * (2 * singles + w * u * u)
        singles += w * u * u
        linear_step = max(linear_step, w * u)
        diagonal_step = max(diagonal_step, w * (1 - u))
        linear -= w * u
        diagonal -= w * (1 - 2 * u)

    of_singles = (ll, lr, rr, lll, llr, lrr, rrr)
    found = (n_samples, sum_wuu, mean_r, *of_singles, lrl, trace_2, trace_3, linear_step, diagonal_step)
    for number in range(len(found)):
        out[number] = found[number]
