"""Tells Dask how much memory our objects hold. A worker spills and moves results by their size."""

from typing import Any, TypeVar

from dask.sizeof import sizeof

from oocore.metrics.reduction import Reduced, Totals

Kind = TypeVar("Kind", bound=type)


def sized(kind: Kind) -> Kind:
    """Have Dask count the attributes of a class's instances. It would otherwise take each for a few bytes."""
    sizeof.register(kind, _size_of_attributes)
    return kind


def _size_of_attributes(instance: Any) -> int:
    return sum(map(sizeof, vars(instance).values()))


sized(Totals)
sized(Reduced)
