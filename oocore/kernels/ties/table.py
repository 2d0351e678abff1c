"""Sorts each feature's stored values once, into a table of the groups' counts in each run of tied values.

The zeros of a sparse feature are one run, whose counts are what the stored values leave of each group.
"""

from typing import Any, NamedTuple

import numpy as np

from oocore.kernels.jit import kernel, piece

# A bucket of at most this many keys is left to the insertion sort.
_SMALL_BUCKET = 24
# The counters of more buckets than 2 to this power would leave the cache.
_MOST_BITS = 14
_LARGEST_WHOLE = 2.0**30
_MAGNITUDE = 2**63 - 1


class TieTable(NamedTuple):
    """Each entry says that `counts` samples of the group `groups` lie in the run `runs` of one feature.

    A feature's entries are in the order of its runs, which are numbered from 0. A run may have several
    entries for one group.
    """

    #: Where each feature's entries start, and where the last one's end.
    starts: np.ndarray
    runs: np.ndarray
    groups: np.ndarray
    counts: np.ndarray


def tabulate(
    values: np.ndarray, rows: np.ndarray, pointers: np.ndarray, codes: np.ndarray, sizes: np.ndarray
) -> TieTable:
    """Make the table of the columns of a CSC matrix, which is given by its three vectors.

    `codes` holds each row's group. `sizes` is (strata, groups), and the columns take its rows in turn.
    """
    n_columns = len(pointers) - 1
    capacity = int(pointers[-1] - pointers[0]) + n_columns * sizes.shape[1]
    table = TieTable(np.zeros(n_columns + 1, np.int64), *np.empty((3, capacity), np.int32))
    _tabulate(
        np.asarray(values, np.float32 if np.can_cast(values.dtype, np.float32) else np.float64),
        np.asarray(rows, np.int32).view(np.uint32),
        np.asarray(pointers, np.int64),
        np.asarray(codes, np.uint32),
        np.ascontiguousarray(sizes, np.int64),
        *table,
    )
    return table


