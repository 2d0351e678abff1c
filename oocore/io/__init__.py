"""Files to labelled lazy arrays, and back. `readers` has a module for each format."""

from oocore.io.arrays.stacking import stack_groups
from oocore.io.convert import convert
from oocore.io.open import open_data
from oocore.io.transforms import transform

__all__ = ["convert", "open_data", "stack_groups", "transform"]
