"""The exact median and adjusted p-values of values that lie in blocks, and are too many for one place.

Every step goes through `call(function, *arguments)`, and only hands its result on to further steps. So `call`
may run the step at once, as `at_once` does, or add it to a graph of tasks. No step takes more values than a
few blocks hold. A NaN is no value.
"""

from collections.abc import Callable
from math import ceil
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from oocore.inference.multiple import Stepwise, looked_up

Call = Callable[..., Any]

# Of a sorted block, one value in so many is shown to the step that chooses where to cut all blocks.
_SPACING = 1024
# Each pair of a block and a range costs two tasks, so the ranges are fewer than the blocks.
_BLOCKS_PER_RANGE = 2


def at_once(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a step here and now."""
    return function(*arguments)


class _Run(NamedTuple):
    """Some consecutive ones of a block's distinct values, in increasing order, and how often each occurs."""

    values: np.ndarray
    counts: np.ndarray
    #: The numbers of the block's values that come before the run, and that there are in all.
    n_before: int
    n_in_block: int


def _sorted(block: np.ndarray) -> _Run:
    values, counts = np.unique(block[~np.isnan(block)], return_counts=True)
    return _Run(values, counts.astype(np.int32), 0, int(counts.sum()))


def _between(block: _Run, start: int, stop: int) -> _Run:
    n_before = int(block.counts[:start].sum())
    return _Run(block.values[start:stop].copy(), block.counts[start:stop].copy(), n_before, block.n_in_block)


def _merged(runs: list[_Run]) -> tuple[_Run, np.ndarray]:
    """Merge one run of each block, where a value may then come twice. Also return the order that does so."""
    values = np.concatenate([run.values for run in runs])
    counts = np.concatenate([run.counts for run in runs])
    order = np.argsort(values, kind="stable")
    n_before = sum(run.n_before for run in runs)
    return _Run(values[order], counts[order], n_before, sum(run.n_in_block for run in runs)), order


def median_in_blocks(call: Call, blocks: list[Any]) -> Any:
    """Return the median of all values, or NaN if there are none.

    Evenly spaced values of each sorted block give two bounds close to the median. Only the values between
    those are then brought together.
    """
    if len(blocks) == 1:
        return call(_median, blocks[0])
    ordered = [call(_sorted, block) for block in blocks]
    bounds = call(_bounds_of_median, [call(_evenly_ranked, block) for block in ordered])
    return call(_middle_value, [call(_within, block, bounds) for block in ordered])


def _median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known, overwrite_input=True)) if len(known) else np.nan


def _evenly_ranked(block: _Run) -> tuple[np.ndarray, int]:
    """The last of every `_SPACING` values, and the number of all."""
    ranks = np.arange(_SPACING, block.n_in_block + 1, _SPACING)
    return block.values[np.searchsorted(block.counts.cumsum(), ranks)], block.n_in_block


def _bounds_of_median(shown: list[tuple[np.ndarray, int]]) -> tuple[float, float]:
    marks = np.sort(np.concatenate([values for values, _ in shown]))
    n_values = sum(count for _, count in shown)
    # At least (j + 1) x spacing values are no larger than mark j, and under (j + blocks) x spacing smaller.
    low = (n_values - 1) // 2 // _SPACING - len(shown)
    high = n_values // 2 // _SPACING
    return marks[low] if low >= 0 else -np.inf, marks[high] if high < len(marks) else np.inf


def _within(block: _Run, bounds: tuple[float, float]) -> _Run:
    low, high = bounds
    return _between(block, int(block.values.searchsorted(low)), int(block.values.searchsorted(high, "right")))


def _middle_value(runs: list[_Run]) -> float:
    merged, _ = _merged(runs)
    n_values = merged.n_in_block
    if not n_values:
        return np.nan
    middle_ranks = [(n_values + 1) // 2, n_values // 2 + 1]
    places = np.searchsorted(merged.n_before + merged.counts.cumsum(), middle_ranks)
    return float(merged.values[places].mean())


def adjusted_in_blocks(call: Call, method: Stepwise, blocks: list[Any]) -> list[Any]:
    """Return each block's adjusted p-values, where all blocks together are one family.

    The p-values are dealt out by their size into ranges, within which their ranks in the whole family can be
    counted. Each range is adjusted alone, and its values go back to their blocks with its most extreme one,
    which limits the ranges beyond it. The result equals `method.adjust` of all, to the last bit.
    """
    if len(blocks) == 1:
        return [call(method.adjust, blocks[0])]
    n_ranges = ceil(len(blocks) / _BLOCKS_PER_RANGE)
    ordered = [call(_sorted, block) for block in blocks]
    edges = call(_edges_of_ranges, [call(_evenly_spaced, block) for block in ordered], n_ranges)
    ranges = [
        call(_adjusted_range, method, [call(_in_range, block, edges, number) for block in ordered])
        for number in range(n_ranges)
    ]
    return [
        call(_adjusted_block, method, block, own, [call(getitem, each, number) for each in ranges])
        for number, (block, own) in enumerate(zip(blocks, ordered, strict=True))
    ]


def _evenly_spaced(block: _Run) -> np.ndarray:
    return block.values[::_SPACING].copy()


def _edges_of_ranges(shown: list[np.ndarray], n_ranges: int) -> np.ndarray:
    """Cut the p-values so that each range gets about as many of the blocks' distinct values."""
    marks = np.sort(np.concatenate([*shown, [np.inf]]))
    inner = marks[np.arange(1, n_ranges) * len(marks) // n_ranges]
    return np.concatenate([[-np.inf], inner, [np.inf]])


def _in_range(block: _Run, edges: np.ndarray, number: int) -> _Run:
    start, stop = block.values.searchsorted(edges[number : number + 2])
    return _between(block, start, stop)


def _adjusted_range(method: Stepwise, runs: list[_Run]) -> list[tuple[np.ndarray, float]]:
    """For each block, the adjusted values of its run, and the limit that this range sets to others."""
    merged, order = _merged(runs)
    n_before = merged.n_before + merged.counts.cumsum() - merged.counts
    scaled = method.scaled(merged.values, n_before, merged.counts, merged.n_in_block)
    extreme = float(method.limit.reduce(scaled, initial=method.no_limit))
    adjusted = np.empty(len(order))
    adjusted[order] = method.in_order(scaled)
    ends = np.cumsum([len(run.values) for run in runs])
    return [(part.copy(), extreme) for part in np.split(adjusted, ends[:-1])]


def _adjusted_block(
    method: Stepwise, pvalues: np.ndarray, ordered: _Run, ranges: list[tuple[np.ndarray, float]]
) -> np.ndarray:
    parts = []
    limit = method.no_limit
    for adjusted, extreme in ranges[method.direction]:
        parts.append(method.limit(adjusted, limit))
        limit = method.limit(limit, extreme)
    return looked_up(pvalues, ordered.values, np.concatenate(parts[method.direction]))
