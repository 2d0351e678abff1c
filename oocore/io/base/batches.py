"""Many requests at once, so that a task waits for the network once and not for each of them."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from oocore.io.base.protocols import MOST_AT_ONCE, Span

Result = TypeVar("Result")

# Fetching a gap this small costs less than another request.
_LARGEST_GAP = 2**16
# Beyond this size, two requests side by side are faster than one.
_LARGEST_MERGED = 2**22


async def together(requests: Iterable[Callable[[], Awaitable[Result]]]) -> list[Result]:
    """The results of requests that are made side by side. The first failure ends the others."""
    waiting = list(requests)
    results: list[Any] = [None] * len(waiting)
    turns = iter(enumerate(waiting))

    async def take_turns() -> None:
        for number, request in turns:
            results[number] = await request()

    lanes = [asyncio.ensure_future(take_turns()) for _ in waiting[:MOST_AT_ONCE]]
    try:
        await asyncio.gather(*lanes)
    finally:
        for lane in lanes:
            lane.cancel()
    return results


async def in_few_requests(
    get: Callable[[Span], Awaitable[bytes]], spans: Sequence[tuple[int, int]]
) -> list[memoryview]:
    """The bytes in each span of one file. Spans that are neighbours share a request."""
    merged: list[list[int]] = []
    homes = {}
    for start, stop in sorted(set(spans)):
        if merged and _may_merge(merged[-1][0], merged[-1][1], start, stop):
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
        homes[start, stop] = len(merged) - 1
    contents = await together(partial(get, (start, stop)) for start, stop in merged)
    parts = []
    for start, stop in spans:
        home = homes[start, stop]
        first = merged[home][0]
        parts.append(memoryview(contents[home])[start - first : stop - first])
    return parts


async def into_rows(get: Callable[[Span], Awaitable[bytes]], starts: Sequence[int], rows: np.ndarray) -> None:
    """Fill each row of an array of bytes from its start in one file. The starts must increase.

    A reply is copied as soon as it comes, so the gaps between the rows are never all in memory.
    """
    width = rows.shape[1]

    async def fill(first: int, last: int, left: int, right: int) -> None:
        content = np.frombuffer(await get((starts[first] + left, starts[last] + right)), np.uint8)
        for row in range(first, last + 1):
            start = starts[row] - starts[first]
            rows[row, left:right] = content[start : start + right - left]

    requests = []
    first = 0
    for row, start in enumerate(starts):
        following = starts[row + 1] if row + 1 < len(starts) else None
        if following is None or not _may_merge(starts[first], start + width, following, following + width):
            for left in range(0, width, _LARGEST_MERGED):
                requests.append(partial(fill, first, row, left, min(width, left + _LARGEST_MERGED)))
            first = row + 1
    await together(requests)


def _may_merge(start: int, stop: int, next_start: int, next_stop: int) -> bool:
    return next_start - stop <= _LARGEST_GAP and next_stop - start <= _LARGEST_MERGED
