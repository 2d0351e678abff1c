"""Files to labelled lazy arrays, and back. There is one module for each format."""

from oocore.io.conversion import convert
from oocore.io.opening import open_data
from oocore.io.stacking import stack_groups
from oocore.io.transforms import transform

__all__ = ["convert", "open_data", "stack_groups", "transform"]
