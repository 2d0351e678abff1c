"""Linear models in which each value has its own weight, as under voom or with missing values omitted."""

from oocore.methods.features.weighted.testing import ObservedValues, Weighted, WeightedTest, Weighting

__all__ = ["ObservedValues", "Weighted", "WeightedTest", "Weighting"]