@kernel
def _tabulate(
    values: np.ndarray,
    rows: np.ndarray,
    pointers: np.ndarray,
    codes: np.ndarray,
    sizes: np.ndarray,
    starts: np.ndarray,
    runs: np.ndarray,
    groups: np.ndarray,
    counts: np.ndarray,
) -> None:
    n_strata, n_groups = sizes.shape
    longest = 0
    for column in range(len(pointers) - 1):
        longest = max(longest, pointers[column + 1] - pointers[column])
    tallies = np.empty(4 * longest + 16 * n_groups, np.int32)
    keys = np.empty((2, longest), np.int64)
    labels = np.empty((2, longest), np.uint32)
    buckets = np.empty(2**_MOST_BITS + 1, np.uint32)
    pending = np.empty((longest // _SMALL_BUCKET + 1, 2), np.int64)
    zeros = np.empty(n_groups, np.int64)

    for column in range(len(pointers) - 1):
        stored = slice(pointers[column], pointers[column + 1])
        own_values = values[stored]
        own_rows = rows[stored]
        start = starts[column]
        out = (runs[start:], groups[start:], counts[start:])
        for group in range(n_groups):
            zeros[group] = sizes[column % n_strata, group]

        is_whole, low, high = _whole_range(own_values)
        n_tallies = (high - low + 1) * n_groups
        if is_whole and n_tallies <= 4 * len(own_values) + 16 * n_groups:
            n_entries = _by_counting(own_values, own_rows, codes, low, tallies[:n_tallies], zeros, out)
        else:
            n_keys = _gather(own_values, own_rows, codes, keys[0], labels[0], zeros)
            _sort(keys, labels, n_keys, buckets, pending)
            n_entries = _list_sorted(keys[0, :n_keys], labels[0], zeros, out)
        starts[column + 1] = start + n_entries


@piece
def _whole_range(values: np.ndarray) -> tuple[bool, Any, Any]:
    """Whether the values are whole numbers, and if so their range, which is widened to hold 0."""
    low = np.int32(0)
    high = np.int32(0)
    is_whole = True
    for i in range(len(values)):
        value = values[i]
        whole = np.int32(value if abs(value) < _LARGEST_WHOLE else 0.0)
        is_whole &= whole == value
        low = min(low, whole)
        high = max(high, whole)
    return is_whole, np.int64(low), np.int64(high)


@piece
def _by_counting(
    values: np.ndarray,
    rows: np.ndarray,
    codes: np.ndarray,
    low: int,
    tallies: np.ndarray,
    zeros: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    """List the entries of whole numbers, which need no sorting. `zeros` comes with the groups' sizes."""
    runs, groups, counts = out
    n_groups = len(zeros)
    n_levels = len(tallies) // n_groups
    tallies[:] = 0
    for i in range(len(values)):
        tallies[np.uint64((np.int64(values[i]) - low) * n_groups + codes[rows[i]])] += 1
    for level in range(n_levels):
        for group in range(n_groups):
            zeros[group] -= tallies[level * n_groups + group]
    for group in range(n_groups):
        tallies[-low * n_groups + group] += zeros[group]

    n_entries = 0
    run = 0
    for level in range(n_levels):
        first = n_entries
        for group in range(n_groups):
            count = tallies[level * n_groups + group]
            if count:
                runs[n_entries] = run
                groups[n_entries] = group
                counts[n_entries] = count
                n_entries += 1
        run += n_entries > first
    return n_entries


@piece
def _gather(
    values: np.ndarray,
    rows: np.ndarray,
    codes: np.ndarray,
    keys: np.ndarray,
    labels: np.ndarray,
    zeros: np.ndarray,
) -> Any:
    """Turn the values other than 0 into integers of the same order and sign, and take them off `zeros`."""
    n_keys = np.uint64(0)
    for i in range(len(values)):
        bits = np.float64(values[i]).view(np.int64)
        magnitude = bits & _MAGNITUDE
        keys[n_keys] = magnitude if bits >= 0 else -magnitude
        labels[n_keys] = codes[rows[i]]
        n_keys += np.uint64(magnitude != 0)
    for i in range(n_keys):
        zeros[labels[i]] -= 1
    return np.int64(n_keys)


@piece
def _sort(keys: np.ndarray, labels: np.ndarray, n: int, buckets: np.ndarray, pending: np.ndarray) -> None:
    """Sort the first `n` of `keys[0]` with their labels. The second rows are room to work in.

    Keys are dealt into buckets of equal width, and so again within each large bucket. That leaves so little
    disorder that an insertion sort ends it, in a fraction of the time that comparisons alone would take.
    """
    pending[0, 0] = 0
    pending[0, 1] = n
    n_pending = int(n > _SMALL_BUCKET)
    while n_pending:
        n_pending -= 1
        start = pending[n_pending, 0]
        part = slice(start, pending[n_pending, 1])
        n_buckets = _deal(keys[0, part], labels[0, part], keys[1], labels[1], buckets)
        first = 0
        for bucket in range(n_buckets):
            end: Any = np.int64(buckets[bucket])
            if end - first > _SMALL_BUCKET:
                pending[n_pending, 0] = start + first
                pending[n_pending, 1] = start + end
                n_pending += 1
            first = end
    _insertion_sort(keys[0, :n], labels[0])


@piece
def _deal(
    keys: np.ndarray, labels: np.ndarray, spare_keys: np.ndarray, spare_labels: np.ndarray, ends: np.ndarray
) -> Any:
    """Order the keys by bucket, and note where each bucket ends. Count the buckets, or none if all tie."""
    n = len(keys)
    low = keys[0]
    high = keys[0]
    for i in range(n):
        low = min(low, keys[i])
        high = max(high, keys[i])
    if low == high:
        return 0
    # As unsigned numbers, the differences cannot overflow.
    origin = np.uint64(low)
    span = np.uint64(high) - origin
    shift = np.uint64(0)
    while span >> shift >= np.uint64(min(2 * n, 2**_MOST_BITS)):
        shift += np.uint64(1)
    n_buckets = np.int64(span >> shift) + 1

    ends[:n_buckets] = 0
    for i in range(n):
        spare_keys[i] = keys[i]
        spare_labels[i] = labels[i]
        ends[(np.uint64(keys[i]) - origin) >> shift] += 1
    filled = np.uint32(0)
    for bucket in range(n_buckets):
        size = ends[bucket]
        ends[bucket] = filled
        filled += size
    for i in range(n):
        target = (np.uint64(spare_keys[i]) - origin) >> shift
        place = ends[target]
        ends[target] = place + 1
        keys[place] = spare_keys[i]
        labels[place] = spare_labels[i]
    return n_buckets


@piece
def _insertion_sort(keys: np.ndarray, labels: np.ndarray) -> None:
    # Unsigned indices spare numba's check for negative ones.
    one = np.uint64(1)
    for i in range(1, len(keys)):
        place = np.uint64(i)
        key = keys[place]
        if keys[place - one] > key:
            label = labels[place]
            while place and keys[place - one] > key:
                keys[place] = keys[place - one]
                labels[place] = labels[place - one]
                place -= one
            keys[place] = key
            labels[place] = label


@piece
def _list_sorted(
    keys: np.ndarray, labels: np.ndarray, zeros: np.ndarray, out: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> int:
    """List an entry for each sorted key, with the run of zeros between the negative and the positive."""
    runs, groups, counts = out
    n_negative = int(np.searchsorted(keys, 0))
    run = _list_keys(keys[:n_negative], labels, 0, out)
    n_entries = n_negative
    for group in range(len(zeros)):
        if zeros[group]:
            runs[n_entries] = run
            groups[n_entries] = group
            counts[n_entries] = zeros[group]
            n_entries += 1
    run += n_entries > n_negative
    rest = (runs[n_entries:], groups[n_entries:], counts[n_entries:])
    _list_keys(keys[n_negative:], labels[n_negative:], run, rest)
    return n_entries + len(keys) - n_negative


@piece
def _list_keys(
    keys: np.ndarray, labels: np.ndarray, first_run: int, out: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> int:
    """List an entry for each key, and return the number of the next run."""
    runs, groups, counts = out
    run = first_run - 1
    # No key is 0.
    previous = 0
    for i in range(len(keys)):
        run += keys[i] != previous
        previous = keys[i]
        runs[i] = run
        groups[i] = labels[i]
        counts[i] = 1
    return run + 1
