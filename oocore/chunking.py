"""What Dask's settings decide: how much of an array one task reads, and where temporary files go."""

import tempfile
from collections.abc import Sequence
from math import prod

import dask
from dask.utils import parse_bytes


def chunk_limit() -> int:
    """The most bytes of data that one task should hold."""
    return parse_bytes(dask.config.get("array.chunk-size", "128MiB"))


def chunk_target() -> int:
    """The bytes that a task aims for, leaving room under the limit for decoding and copies."""
    return max(1, chunk_limit() // 4)


def read_chunks(
    shape: Sequence[int], itemsize: int, sample_axis: int = 0, stored: Sequence[int] | None = None
) -> tuple[int, ...]:
    """A chunk shape made of whole stored chunks: all samples where they fit, then as many features.

    `stored` is the shape of the smallest piece that can be read alone; None means any piece.
    """
    units = [max(1, min(unit, size)) for unit, size in zip(stored or [1] * len(shape), shape, strict=True)]
    chunks = list(units)
    features = [axis for axis in reversed(range(len(shape))) if axis != sample_axis]
    for axis in [sample_axis, *features]:
        others = itemsize * prod(chunks) // chunks[axis]
        if axis == sample_axis and others * shape[axis] <= chunk_limit():
            chunks[axis] = max(1, shape[axis])
        else:
            count = max(1, chunk_target() // (others * units[axis]))
            chunks[axis] = max(1, min(shape[axis], count * units[axis]))
    return tuple(chunks)


def scratch_folder() -> str:
    """Where temporary files go: Dask's `temporary-directory` if it is set."""
    return dask.config.get("temporary-directory", None) or tempfile.gettempdir()
